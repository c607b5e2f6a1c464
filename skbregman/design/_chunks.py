"""A Dask collection as a list of row chunks, which must hold the same rows in every pass."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._util.typing import Array
from ._lazy import as_block
from ._stored import DenseColumns

# Two marks of one chunk may differ by this much, as workers need not round alike. Exchanging two
# of its n rows moves a mark by about the root of 1/n.
MARK_TOLERANCE = 1e-6
KEEP_IN_ORDER = (
    "Fix the order first: call frame = frame.persist(), or write the frame to files and read it "
    "back, and then take X, y and any weights from that one frame."
)


def _mark(block: Array) -> float:
    """A number of about unit size that changes with the rows, and with their order."""
    (n, p), rng = block.shape, np.random.default_rng(0)
    if n == 0:
        return 0.0
    # Unit weights would show no order, so the rows are summed with fixed random ones.
    probe = np.asarray(rng.random(n))
    _, squares, sums = DenseColumns(block).moments(block[0].astype(float), np.ones(n), probe)
    with np.errstate(all="ignore"):
        terms = sums / np.sqrt(squares) + np.log(squares) + np.arcsinh(block[0], dtype=float)
    return float(np.sum(terms * rng.uniform(1, 2, p), where=np.isfinite(terms)) / np.sqrt(p))


@dataclass(eq=False)
class Chunk:
    """A task that gives some rows, and what is known of them. `mark` is set by the first pass."""

    task: Any
    shape: tuple[Any, int]
    names: list[Any] | None = None
    mark: float | None = None


def _survey(values: Any, shape: Any, names: Any) -> tuple[tuple[int, ...], float]:
    block = as_block(values, shape, names)
    return block.shape, _mark(block)


def _call(function: Callable[..., Any], known: Chunk, values: Any, rows: Any, *more: Any) -> Any:
    block = as_block(values, (np.nan, known.shape[1]), known.names)
    changed = known.mark is not None and abs(_mark(block) - known.mark) > MARK_TOLERANCE
    if changed or len(block) != known.shape[0]:
        raise ValueError(
            "The rows of X, or their order, changed from one pass to the next, so they no longer "
            f"match y. A merge, a shuffle or a random step can do that. {KEEP_IN_ORDER}"
        )
    with np.errstate(all="ignore"):
        return function(block if rows is None else np.ascontiguousarray(block[rows]), *more)


def _add(*terms: Any) -> Any:
    return sum(terms[1:], terms[0])


def compute(chunks: Sequence[Chunk], *tasks: Any) -> tuple[Any, ...]:
    """Run some tasks. The same pass measures and marks the chunks that have not been read yet."""
    import dask

    new = [chunk for chunk in chunks if chunk.mark is None]
    surveys = [dask.delayed(_survey)(chunk.task, chunk.shape, chunk.names) for chunk in new]
    results = dask.compute(*surveys, *tasks, optimize_graph=False)
    for chunk, (shape, mark) in zip(new, results):
        chunk.shape, chunk.mark = shape, mark
    return results[len(new) :]


class RowChunks:
    """Rows of a Dask collection, in chunks of known length. Nothing here holds their values.

    `no_rows` is an empty array or frame with the same columns. `picks` lists, for each chunk, the
    rows of it that count, or None for all.
    """

    def __init__(
        self, chunks: Sequence[Chunk], no_rows: Any, picks: Sequence[Array | None] = ()
    ) -> None:
        picks = picks or [None] * len(chunks)
        sizes = [c.shape[0] if pick is None else len(pick) for c, pick in zip(chunks, picks)]
        kept = [k for k, size in enumerate(sizes) if size]
        self._chunks, self._picks = [chunks[k] for k in kept], [picks[k] for k in kept]
        self._ends = np.cumsum([0] + [sizes[k] for k in kept], dtype=np.intp)
        self.no_rows, self.shape = no_rows, (int(self._ends[-1]), no_rows.shape[1])

    def __getitem__(self, rows: Array) -> RowChunks:
        """Some rows, by a mask or by rising indices."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        parts = np.split(rows, np.searchsorted(rows, self._ends[1:-1]))
        picks = [
            part - start if old is None else old[part - start]
            for part, start, old in zip(parts, self._ends, self._picks)
        ]
        return RowChunks(self._chunks, self.no_rows, picks)

    def tasks(
        self, function: Callable[..., Any], *by_row: Array | float, shared: Any = ()
    ) -> list[Any]:
        """``function(chunk, *its share of by_row, *shared)`` for each chunk, not yet computed."""
        import dask

        common = [dask.delayed(value, traverse=False) for value in shared]
        tasks = []
        for chunk, pick, start, stop in zip(self._chunks, self._picks, self._ends, self._ends[1:]):
            own = [v if np.ndim(v) == 0 else np.ascontiguousarray(v[start:stop]) for v in by_row]  # type: ignore[index]
            # As a task of its own, this would queue behind the reads, whose chunks would pile up.
            known = replace(chunk, task=None)
            call = dask.delayed(partial(_call, function, known))
            tasks.append(call(chunk.task, pick, *own, *common))
        return tasks

    def as_array(self) -> Any:
        """A Dask array of these rows, for other code. Each read of it is checked as a pass is."""
        import dask.array

        self.compute()
        shapes = [(int(size), self.shape[1]) for size in np.diff(self._ends)]
        tasks = self.tasks(np.asarray, shared=(np.float64,))
        parts = [dask.array.from_delayed(*pair, np.float64) for pair in zip(tasks, shapes)]
        return dask.array.concatenate(parts)

    @staticmethod
    def total(tasks: list[Any], merge: Callable[..., Any] = _add) -> Any:
        """The sum of some tasks, taken on the workers."""
        import dask

        while len(tasks) > 1:
            tasks = [dask.delayed(merge)(*tasks[k : k + 8]) for k in range(0, len(tasks), 8)]
        return tasks[0]

    def compute(self, *tasks: Any) -> tuple[Any, ...]:
        return compute(self._chunks, *tasks)
