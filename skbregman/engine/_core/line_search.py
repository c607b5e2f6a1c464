"""How the inverse step is chosen."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass

from ..._numerics.roots import FULL_RANGE
from ..._util.checks import check_count, check_flag, check_number
from ..._util.stored import Restorable
from .accelerations import ROUNDING, Plain, Trial


@dataclass(frozen=True)
class LineSearch(Restorable):
    """Raise the inverse step ρ until the paper's criterion R ≥ 0 holds.

    If no trial meets it, the one with the largest ``R / (θ²ρ)`` is taken. The search printed in
    the paper is ``LineSearch(1.0, max_increases=3, carry=False)``. It can never exceed
    ``start * factor**max_increases``, which may be too small for the problem.

    Parameters
    ----------
    start : float, default=1.0
        The first ρ tried.
    factor : float, default=2.0
        What ρ is multiplied by after a failed trial.
    max_increases : int, optional
        The most increases in one iteration. No limit by default.
    carry : bool, default=True
        Whether each search begins a little below the last ρ, and not at `start`.
    """

    start: float = 1.0
    _: KW_ONLY
    factor: float = 2.0
    max_increases: int | None = None
    carry: bool = True

    def __post_init__(self) -> None:
        check_number("start", self.start, ends="()")
        check_number("factor", self.factor, 1.0, ends="()")
        check_count("max_increases", self.max_increases, 0, [None])
        check_flag("carry", self.carry)


class StepControl:
    """The state of a line search, or of a fixed step that a safeguard may cut."""

    def __init__(self, rule: LineSearch | float, safeguard: bool) -> None:
        self.safeguard = safeguard
        self.searching = isinstance(rule, LineSearch)
        if isinstance(rule, LineSearch):
            self.rho, self.factor, self.carry = rule.start, rule.factor, rule.carry
            self.limit = FULL_RANGE if rule.max_increases is None else rule.max_increases
        else:
            self.rho, self.factor, self.carry = float(rule), 2.0, True
            self.limit = FULL_RANGE if safeguard and rule else 0
        self.lowest = 1e-10 * self.rho
        # ρ falls quickly until the first failure shows its size, and slowly after that.
        self.relief = 0.5

    def find(self, scheme: Plain) -> Trial:
        """The trial to take next."""
        rho, noise = self.rho, ROUNDING * abs(scheme.objective)
        # An exact gap is a square, so only a step of the size of rounding can get it wrong.
        slack = noise * (10 * ROUNDING if scheme.surrogate.exact_gap else 1.0)
        best, best_score = None, -math.inf
        for _ in range(self.limit + 1):
            trial = scheme.trial(rho)
            if self._accepts(trial, scheme.objective - trial.objective, noise, slack):
                best = trial
                break
            score = trial.margin / (trial.momentum**2 * rho) if rho and trial.finite else -math.inf
            if best is None or score > best_score:
                best, best_score = trial, score
            rho *= self.factor
            self.relief = 0.9
            if rho == math.inf:
                break
        assert best is not None
        if self.carry:
            easy = self.searching and best.inverse_step == self.rho and best.proximity > slack
            self.rho = max(self.rho * self.relief, self.lowest) if easy else best.inverse_step
        return best

    def _accepts(self, trial: Trial, decrease: float, noise: float, slack: float) -> bool:
        if self.safeguard and trial.momentum < 1 and not (self.searching and trial.finite):
            # The loop judges this trial, and restarts the momentum if it is bad.
            return True
        if not trial.finite:
            return False
        slack += 1e-10 * trial.proximity
        if trial.margin >= -slack or (self.safeguard and trial.gap <= trial.proximity + slack):
            return True
        if self.searching:
            return False
        # A chosen step stands as long as it descends. Within rounding, that is up to 2 / L.
        if abs(decrease) <= 100 * noise:
            return trial.gap <= 1.98 * trial.proximity
        return decrease >= 0.02 * trial.proximity
