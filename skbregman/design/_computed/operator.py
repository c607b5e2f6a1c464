"""X as a LinearOperator, of which only products can be had."""

from __future__ import annotations

import threading
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._numerics.linalg import dot
from ..._numerics.runtime import stop_if_cancelled
from ..._util.typing import Array
from .._block import Columns
from .._derived import PythonColumns
from .._source import Access, Source

# An operator with up to so many entries, which take 128 MB, is fitted as its matrix.
LARGEST_MATRIX = 2**24
# The sizes of the columns are estimated from so many products with random signs.
PROBES = 24
# The adjoint may be off by this share, which allows for single precision and fast transforms.
MISMATCH = 1e-4
# A pass is taken to cost so many operations for each row and column, as a fast transform does.
PASS_COST = 32


def is_operator(X: Any) -> bool:
    """Whether X is scipy's LinearOperator, or another library's."""
    return hasattr(type(X), "matvec")


def _each(function: Callable[[Array], Array], values: Array, length: int) -> Array:
    """A function of a vector, or of each column of a matrix."""
    if values.ndim == 1:
        return function(values)
    result = np.empty((length, values.shape[1]), order="F")
    for k, column in enumerate(values.T):
        result[:, k] = function(column)
    return result


class _Checked:
    """The user's functions get a vector of their own, from one thread at a time.

    They never get a column of shape (n, 1), along which many would silently do nothing.
    """

    def __init__(self, operator: LinearOperator) -> None:
        self._operator, self._lock = aslinearoperator(operator), threading.Lock()
        self.shape = n, p = int(operator.shape[0]), int(operator.shape[1])
        if not (n and p):
            raise ValueError(f"X is a LinearOperator of shape {self.shape}, which is empty.")
        self._require_real(np.dtype(self._operator.dtype))

    def _require_real(self, dtype: np.dtype) -> None:
        if dtype.kind not in "biuf":
            raise ValueError(
                f"X is a LinearOperator of type {dtype}, and must be real. If it is complex, stack "
                "the real and imaginary parts of its output, and those of y, as rows."
            )

    def _apply(self, name: str, vector: Array) -> Array:
        stop_if_cancelled()
        try:
            with self._lock:
                result = np.array(getattr(self._operator, name)(np.array(vector, dtype=np.float64)))
        except NotImplementedError as error:
            raise ValueError(
                "X is a LinearOperator with no adjoint. A fit needs the product with its "
                "transpose too, so give it an rmatvec."
            ) from error
        self._require_real(result.dtype)
        if not np.isfinite(result).all() and np.abs(vector).max() < 1e100:
            raise ValueError(f"The {name} of X, a LinearOperator, gave NaN or infinity.")
        return result.astype(np.float64, copy=False).ravel()

    def forward(self, vector: Array) -> Array:
        return self._apply("matvec", vector)

    def backward(self, vector: Array) -> Array:
        return self._apply("rmatvec", vector)

    def require_adjoint(self) -> None:
        """With a wrong one, the gradient would be wrong, and the certificate with it."""
        x = np.random.default_rng(0).standard_normal(self.shape[1])
        square = dot(image := self.forward(x), image)
        if not abs(dot(x, self.backward(image)) - square) <= MISMATCH * square:
            raise ValueError(
                "The rmatvec of X, a LinearOperator, is not the transpose of its matvec: "
                "v @ matvec(u) must equal u @ rmatvec(v). Check the scaling of its transforms."
            )

    def matrix(self) -> Array:
        """By a product for each row or for each column, whichever are fewer."""
        n, p = self.shape
        function, count = (self.backward, n) if n < p else (self.forward, p)
        lines = np.empty((count, max(n, p)))
        for k in range(count):
            lines[k] = function(np.eye(1, count, k)[0])
        return lines if n < p else lines.T


