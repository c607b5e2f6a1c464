"""Iterative quantile thresholding."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics.ranking import largest
from ..._util.checks import check_count, check_number
from ..._util.typing import Array
from .._core.smooth import Differentiable, SmoothMethod, SmoothPoint
from .._core.surrogate import resolvable
from .thresholding import gradient_step


class QuantileThresholding(SmoothMethod):
    """Minimise a smooth function over vectors with few nonzero entries.

    Each step is a gradient step, after which only the largest entries are kept. The iterates of
    the second acceleration are averages and have more nonzeros, so run it with the safeguard, which
    ends on a plain step.

    Parameters
    ----------
    smooth : Smooth
    n_nonzero : int
        The paper's q.
    keep : array-like of int, optional
        Entries that are never set to zero. They count towards `n_nonzero`.
    concavity : float, default=0.0
        The paper's 𝓛: the linearised part is the function less ``concavity·‖x‖²/2``.
    """

    def __init__(
        self,
        smooth: Differentiable,
        n_nonzero: int,
        *,
        keep: ArrayLike | None = None,
        concavity: float = 0.0,
    ) -> None:
        super().__init__(smooth)
        check_count("n_nonzero", n_nonzero, 0)
        check_number("concavity", concavity)
        kept = np.asarray([] if keep is None else keep)
        if kept.size and (kept.dtype.kind not in "iu" or kept.min() < 0):
            raise ValueError(f"keep must hold indices; got {keep!r}.")
        self._keep = np.unique(kept.astype(np.intp))
        if len(self._keep) > n_nonzero:
            raise ValueError(f"keep has {len(self._keep)} entries, more than {n_nonzero=}.")
        self._count, self._lift = n_nonzero, concavity

    def make_point(self, x: Array) -> SmoothPoint:
        if x.ndim != 1 or self._keep.max(initial=0) >= len(x):
            raise ValueError(f"x0 must be a vector that holds every index of keep; got {x.shape}.")
        return super().make_point(x)

    def _support(self, z: Array) -> Array:
        scores = np.nan_to_num(np.abs(z))
        scores[self._keep] = -1.0
        rest = largest(scores, min(self._count, len(z)) - len(self._keep))
        return np.concatenate([self._keep, rest])

    def _threshold(self, z: Array, inverse_step: float) -> Array:
        support, out = self._support(z), np.zeros(len(z))
        out[support] = z[support]
        return out

    def gap(self, point: SmoothPoint, at: SmoothPoint) -> float:
        return super().gap(point, at) - self._lift * self.geometry.divergence(point.x, at.x)

    def step(
        self, at: SmoothPoint, anchor: SmoothPoint, inverse_step: float
    ) -> Array | SmoothPoint:
        moved = gradient_step(at, anchor, inverse_step, self._lift)
        return self._threshold(moved, inverse_step + self._lift)

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        rho = inverse_step + self._lift
        moved = self._threshold(point.x - point.gradient / rho, rho)
        residual = resolvable(rho * float(np.abs(point.x - moved).max()), point.x, rho)
        return residual / self._smooth.gradient_unit

    def step_error(
        self, old: SmoothPoint, new: SmoothPoint, inverse_step: float, decrease: float
    ) -> float:
        # The constraint has concavity ρ at step 1/ρ, as hard thresholding does.
        proximity = inverse_step * self.geometry.divergence(new.x, old.x)
        return proximity - self.gap(new, old)
