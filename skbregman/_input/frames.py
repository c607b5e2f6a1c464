"""The columns of a pandas, polars or pyarrow frame, in one form.

A library is imported only once one of its frames has been passed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._util.times import NUMBER, in_days, is_missing, kind_of
from .._util.typing import Array

# Beside numbers, dates and durations, these are the kinds of column that have labels.
TEXT, FACTOR, ORDERED = "text", "factor", "ordered"


class Column(NamedTuple):
    """Numbers or days, with NaN for a gap; or else codes into `labels`, with −1 for a gap.

    Each label is in use, and is plain text. Those of an `ORDERED` column are in their order.
    If it is `coded`, they were numbers or booleans in the frame.
    """

    kind: str
    values: Array
    labels: Sequence[str] = ()
    coded: bool = False

    @property
    def has_labels(self) -> bool:
        return self.kind in (TEXT, FACTOR, ORDERED)


class Frame(NamedTuple):
    """Columns, with what the user calls each."""

    columns: list[Column]
    names: list[Any]
    shape: tuple[int, int]


def _text(label: Any) -> str:
    """A whole number is the same label whether it is stored as an integer or not."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def labelled(kind: str, codes: Array, distinct: Callable[[Array], Iterable[Any]]) -> Column:
    """A column from its codes. `distinct` gives the values that some rising codes stand for."""
    codes = np.add(codes, 1, dtype=np.intp)
    counts, labels = np.bincount(codes, minlength=1), dict[str, int]()
    used, places = np.flatnonzero(counts[1:]), np.full(len(counts), -1, dtype=np.int32)
    given = list(distinct(used))
    places[used + 1] = [
        -1 if is_missing(label) else labels.setdefault(_text(label), len(labels)) for label in given
    ]
    coded = bool(labels) and all(isinstance(label, Real | np.bool_) for label in given)
    return Column(kind, places[codes], [*labels], coded)


def _of_objects(codes: Array, distinct: Array) -> Column:
    """A column of no declared type, from its codes into an array of its distinct objects."""
    kind, numbers = kind_of(distinct), (Real, Decimal, np.bool_)
    if kind == NUMBER and not all(isinstance(value, numbers) for value in distinct):
        return labelled(TEXT, codes, distinct.take)
    return Column(kind, np.append(in_days(distinct).astype(np.float64), np.nan)[codes])


def _of_array(values: Array) -> Column:
    if values.dtype.kind in "biufmM":
        return Column(kind_of(values), in_days(values))
    if values.dtype.kind not in "OSUT" or values.ndim != 1:
        raise TypeError(f"its type is {values.dtype}")
    cells = values.tolist()
    present = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    places = {cell: k for k, cell in enumerate(present)}
    codes = np.array([places.get(cell, -1) for cell in cells], dtype=np.intp)
    return _of_objects(codes, np.fromiter(present, object, len(present)))


def _of_arrow(column: Any) -> Column:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        kind = ORDERED if column.type.ordered else FACTOR
    elif str(column.type) in ("string", "large_string", "string_view"):
        kind, column = TEXT, column.cast(pa.large_string()).dictionary_encode()
    else:
        return _of_array(np.asarray(column))
    if isinstance(column, pa.ChunkedArray):
        column = column.unify_dictionaries().combine_chunks()
    codes = np.asarray(column.indices.cast(pa.int64()).fill_null(-1))
    return labelled(kind, codes, lambda used: column.dictionary.take(used).to_pylist())


def _of_pandas(series: Any) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _of_array(series.to_numpy())
    if hasattr(dtype, "pyarrow_dtype"):
        return _of_arrow(series.array.__arrow_array__())
    if hasattr(dtype, "categories"):
        kind = ORDERED if dtype.ordered else FACTOR
        return labelled(kind, series.array.codes, lambda used: dtype.categories.array[used])
    if dtype.kind in "biuf":
        return Column(NUMBER, series.to_numpy(np.float64, na_value=np.nan))
    if dtype.kind == "M" or hasattr(dtype, "freq"):
        instants = series if dtype.kind == "M" else series.dt.start_time
        return _of_array(instants.to_numpy("datetime64[us]"))
    codes, distinct = series.factorize()
    return _of_objects(codes, distinct.to_numpy(object))


def _of_polars(series: Any) -> Column:
    import polars as pl

    if series.dtype == pl.Enum:
        kind, labels = ORDERED, series.dtype.categories
    elif series.dtype in (pl.String, pl.Categorical):
        kind, series = TEXT if series.dtype == pl.String else FACTOR, series.cast(pl.String)
        labels = series.drop_nulls().unique()
        series = series.cast(pl.Enum(labels))
    else:
        return _of_array(series.to_numpy())
    codes = np.nan_to_num(series.to_physical().to_numpy(), nan=-1).astype(np.intp)
    return labelled(kind, codes, lambda used: np.array(labels.to_list(), dtype=object)[used])


class _Library(NamedTuple):
    """How to get a frame's names and columns, read a column, and select some columns."""

    items: Callable[[Any], Iterable[tuple[Any, Any]]]
    read: Callable[[Any], Column]
    select: Callable[[Any, list[int]], Any]
    is_numeric: Callable[[Any], bool]


def _is_numeric_arrow(table: Any) -> bool:
    prefixes = "int", "uint", "float", "double", "halffloat", "bool"
    return all(str(dtype).startswith(prefixes) for dtype in set(table.schema.types))


_ARRAYS = _Library(lambda X: enumerate(X.T), _of_array, lambda X, j: X[:, j], lambda X: True)
_LIBRARIES = {
    "pandas": _Library(
        lambda X: X.items(),
        _of_pandas,
        lambda X, places: X.iloc[:, places],
        lambda X: all(dtype.kind in "biufc" for dtype in X.dtypes.tolist()),
    ),
    "polars": _Library(
        lambda X: zip(X.columns, X.get_columns()),
        _of_polars,
        lambda X, places: X.select([X.columns[j] for j in places]),
        lambda X: all(d.is_numeric() or str(d) == "Boolean" for d in set(X.dtypes)),
    ),
    "pyarrow": _Library(
        lambda X: zip(X.schema.names, X.columns),
        _of_arrow,
        lambda X, places: X.select(places),
        _is_numeric_arrow,
    ),
}


@cache
def _library(kind: type) -> _Library:
    for base in kind.__mro__:
        found = _LIBRARIES.get(base.__module__.partition(".")[0])
        if found and base.__name__ in ("DataFrame", "Table", "RecordBatch"):
            return found
    return _ARRAYS


def is_frame(X: object) -> bool:
    """Whether X is a frame in memory."""
    return _library(type(X)) is not _ARRAYS  # type: ignore[arg-type]


def is_mixed_frame(X: object) -> bool:
    """Whether X is a frame with a column whose type is not one of numbers."""
    return not _library(type(X)).is_numeric(X)  # type: ignore[arg-type]


def select_columns(X: Any, places: Array) -> Any:
    """Some columns of a frame or an array, as one of the same kind."""
    return _library(type(X)).select(X, places.tolist())  # type: ignore[arg-type]


def read_frame(name: str, X: Any) -> Frame:
    """The columns of a frame, or of a matrix of objects."""
    library, columns, names = _library(type(X)), [], []  # type: ignore[arg-type]
    for label, column in library.items(X):
        try:
            columns.append(library.read(column))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The column {label!r} of {name} must hold numbers, text, categories, dates or "
                f"durations, but {error}."
            ) from error
        names.append(label)
    return Frame(columns, names, (X.shape[0], len(names)))
