"""The curvature of a quadratic within each block, and exact steps on one block."""

from libc.math cimport fabs, sqrt
from libc.stdlib cimport calloc, free, malloc
from scipy.linalg.cython_lapack cimport dsyev

import numpy as np

from skbregman.penalties._builtin cimport larger, smaller

cdef enum:
    # A wider block is not decomposed. It takes steps at its largest curvature.
    WIDEST = 200

# A block is round if its eigenvalues deviate from their mean by less than this share of it.
cdef double ROUND = 0.25
# An eigenvalue is held to this share of the largest, so that rounding leads nowhere far.
cdef double FLATTEST = 1e-10


cdef class BlockCurvature:
    """Measures each block when it is first needed. `known` has the curvatures of round blocks.

    A block that is not round gets its eigenvectors, as the rows of its entry of `bases`.
    """

    def __init__(self, Quadratic model, Partition blocks, known):
        self.model, self.blocks, self.count = model, blocks, blocks.count
        self.top = np.zeros(blocks.count) if known is None else known
        self.values, self.zeros = np.empty(blocks.size), np.zeros(model.state.shape[0])
        self.row, self.turned = np.empty((2, 3 * blocks.widest))
        self.bases = <double**> calloc(blocks.count + 1, sizeof(double*))
        if self.bases == NULL:
            raise MemoryError("No memory for the curvatures of the groups.")

    def __dealloc__(self):
        cdef Py_ssize_t b
        for b in range(self.count if self.bases != NULL else 0):
            free(self.bases[b])
        free(self.bases)

    cdef double largest(self, Py_ssize_t b, double limit) noexcept nogil:
        """A bound on the block's curvature, and if it is not decomposed, at most about `limit`."""
        if self.top[b] > 0:
            return self.top[b]
        cdef const Py_ssize_t* members = &self.blocks.members[self.blocks.starts[b]]
        cdef Py_ssize_t size = self.blocks.starts[b + 1] - self.blocks.starts[b], a, c
        cdef double* matrix = NULL
        cdef double* sums = &self.turned[0]
        cdef double mean = 0, squares = 0, widest_row = 0, diagonal = 1e-300, entry, spread
        if 1 < size <= WIDEST:
            matrix = <double*> malloc(size * size * sizeof(double))
        for a in range(size):
            if a:
                self.model.entries(members[a], members, a, &self.zeros[0], &self.row[0])
            sums[a] = self.row[a] = self.model.diagonal[members[a]]
            diagonal, mean = larger(sums[a], diagonal), mean + sums[a] / size
            squares += sums[a] * sums[a]
            for c in range(a):
                entry = fabs(self.row[c])
                sums[a], sums[c], squares = sums[a] + entry, sums[c] + entry, squares + 2 * entry**2
            for c in range(a + 1 if matrix != NULL else 0):
                matrix[a * size + c] = self.row[c]
        for a in range(size):
            widest_row = larger(sums[a], widest_row)
        # Gershgorin's bound, and that from the mean and the variance of the eigenvalues.
        spread = sqrt(larger(squares / size - mean * mean, 0))
        self.top[b] = larger(smaller(smaller(widest_row, mean + spread * sqrt(size - 1)), limit),
                             diagonal)
        if matrix != NULL and spread > ROUND * mean > 0:
            self.decompose(b, matrix)
        else:
            free(matrix)
        return self.top[b]

    cdef void decompose(self, Py_ssize_t b, double* matrix) noexcept nogil:
        cdef int size = <int> (self.blocks.starts[b + 1] - self.blocks.starts[b]), info, a
        cdef int space = 3 * size
        cdef double* values = &self.values[self.blocks.starts[b]]
        dsyev("V", "U", &size, matrix, &size, values, &self.turned[0], &space, &info)
        self.model.work = self.model.work + 30.0 * size * size * (size + 20)
        if info != 0 or not values[size - 1] > 0:
            free(matrix)
            return
        self.bases[b], self.top[b] = matrix, values[size - 1]
        for a in range(size):
            values[a] = larger(values[a], FLATTEST * self.top[b])

    cdef void turn(self, Py_ssize_t b, const double* vector, double* out, bint back) noexcept nogil:
        """Write a vector in the block's eigenvectors, or `back` in its coordinates."""
        cdef Py_ssize_t size = self.blocks.starts[b + 1] - self.blocks.starts[b], a, c
        cdef Py_ssize_t down = 1 if back else size, along = size if back else 1
        cdef const double* basis = self.bases[b]
        cdef double total
        for a in range(size):
            total = 0
            for c in range(size):
                total += basis[a * down + c * along] * vector[c]
            out[a] = total

    cdef void minimise(self, Py_ssize_t b, const double* x, const double* gradient, double slope,
                       double ridge, double* out) noexcept nogil:
        """The best values of a decomposed block, under ``slope·‖x‖ + ridge·‖x‖²/2``."""
        cdef Py_ssize_t size = self.blocks.starts[b + 1] - self.blocks.starts[b], a, _
        cdef const double* values = &self.values[self.blocks.starts[b]]
        cdef double* pull = &self.turned[0]
        cdef double total = 0, norm, rate, share, change
        self.turn(b, x, pull, False)
        self.turn(b, gradient, out, False)
        for a in range(size):
            pull[a] = values[a] * pull[a] - out[a]
            total += pull[a] * pull[a]
        norm = larger(sqrt(total) - slope, 0) / (self.top[b] + ridge)
        # The norm t solves ‖pull / (curvatures·t + slope)‖ = 1. The inverse of the left side is
        # concave in t, so Newton's method rises to the root.
        for _ in range(50 if slope > 0 and norm > 0 else 0):
            total = rate = 0
            for a in range(size):
                share = 1 / ((values[a] + ridge) * norm + slope)
                total += (pull[a] * share) ** 2
                rate += (pull[a] * share) ** 2 * share * (values[a] + ridge)
            change = total * (sqrt(total) - 1) / rate
            norm += larger(change, 0)
            if change <= 1e-8 * norm:
                break
        for a in range(size):
            pull[a] = pull[a] / (values[a] + ridge + slope / norm) if norm > 0 else 0
        self.turn(b, pull, out, True)

    cdef void solve(self, Py_ssize_t b, double shift, double* vector) noexcept nogil:
        """Divide a vector by the curvature of a measured block plus `shift`."""
        cdef Py_ssize_t start = self.blocks.starts[b], a
        if self.bases[b] == NULL:
            for a in range(self.blocks.starts[b + 1] - start):
                vector[a] /= self.top[b] + shift
            return
        self.turn(b, vector, &self.turned[0], False)
        for a in range(self.blocks.starts[b + 1] - start):
            self.turned[a] /= self.values[start + a] + shift
        self.turn(b, &self.turned[0], vector, True)
