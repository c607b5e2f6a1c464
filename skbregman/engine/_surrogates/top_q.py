"""Iterative quantile thresholding."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._util.checks import check_count, check_number
from ..._util.typing import Array
from .._core.smooth import Smooth, SmoothPoint, SmoothSurrogate
from .._core.surrogate import Point, resolvable
from .thresholding import gradient_step


def largest(scores: Array, count: int) -> Array:
    """The indices of the `count` largest scores, best first. Near ties go to the lower index."""
    if count <= 0:
        return np.empty(0, dtype=np.intp)
    index = np.arange(len(scores))
    if count < len(scores):
        last = np.partition(scores, len(scores) - count)[len(scores) - count]
        index = np.flatnonzero(scores >= last - 1e-9 * abs(last))
    # Dropping the last bits makes scores that differ by rounding equal.
    coarse = (scores[index].view(np.int64) + (1 << 17)) & -(1 << 18)
    return index[np.argsort(-coarse.view(np.float64), kind="stable")[:count]]


class QuantileThresholding(SmoothSurrogate):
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
        smooth: Smooth,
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

    def _point(self, x: Array) -> SmoothPoint:
        if x.ndim != 1 or self._keep.max(initial=0) >= len(x):
            raise ValueError(f"x0 must be a vector that holds every index of keep; got {x.shape}.")
        return super()._point(x)

    def _support(self, z: Array) -> Array:
        scores = np.nan_to_num(np.abs(z))
        scores[self._keep] = -1.0
        rest = largest(scores, min(self._count, len(z)) - len(self._keep))
        return np.concatenate([self._keep, rest])

    def _threshold(self, z: Array, inverse_step: float) -> Array:
        support, out = self._support(z), np.zeros(len(z))
        out[support] = z[support]
        return out

    def gap(self, point: Any, at: Any) -> float:
        return super().gap(point, at) - self._lift * self.geometry.divergence(point.x, at.x)

    def step(self, at: Any, anchor: Point, inverse_step: float) -> Array | Point:
        moved = gradient_step(at, anchor, inverse_step, self._lift)
        return self._threshold(moved, inverse_step + self._lift)

    def residual(self, point: Any, inverse_step: float) -> float:
        rho = inverse_step + self._lift
        moved = self._threshold(point.x - point.gradient / rho, rho)
        residual = resolvable(rho * float(np.abs(point.x - moved).max()), point.x, rho)
        return residual / self._smooth._unit

    def _error(self, old: Point, new: Point, inverse_step: float, decrease: float) -> float:
        # The constraint has concavity ρ at step 1/ρ, as hard thresholding does.
        proximity = inverse_step * self.geometry.divergence(new.x, old.x)
        return proximity - self.gap(new, old)
