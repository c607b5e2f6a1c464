"""Survival times as a response, and the labels of their strata."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._util.checks import as_numbers, refuse_mask
from .._util.times import NUMBER, is_missing, kind_of
from .._util.typing import Array
from .encoding import FEW_ROWS, as_numbers_by_column
from .frames import is_frame, read_frame

_FORMS = (
    "y must have the columns (time, event) or (start, stop, event), or be a structured array with "
    "those times and one boolean field for the event"
)


# pandas and R give these names to the labels of the rows, when they make a column of them.
_ROW_LABELS = ("index", "level_0", "rownames", "id")
_TIME_WORDS = re.compile(r"start|entry|enter|begin|from|time|day|year|age|^[tf]?\d$")


def _is_coded(values: Array, codes: tuple[int, int]) -> bool:
    return bool(np.isin(values, codes).all())


def _columns(y: Array) -> list[Array]:
    """The one or two columns of times, and then that of the events."""
    if y.dtype.names is None:
        if y.ndim != 2 or y.shape[1] not in (2, 3):
            raise ValueError(f"{_FORMS}; got shape {y.shape}.")
        return list(y.T)
    flags = [name for name in y.dtype.names if y.dtype[name].kind == "b"]
    times = [name for name in y.dtype.names if name not in flags]
    if y.ndim != 1 or len(flags) != 1 or len(times) not in (1, 2):
        raise ValueError(f"{_FORMS}; got the fields {y.dtype}, in shape {y.shape}.")
    return [as_numbers("y", y[name]) for name in times + flags]


def split_survival(y: Array) -> tuple[Array, Array, Array]:
    """The starts, stops and events of a checked y. A row without a start has minus infinity."""
    *starts, stop, event = _columns(y)
    return starts[0] if starts else np.full(len(stop), -np.inf), stop, event == 1


def _fields(y: Any) -> tuple[str, ...] | None:
    return getattr(getattr(y, "dtype", None), "names", None)


def _named_times(y: Any) -> list[tuple[Any, str, Array]]:
    """The name, the kind and the values of each column of times, if y has names."""
    if is_frame(y):
        columns, names, _ = read_frame("y", y)
        pairs = zip(names[:-1], columns)
        return [(name, NUMBER if c.has_labels else c.kind, c.values) for name, c in pairs]
    fields = [(name, y[name]) for name in _fields(y) or ()]
    return [(name, kind_of(a), a) for name, a in fields if a.dtype.kind != "b"]


def _labels_rows(name: str, values: Array) -> bool:
    """Whether a column is named like labels of the rows, or counts them and is not named a time."""
    if name in _ROW_LABELS or values.dtype.kind in "SU":
        return True
    if values.dtype.kind not in "iu" or len(values) <= FEW_ROWS or _TIME_WORDS.search(name):
        return False
    return bool((np.diff(np.sort(values.ravel())) == 1).all())


def _refuse_row_labels(y: Any) -> None:
    """Labels of the rows would be taken for their starts."""
    for name, _, values in _named_times(y)[:-1]:
        if _labels_rows(str(name).lower(), values):
            raise ValueError(
                f"The field {name!r} of y looks like the labels of the rows, and not a time. Drop "
                "it, as by to_records(index=False). If it is a time, name it start."
            )


def kind_of_times(y: Any) -> str:
    """Whether the times of y are numbers, dates or durations."""
    kinds = {name: kind for name, kind, _ in _named_times(y)}
    if len(set(kinds.values())) > 1:
        raise ValueError(f"The starts and stops of y must be of one kind, but they are {kinds}.")
    return next(iter(kinds.values()), NUMBER)


def check_survival(y: Any) -> Array:
    """y as a matrix of numbers or, if it is given as one, as a structured array."""
    _refuse_row_labels(y)
    if _fields(y) is None:
        y = as_numbers_by_column("y", y)
    *times, event = _columns(y := np.asarray(y))
    if not _is_coded(event, (0, 1)):
        if _is_coded(event, (1, 2)):
            cause = "If 2 stands for an event and 1 for censoring, subtract 1."
        elif any(_is_coded(column, (0, 1)) and column.any() for column in times):
            cause = "An earlier column does hold only 0 and 1, so the columns may be swapped."
        else:
            cause = (
                "The time comes first. If the codes are competing events, pass event == k for one "
                "of them. The fit is then of its hazard among those who have had none. One less "
                "its survival curve is not the share who will have it, and overstates that."
            )
        odd = event[(event != 0) & (event != 1)][0]
        raise ValueError(
            "The last column of y is the event, which must be 1 for an event or 0 for a censored "
            f"time, but it has {odd:g}. {cause}"
        )
    if len(times) == 1 and (times[0] < 0).any():
        raise ValueError(f"A survival time cannot be negative, but y has {times[0].min():g}.")
    if len(times) == 2 and (empty := times[1] <= times[0]).any():
        row = int(empty.argmax())
        raise ValueError(
            f"Each stop must be after its start, but {empty.sum()} are not: row {row} has the "
            f"start {times[0][row]:g} and the stop {times[1][row]:g}. The columns of y are (start, "
            "stop, event)."
        )
    return y


def check_labels(name: str, given: Any, n_rows: int) -> Array:
    """One label for each row, as of strata. The labels can be sorted, and none is missing."""
    refuse_mask(name, given)
    labels = np.asarray(given)
    labels = labels[:, 0] if labels.shape == (n_rows, 1) else labels
    if labels.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one label for each row, in shape ({n_rows},); got {labels.shape}. "
            "To divide the rows by several columns, join them into one label."
        )
    if labels.dtype == object:
        missing = any(is_missing(label) or str(label) in ("nan", "<NA>", "NaT") for label in labels)
    else:
        missing = bool((labels != labels).any())
    if missing:
        raise ValueError(f"Input {name} contains NaN or another missing label.")
    try:
        np.unique(labels)
    except TypeError as error:
        raise ValueError(f"The labels in {name} mix text with other types.") from error
    return labels
