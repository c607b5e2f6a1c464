"""Better points to take a Newton step from, found without touching X.

Over short distances the gradient is nearly affine in x. So a mix of points, with weights that sum
to one, has nearly the same mix of their gradients.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dposv

import numpy as np

from skbregman._numerics.partition cimport Partition
from skbregman._numerics.simd cimport simd_axpy, simd_dot
from skbregman.penalties._builtin cimport Spec, Terms, is_loose, term_curvature, term_derivative

cdef enum:
    # How many points of an iteration are mixed.
    MEMORY = 5


def extrapolated(list values, list alphas, double alpha):
    """The value at `alpha` of the polynomial that has these `values` at other `alphas`."""
    cdef const double[::1] row
    cdef double weight
    result = np.zeros(len(values[0]))
    cdef double[::1] out = result
    for k in range(len(values)):
        row, weight = values[k], 1
        for other in alphas[:k] + alphas[k + 1:]:
            weight *= (alpha - other) / (alphas[k] - other)
        simd_axpy(out.shape[0], weight, &row[0], &out[0])
    return result


cdef class Secants:
    """The last few points of an iteration, with the gradients of the loss there."""

    cdef double[:, :, ::1] past
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t size):
        self.past = np.empty((3, MEMORY, size))

    def clear(self):
        self.count = 0

    cdef void block_slopes(self, const double[::1] x, const Spec* spec, Partition blocks,
                           Py_ssize_t b, int order) noexcept:
        """The objective's gradient in a block at each point, with the penalty expanded about x."""
        cdef const Py_ssize_t* members = &blocks.members[blocks.starts[b]]
        cdef Py_ssize_t size = blocks.starts[b + 1] - blocks.starts[b], a, k, j
        cdef double square = 0, across = 0, radial = 0, rise
        for k in range(size):
            square += x[members[k]] ** 2
        if square:
            across = term_derivative(spec, b, sqrt(square)) / sqrt(square)
            radial = (term_curvature(spec, b, sqrt(square)) - across) / square
        for a in range(order):
            rise = -square
            for k in range(size):
                rise += x[members[k]] * self.past[0, a, members[k]]
            for k in range(size):
                j = members[k]
                self.past[2, a, j] = (square > 0) * (
                    self.past[1, a, j] + across * self.past[0, a, j] + radial * rise * x[j])

    def mix(self, const double[::1] x, const double[::1] gradient, Terms terms, Partition blocks):
        """Add a point. Return the mix whose objective is flattest over its support, or None.

        This is Anderson's method. It corrects an old Hessian along the steps already taken. The
        terms are those of the `blocks`, or if that is None, of the coordinates.
        """
        cdef Py_ssize_t size = x.shape[0], a, b, j
        cdef double[:, ::1] points = self.past[0], gradients = self.past[1], slopes = self.past[2]
        cdef double system[MEMORY * MEMORY]
        cdef double weights[MEMORY]
        cdef int order = min(self.count + 1, MEMORY), lead = MEMORY, one = 1, info
        cdef double total = 0, slope, bend
        cdef bint loose
        points[self.count % MEMORY, :], gradients[self.count % MEMORY, :] = x, gradient
        self.count += 1
        if order == 1:
            return None
        for j in range(blocks.count if blocks is not None else 0):
            self.block_slopes(x, &terms.spec, blocks, j, order)
        for j in range(size if blocks is None else 0):
            slope = term_derivative(&terms.spec, j, x[j])
            bend = term_curvature(&terms.spec, j, x[j])
            loose = is_loose(&terms.spec, j, x[j])
            for a in range(order):
                slopes[a, j] = gradients[a, j] + slope + bend * (points[a, j] - x[j]) if loose else 0
        for a in range(order):
            weights[a] = 1
            for b in range(a + 1):
                system[a * MEMORY + b] = simd_dot(size, &slopes[a, 0], &slopes[b, 0])
            system[a * MEMORY + a] *= 1 + 1e-8
        dposv("U", &order, &one, system, &lead, weights, &lead, &info)
        for a in range(order):
            total += weights[a]
        if info != 0 or not total > 0:
            return None
        result = np.zeros((2, size))
        cdef double[:, ::1] out = result
        for a in range(order):
            simd_axpy(size, weights[a] / total, &points[a, 0], &out[0, 0])
            simd_axpy(size, weights[a] / total, &gradients[a, 0], &out[1, 0])
        return result
