"""Columns that depend on each other exactly, so that their effects cannot be told apart."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from ..._util.checks import listed
from ..._util.typing import Array
from ..._util.warnings import warn
from ...engine._linear.restriction import Restriction
from ...exceptions import DegenerateFitWarning
from .._quadratic import inverse_of
from .._subject import Subject

# Entries of the flat directions below this share of the largest are rounding error.
TOLERANCE = 1e-6


class Dependence:
    """Among some columns of the design.

    Attributes
    ----------
    unknown : ndarray
        A mask of those whose coefficient is not determined.
    across_units : bool
        Whether some dependence joins two units, so that even their tests say nothing.
    """

    def __init__(self, subject: Subject, columns: Array) -> None:
        model, self._subject, self._columns = subject.problem.model, subject, columns
        hessian = Restriction(model, columns).hessian(model.loss.hessian(model.null.predictor))
        self._flat = inverse_of(hessian)[1]
        self.rank = len(columns) - self._flat.shape[1]
        self.unknown = np.count_nonzero(self._flat, axis=1) > 0
        self._tied = np.flatnonzero(self.unknown & (columns < model.design.n_features))
        units = subject.units.partition.index[columns[self._tied]]
        apart = sum(self._lost(self._tied[units == unit]) for unit in np.unique(units))
        self.across_units = apart > self._lost(self._tied)

    def contrasts(self, places: Array) -> Array:
        """As columns, the combinations of some coefficients that are determined."""
        if not self.unknown[places].any():
            return np.eye(len(places))
        return null_space(self._flat[places].T, TOLERANCE)

    def _lost(self, places: Array) -> int:
        return len(places) - self.contrasts(places).shape[1]

    def warn(self) -> None:
        """Name the columns, if the dependence is `across_units`."""
        if self.across_units:
            names = self._subject.names[self._columns[self._tied]].tolist()
            warn(
                f"The columns {listed(names)} depend on each other exactly, so their separate "
                "effects cannot be told, and their p-values are large even if they matter. Drop "
                "one, pass categories as one column of a frame, or test them together by "
                "feature_groups.",
                DegenerateFitWarning,
            )
