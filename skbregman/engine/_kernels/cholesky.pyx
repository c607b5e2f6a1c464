"""A Cholesky factor that follows a changing set of coordinates."""

from libc.math cimport sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport dsyrk, dtrsm, dtrsv

from skbregman._numerics.costs cimport BLOCKED_SPEED
from skbregman._numerics.runtime cimport zero
from skbregman._numerics.simd cimport simd_axpy, simd_dot, simd_rotate

cdef enum:
    # Up to the first many columns are factorised one by one, and up to the second are eliminated
    # at once.
    PANEL = 32
    WIDEST = 128
    # A factor this small is in cache, and blocked BLAS calls would only wake their threads.
    SMALL = 256

# A pivot below this share of its diagonal entry is taken for zero.
cdef double SMALLEST_PIVOT = 1e-11


cdef class Cholesky(Owner):
    """The factor L of ``gram[members][:, members] + diag(shift[members])``.

    L is lower triangular and stored by columns, `capacity` apart. `position` maps a coordinate to
    its place among the members, or to −1.
    """

    cdef int cover(self, Py_ssize_t count) except -1 nogil:
        """Make room for coordinates numbered below `count`."""
        cdef Py_ssize_t j
        self.indices(&self.members, count)
        self.indices(&self.position, count)
        self.indices(&self.gaps, count + 1)
        self.reals(&self.shift, count)
        self.reserve(&self.leaving, count)
        for j in range(self.covered, count):
            self.position[j], self.shift[j] = -1, 0
        self.covered = max(count, self.covered)
        return 0

    cdef void renumber(self, const Py_ssize_t* order, Py_ssize_t count) noexcept nogil:
        """Keep the rising coordinates `order`, and number them by their places in it."""
        cdef Py_ssize_t k
        for k in range(self.covered):
            self.leaving[k] = True
        for k in range(count):
            self.leaving[order[k]] = False
        self.remove()
        for k in range(count):
            self.position[k], self.shift[k] = self.position[order[k]], self.shift[order[k]]
            if self.position[k] >= 0:
                self.members[self.position[k]] = k
        self.covered = count

    cdef int enlarge(self, Py_ssize_t capacity) except -1 nogil:
        cdef Py_ssize_t c
        if capacity <= self.capacity:
            return 0
        capacity += capacity // 4 + 8
        self.reals(&self.lower, capacity * capacity)
        for c in range(self.size - 1, 0, -1):
            memmove(self.lower + c * capacity + c, self.lower + c * self.capacity + c,
                    (self.size - c) * sizeof(double))
        self.capacity = capacity
        return 0

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            self.position[self.members[k]] = -1
        self.size = 0

    cdef void remove(self) noexcept nogil:
        """Drop the members whose coordinates are flagged as `leaving`."""
        cdef const unsigned char* leaving = self.leaving
        cdef Py_ssize_t size = self.size, first = size, kept = 0, count = 0, k, c, row
        cdef double* column
        cdef double* gone
        cdef double radius
        for k in range(size - 1, -1, -1):
            if leaving[self.members[k]]:
                first = k
        if first == size:
            return
        # Rotate what each dropped column contributed into the columns after it.
        for c in range(first + 1, size):
            if leaving[self.members[c]]:
                continue
            column = self.lower + c * self.capacity
            for k in range(first, c):
                gone = self.lower + k * self.capacity
                if leaving[self.members[k]] and gone[c] != 0:
                    radius = sqrt(column[c] * column[c] + gone[c] * gone[c])
                    simd_rotate(size - c, column[c] / radius, gone[c] / radius,
                                column + c, gone + c)
        # Close the gaps, a run of rows at a time. `gaps` lists the dropped places, then the end.
        for k in range(first, size):
            if leaving[self.members[k]]:
                self.gaps[count] = k
                count += 1
        self.gaps[count] = size
        for c in range(size):
            if leaving[self.members[c]]:
                continue
            column, gone = self.lower + kept * self.capacity, self.lower + c * self.capacity
            for k in range(count):
                row = max(self.gaps[k] + 1, c)
                if row < self.gaps[k + 1]:
                    memmove(column + row - k - 1, gone + row,
                            (self.gaps[k + 1] - row) * sizeof(double))
            kept += 1
        kept = 0
        for c in range(size):
            k = self.members[c]
            self.position[k] = -1 if leaving[k] else kept
            if not leaving[k]:
                self.members[kept] = k
                kept += 1
        self.size = kept

    cdef bint append_one(self, const double* source, Py_ssize_t j, double shift) noexcept nogil:
        """Add coordinate j, whose row of the Gram matrix is `source`, if its pivot allows."""
        cdef Py_ssize_t size = self.size, c
        # The new column is free above its diagonal, so the new row is worked out there.
        cdef double* row = self.lower + size * self.capacity
        cdef double pivot
        for c in range(size):
            row[c] = source[self.members[c]]
        self.forward(row)
        pivot = source[j] + shift - simd_dot(size, row, row)
        if not pivot > SMALLEST_PIVOT * source[j]:
            return False
        for c in range(size):
            self.lower[c * self.capacity + size] = row[c]
        row[size] = sqrt(pivot)
        self.members[size], self.position[j], self.shift[j] = j, size, shift
        self.size += 1
        return True

    cdef Py_ssize_t append(self, const double* gram, Py_ssize_t stride, Py_ssize_t* joining,
                           Py_ssize_t count, const double* shifts) except -1 nogil:
        """Add each coordinate that keeps the matrix positive definite.

        Those refused are moved to the front of `joining`, and their number is returned.
        """
        cdef Py_ssize_t first = self.size, refused = 0, a, c, j
        cdef double* column
        self.enlarge(self.size + count)
        if count <= 3 or self.size + count <= SMALL:
            for a in range(count):
                if not self.append_one(gram + joining[a] * stride, joining[a], shifts[joining[a]]):
                    joining[refused] = joining[a]
                    refused += 1
            return refused
        self.size += count
        for a in range(count):
            j = self.members[first + a] = joining[a]
            self.position[j], self.shift[j] = first + a, shifts[j]
        for c in range(self.size):
            j, column = self.members[c], self.lower + c * self.capacity
            self.leaving[j] = False
            for a in range(max(c, first), self.size):
                column[a] = gram[j * stride + self.members[a]]
            if c >= first:
                column[c] += shifts[j]
        self.eliminate(0, first, self.size)
        self.factorise(first, self.size, gram, stride)
        for a in range(count):
            joining[refused] = joining[a]
            refused += self.leaving[joining[a]]
        self.remove()
        return refused

    cdef int eliminate(self, Py_ssize_t start, Py_ssize_t middle, Py_ssize_t end) except -1 nogil:
        """Given the factor from `start` to `middle`, leave the Schur complement up to `end`."""
        cdef int width = <int> (middle - start), height = <int> (end - middle), c
        cdef int lead = <int> self.capacity
        cdef double one = 1, minus = -1
        cdef double* corner = self.lower + start * self.capacity + start
        cdef double* below = corner + width
        if width == 0:
            return 0
        dtrsm("R", "L", "T", "N", &height, &width, &one, corner, &lead, below, &lead)
        for c in range(width):
            if self.leaving[self.members[start + c]]:
                zero(height, below + c * self.capacity)
        dsyrk("L", "N", &height, &width, &minus, below, &lead, &one, below + width * self.capacity,
              &lead)
        return self.spend(<double> height * width * (height + width) / (2 * BLOCKED_SPEED))

    cdef int factorise(self, Py_ssize_t start, Py_ssize_t end, const double* gram,
                       Py_ssize_t stride) except -1 nogil:
        """In place, by halves. A refused member is flagged as `leaving`, with a unit column."""
        cdef Py_ssize_t middle = start + min((end - start) // 2, <Py_ssize_t> WIDEST), a, c, j
        cdef double* column
        cdef double scale
        if end - start > PANEL:
            self.factorise(start, middle, gram, stride)
            self.eliminate(start, middle, end)
            return self.factorise(middle, end, gram, stride)
        for c in range(start, end):
            j, column = self.members[c], self.lower + c * self.capacity
            self.leaving[j] = not column[c] > SMALLEST_PIVOT * gram[j * stride + j]
            if self.leaving[j]:
                zero(end - c, column + c)
                column[c] = 1
            scale = 1 / sqrt(column[c])
            for a in range(c, end):
                column[a] *= scale
            for a in range(c + 1, end):
                simd_axpy(end - a, -column[a], column + a, self.lower + a * self.capacity + a)
        return 0

    cdef void forward(self, double* values) noexcept nogil:
        """Overwrite `values` with ``L⁻¹ values``."""
        cdef Py_ssize_t c
        cdef double* diagonal
        cdef int size = <int> self.size, lead = <int> self.capacity, one = 1
        if size > SMALL // 2:
            dtrsv("L", "N", "N", &size, self.lower, &lead, values, &one)
            return
        for c in range(self.size):
            if values[c] != 0:
                diagonal = self.lower + c * self.capacity + c
                values[c] /= diagonal[0]
                simd_axpy(self.size - c - 1, -values[c], diagonal + 1, values + c + 1)

    cdef void backward(self, double* values) noexcept nogil:
        """Overwrite `values` with ``L⁻ᵀ values``."""
        cdef Py_ssize_t c
        cdef double* diagonal
        cdef int size = <int> self.size, lead = <int> self.capacity, one = 1
        if size > SMALL // 2:
            dtrsv("L", "T", "N", &size, self.lower, &lead, values, &one)
            return
        for c in range(self.size - 1, -1, -1):
            diagonal = self.lower + c * self.capacity + c
            values[c] -= simd_dot(self.size - c - 1, diagonal + 1, values + c + 1)
            values[c] /= diagonal[0]
