"""Which terms a model may have, and the columns of the lasso that they stand for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._util.typing import Array
from ..design import Expansion
from ..estimators._shared.problem import Problem
from ._variables import Dictionary, Number, Variable

# Every column is standardised, which would let one that concerns few rows in too easily. So its
# price is divided by this power of its standard deviation, unless it is a line.
RARITY_POWER = 0.5

Term = tuple[Dictionary, ...]


class Table(NamedTuple):
    """The variables of a fit, with what the user has said of them.

    Attributes
    ----------
    prices : ndarray
        The penalty weight of each.
    size : float
        The number of independent rows.
    """

    variables: Sequence[Variable]
    prices: Array
    size: float


class Selection(NamedTuple):
    """Masks of the variables that may have an effect and a curve, and the pairs."""

    used: Array
    curved: Array
    pairs: tuple[Term, ...] = ()

    def is_like(self, other: Selection) -> bool:
        """Whether it is the same as one that it has come from."""
        masks = np.array_equal(self.used, other.used) and np.array_equal(self.curved, other.curved)
        return masks and [*map(id, self.pairs)] == [*map(id, other.pairs)]


def expansion_of(terms: Sequence[Term]) -> Expansion:
    return Expansion([[side.axis for side in term] for term in terms])


class Terms:
    """The terms of a selection, and their columns `X`. Every variable's line comes first."""

    def __init__(self, table: Table, selection: Selection) -> None:
        self._table, self.selection = table, selection
        self.terms: list[Term] = [(variable.line,) for variable in table.variables]
        for variable, curved in zip(table.variables, selection.curved):
            if curved and isinstance(variable, Number):
                self.terms.append((variable.curve(table.size),))
        self.terms += selection.pairs
        self.X = expansion_of(self.terms)

    def prices(self, weights: Array) -> Array:
        """The penalty weight of each column, on rows of these weights."""
        (variables, own, _), count = self._table, len(self._table.variables)
        _, means, squares, _ = self.X.moments(weights, weights)
        rarity = (4 * np.maximum(squares - means**2, 1e-12)) ** (-RARITY_POWER / 2)
        prices = np.split(rarity, self.X.starts[1:-1])
        for j, variable in enumerate(variables):
            prices[j] **= not isinstance(variable, Number)
            prices[j] *= own[j] if self.selection.used[j] else np.inf
        for term, part in zip(self.terms[count:], prices[count:]):
            # A weight of zero frees only the line.
            factors = [own[side.variable.column] or 1.0 for side in term]
            part *= np.prod(factors) ** (1 / len(term))
            part *= reduce(np.multiply.outer, [side.prices for side in term]).ravel()
        return rarity

    def bounds(self) -> Array | None:
        """Those under which every term is monotone wherever it must be."""

        def has_sign(sign: int) -> Array:
            sides = ([side.signs == sign for side in term] for term in self.terms)
            return np.concatenate([reduce(np.logical_or.outer, own).ravel() for own in sides])

        if not any(variable.direction for variable in self._table.variables):
            return None
        return np.where([has_sign(1), has_sign(-1)], 0.0, [[-np.inf], [np.inf]])

    def in_use(self, coef: Array) -> Iterator[tuple[Term, Array]]:
        """Each term of a fit, with its coefficients by output and by function of each side."""
        for term, own in zip(self.terms, np.split(coef, self.X.starts[1:-1], axis=1)):
            if own.any():
                yield term, own.reshape(len(coef), *(len(side.prices) for side in term))


class Fit(NamedTuple):
    """The coefficients and the intercepts of some terms, with a row for each output."""

    terms: Terms
    problem: Problem
    coef: Array
    intercept: Array
