"""Whether the objective is locally convex on the support."""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import dot, is_semidefinite
from ..._util.typing import Array
from ...penalties._separable import Separable
from .._core.smooth import SmoothPoint
from .._working_set.least_squares import LeastSquaresDescent
from .linear_model import Model
from .restriction import Restriction

# Larger supports are probed by conjugate gradients, and not factorised.
EXACT_LIMIT = 1000
PROBES = 60


def locally_convex(
    model: Model, penalty: Separable, point: SmoothPoint, solver: object = None
) -> bool:
    """Whether the Hessian of the objective over the nonzero coordinates is semidefinite."""
    if model.loss.convex and penalty.concavity == 0:
        return True
    support = np.flatnonzero(point.x != 0)
    bends = penalty.curvature(point.x)
    if len(support) == 0 or (model.loss.convex and bends[support].min() >= 0):
        return True
    hessian = solver.known_gram(support) if isinstance(solver, LeastSquaresDescent) else None
    if hessian is not None:
        return _semidefinite(hessian, bends[support])
    rows = model.loss.curvature(point.predictor), model.loss.cross_curvature(point.predictor)
    supports = [support]
    if rows[1] is None:
        # Independent outputs are tested one by one.
        supports = np.split(support, 1 + np.flatnonzero(np.diff(support // model.shape[1])))
    return all(_convex_on(Restriction(model, part), rows, bends) for part in supports)


def _semidefinite(hessian: Array, bends: Array) -> bool:
    size = np.abs(hessian.diagonal())
    hessian.flat[:: len(bends) + 1] += bends
    return is_semidefinite(hessian, size)


def _convex_on(restriction: Restriction, rows: tuple[Array, Array | None], bends: Array) -> bool:
    size, bends = len(restriction.coordinates), bends[restriction.coordinates]
    if size <= 300 or (size <= EXACT_LIMIT and restriction.prefers_gram()):
        curvature, shares = rows
        if shares is None and len(curvature) > max(16 * size, 1000):
            # Leaving out rows of positive curvature gives a lower bound, which often settles it.
            fewer = np.minimum(curvature, 0.0)
            fewer[::4] = curvature[::4]
            if bends.min() >= 0 and _semidefinite(restriction.hessian(fewer, None), bends):
                return True
        return _semidefinite(restriction.hessian(*rows), bends)
    return not _finds_negative_curvature(restriction, rows, bends)


def _finds_negative_curvature(
    restriction: Restriction, rows: tuple[Array, Array | None], bends: Array
) -> bool:
    remainder = direction = np.random.default_rng(0).standard_normal(len(bends)) * (bends < 0)
    if not remainder.any():
        remainder = direction = np.ones(len(bends))
    norm = first = dot(remainder, remainder)
    for _ in range(PROBES):
        product = restriction.hessian_product(*rows, direction) + bends * direction
        curvature = dot(direction, product)
        if curvature <= 0:
            return curvature < 0
        remainder = remainder - norm / curvature * product
        norm, old = dot(remainder, remainder), norm
        if norm < 1e-8 * first:
            break
        direction = remainder + norm / old * direction
    return False
