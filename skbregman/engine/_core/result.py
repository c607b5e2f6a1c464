"""What the loop reports."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._util.stored import Restorable
from ..._util.typing import Array

# One row of a history. `Iterate` says what each field means.
HISTORY = np.dtype(
    (
        np.record,
        [
            (name, np.float64)
            for name in (
                "objective",
                "residual",
                "inverse_step",
                "momentum",
                "margin",
                "error",
                "decrease",
            )
        ],
    )
)

MESSAGES = {
    "converged": "The residual reached the tolerance.",
    "max_iter": "The iterations ran out. Raise max_iter or tol, or use an acceleration.",
    "stalled": (
        "Neither the objective nor the residual improves any more. The tolerance may be below "
        "the rounding error, or the gradient may not match the objective."
    ),
    "diverged": (
        "The next iterate was not finite, so the last finite one is returned. Raise the inverse "
        "step or use a line search, and check that the objective is bounded below."
    ),
    "stopped": "The callback asked to stop.",
}


def as_history(rows: list[tuple[float, ...]]) -> np.recarray:
    """A record array from rows in the order of `HISTORY`."""
    return np.array(rows, dtype=HISTORY).view(np.recarray)


@dataclass(frozen=True, eq=False)
class Iterate(Restorable):
    """The state after one iteration, as a callback receives it. The arrays must not be changed.

    Attributes
    ----------
    n_iter : int
        Iterations so far.
    x, lookahead, anchor : ndarray
        The new iterate (β in the paper), the point at which the surrogate was built (γ), and the
        minimiser of the surrogate (α), which is `x` except under the second acceleration.
    objective, residual : float
        Their values at `x`.
    inverse_step, momentum, margin : float
        The paper's ρ, θ and R. A plain step has θ = 1, and a line search asks for R ≥ 0.
    error : float
        The Bregman optimisation error between the last iterate and this one. It is defined for
        the minimiser of a surrogate, so a solver that searches directly reports its bound instead,
        which is `decrease`.
    decrease : float
        The fall in the objective. After a plain step it is at least `error`.
    """

    n_iter: int
    x: Array
    lookahead: Array
    anchor: Array
    objective: float
    residual: float
    inverse_step: float
    momentum: float
    margin: float
    error: float
    decrease: float


@dataclass(frozen=True, eq=False)
class Result(Restorable):
    """The outcome of :func:`minimize`.

    Attributes
    ----------
    x : ndarray
        The last iterate. It is always finite.
    status : str
        "converged", "max_iter", "stalled", "diverged" or "stopped". `message` explains it.
    objective, residual, inverse_step : float
        The objective and the fixed-point residual at `x`, and the ρ of the last step.
    history : numpy.recarray
        One row an iteration, with the fields ``objective``, ``residual``, ``inverse_step``,
        ``momentum``, ``margin``, ``error`` and ``decrease`` of :class:`Iterate`.
    """

    x: Array = field(repr=False)
    status: str
    objective: float
    residual: float
    inverse_step: float
    history: np.recarray = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the residual reached the tolerance."""
        return self.status == "converged"

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.history)

    @property
    def message(self) -> str:
        """What the status means, and what to change."""
        return MESSAGES[self.status]
