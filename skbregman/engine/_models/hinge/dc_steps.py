"""DC steps for the hinge loss with a capped l1 penalty, one class against the rest."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from ...._numerics.linalg import EPS, dot
from ...._util.typing import Array
from ....design import Design
from ....families import PointwiseLoss, SmoothedHinge
from ....penalties import BlockPenalty
from ..._core.settings import Settings
from ..._core.surrogate import Method, Point
from ..._linear.linear_model import LinearModel
from ..._path.coordinate import CoordinateSolver
from ..._path.solver import PathSolver, Solution, ThresholdingSolver
from ..._working_set.position import NEARLY_ACTIVE
from .bounds import Costs, hinge
from .program import Guess, solve_hinge

# The smoothing stops narrowing once its band holds no more than four times the support and this
# many rows, since a linear program of that size is cheaper than another smoothed fit.
SPARE_ROWS = 60
# It also stops if a narrower band keeps this share of the rows, which must lie on the margin.
STUCK_SHARE = 0.8
# A guess may miss its gradient by this share of the penalty's level.
GUESS_ACCURACY = 0.05
# At this width and accuracy, the smoothed hinge has the duals of the hinge, to within rounding.
NARROWEST, DUAL_ACCURACY = 1e-5, 1e-9
# No more than this much of a gap in the objective is put down to rounding.
MOST_ROUNDING = 1e-6


class Guide(NamedTuple):
    """How a step's rows and columns are guessed: by a smoothed hinge, at each width in turn."""

    solver: type[PathSolver]
    settings: Settings
    widths: tuple[float, ...]

    @classmethod
    def of(cls, settings: Settings) -> Guide:
        if settings.is_automatic:
            return cls(CoordinateSolver, Settings(max_iter=20), (0.5, 0.12, 0.03, 0.008))
        # The safe step shrinks with the width, so first-order steps stay with the wide ones.
        return cls(ThresholdingSolver, settings._replace(max_iter=300, callback=None), (1.0, 0.25))


class Step(NamedTuple):
    """A surrogate's minimiser, a bound on its least value, and the smoothed stage's last step."""

    x: Array
    bound: float
    step_size: float


