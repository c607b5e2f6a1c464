"""From lines to curves to pairs. Each round is a cross-validated lasso on the terms so far."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input.inputs import Inputs
from .._numerics.threads import Workers
from .._util.packed import row_of
from .._util.progress import Progress
from .._util.typing import Array
from ..design import Scaling
from ..engine._linear.linear_model import LinearModel
from ..engine._path.coordinate import CoordinateSolver
from ..engine._path.criteria import dispersion_at
from ..engine._path.universal import PILOT
from ..estimators._shared.fitted import fitted_copy
from ..estimators._shared.held_out import HeldOut
from ..estimators._shared.problem import Problem
from ..families import Calibration, SquaredError
from ..model_selection._choice import best_place
from ..model_selection._held_out import Scoring, Test
from ..model_selection._scores import Search
from ..model_selection._settings import Given, Setting
from ..model_selection._team import Team
from ..model_selection._walk import Fits
from ..penalties import L1, make_penalty
from ._screening import Pairing, Screen
from ._terms import Fit, Selection, Table, Terms

# The alphas of a round, as shares of the first. They end once one gains less than this share.
GRID, LEAST_GAIN = 0.78 ** np.arange(48, dtype=float), 2e-3
# Rounds are compared by the held-out deviance of all the rows, in which chance gives a gain of d
# less often than exp(−d/2). One that adds curves must gain the first, and with pairs the second.
SOME_GAIN, CLEAR_GAIN = 4.0, 9.0
# A round that drops lines is refused if it clearly loses, and by the first of these for each row.
# One that drops curves and pairs is refused if it loses the second.
LINES_COST, TERMS_COST = 0.02, 0.003
# So many rounds may add pairs.
PAIR_ROUNDS = 2
# A start is fitted to the predictions of a first fit at this share of the highest alpha.
START_ALPHA = 1e-3


class Round(NamedTuple):
    """At the best alpha: the fit of each fold and last of all the rows, and each fold's loss."""

    fits: list[Fit]
    losses: Array

    def gain(self, other: Round) -> float:
        """The fall from another's held-out deviance to its own, over the dispersion."""
        _, problem, coef, intercept = other.fits[-1]
        point = problem.model.point(problem.model.from_user(coef, intercept))
        fall = float((other.losses - self.losses).mean())
        return fall * problem.data.evidence.size / dispersion_at(problem.model, point)


