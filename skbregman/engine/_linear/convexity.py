"""Whether the objective is locally convex on the support."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import dot, is_semidefinite
from ..._util.typing import Array
from ...losses import Hessian
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .linear_model import LinearModel
from .restriction import Restriction

# A Hessian is factorised if that takes milliseconds: up to the first size always, and up to the
# second if the columns are dense. Larger ones are probed by so many conjugate-gradient steps.
SMALL_SUPPORT = 300
EXACT_LIMIT = 1000
PROBES = 60
# With this many rows a coordinate, one row in `THINNING` still gives a well-conditioned Hessian.
ROWS_A_COORDINATE = 16
THINNING = 4


class _Bends(NamedTuple):
    """The Hessian of a penalty over a support, as in `BlockPenalty.turning`."""

    diagonal: Array
    turning: Callable[[Array], Array] | None

    @classmethod
    def of(cls, penalty: BlockPenalty, x: Array, curvature: Array, support: Array) -> _Bends:
        return cls(curvature[support], penalty.turning(x, support))


def locally_convex(
    model: LinearModel,
    penalty: BlockPenalty,
    point: SmoothPoint,
    known_hessian: Callable[[Array], Array | None] = lambda support: None,
) -> bool:
    """Whether the Hessian of the objective is semidefinite, over the loose coordinates.

    `known_hessian` gives the Hessian of the loss over some coordinates, if a solver has it.
    """
    if model.loss.convex and penalty.concavity == 0:
        return True
    support = np.flatnonzero(penalty.loose(point.x))
    bends = penalty.curvature(point.x)
    if len(support) == 0 or (model.loss.convex and bends[support].min() >= 0):
        return True
    if (hessian := known_hessian(support)) is not None:
        return _semidefinite(hessian, _Bends.of(penalty, point.x, bends, support))
    rows, supports, fewer = model.loss.hessian(point.predictor), [support], None
    if not rows.coupled:
        if min(rows.diagonal.min(), bends[support].min()) >= 0:
            return True
        fewer = _thinned(rows)
        if not model.shared:
            # Independent outputs are tested one by one.
            supports = np.split(support, 1 + np.flatnonzero(np.diff(support // model.shape[1])))
    return all(
        _convex_on(Restriction(model, part), rows, fewer, _Bends.of(penalty, point.x, bends, part))
        for part in supports
    )


def _thinned(rows: Hessian) -> Hessian:
    """A lower bound on `rows`, which leaves out most of the rows of positive curvature."""
    diagonal = np.minimum(rows.diagonal, 0.0)
    diagonal[::THINNING] = rows.diagonal[::THINNING]
    return Hessian(diagonal)


def _semidefinite(hessian: Array, bends: _Bends) -> bool:
    size = np.abs(hessian.diagonal())
    hessian.flat[:: len(size) + 1] += bends.diagonal
    if bends.turning is not None:
        hessian += bends.turning(np.eye(len(size)))
    return is_semidefinite(hessian, size)


def _convex_on(
    restriction: Restriction, rows: Hessian, fewer: Hessian | None, bends: _Bends
) -> bool:
    size, convex = len(bends.diagonal), bends.diagonal.min() >= 0
    if size > SMALL_SUPPORT and not (size <= EXACT_LIMIT and restriction.prefers_gram()):
        return not _finds_negative_curvature(restriction, rows, bends)
    # The lower bound is cheaper, and often settles it.
    tall = len(rows.diagonal) > ROWS_A_COORDINATE * size
    if fewer is not None and convex and tall and _semidefinite(restriction.hessian(fewer), bends):
        return True
    return _semidefinite(restriction.hessian(rows), bends)


def _finds_negative_curvature(restriction: Restriction, rows: Hessian, bends: _Bends) -> bool:
    diagonal, turning = bends
    remainder = direction = np.random.default_rng(0).standard_normal(len(diagonal)) * (diagonal < 0)
    if not remainder.any():
        remainder = direction = np.ones(len(diagonal))
    norm = first = dot(remainder, remainder)
    for _ in range(PROBES):
        product = restriction.hessian_product(rows, direction) + diagonal * direction
        if turning is not None:
            product += turning(direction)
        curvature = dot(direction, product)
        if curvature <= 0:
            return curvature < 0
        remainder = remainder - norm / curvature * product
        norm, old = dot(remainder, remainder), norm
        if norm < 1e-8 * first:
            break
        direction = remainder + norm / old * direction
    return False
