"""A quadratic model of several outputs that share their columns, for sweeps over blocks."""

cimport cython

import numpy as np

from skbregman._numerics.simd cimport simd_axpy, simd_axpy3, simd_dot, simd_dot3
from skbregman.engine._kernels.quadratic cimport Quadratic


@cython.final
cdef class OutputsQuadratic(Quadratic):
    """Outputs given by their columns, ``A − outer(1, center)``, as `factors` at unit weights.

    Coordinate j belongs to `columns[j]` and `outputs[j]`. A change e of the predictors, with a row
    for each output, has the curvature ``Σ weights·e² − ‖Σ_k couplings_k·e_k‖²``. `couplings` may
    be None. For the change d of x, the state is ``weights·(A d)``, the sum over the outputs of
    ``couplings·(A d)``, then ``center·d``, and the column sums of the Hessian times ``A d``.
    """

    cdef const double[::1] data, center, initial
    cdef const Py_ssize_t[::1] indices, indptr, columns, outputs
    cdef const double[:, ::1] weights, couplings
    # The Hessian's rows, summed with the entries of each coordinate's column of A, and with ones.
    cdef double[:, ::1] overlap, total
    cdef double[::1] spare
    cdef Py_ssize_t rows, width, tail
    cdef bint dense, coupled, centered

    def __init__(self, factors, columns, outputs, weights, couplings, x, gradient):
        cdef Py_ssize_t j
        self.data, self.indptr, self.center = factors.data, factors.indptr, factors.center
        self.dense, self.coupled = factors.indices is None, couplings is not None
        self.indices = factors.indptr if self.dense else factors.indices
        self.columns, self.outputs, self.weights = columns, outputs, weights
        self.couplings = couplings if self.coupled else weights
        self.width, self.rows = weights.shape
        self.size, self.x, self.initial = len(x), x, gradient
        self.tail, self.centered = (self.width + 1) * self.rows, factors.center.any()
        self.state, self.spare = np.zeros((2, self.tail + 2 * self.width))
        self.diagonal = np.empty(self.size)
        if self.centered:
            self.sum_rows()
        for j in range(self.size):
            self.entries(j, &j, 1, &self.state[0], &self.diagonal[j])
        self.state[:] = 0

    cdef int sum_rows(self) except -1:
        cdef Py_ssize_t j, k, i, a, entry
        cdef double* sums
        weights, couplings = np.asarray(self.weights), np.asarray(self.couplings)
        self.total = np.diag(weights.sum(axis=1)) - self.coupled * (couplings @ couplings.T)
        self.overlap = np.zeros((self.size, self.width))
        for j in range(self.size):
            k, sums = self.outputs[j], &self.overlap[j, 0]
            for entry in range(self.indptr[self.columns[j]], self.indptr[self.columns[j] + 1]):
                i = self.indices[entry]
                sums[k] += self.data[entry] * self.weights[k, i]
                for a in range(self.width * self.coupled):
                    sums[a] -= self.data[entry] * self.couplings[k, i] * self.couplings[a, i]
        return 0

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return self.initial[j] + self.bend(j, &self.state[0])

    cdef inline double bend(self, Py_ssize_t j, const double* state) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[j], column = self.columns[j], entry, i
        cdef Py_ssize_t start = self.indptr[column], stop = self.indptr[column + 1]
        cdef const double* own = state + k * self.rows
        cdef const double* mixed = state + self.width * self.rows
        cdef const double* shifts = state + self.tail
        cdef const double* couplings = &self.couplings[k, 0]
        cdef double total = 0
        self.work += (stop - start) * (1 + self.coupled) + 10
        if self.dense:
            total = simd_dot(self.rows, &self.data[start], own)
            if self.coupled:
                total -= simd_dot3(self.rows, &self.data[start], couplings, mixed)
        else:
            for entry in range(start, stop):
                i = self.indices[entry]
                total += self.data[entry] * (own[i] - couplings[i] * mixed[i] if self.coupled
                                             else own[i])
        if self.centered:
            total -= simd_dot(self.width, &self.overlap[j, 0], shifts) + self.center[column] * (
                shifts[self.width + k] - simd_dot(self.width, &self.total[k, 0], shifts))
        return total

    cdef void add(self, Py_ssize_t j, double change, double* state) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[j], column = self.columns[j], entry, i
        cdef Py_ssize_t start = self.indptr[column], stop = self.indptr[column + 1]
        cdef double* own = state + k * self.rows
        cdef double* mixed = state + self.width * self.rows
        self.work += (stop - start) * (1 + self.coupled)
        if self.dense:
            simd_axpy3(self.rows, change, &self.data[start], &self.weights[k, 0], own)
            if self.coupled:
                simd_axpy3(self.rows, change, &self.data[start], &self.couplings[k, 0], mixed)
        else:
            for entry in range(start, stop):
                i = self.indices[entry]
                own[i] += change * self.data[entry] * self.weights[k, i]
                if self.coupled:
                    mixed[i] += change * self.data[entry] * self.couplings[k, i]
        if self.centered:
            state[self.tail + k] += change * self.center[column]
            simd_axpy(self.width, change, &self.overlap[j, 0], state + self.tail + self.width)

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t j
        cdef double rise = 0
        cdef double* mean = &self.spare[0]
        for j in range(self.state.shape[0]):
            mean[j] = (state[j] + self.state[j]) / 2
        for j in range(self.size):
            if x[j] != self.x[j]:
                rise += (x[j] - self.x[j]) * (self.initial[j] + self.bend(j, mean))
        return rise
