"""The plain iteration and the paper's two accelerations, for any surrogate.

A scheme proposes a trial at a given inverse step, and moves on when the loop accepts one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .surrogate import Method, Point

# Objective values closer than this, relatively, are not told apart.
ROUNDING = 4e-15


class Trial(NamedTuple):
    """A candidate iterate. `margin` is the paper's R, and `gap <= proximity` implies descent."""

    point: Point
    lookahead: Point
    anchor: Point
    objective: float
    inverse_step: float
    momentum: float
    margin: float = -math.inf
    proximity: float = 0.0
    gap: float = math.inf

    @property
    def finite(self) -> bool:
        return math.isfinite(self.objective + self.margin)


class Plain:
    """Minimise the surrogate built at the last iterate. Also the base of the accelerations."""

    # Whether iterates are averages of steps, and so lack their zeros and may break constraints.
    averages = False

    def __init__(
        self,
        surrogate: Method,
        point: Point,
        objective: float,
        strong_convexity: float = 0.0,
        first_momentum: float = 1.0,
    ) -> None:
        self.surrogate, self.mu = surrogate, strong_convexity
        self.point, self.objective = point, objective
        self.restart()
        self.first_momentum = first_momentum

    def restart(self) -> None:
        """Forget the momentum, so that the next step is a plain one."""
        self.last: Trial | None = None
        self.previous, self.first_momentum = self.point, 1.0

    def accept(self, trial: Trial) -> None:
        self.previous, self.point, self.objective = self.point, trial.point, trial.objective
        self.last = trial

    def trial(self, rho: float) -> Trial:
        return self._step_from(self.point, rho, 1.0)

    def _momentum(self, rho: float) -> float:
        """The θ that solves ``θ² / (1 − θ) = θ₋(ρ₋θ₋ + μ) / ρ``."""
        if self.last is None:
            return self.first_momentum
        theta = self.last.momentum
        ratio = theta * (self.last.inverse_step * theta + self.mu) / rho
        return 2 / (1 + math.sqrt(1 + 4 / ratio))

    def _gap(self, point: Point, at: Point) -> float:
        """The Bregman function of ψ₀ − μφ."""
        gap = float(self.surrogate.gap(point, at))
        return gap - self.mu * self.surrogate.geometry.divergence(point.x, at.x) if self.mu else gap

    def _value(self, point: Point) -> float:
        return float(self.surrogate.objective(point)) if np.isfinite(point.x).all() else math.inf

    def _step_from(self, lookahead: Point, rho: float, theta: float) -> Trial:
        point = self.surrogate.image(lookahead, lookahead, rho + self.mu)
        head = point, lookahead, point, self._value(point), rho, theta
        if not math.isfinite(head[3]):
            return Trial(*head)
        proximity = rho * self.surrogate.geometry.divergence(point.x, lookahead.x) if rho else 0.0
        gap = self._gap(point, lookahead)
        credit = 0.0 if lookahead is self.point else (1 - theta) * self._gap(self.point, lookahead)
        return Trial(*head, proximity - gap + credit, proximity, gap)


class First(Plain):
    """The first acceleration: extrapolate from the last two iterates, then take a plain step."""

    def trial(self, rho: float) -> Trial:
        theta, last, lookahead = self._momentum(rho), self.last, self.point
        if last is not None and last.momentum < 1:
            weight = last.inverse_step * theta * (1 - last.momentum)
            weight /= last.inverse_step * last.momentum + self.mu
            lookahead = self.point.towards(self.previous, -weight)
        return self._step_from(lookahead, rho, theta)


class Second(Plain):
    """The second acceleration: long steps from an anchor, averaged into the iterate."""

    averages = True

    def trial(self, rho: float) -> Trial:
        theta, surrogate, old = self._momentum(rho), self.surrogate, self.point
        if theta == 1:
            return self._step_from(old, rho, theta)
        geometry = surrogate.geometry
        centre = anchor = old if self.last is None else self.last.anchor
        lookahead = old.towards(anchor, theta)
        total = theta * rho + self.mu
        if self.mu:
            # The two proximity terms are one, about their mean in the mirror space.
            dual = theta * rho * geometry.gradient(anchor.x)
            dual += self.mu * geometry.gradient(lookahead.x)
            centre = surrogate.make_point(geometry.inverse_gradient(dual / total))
        target = surrogate.image(lookahead, centre, total)
        point = old.towards(target, theta)
        head = point, lookahead, target, self._value(point), rho, theta
        if not math.isfinite(head[3]):
            return Trial(*head)
        proximity = theta * theta * rho * geometry.divergence(target.x, anchor.x)
        gap = self._gap(point, lookahead)
        credit = (1 - theta) * self._gap(old, lookahead)
        # The C operator of f − Δ(·, lookahead).
        bend = theta * self._value(target) + (1 - theta) * self.objective - head[3]
        bend -= theta * self._gap(target, lookahead) + credit - gap
        if abs(bend) <= ROUNDING * abs(self.objective) or not math.isfinite(bend):
            bend = 0.0
        return Trial(*head, proximity - gap + credit + bend, proximity, gap)


SCHEMES: dict[str | None, type[Plain]] = {None: Plain, "first": First, "second": Second}
