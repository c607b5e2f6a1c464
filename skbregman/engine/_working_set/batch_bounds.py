"""Gradients for the levels inside a batch of a least-squares path, without a pass for each.

The gradient is affine in x. If a point's predictor is within distance d of the line through the
batch's two ends, each entry of its gradient is within d times the column's root mean square of its
value on that line. For a column that cannot then reach its threshold, the estimate serves the
certificate as well as the true value would. Only the other columns are computed exactly.
"""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import dot, matmul
from ..._util.typing import Array
from ...design import Block
from ...penalties._separable import Separable
from .._core.smooth import SmoothPoint
from .._linear.linear_model import Model


def _exact(model: Model, block: Block, solutions: list[Array]) -> list[SmoothPoint]:
    """The points, with all their gradients from one matrix product."""
    predictors = np.ascontiguousarray(block.matvec(np.array(solutions).T).T)
    points = [model.point(block.spread(v), eta) for v, eta in zip(solutions, predictors)]
    gradients = model.design.rmatvec(np.array([point.slope for point in points]).T)
    for point, gradient in zip(points, gradients.T):
        point._gradient = np.ascontiguousarray(gradient)
    return points


def points_between(
    model: Model,
    block: Block,
    start: SmoothPoint,
    end: SmoothPoint,
    levels: list[tuple[Array, Array | None]],
    penalties: list[Separable],
    rho: Array,
) -> list[SmoothPoint]:
    """A point for each level, given its values on the block and, if known, its gradient there."""
    design, index, points = model.design, block.columns, []
    rise, chord = end.gradient - start.gradient, end.x[index] - start.x[index]
    sizes, doubtful = np.sqrt(design.curvature), np.zeros(design.n_columns, dtype=bool)
    sizes[index] = 0.0
    for (values, local), penalty in zip(levels, penalties):
        if local is None:
            return _exact(model, block, [values for values, _ in levels])
        step, bend = values - start.x[index], local - start.gradient[index]
        share = dot(step, rise[index]) / max(dot(chord, rise[index]), 1e-300)
        square = abs(dot(step - share * chord, bend - share * rise[index]))
        distance = np.sqrt(square + 1e-12 * abs(dot(step, bend)))
        gradient = start.gradient + share * rise
        gradient[index] = local
        doubtful |= np.abs(gradient) + distance * sizes > penalty.threshold(rho)
        points.append(SmoothPoint(model, block.spread(values), None, gradient))
        points[-1]._loss = max(start.loss + dot(step, local - bend / 2), 0.0)
    doubtful[index] = False
    columns = np.flatnonzero(doubtful)
    if len(columns) > 10 and len(levels) > 6 and design.n_rows > 10 * design.n_columns:
        # Tall columns are dear to gather. One pass in the middle tightens the bound on both sides.
        half = len(levels) // 2
        middle = model.point(block.spread(levels[half][0]), block.matvec(levels[half][0]))
        early = points_between(model, block, start, middle, levels[:half], penalties[:half], rho)
        rest = levels[half + 1 :], penalties[half + 1 :]
        return [*early, middle, *points_between(model, block, middle, end, *rest, rho)]
    moved = index[np.any([values != start.x[index] for values, _ in levels], axis=0)]
    if len(columns) * (len(moved) + 50) > (len(levels) + 12) * design.n_columns:
        return _exact(model, block, [values for values, _ in levels])
    if len(columns) and len(moved):
        cross = design.block(columns).cross(design.block(moved), design.gram_weights)
        for point in points:
            change = matmul(cross, point.x[moved] - start.x[moved])
            point.gradient[columns] = start.gradient[columns] + change
    return points
