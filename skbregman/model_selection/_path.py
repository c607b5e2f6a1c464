"""One fit for each of many alphas."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._input.data import Data
from .._util.checks import check_number
from .._util.memory import require_memory
from .._util.packed import PackedField, packed, repacked
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..engine._path.false_selections import ChanceSelections
from ..estimators._shared.fitted import fitted_copy
from ..estimators._shared.penalized import PenalizedEstimator
from ..estimators._shared.problem import Prepared, Problem
from ._grid import automatic_grid, check_alphas, end_above_noise, leap_of, passes_of_path, stride_of
from ._walk import Walk

if TYPE_CHECKING:
    from ..plotting import PathDisplay


@dataclass(frozen=True, eq=False, repr=False)
class RegularizationPath(Restorable):
    """The fits of an estimator at falling alphas. Each array has an entry or a row for each.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        The alphas, from the highest.
    coefs : ndarray of shape (n_alphas, n_features) or (n_alphas, n_outputs, n_features)
        The coefficients, in the units of X. There are several outputs for more than two classes,
        or for several responses. Only their nonzeros are pickled, or held until this is read.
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
        The name of each coefficient, if the columns of X had names.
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

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"coefs": repacked(vars(self)["coefs"])}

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


RegularizationPath.coefs = PackedField("coefs")  # type: ignore[assignment]


def at_alpha(estimator: Any, alpha: float | str = 1.0) -> Any:
    """A copy of an unfitted estimator with that alpha. All positive numbers pose one problem."""
    if not isinstance(estimator, PenalizedEstimator):
        raise ValueError(
            "A path needs a penalised, supervised skbregman estimator, which has an alpha; "
            f"got {estimator!r}."
        )
    return fitted_copy(estimator, {"alpha": alpha})


def pose(estimator: Any, given: Data | Prepared) -> Problem:
    with np.errstate(all="ignore"):
        return estimator._pose(given)


def require_room(problem: Problem, count: int) -> None:
    """Refuse a path whose coefficients could not be returned."""
    outputs, width = problem.model.shape
    require_memory(float(count) * outputs * width, "This path", "Ask for fewer alphas.")


def path_of(walk: Walk, stopped_early: bool) -> RegularizationPath:
    """The fits of a walk, for users."""
    problem, summary, (columns, x) = walk.problem, walk.summary(), walk.record.points(0)
    model, groups, alphas = problem.model, problem.data.groups, summary.alphas.copy()
    features, coefs, intercepts = problem.unscaled(alphas, columns, x)
    shape = (len(alphas), *model.shape[: model.shape[0] > 1])
    norms = rates = None
    if groups is not None:
        used = columns.searchsorted(model.design.n_features)
        norms = np.array([groups.norms(model.spread(columns[:used], fit[:, :used])) for fit in x])
    if problem.allows_inference:
        chance = ChanceSelections(model, problem.penalty, problem.data.size)
        rates = chance.shares(alphas, summary.variances, columns, x[:, 0])
    nonzeros: Any = packed(coefs.reshape(*shape, len(features)), features, model.design.n_features)
    return RegularizationPath(
        alphas=alphas,
        coefs=nonzeros,
        intercepts=intercepts.reshape(shape),
        residuals=summary.residuals.copy(),
        converged=summary.residuals <= problem.choice.settings.tol,
        locally_convex=summary.convex > 0,
        objectives=summary.objectives.copy(),
        losses=summary.losses.copy(),
        support_sizes=np.count_nonzero(coefs, axis=(1, 2)),
        stopped_early=stopped_early,
        feature_names=problem.data.inputs.column_names,
        groups=None if groups is None else groups.labels,
        group_norms=None if norms is None else norms.reshape(*shape, -1),
        marginal_fdr=rates,
    )


def _walk_down(walk: Walk, alphas: Array, progress: Progress) -> bool:
    """Solve the rest of a grid. Return whether the model saturated before its end."""
    record, compiled = walk.record, walk.problem.choice.run.has_compiled_path
    require_room(walk.problem, len(alphas))
    leap = leap_of(walk.problem, max(stride_of(len(alphas)), 10) if compiled else 1)
    while record.count < len(alphas) and not record.saturated:
        walk.extend(alphas[record.count : record.count + leap])
        progress.update(f"alpha {record.count} of {len(alphas)}")
    return record.count < len(alphas)


def warn_if_unconverged(residuals: Array, tol: float) -> None:
    """One warning for all the alphas that fell short."""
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
    given = check_alphas(alphas)
    check_number("eps", eps, 0.0, 1.0, "()", [None])
    if eps is not None and not isinstance(given, int):
        raise ValueError("eps sets the end of an automatic grid. Leave it out with given alphas.")
    problem = pose(at_alpha(estimator), Data(X, y, sample_weight, offset=offset, strata=strata))
    with Progress("regularization_path", estimator.verbose) as progress, np.errstate(all="ignore"):
        if problem.can_condense(passes_of_path(given, eps)):
            problem = problem.condensed()
        walk = Walk(problem, assess=True, saturates=isinstance(given, int))
        grid = automatic_grid(walk, given, eps) if isinstance(given, int) else given
        stopped = _walk_down(walk, grid, progress)
        if isinstance(given, int) and eps is None and given > 1 and not stopped:
            end = end_above_noise(problem.kind.rule(problem), walk.at(given - 1))
            if end is not None:
                # A path keeps its number of alphas, so it spreads them further and begins again.
                walk = Walk(problem, assess=True, saturates=True)
                stopped = _walk_down(walk, automatic_grid(walk, given, end / grid[0]), progress)
        path = path_of(walk, stopped)
    warn_if_unconverged(path.residuals, estimator.tol)
    return path
