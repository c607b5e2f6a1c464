"""An objective, and what the data says of its alpha: all that a fit or a search works with."""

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
from ...engine._path.levels import LevelSolver, Position, Solution
from ...engine._path.universal import (
    PILOT,
    has_rows_to_spare,
    pilot_fit,
    universal_alpha,
    usable_features,
)
from ...engine._working_set.batch_bounds import exact_point
from ...penalties import MCP
from .fitted import Attributes
from .objective import Fit, Objective

# The pilot and the search for alpha take about so many passes over X.
AUTOMATIC_PASSES = 20


class Problem(Objective):
    """An objective that can also choose its alpha, and judge its fits without held-out rows."""

    # --- What a kind of model may change ---

    def _find_pilot(self, size: float) -> SmoothPoint:
        """A fit from which to estimate the noise, if the rows count as so many."""
        if self.first_fit is not None:
            return self.model.point(self.first_fit)
        return pilot_fit(self.model, self.penalty, size)

    @property
    def chosen_parameters(self) -> dict[str, Any]:
        """What the estimator's other "auto" arguments stand for, when a search chooses alpha."""
        return {}

    def _find_deviance(self) -> Deviance:
        pilot = None if self.model.loss.quadratic else self._pilot
        return Deviance.of_numbers(self.model, self.data.size, pilot)

    def _least_loss(self) -> float:
        """A loss that no fit can beat."""
        unpenalized = has_rows_to_spare(self.model, self.penalty, self.data.size)
        return (
            self._pilot.loss if unpenalized and self.first_fit is None else self.model.loss.lowest
        )

    def _search_below(self, guide: LevelSolver, top: Position) -> Position | None:
        """A fit at a lower alpha than the universal one, if the data clearly calls for it."""
        return search_below(guide, top, self.deviance, self.data.size, self._least_loss())

    # --- The noise, and the universal alpha ---

    @cached
    def _pilot(self) -> SmoothPoint:
        return self._find_pilot(self.data.size)

    @cached
    def noise_alpha(self) -> float:
        """The universal alpha for the effective number of rows, where "auto" starts."""
        return self.model.alpha_unit * universal_alpha(
            self.model, self.penalty, self.data.size, self._pilot
        )

    @property
    def universal_alpha(self) -> float:
        """What "universal" stands for. Every weight counts as copies, even a class's."""
        if (total := self.data.total) == self.data.size:
            return self.noise_alpha
        pilot = self._find_pilot(total)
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
        with np.errstate(all="ignore"):
            return self._find_deviance()

    # --- Lower alphas ---

    def signal_below(self, fit: Fit) -> float | None:
        """An alpha below a fit's own that clearly explains more, if there is one."""
        with np.errstate(all="ignore"):
            top = Position(self.model.stored_point(fit.coef, fit.intercept), fit.alpha)
            lower = self._search_below(self._guided().new_solver(), top)
        return lower and lower.alpha

    def is_above_noise(self, fit: Fit) -> bool:
        """Whether a fit's alpha is above the universal one for its own residuals."""
        with np.errstate(all="ignore"):
            point = self.model.stored_point(fit.coef, fit.intercept)
            noise = universal_alpha(self.model, self.penalty, self.data.size, point)
        return self.penalty.at(fit.alpha).level > self.model.alpha_unit * noise

    def fit_automatically(self, start: Array | None = None) -> Attributes:
        """`fit`, at the alpha that "auto" stands for."""
        if not self.can_condense(AUTOMATIC_PASSES):
            solver, solution, _ = self.solve_automatically(self.noise_alpha, start)
            return self.report(solver, solution)
        # The choice is made on a few rows, and the fit is then certified on the real ones.
        guided = self._guided()
        short = guided.condensed()
        found = short.solve_automatically(short.noise_alpha, None)[1]
        if start is None and guided is self:
            start = self.model.from_user(*short.model.to_user(found.point.x))
        return self.fit(found.penalty.alpha, start)

    def solve_automatically(
        self, alpha: float, start: Array | None
    ) -> tuple[LevelSolver, Solution, bool]:
        """Solve at `alpha` or, if the data calls for it, lower. Also say whether it did.

        The tuned solver guides the choice, so that the solver's options and start do not affect it.
        """
        guided = self._guided()
        guide = guided.new_solver()
        solution = self.solve(guide, alpha)
        top = Position(exact_point(self.model, solution.point), alpha)
        lower = self._search_below(guide, top)
        solver = guide if guided is self else self.new_solver()
        if start is None and lower is not None and lower.point is not None:
            start = lower.point.x
        if start is not None or solver is not guide:
            solution = self.solve(solver, (lower or top).alpha, start)
        return solver, solution, lower is not None

    def _guided(self) -> Problem:
        """This problem on the tuned solver, run to the end. MCP stands in for a custom rule."""
        settings = self.choice.settings
        if (
            self.choice.is_tuned
            and settings.tol <= PILOT.tol
            and settings.max_iter >= PILOT.max_iter
        ):
            return self
        choice = replace(self.choice, run=self.choice.tuned, settings=Settings())
        penalty = self.penalty if self.penalty.shape.compiled else self.penalty.replace(shape=MCP)
        return replace(self, choice=choice, penalty=penalty)
