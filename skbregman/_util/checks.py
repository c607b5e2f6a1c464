"""Checks of single arguments. Each raises a ValueError that names the argument and its range."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .times import in_days, is_missing
from .typing import Array


def _is_one_of(value: Any, options: Sequence[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in options


def _refuse(name: str, value: Any, allowed: list[str], options: Sequence[str | None]) -> ValueError:
    choices = " or ".join(allowed + [repr(option) for option in options])
    return ValueError(f"{name} must be {choices}; got {value!r}.")


def check_choice(name: str, value: Any, options: Sequence[str | None]) -> None:
    """Require one of a few words."""
    if not _is_one_of(value, options):
        raise _refuse(name, value, [], options)


def check_flag(name: str, value: Any) -> None:
    """Require a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise _refuse(name, value, ["True", "False"], ())


def check_number(
    name: str,
    value: Any,
    low: float = 0.0,
    high: float = math.inf,
    ends: str = "[)",
    options: Sequence[str | None] = (),
) -> None:
    """Require a real number in an interval with the given brackets, or one of `options`."""
    if _is_one_of(value, options):
        return
    if isinstance(value, float | int | Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        if above and (number <= high if ends[1] == "]" else number < high):
            return
    raise _refuse(name, value, [f"a number in {ends[0]}{low:g}, {high:g}{ends[1]}"], options)


def check_count(name: str, value: Any, low: int = 1, options: Sequence[str | None] = ()) -> None:
    """Require an integer of at least `low`, or one of `options`."""
    if _is_one_of(value, options):
        return
    if not isinstance(value, int | Integral) or isinstance(value, bool) or int(value) < low:
        raise _refuse(name, value, [f"an integer of at least {low}"], options)


def listed(values: Sequence[Any]) -> str:
    """The first few of some names or values, for a message."""
    return f"{list(values[:10])}" + (f" and {len(values) - 10} more" if len(values) > 10 else "")


class Naming(NamedTuple):
    """What errors call the columns of X, and whether its estimator can fill their gaps."""

    names: Sequence[Any] | None = None
    can_fill: bool = False

    def of(self, column: int) -> Any:
        return column if self.names is None else self.names[column]

    def refusal(self, columns: Sequence[int], nan: bool) -> ValueError:
        """The error for columns that hold NaN, or else infinity."""
        remedy = "Impute or drop those values first."
        if nan and self.can_fill:
            remedy = (
                'Fit with missing="mean" to fill each gap with its column\'s mean, or drop them.'
            )
        names = [*map(self.of, columns)]
        where = f"column {names[0]!r}" if len(names) == 1 else f"columns {listed(names)}"
        return ValueError(f"Input X contains {'NaN' if nan else 'infinity'} ({where}). {remedy}")


def refuse_mask(name: str, values: Any) -> None:
    """Refuse the missing entries that numpy would pass on as data.

    Those are masked ones, Arrow's nulls, and NaN in a list of text.
    """
    if type(values) is np.ndarray:
        return
    if hasattr(values, "recordmask") and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them, or drop their rows.")
    has_text = isinstance(values, list | tuple) and any(isinstance(v, str) for v in values)
    nulls = getattr(type(values), "null_count", None) and values.null_count
    if (isinstance(nulls, int) and nulls) or (has_text and any(map(is_missing, values))):
        raise ValueError(f"Input {name} contains NaN or another missing label.")


def refuse_text(columns: list[Any], cause: object = "") -> None:
    """Refuse X if it has some columns that are not numbers, and name them."""
    if columns:
        raise ValueError(
            f"X must hold real numbers, but the columns {listed(columns)} do not. Drop them, or "
            "encode them, for example by a OneHotEncoder in a ColumnTransformer."
            + (f" ({cause})" if cause else "")
        )


def as_numbers(name: str, values: Any, allow_infinity: bool = False) -> Array:
    """A float64 array without NaN, in which times are days. It may share memory with `values`."""
    refuse_mask(name, values)
    try:
        array = in_days(np.asarray(values))
        if array.dtype.kind == "c":
            raise TypeError("Complex data not supported")
        array = array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}.") from error
    if not np.isfinite(array).all():
        if np.isnan(array).any():
            raise ValueError(f"Input {name} contains NaN.")
        if not allow_infinity:
            raise ValueError(f"Input {name} contains infinity.")
    return array


def check_jobs(n_jobs: Any) -> None:
    """Require a number of jobs that joblib takes."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise _refuse("n_jobs", n_jobs, ["an integer other than 0"], [None])


def check_verbose(verbose: Any) -> None:
    """Require a level of verbosity, for which a boolean will do."""
    if not isinstance(verbose, bool | np.bool_):
        check_count("verbose", verbose, 0)
