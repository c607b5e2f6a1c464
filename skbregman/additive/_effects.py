"""A fit's coefficients, gathered into terms that can be read."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import matmul
from .._util.typing import Array
from ..design import Piece, Side, term_values
from ._terms import Fit, Table, Term, expansion_of


class Effects(NamedTuple):
    """The terms of a fit, single columns first. `levels` and `intercept` have one for each output.

    Attributes
    ----------
    columns, pieces : list
        Those of each term.
    levels : ndarray
        The mean of each term's pieces, which is taken from the term and given to the intercept.
    sizes : ndarray
        The standard deviation of each term.
    """

    columns: list[tuple[int, ...]]
    pieces: list[list[Piece]]
    levels: Array
    sizes: Array
    intercept: Array


def _trimmed(term: Term, coef: Array, weights: Array) -> tuple[list[Side], Array]:
    """A term's sides with only the functions in use, each less its mean; and their coefficients."""
    sides: list[Side] = []
    for place, side in enumerate(term, 1):
        kept = np.flatnonzero(
            np.moveaxis(coef, place, 0).reshape(coef.shape[place], -1).any(axis=1)
        )
        means = expansion_of([(side,)]).columns(None).rmatvec(weights)
        sides.append(
            (side.variable.column, side.variable.inner, side.axis.functions[kept], means[kept])
        )
        coef = coef.take(kept, place)
    return sides, coef


def effects_of(table: Table, fit: Fit) -> Effects:
    """What a pair does on average over one of its columns goes to the curve of the other.

    So a curve is its column's average effect, and a pair is what is left.
    """
    data, variables = fit.problem.data, [variable.values for variable in table.variables]
    weights = np.bincount(data.X.places, data.weights, len(variables[0]))
    found: dict[tuple[int, ...], list[Piece]] = defaultdict(list)
    intercept = fit.intercept.copy()
    for term, own in fit.terms.in_use(fit.coef):
        sides, coef = _trimmed(term, own, weights)
        found[tuple(side[0] for side in sides)].append((sides, coef))
        if len(sides) == 1:
            intercept += matmul(coef, sides[0][3])
            continue
        first, second = (side[3] for side in sides)
        shares = np.einsum("kab,b->ka", coef, second), np.einsum("kab,a->kb", coef, first)
        intercept += matmul(shares[0], first)
        for side, share in zip(sides, shares):
            found[side[0],].append(([side], share))
    columns = sorted(found, key=lambda key: (len(key), key))
    levels, sizes = np.empty((len(columns), len(intercept))), np.empty(len(columns))
    for k, key in enumerate(columns):
        values = term_values(found[key], variables)
        levels[k] = matmul(values.T, weights)
        sizes[k] = np.sqrt(matmul(((values - levels[k]) ** 2).T, weights).mean())
    pieces = [found[key] for key in columns]
    return Effects(columns, pieces, levels, sizes, intercept + levels.sum(axis=0))
