"""Read X's chunks, and whatever else has an entry for each row, so that their rows match.

Dask computes each collection on its own, and does not promise the order of rows within a shuffled
partition. So collections that come from a shuffle are read from one run of it, or refused.
"""

from __future__ import annotations

from operator import itemgetter
from typing import Any

import numpy as np

from ._chunks import KEEP_IN_ORDER, Chunk, RowChunks, compute
from ._dask import DaskSource
from ._lazy import is_dask, is_frame, no_rows, unlabelled, whole_rows

# The names of the tasks that begin a shuffle on disk, and one between workers. Both deliver rows
# in the order in which they happen to arrive.
_SHUFFLES = ("zpartd", "shuffle-transfer", "hash-join-transfer")


def _pieces(collection: Any) -> list[Any]:
    """A task for each chunk or partition."""
    if is_frame(collection):
        return collection.to_delayed()
    return collection.rechunk({1: -1} if collection.ndim == 2 else {}).to_delayed().ravel().tolist()


def _shuffles(pieces: list[Any]) -> set[str]:
    keys = pieces[0].__dask_graph__() if pieces else ()
    names = {key[0] if isinstance(key, tuple) else key for key in keys}
    return {name for name in names if str(name).startswith(_SHUFFLES)}


def _together(*partitions: Any) -> tuple[Any, ...]:
    return partitions


def _pieces_in_step(collections: list[Any]) -> list[list[Any]]:
    """The pieces of each collection, with the same shuffles behind all. One in memory has none."""
    import dask

    pieces = [_pieces(value) if is_dask(value) else [] for value in collections]
    shuffles, first = [_shuffles(own) for own in pieces], collections[0]
    if all(own == shuffles[0] for own in shuffles):
        return pieces
    if all(is_frame(value) and value.npartitions == first.npartitions for value in collections):
        options = {"meta": (None, object), "enforce_metadata": False, "align_dataframes": False}
        joint = _pieces(first.map_partitions(_together, *collections[1:], **options))
        if {len(own) for own in shuffles} == {len(_shuffles(joint))}:
            return [[dask.delayed(itemgetter(k))(p) for p in joint] for k in range(len(pieces))]
    raise ValueError(
        "X, y or the weights come from a Dask merge or shuffle, which may order the rows "
        f"differently each time it runs, and they do not share one run of it. {KEEP_IN_ORDER}"
    )


def _joined(parts: list[Any]) -> Any:
    """The computed pieces of a collection as one series, frame or array, with any mask."""
    if hasattr(parts[0], "iloc"):
        import pandas

        return pandas.concat(parts)
    return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)


def _has_rows(value: Any) -> bool:
    return bool(getattr(value, "ndim", isinstance(value, list | tuple)))


def read_in_step(X: Any, *by_row: Any) -> tuple[Any, ...]:
    """X, as a `DaskSource` if it is a Dask collection, and then each of `by_row` in memory.

    One pass reads whatever is lazy in `by_row`, and any unknown lengths of the chunks.
    """
    values = [X, *map(unlabelled, by_row)]
    if not any(map(is_dask, values)):
        return X, *by_row
    empty = no_rows(X) if is_dask(X) else None
    values[0] = whole_rows(X) if is_dask(X) and not is_frame(X) else X
    places = [k for k, value in enumerate(values) if k == 0 or _has_rows(value)]
    pieces = dict(zip(places, _pieces_in_step([values[k] for k in places])))
    tasks, chunks = pieces.pop(0), []
    if empty is not None:
        names = list(X.columns) if is_frame(X) else None
        sizes = [np.nan] * len(tasks) if names else values[0].chunks[0]
        chunks = [Chunk(task, (size, empty.shape[1]), names) for task, size in zip(tasks, sizes)]
    lazy = {k: own for k, own in pieces.items() if own}
    if lazy or any(np.isnan(chunk.shape[0]) for chunk in chunks):
        for k, parts in zip(lazy, compute(chunks, *lazy.values())):
            values[k] = _joined(parts)
    return X if empty is None else DaskSource(RowChunks(chunks, empty)), *values[1:]
