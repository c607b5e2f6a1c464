"""What every design shares: column moments, implicit centring and scaling, and the interface."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from .._util.cached import cached
from .._util.typing import Array, Matrix
from . import _passes

# The largest Gram matrix that a design offers when sweeps over its columns are an alternative. It
# takes 128 MB, and its factor about as much again.
GRAM_LIMIT = 4000
# Beyond this ratio of mean to spread, centring after a product loses too many digits.
OFFSET_LIMIT = 1e3
# Up to this many columns, their whole Gram matrix costs less than the passes of Lanczos's method.
DIRECT_NORM_LIMIT = 100


class Scaling(NamedTuple):
    """How the columns of X become those of the design.

    `center=False` keeps an intercept without centring, which a sign constraint on it needs.
    `moments` gives centres and scales, such as robust ones, in place of the mean and deviation.
    """

    intercept: bool = True
    standardize: bool = True
    center: bool = True
    moments: tuple[Array, Array] | None = None


class Factors(NamedTuple):
    """The weighted columns ``A − outer(root, center)``. A is CSC, or dense if `indices` is None."""

    data: Array
    indices: Array | None
    indptr: Array
    root: Array
    center: Array


class Block(ABC):
    """Chosen columns of a design, kept where products with them are cheap."""

    columns: Array
    _design: Design

    @abstractmethod
    def extend(self, columns: Array) -> None:
        """Append columns."""

    def rearrange(self, order: Array) -> None:
        """Keep the columns at the places `order`."""
        self.columns = self.columns[order]
        self.extend(order[:0])

    @abstractmethod
    def matvec(self, coef: Array) -> Array:
        """The product with a vector, or with each column of a matrix."""

    @abstractmethod
    def rmatvec(self, values: Array) -> Array:
        """The transposed product with a vector, or with each column of a matrix."""

    @abstractmethod
    def gram(self, weights: Array | float, start: int = 0) -> Array:
        """The rows from `start` on of the weighted Gram matrix."""

    @abstractmethod
    def cross(self, other: Block, weights: Array | float) -> Array:
        """The weighted inner products with the columns of another block of the same design."""

    def spread(self, values: Array) -> Array:
        """A vector over all columns of the design, with these values on the block's."""
        x = np.zeros(self._design.n_columns)
        x[self.columns] = values
        return x

    def back_product(self, coef: Array) -> Array:
        """``Z.T @ (weights * matvec(coef))``, over all columns of the design."""
        return self._design.rmatvec((self._design.weights * self.matvec(coef).T).T)

    def matvec_and_back(self, coef: Array) -> tuple[Array, Array | None]:
        """`matvec`, and `back_product` too if taking both at once saves a pass."""
        return self.matvec(coef), None

    def dense(self) -> Array | None:
        """The columns as the rows of an array, if they are held that way."""
        return None

    def sample(self, rows: Array) -> tuple[Matrix, Array]:
        """Some rows, as a matrix that may be sparse, and the centres still to be subtracted."""
        raise ValueError("This estimator works on single rows, so it needs X in memory.")

    def prefers_gram(self, sweeps: float = 0.0) -> bool:
        """Whether to work on the Gram matrix, if on `factors` it would take so many `sweeps`."""
        return True

    def factors(self, weights: Array | float) -> Factors:
        """The columns times the roots of `weights`, for sweeps that update a residual."""
        raise ValueError(
            f"The model needs {len(self.columns)} coefficients at once, too many for a Gram "
            "matrix, and this kind of X offers nothing else. Raise alpha, or screen the features."
        )


