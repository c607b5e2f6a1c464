"""One fit for each of many levels."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._input.data import Data
from .._util.checks import as_numbers, check_count, check_number
from .._util.memory import require_memory
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..engine._path.criteria import LARGEST_SHARE
from ..estimators._shared.likelihood import SeparableProblem
from ..estimators._shared.objective import Fit
from ..estimators._shared.penalized import PenalizedEstimator
from ..estimators._shared.problem import Problem

if TYPE_CHECKING:
    from ..plotting import PathDisplay

# An automatic grid ends at this share of its first level. With more features than rows, lower
# levels mostly interpolate.
WIDE_EPS, TALL_EPS = 1e-2, 1e-3
# As in glmnet, a model that leaves this share of the null loss has nothing more to explain.
SATURATED = 1e-3
# A grid that is extended for missing effects ends at this share of the alpha that lets them in,
# since the best alpha for prediction is lower than that.
PAST_SIGNAL = 0.1
# A path on tall data costs about so many passes over X for the square of each factor of ten that it
# spans, as ever more columns join its working set; but no more than the second for each level.
PASSES_A_DECADE, PASSES_A_LEVEL = 10, 4


@dataclass(frozen=True, eq=False, repr=False)
class RegularizationPath(Restorable):
    """The fits of an estimator at falling alphas. Each array has an entry or a row for each.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        The alphas, from the highest.
    coefs : ndarray of shape (n_alphas, n_features) or (n_alphas, n_outputs, n_features)
        The coefficients, in the units of X. There are several outputs for more than two classes,
        or for several responses.
    intercepts : ndarray of shape (n_alphas,) or (n_alphas, n_outputs)
    residuals, converged, locally_convex : ndarray of shape (n_alphas,)
        How well each fit converged, as in :class:`skbregman.diagnostics.Diagnostics`.
    objectives, losses : ndarray of shape (n_alphas,)
        The objective, and the mean loss without the penalty.
    support_sizes : ndarray of shape (n_alphas,)
        The number of nonzero coefficients.
    stopped_early : bool
        Whether an automatic grid ended because the model had saturated, or, in a search,
        because the held-out score had clearly fallen.
    feature_names : ndarray or None
        The names of the columns of X, if it had any.
    groups, group_norms : ndarray or None
        With `feature_groups`, the estimator's `groups_`, and its `group_norms_` at each alpha.
    marginal_fdr : ndarray of shape (n_alphas,) or None
        :func:`skbregman.inference.marginal_fdr` of each fit, for the models that it covers.
    """

    alphas: Array
    coefs: Array
    intercepts: Array
    residuals: Array
    converged: Array
    locally_convex: Array
    objectives: Array
    losses: Array
    support_sizes: Array
    stopped_early: bool
    feature_names: Array | None
    _: KW_ONLY
    groups: Array | None = None
    group_norms: Array | None = None
    marginal_fdr: Array | None = None

    def __repr__(self) -> str:
        ending = (
            "; stopped early, as the model had saturated or overfitted"
            if self.stopped_early
            else ""
        )
        return (
            f"RegularizationPath({len(self.alphas)} alphas from {self.alphas[0]:.3g} to "
            f"{self.alphas[-1]:.3g}, {self.converged.sum()} converged, up to "
            f"{self.support_sizes.max()} coefficients{ending})"
        )

    def plot(self, **options: Any) -> PathDisplay:
        """Draw the path, with the options of :meth:`skbregman.plotting.PathDisplay.plot`."""
        from ..plotting import PathDisplay

        return PathDisplay(self).plot(**options)


def pose(estimator: Any, given: Data, alpha: float | str = "auto") -> tuple[Any, Problem]:
    """An unfitted copy of the estimator with that alpha, and its problem on the data."""
    if not isinstance(estimator, PenalizedEstimator):
        raise ValueError(
            "A path needs a penalised, supervised skbregman estimator, which has an alpha; "
            f"got {estimator!r}."
        )
    unfitted = clone(estimator).set_params(alpha=alpha)
    with np.errstate(all="ignore"):
        return unfitted, unfitted._pose(given)


def passes_of_path(levels: int | Array, eps: float | None = None) -> float:
    """Roughly what a least-squares path on tall data costs, in passes over X."""
    if isinstance(levels, int):
        count, span = levels, eps or TALL_EPS
    else:
        count, span = len(levels), max(levels[-1] / (levels[0] or 1.0), TALL_EPS)
    return min(PASSES_A_DECADE * math.log10(span) ** 2, PASSES_A_LEVEL * count)


def _row_count(problem: Problem) -> float:
    # Weights that were scaled down do not make the rows fewer.
    return max(problem.data.size, len(problem.data.y))


def automatic_grid(problem: Problem, count: int, eps: float | None) -> Array:
    """Levels evenly spaced in the logarithm, from the lowest that gives the null model."""
    if eps is None:
        eps = WIDE_EPS if problem.model.design.n_features > _row_count(problem) else TALL_EPS
    return (problem.alpha_max * (1 + 1e-9) or 1.0) * np.geomspace(1.0, eps, count)


def is_saturated(problem: Problem, fit: Fit) -> bool:
    """Whether lower levels could only interpolate, or separate the outcomes further."""
    rows, model = _row_count(problem), problem.model
    size = max(int(np.count_nonzero(row != 0)) for row in fit.coef)
    # Under a ridge, or a penalty on blocks, more coefficients than rows need not interpolate.
    limited = not problem.penalty.ridge and model.blocks is None
    if limited and size >= rows - model.design.scaling.intercept:
        return True
    overfits = isinstance(problem, SeparableProblem) or size > LARGEST_SHARE * rows
    with np.errstate(all="ignore"):
        return overfits and model.unexplained(fit.loss) < SATURATED


def record_path(
    problem: Problem,
    alphas: Array,
    automatic: bool,
    progress: Progress,
    stride: int | None = None,
    is_enough: Callable[[int, Fit], bool] = lambda count, fit: False,
) -> RegularizationPath:
    """Walk the levels and keep every fit. An `automatic` grid ends once the model is saturated.

    After each `stride`, the path ends if ``is_enough(the number of levels, the last fit)``.
    """
    outputs, p = problem.model.shape[0], problem.model.design.n_features
    require_memory(float(len(alphas)) * outputs * p, "This path", "Ask for fewer alphas.")
    coefs, fits, sizes = np.zeros((len(alphas), outputs * p)), [], []
    for coef, fit in zip(coefs, problem.path(alphas, stride=stride)):
        # Memory that is never written costs nothing, so only the nonzeros are copied.
        support = np.flatnonzero(fit.coef.ravel() != 0)
        coef[support] = fit.coef.ravel()[support]
        fits.append(fit._replace(coef=coef))
        sizes.append(len(support))
        progress.update(f"alpha {len(fits)} of {len(alphas)}, {len(support)} coefficients")
        if automatic and is_saturated(problem, fit):
            break
        if stride and len(fits) % stride == 0 and is_enough(len(fits), fit):
            break
    count, shape = len(fits), () if outputs == 1 else (outputs,)
    residuals = np.array([fit.residual for fit in fits])
    groups, norms = problem.data.groups, np.array([fit.group_norms for fit in fits])
    return RegularizationPath(
        alphas=alphas[:count],
        coefs=coefs[:count].reshape(count, *shape, p),
        intercepts=np.array([fit.intercept for fit in fits]).reshape(count, *shape),
        residuals=residuals,
        converged=residuals <= problem.choice.settings.tol,
        locally_convex=np.array([fit.locally_convex for fit in fits]),
        objectives=np.array([fit.objective for fit in fits]),
        losses=np.array([fit.loss for fit in fits]),
        support_sizes=np.array(sizes),
        stopped_early=count < len(alphas),
        feature_names=problem.data.feature_names,
        groups=None if groups is None else groups.labels,
        group_norms=None if groups is None else norms.reshape(count, *shape, -1),
        marginal_fdr=np.array([f.marginal_fdr for f in fits]) if problem.allows_inference else None,
    )


def last_fit(path: RegularizationPath) -> Fit:
    """The lowest level of a path."""
    coef, intercept = np.atleast_2d(path.coefs[-1]), np.atleast_1d(path.intercepts[-1])
    loss, objective, residual = path.losses[-1], path.objectives[-1], path.residuals[-1]
    return Fit(float(path.alphas[-1]), coef, intercept, loss, objective, residual, True, None)


def eps_for_signal(problem: Problem, path: RegularizationPath) -> float | None:
    """The `eps` of a longer grid, if real effects are still missing at the end of this one."""
    if path.stopped_early or (lower := problem.signal_below(last_fit(path))) is None:
        return None
    return PAST_SIGNAL * lower / float(path.alphas[0])


def eps_above_noise(problem: Problem, path: RegularizationPath) -> float | None:
    """`eps_for_signal`, for a path that has ended before the noise could enter."""
    above = (
        len(path.alphas) > 1 and not path.stopped_early and problem.is_above_noise(last_fit(path))
    )
    return eps_for_signal(problem, path) if above else None


def automatic_path(
    problem: Problem, count: int, eps: float | None, progress: Progress
) -> RegularizationPath:
    """The path on an automatic grid. Without `eps`, it does not end above plain effects."""
    path = record_path(problem, automatic_grid(problem, count, eps), True, progress)
    if eps is not None or (eps := eps_above_noise(problem, path)) is None:
        return path
    return automatic_path(problem, count, eps, progress)


def check_alphas(alphas: Any) -> int | Array:
    """A number of levels, or given levels in falling order."""
    if isinstance(alphas, Integral) or np.ndim(alphas) == 0:
        check_count("alphas, unless it is a list,", alphas)
        return int(alphas)
    levels = as_numbers("alphas", alphas)
    if levels.ndim != 1 or len(levels) == 0 or levels.min() < 0:
        raise ValueError(
            f"alphas must be a count, or a list of nonnegative numbers; got {alphas!r}."
        )
    return np.sort(levels)[::-1].copy()


def warn_if_unconverged(residuals: Array, tol: float) -> None:
    """One warning for all the levels that fell short."""
    if short := np.count_nonzero(residuals > tol):
        warn(
            f"{short} of {len(residuals)} alphas stopped with a fixed-point residual above "
            f"tol={tol:g}; the largest is {residuals.max():.2g}. Raise the estimator's max_iter "
            "or tol.",
            ConvergenceWarning,
        )


def regularization_path(
    estimator: Any,
    X: Matrix,
    y: ArrayLike,
    *,
    alphas: int | ArrayLike = 100,
    eps: float | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> RegularizationPath:
    """Fit an estimator at many alphas, each fit starting from the last.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an `alpha`, which is ignored. It is not changed.
        Its `verbose` shows the progress.
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like
    alphas : int or array-like, default=100
        The alphas, or how many. An automatic grid starts at the lowest alpha that gives the null
        model, and stops early if the model saturates.
    eps : float, optional
        The last alpha of an automatic grid over its first. By default 0.01 with more features
        than rows, and otherwise 0.001; or lower, if that would end above real effects.
    sample_weight, offset, strata : array-like of shape (n_samples,), optional
        As for the estimator's ``fit``.

    Returns
    -------
    skbregman.model_selection.RegularizationPath

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbregman import SparseRegressor, regularization_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = regularization_path(SparseRegressor(penalty="l1"), X, y, alphas=5)
    >>> path.support_sizes.tolist(), bool(path.converged.all())
    ([0, 4, 7, 9, 10], True)
    """
    levels = check_alphas(alphas)
    check_number("eps", eps, 0.0, 1.0, "()", [None])
    if eps is not None and not isinstance(levels, int):
        raise ValueError("eps sets the end of an automatic grid. Leave it out with given alphas.")
    problem = pose(estimator, Data(X, y, sample_weight, offset=offset, strata=strata))[1]
    if problem.can_condense(passes_of_path(levels, eps)):
        problem = problem.condensed()
    with Progress("regularization_path", estimator.verbose) as progress:
        if isinstance(levels, int):
            path = automatic_path(problem, levels, eps, progress)
        else:
            path = record_path(problem, levels, False, progress)
    warn_if_unconverged(path.residuals, estimator.tol)
    return path
