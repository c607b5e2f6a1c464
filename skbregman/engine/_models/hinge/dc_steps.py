"""DC steps for the hinge loss with a capped l1 penalty, one class against the rest."""

from __future__ import annotations

from typing import Any

import numpy as np
from joblib import Parallel, delayed

from ...._numerics.linalg import EPS, dot
from ...._util.cached import cached
from ...._util.typing import Array
from ....design import Design
from ....losses import SmoothedHingeLoss
from ....penalties._separable import Separable
from ..._core.settings import Settings
from ..._core.surrogate import Point, Surrogate
from ..._linear.linear_model import Model
from ..._path.homotopy import Homotopy, Solution
from .program import Costs, hinge, solve_hinge

# The smoothed hinge is solved at each of these widths in turn, each guiding the next.
WIDTHS = (1.0, 0.25, 0.06, 0.015)


class BinaryHinge:
    """One class against the rest. `penalty` is the l1 penalty that is capped at `cap`."""

    def __init__(
        self, design: Design, signs: Array, penalty: Separable, cap: float, settings: Settings
    ) -> None:
        self.design, self.penalty, self.cap, self.settings = design, penalty, cap, settings
        # Both orders of the labels are solved as the same problem, so their fits mirror exactly.
        self._side, self._signs = signs[0], signs * signs[0]
        weights = penalty.weights[: design.n_features]
        self._prices = np.where(weights < np.inf, penalty.level * weights, np.inf)

    def loss(self, x: Array) -> float:
        return hinge(self.design.weights, self._signs, self.design.matvec(x * self._side))

    def capped(self, x: Array) -> float:
        moved = np.flatnonzero(x[: len(self._prices)])
        return dot(self._prices[moved], np.minimum(np.abs(x[moved]), self.cap))

    def rounding(self, x: Array) -> float:
        """The error of the loss: that of the LP, and of an intercept stored in the data's units."""
        return 1e-10 + 8 * EPS * dot(np.abs(x * self.design.factor), np.abs(self.design.center))

    def pattern(self, x: Array) -> Array:
        """The signs of the coefficients at or beyond the cap, on which a step depends."""
        u = x[: len(self._prices)]
        return np.sign(u) * ((np.abs(u) >= self.cap * (1 - 1e-12)) & (self._prices > 0)) + 0.0

    def costs(self, pattern: Array, trace: float = 0.0) -> Costs:
        """The l1 penalty less the tangent of its excess over the cap, which has the sign of u."""
        up, down = self._prices * (1 - pattern + trace), self._prices * (1 + pattern + trace)
        return Costs(up, np.where(self.penalty.positive[: len(up)], np.inf, down))

    def _guess(self, pattern: Array, x: Array) -> tuple[Array, float, Array, float]:
        """Margins, their accuracy, likely columns and the last step, from the smoothed hinge."""
        design, settings, p = self.design, self.settings, len(pattern)
        weights = self.penalty.weights.copy()
        weights[:p][pattern != 0] = 0.0
        penalty = Separable("l1", 1.0, 1.0, 1.0, 1.0, weights, self.penalty.positive)
        start = x * self._side if x[:p].any() else None
        for width in WIDTHS if settings.solver == "coordinate" else WIDTHS[:2]:
            loss = SmoothedHingeLoss(self._signs, design.weights, design.scaling.intercept, width)
            model = Model(design, loss)
            tol = float(np.clip(0.01 * self.penalty.level / model._unit, 1e-6, 1e-2))
            rough = settings._replace(
                tol=tol, max_iter=20 if settings.solver == "coordinate" else 300
            )
            solution = Homotopy(model, penalty, rough, start).fit(self.penalty.level)
            start, point = solution.point.x, solution.point
            margins = self._signs * point.predictor
            support = np.count_nonzero(start)
            if np.count_nonzero(np.abs(margins - 1) < width) < 2 * support + 60:
                break
        likely = (point.x[:p] != 0) | (np.abs(point.gradient[:p]) > 0.85 * self._prices)
        columns = np.flatnonzero((likely | (pattern != 0)) & (self._prices < np.inf))
        return margins, 0.7 * width, columns, solution.step_size

    def step(self, x: Array) -> tuple[Array, float]:
        """The exact minimiser of the surrogate at x, and the smoothed stage's last step size."""
        with np.errstate(all="ignore"):
            pattern, side = self.pattern(x), self._side
            margins, band, columns, step_size = self._guess(pattern, x)

            def solve(trace: float) -> Array:
                costs = self.costs(pattern, trace)
                oriented = costs if side > 0 else Costs(costs.down, costs.up)
                return (
                    side * solve_hinge(self.design, self._signs, oriented, margins, band, columns)
                    + 0.0
                )

            best = solve(0.0)
            if pattern.any() and (loss := self.loss(best)) < 1e-9:
                # Free coefficients separate the classes in many ways. Prefer the shortest.
                short, costs = solve(1e-3), self.costs(pattern)
                if self.loss(short) + costs.of(short) <= loss + costs.of(best) + 1e-11:
                    best = short
        return best, step_size


