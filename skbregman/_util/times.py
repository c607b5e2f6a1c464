"""Dates and durations as numbers of days, whatever unit they are stored in."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from .typing import Array

NUMBER, DATE, DURATION = "number", "date", "duration"
_TYPES = {DATE: (dt.date, np.datetime64), DURATION: (dt.timedelta, np.timedelta64)}


def is_missing(value: Any) -> bool:
    """Whether it is None, or any library's mark of a missing value."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        # The missing value of pandas is neither equal nor unequal to itself.
        return True


def kind_of(values: Array) -> str:
    """`DATE` or `DURATION` if an array holds only those, and otherwise `NUMBER`."""
    if values.dtype != object:
        return {"M": DATE, "m": DURATION}.get(values.dtype.kind, NUMBER)
    for kind, types in _TYPES.items():
        found = (isinstance(v, types) for v in values.flat if np.ndim(v) or not is_missing(v))
        if next(found, False) and all(found):
            return kind
    return NUMBER


def _in_utc(value: Any) -> Any:
    if is_missing(value):
        return None
    zoned = getattr(value, "tzinfo", None) is not None
    return value.astimezone(dt.timezone.utc).replace(tzinfo=None) if zoned else value


def in_days(values: Array) -> Array:
    """Dates since 1970, or durations, with NaN for a missing one. Other arrays are not changed."""
    if (kind := kind_of(values)) == NUMBER:
        return values
    if values.dtype == object:
        unit = "datetime64[us]" if kind == DATE else "timedelta64[us]"
        values = np.array([_in_utc(value) for value in values.flat], unit).reshape(values.shape)
    elif kind == DURATION and np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{values.dtype} has no fixed number of days")
    return (values - np.datetime64(0, "D") if kind == DATE else values) / np.timedelta64(1, "D")
