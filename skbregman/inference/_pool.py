"""Which blocks of a very wide design the average over models looks at."""

from __future__ import annotations

import numpy as np

from .._numerics.linalg import CHUNK
from .._numerics.partition import Partition
from .._util.typing import Array
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel

# The pool has this many columns, unless the likely ones need more.
POOL = 1000
# A block with this probability stays in the pool. With the second, its stand-ins are looked for.
POSSIBLE, LIKELY = 0.02, 0.3
# The median size of a standard normal variable.
NORMAL_MEDIAN = 0.6745


def leading(blocks: Partition, among: Array, merit: Array, columns: int) -> Array:
    """Those of some blocks with the most merit, as far as they have so many columns."""
    ranked = among[np.argsort(-merit[among], kind="stable")]
    return ranked[np.cumsum(blocks.counts[ranked]) <= columns]


def _closeness(model: LinearModel, blocks: Partition, leaders: Array) -> Array:
    """For each block, the largest correlation of one of its columns with one of the leaders'."""
    design, closeness = model.design, np.zeros(model.design.n_columns)
    width, columns = (
        max(16, 16 * CHUNK // max(design.n_columns, design.n_rows)),
        blocks.entries(leaders),
    )
    for start in range(0, len(columns), width):
        block = design.block(columns[start : start + width])
        products = block.back_product(np.eye(len(block.columns)), design.weights)
        np.maximum(closeness, np.abs(products).max(axis=1), out=closeness)
    largest = closeness[blocks.first]
    if blocks.widest > 1:
        np.maximum.at(largest, blocks.index, closeness)
    return largest


def _pull(blocks: Partition, gradient: Array) -> Array:
    """The norm of each block's gradient, less what chance adds to it for the block's width."""
    deviation = np.median(np.abs(gradient)) / NORMAL_MEDIAN if blocks.widest > 1 else 0.0
    return blocks.norms(gradient) - (np.sqrt(blocks.counts) - 1) * deviation


def choose_pool(
    model: LinearModel,
    point: SmoothPoint,
    blocks: Partition,
    candidates: Array,
    probability: Array,
    members: Array,
) -> Array:
    """The members, the likely blocks, those that could replace one, and those that could join."""
    if blocks.counts[candidates].sum() <= POOL:
        return candidates
    ranked = leading(blocks, candidates, probability, POOL)
    pool = np.union1d(members, ranked[probability[ranked] > POSSIBLE])
    held, leaders = int(blocks.counts[pool].sum()), ranked[probability[ranked] > LIKELY]
    for merit in (_closeness(model, blocks, leaders), _pull(blocks, point.gradient)):
        rest = np.setdiff1d(candidates, pool, assume_unique=True)
        pool = np.union1d(pool, leading(blocks, rest, merit, max(POOL - held, held) // 2))
    return pool
