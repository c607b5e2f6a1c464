"""The record of how close a fit is to a fixed point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.stored import Restorable
from ..._util.typing import Array


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Restorable):
    """The certificate of a fit.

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
    """

    status: str
    inverse_step: float | Array
    residual: float
    stationarity_gap: float
    support_size: int
    locally_convex: bool

    def _fields(self) -> dict[str, str]:
        low, high = (f"{bound(self.inverse_step):.4g}" for bound in (np.min, np.max))
        return {
            "status": self.status,
            "inverse_step": low if low == high else f"{low} to {high}",
            "residual": f"{self.residual:.2g}",
            "stationarity_gap": f"{self.stationarity_gap:.2g}",
            "support_size": str(self.support_size),
            "locally_convex": str(self.locally_convex),
        }

    def __repr__(self) -> str:
        return f"Diagnostics({', '.join(f'{k}={v}' for k, v in self._fields().items())})"

    def __str__(self) -> str:
        return "\n".join(f"{k.replace('_', ' '):<18}{v}" for k, v in self._fields().items())


# Users import it from there, and pickles record that name.
Diagnostics.__module__ = "skbregman.diagnostics"
