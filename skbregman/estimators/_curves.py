"""The survival curves and cumulative hazards of Cox's model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import as_numbers, check_flag
from .._util.memory import require_memory
from .._util.times import DURATION, NUMBER, kind_of
from .._util.typing import Array
from ..families import ROUNDING


class Baseline(NamedTuple):
    """A fit's event times, their strata, the log cumulative hazard there, and their kind."""

    times: Array
    strata: Array
    logs: Array
    time_kind: str

    def as_fitted(self, times: ArrayLike) -> Array:
        """Times on the scale of the fit. If that had durations, plain numbers are days."""
        kind, own = kind_of(np.asarray(times)), self.time_kind
        if own == "stored":
            times = np.asarray(times).astype(np.float64)
        elif kind != own and (kind, own) != (NUMBER, DURATION):
            unit = ", whose unit it cannot know" if own == NUMBER else ""
            raise ValueError(f"times are {kind}s, but the fit had {own}s{unit}. Pass {own}s.")
        values = np.atleast_1d(as_numbers("times", times, allow_infinity=True))
        if values.ndim != 1:
            raise ValueError(f"times must be a list of times; got shape {values.shape}.")
        return values

    def steps(self, stratum: int) -> tuple[Array, Array]:
        """The `times` and `logs` of one stratum."""
        own = slice(*np.searchsorted(self.strata, [stratum, stratum + 1]))
        return self.times[own], self.logs[own]


class Curves(NamedTuple):
    """Those of some rows, which have risk scores and strata. They are of `survival` or hazard."""

    baseline: Baseline
    scores: Array
    strata: Array
    survival: bool

    def at(self, times: ArrayLike) -> Array:
        """The values at times in any form that the fit knows, with a row for each curve."""
        return self.values(self.baseline.as_fitted(times))

    def values(self, times: Array) -> Array:
        """The same for times on the scale of the fit."""
        require_memory(float(len(self.scores)) * len(times), "These curves", "Ask for fewer times.")
        present, codes = np.unique(self.strata, return_inverse=True)
        baselines = np.empty((len(present), len(times)))
        for row, stratum in zip(baselines, present):
            steps, logs = self.baseline.steps(stratum)
            passed = np.searchsorted(steps - ROUNDING * np.abs(steps), times, side="right")
            row[:] = np.append(-np.inf, logs)[passed]
        curves = baselines[codes]
        curves += self.scores[:, None]
        np.exp(np.minimum(curves, 700.0, out=curves), out=curves)
        return np.exp(np.negative(curves, out=curves), out=curves) if self.survival else curves

    def functions(self, return_array: bool) -> Array:
        """A `StepFunction` for each curve, or their values at all the event times."""
        check_flag("return_array", return_array)
        if return_array:
            return self.values(np.unique(self.baseline.times))
        rows = zip(self.scores[:, None], self.strata[:, None])
        curves = (StepFunction(Curves(self.baseline, *row, self.survival)) for row in rows)
        return np.fromiter(curves, object, len(self.scores))


@dataclass(frozen=True, eq=False, repr=False)
class StepFunction:
    """One row's curve. It shares its baseline with the others, and holds no values of its own."""

    _curve: Curves

    def __call__(self, times: ArrayLike) -> Any:
        values = self._curve.at(times)[0]
        return values if np.ndim(times) else values[0]

    @property
    def x(self) -> Array:
        """The times of the steps."""
        return self._curve.baseline.steps(self._curve.strata[0])[0].copy()

    @property
    def y(self) -> Array:
        """The value from each of them on."""
        return self._curve.values(self.x)[0]

    def __repr__(self) -> str:
        return f"StepFunction({len(self.x)} steps)"
