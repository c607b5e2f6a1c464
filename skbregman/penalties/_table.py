"""A thresholding function at one level, as the polygon that its graph traces.

The graph of Θ with its jumps filled in is a nondecreasing curve of points (t, u). On it the induced
penalty has slope t − u at u, so its value, its concavity and its prox at any step all follow from
the polygon in closed form. Piecewise linear rules are reproduced to rounding.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.typing import Array

# The polygon stays within this relative distance of a curved rule.
ACCURACY = 1e-9
_MAX_VERTICES = 2_000_000


def _trace(rule: Callable[[Array], Array], level: float) -> tuple[Array, Array]:
    """Sample t >= 0 until straight lines join the samples. Kinks and jumps are bisected."""
    t = np.concatenate([[0.0], level * np.geomspace(1.1e-6, 1.3e12, 18 * 16)])
    u = rule(t)
    found_t, found_u = [t], [u]
    left, right, low, high = t[:-1], t[1:], u[:-1], u[1:]
    while len(left):
        # Off centre, so that a symmetric bend cannot pass for a straight line.
        middle = left + 0.4721 * (right - left)
        value = rule(middle)
        error = np.abs(value - low - 0.4721 * (high - low))
        size = np.maximum(right, 1e-6 * level)
        # Short intervals are held to rounding, which pins a kink down and leaves curves alone.
        allowed = np.where(right - left > 1e-6 * size, ACCURACY, 4e-15) * size
        bent = (error > allowed) & (right - left > 2e-15 * size)
        found_t.append(middle[bent])
        found_u.append(value[bent])
        if sum(map(len, found_t)) > _MAX_VERTICES:
            raise ValueError(
                "The thresholding rule is too irregular to tabulate. It must be deterministic, "
                "computed in float64, and smooth between a limited number of kinks and jumps."
            )
        left, right = np.append(left[bent], middle[bent]), np.append(middle[bent], right[bent])
        low, high = np.append(low[bent], value[bent]), np.append(value[bent], high[bent])
    t, first = np.unique(np.concatenate(found_t), return_index=True)
    return t, np.concatenate(found_u)[first]


def _check_conditions(rule: Callable[[Array], Array], t: Array, u: Array, level: float) -> None:
    slack = 1e-12 * t
    mirrored = rule(-t)

    def require(holds: Array, condition: str, detail: Callable[[int], str]) -> None:
        if not holds.all():
            raise ValueError(
                f"A thresholding rule must {condition}, but at λ = {level:g}, "
                f"{detail(int(np.argmin(holds)))}."
            )

    def show(i: int) -> str:
        return f"Θ({t[i]:.6g}) = {u[i]:.6g}"

    require(
        np.abs(mirrored + u) <= slack,
        "be odd, Θ(−t) = −Θ(t)",
        lambda i: f"{show(i)} and Θ({-t[i]:.6g}) = {mirrored[i]:.6g}",
    )
    require((u >= -slack) & (u <= t + slack), "shrink, 0 ≤ Θ(t) ≤ t for t ≥ 0", show)
    require(np.diff(u) >= -slack[1:], "be nondecreasing", lambda i: f"{show(i)} and {show(i + 1)}")
    grows = np.array([u[-1] > 1.01 * np.interp(t[-1] / 1e3, t, u)])
    require(grows, "be unbounded, Θ(t) → ∞", lambda _: f"it has levelled off by {show(-1)}")


class Table:
    """The penalty that a rule induces at one level. Arguments are magnitudes."""

    def __init__(self, rule: Callable[[Array], Array], level: float) -> None:
        t, u = _trace(rule, level)
        _check_conditions(rule, t, u, level)
        u = np.maximum.accumulate(np.clip(u, 0.0, t))
        # A far vertex continues the last edge, so that interpolation never runs off the end.
        stretch = 1e30
        self.t = t = np.append(t, t[-1] + stretch * (t[-1] - t[-2]))
        self.u = u = np.append(u, u[-1] + stretch * (u[-1] - u[-2]))
        self.slopes = t - u
        rise = np.diff(u)
        areas = rise * (self.slopes[1:] + self.slopes[:-1]) / 2
        self.values = np.concatenate([[0.0], np.cumsum(areas)])
        # Edges too short to have a reliable direction count as straight.
        clear = rise > 1e-8 * t[1:]
        self.bends = np.divide(np.diff(self.slopes), rise, out=np.zeros_like(rise), where=clear)
        self.concavity = float(np.round(-self.bends[clear].min(), 6)) + 0.0

    def _edge(self, u: Array) -> Array:
        return np.minimum(np.searchsorted(self.u, u, side="right"), len(self.u) - 1) - 1

    def slope(self, u: Array) -> Array:
        edge = self._edge(u)
        return self.slopes[edge] + self.bends[edge] * (u - self.u[edge])

    def curvature(self, u: Array) -> Array:
        return self.bends[self._edge(u)]

    def value(self, u: Array) -> Array:
        edge = self._edge(u)
        run = u - self.u[edge]
        return self.values[edge] + run * (self.slopes[edge] + self.bends[edge] * run / 2)

    def prox(self, z: Array, step: float, limit: Array | float = np.inf) -> Array:
        # u is stationary for z = u + step·slope. Each rising run of that curve is a branch of
        # local minima, and the best branch wins.
        curve = self.u + step * self.slopes
        rising = np.diff(curve) >= -1e-13 * curve[1:]
        ends = np.flatnonzero(np.diff(np.concatenate([[False], rising, [False]])))
        best, lowest = np.zeros_like(z), np.zeros_like(z)
        for start, stop in zip(ends[::2], ends[1::2] + 1):
            u = np.interp(z, np.maximum.accumulate(curve[start:stop]), self.u[start:stop])
            u = np.minimum(u, limit)
            if len(ends) == 2:
                return u
            cost = u * (u / 2 - z) + step * self.value(u)
            best, lowest = np.where(cost < lowest, u, best), np.minimum(cost, lowest)
        return best

    def threshold(self, step: float) -> float:
        moved = self.u > 0
        chords = self.u[moved] / (2 * step) + self.values[moved] / self.u[moved]
        # Between vertices the chord slope is least where the point is also stationary.
        low, high = 0.0, step * float(min(chords.min(), self.slope(np.zeros(1))[0]))
        if self.prox(np.array([high * (1 - 1e-9)]), step)[0] == 0:
            return high / step
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self.prox(np.array([middle]), step) == 0 else (low, middle)
            )
        return high / step
