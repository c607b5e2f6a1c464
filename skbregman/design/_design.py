"""X as an operator, after centring and scaling."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from .._numerics.linalg import CHUNK
from .._numerics.partition import Partition
from .._numerics.runtime import stop_if_cancelled
from .._util.cached import cached
from .._util.typing import Array
from ._block import GRAM_LIMIT, Block, Columns
from ._passes import scale_columns
from ._source import Source
from ._stored import OFFSET_LIMIT

# Up to this many columns, their whole Gram matrix costs less than the passes of Lanczos's method.
DIRECT_NORM_LIMIT = 100
# If each row of a Gram matrix costs a pass over X, one of so many is still worth having.
FEW_PASSES = 50


class Scaling(NamedTuple):
    """How the columns of X become those of the design.

    `center=False` keeps an intercept without centring, which a sign constraint on it needs.
    `moments` gives centres and scales, such as robust ones, in place of the mean and deviation.
    With `standardize`, each of the `groups` of columns is also made orthonormal. `grams` is what
    `moments` is for that step, in the form of `group_grams`. `shift_free` is for a loss that a
    shift of the predictor does not change: its columns are centred though it has no intercept.
    """

    intercept: bool = True
    standardize: bool = True
    center: bool = True
    moments: tuple[Array, Array] | None = None
    groups: Partition | None = None
    grams: Array | None = None
    shift_free: bool = False


class Design:
    """X as an operator Z, with the columns ``(X[:, j] − center[j]) * factor[j]``.

    An intercept is one more column, after the features. Its entries equal the largest root mean
    square of the others, so its gradient is in the same units as theirs.

    Attributes
    ----------
    weights : ndarray
        Row weights that sum to one.
    factor : ndarray
        Zero for a column that carries no information: empty, constant beside an intercept, or
        beyond the rank of its group.
    curvature : ndarray
        The weighted mean square of each column of Z.
    spectrum : ndarray
        The eigenvalues of each group's Gram matrix, falling along its columns. Without groups it
        is `curvature`.
    probed : ndarray
        ``Z.T @ probe``, which comes out of the same pass as the moments.
    columns : Columns
        Z for compiled code.
    """

    def __init__(
        self, X: Source, weights: Array, scaling: Scaling, probe: Array | None = None
    ) -> None:
        stop_if_cancelled()
        self.X, self.weights, self.scaling = X, weights, scaling
        self.n_rows, self.n_features = len(weights), int(X.shape[1])
        self.n_columns = self.n_features + scaling.intercept
        probe = weights if probe is None else probe
        moments, table = X.moments(weights, probe), np.empty((4, self.n_columns))
        self.center, self.factor, self.curvature, left = table
        self._set_scaling(moments, table)
        self.spectrum, self.probed = self.curvature, -float(probe.sum()) * left
        self.probed[: self.n_features] += moments[3]
        self.probed *= self.factor
        self.columns: Columns = X.columns(table[:3])

    def _set_scaling(self, moments: Array, table: Array) -> None:
        """Fill in the centres, the factors, the curvatures, and the centres less the shifts."""
        scaling, p = self.scaling, self.n_features
        absorbed = scaling.intercept or scaling.shift_free
        centered = absorbed and scaling.center
        standardize = scaling.standardize and scaling.moments is None
        if (bad := scale_columns(moments, absorbed, centered, standardize, table)) >= 0:
            raise self._refuse(bad, moments)
        if scaling.moments is not None:
            center, scale = scaling.moments
            if centered:
                self.curvature[:p] += (self.center[:p] - center) ** 2 * self.factor[:p]
                self.center[:p], table[3, :p] = center, center - moments[0]
            if scaling.standardize:
                self.factor[:p] /= np.where(scale > 0, scale, 1.0)
                self.curvature[:p] *= self.factor[:p] ** 2
        if scaling.intercept:
            size = 1.0 if scaling.standardize else float(self.curvature[:p].max()) or 1.0
            table[:, p] = -1.0, np.sqrt(size), size, -1.0

    def _refuse(self, column: int, moments: Array) -> ValueError:
        nan, infinite = self.X.bad_values(column)
        if nan or infinite:
            # A search of each other column would take a pass over chunks, so only this one has it.
            others = np.flatnonzero(np.isnan(moments[1])).tolist() * (nan and self.X.in_memory)
            gaps = [j for j in others[:100] if self.X.bad_values(j)[0]]
            return self.X.naming.refusal(gaps or [column], nan)
        return ValueError(
            f"Column {self.X.naming.of(column)!r} of X is too large or too small to square in "
            "float64; rescale it."
        )

    @property
    def gram_limit(self) -> int:
        """The most columns whose Gram matrix is worth forming for a check or an estimate."""
        return FEW_PASSES if self.X.matrix_free else GRAM_LIMIT

    def block(self, columns: Array) -> Block:
        """The chosen columns."""
        return self.columns.block(columns)

    def matvec(self, coef: Array) -> Array:
        """``Z @ coef``, for a vector or a matrix."""
        support = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))
        width = max(16, 8 * CHUNK // self.n_rows) if self.X.in_memory else self.n_columns
        # Copying a column out costs as much as reading several in place.
        few = max(min(self.n_columns, 8 * width), width // 8)
        many = 8 * len(support) > few and self.X.in_memory
        if many and not self.offset_columns().any():
            raw = coef.T * self.factor
            return self.X.predict(raw.T[: self.n_features]) - (raw * self.center).sum(axis=-1)
        panels = (
            np.array_split(support, len(support) // width + 1)
            if len(support) > width
            else [support]
        )
        return np.asarray(sum(self.block(panel).matvec(coef[panel]) for panel in panels))

    def rmatvec(self, values: Array) -> Array:
        """``Z.T @ values``, for a vector or a matrix. One pass over X."""
        return self.columns.rmatvec(values)

    def unscaled(self, columns: Array, x: Array) -> tuple[Array, Array, Array]:
        """For rows of values on some rising columns: features, coefficients and intercepts."""
        raw, count = x * self.factor[columns], columns.searchsorted(self.n_features)
        return columns[:count], raw[:, :count], 0.0 - (raw * self.center[columns]).sum(axis=1)

    def to_user(self, x: Array) -> tuple[Array, Array]:
        """`unscaled` for whole rows of values, with the coefficients of all the features."""
        used, coef = np.flatnonzero(x.any(axis=0)), np.zeros((len(x), self.n_features))
        features, values, intercept = self.unscaled(used, x[:, used])
        coef[:, features] = values
        return coef, intercept

    def from_user(self, coef: Array, intercept: Array) -> Array:
        """The inverse of `to_user`."""
        p = self.n_features
        raw = np.zeros((*coef.shape[:-1], self.n_columns))
        raw[..., :p] = coef
        if self.scaling.intercept:
            raw[..., p] = intercept + (coef * self.center[:p]).sum(axis=-1)
        return np.divide(raw, self.factor, out=np.zeros_like(raw), where=self.factor > 0)

    @cached
    def group_curvature(self) -> Array:
        """For each column, the largest entry of `spectrum` in its group."""
        if (groups := self.scaling.groups) is None:
            return self.curvature
        return np.append(self.spectrum[groups.first][groups.index], self.spectrum[groups.size :])

    @cached
    def group_sizes(self) -> Array | float:
        """For each feature, the number of columns in its group; if standardised, their rank."""
        if (groups := self.scaling.groups) is None:
            return 1.0
        ranks = np.maximum(groups.sums(self.factor[: groups.size] > 0), 1.0)
        return (ranks if self.scaling.standardize else groups.counts)[groups.index]

    def count_groups(self, features: Array) -> int:
        """How many groups have a feature in a mask. Without groups, each feature is one."""
        groups = self.scaling.groups
        return int(np.count_nonzero(features if groups is None else groups.sums(features)))

    def offset_columns(self, limit: float = OFFSET_LIMIT) -> Array:
        """A mask of the features whose centre is over `limit` times their spread."""
        p = self.n_features
        return (self.center[:p] * self.factor[:p]) ** 2 > limit**2 * self.curvature[:p]

    def reweighted_variances(self, weights: Array) -> Array:
        """Each feature's mean square about its centre under other weights, over that under its own.

        In a group, it is the mean over the columns.
        """
        p, groups = self.n_features, self.scaling.groups
        shift, first, second, _ = self.X.moments(weights, weights)
        move = shift - self.center[:p]
        squares, own = second + move * (2 * first + move), self._variances
        ratios = np.divide(squares, own, out=np.zeros(p), where=own > 0)
        if groups is None:
            return ratios
        return (groups.sums(ratios) / np.maximum(groups.sums(own > 0), 1))[groups.index]

    @property
    def _variances(self) -> Array:
        """The mean square of each feature about its centre, in the units of X."""
        return self.curvature[: self.n_features] * self.column_moments()[1] ** 2

    def under(self, weights: Array) -> Design:
        """The same columns for a loss with other row weights. `curvature` is then only a guide."""
        design = copy.copy(self)
        design.weights = weights
        vars(design).pop("squared_norm", None)
        return design

    def column_moments(self) -> tuple[Array, Array]:
        """The centre and scale of each feature. A constant one has scale zero."""
        factor = self.factor[: self.n_features]
        scale = np.divide(1.0, factor, out=np.zeros(len(factor)), where=factor > 0)
        return self.center[: self.n_features].copy(), scale

    def gram(self) -> Array:
        """The weighted Gram matrix of all columns, summed over panels so that X is not copied."""
        every = np.arange(self.n_columns, dtype=np.intp)
        table = np.array([self.center, self.factor, self.curvature])
        gram = np.zeros((len(every), len(every)))
        for rows, panel in self.X.panels(len(every)):
            gram += panel.columns(table).block(every).gram(self.weights[rows])
        return gram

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
        # The top of an operator's spectrum is often a continuum, on which more digits are dear.
        tol = 1e-3 if self.X.matrix_free else 1e-8
        return float(eigsh(gram, 1, v0=start, tol=tol, return_eigenvectors=False)[0])
