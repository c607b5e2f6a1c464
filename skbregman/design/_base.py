"""The interface of a design, and of a block of its columns."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from .._numerics.partition import Partition
from .._util.cached import cached
from .._util.typing import Array, Matrix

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
    """X as an operator Z, whose columns are those of X after a `Scaling`.

    An intercept is one more column, after the features. Its entries equal the largest root mean
    square of the others, so its gradient is in the same units as theirs.

    Attributes
    ----------
    weights : ndarray
        Positive row weights that sum to one.
    factor : ndarray
        Zero for a column that carries no information: empty, constant beside an intercept, or
        beyond the rank of its group.
    curvature : ndarray
        The weighted mean square of each column of Z.
    spectrum : ndarray
        The eigenvalues of each group's Gram matrix, falling along its columns. Without groups it
        is `curvature`.
    passes : int
        How many times all of X has been read.
    """

    X: Matrix
    weights: Array
    gram_weights: Array | float
    scaling: Scaling
    n_rows: int
    n_features: int
    n_columns: int
    center: Array
    factor: Array
    curvature: Array
    probed: Array
    spectrum: Array
    passes: int

    @abstractmethod
    def block(self, columns: Array) -> Block:
        """The chosen columns."""

    @abstractmethod
    def matvec(self, coef: Array) -> Array:
        """``Z @ coef``, for a vector or a matrix."""

    @abstractmethod
    def rmatvec(self, values: Array) -> Array:
        """``Z.T @ values``, for a vector or a matrix. One pass over X."""

    @abstractmethod
    def to_user(self, x: Array) -> tuple[Array, Array]:
        """Coefficients and intercepts in the units of X, for each row of `x`."""

    @abstractmethod
    def from_user(self, coef: Array, intercept: Array) -> Array:
        """The inverse of `to_user`."""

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
