"""An estimator's solvers, the one that its arguments choose, and the report of how it did."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from sklearn.exceptions import ConvergenceWarning

from ..._util.warnings import warn
from ...engine._core.certificate import Diagnostics
from ...engine._core.result import Result
from ...engine._core.settings import Settings
from .fitted import Attributes

Run = TypeVar("Run")

_REMEDIES = {
    "max_iter": "Raise max_iter or tol",
    "stalled": "Rounding error prevents further progress: raise tol, or rescale the data",
    "diverged": "The next step overflowed: rescale the data, or lower step_size",
}


@dataclass(frozen=True)
class Solver(Generic[Run]):
    """A row of a table of solvers. If it `takes_steps`, they have a size and may have momentum.

    `matrix_free` is what runs in its place on an X that has only products, if anything can.
    """

    run: Run
    takes_steps: bool = False
    matrix_free: Run | None = None


@dataclass(frozen=True)
class Choice(Generic[Run]):
    """The solver that a fit uses, and its own `options`.

    `owner` names the estimator, and `tuned` is its best solver.
    """

    owner: str
    name: str
    run: Run
    settings: Settings
    tuned: Run
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def is_tuned(self) -> bool:
        return self.run is self.tuned

    def report(self, result: Result, diagnostics: Diagnostics, step_size: float) -> Attributes:
        """The attributes that every fit has. One that fell short gives a warning."""
        if result.n_iter == 0:
            raise ValueError(
                "The objective overflows at the starting point. Rescale the data, or start from "
                "smaller coefficients."
            )
        residual, tol = diagnostics.residual, self.settings.tol
        if not residual <= tol:
            remedy = _REMEDIES.get(diagnostics.status, _REMEDIES["stalled"])
            if not self.is_tuned:
                remedy += ", or leave solver, step_size and acceleration at 'auto'"
            warn(
                f"{self.owner} stopped after {result.n_iter} iterations with a fixed-point "
                f"residual of {residual:.2g}, above tol={tol:g}. {remedy}.",
                ConvergenceWarning,
            )
        return {
            "solver_": self.name,
            "step_size_": float(step_size),
            "objective_": float(result.objective),
            "n_iter_": result.n_iter,
            "history_": result.history,
            "diagnostics_": diagnostics,
            "fixed_point_residual_": residual,
            "converged_": bool(residual <= tol),
        }
