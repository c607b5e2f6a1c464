"""Penalties induced by a user's thresholding function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.linalg import dot
from .._util.checks import check_number
from .._util.typing import Array
from ._bounds import BOUND_ROUNDING, at_bound, room_towards
from ._table import Table


class ThresholdingRule:
    """A penalty defined by its thresholding function Θ(t, λ).

    The penalty is ``P(t; λ) = ∫ (Θ⁻¹(u; λ) − u) du`` from 0 to ``|t|``, whose prox at unit step is
    Θ. Pass the rule as the `penalty` of an estimator, or to :class:`Penalty`.

    Parameters
    ----------
    func : callable
        ``func(t, level)``, for an array (or, more slowly, a number) `t` and a number `level`.
        It must be odd, nondecreasing and unbounded in `t`, with ``0 <= func(t, level) <= t`` for
        positive `t`. To pickle the rule, define the function at the top level of a module.

    Raises
    ------
    ValueError
        If `func` breaks one of the four conditions, here or at a level used later.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import ThresholdingRule
    >>> def hard(t, level):
    ...     return np.where(np.abs(t) > level, t, 0.0)
    >>> rule = ThresholdingRule(hard)
    >>> rule.concavity()
    1.0
    >>> rule.penalty([1.0, 5.0], 2.0).round(6)
    array([1.5, 2. ])
    """

    def __init__(self, func: Callable[[Any, float], Any]) -> None:
        if not callable(func):
            raise ValueError(f"ThresholdingRule needs a function of (t, level); got {func!r}.")
        self.__setstate__({"func": func})
        self.table(1.0)

    def __getstate__(self) -> dict[str, Any]:
        return {"func": self.func}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.func = state["func"]
        self._tables: dict[float, tuple[Table, float]] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ThresholdingRule) and self.func == other.func

    def __hash__(self) -> int:
        return hash(self.func)

    def __repr__(self) -> str:
        return f"ThresholdingRule({getattr(self.func, '__name__', self.func)})"

    def __call__(self, t: ArrayLike, level: float) -> Array:
        """Apply Θ to each entry of `t`."""
        t = np.asarray(t, dtype=np.float64)
        # np.where evaluates both of its branches, so a sound rule may well divide by zero.
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.func(t.copy(), level), dtype=np.float64)
            except (TypeError, ValueError):
                values = np.vectorize(self.func, otypes=[np.float64])(t, level)
        if values.shape != t.shape:
            raise ValueError(
                f"A thresholding rule must return one value for each t: it gave shape "
                f"{values.shape} for shape {t.shape}."
            )
        if not np.isfinite(values).all():
            where = t[~np.isfinite(values)].flat[0]
            raise ValueError(
                f"A thresholding rule must be finite, but is not at t = {where:g}, λ = {level:g}."
            )
        return values

    def penalty(self, t: ArrayLike, level: float) -> Array:
        """The induced penalty ``P(t; level)`` of each entry of `t`."""
        check_number("level", level, ends="()")
        table, unit = self.table(level)
        return unit**2 * table.value(np.abs(np.asarray(t, dtype=np.float64)) / unit)

    def concavity(self, level: float = 1.0) -> float:
        """The concavity number, ``1 − inf dΘ⁻¹/du``: 0 for soft and 1 for hard thresholding."""
        check_number("level", level, ends="()")
        return self.table(level)[0].concavity

    def table(self, level: float) -> tuple[Table, float]:
        """A table and its unit. Most rules scale with the level, and then share a single table.

        :meta private:
        """
        if (found := self._tables.get(level)) is not None:
            return found
        if level != 1.0:
            table = self.table(1.0)[0]
            t = (table.t[1:-1] + table.t[:-2])[np.diff(table.t[:-1]) > 1e-9 * table.t[1:-1]] / 2
            t = t[:: 1 + len(t) // 500]
            if (np.abs(self(level * t, level) / level - self(t, 1.0)) <= 1e-12 * t).all():
                found = table, level
        found = found or (Table(lambda t: self(t, level), level), 1.0)
        if len(self._tables) > 20_000 or (found[1] == 1.0 and len(self._tables) > 200):
            self._tables = {1.0: self._tables[1.0]}
        self._tables[level] = found
        return found


class RuleTerms:
    """The counterpart, for a `ThresholdingRule`, of the compiled `Terms`."""

    def __init__(
        self,
        rule: ThresholdingRule,
        scale: float,
        level: float,
        ridge: float,
        weights: Array,
        ridge_weights: Array,
        bounds: Array | None,
    ) -> None:
        self._rule, self._scale = rule, scale
        self._bounds = np.array([-np.inf, np.inf]) if bounds is None else bounds
        self._excluded = np.isinf(weights)
        self._levels = level * np.where(self._excluded, 0.0, weights)
        self._ridge = ridge * np.where(self._excluded, 0.0, ridge_weights)
        self._groups = [
            (float(a), np.flatnonzero(self._levels == a)) for a in np.unique(self._levels) if a > 0
        ]

    def _apply(self, name: str, power: int, x: Array) -> Array:
        """A function of the table that has the dimension of the level to some power."""
        out = np.zeros(len(x))
        for level, index in self._groups:
            table, unit = self._rule.table(level)
            out[index] = unit**power * getattr(table, name)(self._scale * np.abs(x[index]) / unit)
        return out

    def _by_step(self, rho: Array) -> Iterator[tuple[float, float, Array]]:
        """The coordinates that share each pair of level and step."""
        steps = self._scale / (rho + self._ridge)
        for level, index in self._groups:
            for step in np.unique(steps[index]):
                yield level, float(step), index[steps[index] == step]

    def _pull(self, gradient: Array) -> Array:
        return np.where(room_towards(-gradient, self._bounds) > 0, 1, -1) * np.abs(gradient)

    def _derivative(self, x: Array, slope: Array) -> Array:
        return np.sign(x) * np.where(x == 0, 0.0, slope) + self._ridge * x

    def value(self, x: Array) -> float:
        outside = np.abs(x) > room_towards(x, self._bounds) * (1 + BOUND_ROUNDING)
        if x[self._excluded].any() or outside.any():
            return np.inf
        return float(self._apply("value", 2, x).sum()) / self._scale + dot(self._ridge, x * x) / 2

    def slope(self, x: Array) -> Array:
        return np.where(self._excluded, np.inf, self._apply("slope", 1, x))

    def curvature(self, x: Array) -> Array:
        return self._scale * self._apply("curvature", 0, x) + self._ridge

    def threshold(self, rho: Array) -> Array:
        out = np.where(self._excluded, np.inf, 0.0)
        for level, step, index in self._by_step(rho):
            table, unit = self._rule.table(level)
            out[index] = unit * table.threshold(step)
        return out

    def prox(self, z: Array, rho: Array) -> Array:
        limits = room_towards(z, self._bounds)
        out = np.where(self._excluded | (limits == 0), 0.0, z)
        out *= rho / (rho + self._ridge)
        for level, step, index in self._by_step(rho):
            t, limit = self._scale * out[index], self._scale * limits[index]
            if abs(step - 1) < 1e-12 and (np.abs(t) <= limit).all():
                out[index] = self._rule(t, level) / self._scale
            else:
                table, unit = self._rule.table(level)
                sizes = table.prox(np.abs(t) / unit, step, limit / unit)
                out[index] = np.sign(t) * sizes * unit / self._scale
        return np.clip(out, *self._bounds) + 0.0

    def residual(self, x: Array, gradient: Array, rho: Array) -> float:
        if not np.isfinite(gradient).all():
            return np.inf
        return float(np.abs(rho * (x - self.prox(x - gradient / rho, rho))).max())

    def overshoot(self, gradient: Array, rho: Array) -> float:
        thresholds = self.threshold(rho)
        held = thresholds > 0
        return float((self._pull(gradient)[held] / thresholds[held]).max(initial=0.0))

    def stationarity_gap(self, x: Array, gradient: Array) -> float:
        slope = self.slope(x)
        total = gradient + self._derivative(x, slope)
        held = (total * x < 0) & at_bound(x, self._bounds)
        moving = np.where(held, 0.0, np.abs(total))
        return float(np.where(x == 0, self._pull(gradient) - slope, moving).max(initial=0.0))

    def directional(self, x: Array, direction: Array) -> float:
        slope, leaving = self.slope(x), (x == 0) & (direction != 0)
        kinks = dot(slope[leaving], np.abs(direction[leaving]))
        return dot(self._derivative(x, slope), direction) + kinks