class Rounds:
    """`setting` is posed on a rough outline of the curves, on which the loss calibrates itself.

    Attributes
    ----------
    excess : list of ndarray
        The residual of every fit so far, over its tolerance.
    """

    def __init__(
        self,
        table: Table,
        setting: Setting,
        given: Given,
        scoring: Scoring,
        tests: list[tuple[Array, Test]],
        workers: Workers,
        progress: Progress,
    ) -> None:
        self._table, self._setting, self._scoring, self._tests = table, setting, scoring, tests
        self._given, self._workers, self._progress = given, workers, progress
        self.excess: list[Array] = []

    def _start(
        self, terms: Terms, prices: Array, bounds: Array | None
    ) -> tuple[Array, Array] | None:
        """For a nonconvex loss, a fit of the terms that predicts as its first fit did."""
        problem = self._setting.problem
        if problem.model.loss.convex or (first := problem.calibration.first) is None:
            return None
        data = problem.data
        loss = SquaredError().bind(data.X.predict(first[0][0]) + first[1], data.weights, True)
        model = LinearModel.build(terms.X.take(data.places), Scaling(), loss)
        weights, limits = model.penalty_weights(prices), model.coordinate_bounds(bounds)
        solver = CoordinateSolver(model, make_penalty(L1, weights, bounds=limits), PILOT)
        return model.to_user(solver.fit(START_ALPHA * solver.alpha_max).point.x)

    def _variant(self, terms: Terms) -> Setting:
        """The setting with the columns of some terms. Its `problem` is still the outline's."""
        setting, whole = self._setting, self._setting.problem.data.whole
        prices, bounds = terms.prices(whole.weights), terms.bounds()
        # What was estimated for each column of the outline means nothing for these.
        estimates = {k: v for k, v in setting.problem.estimates.items() if np.ndim(v) == 0}
        options = {"penalty_weights": prices, "bounds": (None, None) if bounds is None else bounds}
        data = replace(whole, X=terms.X, inputs=Inputs(terms.X.shape[1]))
        return setting._replace(
            final=fitted_copy(setting.final, options),
            origin=setting.origin._replace(data=data),
            calibration=Calibration(estimates, self._start(terms, prices, bounds)),
        )

    def _solve(self, selections: list[Selection]) -> Round:
        terms = [Terms(self._table, selection) for selection in selections]
        *variants, whole = self._workers.results(partial(self._variant, own) for own in terms)
        data = whole.origin.data
        whole = whole._replace(problem=whole.posed_on(data.where(data.copies > 0)))
        runs: list[list[tuple[Problem, Fits]]] = [[] for _ in variants]

        def keep(fold: int, fits: Fits, _: HeldOut, problem: Problem) -> None:
            runs[fold] += [(problem, fits.part(slice(k, k + 1))) for k in range(len(fits.coefs))]

        options = self._scoring, self._tests, len(GRID), self._workers, self._progress
        team = Team(whole, self._given, *options, variants)
        team.observer = keep
        search = Search(whole, team, "cv", self._scoring)
        scores = search.run_while_gaining(GRID * (search.alpha_max * (1 + 1e-9) or 1.0), LEAST_GAIN)
        self.excess.append(scores.residuals / whole.final.tol)
        path, best = scores.path, best_place(scores)
        found = [
            (problem, problem.model.spread(fit.features, fit.coefs[0]), fit.intercepts[0])
            for problem, fit in (run[best] for run in runs)
        ]
        coef, intercept = row_of(path, "coefs", best), path.intercepts[best]
        found.append((whole.problem, np.atleast_2d(coef), np.atleast_1d(intercept)))
        fits = [Fit(own, *fit) for own, fit in zip(terms, found)]
        return Round(fits, scores.perfect - team.scores[:, best])

    def _after(self, last: Round, stage: str, choose: Callable[[Screen], Selection]) -> Round:
        """The next round, or the `last` if the fit on all the rows calls for no other terms."""

        def select(fit: Fit) -> Selection:
            with np.errstate(all="ignore"):
                return choose(Screen(self._table, fit))

        self._progress.stage = f"{stage}, "
        self._progress.update("testing terms")
        *folds, whole = last.fits
        if (selection := select(whole)).is_like(whole.terms.selection):
            return last
        return self._solve([*self._workers.results(partial(select, f) for f in folds), selection])

    def best(self, pairing: Pairing) -> Fit:
        """The fit on all the rows, from the last round that held-out rows accept."""
        usable, self._progress.stage = self._table.prices < np.inf, "lines, "
        best = self._solve([Selection(usable, np.zeros_like(usable))] * (len(self._tests) + 1))
        new = self._after(best, "fewer lines", Screen.fewer_lines)
        if prunes := best.gain(new) <= max(CLEAR_GAIN, LINES_COST * self._table.size):
            best = new
        new = self._after(best, "curves", lambda screen: screen.more_terms(prunes))
        best = new if new.gain(best) > SOME_GAIN else best
        for number in range(PAIR_ROUNDS * (pairing.most > 0)):
            new = self._after(best, "pairs", lambda screen: screen.more_terms(prunes, pairing))
            if not (new.gain(best) > CLEAR_GAIN or (pairing.chosen and number == 0)):
                break
            best = new
        new = self._after(best, "fewer terms", lambda screen: screen.fewer_terms(prunes, pairing))
        return (
            new if best.gain(new) <= max(SOME_GAIN, TERMS_COST * self._table.size) else best
        ).fits[-1]
