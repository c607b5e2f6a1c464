"""Gradients for the levels inside a batch of a least-squares path, without a pass for each.

The gradient is affine in x. If a point's predictor is within distance d of the line through the
batch's two ends, each entry of its gradient is within d times the column's root mean square of its
value on that line. For a column that cannot then reach its threshold, the estimate serves the
certificate as well as the true value would. Only the other columns are computed exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import dot, matmul
from ..._util.typing import Array
from ...design import Block
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel

# Costs for each row of X, in the multiply-adds of a matrix product. Reading a column waits on
# memory, copying one writes to fresh pages as well, and an exact point needs several new vectors.
READ_COST = 12
COPY_COST = 100
POINT_COST = 4 * COPY_COST
# A curve's distance from its chord goes with the square of the span, so halving leaves this share.
HALVED_DISTANCE = 0.25


class Level(NamedTuple):
    """A level's solution on a block of columns, and its gradient there if that is known."""

    penalty: BlockPenalty
    values: Array
    gradient: Array | None


class BoundedPoint(NamedTuple):
    """A point whose gradient is exact only where the certificate of its own level needs it.

    In the other entries of `estimate`, both it and the true gradient are below the threshold. So
    it gives the true residual, but must not be used to take a step or at any other level.
    """

    x: Array
    loss: float
    estimate: Array


def gradient_or_estimate(point: SmoothPoint | BoundedPoint) -> Array:
    """What certifies a point at its own level."""
    return point.estimate if isinstance(point, BoundedPoint) else point.gradient


def exact_point(model: LinearModel, point: SmoothPoint | BoundedPoint) -> SmoothPoint:
    """The point, ready to give its predictor and true gradient."""
    return model.point(point.x) if isinstance(point, BoundedPoint) else point


def exact_points(model: LinearModel, points: Sequence[SmoothPoint]) -> list[SmoothPoint]:
    """The points, with all their gradients from one matrix product."""
    slopes = np.array([point.slope.T for point in points]).reshape(-1, model.design.n_rows)
    gradients = model.design.rmatvec(slopes.T).T.reshape(len(points), -1)
    return [point.holding(point.x, row) for point, row in zip(points, gradients.copy())]


def _exact(model: LinearModel, block: Block, levels: list[Level]) -> list[SmoothPoint]:
    table = block.matvec(np.array([level.values for level in levels]).T)
    pairs = zip(levels, np.ascontiguousarray(table.T))
    return exact_points(model, [model.point(block.spread(a.values), eta) for a, eta in pairs])


def points_between(
    model: LinearModel, block: Block, start: SmoothPoint, end: SmoothPoint, levels: list[Level]
) -> Sequence[SmoothPoint | BoundedPoint]:
    """A point for each level between two whose gradients are known."""
    design, index, points = model.design, block.columns, []
    rise, chord = end.gradient - start.gradient, end.x[index] - start.x[index]
    # For each column, the share of its bound that it could move by and stay below its threshold.
    sizes, room = np.sqrt(design.group_curvature), np.full(design.n_columns, np.inf)
    for penalty, values, local in levels:
        if local is None:
            return _exact(model, block, levels)
        step, bend = values - start.x[index], local - start.gradient[index]
        share = dot(step, rise[index]) / max(dot(chord, rise[index]), 1e-300)
        square = abs(dot(step - share * chord, bend - share * rise[index]))
        distance = np.sqrt(square + 1e-12 * abs(dot(step, bend)))
        estimate = start.gradient + share * rise
        estimate[index] = local
        spare = penalty.threshold(model.rho) - penalty.sizes(estimate)
        np.fmin(room, spare / (distance * sizes), out=room)
        loss = max(start.loss + dot(step, local - bend / 2), 0.0)
        points.append(BoundedPoint(block.spread(values), loss, estimate))
    room[index] = np.inf
    columns, width = np.flatnonzero(room < 1), design.n_columns + len(index)
    # The doubtful columns can be computed, or all can, or a pass in the middle can leave fewer.
    some = len(columns) * (COPY_COST + len(index))
    every = (READ_COST + len(levels)) * width + POINT_COST * len(levels)
    fewer = np.count_nonzero(room < HALVED_DISTANCE) * (COPY_COST + len(index))
    if READ_COST * width + POINT_COST + fewer < min(some, every):
        half = len(levels) // 2
        middle = model.point(block.spread(levels[half].values), block.matvec(levels[half].values))
        early = points_between(model, block, start, middle, levels[:half])
        return [*early, middle, *points_between(model, block, middle, end, levels[half + 1 :])]
    if every < some:
        return _exact(model, block, levels)
    if len(columns):
        cross = design.block(columns).cross(block, design.gram_weights)
        for point, level in zip(points, levels):
            change = matmul(cross, level.values - start.x[index])
            point.estimate[columns] = start.gradient[columns] + change
    return points
