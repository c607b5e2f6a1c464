"""Columns of two bits an entry, beside a few of numbers. They stay packed in a block too."""

from functools import partial

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint8_t

import numpy as np

from skbregman._numerics.blas cimport inner_products
from skbregman._numerics.costs cimport LARGEST_PACKED_GRAM, THREADED_ESTIMATE, WORK_A_TASK
from skbregman._numerics.runtime cimport copy, indices_of, larger, new_reals, reals_of, zero
from skbregman._numerics.simd cimport simd_axpy, simd_dot
from skbregman.design._block cimport (
    Block,
    bits_of,
    packed_dot,
    packed_read,
    packed_take,
)
from skbregman.design._computed.panels cimport PanelBlock
from skbregman.design._stored cimport StoredColumns, address

from skbregman._numerics.runtime import stop_if_cancelled
from skbregman._numerics.threads import Workers

cdef enum:
    # For so many vectors, it pays to unpack tiles of so many columns and rows, and to call BLAS.
    MANY_VECTORS = 8
    TILE_WIDTH = 48
    TILE_HEIGHT = 512
    # An estimate takes at most so many rows at once, whose vector then stays in the first cache.
    BAND = 4096


cdef extern from "estimates.h" nogil:
    bint CAN_ESTIMATE
    void single_axpy(Py_ssize_t n, double a, const double* values, const uint8_t* bits,
                     const uint8_t* next, float* y)
    double single_dot(Py_ssize_t n, const double* values, const uint8_t* bits, const uint8_t* next,
                      const float* y)


cdef run_tasks(list tasks):
    if len(tasks) == 1:
        return tasks[0]()
    with Workers(None) as workers:
        for _ in workers.results(tasks):
            stop_if_cancelled()


