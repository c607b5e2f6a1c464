"""The quadratic models that the sweeps minimise: their interface, and the form made of columns."""

import numpy as np

from libc.math cimport INFINITY

from skbregman._simd cimport simd_axpy, simd_dot


cdef class Quadratic:
    """A convex quadratic in `x`, given by its curvature and its gradient at the start.

    `state` is whatever makes a coordinate's gradient cheap. It is affine in x, so it can be
    extrapolated along with x. `work` counts multiply-adds, by which the solver makes its choices.
    """

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return 0

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        """Update the state for a change of coordinate j."""

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        """The value at another point, less the current value."""
        return 0

    cdef double newton_cost(self, const Spec* spec) noexcept nogil:
        return INFINITY

    cdef int newton(self, const Spec* spec, double negligible, double floor) except -1 nogil:
        """Lower the penalised model over the current support, if this form can."""
        return 0


cdef class ColumnQuadratic(Quadratic):
    """Curvature MᵀM, with ``M = A − outer(root, center)`` and A sparse or dense by columns.

    With d the change of x since the start, the state is ``A d``, then ``center·d`` and
    ``root·A d``, so that a move touches only the stored entries of one column.
    """

    cdef const double[::1] data, center
    cdef const Py_ssize_t[::1] indices, indptr
    cdef double[::1] initial, overlap
    cdef double total
    cdef Py_ssize_t rows
    cdef bint dense

    def __init__(self, factors, double[::1] x, double[::1] gradient):
        cdef const double[::1] root = factors.root
        cdef Py_ssize_t j, k
        self.data, self.indptr, self.center = factors.data, factors.indptr, factors.center
        self.dense = factors.indices is None
        self.indices = factors.indptr if self.dense else factors.indices
        self.size, self.rows = x.shape[0], root.shape[0]
        self.x, self.initial = x, gradient
        self.state = np.zeros(self.rows + 2)
        self.diagonal, self.overlap = np.zeros((2, self.size))
        self.total = simd_dot(self.rows, &root[0], &root[0])
        for j in range(self.size):
            self.overlap[j] = self.product(j, &root[0])
            for k in range(self.indptr[j], self.indptr[j + 1]):
                self.diagonal[j] += self.data[k] * self.data[k]
            self.diagonal[j] += self.center[j] * (self.center[j] * self.total - 2 * self.overlap[j])

    cdef inline double product(self, Py_ssize_t j, const double* values) noexcept nogil:
        cdef Py_ssize_t k = self.indptr[j], stop = self.indptr[j + 1]
        cdef double even = 0, odd = 0
        self.work += stop - k + 10
        if self.dense:
            return simd_dot(self.rows, &self.data[k], values)
        while k + 1 < stop:
            even += self.data[k] * values[self.indices[k]]
            odd += self.data[k + 1] * values[self.indices[k + 1]]
            k += 2
        if k < stop:
            even += self.data[k] * values[self.indices[k]]
        return even + odd

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        cdef double shift = self.state[self.rows], along = self.state[self.rows + 1]
        return (self.initial[j] + self.product(j, &self.state[0]) - shift * self.overlap[j]
                - self.center[j] * (along - shift * self.total))

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        cdef Py_ssize_t k
        cdef double* state = &self.state[0]
        self.work += self.indptr[j + 1] - self.indptr[j]
        if self.dense:
            simd_axpy(self.rows, change, &self.data[self.indptr[j]], state)
        else:
            for k in range(self.indptr[j], self.indptr[j + 1]):
                state[self.indices[k]] += change * self.data[k]
        state[self.rows] += change * self.center[j]
        state[self.rows + 1] += change * self.overlap[j]

    cdef double curved_part(self, const double* state) noexcept nogil:
        cdef double shift = state[self.rows], along = state[self.rows + 1]
        return simd_dot(self.rows, state, state) / 2 + shift * (shift * self.total / 2 - along)

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t j
        cdef double rise = self.curved_part(state) - self.curved_part(&self.state[0])
        for j in range(self.size):
            rise += self.initial[j] * (x[j] - self.x[j])
        return rise
