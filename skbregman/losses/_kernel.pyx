"""A loss and its Hessian as compiled code sees them.

There, η holds one run of rows for each output. In Python it has a column for each.
"""

import numpy as np

from skbregman._numerics.runtime cimport new_reals, real_array, reals_of, zero
from skbregman._numerics.simd cimport simd_axpy3, simd_multiply


cdef object by_output(eta):
    return np.ascontiguousarray(eta.T, dtype=np.float64)


cdef class Hessian(Owner):
    """The second derivative of a loss in η, with the row weights included.

    If it `couples_outputs`, the entry that joins two outputs of a row is minus the product of their
    factors. A subclass that `couples_rows` has its own product.
    """

    def __init__(self, Py_ssize_t n_rows, Py_ssize_t n_outputs, bint couples_outputs=False):
        self.n_rows, self.n_outputs, self.couples_outputs = n_rows, n_outputs, couples_outputs
        self.reals(&self.weights, n_rows * n_outputs)
        if couples_outputs:
            self.reals(&self.factors, n_rows * n_outputs)
            self.reals(&self.shared, n_rows)

    cdef void multiply(self, const double* change, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n_rows, k, i, j
        simd_multiply(n * self.n_outputs, self.weights, change, out)
        if not self.couples_outputs:
            return
        zero(n, self.shared)
        for k in range(self.n_outputs):
            simd_axpy3(n, 1, self.factors + k * n, change + k * n, self.shared)
        for k in range(self.n_outputs):
            for i in range(n):
                j = k * n + i
                out[j] += self.factors[j] * (self.factors[j] * change[j] - self.shared[i])

    @property
    def diagonal(self):
        """In the shape of η."""
        values = real_array(self.weights, self.n_rows * self.n_outputs)
        return values if self.n_outputs == 1 else values.reshape(self.n_outputs, -1).T

    def product(self, change):
        """The product with a change of η."""
        cdef double* out
        change = by_output(change)
        result = new_reals(change.shape, &out)
        self.multiply(reals_of(change, self.n_rows * self.n_outputs), out)
        return result.T


cdef class LossKernel(Owner):
    """The weighted mean loss of some rows. A subclass defines `evaluate` and `bend`."""

    def __init__(self, weights, Py_ssize_t n_outputs):
        self.row_weights = np.ascontiguousarray(weights)
        self.n_rows, self.n_outputs = len(weights), n_outputs
        self.weights = reals_of(self.row_weights, self.n_rows)

    cdef double evaluate(self, const double* eta, double* slope) except? -1 nogil:
        """The loss. Its derivative in η is put in `slope`."""
        return 0

    cdef Hessian new_hessian(self):
        return Hessian(self.n_rows, self.n_outputs)

    cdef int bend(self, const double* eta, double damping, Hessian out) except -1 nogil:
        """Take a semidefinite Hessian, with the share `damping` of the safe curvature in it."""
        return 0

    def total_and_slope(self, eta):
        cdef double* slope
        cdef double total
        eta = by_output(eta)
        cdef const double* values = reals_of(eta, self.n_rows * self.n_outputs)
        result = new_reals(eta.shape, &slope)
        with nogil:
            total = self.evaluate(values, slope)
        return total, result.T

    def totals(self, etas):
        """The loss of each of several predictors, in the shape (count, n_outputs, n_rows)."""
        cdef Py_ssize_t size = self.n_rows * self.n_outputs, count = len(etas), k
        cdef double* slope
        cdef double* out
        etas = np.ascontiguousarray(etas)
        cdef const double* values = reals_of(etas, count * size)
        result, _ = new_reals(count, &out), new_reals(size, &slope)
        with nogil:
            for k in range(count):
                out[k] = self.evaluate(values + k * size, slope)
        return result

    def hessian(self, eta, double damping=EXACT):
        cdef Hessian out = self.new_hessian()
        eta = by_output(eta)
        self.bend(reals_of(eta, self.n_rows * self.n_outputs), damping, out)
        return out
