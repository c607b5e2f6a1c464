"""`feature_groups`, from what users pass to a partition of the columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._numerics.partition import Partition
from .._util.times import is_missing
from .._util.typing import Array
from ..design import Access, Source
from .inputs import Inputs

FeatureGroups = (
    Sequence[Hashable] | Array | Mapping[str, Hashable] | Callable[[str], Hashable] | None
)

_FORM = (
    "feature_groups must have a label for each column, give labels by name as a dict or a "
    'function, or be "columns"'
)


class Groups(NamedTuple):
    """The groups of the columns, and the label of each group, in order of first appearance."""

    partition: Partition
    labels: Array

    @property
    def joint(self) -> Partition | None:
        """The partition, unless every column is on its own."""
        return self.partition if self.partition.widest > 1 else None

    def norms(self, rows: Array) -> Array:
        """The norm of each group, in each row of a table with an entry for each column."""
        return np.array([self.partition.norms(row) for row in rows])

    def require_equal(self, name: str, values: Array) -> None:
        """Refuse values for the columns that differ within a group."""
        index = self.partition.index
        if (differing := np.flatnonzero(values != values[self.partition.first][index])).size:
            group = index[differing[0]]
            label, found = self.labels.tolist()[group], np.unique(values[index == group]).tolist()
            raise ValueError(
                f"{name} must be equal within a group, but the group {label!r} has {found}."
            )


def refuse_bounds_on_blocks() -> NoReturn:
    raise ValueError(
        "bounds and positive cannot be combined with feature_groups or share_features. Select the "
        "features without them first, then fit the selected ones with bounds and without groups."
    )


@dataclass(frozen=True)
class _Alone:
    """The label of an input that is a group of its own. It is shown as the input's name."""

    name: str
    place: int = 0


def _given_labels(feature_groups: Any, inputs: Inputs) -> list[Any]:
    if isinstance(feature_groups, str) and feature_groups == "columns":
        return [_Alone(inputs.labels[j], j) for j in inputs.owners.tolist()]
    labels = feature_groups
    if not isinstance(labels, str | bytes | Set):
        labels = inputs.by_column("feature_groups", labels, _Alone)
    if isinstance(labels, str | bytes | Set) or not np.iterable(labels):
        raise ValueError(f"{_FORM}; got {feature_groups!r}.")
    return labels.tolist() if isinstance(labels, np.ndarray) else list(labels)


def check_groups(feature_groups: Any, X: Source, inputs: Inputs) -> Groups | None:
    """The groups of the columns of a validated X, if there are any."""
    if feature_groups is None:
        return None
    given, size, names = _given_labels(feature_groups, inputs), X.shape[1], inputs.column_names
    try:
        numbers = {label: k for k, label in enumerate(dict.fromkeys(given))}
    except TypeError as error:
        raise ValueError(
            f"{_FORM}. A label is one number or word, such as in [0, 0, 1], and not a list of "
            "columns. Groups cannot overlap: repeat a column to have it in two."
        ) from error
    if len(given) != size:
        raise ValueError(f"{_FORM}; got {len(given)} labels for {size} columns.")
    index = np.fromiter(map(numbers.__getitem__, given), np.intp, size)
    partition = Partition(index)
    for label, column in zip(numbers, partition.first):
        if is_missing(label):
            name = int(column) if names is None else names[column]
            raise ValueError(
                f"feature_groups gives the column {name!r} the missing label {label!r}. Give a "
                "column that is in no group a label of its own."
            )
    if partition.widest > 1:
        X.require(Access.COLUMNS, "feature_groups")
    plain = all(isinstance(label, int | np.integer) for label in numbers)
    shown = [label.name if isinstance(label, _Alone) else label for label in numbers]
    labels = np.array(shown) if plain else np.fromiter(shown, object, len(shown))
    return Groups(partition, labels)