cdef class PackedColumns(StoredColumns):
    """Those of some `Calls`, whose shapes the caller has checked."""

    cdef const uint8_t* bits
    cdef const Py_ssize_t* places
    cdef const double* values
    cdef const double* numbers
    cdef Py_ssize_t stride

    def __init__(self, calls, rows=None, scaling=None):
        super().__init__(calls, rows, scaling)
        self.bits, self.stride = <uint8_t*> address(calls.bits), calls.bits.shape[1]
        self.places = indices_of(calls.places, self.n_features)
        self.values = reals_of(calls.values, 4 * self.n_features)
        self.numbers = reals_of(calls.numbers, len(calls.numbers) * self.n_stored)
        self.dense, self.pass_cost = True, calls.size

    cdef Block new_block(self):
        return PackedBlock(self)

    cdef inline const double* numbers_of(self, Py_ssize_t j) noexcept nogil:
        """Those of a column, or NULL if it has bits."""
        if j == self.n_features or self.places[j] >= 0:
            return NULL
        return self.numbers + (-1 - self.places[j]) * self.n_stored

    cdef const uint8_t* look_up(self, Py_ssize_t j, double* values) noexcept nogil:
        """The bits of a column, and its centred and scaled values. The intercept's are equal."""
        cdef int code
        for code in range(4):
            values[code] = self.factor[j] * (
                (self.values[4 * j + code] if j < self.n_features else 0) - self.center[j])
        return self.bits + (self.places[j] if j < self.n_features else 0) * self.stride

    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, length = min(4 + (n + 31) // 32, n), first = block.n_held
        cdef Py_ssize_t size = 0, a, i, j
        cdef const double* numbers
        for a in range(count):
            size += length if self.numbers_of(columns[a]) == NULL else n
        cdef double* out = block.make_room(count, size)
        for a in range(count):
            j = columns[a]
            numbers = self.numbers_of(j)
            if numbers == NULL and length < n:
                packed_take(n, self.rows, self.look_up(j, out), <uint8_t*> (out + 4))
            elif self.rows == NULL:
                self.read(j, 0, n, out)
            else:
                for i in range(n):
                    self.read(j, self.rows[i], 1, out + i)
            out += length if numbers == NULL else n
            block.held.starts[first + a + 1] = out - block.held.data
        return block.spend(<double> count * n)

    cdef void read(self, Py_ssize_t j, Py_ssize_t start, Py_ssize_t height,
                   double* out) noexcept nogil:
        """A run of a column's stored rows, centred and scaled."""
        cdef const double* numbers = self.numbers_of(j)
        cdef double values[4]
        cdef Py_ssize_t i
        if numbers == NULL:
            packed_read(start, height, values, self.look_up(j, values), out)
        for i in range(0 if numbers == NULL else height):
            out[i] = self.factor[j] * (numbers[start + i] - self.center[j])

    def multiply_tiles(self, const double[:, ::1] vectors, double[:, ::1] out, Py_ssize_t start,
                       Py_ssize_t stop):
        """`multiply` for many vectors."""
        cdef Py_ssize_t n = self.n_stored, row, width, height, a
        cdef double[::1] tile = np.empty(TILE_WIDTH * TILE_HEIGHT)
        with nogil:
            while start < stop:
                row, width = 0, min(<Py_ssize_t> TILE_WIDTH, stop - start)
                while row < n:
                    height = min(<Py_ssize_t> TILE_HEIGHT, n - row)
                    for a in range(width):
                        self.read(start + a, row, height, &tile[a * height])
                    inner_products(vectors.shape[0], width, height, 1, &vectors[0, row], n,
                                   &tile[0], height, row > 0, &out[0, start], out.shape[1])
                    row += height
                start += width

    def multiply(self, const double[:, ::1] vectors, double[:, ::1] out, bint squares,
                 Py_ssize_t start, Py_ssize_t stop):
        """For a run of columns, the products with vectors over all the stored rows.

        With `squares`, the last vector gets the squares of the columns.
        """
        cdef Py_ssize_t count = vectors.shape[0], i, j, m
        cdef const double* numbers
        cdef const uint8_t* bits
        cdef double values[4]
        cdef double entry, total
        cdef bint squared
        with nogil:
            for j in range(start, stop):
                numbers = self.numbers_of(j)
                bits = NULL if numbers != NULL else self.look_up(j, values)
                for m in range(count):
                    squared, total = squares and m == count - 1, 0
                    if numbers == NULL:
                        for i in range(4 * squared):
                            values[i] *= values[i]
                        total = packed_dot(self.n_stored, values, bits, &vectors[m, 0])
                    for i in range(0 if numbers == NULL else self.n_stored):
                        entry = self.factor[j] * (numbers[i] - self.center[j])
                        total += vectors[m, i] * entry * (entry if squared else 1)
                    out[m, j] = total

    def whole_pass(self, vectors, out, bint squares=False):
        """`multiply` for all the columns, on threads. Each product is the work of one."""
        cdef Py_ssize_t width = TILE_WIDTH * (WORK_A_TASK // (TILE_WIDTH * vectors.size) + 1)
        cdef Py_ssize_t size = self.n_columns
        task = (partial(self.multiply, vectors, out, squares) if len(vectors) < MANY_VECTORS
                else partial(self.multiply_tiles, vectors, out))
        run_tasks([partial(task, k, min(k + width, size)) for k in range(0, size, width)])

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        cdef double* spread = <double*> self.spread(values, count, spare)
        if count:
            with gil:
                self.whole_pass(np.asarray(<double[:count, :self.n_stored]> spread),
                                <double[:count, :self.n_columns]> out)
        return 0


@cython.final
cdef class PackedBlock(PanelBlock):
    # The arguments of the `estimate` that is under way. Its rows come in bands of one `height`.
    cdef const double* weights
    cdef const double* coef
    cdef const Py_ssize_t* used
    cdef Py_ssize_t count, height
    cdef double largest

    def __init__(self, PackedColumns source):
        super().__init__(source)
        self.lazy, self.held.packs, self.estimates = False, True, CAN_ESTIMATE

    cdef int estimate(self, const double* weights, const Py_ssize_t* places, Py_ssize_t count,
                      const double* coef, double* out) except -1 nogil:
        cdef Py_ssize_t bands = (self.n_rows + 2 * BAND - 1) // (2 * BAND) * 2, a, code
        cdef const double* values
        self.weights, self.used, self.count, self.coef = weights, places, count, coef
        self.height, self.largest = (self.n_rows // (32 * bands) + 1) * 32, 1e-290
        for a in range(count):
            values = self.held.data + self.held.starts[places[a]]
            for code in range(0 if bits_of(&self.held, places[a]) == NULL else 4):
                self.largest = larger(fabs(coef[a] * values[code]), self.largest)
        self.reals(&self.right, bands * count)
        with gil:
            if count * self.n_rows < THREADED_ESTIMATE:
                self.estimate_bands(0, bands)
            else:
                run_tasks([partial(self.estimate_bands, a, a + 1) for a in range(bands)])
        zero(count, out)
        for a in range(bands):
            simd_axpy(count, 1, self.right + a * count, out)
        return 0

    def estimate_bands(self, Py_ssize_t start, Py_ssize_t stop):
        """Put the share that each of some bands has in the estimate in a row of `right`."""
        cdef Py_ssize_t band, row
        with nogil:
            for band in range(start, stop):
                row = min(band * self.height, self.n_rows)
                self.estimate_band(row, min(self.height, self.n_rows - row),
                                   self.right + band * self.count)

    cdef void estimate_band(self, Py_ssize_t row, Py_ssize_t height, double* out) noexcept nogil:
        """Vectors are divided by their largest terms, since floats have a narrow range."""
        cdef float single[BAND + 32]
        cdef double exact[BAND + 32]
        cdef double largest = 1e-290
        cdef Py_ssize_t a, i
        for i in range(self.height):
            single[i] = exact[i] = 0
        for a in range(self.count):
            if self.bits_at(a, row) == NULL:
                simd_axpy(height, self.coef[a], self.data_of(a) + row, exact)
            else:
                single_axpy(height, self.coef[a] / self.largest, self.data_of(a),
                            self.bits_at(a, row), self.bits_at(min(a + 2, self.count - 1), row),
                            single)
        for i in range(height):
            exact[i] = self.weights[row + i] * (exact[i] + self.largest * single[i])
            largest = larger(fabs(exact[i]), largest)
        for i in range(self.height):
            single[i] = <float> (exact[i] / largest)
        for a in range(self.count - 1, -1, -1):
            if self.bits_at(a, row) == NULL:
                out[a] = simd_dot(height, self.data_of(a) + row, exact)
            else:
                out[a] = largest * single_dot(height, self.data_of(a), self.bits_at(a, row),
                                              self.bits_at(max(a - 2, 0), row), single)

    cdef inline const double* data_of(self, Py_ssize_t a) noexcept nogil:
        return self.held.data + self.held.starts[self.used[a]]

    cdef inline const uint8_t* bits_at(self, Py_ssize_t a, Py_ssize_t row) noexcept nogil:
        cdef const uint8_t* bits = bits_of(&self.held, self.used[a])
        return bits if bits == NULL else bits + row // 4

    cdef int write(self, const Py_ssize_t* places, Py_ssize_t count, Py_ssize_t start,
                   Py_ssize_t height, double* out) except -1 nogil:
        cdef Py_ssize_t a
        cdef const double* data
        for a in range(count):
            data = self.held.data + self.held.starts[places[a]]
            if bits_of(&self.held, places[a]) == NULL:
                copy(height, data + start, out + a * height)
            else:
                packed_read(start, height, data, bits_of(&self.held, places[a]), out + a * height)
        return 0

    cdef double product_cost(self) noexcept nogil:
        return <double> self.size * self.n_rows

    cdef bint prefers_gram(self, Py_ssize_t size, double sweeps) noexcept nogil:
        return ((size <= LARGEST_PACKED_GRAM or sweeps == INFINITY)
                and Block.prefers_gram(self, size, sweeps))

    def stored(self):
        cdef double* out
        places, values = np.arange(self.size, dtype=np.intp), new_reals((self.size, self.n_rows),
                                                                        &out)
        self.write(indices_of(places, self.size), self.size, 0, self.n_rows, out)
        return values.T, np.zeros(self.size)