class _Products:
    """Those of the centred and scaled columns, in the form of `ChunkProducts`."""

    def __init__(self, source: OperatorSource, scaling: Array) -> None:
        self._source, self._center, self._factor = source, scaling[0], scaling[1]

    def matvec(self, columns: Array, coef: Array) -> Array:
        raw, own = (coef.T * self._factor[columns]).T, columns < self._source.shape[1]
        shift = (raw.T * self._center[columns]).sum(axis=-1)
        return self._source.predict(raw[own], columns[own]) - shift

    def rmatvec(self, columns: Array, values: Array) -> Array:
        products = -np.multiply.outer(self._center, values.sum(axis=0))
        products[: self._source.shape[1]] += self._source.adjoint(values)
        return (products.T * self._factor).T[columns]

    def back_product(self, columns: Array, coef: Array, weights: Array) -> Array:
        every = np.arange(len(self._center), dtype=np.intp)
        return self.rmatvec(every, (weights * self.matvec(columns, coef).T).T)

    def cross(self, first: Array, second: Array, weights: Array) -> Array:
        columns = (self.matvec(column, np.ones(1)) for column in first[:, None])
        return np.array([self.rmatvec(second, weights * column) for column in columns])


class OperatorSource(Source):
    """Some rows of an operator, or all of them."""

    access, matrix_free = Access.PRODUCTS, True
    kind = f"a LinearOperator of over {LARGEST_MATRIX:,} entries"
    way_out = "Pass its matrix, or the columns that a QuantileScreener selects."

    def __init__(self, operator: _Checked, rows: Array | None = None) -> None:
        self._operator, self._rows, self.entries = operator, rows, PASS_COST * sum(operator.shape)
        self.shape = operator.shape if rows is None else (len(rows), operator.shape[1])

    def take(self, rows: Array) -> Source:
        return OperatorSource(self._operator, rows if self._rows is None else self._rows[rows])

    def predict(self, coef: Array, columns: Array | None = None) -> Array:
        def product(values: Array) -> Array:
            if not values.any():
                return np.zeros(self.shape[0])
            whole = values if columns is None else np.bincount(columns, values, self.shape[1])
            image = self._operator.forward(whole)
            return image if self._rows is None else image[self._rows]

        return _each(product, coef, self.shape[0])

    def adjoint(self, values: Array) -> Array:
        """``X.T @ values``, for a vector or a matrix."""
        rows, operator = self._rows, self._operator

        def product(own: Array) -> Array:
            spread = own if rows is None else np.bincount(rows, own, operator.shape[0])
            return operator.backward(spread)

        return _each(product, values, self.shape[1])

    def moments(self, weights: Array, probe: Array) -> Array:
        shift, roots = self.adjoint(weights) / float(weights.sum()), np.sqrt(weights)
        rng, squares = np.random.default_rng(0), np.zeros(self.shape[1])
        for _ in range(PROBES):
            signs = roots * (1 - 2.0 * rng.integers(2, size=len(roots)))
            squares += (self.adjoint(signs) - shift * signs.sum()) ** 2
        centred = self.adjoint(probe) - shift * probe.sum()
        return np.array([shift, np.zeros(len(shift)), _pooled(squares / PROBES), centred])

    def columns(self, scaling: Array) -> Columns:
        return PythonColumns(_Products(self, scaling), self.shape[0], scaling.shape[1])

    def signs(self) -> Array:
        """The sums of its rows and columns, and a few columns, without their rounding errors."""
        n, p = self.shape
        spikes = np.linspace(0, p - 1, PROBES).astype(np.intp)
        sums = self.predict(np.ones(p)), self.adjoint(np.ones(n))
        parts = chain(sums, map(self.column, spikes.tolist()))
        return np.array([part.min() + MISMATCH * np.abs(part).max() for part in parts])

    def bad_values(self, column: int) -> tuple[bool, bool]:
        return False, False


def _pooled(variances: Array) -> Array:
    """Estimates, drawn together as far as their spread is only that of `PROBES` squares."""
    live = variances > 1e-24 * variances.max()
    if not live.any():
        return variances
    logs = np.log(variances[live])
    noise = 2 / (PROBES - 1)
    share = max(1 - 1.1 * noise / max(float(logs.var()), noise), 0.0)
    pooled = np.zeros(len(variances))
    pooled[live] = np.exp(share * (logs - logs.mean()))
    return pooled * (variances.sum() / pooled.sum())


def operator_source(operator: LinearOperator, fits: bool) -> Array | OperatorSource:
    """What stands for an operator. If it is to be used in `fits`, a small one is its matrix."""
    checked = _Checked(operator)
    if not fits:
        return OperatorSource(checked)
    checked.require_adjoint()
    n, p = checked.shape
    return checked.matrix() if n * p <= LARGEST_MATRIX else OperatorSource(checked)
