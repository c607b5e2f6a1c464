"""A Dask collection as a list of row chunks. Dask is imported only once one has been passed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._util.typing import Array


def is_dask(value: Any) -> bool:
    """Whether a value is a Dask array, frame or series."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "ndim")


def _as_block(chunk: Any) -> Array:
    """A chunk as a contiguous float array."""
    if sparse.issparse(chunk):
        raise ValueError(
            "Dask chunks must be dense. Pass sparse X in memory, or densify each chunk."
        )
    if hasattr(chunk, "to_numpy"):
        single = (chunk.dtypes == np.float32).all()
        chunk = chunk.to_numpy(dtype=np.float32 if single else np.float64, na_value=np.nan)
    if chunk.dtype not in (np.float32, np.float64):
        chunk = chunk.astype(np.float64)
    return chunk if chunk.flags.f_contiguous else np.ascontiguousarray(chunk)


def _call(function: Callable[..., Any], chunk: Any, rows: Array | None, *arguments: Any) -> Any:
    block = _as_block(chunk)
    with np.errstate(all="ignore"):
        return function(block if rows is None else block[rows], *arguments)


def _add(*terms: Any) -> Any:
    return sum(terms[1:], terms[0])


class RowChunks:
    """Rows of a Dask collection, in chunks of known length. Nothing here holds their values.

    `picks` lists, for each chunk, the rows of it that count, or None for all.
    """

    def __init__(
        self, chunks: Sequence[Any], sizes: Sequence[int], width: int, picks: Sequence[Array | None]
    ) -> None:
        kept = [k for k, size in enumerate(sizes) if size]
        self._chunks, self._picks = [chunks[k] for k in kept], [picks[k] for k in kept]
        self._ends = np.cumsum([0] + [sizes[k] for k in kept])
        self.shape = int(self._ends[-1]), width

    @classmethod
    def of(cls, X: Any) -> RowChunks:
        """The chunks of an array or frame. Unknown lengths cost one pass."""
        import dask

        sizes: Any
        if hasattr(X, "columns"):
            chunks, sizes = X.to_delayed(), [np.nan]
        else:
            X = whole_rows(X)
            chunks, sizes = X.to_delayed().ravel().tolist(), X.chunks[0]
        if np.isnan(sizes).any():
            sizes = dask.compute(*map(dask.delayed(len), chunks))
        return cls(chunks, sizes, n_columns(X), [None] * len(chunks))

    def __getitem__(self, rows: Array) -> RowChunks:
        """Some rows, by a mask or by rising indices."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        parts = np.split(rows, np.searchsorted(rows, self._ends[1:-1]))
        picks = [
            part - start if old is None else old[part - start]
            for part, start, old in zip(parts, self._ends, self._picks)
        ]
        return RowChunks(self._chunks, [len(part) for part in parts], self.shape[1], picks)

    def tasks(
        self, function: Callable[..., Any], *by_row: Array | float, shared: Any = ()
    ) -> list[Any]:
        """``function(chunk, *its share of by_row, *shared)`` for each chunk, not yet computed."""
        import dask

        common = [dask.delayed(value, traverse=False) for value in shared]
        tasks = []
        for chunk, pick, start, stop in zip(self._chunks, self._picks, self._ends, self._ends[1:]):
            own = [v if np.ndim(v) == 0 else np.ascontiguousarray(v[start:stop]) for v in by_row]  # type: ignore[index]
            tasks.append(dask.delayed(_call)(function, chunk, pick, *own, *common))
        return tasks

    @staticmethod
    def total(tasks: list[Any], merge: Callable[..., Any] = _add) -> Any:
        """The sum of some tasks, taken on the workers."""
        import dask

        while len(tasks) > 1:
            tasks = [dask.delayed(merge)(*tasks[k : k + 8]) for k in range(0, len(tasks), 8)]
        return tasks[0]

    @staticmethod
    def compute(*tasks: Any) -> tuple[Any, ...]:
        import dask

        return dask.compute(*tasks, optimize_graph=False)


def n_columns(X: Any) -> int:
    """The number of columns of a Dask array or frame, after checking its shape and type."""
    width = len(X.columns) if hasattr(X, "columns") else X.shape[-1] if X.ndim == 2 else 0
    if np.isnan(width):
        raise ValueError("X has columns of unknown number. Call X.compute_chunk_sizes() first.")
    if width == 0:
        raise ValueError(f"Expected a 2D array with at least one column; got {X!r}.")
    kinds = {
        getattr(dtype, "kind", "O") for dtype in (X.dtypes if hasattr(X, "columns") else [X.dtype])
    }
    if not kinds <= set("biuf"):
        raise ValueError("X must hold real numbers. Encode or drop its other columns first.")
    return int(width)


def whole_rows(X: Any) -> Any:
    """A lazy array of X in which each chunk has all the columns."""
    if hasattr(X, "columns"):
        return X.map_partitions(_as_block, meta=np.empty((0, len(X.columns))))
    if len(X.chunks[1]) == 1:
        return X
    if np.isnan(X.chunks[0]).any():
        raise ValueError(
            "X has column chunks and rows of unknown number. Call X.compute_chunk_sizes(), or "
            "rechunk it to whole rows before filtering."
        )
    return X.rechunk({0: "auto", 1: -1})


def map_rows(X: Any, function: Callable[[Array], Array]) -> Any:
    """A lazy array of a function's results for each chunk of rows."""
    sample = function(np.zeros((1, n_columns(X)), dtype=getattr(X, "dtype", np.float64)))
    X = whole_rows(X)
    layout = {"drop_axis": 1} if sample.ndim == 1 else {"chunks": (X.chunks[0], sample.shape[1:])}
    return X.map_blocks(_Finite(function), dtype=sample.dtype, meta=sample[:0], **layout)


class _Finite:
    """A function of a chunk, behind the check for NaN and infinity."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def __call__(self, chunk: Array) -> Array:
        if not np.isfinite(chunk).all():
            raise ValueError("Input X contains NaN or infinity. Impute or drop those values first.")
        return self._function(chunk)
