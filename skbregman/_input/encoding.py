"""From the columns of a frame to a matrix: a factor becomes an indicator for each category.

Its first category is the reference, and has no indicator. The category None is the missing one.
"""

from __future__ import annotations

import math
import re
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from .._util.checks import as_numbers, listed
from .._util.indices import narrowed
from .._util.times import NUMBER
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from .frames import FACTOR, ORDERED, TEXT, Column, Frame, is_mixed_frame, labelled, read_frame

Categories = list[str | None]
# How a column is read: a kind of number, or the categories of a factor.
Reading = str | Categories

# Up to so many whole numbers that are written as text are codes. More are a measurement.
FEW_CODES = 12
# Text with more than this share of numbers among its values is numbers with some stray words.
MOSTLY_NUMBERS = 0.8
# With more rows than this, a factor whose rows all differ is a label of the rows.
FEW_ROWS = 10
# The matrix is sparse, unless indicators leave it under so many times as wide as the frame, or
# with under so many entries.
DENSE_GROWTH, SMALL_MATRIX = 2, 200_000
_WORDS = {"True": 1.0, "False": 0.0, "": math.nan}


def spelled_number(label: str | None) -> float | None:
    """The number that a label spells, if it spells one."""
    try:
        return None if label is None else _WORDS[label] if label in _WORDS else float(label)
    except ValueError:
        return None


def is_words(column: Column) -> bool:
    """Whether a column holds something that cannot be read as a plain number."""
    if not column.has_labels:
        return column.kind != NUMBER
    return any(spelled_number(label) is None for label in column.labels)


def as_number(name: Any, column: Column, kind: str = NUMBER) -> Array:
    """The values of a column that should hold this kind of number, with NaN for a gap."""
    if not column.has_labels:
        if column.kind != kind and not np.isnan(column.values).all():
            raise ValueError(f"The column {name!r} must hold {kind}s, but holds {column.kind}s.")
        return column.values
    numbers = [spelled_number(label) if kind == NUMBER else None for label in column.labels]
    if words := [label for label, number in zip(column.labels, numbers) if number is None]:
        raise ValueError(f"The column {name!r} must hold {kind}s, but has {listed(words)}.")
    return np.array([*numbers, np.nan])[column.values]


def as_numbers_by_column(name: str, values: Any) -> Array:
    """`as_numbers`, for what may be a frame whose columns have different types."""
    if is_mixed_frame(values):
        columns, names, _ = read_frame(name, values)
        kinds = [NUMBER if column.has_labels else column.kind for column in columns]
        values = np.column_stack([*map(as_number, names, columns, kinds)])
    return as_numbers(name, values)


def _spells_numbers(name: Any, column: Column) -> bool:
    """Whether a column of text is a measurement that was written out."""
    numbers = [spelled_number(label) for label in column.labels]
    words = [label for label, number in zip(column.labels, numbers) if number is None]
    few, whole = len(numbers) <= FEW_CODES, not any(0 < x % 1 < 1 for x in numbers if x)
    if whole and (few or any(re.match(r"0\d", label) for label in column.labels)):
        return False
    remedy = "Convert it to numbers, or to categories if it is a factor."
    if words and not few and len(words) < (1 - MOSTLY_NUMBERS) * len(numbers):
        raise ValueError(
            f"The column {name!r} has numbers as text, and also {listed(words)}. {remedy}"
        )
    if whole and not words:
        warn(
            f"The column {name!r} has {len(numbers)} different whole numbers as text, and is read "
            f"as one number. {remedy}",
            DataConversionWarning,
        )
    return not words


def _categories(name: Any, column: Column, weights: Array | None) -> Categories:
    """Those that have some weight, in an order that does not depend on how they were stored."""
    labels: Categories = [*column.labels, None]
    if len(column.labels) == len(column.values) > FEW_ROWS:
        raise ValueError(
            f"The column {name!r} has a different value in every row, so it can tell nothing of "
            "new rows. Drop it, or convert it to numbers or dates if it holds those."
        )
    totals = np.roll(np.bincount(column.values + 1, weights, len(labels)), -1)
    order = list(range(len(column.labels)))
    if column.kind != ORDERED:
        numbers = [spelled_number(label) for label in column.labels]
        numeric = all(number is not None and number == number for number in numbers)
        order.sort(key=lambda k: (numbers[k] if numeric else 0, labels[k]))
    order = [k for k in [*order, len(order)] if totals[k] > 0]
    if column.kind != ORDERED:
        # Rounding must not break a tie.
        order.insert(0, order.pop(int(np.argmax(totals[order] > (1 - 1e-9) * totals.max()))))
    return [labels[k] for k in order]


