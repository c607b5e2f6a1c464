"""One fit for each of many levels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._util.checks import as_numbers, check_count, check_number
from .._util.memory import require_memory
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..engine._path.homotopy import Solution

if TYPE_CHECKING:
    from ..plotting import PathDisplay


@dataclass(frozen=True, eq=False, repr=False)
class RegularizationPath(Restorable):
    """The fits of an estimator at falling levels. Each array has one entry, or row, a level.

    Attributes
    ----------
    alphas : ndarray of shape (n_levels,)
        The levels, from the highest.
    coefs : ndarray of shape (n_levels, n_features) or (n_levels, n_outputs, n_features)
        The coefficients, in the units of X. There are several outputs for more than two classes,
        or for several responses.
    intercepts : ndarray of shape (n_levels,) or (n_levels, n_outputs)
    residuals, converged, locally_convex : ndarray of shape (n_levels,)
        Each level's certificate, as in :class:`skbregman.diagnostics.Diagnostics`.
    objectives, losses : ndarray of shape (n_levels,)
        The objective, and the mean loss without the penalty.
    support_sizes : ndarray of shape (n_levels,)
        The number of nonzero coefficients.
    stopped_early : bool
        Whether an automatic grid ended because the model had saturated.
    feature_names : ndarray or None
        The names of the columns of X, if it had any.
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

    def __repr__(self) -> str:
        ending = "; stopped early, as the model had saturated" if self.stopped_early else ""
        return (
            f"RegularizationPath({len(self.alphas)} levels from {self.alphas[0]:.3g} to "
            f"{self.alphas[-1]:.3g}, {self.converged.sum()} converged, up to "
            f"{self.support_sizes.max()} coefficients{ending})"
        )

    def plot(self, **options: Any) -> PathDisplay:
        """Draw the path, with the options of :meth:`skbregman.plotting.PathDisplay.plot`."""
        from ..plotting import PathDisplay

        return PathDisplay(self).plot(**options)


class Walker:
    """A clone of an estimator on fixed data, which takes on the fit of each level in turn."""

    def __init__(self, estimator: Any, X: Matrix, y: Any, sample_weight: Any) -> None:
        if not hasattr(estimator, "_begin_path"):
            raise ValueError(
                "A path needs a penalised, supervised skbregman estimator, which has an alpha; "
                f"got {estimator!r}."
            )
        self.estimator = clone(estimator).set_params(alpha="auto")
        with np.errstate(all="ignore"):
            self.problem, self.homotopy = self.estimator._begin_path(X, y, sample_weight)
        # Weights that were scaled down do not make the rows fewer.
        self._rows = max(self.problem.data.total, len(self.problem.data.y))

    def grid(self, count: int, eps: float | None) -> Array:
        """Levels evenly spaced in the logarithm, from the lowest that gives the null model."""
        if eps is None:
            eps = 1e-2 if self.problem.model.design.n_features > self._rows else 1e-3
        with np.errstate(all="ignore"):
            top = self.homotopy.alpha_max * (1 + 1e-9) or 1.0
        return top * np.geomspace(1.0, eps, count)

    def levels(self, alphas: Array) -> Iterator[Solution]:
        """Solve each level, and set the estimator's coefficients to it."""
        solutions = self.homotopy.follow(alphas)
        for _ in alphas:
            with np.errstate(all="ignore"):
                solution = next(solutions)
                self.estimator._adopt(self.problem, solution)
            yield solution

    def _saturated(self, solution: Solution, sizes: Array) -> bool:
        """Whether lower levels could only interpolate, or separate the classes further."""
        model = self.problem.model
        if (
            sizes.max() >= self._rows - model.design.scaling.intercept
            and not solution.penalty.ridge
        ):
            return True
        overfits = hasattr(self.estimator, "classes_") or sizes.max() > self._rows / 2
        return bool(overfits and solution.point.loss < 1e-3 * model.null.loss)

    def record(self, alphas: Array, automatic: bool, progress: Progress) -> RegularizationPath:
        """Walk the levels and keep every fit."""
        outputs, p = self.problem.model.shape[0], self.problem.model.design.n_features
        require_memory(float(len(alphas)) * outputs * p, "This path", "Ask for fewer alphas.")
        coefs, rows = np.zeros((len(alphas), outputs * p)), []
        for coef, solution in zip(coefs, self.levels(alphas)):
            fitted, result = self.estimator.coef_.ravel(), solution.result
            support = np.flatnonzero(fitted != 0)
            coef[support] = fitted[support]
            intercept = np.ravel(self.estimator.intercept_)
            rows.append(
                (
                    intercept[0] if outputs == 1 else intercept,
                    result.residual,
                    result.residual <= self.estimator.tol,
                    solution.locally_convex,
                    result.objective,
                    solution.point.loss,
                    len(support),
                )
            )
            progress.update(f"level {len(rows)} of {len(alphas)}, {len(support)} coefficients")
            if automatic and self._saturated(solution, np.bincount(support // p, minlength=1)):
                break
        count, shape = len(rows), (p,) if outputs == 1 else (outputs, p)
        intercepts, residuals, converged, convex, objectives, losses, sizes = map(
            np.array, zip(*rows)
        )
        return RegularizationPath(
            alphas[:count],
            coefs[:count].reshape(count, *shape),
            intercepts,
            residuals,
            converged,
            convex,
            objectives,
            losses,
            sizes,
            count < len(alphas),
            getattr(self.estimator, "feature_names_in_", None),
        )


def check_alphas(alphas: Any) -> int | Array:
    """A number of levels, or given levels in falling order."""
    if isinstance(alphas, Integral) or np.ndim(alphas) == 0:
        check_count("alphas, unless it is a list of levels,", alphas)
        return int(alphas)
    levels = as_numbers("alphas", alphas)
    if levels.ndim != 1 or len(levels) == 0 or levels.min() < 0:
        raise ValueError(
            f"alphas must be a count, or a list of nonnegative levels; got {alphas!r}."
        )
    return np.sort(levels)[::-1].copy()


def warn_if_unconverged(residuals: Array, tol: float) -> None:
    """One warning for all the levels that fell short."""
    if short := np.count_nonzero(residuals > tol):
        warn(
            f"{short} of {len(residuals)} levels stopped with a fixed-point residual above "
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
) -> RegularizationPath:
    """Fit an estimator at many levels of its penalty, each starting from the last.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an `alpha`, which is ignored. It is not changed.
        Its `verbose` shows the progress.
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like
    alphas : int or array-like, default=100
        The levels, or how many. An automatic grid starts at the lowest level that gives the null
        model, and stops early if the model saturates.
    eps : float, optional
        The last level of an automatic grid over its first. By default 0.01 with more features
        than rows, and otherwise 0.001.
    sample_weight : array-like of shape (n_samples,), optional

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
    walker = Walker(estimator, X, y, sample_weight)
    with Progress("regularization_path", estimator.verbose) as progress:
        grid = walker.grid(levels, eps) if isinstance(levels, int) else levels
        path = walker.record(grid, isinstance(levels, int), progress)
    warn_if_unconverged(path.residuals, estimator.tol)
    return path
