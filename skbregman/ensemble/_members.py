"""The fits that a stack may use: those near the best of each path, in every fold."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._numerics.threads import Workers
from .._util.packed import row_of
from .._util.progress import Progress
from .._util.typing import Array
from ..design import Scaling
from ..estimators._shared.held_out import HeldOut
from ..estimators._shared.problem import Problem
from ..model_selection._held_out import Scoring, Test
from ..model_selection._path import RegularizationPath
from ..model_selection._scores import Search
from ..model_selection._settings import Given, Setting, lasso_parameters, make_settings
from ..model_selection._team import Team
from ..model_selection._walk import Fits
from ..penalties import resolve_shape
from ._row_space import RowSpace, rotation_pays

# A sparse path has so many alphas, unless it is continued.
ALPHAS = 30
# Ridges fall from the columns' total curvature by these factors, until the score clearly falls.
RIDGES = np.geomspace(3, 3e-11, 28)
# A ridge has no zeros to get right, and is solved to the first multiple of the estimator's tol. On
# wide X it takes the second: further digits are dear there, and hardly change a prediction.
RIDGE_TOL, WIDE_RIDGE_TOL = 10, 500
# The candidates of a path are at these places from its best. A mean of fits can bear a lower alpha
# than one fit can.
NEAR_BEST = np.arange(-4, 9, dtype=np.intp)


class Candidates(NamedTuple):
    """Some alphas of one path.

    Attributes
    ----------
    best : int
        The place among them of the best held-out score.
    folds, whole : Fits
        Their fits in each fold, and on all the rows.
    excess : ndarray
        The residual of each fit along the path, over its tolerance.
    """

    penalty: str
    alphas: Array
    best: int
    folds: list[Fits]
    whole: Fits
    excess: Array


def _unchanged(fits: Fits) -> Fits:
    return fits


def _picked(runs: list[Fits], places: Array) -> Fits:
    """Some fits of a path that was solved in runs, on all the features that they use."""
    singles = [run.part(slice(k, k + 1)) for run in runs for k in range(len(run.coefs))]
    chosen = [singles[k] for k in places]
    features = np.unique(np.concatenate([fit.features for fit in chosen]))
    coefs = np.zeros((len(chosen), chosen[0].coefs.shape[1], len(features)))
    for coef, fit in zip(coefs, chosen):
        coef[:, features.searchsorted(fit.features)] = fit.coefs[0]
    return Fits(features, coefs, np.concatenate([fit.intercepts for fit in chosen]))


def _of_path(path: RegularizationPath, places: Array) -> Fits:
    coefs = np.array([np.atleast_2d(row_of(path, "coefs", k)) for k in places])
    features = np.flatnonzero(coefs.any(axis=(0, 1)))
    return Fits(features, coefs[..., features], path.intercepts[places].reshape(len(places), -1))


def sparse_paths(estimator: Any) -> dict[str, dict[str, Any]]:
    """The parameters of the lasso, and of the estimator's nonconvex penalty or else MCP."""
    own, lasso = estimator.get_params(deep=False), lasso_parameters(estimator)
    if "cap" in own:
        return {"l1": lasso} | ({"capped_l1": {}} if own["cap"] != np.inf else {})
    name = own["penalty"]
    if resolve_shape(name, own["gamma"]).linear:
        return {"l1": lasso, "mcp": {"penalty": "mcp", "gamma": None}}
    return {"l1": lasso, name if isinstance(name, str) else "custom": {}}


class Paths:
    """Walks one path after another on the same folds.

    Attributes
    ----------
    held_out : dict of HeldOut
        What scores each fold. They are those of the first path, so all scores are comparable.
    """

    def __init__(
        self,
        scoring: Scoring,
        tests: list[tuple[Array, Test]],
        workers: Workers,
        progress: Progress,
    ) -> None:
        self._scoring, self._tests, self._workers, self._progress = (
            scoring,
            tests,
            workers,
            progress,
        )
        self._team: Team | None = None
        self.held_out: dict[int, HeldOut] = {}

    def _walk(
        self,
        penalty: str,
        setting: Setting,
        given: Given,
        grid: Array | None = None,
        restored: Callable[[Fits], Fits] = _unchanged,
    ) -> Candidates:
        runs: list[list[Fits]] = [[] for _ in self._tests]

        def keep(fold: int, fits: Fits, held_out: HeldOut, _: Problem) -> None:
            runs[fold].append(fits)
            self.held_out.setdefault(fold, held_out)

        self._progress.stage = f"{penalty}, "
        if self._team is None or self._team.origin is not setting.origin:
            self._team = Team(
                setting, given, self._scoring, self._tests, ALPHAS, self._workers, self._progress
            )
        self._team.observer = keep
        search = Search(setting, self._team, "cv", self._scoring)
        scores = search.run(ALPHAS) if grid is None else search.run_until_fall(grid)
        means = np.nan_to_num(scores.results["mean_test_score"], nan=-np.inf)
        places = np.unique((means.argmax() + NEAR_BEST).clip(0, len(means) - 1))
        return Candidates(
            penalty,
            scores.path.alphas[places],
            int(means[places].argmax()),
            [restored(_picked(own, places)) for own in runs],
            restored(_of_path(scores.path, places)),
            scores.residuals / setting.final.tol,
        )

    def _ridge(self, lasso: Setting, given: Given) -> Candidates:
        problem, final = lasso.problem, lasso.final
        model, design, own = problem.model, problem.model.design, final.get_params(deep=False)
        weights = model.features(problem.penalty.weights)[0] / np.sqrt(design.group_sizes)
        # A group is made orthonormal, so a column beyond its rank is not one to leave out.
        if design.scaling.groups is not None:
            asked = problem.data.inputs.by_column("penalty_weights", final.penalty_weights, 1.0)
            weights = (
                np.ones(len(weights)) if asked is None else np.asarray(asked, dtype=np.float64)
            )
        squares = 1.0 if final.standardize else design.curvature[: len(weights)]
        total = float((squares / np.where(weights > 0, weights, np.inf)).sum()) or 1.0
        grid = RIDGES * total * model.loss.null.curvature * model.alpha_unit**2
        looser = WIDE_RIDGE_TOL if design.n_features > design.n_rows else RIDGE_TOL
        changes = {"l1_ratio": 0.0, "tol": looser * final.tol}
        changes |= {"feature_groups": None, "share_features": False}
        restored: Callable[[Fits], Fits] = _unchanged
        if problem.penalty.bounds is None and rotation_pays(problem.data.whole):
            absorbed = design.scaling.intercept or design.scaling.shift_free
            space = RowSpace(problem.data.whole, Scaling(absorbed, final.standardize), weights)
            changes |= {"penalty_weights": space.weights, "standardize": False, "bounds": None}
            given, restored = given._replace(X=space.matrix), space.restored
        setting = {name: [value] for name, value in changes.items() if name in own}
        return self._walk(
            "ridge", make_settings(final, setting, given, True)[0], given, grid, restored
        )

    def all(self, settings: dict[str, Setting], given: Given) -> Iterator[Candidates]:
        """Those of the sparse paths, of which the lasso is first, and of any ridge."""
        for penalty, setting in settings.items():
            yield self._walk(penalty, setting, given)
        lasso = next(iter(settings.values()))
        if "l1_ratio" in lasso.final.get_params(deep=False):
            yield self._ridge(lasso, given)
