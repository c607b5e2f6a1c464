"""Guesses at which rows are clean.

A generator yields rankings of the rows, lowest for best, or masks of the rows to leave out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.linalg import eigh

from ...._numerics.linalg import matmul, solve_semidefinite
from ...._numerics.ranking import largest
from ...._numerics.robust import NORMAL_MAD, biweight, lowest_share, weighted_median
from ...._util.typing import Array
from .rows import Rows, deviations

Generator = Callable[[Rows, Array], Iterable[Array]]

# Problems whose rows times squared columns are below the first of these can afford every candidate.
# Elemental fits are judged on every row, so the rows are limited too.
THOROUGH, THOROUGH_ROWS = 3e5, 5000
# So many are drawn that their residuals number about `DRAW_BUDGET`, within these limits.
DRAW_BUDGET, FEWEST_DRAWS, MOST_DRAWS = 2e5, 50, 1000


def is_small(rows: Rows) -> bool:
    """Whether an unpenalised search can afford to be thorough."""
    return bool(rows.size * rows.rank**2 <= THOROUGH and rows.size <= THOROUGH_ROWS)


def ordinary(rows: Rows, weights: Array) -> Iterator[Array]:
    """Rows that are ordinary in every respect; in y; and in each column."""
    response, columns = np.abs(rows.y) * NORMAL_MAD / rows.spread, rows.columns
    in_x = (deviations(values, rows.weights) for values in (columns.distance, columns.largest))
    yield np.maximum.reduce([response, rows.component, *in_x])
    yield from (response, columns.largest)


def one_sided(rows: Rows, weights: Array) -> Iterator[Array]:
    """The lowest y, and the highest. Many outliers on one side carry the median with them."""
    yield from (rows.y, -rows.y)


def outside_cluster(rows: Rows, weights: Array) -> Iterator[Array]:
    """All rows but those of a hidden cluster."""
    if rows.cluster and rows.share(rows.cluster.members) < 0.5:
        yield rows.cluster.members


def central(rows: Rows, weights: Array) -> Iterator[Array]:
    """Rows near the centre of X, along its leading axis and in distance."""
    yield from (rows.component, rows.columns.distance)


def insensitive(rows: Rows, weights: Array) -> Iterator[Array]:
    """Rows to one side, or in the middle, of the directions in which single rows move the fit most.

    These are Peña and Yohai's principal sensitivity components, without the leverage factor.
    """
    block = rows.block(rows.usable)
    gram = block.gram(weights)
    sizes, axes = eigh(gram)
    kept = sizes > 1e-10 * sizes[-1]
    if not kept.any():
        return
    whiten = axes[:, kept] / np.sqrt(sizes[kept])
    fit = block.matvec(solve_semidefinite(gram, block.rmatvec(weights * rows.y))[0])
    influence = block.gram(weights * (rows.y - fit) ** 2)
    directions = matmul(whiten, eigh(matmul(whiten.T, matmul(influence, whiten)))[1])
    for direction in directions.T[::-1][: 3 if is_small(rows) else 1]:
        score = block.matvec(np.ascontiguousarray(direction))
        yield from (score, -score, np.abs(score))


def near_elemental_fits(rows: Rows, weights: Array) -> Iterator[Array]:
    """Rows near the best of many exact fits, each through a few distinct rows.

    The rows are sorted by value and drawn by a fixed sequence, so nothing here is random.
    """
    if not is_small(rows):
        return
    y, block = rows.y, rows.block(rows.usable)
    size, count = len(block.columns), int(min(MOST_DRAWS, DRAW_BUDGET / rows.size + FEWEST_DRAWS))
    keys = np.column_stack([y, rows.columns.distance.astype(np.float32)])
    distinct = np.unique(keys, True, axis=0)[1]
    if len(distinct) <= rows.rank:
        return
    draws = np.random.default_rng(0).random((count, len(distinct)))
    picks = distinct[np.argpartition(draws, rows.rank)[:, : rows.rank]]
    Z, chosen = block.matvec(np.eye(size)), np.zeros((count, len(y)))
    np.put_along_axis(chosen, picks, 1.0, axis=1)
    pairs = (Z[:, :, None] * Z[:, None, :]).reshape(len(y), -1)
    for _ in range(3):
        grams = matmul(chosen, pairs).reshape(-1, size, size)
        grams += 1e-10 * np.eye(size) * (grams + 1e-10)
        coefs = np.linalg.solve(grams, matmul(chosen * y, Z)[:, :, None])[:, :, 0]
        errors = np.abs(y - matmul(coefs, Z.T)) + rows.floor
        cutoffs = 3 * weighted_median(errors, weights)[:, None]
        chosen = weights * biweight(errors / cutoffs, 1.0)
    scores = (np.minimum(errors, cutoffs.min()) ** 2 * weights).sum(axis=1)
    yield from errors[largest(-scores, 10)]


FOR_ANY_FIT: list[Generator] = [ordinary, one_sided, outside_cluster]
FOR_FEW_FEATURES: list[Generator] = [*FOR_ANY_FIT, central, insensitive, near_elemental_fits]


def subsets(
    generators: list[Generator], rows: Rows, weights: Array, share: float
) -> Iterator[Array]:
    """Row weights: those given, and then the best `share` of them by each ranking."""
    yield weights
    for generator in generators:
        for ranking in generator(rows, weights):
            if ranking.dtype != bool:
                yield lowest_share(ranking, weights, share)
            elif weights[~ranking].any():
                yield weights * ~ranking
