"""The rows of a problem, kept together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing

from .._util.cached import cached
from .._util.typing import Array, Matrix
from ..design import RowChunks


def _take_rows(values: Matrix, rows: Array) -> Matrix:
    """Some rows, in the same kind of storage."""
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.flags.f_contiguous:
        # The indices are known to be in range, and checking them would double the time.
        return values.T.take(rows, 1, mode="clip").T
    if isinstance(values, np.ndarray | RowChunks):
        return values[rows]
    taken = _safe_indexing(values, rows)
    if sparse.issparse(taken) and taken.format == "csc":
        taken.sort_indices()
    return taken


@dataclass(frozen=True, eq=False)
class Data:
    """X and everything else that has an entry for each row, as given or after `check_data`.

    Attributes
    ----------
    rows : ndarray or None
        Where each row is in `source`. None if they are all there, in order.
    source : Data or None
        After `check_data`, all the rows, with their own labels and weights.
    feature_names : ndarray or None
        After `check_data`, the names of the columns, if they had any.
    """

    X: Matrix
    y: Any
    sample_weight: Any = None
    rows: Array | None = None
    source: Data | None = None
    feature_names: Array | None = None

    # A new array with an entry for each row is a field above, and is named here.
    ROW_ARRAYS = ("X", "y", "sample_weight")

    @cached
    def total(self) -> float:
        """The sum of the weights."""
        return float(len(self.y) if self.sample_weight is None else self.sample_weight.sum())

    @cached
    def weights(self) -> Array:
        """The weights, scaled to sum to one."""
        if self.sample_weight is None:
            return np.full(len(self.y), 1 / self.total)
        return self.sample_weight / self.total

    @property
    def whole(self) -> Data:
        """`source`, if there is one, and otherwise these rows."""
        return self.source or self

    @property
    def places(self) -> Array:
        """Where each row is in `whole`."""
        return np.arange(len(self.y)) if self.rows is None else self.rows

    def take(self, rows: Array) -> Data:
        """The rows at some rising indices."""
        arrays = {name: getattr(self, name) for name in self.ROW_ARRAYS}
        taken = {name: _take_rows(a, rows) for name, a in arrays.items() if a is not None}
        return replace(self, **taken, rows=self.places[rows], source=self.whole)

    def with_response(self, y: Array) -> Data:
        """The same rows with y in another form."""
        return replace(self, y=y, source=self.whole)

    def reweighted(self, factors: Array) -> Data:
        """The data with each weight multiplied by a factor, and rows of weight zero left out."""
        weights = factors * (1.0 if self.sample_weight is None else self.sample_weight)
        return replace(self, sample_weight=weights, source=self.whole).without_weightless()

    def without_weightless(self) -> Data:
        """The rows of positive weight."""
        if self.sample_weight is None or self.sample_weight.all():
            return self
        return self.take(np.flatnonzero(self.sample_weight))
