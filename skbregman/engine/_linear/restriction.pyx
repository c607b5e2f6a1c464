"""A model restricted to some coordinates."""

import numpy as np

from libc.string cimport memset

from skbregman._numerics.costs cimport CACHE
from skbregman._numerics.runtime cimport index_array, indices_of, new_reals, reals_of, zero
from skbregman._numerics.simd cimport simd_sum
from skbregman.design._block cimport Columns, held_dot


cdef class Restriction(Owner):
    """Products with, and the Hessian over, chosen coordinates, which can be added and dropped.

    Outputs that use the same column share one copy of it, and all of them share one product.
    """

    def __init__(self, model, coordinates=None):
        cdef Columns source = model.design.columns
        self.block, self.n_rows = source.new_block(), source.n_rows
        self.n_columns = source.n_columns
        self.n_outputs = model.shape[0]
        self.indices(&self.place_of, self.n_columns)
        memset(self.place_of, -1, self.n_columns * sizeof(Py_ssize_t))
        if coordinates is None:
            self.add(NULL, 0)
            return
        coordinates = np.arange(self.n_outputs * self.n_columns, dtype=np.intp)[coordinates]
        self.add(indices_of(coordinates, len(coordinates)), len(coordinates))

    cdef int add(self, const Py_ssize_t* coordinates, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t size = self.size + count, fresh = 0, j, column
        self.indices(&self.chosen, size)
        self.indices(&self.places, size)
        self.indices(&self.outputs, size)
        self.indices(&self.identity, size)
        self.indices(&self.lists, count)
        for j in range(self.size, size):
            self.chosen[j], self.identity[j] = coordinates[j - self.size], j
            self.outputs[j] = self.chosen[j] // self.n_columns
            column = self.chosen[j] % self.n_columns
            if self.place_of[column] < 0:
                self.place_of[column], self.lists[fresh] = self.block.size + fresh, column
                fresh += 1
            self.places[j] = self.place_of[column]
        self.size = size
        return self.block.add(self.lists, fresh)

    cdef int keep(self, const Py_ssize_t* order, Py_ssize_t count) except -1 nogil:
        """Keep the coordinates at the rising places `order`."""
        cdef const Py_ssize_t* columns = self.block.chosen
        cdef Py_ssize_t kept = 0, j
        self.indices(&self.lists, self.block.size)
        for j in range(self.block.size):
            self.place_of[columns[j]] = -1
        for j in range(count):
            self.chosen[j], self.outputs[j] = self.chosen[order[j]], self.outputs[order[j]]
            self.place_of[self.chosen[j] % self.n_columns] = 0
        for j in range(self.block.size):
            if self.place_of[columns[j]] == 0:
                self.place_of[columns[j]], self.lists[kept] = kept, j
                kept += 1
        for j in range(count):
            self.places[j] = self.place_of[self.chosen[j] % self.n_columns]
        self.size = count
        return self.block.keep(self.lists, kept)

    cdef int predict(self, const double* values, Py_ssize_t count, double* out) except -1 nogil:
        """η for each of `count` vectors of values, with all other coordinates at zero."""
        cdef Py_ssize_t width = self.block.size, m, j
        if self.n_outputs == 1 and width == self.size:
            return self.block.combine(values, count, out)
        self.reals(&self.table, count * self.n_outputs * width)
        zero(count * self.n_outputs * width, self.table)
        for m in range(count):
            for j in range(self.size):
                self.table[(m * self.n_outputs + self.outputs[j]) * width + self.places[j]] += (
                    values[m * self.size + j])
        return self.block.combine(self.table, count * self.n_outputs, out)

    cdef int pull(self, const double* slopes, Py_ssize_t count, double* out) except -1 nogil:
        """The gradient over the coordinates, from each of `count` derivatives in η."""
        cdef Py_ssize_t outputs = self.n_outputs, width = self.block.size, n = self.n_rows, m, j
        if outputs == 1 and width == self.size:
            return self.block.products(slopes, count, out)
        # Unless the outputs share most of their columns, a matrix product would be mostly wasted.
        cdef bint singly = not self.block.lazy and (not self.block.source.dense
                                                    or 4 * self.size < outputs * width)
        self.reals(&self.table, count * outputs * (1 if singly else width))
        if not singly:
            self.block.products(slopes, count * outputs, self.table)
        for m in range(count * outputs * singly):
            self.table[m] = simd_sum(n, slopes + m * n)
        for m in range(count):
            for j in range(self.size):
                out[m * self.size + j] = (
                    held_dot(&self.block.held, self.places[j],
                             slopes + (m * outputs + self.outputs[j]) * n)
                    - self.block.held.center[self.places[j]]
                                          * self.table[m * outputs + self.outputs[j]]
                    if singly
                    else self.table[(m * outputs + self.outputs[j]) * width + self.places[j]])
        return 0

    cdef int multiply(self, Hessian rows, const double* values, Py_ssize_t count,
                      double* out) except -1 nogil:
        """The Hessian times each of `count` vectors, given that in η. `out` may be `values`."""
        cdef Py_ssize_t length = self.n_outputs * self.n_rows, m
        self.reals(&self.vectors, (count + 1) * length)
        self.predict(values, count, self.vectors + length)
        for m in range(count):
            rows.multiply(self.vectors + (m + 1) * length, self.vectors + m * length)
        self.spend(2 * count * self.block.product_cost())
        return self.pull(self.vectors, count, out)

    cdef int bend(self, Hessian rows, const Py_ssize_t* index, Py_ssize_t start, Py_ssize_t count,
                  double* out, Py_ssize_t stride) except -1 nogil:
        """The rows from `start` on of the Hessian over the `count` places `index`."""
        if rows.couples_rows:
            return bend_by_products(self, rows, index, start, count, out, stride)
        if self.n_outputs > 1:
            return bend_by_outputs(self, rows, index, start, count, out, stride)
        return self.block.cross(rows.weights, index + start, count - start, index, count, out,
                                stride)

    # --- The same, for Python ---

    @property
    def coordinates(self):
        return index_array(self.chosen, self.size)

    def predictor(self, values):
        cdef double* out
        values = np.ascontiguousarray(values)
        eta = new_reals((self.n_outputs, self.n_rows), &out)
        self.predict(reals_of(values, self.size), 1, out)
        return eta[0] if self.n_outputs == 1 else eta.T

    def gradient(self, slope):
        cdef double* out
        slope, result = np.ascontiguousarray(slope.T), new_reals(self.size, &out)
        self.pull(reals_of(slope, self.n_outputs * self.n_rows), 1, out)
        return result

    def hessian(self, Hessian rows):
        cdef double* out
        result = new_reals((self.size, self.size), &out)
        with nogil:
            self.bend(rows, self.identity, 0, self.size, out, self.size)
        return result


cdef int bend_by_products(Restriction self, Hessian rows, const Py_ssize_t* index, Py_ssize_t start,
                          Py_ssize_t count, double* out, Py_ssize_t stride) except -1 nogil:
    """For one output whose loss couples the rows, a panel of columns at a time."""
    cdef Py_ssize_t size = self.size, first = start, width, a, b
    cdef Py_ssize_t widest = min(count - start, max(32, CACHE // self.n_rows))
    self.reals(&self.table, widest * size)
    while first < count:
        width = min(widest, count - first)
        zero(width * size, self.table)
        for a in range(width):
            self.table[a * size + index[first + a]] = 1
        self.multiply(rows, self.table, width, self.table)
        for a in range(width):
            for b in range(count):
                out[(first - start + a) * stride + b] = self.table[a * size + index[b]]
        first += width
    return 0


cdef int bend_by_outputs(Restriction self, Hessian rows, const Py_ssize_t* index, Py_ssize_t start,
                         Py_ssize_t count, double* out, Py_ssize_t stride) except -1 nogil:
    """One weighted product for each pair of outputs that the loss joins."""
    cdef Py_ssize_t outputs = self.n_outputs, n = self.n_rows, k, other, first, height, width, a, b
    cdef const double* weights
    self.indices(&self.lists, 2 * count + outputs + 2)
    self.reals(&self.vectors, n)
    # Output k has the entries ``order[ends[k] : ends[k + 1]]`` of `index`, whose columns are
    # beside.
    cdef Py_ssize_t* order = self.lists
    cdef Py_ssize_t* columns = order + count
    cdef Py_ssize_t* ends = columns + count
    memset(ends, 0, (outputs + 2) * sizeof(Py_ssize_t))
    for a in range(count):
        ends[self.outputs[index[a]] + 2] += 1
    for k in range(outputs):
        ends[k + 2] += ends[k + 1]
    for a in range(count):
        k = self.outputs[index[a]] + 1
        order[ends[k]], columns[ends[k]] = a, self.places[index[a]]
        ends[k] += 1
    for a in range(count - start):
        zero(count, out + a * stride)
    for k in range(outputs):
        first = ends[k]
        while first < ends[k + 1] and order[first] < start:
            first += 1
        height = ends[k + 1] - first
        for other in range(0 if rows.couples_outputs else k,
                           outputs if rows.couples_outputs and start else k + 1):
            width = ends[other + 1] - ends[other]
            weights = rows.weights + k * n if other == k else self.vectors
            for a in range(n if other != k and height * width else 0):
                self.vectors[a] = -rows.factors[k * n + a] * rows.factors[other * n + a]
            self.reals(&self.table, height * width)
            self.block.cross(weights, columns + first, height, columns + ends[other], width,
                             self.table, width)
            for a in range(height):
                for b in range(width):
                    out[(order[first + a] - start) * stride + order[ends[other] + b]] = (
                        self.table[a * width + b])
                    if start == 0:
                        out[order[ends[other] + b] * stride + order[first + a]] = (
                            self.table[a * width + b])
    return 0
