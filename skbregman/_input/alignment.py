"""Rows are paired by position. Labels that say otherwise get a warning."""

from __future__ import annotations

from typing import Any

from .._util.warnings import warn
from .genotypes import Genotypes


class RowOrderWarning(UserWarning):
    """Two pandas objects have the same labels for their rows, in different orders."""


def warn_if_reordered(X: Any, **by_row: Any) -> None:
    """Say so if any of some series or frames has the rows of X in another order."""
    for name, values in by_row.items():
        if not hasattr(values, "iloc") or not hasattr(other := values.index, "equals"):
            continue
        if isinstance(X, Genotypes) and other.nlevels == 1 and type(other).__name__ != "RangeIndex":
            other, labels = other.astype(str), "X.sample_names"
            index = type(other)(X.sample_names)
        elif hasattr(X, "iloc") and hasattr(X.index, "equals"):
            index, labels = X.index, "X.index"
        else:
            continue
        if len(other) != len(index) or index.equals(other):
            continue
        if index.nlevels == other.nlevels and index.isin(other).all() and other.isin(index).all():
            warn(
                f"X and {name} have the same index in a different order. Their rows are paired by "
                f"position, as in scikit-learn. To pair them by label, pass {name}.loc[{labels}].",
                RowOrderWarning,
            )
