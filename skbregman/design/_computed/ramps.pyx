"""The columns of an `Expansion`: the functions of some axes, and the products of those of two.

Every function is linear within each bin of its axis. So a vector's product with all the columns of
a term takes one pass over the rows, which adds up the vector in each bin, or each pair of bins.
"""

from libc.stdint cimport int32_t
from libc.string cimport memset

import numpy as np

from skbregman._numerics.costs cimport SPARSE_ENTRY
from skbregman._numerics.runtime cimport (
    Owner,
    indices_of,
    larger,
    new_reals,
    reals_of,
    smaller,
    zero,
)
from skbregman._numerics.simd cimport simd_axpy, simd_sum
from skbregman.design._block cimport Block, stored_axpy, stored_dot
from skbregman.design._computed.panels cimport ComputedColumns, PanelBlock
from skbregman.design._stored cimport address


cdef extern from "ramps.h" nogil:
    void write_ramp(Py_ssize_t n, const double* x, const double* function, const double* other,
                    double center, double factor, double* out)


# A CSR matrix, with a row of coefficients for each function.
cdef struct Table:
    const double* entries
    const int* places
    const int* starts


cdef struct Axis:
    Py_ssize_t n_functions, n_bins
    const double* values
    const double* functions
    const int32_t* codes
    # For each bin, its lowest value and the inverse of its width.
    const double* bins
    # Those of the functions, and of their squares.
    Table tables[2]


def evaluate(values, functions):
    """A row for each of some functions, at each of some values."""
    values, functions = np.ascontiguousarray(values), np.ascontiguousarray(functions)
    cdef Py_ssize_t n = len(values), count = len(functions), k
    cdef const double* x = reals_of(values, n)
    cdef const double* rows = reals_of(functions, 3 * count)
    cdef double* out
    result = new_reals((count, n), &out)
    with nogil:
        for k in range(count):
            write_ramp(n, x, rows + 3 * k, NULL, 0, 1, out + k * n)
    return result


cdef class Layout(Owner):
    """The axes and the terms of an expansion, whose folds share them.

    `terms` has the places among the `axes` of each term's first, and of its second or else −1.
    `clusters` are as for `Columns`.
    """

    cdef Axis* axes
    cdef const Py_ssize_t* terms
    # Where the columns of each term begin, and the term of each column.
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* owners
    cdef const Py_ssize_t* clusters
    cdef Py_ssize_t n_axes, n_terms
    cdef readonly tuple shape
    cdef list arrays

    def __init__(self, Py_ssize_t n, axes, terms, starts, clusters):
        cdef Axis* axis
        cdef Py_ssize_t a, k
        self.n_axes, self.n_terms, self.shape = len(axes), len(terms), (n, int(starts[len(terms)]))
        owners = np.arange(len(terms), dtype=np.intp).repeat(np.diff(starts))
        self.arrays = [axes, terms, starts, owners, clusters]
        self.terms = indices_of(terms, 2 * len(terms))
        self.starts = indices_of(starts, len(terms) + 1)
        self.owners = indices_of(owners, len(owners))
        self.clusters = indices_of(clusters, len(owners) + 1)
        self.reserve(&self.axes, self.n_axes * sizeof(Axis))
        for a, given in enumerate(axes):
            axis = self.axes + a
            axis.n_functions, axis.n_bins = len(given.functions), len(given.bins)
            axis.values = reals_of(given.values, n)
            axis.functions = reals_of(given.functions, 3 * axis.n_functions)
            axis.bins = reals_of(given.bins, 2 * axis.n_bins)
            axis.codes = <int32_t*> address(given.codes)
            for k, (entries, places, ends) in enumerate(given.tables):
                axis.tables[k] = Table(reals_of(entries, len(places)), <int*> address(places),
                                       <int*> address(ends))


cdef inline double place_in_bin(const Axis* axis, Py_ssize_t row) noexcept nogil:
    """From 0 to 1. That of a gap is 0."""
    cdef const double* own = axis.bins + 2 * <Py_ssize_t> axis.codes[row]
    cdef double place = (axis.values[row] - own[0]) * own[1]
    return smaller(larger(place, 0), 1)


cdef inline void add_rows(const Axis* first, const Axis* second, Py_ssize_t powers,
                          const Py_ssize_t* rows, Py_ssize_t n, const double* values,
                          double* sums) noexcept nogil:
    """Add each value to its bin or pair of bins, times the first few `powers` of its place."""
    cdef Py_ssize_t width = 1 if second == NULL else powers * second.n_bins, i, row, a, b
    cdef double* cell
    cdef double value, part, down, across
    for i in range(n):
        row = i if rows == NULL else rows[i]
        cell = sums + first.codes[row] * powers * width
        value, down = values[i], place_in_bin(first, row)
        if second == NULL:
            for a in range(powers):
                cell[a] += value
                value *= down
            continue
        cell, across = cell + second.codes[row] * powers, place_in_bin(second, row)
        for a in range(powers):
            part = value
            for b in range(powers):
                cell[a * width + b] += part
                part *= across
            value *= down


