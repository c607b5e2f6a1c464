"""What the data says of a problem's alpha, without held-out rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._util.cached import cached
from ..._util.typing import Array
from ...engine._core.settings import Settings
from ...engine._core.smooth import SmoothPoint
from ...engine._path.automatic import search_below
from ...engine._path.chance import Chance, left_by_free_columns, numeric_pilot
from ...engine._path.criteria import EXACT_SHARE, Deviance
from ...engine._path.solver import PathSolver, Solution, Start
from ...engine._path.universal import (
    PILOT,
    least_loss,
    pilot_fit,
    universal_alpha,
    usable_features,
)
from ...penalties import MCP
from .fitted import Attributes
from .problem import Problem
from .report import report
from .reviews import warn_of_interpolation

# The pilot and the search for alpha take about so many passes over X.
AUTOMATIC_PASSES = 20


class AlphaRule:
    """The rule for a numeric response, whose noise is of unknown size.

    Attributes
    ----------
    separable : bool
        Whether the loss can fall without end, as coefficients grow that separate the rows.
    """

    separable = False

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model, self.penalty = problem, problem.model, problem.penalty

    @property
    def size(self) -> float:
        """The effective number of rows."""
        return self.problem.data.evidence.size

    def on(self, problem: Problem) -> AlphaRule:
        """The rule for the same model under another ridge, with the same estimate of the noise."""
        rule = type(self)(problem)
        vars(rule).update(_pilot=self._pilot, chance=self.chance)
        return rule

    # --- What a kind of model may change ---

    def _find_pilot(self, universal: bool) -> SmoothPoint:
        """A fit from which to estimate the noise, for "auto" or for the `universal` rule."""
        if (first := self.problem.first_fit) is not None:
            return self.model.point(first)
        if universal:
            total, by_misfit = self.problem.data.total, self.model.loss.universal_by_misfit
            return pilot_fit(self.model, self.penalty, total, by_misfit)
        return numeric_pilot(self._guide.model, self.penalty, self.problem.data.evidence)

    def _find_left(self) -> Array | float:
        """The share of each feature's variance that can tell of the response."""
        return left_by_free_columns(self.model, self.penalty)

    @property
    def ridged(self) -> Problem:
        """The problem with the ridge that the library chooses, if it is to choose one."""
        return self.problem

    def _find_deviance(self) -> Deviance:
        return self.chance.deviance()

    def _search_below(self, guide: PathSolver, top: Start) -> Start | None:
        """A fit at a lower alpha than that of `top`, if the data clearly calls for it."""
        least = self.model.loss.lowest
        if not self.separable and self.problem.calibration.first is None:
            least = least_loss(self._guide.model, self.penalty, self.size, self._pilot)
        return search_below(guide, top, self.deviance, self.size, least, self.chance.ratios)

    # --- The noise, and the universal alpha ---

    @cached
    def _tuned(self) -> Problem:
        """The problem on the tuned solver, run to the end. MCP stands in for a custom rule."""
        choice, settings = self.problem.choice, self.problem.choice.settings
        if choice.is_tuned and settings.tol <= PILOT.tol and settings.max_iter >= PILOT.max_iter:
            return self.problem
        choice = replace(choice, run=choice.tuned, settings=Settings())
        penalty = self.penalty if self.penalty.shape.compiled else self.penalty.replace(shape=MCP)
        return replace(self.problem, choice=choice, penalty=penalty)

    @cached
    def _guide(self) -> Problem:
        """The problem on which the choice is made. For tall data, a few rows stand in."""
        tuned = self._tuned
        return tuned.condensed() if tuned.can_condense(AUTOMATIC_PASSES) else tuned

    @cached
    def _pilot(self) -> SmoothPoint:
        return self._find_pilot(False)

    @cached
    def _left(self) -> Array | float:
        return self._find_left()

    def _chance_at(self, point: SmoothPoint, problem: Problem | None = None) -> Chance:
        """What a fit of this problem, or of its guide, says of the noise."""
        model, point = (problem or self.problem).on_all_rows(point)
        return Chance(model, self._tuned.penalty, self.problem.data.evidence, point, self._left)

    @cached
    def chance(self) -> Chance:
        return self._chance_at(self._pilot, self._guide)

    @property
    def universal_alpha(self) -> float:
        """What "universal" stands for. Every weight counts as copies, even a class's."""
        pilot, total = self._find_pilot(True), self.problem.data.total
        return self.model.alpha_unit * universal_alpha(self.model, self.penalty, total, pilot)

    @property
    def column_variance(self) -> float:
        """The mean square of a typical column, as the penalty sees it: one if standardised."""
        design, usable = self.model.design, usable_features(self.model, self.penalty)
        if design.scaling.standardize or not usable.any():
            return 1.0
        return float(np.median(design.curvature[: len(usable)][usable]))

    @cached
    def deviance(self) -> Deviance:
        """What information criteria make of a mean loss."""
        return self._find_deviance()

    # --- Lower alphas ---

    def signal_below(self, fit: Start) -> float | None:
        """An alpha below a fit's own that clearly explains more, if there is one.

        A separable predictor has no scale of its own, so no effect can dwarf the others.
        """
        lower = None if self.separable else self._search_below(self._tuned.new_solver(), fit)
        return lower and lower.alpha

    def is_above_noise(self, fit: Start) -> bool:
        """Whether a fit's alpha is above that of chance, for its own residuals."""
        assert fit.point is not None
        return self.penalty.at(fit.alpha).level > self._chance_at(fit.point).alpha

    def fit(self, start: Array | None = None) -> Attributes:
        """The attributes of the fit at the alpha that "auto" stands for."""
        return self._report(self.problem, *self.solve(self.chance.alpha, start)[:2])

    def _report(self, problem: Problem, solver: PathSolver, solution: Solution) -> Attributes:
        if not self.separable:
            warn_of_interpolation(self.model, solution.point, problem.data.evidence.distinct)
        return report(problem, solver, solution)

    def solve(self, alpha: float, start: Array | None) -> tuple[PathSolver, Solution, bool]:
        """Solve at `alpha` or, if the data calls for it, lower. Also say whether it did.

        The tuned solver guides the choice, so that the solver's options and start do not affect it.
        """
        guide, problem = self._guide.new_solver(), self.problem
        # Without noise alpha is only a trace, and too far from the null model to come down to.
        exact = self.model.unexplained(self._pilot.loss) < EXACT_SHARE
        solution = guide.fit(alpha, self._pilot.x if exact else None)
        top = Start(solution.point, alpha)
        lower = self._search_below(guide, top)
        (point, alpha), condensed = (lower or top)[:2], self._guide is not self._tuned
        solver = guide if self._guide is problem else problem.new_solver()
        resumes = lower is not None or (condensed and self._tuned is problem)
        if resumes and start is None and point is not None:
            start = self._guide.on_all_rows(point)[1].x
        if start is not None or solver is not guide:
            solution = solver.fit(alpha, start)
        return solver, solution, lower is not None
