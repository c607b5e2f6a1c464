"""Columns of two bits an entry, beside a few of numbers. They stay packed in a block too."""

from functools import partial

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

import numpy as np

from skbregman._numerics.blas cimport inner_products
from skbregman._numerics.costs cimport LARGEST_PACKED_GRAM, WORK_A_TASK
from skbregman._numerics.runtime cimport copy, indices_of, new_reals, reals_of, zero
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
        tasks = [partial(task, start, min(start + width, size)) for start in range(0, size, width)]
        if len(tasks) == 1:
            return tasks[0]()
        with Workers(None) as workers:
            for _ in workers.results(tasks):
                stop_if_cancelled()

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        cdef Py_ssize_t n = self.n_stored, m, i
        spare.reals(&spare.left, count * n)
        zero(count * n, spare.left)
        for m in range(count):
            for i in range(self.n_rows):
                spare.left[m * n + (i if self.rows == NULL else self.rows[i])] += (
                    values[m * self.n_rows + i])
        if count:
            with gil:
                self.whole_pass(np.asarray(<double[:count, :n]> spare.left),
                                <double[:count, :self.n_columns]> out)
        return 0


cdef class PackedBlock(PanelBlock):
    def __init__(self, PackedColumns source):
        super().__init__(source)
        self.lazy, self.held.packs = False, True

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
