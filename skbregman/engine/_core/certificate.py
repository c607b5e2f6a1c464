"""The record of how close a fit is to a fixed point."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from textwrap import fill
from typing import Any

from ..._util.packed import PackedField, repacked
from ..._util.stored import Restorable
from ..._util.typing import Array

_SHORT_OF_IT = {
    "max_iter": "The fit has not converged: it ran out of iterations. Raise max_iter or tol.",
    "stalled": "The fit has not converged: rounding error hides any further progress. Raise tol, "
    "or rescale the data.",
    "diverged": "The fit has not converged: its next step overflowed. Rescale the data, or lower "
    "step_size.",
    "not_fixed": "The fit converged on its own data, but another step would change it on this "
    "data. Pass the same rows, weights and offset as to fit.",
}
_MEANINGS = {
    "objective": "the loss plus the penalty",
    "residual": "the relative size of one more step",
    "stationarity_gap": "the steepest descent along one coefficient",
    "support_size": "the number of nonzero coefficients",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Restorable):
    """The certificate of a fit. Print it to read in words what it promises.

    Gradients are with respect to the standardised coefficients, and are divided by the largest
    entry of the null model's gradient.

    Attributes
    ----------
    status : str
        "converged", "max_iter", "stalled" or "diverged". :func:`check_fixed_point` gives
        "not_fixed" for a converged fit that is no fixed point on the data passed to it.
    inverse_step : float or ndarray
        The ρ of the map T: one number, or one for each coefficient.
    residual : float
        ``‖ρ(β − T(β))‖∞`` over all features and the intercept.
    stationarity_gap : float
        The steepest rate at which moving a single coefficient would lower the objective.
    support_size : int
        The number of nonzero coefficients.
    locally_convex : bool
        Whether the objective is convex near the fit, as a function of those coefficients.
    objective : float or None
        The value that the fit minimises. A fit stored before version 0.3 has None.
    convex : bool
        Whether the objective is known to be convex everywhere.
    """

    status: str
    inverse_step: float | Array
    residual: float
    stationarity_gap: float
    support_size: int
    locally_convex: bool
    _: KW_ONLY
    objective: float | None = None
    convex: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"inverse_step": repacked(vars(self)["inverse_step"])}

    def _verdict(self) -> str:
        if self.status != "converged":
            return _SHORT_OF_IT.get(self.status, "The fit has not converged.")
        if self.convex:
            promise = "The objective is convex, so no other coefficients do noticeably better."
        else:
            promise = "The objective may have other such points, and one of them may be lower."
            promise += "" if self.locally_convex else " It is not convex even near this one."
        return f"The fit has converged: one more step would leave it as it is, up to tol. {promise}"

    def _fields(self) -> dict[str, str]:
        return {
            "status": self.status,
            **({} if self.objective is None else {"objective": f"{self.objective:.6g}"}),
            "residual": f"{self.residual:.2g}",
            "stationarity_gap": f"{self.stationarity_gap:.2g}",
            "support_size": str(self.support_size),
            "locally_convex": str(self.locally_convex),
        }

    def __repr__(self) -> str:
        return f"Diagnostics({', '.join(f'{k}={v}' for k, v in self._fields().items())})"

    def __str__(self) -> str:
        rows = (
            f"{name.replace('_', ' '):<18}{value:<13}{_MEANINGS.get(name, '')}".rstrip()
            for name, value in self._fields().items()
        )
        return "\n".join([fill(self._verdict(), 80), "", *rows])


Diagnostics.inverse_step = PackedField("inverse_step")  # type: ignore[assignment]
# Users import it from there, and pickles record that name.
Diagnostics.__module__ = "skbregman.diagnostics"