cdef inline void look_up(const Axis* first, const Axis* second, const Py_ssize_t* rows,
                         Py_ssize_t n, const double* cells, double* out) noexcept nogil:
    """The transpose of `add_rows` with two powers: add to each row the value of its cell there."""
    cdef Py_ssize_t width = 1 if second == NULL else 2 * second.n_bins, i, row
    cdef const double* cell
    cdef double down, across
    for i in range(n):
        row = i if rows == NULL else rows[i]
        cell, down = cells + first.codes[row] * 2 * width, place_in_bin(first, row)
        if second == NULL:
            out[i] += cell[0] + down * cell[1]
        else:
            cell, across = cell + second.codes[row] * 2, place_in_bin(second, row)
            out[i] += cell[0] + across * cell[1] + down * (cell[width] + across * cell[width + 1])


cdef inline bint mix_functions(const Axis* axis, const double* coef, double* out) noexcept nogil:
    """Add the rows of the table, times their coefficients. Return whether any is not zero."""
    cdef const Table* table = &axis.tables[0]
    cdef Py_ssize_t k, start
    cdef bint used = False
    for k in range(axis.n_functions):
        if coef[k] != 0:
            start, used = table.starts[k], True
            stored_axpy(table.starts[k + 1] - start, coef[k], table.entries + start,
                        table.places + start, out)
    return used


cdef inline void apply_table(const Axis* axis, bint squared, const double* sums,
                             double* out) noexcept nogil:
    cdef const Table* table = &axis.tables[squared]
    cdef Py_ssize_t k, start
    for k in range(axis.n_functions):
        start = table.starts[k]
        out[k] = stored_dot(table.starts[k + 1] - start, table.entries + start,
                            table.places + start, sums)


cdef class RampColumns(ComputedColumns):
    """The columns of a pair run through the functions of its second axis fastest."""

    cdef Layout layout

    def __init__(self, Layout layout, rows=None, scaling=None):
        super().__init__(layout, rows, scaling)
        self.layout, self.dense, self.clusters = layout, True, layout.clusters
        # No column that varies is so offset that centring after a product loses many digits.
        self.n_offset = 0
        self.pass_cost = SPARSE_ENTRY * (2.0 * self.n_rows * layout.n_terms + 8 * self.n_features)

    cdef Block new_block(self):
        return RampBlock(self)

    cdef int add_term(self, Py_ssize_t term, const double* coef, double* out,
                      Block spare) except -1 nogil:
        """Add the raw columns of a term to a vector, each times its coefficient."""
        cdef const Axis* first = self.layout.axes + self.layout.terms[2 * term]
        cdef Py_ssize_t other = self.layout.terms[2 * term + 1], f, k
        cdef const Axis* second = NULL if other < 0 else self.layout.axes + other
        cdef Py_ssize_t width = 1 if other < 0 else 2 * second.n_bins
        cdef Py_ssize_t size = 2 * first.n_bins * width
        cdef const Table* table = &first.tables[0]
        spare.reals(&spare.left, size + width)
        cdef double* cells = spare.left
        zero(size + width, cells)
        if second == NULL:
            mix_functions(first, coef, cells)
        for f in range(0 if second == NULL else first.n_functions):
            if mix_functions(second, coef + f * second.n_functions, cells + size):
                for k in range(table.starts[f], table.starts[f + 1]):
                    simd_axpy(width, table.entries[k], cells + size,
                              cells + table.places[k] * width)
                zero(width, cells + size)
        look_up(first, second, self.rows, self.n_rows, cells, out)
        return spare.spend(<double> SPARSE_ENTRY * self.n_rows)

    cdef int term_sums(self, Py_ssize_t term, const double* values, bint squared, double* out,
                       Block spare) except -1 nogil:
        """The products of a vector with the raw columns of a term, or with their squares."""
        cdef const Axis* first = self.layout.axes + self.layout.terms[2 * term]
        cdef Py_ssize_t other = self.layout.terms[2 * term + 1], powers = 2 + squared, f, k
        cdef const Axis* second = NULL if other < 0 else self.layout.axes + other
        cdef Py_ssize_t width = 1 if other < 0 else powers * second.n_bins
        cdef Py_ssize_t size = powers * first.n_bins * width
        cdef const Table* table = &first.tables[squared]
        spare.reals(&spare.left, size + width)
        cdef double* sums = spare.left
        zero(size, sums)
        # A constant number of powers lets the compiler unroll the loop over them.
        if squared:
            add_rows(first, second, 3, self.rows, self.n_rows, values, sums)
        else:
            add_rows(first, second, 2, self.rows, self.n_rows, values, sums)
        if second == NULL:
            apply_table(first, squared, sums, out)
            return 0
        for f in range(first.n_functions):
            zero(width, sums + size)
            for k in range(table.starts[f], table.starts[f + 1]):
                simd_axpy(width, table.entries[k], sums + table.places[k] * width, sums + size)
            apply_table(second, squared, sums + size, out + f * second.n_functions)
        return 0

    cdef int sums(self, const double* values, bint squared, double* out,
                  Block spare, const Py_ssize_t* wanted) except -1 nogil:
        """`term_sums` of all the terms, or of those of a mask."""
        cdef Py_ssize_t term
        for term in range(self.layout.n_terms):
            if wanted == NULL or wanted[term]:
                self.term_sums(term, values, squared, out + self.layout.starts[term], spare)
                spare.spend(<double> SPARSE_ENTRY * self.n_rows)
        return 0

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        cdef Py_ssize_t m
        for m in range(count):
            self.sums(values + m * self.n_rows, False, out + m * self.n_columns, spare, NULL)
        return self.finish(values, count, out, spare)

    def squares(self, weights):
        """The weighted sum of the squares of each raw column."""
        cdef Block spare = Block(self)
        cdef const double* values = reals_of(weights, self.n_rows)
        cdef double* out
        result = new_reals(self.n_features, &out)
        with nogil:
            self.sums(values, True, out, spare, NULL)
        return result

    cdef const double* run_of(self, Py_ssize_t axis, Py_ssize_t start, Py_ssize_t height,
                              double* room, char* known) noexcept nogil:
        """Some rows of an axis. Those of a fold are copied to `room`, unless they are `known`."""
        cdef const double* values = self.layout.axes[axis].values
        cdef Py_ssize_t i
        if self.rows == NULL:
            return values + start
        room += axis * height
        for i in range(0 if known[axis] else height):
            room[i] = values[self.rows[start + i]]
        known[axis] = True
        return room

    cdef int write(self, const Py_ssize_t* columns, Py_ssize_t count, Py_ssize_t start,
                   Py_ssize_t height, double* out, Block spare) except -1 nogil:
        cdef Py_ssize_t n_axes = self.layout.n_axes, copied = n_axes * height * (self.rows != NULL)
        cdef Py_ssize_t a, i, j, k, term, first, second, width
        cdef const Axis* axes = self.layout.axes
        cdef double* target
        spare.reals(&spare.left, copied + n_axes)
        cdef char* known = <char*> (spare.left + copied)
        memset(known, 0, n_axes)
        for a in range(count):
            j, target = columns[a], out + a * height
            if j == self.n_features:
                for i in range(height):
                    target[i] = -self.center[j] * self.factor[j]
                continue
            term = self.layout.owners[j]
            first, second = self.layout.terms[2 * term], self.layout.terms[2 * term + 1]
            k = j - self.layout.starts[term]
            if second >= 0:
                width = axes[second].n_functions
                write_ramp(height, self.run_of(second, start, height, spare.left, known),
                           axes[second].functions + 3 * (k % width), NULL, 0, 1, target)
                k = k // width
            write_ramp(height, self.run_of(first, start, height, spare.left, known),
                       axes[first].functions + 3 * k, NULL if second < 0 else target,
                       self.center[j], self.factor[j], target)
        return 0


