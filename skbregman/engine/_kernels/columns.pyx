"""A quadratic model given by its columns, with conjugate-gradient Newton steps."""

cimport cython
from libc.math cimport copysign, fabs
from libc.string cimport memcpy, memset

import numpy as np

from skbregman._numerics.simd cimport simd_axpy, simd_dot
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.penalties._builtin cimport (
    Spec,
    has_kink,
    is_loose,
    larger,
    room,
    term_curvature,
    term_derivative,
    term_value,
)

cdef enum:
    # The most conjugate-gradient iterations in one Newton step.
    STEPS = 30


@cython.final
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
    # Scratch space of `newton`.
    cdef Py_ssize_t[::1] support
    cdef double[:, ::1] vectors, states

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
        self.support = np.empty(self.size, dtype=np.intp)
        self.vectors, self.states = np.empty((7, self.size)), np.empty((2, self.rows + 2))
        self.total = simd_dot(self.rows, &root[0], &root[0])
        for j in range(self.size):
            self.overlap[j] = self.product(j, &root[0])
            for k in range(self.indptr[j], self.indptr[j + 1]):
                self.diagonal[j] += self.data[k] * self.data[k]
            self.diagonal[j] += self.center[j] * (self.center[j] * self.total - 2 * self.overlap[j])

    cdef inline double product(self, Py_ssize_t j, const double* values) noexcept nogil:
        cdef Py_ssize_t k, start = self.indptr[j], stop = self.indptr[j + 1]
        cdef double total = 0
        self.work += stop - start + 10
        if self.dense:
            return simd_dot(self.rows, &self.data[start], values)
        for k in range(start, stop):
            total += self.data[k] * values[self.indices[k]]
        return total

    cdef inline double bend(self, Py_ssize_t j, const double* state) noexcept nogil:
        cdef double shift = state[self.rows], along = state[self.rows + 1]
        return (self.product(j, state) - shift * self.overlap[j]
                - self.center[j] * (along - shift * self.total))

    cdef inline void add(self, Py_ssize_t j, double change, double* state) noexcept nogil:
        cdef Py_ssize_t k
        self.work += self.indptr[j + 1] - self.indptr[j]
        if self.dense:
            simd_axpy(self.rows, change, &self.data[self.indptr[j]], state)
        else:
            for k in range(self.indptr[j], self.indptr[j + 1]):
                state[self.indices[k]] += change * self.data[k]
        state[self.rows] += change * self.center[j]
        state[self.rows + 1] += change * self.overlap[j]

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return self.initial[j] + self.bend(j, &self.state[0])

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        self.add(j, change, &self.state[0])

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t j, n = self.rows
        cdef const double* now = &self.state[0]
        cdef double rise = (state[n] - now[n]) * (self.total * (state[n] + now[n]) / 2 - now[n + 1])
        rise -= state[n] * (state[n + 1] - now[n + 1])
        for j in range(n):
            rise += (state[j] - now[j]) * (state[j] + now[j]) / 2
        for j in range(self.size):
            rise += self.initial[j] * (x[j] - self.x[j])
        return rise

    cdef double newton_cost(self, const Spec* spec, Py_ssize_t churn) noexcept nogil:
        cdef Py_ssize_t j
        cdef double cost = 0
        for j in range(self.size):
            if self.x[j] != 0:
                cost += 2 * (self.indptr[j + 1] - self.indptr[j]) + 10
        return 3 * cost

    cdef Py_ssize_t conjugate_gradients(self, const Spec* spec, double negligible) noexcept nogil:
        """Put a Newton step in `vectors[0]` and its state in `states[0]`. Return its length.

        The iteration is cut short once the step takes too many coordinates through zero.
        """
        cdef double* step = &self.vectors[0, 0]
        cdef double* rest = &self.vectors[1, 0]
        cdef double* search = &self.vectors[2, 0]
        cdef double* bent = &self.vectors[3, 0]
        cdef double* shift = &self.vectors[4, 0]
        cdef double* scale = &self.vectors[5, 0]
        cdef double* start = &self.vectors[6, 0]
        cdef double* image = &self.states[1, 0]
        cdef Py_ssize_t count = 0, width = self.rows + 2, j, k, crossers, _
        cdef double norm = 0, old, length, worst
        for j in range(self.size):
            if is_loose(spec, j, self.x[j]) and self.diagonal[j] > 0:
                self.support[count], step[count] = j, 0
                start[count] = self.x[j] if has_kink(spec, j) else 0
                rest[count] = -self.gradient(j) - term_derivative(spec, j, self.x[j])
                shift[count] = term_curvature(spec, j, self.x[j])
                scale[count] = 1 / (self.diagonal[j] + larger(shift[count], 0))
                search[count] = scale[count] * rest[count]
                norm += search[count] * rest[count]
                count += 1
        memset(&self.states[0, 0], 0, width * sizeof(double))
        for _ in range(STEPS):
            memset(image, 0, width * sizeof(double))
            for k in range(count):
                self.add(self.support[k], search[k], image)
            for k in range(count):
                bent[k] = self.bend(self.support[k], image) + shift[k] * search[k]
            length = simd_dot(count, search, bent)
            if not length > 1e-12 * norm:
                break
            length, old, norm, worst, crossers = norm / length, norm, 0, 0, 0
            simd_axpy(width, length, image, &self.states[0, 0])
            for k in range(count):
                step[k] += length * search[k]
                rest[k] -= length * bent[k]
                norm += scale[k] * rest[k] * rest[k]
                worst = larger(fabs(rest[k]), worst)
                crossers += start[k] * (start[k] + step[k]) < 0
            if worst <= 300 * negligible or 100 * crossers > count:
                break
            for k in range(count):
                search[k] = scale[k] * rest[k] + norm / old * search[k]
        return count

    cdef int newton(self, const Spec* spec, double negligible, double floor) except -1 nogil:
        cdef Py_ssize_t count = self.conjugate_gradients(spec, negligible), j, k, _
        cdef double* x = &self.vectors[1, 0]
        cdef double* state = &self.states[1, 0]
        cdef size_t width = (self.rows + 2) * sizeof(double)
        cdef double t = 1, rise, end
        for _ in range(8):
            memcpy(x, &self.x[0], self.size * sizeof(double))
            memcpy(state, &self.state[0], width)
            simd_axpy(self.rows + 2, t, &self.states[0, 0], state)
            rise = 0
            for k in range(count):
                j = self.support[k]
                x[j] += t * self.vectors[0, k]
                end = 0 if x[j] * self.x[j] < 0 and has_kink(spec, j) else room(spec, j, x[j])
                if fabs(x[j]) > end:
                    end = copysign(end, x[j]) if end else 0
                    self.add(j, end - x[j], state)
                    x[j] = end
                rise += term_value(spec, j, x[j]) - term_value(spec, j, self.x[j])
            if rise + self.rise_to(x, state) < 0:
                memcpy(&self.x[0], x, self.size * sizeof(double))
                memcpy(&self.state[0], state, width)
                break
            t /= 2
        return 0
