"""Dask collections as the user passes them. Dask is imported only once one has been passed.

Dask does not check that a chunk has the shape or the columns that its collection declares, so
every chunk is checked here before anything reads it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._util.checks import refuse_mask, refuse_text
from .._util.typing import Array


def is_dask(value: Any) -> bool:
    """Whether a value is a Dask array, frame or series, or a labelled array that wraps one."""
    if not (hasattr(value, "__dask_graph__") and hasattr(value, "ndim")):
        return False
    return not hasattr(value, "dims") or is_dask(value.data)


def unlabelled(value: Any) -> Any:
    """The Dask array inside a labelled array, such as xarray's; or else the value itself."""
    return value.data if is_dask(value) and hasattr(value, "dims") else value


def is_frame(value: Any) -> bool:
    """Whether a Dask collection is a frame or a series."""
    return hasattr(value, "map_partitions")


def no_rows(X: Any) -> Any:
    """An empty array or frame with the columns of a Dask one, whose shape and type are checked."""
    width = 0 if X.ndim != 2 else len(X.columns) if is_frame(X) else X.shape[1]
    if np.isnan(width):
        raise ValueError("X has columns of unknown number. Call X.compute_chunk_sizes() first.")
    if width == 0:
        raise ValueError(f"Expected a 2D array with at least one column; got {X!r}.")
    if is_frame(X):
        from dask.dataframe.utils import make_meta

        refuse_text([name for name, dtype in X.dtypes.items() if not _is_real(dtype)])
        return make_meta(X)
    _require_real(X.dtype)
    return np.empty((0, int(width)))


def _is_real(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") in "biuf"


def _require_real(dtype: Any) -> None:
    if not _is_real(dtype):
        raise ValueError(f"X must hold real numbers, but has entries of type {dtype}.")


def _frame_values(partition: Any, names: list[Any]) -> Array:
    """The values of a partition, with its columns in the declared order."""
    found = list(getattr(partition, "columns", ()))
    if found != names:
        if len(found) != len(names) or len(set(found) & set(names)) < len(names):
            odd = sorted(map(str, set(found) ^ set(names)))
            raise ValueError(
                f"A partition of X does not have the columns that the frame declares. They differ "
                f"in {odd[:10]}. Pass the right meta= to the step that made it."
            )
        partition = partition[names]
    refuse_text([name for name, dtype in partition.dtypes.items() if not _is_real(dtype)])
    single = (partition.dtypes == np.float32).all()
    return partition.to_numpy(dtype=np.float32 if single else np.float64, na_value=np.nan)


def as_block(chunk: Any, shape: tuple[float, float], names: list[Any] | None = None) -> Array:
    """A chunk as a contiguous float array. It must have `shape`, wherever that is not NaN."""
    if sparse.issparse(chunk) or hasattr(chunk, "todense"):
        raise ValueError(
            "Dask chunks must be dense. Pass sparse X in memory, or densify each chunk."
        )
    refuse_mask("X", chunk)
    block = np.asarray(chunk if names is None else _frame_values(chunk, names))
    if block.ndim != 2 or (np.abs(np.subtract(block.shape, shape)) > 0).any():
        raise ValueError(
            f"A chunk of X has the shape {block.shape}, where {shape} was expected. A step that "
            "changes shapes, such as map_blocks, needs chunks= to say so."
        )
    _require_real(block.dtype)
    if block.dtype not in (np.float32, np.float64):
        block = block.astype(np.float64)
    return np.require(block, requirements=["F" if block.flags.f_contiguous else "C", "A"])


def _declared_block(chunk: Any, sizes: Any, block_id: tuple[int, int]) -> Array:
    return as_block(chunk, (sizes[0][block_id[0]], sizes[1][block_id[1]]))


def whole_rows(X: Any) -> Any:
    """A lazy array of X's checked chunks, each of which has all the columns."""
    if is_frame(X):
        convert = partial(as_block, shape=(np.nan, len(X.columns)), names=list(X.columns))
        return X.map_partitions(convert, meta=np.empty((0, len(X.columns))))
    X = unlabelled(X)
    dtype = np.float32 if X.dtype == np.float32 else np.float64
    checked = X.map_blocks(_declared_block, sizes=X.chunks, meta=np.empty((0, 0), dtype))
    if len(X.chunks[1]) == 1:
        return checked
    if np.isnan(X.chunks[0]).any():
        raise ValueError(
            "X has column chunks and rows of unknown number. Call X.compute_chunk_sizes(), or "
            "rechunk it to whole rows before filtering."
        )
    return checked.rechunk({0: "auto", 1: -1})


def if_finite(function: Callable[[Array], Array], block: Array) -> Array:
    """A function of a chunk, behind the check for NaN and infinity."""
    if not np.isfinite(block).all():
        raise ValueError("Input X contains NaN or infinity. Impute or drop those values first.")
    return function(block)


def map_rows(X: Any, function: Callable[[Array], Array]) -> Any:
    """A lazy array of a function's results for each chunk of rows."""
    X = whole_rows(X)
    sample = function(np.zeros((1, X.shape[1]), dtype=X.dtype))
    layout = {"drop_axis": 1} if sample.ndim == 1 else {"chunks": (X.chunks[0], sample.shape[1:])}
    return X.map_blocks(partial(if_finite, function), dtype=sample.dtype, meta=sample[:0], **layout)