cdef class RampBlock(PanelBlock):
    """Its products go by terms. `right` has a number for each column, and `places` for each term."""

    cdef RampColumns ramps

    def __init__(self, RampColumns source):
        super().__init__(source)
        self.ramps = source

    cdef int mark_terms(self, const double* coef) except -1 nogil:
        """Make `places` a mask of the terms that have a chosen column, or a nonzero in `coef`."""
        cdef Py_ssize_t a
        self.reals(&self.right, self.ramps.n_columns)
        self.indices(&self.places, self.ramps.layout.n_terms)
        memset(self.places, 0, self.ramps.layout.n_terms * sizeof(Py_ssize_t))
        for a in range(self.size):
            if self.chosen[a] < self.ramps.n_features and (coef == NULL or coef[a] != 0):
                self.places[self.ramps.layout.owners[self.chosen[a]]] = True
        return 0

    cdef int combine(self, const double* coef, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, m, a, i, j
        cdef double constant, value
        for m in range(count):
            self.mark_terms(coef + m * self.size)
            zero(self.ramps.n_columns, self.right)
            constant = 0
            for a in range(self.size):
                j = self.chosen[a]
                value = coef[m * self.size + a] * self.ramps.factor[j]
                self.right[j] += value
                constant -= value * self.ramps.center[j]
            for i in range(n):
                out[m * n + i] = constant
            for j in range(self.ramps.layout.n_terms):
                if self.places[j]:
                    self.ramps.add_term(j, self.right + self.ramps.layout.starts[j], out + m * n,
                                        self)
        return 0

    cdef int products(self, const double* values, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, m, a, j
        cdef double total, raw
        self.mark_terms(NULL)
        for m in range(count):
            self.ramps.sums(values + m * n, False, self.right, self, self.places)
            total = simd_sum(n, values + m * n)
            for a in range(self.size):
                j = self.chosen[a]
                raw = self.right[j] if j < self.ramps.n_features else 0
                out[m * self.size + a] = self.ramps.factor[j] * (raw - total * self.ramps.center[j])
        return 0

    cdef double product_cost(self) noexcept nogil:
        return min(self.source.pass_cost, 2.0 * SPARSE_ENTRY * self.size * self.n_rows)
