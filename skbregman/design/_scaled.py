"""What every kind of storage shares: column moments, and implicit centring and scaling."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._util.typing import Array, Matrix
from . import _passes
from ._base import Design, Scaling


class ScaledDesign(Design):
    """``Z[:, j] = (X[:, j] − center[j]) * factor[j]``.

    `probe` is a vector whose product ``Z.T @ probe``, `probed`, comes out of the same pass as the
    moments.
    """

    def __init__(
        self, X: Matrix, weights: Array, scaling: Scaling, probe: Array | None = None
    ) -> None:
        self.X = X
        self.weights = weights
        self.scaling = scaling
        self.n_rows, self.n_features = len(weights), int(X.shape[1])
        self.n_columns = self.n_features + scaling.intercept
        uniform = weights.min() == weights.max()
        self.gram_weights: Array | float = float(weights[0]) if uniform else weights
        self.passes = 1
        probe = weights if probe is None else probe
        moments = self._moments(probe)
        left = self._set_scaling(moments)
        self.spectrum = self.curvature
        self.probed = self._finish_product(moments[3], probe, left)

    @abstractmethod
    def _moments(self, probe: Array) -> Array:
        """Four rows: a shift for each column; the sums of w d, w d² and probe d, d = X − shift."""

    @abstractmethod
    def _has_nan(self, column: int) -> tuple[bool, bool]:
        """Whether a column of X holds NaN, and whether it holds infinity."""

    def _refuse(self, column: int) -> ValueError:
        nan, infinite = self._has_nan(column)
        if nan or infinite:
            return ValueError(
                f"Input X contains {'NaN' if nan else 'infinity'} (column {column}). "
                "Impute or drop those values first."
            )
        return ValueError(
            f"Column {column} of X is too large or too small to square in float64; rescale it."
        )

    def _set_scaling(self, moments: Array) -> Array:
        """Set the centres, factors and curvatures. Return the centres less the shifts."""
        scaling, p = self.scaling, self.n_features
        rows = np.empty((4, self.n_columns))
        self.center, self.factor, self.curvature, left = rows
        absorbed = scaling.intercept or scaling.shift_free
        centered = absorbed and scaling.center
        standardize = scaling.standardize and scaling.moments is None
        bad = _passes.scale_columns(moments, absorbed, centered, standardize, rows)
        if bad >= 0:
            raise self._refuse(bad)
        if scaling.moments is not None:
            center, scale = scaling.moments
            if centered:
                self.curvature[:p] += (self.center[:p] - center) ** 2 * self.factor[:p]
                self.center[:p], left[:p] = center, center - moments[0]
            if scaling.standardize:
                self.factor[:p] /= np.where(scale > 0, scale, 1.0)
                self.curvature[:p] *= self.factor[:p] ** 2
        if scaling.intercept:
            size = 1.0 if scaling.standardize else float(self.curvature[:p].max()) or 1.0
            rows[:, p] = -1.0, np.sqrt(size), size, -1.0
        return left

    def _finish_product(self, raw: Array, values: Array, center: Array) -> Array:
        """``Z.T @ values``, from ``X.T @ values`` and the centres still to be subtracted."""
        raw = raw.reshape(len(raw), -1)
        out = np.empty((raw.shape[1], self.n_columns))
        for k, total in enumerate(values.reshape(self.n_rows, -1).sum(axis=0)):
            _passes.finish_product(raw[:, k], total, center, self.factor, out[k])
        return out[0] if values.ndim == 1 else out.T

    def _raw_coefficients(self, coef: Array, center: Array) -> tuple[Array, Array]:
        """Multipliers of the raw columns, and the constant, that add up to ``Z @ coef``."""
        raw = (coef.T * self.factor).T
        return raw, -(raw.T * center).sum(axis=-1)

    def to_user(self, x: Array) -> tuple[Array, Array]:
        used = np.flatnonzero(x.any(axis=0))
        raw, coef = x[:, used] * self.factor[used], np.zeros(x.shape)
        coef[:, used] = raw
        intercept = 0.0 - (raw * self.center[used]).sum(axis=1)
        return np.ascontiguousarray(coef[:, : self.n_features]), intercept

    def from_user(self, coef: Array, intercept: Array) -> Array:
        p = self.n_features
        raw = np.zeros((*coef.shape[:-1], self.n_columns))
        raw[..., :p] = coef
        if self.scaling.intercept:
            raw[..., p] = intercept + (coef * self.center[:p]).sum(axis=-1)
        return np.divide(raw, self.factor, out=np.zeros_like(raw), where=self.factor > 0)
