"""The fitted terms of an additive model, as plain tuples, and their values on any rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.linalg import CHUNK, matmul
from ..._util.typing import Array
from .ramps import evaluate

# A column; None, or the functions and the coefficients of a curve of it, whose values then stand
# for it; some functions, as for an `Axis`; and what is subtracted from each of those.
Side = tuple[int, tuple[Array, Array] | None, Array, Array]
# One side or two, and a coefficient for each output and each function of each side.
Piece = tuple[list[Side], Array]
Variables = Sequence[Array] | Mapping[int, Array]


def _panels(n_rows: int, width: int) -> Iterator[slice]:
    height = max(CHUNK // width, 64)
    return (slice(start, start + height) for start in range(0, n_rows, height))


def curve_values(values: Array, functions: Array, coef: Array) -> Array:
    """The sum of some functions, each times its coefficient. Equal values give equal sums."""
    distinct, places = np.unique(values, return_inverse=True)
    panels = _panels(len(distinct), len(coef))
    sums = [matmul(evaluate(distinct[rows], functions).T, coef) for rows in panels]
    return np.concatenate(sums)[places]


def _side_values(side: Side, variables: Variables) -> Array:
    """What its functions are applied to."""
    column, inner, *_ = side
    return variables[column] if inner is None else curve_values(variables[column], *inner)


def _piece_values(piece: Piece, variables: Variables) -> Array:
    (sides, coef), parts = piece, []
    values = [_side_values(side, variables) for side in sides]
    for rows in _panels(len(values[0]), coef.size // coef.shape[-1] + coef.shape[-1]):
        *first, last = (evaluate(x[rows], side[2]).T - side[3] for x, side in zip(values, sides))
        sums = matmul(last, coef.reshape(-1, coef.shape[-1]).T).reshape(-1, *coef.shape[:-1])
        parts.append(np.einsum("ika,ia->ik", sums, first[0]) if first else sums)
    return np.concatenate(parts)


def term_values(pieces: Sequence[Piece], variables: Variables) -> Array:
    """The sum of some pieces, by row and output."""
    return np.sum([_piece_values(piece, variables) for piece in pieces], axis=0)


class Shape(NamedTuple):
    """One term of a fitted model. Its `level`, for each output, is what centres it."""

    pieces: list[Piece]
    level: Array

    @classmethod
    def all_of(cls, attributes: Mapping[str, Any]) -> list[Shape]:
        """Those that a fitted model's attributes hold."""
        return [*map(cls, attributes["_pieces"], attributes["_levels"])]

    @property
    def columns(self) -> list[int]:
        return [side[0] for side in self.pieces[0][0]]

    def values(self, variables: Variables) -> Array:
        """By row and output."""
        return term_values(self.pieces, variables) - self.level
