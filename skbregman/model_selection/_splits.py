"""The rows of each fold."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from .._input.data import Data
from .._util.typing import Array, Matrix

# The indices of the training rows, and of the test rows.
Split = tuple[Array, Array]
# Beyond this many folds, as with leave-one-out, a Gram matrix for each is too much to hold.
MANY_FOLDS = 20
# The folds of a search may have so many rows together, whose indices alone take 800 MB. A fold's
# fixed costs count as the second many.
MOST_ROWS, ROWS_A_FOLD = 10**8, 1000


def _require_few(count: int, rows: int) -> None:
    if count > (most := max(MOST_ROWS // max(rows, ROWS_A_FOLD), MANY_FOLDS)):
        raise ValueError(
            f"cv has at least {count:,} folds, and a search on {rows:,} rows takes at most "
            f"{most:,}. Five or ten folds choose about as well."
        )


def make_splits(
    cv: Any, X: Matrix, data: Data, groups: Array | None, classifier: bool, events: Array | None
) -> list[Split]:
    """The training and test rows of each fold. X is as it was given, and `data` is validated.

    For survival times, the mask of `events` is what a stratified splitter balances.
    """
    y, weights, kept = data.y, data.weights, np.flatnonzero(data.weights)
    labels = y if events is None else events
    stratified = classifier or events is not None
    # The labels have been checked, so scikit-learn need not find out again what they are.
    splitter = (
        (StratifiedKFold if stratified else KFold)(cv)
        if type(cv) is int
        else check_cv(cv, labels, classifier=stratified)
    )
    if groups is not None and len(groups) != len(y):
        raise ValueError(
            f"groups must have one entry for each of the {len(y)} rows; got {len(groups)}."
        )
    # scikit-learn's splitters deal out whatever rows they are given, so they get none of weight
    # zero. Others may name fixed rows, or read X.
    deals = type(splitter).__module__.startswith("sklearn") and not hasattr(splitter, "test_fold")
    if deals and not isinstance(cv, Iterable):
        groups = None if groups is None else groups[kept]
        rows = np.empty((len(kept), 0)), labels[kept], groups
        _require_few(splitter.get_n_splits(*rows), len(kept))
        folds = splitter.split(*rows)
    else:
        kept = np.arange(len(y), dtype=np.intp)
        folds = splitter.split(X, y, groups)
    with warnings.catch_warnings():
        # The search says so itself, together with what it does about it.
        warnings.filterwarnings("ignore", "The least populated class")
        splits: list[Split] = []
        for train, test in folds:
            _require_few(len(splits) + 1, len(kept))
            splits.append((kept[train], kept[test]))
    if not data.X.in_memory:
        splits = [(np.sort(train), np.sort(test)) for train, test in splits]
    splits = [split for split in splits if all(weights[rows].any() for rows in split)]
    if events is not None:
        splits = [(train, test) for train, test in splits if (weights * events)[train].any()]
    if not splits:
        raise ValueError(
            "cv gave no fold with both training and test rows of positive weight"
            + ("." if events is None else ", and with an event to train on.")
        )
    return splits


def is_partition(splits: list[Split], data: Data) -> bool:
    """Whether the folds are few, and each row is tested by one and trained on by all the others."""
    if not 1 < len(splits) <= MANY_FOLDS:
        return False
    rows, covers = np.flatnonzero(data.weights), [[test for _, test in splits], *splits]
    return all(np.array_equal(np.sort(np.concatenate(cover)), rows) for cover in covers)
