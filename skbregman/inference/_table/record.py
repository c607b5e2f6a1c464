"""The table that `summary` returns."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._util.stored import Restorable
from ..._util.typing import Array

if TYPE_CHECKING:
    from ...plotting import IntervalDisplay

COLUMNS = ("coef", "estimate", "standard_error", "lower", "upper", "p_value")
# A longer table is printed as its rows with the smallest p-values.
PRINTED_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Restorable):
    """What :func:`summary` returns. Each array has an entry for each feature, in the order of X.

    Attributes
    ----------
    feature : ndarray of str
        The names, or "x0" onwards if the columns had none.
    coef : ndarray
        The fit's own coefficients, which its penalty may have shrunk.
    estimate, standard_error : ndarray
        The effect without that shrinkage, in the same units. The error is infinite for a feature
        that is constant or excluded. The estimate is infinite if the likelihood has no maximum.
    lower, upper : ndarray
        The ends of each interval. An end is infinite if the data puts no bound on that side.
    p_value : ndarray
        For the hypothesis that the coefficient is zero. It does not allow for testing many.
    level : float
        The share of the intervals that should hold the true coefficient.
    features : {"selected", "all"}
    method : {"maximum likelihood", "model average"}
    errors : {"model", "robust"}
    n_groups : int or None
        The number of groups of rows, if any were given.
    ratio : str or None
        With ``exponentiate=True``, the kind of ratio that `coef`, `estimate` and the ends are, such
        as "odds ratio". The standard error is still that of its logarithm.
    term, reference, term_p_value : ndarray or None
        If X has factors or the fit has feature groups: the factor or group that each feature is
        part of, or its own name; the category that it is compared with, or ""; and the p-value for
        all the coefficients of its term being zero.
    """

    feature: Array
    coef: Array
    estimate: Array
    standard_error: Array
    lower: Array
    upper: Array
    p_value: Array
    level: float
    features: str
    method: str
    _: KW_ONLY
    errors: str = "model"
    n_groups: int | None = None
    ratio: str | None = None
    term: Array | None = None
    reference: Array | None = None
    term_p_value: Array | None = None

    def __len__(self) -> int:
        return len(self.feature)

    def _rows(self, shown: Array) -> Iterator[list[str]]:
        """The cells of some features. A factor or group begins with its test and its reference."""
        blank, last, last_factor = [""] * (len(COLUMNS) - 1), None, None
        for j in shown:
            name = str(self.feature[j])
            if self.term is not None and self.term[j] != name:
                assert self.reference is not None and self.term_p_value is not None
                if self.term[j] != last:
                    yield [self.term[j], *blank, f"{self.term_p_value[j]:.4g}"]
                factor = name.partition("[")[0]
                if self.reference[j] and (self.term[j] != last or factor != last_factor):
                    yield [f"  {factor}[{self.reference[j]}]", "", "reference", *blank[1:]]
                name, last, last_factor = f"  {name}", self.term[j], factor
            yield [name, *(f"{getattr(self, column)[j]:.4g}" for column in COLUMNS)]

    def _cells(self) -> list[list[str]]:
        shown = np.sort(np.argsort(self.p_value, kind="stable")[:PRINTED_ROWS])
        if self.term is not None:
            firsts, terms = np.unique(self.term[shown], return_index=True, return_inverse=True)[1:]
            shown = shown[np.argsort(firsts[terms], kind="stable")]
        return [["feature", *COLUMNS], *self._rows(shown)]

    def _notes(self) -> list[str]:
        errors = ", with robust errors" * (self.errors == "robust")
        errors += f" for {self.n_groups} groups of rows" * (self.n_groups is not None)
        notes = [f"{100 * self.level:g}% intervals, by {self.method}{errors}."]
        if self.ratio:
            notes += [f"Each row has its {self.ratio}, and the error of that ratio's logarithm."]
        if len(self) > PRINTED_ROWS:
            notes += [f"These are the {PRINTED_ROWS} smallest p-values of {len(self)}."]
        if self.features != "all":
            selected = "They do not allow for the features having been selected."
            notes += [selected if len(self) else "The fit selected no feature."]
        return notes

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, row, widths)]).rstrip()
            for name, *row in cells
        ]
        return "\n".join([*lines, *self._notes()])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(chain(["th"], repeat("td")), self._cells())
        )
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table>{table}</table><p>{' '.join(self._notes())}</p>"

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame, with a row for each feature. It needs pandas."""
        import pandas

        terms = () if self.term is None else ("term", "reference", "term_p_value")
        names = "feature", *COLUMNS, *terms
        return pandas.DataFrame({name: getattr(self, name) for name in names})

    def plot(self, **options: Any) -> IntervalDisplay:
        """Draw the table, with the options of :meth:`skbregman.plotting.IntervalDisplay.plot`."""
        from ...plotting import IntervalDisplay

        return IntervalDisplay(self).plot(**options)
