"""What the data says of a problem's alpha, without held-out rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.cached import cached
from ..._util.typing import Array
from ...engine._core.settings import Settings
from ...engine._core.smooth import SmoothPoint
from ...engine._path.automatic import search_below
from ...engine._path.criteria import Deviance
from ...engine._path.solver import PathSolver, Solution, Start
from ...engine._path.universal import (
    PILOT,
    has_rows_to_spare,
    pilot_fit,
    universal_alpha,
    usable_features,
)
from ...penalties import MCP
from .fitted import Attributes
from .problem import Problem
from .report import fit_at, report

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
        self.size = problem.data.size

    # --- What a kind of model may change ---

    def _find_pilot(self, size: float, by_misfit: bool = True) -> SmoothPoint:
        """A fit from which to estimate the noise, if the rows count as so many."""
        if (first := self.problem.first_fit) is not None:
            return self.model.point(first)
        return pilot_fit(self.model, self.penalty, size, by_misfit)

    @property
    def chosen_parameters(self) -> dict[str, Any]:
        """What the estimator's other "auto" arguments stand for, when a search chooses alpha."""
        return {}

    def _find_deviance(self) -> Deviance:
        if not self.model.loss.quadratic:
            return Deviance.of_numbers(self.model, self.size, self._pilot)
        if self.problem.data.y.ndim > 1:
            return Deviance.of_tasks(self.model, self.size, self._pilot)
        return Deviance.of_numbers(self.model, self.size, None)

    def _search_below(self, guide: PathSolver, top: Start) -> Start | None:
        """A fit at a lower alpha than the universal one, if the data clearly calls for it."""
        model, calibrated = self.model, self.problem.calibration.first is not None
        least = model.loss.lowest
        if not (self.separable or calibrated) and has_rows_to_spare(model, self.penalty, self.size):
            least = self._pilot.loss
        return search_below(guide, top, self.deviance, self.size, least)

    # --- The noise, and the universal alpha ---

    @cached
    def _pilot(self) -> SmoothPoint:
        return self._find_pilot(self.size)

    def _universal(self, size: float, point: SmoothPoint) -> float:
        return self.model.alpha_unit * universal_alpha(self.model, self.penalty, size, point)

    @cached
    def noise_alpha(self) -> float:
        """The universal alpha for the effective number of rows, where "auto" starts."""
        return self._universal(self.size, self._pilot)

    @property
    def universal_alpha(self) -> float:
        """What "universal" stands for. Every weight counts as copies, even a class's."""
        total = self.problem.data.total
        return self._universal(total, self._find_pilot(total, self.model.loss.universal_by_misfit))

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
        lower = None if self.separable else self._search_below(self._guided().new_solver(), fit)
        return lower and lower.alpha

    def is_above_noise(self, fit: Start) -> bool:
        """Whether a fit's alpha is above the universal one for its own residuals."""
        assert fit.point is not None
        return self.penalty.at(fit.alpha).level > self._universal(self.size, fit.point)

    def fit(self, start: Array | None = None) -> Attributes:
        """The attributes of the fit at the alpha that "auto" stands for."""
        problem = self.problem
        if not problem.can_condense(AUTOMATIC_PASSES):
            return report(problem, *self.solve(self.noise_alpha, start)[:2])
        # The choice is made on a few rows, and the fit is then certified on the real ones.
        guided = self._guided()
        short = type(self)(guided.condensed())
        found = short.solve(short.noise_alpha, None)[1]
        if start is None and guided is problem:
            start = self.model.from_user(*short.model.to_user(found.point.x))
        return fit_at(problem, found.penalty.alpha, start)

    def solve(self, alpha: float, start: Array | None) -> tuple[PathSolver, Solution, bool]:
        """Solve at `alpha` or, if the data calls for it, lower. Also say whether it did.

        The tuned solver guides the choice, so that the solver's options and start do not affect it.
        """
        guided = self._guided()
        guide = guided.new_solver()
        solution = guide.fit(alpha)
        top = Start(solution.point, alpha)
        lower = self._search_below(guide, top)
        solver = guide if guided is self.problem else self.problem.new_solver()
        if start is None and lower is not None and lower.point is not None:
            start = lower.point.x
        if start is not None or solver is not guide:
            solution = solver.fit((lower or top).alpha, start)
        return solver, solution, lower is not None

    def _guided(self) -> Problem:
        """The problem on the tuned solver, run to the end. MCP stands in for a custom rule."""
        choice, settings = self.problem.choice, self.problem.choice.settings
        if choice.is_tuned and settings.tol <= PILOT.tol and settings.max_iter >= PILOT.max_iter:
            return self.problem
        choice = replace(choice, run=choice.tuned, settings=Settings())
        penalty = self.penalty if self.penalty.shape.compiled else self.penalty.replace(shape=MCP)
        return replace(self.problem, choice=choice, penalty=penalty)
