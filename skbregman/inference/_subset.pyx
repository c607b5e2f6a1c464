"""A ridge regression on a subset of some columns, updated as one column comes or goes."""

import numpy as np

from libc.math cimport copysign, fabs, log, sqrt

from skbregman._numerics.simd cimport simd_axpy, simd_axpy3, simd_axpy4, simd_dot

# Two ways to a pivot may differ by this share of it.
cdef double DRIFT = 1e-4


cdef class Subset(Owner):
    """The regression of y, and of every column, on up to `room` *members*.

    The squared error of coefficients b is ``squares − 2·linear·b + b·gram·b``. A member's *kind*
    is the index of its ridge. The columns lie in *blocks* of neighbours, and `widths` has the width
    of each column's block.
    """

    def __init__(self, const double[:, ::1] gram, const double[::1] linear, double squares,
                 const double[::1] ridges, const Py_ssize_t[::1] widths, Py_ssize_t room):
        cdef Py_ssize_t width = len(linear), widest = np.max(widths), j = 0
        self.gram, self.linear, self.ridges, self.widths = gram, linear, ridges, widths
        self.all_squares, self.width = squares, width
        self.root, self.inner = np.empty((room, room)), np.empty((width, widest))
        self.coef, self.lean, self.spreads, self.work = np.empty((4, room))
        self.left, self.cross, self.row = np.zeros((3, width))
        self.columns, self.kinds = np.zeros((2, room), dtype=np.intp)
        self.places = np.full(width, -1, dtype=np.intp)
        self.square, self.lower = np.empty((2, widest, widest))
        self.pulls, self.solved = np.empty((2, widest))
        wide = []
        while j < width:
            if widths[j] > 1:
                wide.append(j)
            j += widths[j]
        self.wide = np.array(wide, dtype=np.intp)
        self.rebuild()

    cdef double ridge(self, Py_ssize_t j, Py_ssize_t kind) noexcept nogil:
        """A block shares its prior variance out. A kind of −1 is no prior, but a trace of one."""
        return self.ridges[kind] * self.widths[j] if kind >= 0 else 1e-8 * self.gram[j, j] + 1e-300

    cdef void rebuild(self) noexcept nogil:
        """Work it all out afresh. Rounding errors build up when members nearly coincide."""
        cdef Py_ssize_t a, b, i, j, count = self.size
        self.size, self.squares = 0, self.all_squares
        for j in range(self.width):
            self.left[j], self.cross[j] = self.gram[j, j], self.linear[j]
        for i in range(self.wide.shape[0]):
            j = self.wide[i]
            for a in range(j, j + self.widths[j]):
                for b in range(a - j + 1):
                    self.inner[a, b] = self.gram[a, j + b]
        for i in range(count):
            self.add(self.columns[i], self.kinds[i])
        self.drifted = False

    cdef void combine(self) noexcept nogil:
        """Add to `row` the members' rows of the Gram matrix, each times its `lean`."""
        cdef Py_ssize_t i, k, whole = self.size - self.size % 4
        cdef const double* four[4]
        for i in range(0, whole, 4):
            for k in range(4):
                four[k] = &self.gram[self.columns[i + k], 0]
            simd_axpy4(self.width, &self.lean[i], four, &self.row[0])
        for i in range(whole, self.size):
            simd_axpy(self.width, self.lean[i], &self.gram[self.columns[i], 0], &self.row[0])

    cdef void sweep(self, double value, double factor) noexcept nogil:
        """Move by `value` along the direction `lean`, whose inverse square is `factor`."""
        cdef Py_ssize_t a, i, j
        for i in range(self.wide.shape[0]):
            j = self.wide[i]
            for a in range(j, j + self.widths[j]):
                simd_axpy(a - j + 1, -factor * self.row[a], &self.row[j], &self.inner[a, 0])
        simd_axpy3(self.width, -factor, &self.row[0], &self.row[0], &self.left[0])
        simd_axpy(self.width, -value, &self.row[0], &self.cross[0])
        for i in range(self.size):
            self.spreads[i] += self.lean[i] * factor * self.lean[i]
            self.coef[i] += self.lean[i] * value

    cdef void add(self, Py_ssize_t j, Py_ssize_t kind) noexcept nogil:
        cdef Py_ssize_t i, k, s = self.size
        for i in range(s):
            self.work[i] = 0
        for i in range(s):
            simd_axpy(s, self.gram[j, self.columns[i]], &self.root[i, 0], &self.work[0])
        for i in range(s):
            self.lean[i] = -simd_dot(s, &self.root[i, 0], &self.work[0])
        for k in range(self.width):
            self.row[k] = self.gram[j, k]
        self.combine()
        cdef double pivot = max(self.row[j], 0) + self.ridge(j, kind)
        cdef double value = self.cross[j] / pivot, scale = 1 / sqrt(pivot)
        self.drifted = not fabs(self.row[j] - self.left[j]) < DRIFT * pivot
        self.squares = max(self.squares - value * self.cross[j], 1e-15 * self.all_squares)
        self.sweep(value, 1 / pivot)
        for i in range(s):
            self.root[i, s], self.root[s, i] = self.lean[i] * scale, 0
        self.root[s, s], self.spreads[s], self.coef[s] = scale, 1 / pivot, value
        self.columns[s], self.kinds[s], self.places[j], self.size = j, kind, s, s + 1

    cdef void drop(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i, k, q = self.places[j], last = self.size - 1
        cdef double spread = simd_dot(last + 1, &self.root[q, 0], &self.root[q, 0])
        cdef double pivot = 1 / spread, value = self.coef[q], product
        # A reflection turns the member's row onto the last axis, which is then cut off.
        cdef double length = copysign(sqrt(spread), self.root[q, last])
        cdef double scale = 1 / (spread + length * self.root[q, last])
        for i in range(last + 1):
            self.work[i] = self.root[q, i]
        for i in range(last + 1):
            product = simd_dot(last + 1, &self.root[i, 0], &self.work[0])
            self.lean[i] = product * pivot
            product += length * self.root[i, last]
            simd_axpy(last, -product * scale, &self.work[0], &self.root[i, 0])
        for k in range(self.width):
            self.row[k] = 0
        self.combine()
        self.drifted = not fabs(self.row[j] + self.ridge(j, self.kinds[q]) - pivot) < DRIFT * pivot
        self.squares += value * value * pivot
        self.sweep(-value, -1 / pivot)
        for i in range(last):
            self.root[q, i] = self.root[last, i]
        self.spreads[q], self.coef[q] = self.spreads[last], self.coef[last]
        self.columns[q], self.kinds[q] = self.columns[last], self.kinds[last]
        self.places[self.columns[q]] = q
        self.places[j], self.size = -1, last

    cdef (double, double, double) alone(self, Py_ssize_t j) noexcept nogil:
        """The column's square, its product with y and y's square, without the other members."""
        cdef Py_ssize_t i = self.places[j]
        if i < 0:
            return max(self.left[j], 0), self.cross[j], self.squares
        cdef double pivot = 1 / self.spreads[i], pull = self.coef[i] * pivot
        cdef double length = max(pivot - self.ridge(j, self.kinds[i]), 0)
        return length, pull, self.squares + self.coef[i] * pull

    # --- One block. Only the lower triangles of its matrices are kept. ---

    cdef double block_alone(self, Py_ssize_t j) noexcept nogil:
        """`alone` for the block that begins at j. The first two go to `square` and `pulls`."""
        cdef Py_ssize_t a, b, count = self.widths[j]
        cdef const Py_ssize_t* places = &self.places[j]
        cdef double squares = self.squares
        if places[0] < 0:
            for a in range(count):
                self.pulls[a] = self.cross[j + a]
                for b in range(a + 1):
                    self.square[a, b] = self.inner[j + a, b]
            return squares
        for a in range(count):
            self.pulls[a] = self.coef[places[a]]
            for b in range(a + 1):
                self.square[a, b] = simd_dot(
                    self.size, &self.root[places[a], 0], &self.root[places[b], 0])
        self.invert(count, 0)
        for a in range(count):
            self.pulls[a] = self.solved[a]
            squares += self.coef[places[a]] * self.pulls[a]
            self.square[a, a] -= self.ridge(j + a, self.kinds[places[a]])
        return squares

    cdef double factorize(self, Py_ssize_t count, double ridge) noexcept nogil:
        """Set `lower` to the Cholesky factor of `square` plus a ridge; give its log determinant."""
        cdef Py_ssize_t a, b
        cdef double rest, total = 0
        for a in range(count):
            for b in range(a):
                rest = self.square[a, b] - simd_dot(b, &self.lower[a, 0], &self.lower[b, 0])
                self.lower[a, b] = rest / self.lower[b, b]
            rest = self.square[a, a] - simd_dot(a, &self.lower[a, 0], &self.lower[a, 0])
            self.lower[a, a] = sqrt(max(rest, 1e-14 * fabs(self.square[a, a]) + 1e-300) + ridge)
            total += log(self.lower[a, a])
        return total

    cdef double explained(self, Py_ssize_t count) noexcept nogil:
        """After `factorize`, how far the block would lower the squared error."""
        cdef Py_ssize_t a
        for a in range(count):
            self.solved[a] = (
                self.pulls[a] - simd_dot(a, &self.lower[a, 0], &self.solved[0])) / self.lower[a, a]
        return simd_dot(count, &self.solved[0], &self.solved[0])

    cdef void invert(self, Py_ssize_t count, double ridge) noexcept nogil:
        """Replace `square` plus a ridge by its inverse. `solved` becomes that times `pulls`."""
        cdef Py_ssize_t a, b
        self.factorize(count, ridge)
        # Row b of `square` first holds column b of the factor's inverse, from its diagonal on.
        for b in range(count):
            self.square[b, b] = 1 / self.lower[b, b]
            for a in range(b + 1, count):
                self.square[b, a] = (
                    -simd_dot(a - b, &self.lower[a, b], &self.square[b, b]) / self.lower[a, a])
        for a in range(count):
            for b in range(a + 1):
                self.lower[a, b] = simd_dot(count - a, &self.square[a, a], &self.square[b, a])
        for a in range(count):
            self.solved[a] = 0
            for b in range(count):
                self.square[a, b] = self.lower[max(a, b), min(a, b)]
                self.solved[a] += self.square[a, b] * self.pulls[b]
