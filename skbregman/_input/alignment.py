"""Rows are paired by position. Labels that say otherwise get a warning."""

from __future__ import annotations

from typing import Any

from .._util.warnings import warn


class RowOrderWarning(UserWarning):
    """Two pandas objects have the same labels for their rows, in different orders."""


def warn_if_reordered(X: Any, **by_row: Any) -> None:
    """Say so if any of some series or frames has the rows of X in another order."""
    if not hasattr(X, "iloc") or not hasattr(index := X.index, "equals"):
        return
    for name, values in by_row.items():
        other = values.index if hasattr(values, "iloc") else index
        if not hasattr(other, "equals") or len(other) != len(index) or index.equals(other):
            continue
        if index.nlevels == other.nlevels and index.isin(other).all() and other.isin(index).all():
            warn(
                f"X and {name} have the same index in a different order. Their rows are paired by "
                f"position, as in scikit-learn. To pair them by label, pass {name}.loc[X.index].",
                RowOrderWarning,
            )