class Design(ABC):
    """X as an operator Z, with ``Z[:, j] = (X[:, j] − center[j]) * factor[j]``.

    An intercept is one more column, after the features. Its entries equal the largest root mean
    square of the others, so its gradient is in the same units as theirs.

    Parameters
    ----------
    X : array or sparse matrix
    weights : ndarray
        Positive row weights that sum to one.
    scaling : Scaling
    probe : ndarray, optional
        A vector whose product ``Z.T @ probe`` comes out of the same pass as the moments.

    Attributes
    ----------
    factor : ndarray
        Zero for a column that carries no information: empty, or constant beside an intercept.
    curvature : ndarray
        The weighted mean square of each column of Z.
    passes : int
        How many times all of X has been read.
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
        self.probed = self._finish_product(moments[3], probe, left)

    @abstractmethod
    def _moments(self, probe: Array) -> Array:
        """Four rows: a shift for each column; the sums of w d, w d² and probe d, d = X − shift."""

    @abstractmethod
    def _has_nan(self, column: int) -> tuple[bool, bool]:
        """Whether a column of X holds NaN, and whether it holds infinity."""

    @abstractmethod
    def block(self, columns: Array) -> Block:
        """The chosen columns."""

    @abstractmethod
    def matvec(self, coef: Array) -> Array:
        """``Z @ coef``, for a vector or a matrix."""

    @abstractmethod
    def rmatvec(self, values: Array) -> Array:
        """``Z.T @ values``, for a vector or a matrix. One pass over X."""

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
        centered = scaling.intercept and scaling.center
        standardize = scaling.standardize and scaling.moments is None
        bad = _passes.scale_columns(moments, scaling.intercept, centered, standardize, rows)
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

    def offset_columns(self, limit: float = OFFSET_LIMIT) -> Array:
        """A mask of the features whose centre is over `limit` times their spread."""
        p = self.n_features
        return (self.center[:p] * self.factor[:p]) ** 2 > limit**2 * self.curvature[:p]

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

    def under(self, weights: Array) -> Design:
        """The same columns for a loss with other row weights. `curvature` is then only a guide."""
        design = copy.copy(self)
        design.weights = design.gram_weights = weights
        vars(design).pop("squared_norm", None)
        return design

    def column_moments(self) -> tuple[Array, Array]:
        """The centre and scale of each feature. A constant one has scale zero."""
        factor = self.factor[: self.n_features]
        scale = np.divide(1.0, factor, out=np.zeros(len(factor)), where=factor > 0)
        return self.center[: self.n_features].copy(), scale

    def to_user(self, x: Array) -> tuple[Array, Array]:
        """Coefficients and intercepts in the units of X, for each row of `x`."""
        used = np.flatnonzero(x.any(axis=0))
        raw, coef = x[:, used] * self.factor[used], np.zeros(x.shape)
        coef[:, used] = raw
        intercept = 0.0 - (raw * self.center[used]).sum(axis=1)
        return np.ascontiguousarray(coef[:, : self.n_features]), intercept

    def from_user(self, coef: Array, intercept: Array) -> Array:
        """The inverse of `to_user`."""
        p = self.n_features
        raw = np.zeros((*coef.shape[:-1], self.n_columns))
        raw[..., :p] = coef
        if self.scaling.intercept:
            raw[..., p] = intercept + (coef * self.center[:p]).sum(axis=-1)
        return np.divide(raw, self.factor, out=np.zeros_like(raw), where=self.factor > 0)

    def gram(self) -> Array:
        """The weighted Gram matrix of all columns."""
        return self.block(np.arange(self.n_columns, dtype=np.intp)).gram(self.gram_weights)

    @cached
    def squared_norm(self) -> float:
        """The largest eigenvalue of the weighted Gram matrix of all columns."""
        size = self.n_columns
        if not self.curvature.any():
            return 1.0
        if size <= DIRECT_NORM_LIMIT:
            return float(eigvalsh(self.gram())[-1])
        gram = LinearOperator(
            (size, size), lambda v: self.rmatvec(self.weights * self.matvec(v.ravel())), dtype=float
        )
        start = np.random.default_rng(0).standard_normal(size)
        return float(eigsh(gram, 1, v0=start, tol=1e-8, return_eigenvectors=False)[0])
