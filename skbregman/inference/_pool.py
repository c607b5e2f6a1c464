"""Which columns of a very wide design the average over models looks at."""

from __future__ import annotations

import numpy as np

from .._numerics.linalg import CHUNK
from .._util.typing import Array
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel

# The pool has this many columns, unless the likely ones need more.
POOL = 1000
# A column with this probability stays in the pool. With the second, its stand-ins are looked for.
POSSIBLE, LIKELY = 0.02, 0.3


def _closeness(model: LinearModel, leaders: Array) -> Array:
    """For each column, its largest correlation with one of the leaders."""
    design, closeness = model.design, np.zeros(model.design.n_columns)
    width = max(16, 16 * CHUNK // max(design.n_columns, design.n_rows))
    for start in range(0, len(leaders), width):
        block = design.block(leaders[start : start + width])
        products = block.back_product(np.eye(len(block.columns)), design.weights)
        np.maximum(closeness, np.abs(products).max(axis=1), out=closeness)
    return closeness


def choose_pool(
    model: LinearModel, point: SmoothPoint, candidates: Array, probability: Array, members: Array
) -> Array:
    """The members, the likely columns, those that could replace one, and those that could join."""
    if len(candidates) <= POOL:
        return candidates
    chances = probability[candidates]
    ranked = candidates[np.argsort(-chances, kind="stable")[:POOL]]
    pool = np.union1d(members, ranked[probability[ranked] > POSSIBLE])
    count = max((POOL - len(pool)) // 2, len(pool) // 2)
    leaders = ranked[probability[ranked] > LIKELY]
    for merit in (_closeness(model, leaders), np.abs(point.gradient)):
        rest = np.setdiff1d(candidates, pool, assume_unique=True)
        pool = np.union1d(pool, rest[np.argsort(-merit[rest], kind="stable")[:count]])
    return pool
