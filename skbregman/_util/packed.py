"""A large array that is mostly one value, and is stored as its other entries until it is read."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .typing import Array

# The shape, the flat places and the values of the unusual entries, and the usual value.
Packed = tuple[tuple[int, ...], Array, Array, float]


def packed(values: Array, columns: Array, width: int) -> Packed:
    """An array whose last axis has this width, from its values on some rising columns."""
    table = values.reshape(math.prod(values.shape[:-1]), len(columns))
    rows, places = np.nonzero(table)
    return (
        (*values.shape[:-1], width),
        rows * np.int64(width) + columns[places],
        table[rows, places],
        0.0,
    )


def repacked(array: Any) -> Any:
    """An array as it is best stored: packed, if most entries have one value."""
    if not isinstance(array, np.ndarray) or not array.size:
        return array
    usual = float(np.median(array))
    places = np.flatnonzero(array != usual)
    return (
        (array.shape, places, array.flat[places], usual) if 3 * len(places) < array.size else array
    )


def _unpacked(shape: tuple[int, ...], places: Array, values: Array, usual: float) -> Array:
    array = np.full(shape, usual) if usual else np.zeros(shape)
    array.flat[places] = values
    return array


class PackedField:
    """A field of a dataclass, which is read as an array and may be given `packed`."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, record: Any, value: Array | Packed) -> None:
        vars(record)[self._name] = value

    def __get__(self, record: Any, owner: type) -> Array:
        if record is None:
            raise AttributeError(self._name)
        if isinstance(value := vars(record)[self._name], tuple):
            value = vars(record)[self._name] = _unpacked(*value)
        return value


def row_of(record: Any, name: str, row: int) -> Array:
    """One row of such a field, which leaves the rest packed."""
    if not isinstance(value := vars(record)[name], tuple):
        return value[row]
    (_, *shape), places, values, usual = value
    rows, places = np.divmod(places, math.prod(shape))
    return _unpacked(tuple(shape), places[rows == row], values[rows == row], usual)