def learn_readings(frame: Frame, weights: Array | None) -> list[Reading]:
    """How each column of the training rows is to be read, then and later."""

    def reading(name: Any, column: Column) -> Reading:
        if column.kind == TEXT and _spells_numbers(name, column):
            return NUMBER
        return _categories(name, column, weights) if column.has_labels else column.kind

    return [*map(reading, frame.names, frame.columns)]


def widths(readings: list[Reading]) -> list[int]:
    """How many columns of the matrix each column of the frame becomes."""
    return [1 if isinstance(reading, str) else len(reading) - 1 for reading in readings]


def encoded_names(name: str, reading: Reading) -> list[str]:
    """The names of those columns."""
    if isinstance(reading, str):
        return [name]
    missing = "<missing>" if "missing" in reading else "missing"
    return [f"{name}[{missing if label is None else label}]" for label in reading[1:]]


def _places(name: Any, column: Column, categories: Categories) -> tuple[Array, Array, Categories]:
    """Each row's code, each code's place among the categories or −1, and the codes' labels."""
    if not column.has_labels:
        if column.kind != NUMBER:
            raise ValueError(f"The column {name!r} must hold categories, but holds {column.kind}s.")
        distinct, codes = np.unique(column.values, return_inverse=True)
        column = labelled(FACTOR, codes, distinct.take)
    labels: Categories = [*column.labels, None]
    # For a row or two, a few searches cost less than a table of all the categories.
    seen = set(labels).intersection(categories) if len(labels) <= FEW_ROWS else None
    known = (
        dict(zip(categories, count())) if seen is None else {k: categories.index(k) for k in seen}
    )
    places = [known.get(label, -1) for label in labels]
    if -1 in places[:-1]:
        # A number is the same category however it is written.
        by_number = {x: k for k, x in enumerate(map(spelled_number, categories))} | {None: -1}
        numbers = map(spelled_number, labels)
        places = [by_number.get(x, -1) if k < 0 else k for x, k in zip(numbers, places)]
    return column.values, np.array(places, np.min_scalar_type(-len(categories))), labels


def _dense(shape: tuple[int, int], parts: list[tuple[Array, int | None]]) -> Array:
    X, start = np.zeros(shape, order="F"), 0
    for values, width in parts:
        if width is None:
            X[:, start] = values
        else:
            rows = np.flatnonzero(values > 0)
            X[rows, values[rows].astype(np.intp) + (start - 1)] = 1.0
        start += 1 if width is None else width
    return X


def _sparse(shape: tuple[int, int], parts: list[tuple[Array, int | None]]) -> Matrix:
    total = sum(np.count_nonzero(v if width is None else v > 0) for v, width in parts)
    data, indices, counts, end = np.ones(total), np.empty(total, dtype=np.int32), [[0]], 0
    for values, width in parts:
        rows = np.flatnonzero(values if width is None else values > 0)
        own = slice(end, end := end + len(rows))
        if width is None:
            data[own], indices[own] = values[rows], rows
            counts.append([len(rows)])
        else:
            indices[own] = rows[np.argsort(values[rows], kind="stable")]
            counts.append(np.bincount(values[rows], minlength=width + 1)[1:].tolist())
    pointers = np.cumsum(np.concatenate(counts), dtype=np.int64)
    return sparse.csc_array((data, indices, narrowed(pointers)), shape)


def read_columns(
    frame: Frame, readings: list[Reading], counted: Array | None = None
) -> list[Array]:
    """Each column's numbers, in which gaps are NaN, or its places among its categories.

    An unseen category is taken for the reference, with a warning if any of its rows is `counted`.
    """
    columns, unseen = [], []
    for name, column, reading in zip(frame.names, frame.columns, readings):
        if isinstance(reading, str):
            columns.append(as_number(name, column, reading))
            continue
        codes, places, labels = _places(name, column, reading)
        columns.append(np.maximum(values := places[codes], 0))
        if values.min() < 0:
            strange = np.unique(codes[values < 0 if counted is None else counted & (values < 0)])
            unseen += [f"{listed([labels[k] for k in strange])} in {name!r}"] * bool(len(strange))
    if unseen:
        warn(
            f"X has categories that the fit did not see: {'; '.join(unseen[:10])}. Each is taken "
            "for its column's reference category.",
            DataConversionWarning,
        )
    return columns


def encode(frame: Frame, readings: list[Reading], counted: Array | None = None) -> Matrix:
    """The matrix of `read_columns`."""
    sizes = [None if isinstance(reading, str) else len(reading) - 1 for reading in readings]
    parts = list(zip(read_columns(frame, readings, counted), sizes))
    n, p = frame.shape[0], sum(widths(readings))
    if p == 0:
        raise ValueError(
            f"X has nothing to fit: the columns {listed(frame.names)} have one category."
        )
    is_dense = p <= DENSE_GROWTH * len(parts) or n * p <= SMALL_MATRIX
    return (_dense if is_dense else _sparse)((n, p), parts)