class CappedHinge(Surrogate):
    """The sum of the binary problems. The residual is the largest relative gain of a step."""

    majorizes = True
    _exact_gap = True

    def __init__(self, problems: list[BinaryHinge], n_jobs: int | None) -> None:
        self._problems, self._n_jobs = problems, n_jobs
        self._solved: dict[tuple[int, bytes], Array] = {}
        self.step_size = 1.0

    def _rows(self, point: Point) -> Any:
        return zip(self._problems, point.x.reshape(len(self._problems), -1))

    def _images(self, point: Point) -> list[tuple[Array, float]]:
        """For each class, its exact step and the relative gain. Equal patterns share one LP."""
        rows = list(self._rows(point))
        keys = [(k, problem.pattern(x).tobytes()) for k, (problem, x) in enumerate(rows)]
        missing = [key for key in keys if key not in self._solved]
        steps = Parallel(self._n_jobs if len(missing) > 1 else 1, prefer="threads")(
            delayed(rows[k][0].step)(rows[k][1]) for k, _ in missing
        )
        for key, (image, step_size) in zip(missing, steps):
            self._solved[key], self.step_size = image, step_size
        images = []
        for key, (problem, x) in zip(keys, rows):
            image, costs, loss = (
                self._solved[key],
                problem.costs(problem.pattern(x)),
                problem.loss(x),
            )
            gain = loss + costs.of(x) - problem.loss(image) - costs.of(image)
            gain -= problem.rounding(x)
            images.append((image, max(gain, 0.0) / max(loss + problem.capped(x), 1e-6)))
        return images

    def objective(self, point: Point) -> float:
        return sum(problem.loss(x) + problem.capped(x) for problem, x in self._rows(point))

    def gap(self, point: Point, at: Point) -> float:
        gap = 0.0
        for (problem, x), (_, base) in zip(self._rows(point), self._rows(at)):
            costs = problem.costs(problem.pattern(base))
            gap += problem.capped(x) - problem.capped(base) - costs.of(x) + costs.of(base)
        return gap

    def step(self, at: Point, anchor: Point, inverse_step: float) -> Array:
        # An optimal point stays, though the LP may have other solutions.
        pairs = zip(self._images(at), self._rows(at))
        return np.concatenate([new if gain > 1e-12 else old for (new, gain), (_, old) in pairs])

    def residual(self, point: Point, inverse_step: float) -> float:
        return max(gain for _, gain in self._images(point))

    def _kept_gap(self, old: Point, new: Point) -> float:
        # The Bregman function of the hinge plus the l1 norm, which are piecewise linear.
        total = 0.0
        for (problem, before), (_, after) in zip(self._rows(old), self._rows(new)):
            norm, nearby = (
                problem.costs(np.zeros(problem.design.n_features)),
                after + 1e-6 * (before - after),
            )
            first, last, close = (problem.loss(x) + norm.of(x) for x in (before, after, nearby))
            total += first - last - (close - last) / 1e-6
        return total


class HingeHomotopy(Homotopy):
    """Levels of the capped hinge problem. The model's smoothed loss only carries the labels."""

    def __init__(
        self,
        model: Model,
        penalty: Separable,
        settings: Settings,
        start: Array | None,
        cap: float,
        n_jobs: int | None,
    ) -> None:
        super().__init__(model, penalty, settings, start)
        self._cap, self._n_jobs = cap, n_jobs

    def _problems(self, alpha: float, cap: float, tuned: bool = True) -> list[BinaryHinge]:
        model = self.model
        smoothed = (
            Settings() if tuned else self.settings._replace(solver="thresholding", callback=None)
        )
        penalty = self.penalty.at(alpha).take(slice(model.shape[1]))
        columns = model.loss.y.reshape(model.design.n_rows, -1).T
        return [BinaryHinge(model.design, signs, penalty, cap, smoothed) for signs in columns]

    def surrogate(self, alpha: float) -> CappedHinge:
        tuned = self.settings.step_size is None and self.settings.acceleration == "auto"
        return CappedHinge(self._problems(alpha, self._cap, tuned), self._n_jobs)

    @cached
    def alpha_max(self) -> float:
        """Found by Dinkelbach's method: each fit gives the level at which it ties with the null."""
        upper, zero = self._null_level(), np.zeros(self.model.shape[1])
        best = 0.0
        for k, unit in enumerate(self._problems(1.0, np.inf) if upper else []):
            null = unit.loss(self._problems(1e3 * upper, np.inf)[k].step(zero)[0])
            level = max(best, 0.3 * upper)
            while null > 1e-12 and level > max(1e-4 * upper, 0.999 * best):
                x = self._problems(level, np.inf)[k].step(zero)[0]
                tie = (null - unit.loss(x)) / unit.capped(x) if unit.capped(x) else 0.0
                if tie > level * (1 + 1e-7):
                    best = level = tie
                elif best:
                    break
                else:
                    level /= 3
        return best * (1 + 1e-5)

    def fit(self, alpha: float) -> Solution:
        surrogate = self.surrogate(alpha)
        start = Point(np.zeros(len(self.penalty.weights)) if self.point is None else self.point.x)
        result, _ = self.settings.run_exact(surrogate, start)
        self.point = self.model.point(result.x)
        convex = at_no_cap(self.model, result.x, self._cap)
        return Solution(
            result, self.point, self.penalty.at(alpha), 0.0, surrogate.step_size, convex
        )


def at_no_cap(model: Model, x: Array, cap: float) -> bool:
    """Whether no coefficient sits on the cap, the only place where the objective is not convex."""
    return not np.isclose(np.abs(model.features(x)), cap, rtol=1e-9, atol=0).any()
