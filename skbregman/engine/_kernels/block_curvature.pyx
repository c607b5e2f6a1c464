"""The curvature of a quadratic within each block, and exact steps on one block."""

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_lapack cimport dsyev

from skbregman._numerics.runtime cimport larger, smaller, zero

cdef enum:
    # A wider block is not decomposed. It takes steps at its largest curvature.
    WIDEST = 200

# A block is round if its eigenvalues deviate from their mean by less than this share of it.
cdef double ROUND = 0.25
# An eigenvalue is held to this share of the largest, so that rounding leads nowhere far.
cdef double FLATTEST = 1e-10


cdef class BlockCurvature(Owner):
    """Measures each block when it is first needed.

    A block that is not round gets its eigenvectors, as the rows of its matrix in `bases`.
    """

    cdef int reset(self, const Spec* spec, const double* known, Py_ssize_t width) except -1 nogil:
        """Forget all that was measured. If `known`, each coordinate's block is round at that."""
        cdef Py_ssize_t size = spec.starts[spec.count], widest = 0, room = 0, b, length
        self.starts, self.used = spec.starts, 0
        self.reals(&self.top, spec.count)
        self.indices(&self.basis, spec.count + size)
        self.identity = self.basis + spec.count
        for b in range(spec.count):
            length = spec.starts[b + 1] - spec.starts[b]
            self.top[b], self.basis[b] = 0 if known == NULL else known[spec.starts[b]], -1
            widest, room = max(length, widest), room + (length <= WIDEST) * length * length
        for b in range(size):
            self.identity[b] = b
        self.reals(&self.bases, room if known == NULL else 0)
        self.reals(&self.values, size + width + 4 * widest)
        self.zeros = self.values + size
        self.row, self.turned = self.zeros + width, self.zeros + width + widest
        zero(width, self.zeros)
        return 0

    cdef double largest(self, Quadratic model, Py_ssize_t b, double limit) noexcept nogil:
        """A bound on the block's curvature, and if it is not decomposed, at most about `limit`."""
        if self.top[b] > 0:
            return self.top[b]
        cdef const Py_ssize_t* members = self.identity + self.starts[b]
        cdef Py_ssize_t size = self.starts[b + 1] - self.starts[b], a, c
        cdef double* matrix = self.bases + self.used if 1 < size <= WIDEST else NULL
        cdef double* sums = self.turned
        cdef double mean = 0, squares = 0, widest_row = 0, diagonal = 1e-300, entry, spread
        for a in range(size):
            if a:
                model.entries(members[a], members, a, self.zeros, self.row)
            sums[a] = self.row[a] = model.diagonal[members[a]]
            diagonal, mean = larger(sums[a], diagonal), mean + sums[a] / size
            squares += sums[a] * sums[a]
            for c in range(a):
                entry = fabs(self.row[c])
                sums[a], sums[c] = sums[a] + entry, sums[c] + entry
                squares += 2 * entry * entry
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
            model.work = model.work + 30.0 * size * size * (size + 20)
        return self.top[b]

    cdef void decompose(self, Py_ssize_t b, double* matrix) noexcept nogil:
        cdef int size = <int> (self.starts[b + 1] - self.starts[b]), info, a
        cdef int space = 3 * size
        cdef double* values = &self.values[self.starts[b]]
        dsyev("V", "U", &size, matrix, &size, values, self.turned, &space, &info)
        if info != 0 or not values[size - 1] > 0:
            return
        self.basis[b], self.top[b] = self.used, values[size - 1]
        self.used += size * size
        for a in range(size):
            values[a] = larger(values[a], FLATTEST * self.top[b])

    cdef void turn(self, Py_ssize_t b, const double* vector, double* out, bint back) noexcept nogil:
        """Write a vector in the block's eigenvectors, or `back` in its coordinates."""
        cdef Py_ssize_t size = self.starts[b + 1] - self.starts[b], a, c
        cdef Py_ssize_t down = 1 if back else size, along = size if back else 1
        cdef const double* basis = self.bases + self.basis[b]
        cdef double total
        for a in range(size):
            total = 0
            for c in range(size):
                total += basis[a * down + c * along] * vector[c]
            out[a] = total

    cdef void minimise(self, Py_ssize_t b, const double* x, const double* gradient, double slope,
                       double ridge, double* out) noexcept nogil:
        """The best values of a decomposed block, under ``slope·‖x‖ + ridge·‖x‖²/2``."""
        cdef Py_ssize_t size = self.starts[b + 1] - self.starts[b], a, _
        cdef const double* values = &self.values[self.starts[b]]
        cdef double* pull = self.turned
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
                change = pull[a] * share * pull[a] * share
                total, rate = total + change, rate + change * share * (values[a] + ridge)
            change = total * (sqrt(total) - 1) / rate
            norm += larger(change, 0)
            if change <= 1e-8 * norm:
                break
        for a in range(size):
            pull[a] = pull[a] / (values[a] + ridge + slope / norm) if norm > 0 else 0
        self.turn(b, pull, out, True)

    cdef void solve(self, Py_ssize_t b, double shift, double* vector) noexcept nogil:
        """Divide a vector by the curvature of a measured block plus `shift`."""
        cdef Py_ssize_t start = self.starts[b], a
        if self.basis[b] < 0:
            for a in range(self.starts[b + 1] - start):
                vector[a] /= self.top[b] + shift
            return
        self.turn(b, vector, self.turned, False)
        for a in range(self.starts[b + 1] - start):
            self.turned[a] /= self.values[start + a] + shift
        self.turn(b, self.turned, vector, True)