class BinaryHinge:
    """One class against the rest. `penalty` is the l1 penalty that is capped at `cap`.

    The rows of the rest, whose signs are negative, have their weights multiplied by `rest_weight`.
    """

    def __init__(
        self,
        design: Design,
        signs: Array,
        penalty: BlockPenalty,
        cap: float,
        rest_weight: float,
        guide: Guide,
    ) -> None:
        # The solvers take weights that sum to one, so they get the objective over `_mass`.
        self._mass = 1.0
        if rest_weight != 1:
            row_weights = design.weights * np.where(signs > 0, 1.0, rest_weight)
            self._mass = float(row_weights.sum())
            design = design.under(row_weights / self._mass)
        self.design, self.penalty, self.cap, self._guide = design, penalty, cap, guide
        # Both orders of the labels are solved as the same problem, so their fits mirror exactly.
        self._side, self._signs = signs[0], signs * signs[0]
        weights = penalty.weights[: design.n_features]
        self._prices = np.where(weights < np.inf, penalty.level * weights, np.inf)

    def loss(self, x: Array) -> float:
        return self._mass * hinge(
            self.design.weights, self._signs, self.design.matvec(x * self._side)
        )

    def capped(self, x: Array) -> float:
        moved = np.flatnonzero(x[: len(self._prices)])
        return dot(self._prices[moved], np.minimum(np.abs(x[moved]), self.cap))

    def rounding(self, x: Array) -> float:
        """The error of the loss: that of the LP, and of an intercept stored in the data's units."""
        offset = dot(np.abs(x * self.design.factor), np.abs(self.design.center))
        return 1e-10 + min(8 * EPS * offset, MOST_ROUNDING)

    def pattern(self, x: Array) -> Array:
        """The signs of the coefficients at or beyond the cap, on which a step depends."""
        u = x[: len(self._prices)]
        return np.sign(u) * ((np.abs(u) >= self.cap * (1 - 1e-12)) & (self._prices > 0)) + 0.0

    def costs(self, pattern: Array, trace: float = 0.0) -> Costs:
        """The l1 penalty less the tangent of its excess over the cap, which has the sign of u."""
        up, down = self._prices * (1 - pattern + trace), self._prices * (1 + pattern + trace)
        rises, falls = (self.penalty.room(way)[: len(up)] > 0 for way in (1.0, -1.0))
        return Costs(np.where(rises, up, np.inf), np.where(falls, down, np.inf))

    def _smoothed(
        self, guide: Guide, width: float, pattern: Array, start: Array | None, accuracy: float
    ) -> tuple[LinearModel, Solution]:
        """The surrogate's minimiser under a smoothed hinge, to a share of the penalty's level."""
        design, level = self.design, self.penalty.level / self._mass
        weights = self.penalty.weights.copy()
        weights[np.flatnonzero(pattern)] = 0.0
        penalty = self.penalty.replace(weights=weights)
        if self._side < 0 and penalty.bounds is not None:
            penalty = penalty.replace(bounds=0.0 - penalty.bounds[::-1])
        family = SmoothedHinge(width=width)
        loss = PointwiseLoss(family, self._signs, design.weights, design.scaling.intercept)
        model = LinearModel(design, loss)
        tol = accuracy * float(np.clip(level / model.gradient_unit, 1e-4, 1.0))
        return model, guide.solver(model, penalty, guide.settings._replace(tol=tol)).fit(
            level, start
        )

    def _guess(self, pattern: Array, x: Array) -> tuple[Guess, float]:
        """The guess of the smoothed hinge, and the size of its last step."""
        p, band, guide = len(pattern), np.inf, self._guide
        start = x * self._side if x[:p].any() else None
        for width in guide.widths:
            solution = self._smoothed(guide, width, pattern, start, GUESS_ACCURACY)[1]
            start, point = solution.point.x, solution.point
            margins = self._signs * point.predictor
            last, band = band, int(np.count_nonzero(np.abs(margins - 1) < width))
            if band < 4 * np.count_nonzero(start) + SPARE_ROWS or band > STUCK_SHARE * last:
                break
        likely = (point.x[:p] != 0) | (
            np.abs(point.gradient[:p]) > NEARLY_ACTIVE * self._prices / self._mass
        )
        columns = np.flatnonzero((likely | (pattern != 0)) & (self._prices < np.inf))
        return Guess(point.x, margins, 0.7 * width, columns), solution.step_size

    def _spread(self, pattern: Array, x: Array) -> tuple[Array, Array]:
        """The duals of a hinge that is barely smoothed are the most even of the optimal ones."""
        model, solution = self._smoothed(Guide.of(Settings()), NARROWEST, pattern, x, DUAL_ACCURACY)
        point = solution.point
        used = np.flatnonzero(point.x[: len(pattern)])
        return -self._signs * model.loss.slope(point.predictor), used

    def step(self, x: Array) -> Step:
        """Minimise the surrogate at x."""
        with np.errstate(all="ignore"):
            pattern, side = self.pattern(x), self._side
            (guess, step_size), spread = self._guess(pattern, x), partial(self._spread, pattern)

            def solve(trace: float) -> tuple[Array, float]:
                up, down = (prices / self._mass for prices in self.costs(pattern, trace))
                oriented = Costs(up, down) if side > 0 else Costs(down, up)
                answer = solve_hinge(self.design, self._signs, oriented, guess, spread)
                return side * answer.x + 0.0, self._mass * answer.bound

            best, bound = solve(0.0)
            if pattern.any() and (loss := self.loss(best)) < 1e-9:
                # Free coefficients separate the classes in many ways. Prefer the shortest.
                short, costs = solve(1e-3)[0], self.costs(pattern)
                if self.loss(short) + costs.of(short) <= loss + costs.of(best) + 1e-11:
                    best = short
        return Step(best, bound, step_size)


class CappedHinge(Method[Point]):
    """The sum of the binary problems. The residual bounds the relative gain of a step."""

    majorizes = True
    exact_gap = True

    def __init__(self, problems: list[BinaryHinge], n_jobs: int | None) -> None:
        self._problems, self._n_jobs = problems, n_jobs
        self._solved: dict[tuple[int, bytes], Step] = {}
        self.step_size = 1.0

    def _rows(self, point: Point) -> Iterator[tuple[BinaryHinge, Array]]:
        return zip(self._problems, point.x.reshape(len(self._problems), -1))

    def _images(self, point: Point) -> list[tuple[Array, float]]:
        """For each class, its step and its residual. Equal patterns share one LP."""
        rows = list(self._rows(point))
        keys = [(k, problem.pattern(x).tobytes()) for k, (problem, x) in enumerate(rows)]
        missing = [key for key in keys if key not in self._solved]
        steps = Parallel(self._n_jobs if len(missing) > 1 else 1, prefer="threads")(
            delayed(rows[k][0].step)(rows[k][1]) for k, _ in missing
        )
        for key, step in zip(missing, steps):
            self._solved[key], self.step_size = step, step.step_size
        images = []
        for key, (problem, x) in zip(keys, rows):
            (image, bound, _), costs = self._solved[key], problem.costs(problem.pattern(x))
            loss = problem.loss(x)
            value, unit = (
                loss + costs.of(x) - problem.rounding(x),
                max(loss + problem.capped(x), 1e-6),
            )
            # An optimal point stays, though the LP may have other solutions.
            moves = value - problem.loss(image) - costs.of(image) > 1e-12 * unit
            images.append((image if moves else x, max(value - bound, 0.0) / unit))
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
        return np.concatenate([image for image, _ in self._images(at)])

    def residual(self, point: Point, inverse_step: float) -> float:
        return max(residual for _, residual in self._images(point))

    def kept_gap(self, old: Point, new: Point) -> float:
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
