"""The rows of each fold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._input.data import Data
from .._util.typing import Array

# The indices of the training rows, and of the test rows.
Split = tuple[Array, Array]
# Beyond this many folds, as with leave-one-out, a Gram matrix for each is too much to hold.
MANY_FOLDS = 20


def make_splits(cv: Any, data: Data, groups: Any, classifier: bool) -> list[Split]:
    """The training and test rows of each fold, without the rows of weight zero."""
    X, y, weights = data.X, data.y, data.weights
    splitter, kept = check_cv(cv, y, classifier=classifier), np.flatnonzero(weights)
    # scikit-learn's splitters deal out whatever rows they are given. Others may name fixed ones.
    deals = type(splitter).__module__.startswith("sklearn") and not hasattr(splitter, "test_fold")
    if deals and not isinstance(cv, Iterable):
        groups = None if groups is None else np.asarray(groups)[kept]
        folds = splitter.split(np.empty((len(kept), 0)), y[kept], groups)
        splits = [(kept[train], kept[test]) for train, test in folds]
    else:
        rows = np.arange(len(y))
        splits = [(rows[train], rows[test]) for train, test in splitter.split(X, y, groups)]
        splits = [(train[weights[train] > 0], test[weights[test] > 0]) for train, test in splits]
    splits = [(np.sort(train), np.sort(test)) for train, test in splits if len(train) and len(test)]
    if not splits:
        raise ValueError("cv gave no fold with both training and test rows of positive weight.")
    return splits


def is_partition(splits: list[Split], data: Data) -> bool:
    """Whether the folds are few, and each row is tested by one and trained on by all the others."""
    if not 1 < len(splits) <= MANY_FOLDS:
        return False
    rows, covers = np.flatnonzero(data.weights), [[test for _, test in splits], *splits]
    return all(np.array_equal(np.sort(np.concatenate(cover)), rows) for cover in covers)
