"""The rows of a problem, kept together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from .._numerics.partition import Partition
from .._util.cached import cached
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..design import Source, filled, known_means
from ..exceptions import DegenerateFitWarning
from .groups import Groups
from .inputs import Inputs
from .repeats import Evidence, lists_records_once, unit_copies

# Above this mean, weights are more likely to be in some unit, such as people, than to count copies.
HEAVY_WEIGHT = 20


def _take_rows(values: Matrix, rows: Array) -> Matrix:
    """Some rows, in the same kind of storage."""
    if isinstance(values, np.ndarray):
        return values[rows]
    return values.take(rows) if isinstance(values, Source) else _safe_indexing(values, rows)


@dataclass(frozen=True, eq=False)
class Data:
    """X and everything else that has an entry for each row, as given or after `check_data`.

    Attributes
    ----------
    sample_weight : array-like or None
        How many copies each row stands for.
    class_weight : ndarray or None
        For each row, a factor of its weight that brings no new information.
    offset : array-like or None
        A known part of each row's linear predictor.
    strata : array-like or None
        For survival times, a label for each set of rows that share a baseline hazard.
    verdicts : ndarray or None
        In a fold, what a robust fit to all the rows made of each one.
    rows : ndarray or None
        Where each row is in `source`. None if they are all there, in order.
    source : Data or None
        After `check_data`, all the rows, with their own labels and weights.
    inputs : Inputs
        After `check_data`, the columns as they were given.
    time_kind : str or None
        After `check_data`, whether survival times were given as numbers, dates or durations.
    groups : Groups or None
        After `check_data`, the groups of the columns, if the estimator has any.
    """

    X: Matrix
    y: Any
    sample_weight: Any = None
    class_weight: Array | None = None
    verdicts: Array | None = None
    rows: Array | None = None
    source: Data | None = None
    inputs: Inputs = None  # type: ignore[assignment]
    time_kind: str | None = None
    groups: Groups | None = None
    offset: Any = None
    strata: Any = None

    # A new array with an entry for each row is a field above, and is named here.
    ROW_ARRAYS = ("X", "y", "sample_weight", "class_weight", "offset", "strata", "verdicts")

    @cached
    def copies(self) -> Array:
        """`sample_weight`, or ones."""
        return np.ones(len(self.y)) if self.sample_weight is None else self.sample_weight

    @cached
    def _products(self) -> Array:
        return self.copies if self.class_weight is None else self.copies * self.class_weight

    @cached
    def total(self) -> float:
        """The sum of the weights, class weights included."""
        return float(self._products.sum())

    @cached
    def weights(self) -> Array:
        """The weights, scaled to sum to one."""
        return self._products / self.total

    @cached
    def size(self) -> float:
        """How many rows of equal weight these stand for, if every copy is a new observation.

        Sample weights are copies, but scaling them down does not lose rows: they count as at least
        Kish's size, ``(Σw)² / Σw²``. Class weights add nothing, and unequal ones cost precision.
        """
        size = float(self.copies.sum())
        if self.sample_weight is None and self.class_weight is None:
            return size
        shares = self.copies / size
        if (kish := 1 / float(shares @ shares)) > size * (1 + 1e-12):
            # Rounding must not decide on which side of a whole number the size falls.
            size = round(kish, 6)
        if self.class_weight is None:
            return size
        factors = self.class_weight / self.class_weight.max()
        return round(size * float((shares @ factors) ** 2 / (shares @ factors**2)), 6)

    @cached
    def evidence(self) -> Evidence:
        """What the rows can tell, once those that only repeat another are merged with it."""
        known = [values for values in (self.offset, self.strata) if values is not None]
        units = unit_copies(self.X, self.y, self.copies, *known) / self.total
        factors = 1.0 if self.class_weight is None else self.class_weight
        return Evidence.of(self.weights, units * factors)

    def warn_if_heavy(self, choice: str, merged: bool = True) -> None:
        """Say so if a choice rests on weights that are unlikely to be counts.

        If repeated rows are `merged`, that can happen only to rows of a few categories.
        """
        if (mean := float(self.copies.mean())) <= HEAVY_WEIGHT:
            return
        heavy = HEAVY_WEIGHT * len(self.y)
        if not merged or (self.evidence.size > heavy and not lists_records_once(self.X, self.y)):
            warn(
                f"sample_weight has a mean of {mean:.3g}, and {choice} takes each weight for that "
                "many copies of its row, so it may keep many features that are only noise. Unless "
                "the weights do count copies, divide them by their mean.",
                DegenerateFitWarning,
            )

    @property
    def joint_columns(self) -> Partition | None:
        """The partition of `groups`, if any group has several columns."""
        return self.groups and self.groups.joint

    @property
    def whole(self) -> Data:
        """`source`, if there is one, and otherwise these rows."""
        return self.source or self

    @property
    def places(self) -> Array:
        """Where each row is in `whole`."""
        return np.arange(len(self.y), dtype=np.intp) if self.rows is None else self.rows

    def take(self, rows: Array) -> Data:
        """The rows at some indices, which must be rising if X is in chunks."""
        return replace(self.fold(rows), rows=self.places[rows], source=self.whole)

    def fold(self, rows: Array) -> Data:
        """Some rows as data of their own, with no `source`."""
        arrays = {name: getattr(self, name) for name in self.ROW_ARRAYS}
        taken = {name: _take_rows(a, rows) for name, a in arrays.items() if a is not None}
        return Data(**taken, inputs=self.inputs, groups=self.groups, time_kind=self.time_kind)

    def filled_like(self, train: Data) -> Data:
        """The same rows, with their gaps filled as in some others."""
        if self.X.gapped is None or train.inputs.means is None:
            return self
        return replace(self, X=filled(self.X, train.inputs.means), inputs=train.inputs)

    def with_own_means(self) -> Data:
        """The same rows, with their gaps filled from themselves alone."""
        if self.X.gapped is None:
            return self
        inputs = replace(self.inputs, means=known_means(self.X, self.copies))
        return self.filled_like(replace(self, inputs=inputs))

    def with_response(self, y: Array) -> Data:
        """The same rows with y in another form."""
        return replace(self, y=y, source=self.whole)

    def net_of_offset(self) -> Data:
        """The same rows for a loss of the residuals, with the offset taken from y."""
        if self.offset is None:
            return self
        return replace(self.with_response((self.y.T - self.offset.T).T), offset=None)

    def with_class_weight(self, factors: Array) -> Data:
        """The data with a factor of each row's weight, and rows of weight zero left out."""
        return replace(self, class_weight=factors, source=self.whole).where(factors > 0)

    def where(self, kept: Array) -> Data:
        """The rows of a mask."""
        return self if kept.all() else self.take(np.flatnonzero(kept))
