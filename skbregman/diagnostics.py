"""How close a fit is to a fixed point."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._util.stored import Restorable
from ._util.typing import Array, Matrix

__all__ = ["Diagnostics", "check_fixed_point"]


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


def check_fixed_point(
    estimator: Any, X: Matrix, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> Diagnostics:
    """Recompute an estimator's `diagnostics_` from its coefficients and the data.

    Nothing of the solver's state is used. The objective is the fitted one, with `alpha_` and any
    `scale_`, and ρ is the one in `diagnostics_`.

    Parameters
    ----------
    estimator : estimator
        A fitted estimator of this package. It is not changed.
    X, y, sample_weight : array-like
        As they were passed to ``fit``.

    Returns
    -------
    Diagnostics
    """
    inner = getattr(estimator, "best_estimator_", estimator)
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    if not hasattr(inner, "_recheck"):
        raise ValueError(
            f"check_fixed_point needs an skbregman estimator; got {type(inner).__name__}. For a "
            "pipeline, pass its last step and the transformed X."
        )
    with np.errstate(all="ignore"):
        return copy.copy(inner)._recheck(X, y, sample_weight)
