"""The columns of a matrix in memory, dense or sparse, which is read in place.

A fold, or any other subset of the rows, shares the matrix. Its vectors are spread over all the
rows with zeros on the others, and only its own rows are gathered.
"""

from libc.stdint cimport int8_t, int32_t, uint8_t

import numpy as np

from skbregman._numerics.blas cimport combinations, inner_products
from skbregman._numerics.costs cimport CACHE, COPY_ENTRY, SPARSE_ENTRY
from skbregman._numerics.runtime cimport indices_of, new_reals, reals_of, zero
from skbregman._numerics.simd cimport (
    simd_column_moments_double,
    simd_column_moments_float,
    simd_column_moments_int8_t,
    simd_column_moments_uint8_t,
    simd_row_moments_double,
    simd_row_moments_float,
    simd_row_moments_int8_t,
    simd_row_moments_uint8_t,
    simd_sum,
)
from skbregman.design._block cimport Block, Columns

ctypedef fused entry_t:
    double
    float
    int8_t
    uint8_t

# The types of dense X that are read in place. Booleans are viewed as the last.
ENTRY_TYPES = (np.float64, np.float32, np.int8, np.uint8)
# Beyond this ratio of mean to spread, centring after a product loses too many digits.
cdef double OFFSET = 1e3
OFFSET_LIMIT = OFFSET


cdef class StoredColumns(Columns):
    """``(X[rows, j] − center[j]) * factor[j]``, where `rows` may be None for all.

    `scaling` has the rows center, factor and curvature, or is None for X as it is. A column past
    the last of X is empty.
    """

    def __init__(self, X, rows, scaling):
        cdef Py_ssize_t j
        self.n_stored, self.n_features = X.shape
        self.n_rows = self.n_stored if rows is None else len(rows)
        self.rows = indices_of(rows, self.n_rows)
        self.n_columns = self.n_features if scaling is None else scaling.shape[1]
        if scaling is None:
            scaling = np.zeros((3, self.n_columns))
            scaling[1] = 1
        self.center = reals_of(scaling, 3 * self.n_columns)
        self.factor, self.curvature = self.center + self.n_columns, self.center + 2 * self.n_columns
        for j in range(self.n_features):
            self.n_offset += self.is_offset(j, OFFSET)
        offset = np.array([j for j in range(self.n_features if self.n_offset else 0)
                           if self.is_offset(j, OFFSET)], dtype=np.intp)
        self.offset_columns = indices_of(offset, self.n_offset)
        self.arrays = [X, rows, scaling, offset]

    cdef bint is_offset(self, Py_ssize_t j, double limit) noexcept nogil:
        cdef double center = self.center[j] * self.factor[j]
        return center * center > limit * limit * self.curvature[j]

    cdef const double* spread(self, const double* values, Py_ssize_t count,
                              Block spare) except? NULL nogil:
        """Some vectors over all the stored rows. They may be in the `left` of `spare`."""
        cdef Py_ssize_t n = self.n_stored, m, i
        if self.rows == NULL:
            return values
        spare.reals(&spare.left, count * n)
        zero(count * n, spare.left)
        for m in range(count):
            for i in range(self.n_rows):
                spare.left[m * n + self.rows[i]] += values[m * self.n_rows + i]
        return spare.left

    cdef int finish(self, const double* values, Py_ssize_t count, double* out,
                    Block spare) except -1 nogil:
        """Centre and scale the raw products. Those that would lose digits are taken again."""
        cdef Py_ssize_t m, j
        cdef double total
        for m in range(count):
            total = simd_sum(self.n_rows, values + m * self.n_rows)
            zero(self.n_columns - self.n_features, out + m * self.n_columns + self.n_features)
            for j in range(self.n_columns):
                out[m * self.n_columns + j] = self.factor[j] * (
                    out[m * self.n_columns + j] - total * self.center[j])
        return self.by_panels(self.offset_columns, self.n_offset, values, count, out, spare)

    cdef int by_panels(self, const Py_ssize_t* columns, Py_ssize_t size, const double* values,
                       Py_ssize_t count, double* out, Block spare) except -1 nogil:
        """The products with centred copies of some columns, or if they are NULL, of the first."""
        cdef Py_ssize_t start = 0, widest = min(size, max(16, CACHE // self.n_rows)), width, m, k
        spare.reals(&spare.right, count * widest)
        spare.indices(&spare.places, widest)
        while start < size:
            width = min(widest, size - start)
            for k in range(width):
                spare.places[k] = start + k if columns == NULL else columns[start + k]
            spare.keep(NULL, 0)
            spare.add(spare.places, width)
            spare.products(values, count, spare.right)
            for m in range(count):
                for k in range(width):
                    out[m * self.n_columns + spare.places[k]] = spare.right[m * width + k]
            spare.spend(<double> COPY_ENTRY * width * self.n_rows)
            start += width
        return 0


# --- Dense ---

cdef void sum_moments(const entry_t* X, Py_ssize_t n, Py_ssize_t p, bint by_column,
                      const double* shift, const double* weights, const double* probe,
                      double* out) noexcept nogil:
    """Three runs: the sums of w d, w d² and probe d, for each column d of X − shift."""
    cdef Py_ssize_t half = (p + 1) // 2, quarter = (n + 3) // 4, i, j, k
    cdef const entry_t* x[4]
    cdef double w[4]
    cdef double r[4]
    cdef double pair[6]
    for j in range(half if by_column else 0):
        k = min(j + half, p - 1)
        x[0], x[1] = X + j * n, X + k * n
        if entry_t is double:
            simd_column_moments_double(n, x[0], x[1], shift[j], shift[k], weights, probe, pair)
        elif entry_t is float:
            simd_column_moments_float(n, x[0], x[1], shift[j], shift[k], weights, probe, pair)
        elif entry_t is int8_t:
            simd_column_moments_int8_t(n, x[0], x[1], shift[j], shift[k], weights, probe, pair)
        else:
            simd_column_moments_uint8_t(n, x[0], x[1], shift[j], shift[k], weights, probe, pair)
        for i in range(3):
            out[i * p + j], out[i * p + k] = pair[i], pair[3 + i]
    if by_column:
        return
    zero(3 * p, out)
    for i in range(quarter):
        for k in range(4):
            j = i + k * quarter
            x[k] = X + min(j, n - 1) * p
            w[k], r[k] = weights[j] if j < n else 0, probe[j] if j < n else 0
        if entry_t is double:
            simd_row_moments_double(p, x, shift, w, r, out, out + p, out + 2 * p)
        elif entry_t is float:
            simd_row_moments_float(p, x, shift, w, r, out, out + p, out + 2 * p)
        elif entry_t is int8_t:
            simd_row_moments_int8_t(p, x, shift, w, r, out, out + p, out + 2 * p)
        else:
            simd_row_moments_uint8_t(p, x, shift, w, r, out, out + p, out + 2 * p)


cdef void copy_columns(const entry_t* X, DenseColumns source, const Py_ssize_t* columns,
                       Py_ssize_t count, double* out) noexcept nogil:
    cdef Py_ssize_t n = source.n_rows, p = source.n_features, start = 0, stop, i, j, k
    # In C order, a tile of rows stays in cache while its columns are picked out.
    cdef Py_ssize_t tile = n if source.by_column else 32, step = 1 if source.by_column else p
    cdef const Py_ssize_t* rows = source.rows
    cdef const entry_t* entries
    cdef double* target
    cdef double mean, scale
    while start < n:
        stop = min(start + tile, n)
        for k in range(count):
            j = columns[k]
            mean, scale, target = source.center[j], source.factor[j], out + k * n
            entries = X + (j * source.n_stored if source.by_column else j)
            if j == p:
                for i in range(start, stop):
                    target[i] = -mean * scale
            elif rows != NULL:
                for i in range(start, stop):
                    target[i] = (entries[rows[i] * step] - mean) * scale
            else:
                for i in range(start, stop):
                    target[i] = (entries[i * step] - mean) * scale
            for i in range(start, stop if source.fill != NULL and j < p else 0):
                target[i] = target[i] if target[i] == target[i] else (source.fill[j] - mean) * scale
        start = stop


cdef class DenseColumns(StoredColumns):
    """X is contiguous, in either order, and has one of the `ENTRY_TYPES`.

    If `fill` is given, a NaN stands for its column's entry of that, except in `moments`.
    """

    cdef const void* data
    cdef const double* fill
    cdef int kind
    cdef bint by_column

    def __init__(self, X, rows=None, scaling=None, fill=None):
        super().__init__(X, rows, scaling)
        self.fill = reals_of(fill, self.n_features)
        self.arrays.append(fill)
        self.dense, self.by_column = True, X.flags.f_contiguous
        self.kind = ENTRY_TYPES.index(X.dtype)
        if not (self.by_column or X.flags.c_contiguous):
            raise ValueError("X must be contiguous.")
        self.data, self.pass_cost = address(X), X.size

    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil:
        cdef double* out = block.make_room(count, count * self.n_rows)
        if self.kind == 0:
            copy_columns(<const double*> self.data, self, columns, count, out)
        elif self.kind == 1:
            copy_columns(<const float*> self.data, self, columns, count, out)
        elif self.kind == 2:
            copy_columns(<const int8_t*> self.data, self, columns, count, out)
        else:
            copy_columns(<const uint8_t*> self.data, self, columns, count, out)
        return 0

    cdef void sums(self, const double* shift, const double* weights, const double* probe,
                   double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n_stored, p = self.n_features
        if self.kind == 0:
            sum_moments(<const double*> self.data, n, p, self.by_column, shift, weights, probe, out)
        elif self.kind == 1:
            sum_moments(<const float*> self.data, n, p, self.by_column, shift, weights, probe, out)
        elif self.kind == 2:
            sum_moments(<const int8_t*> self.data, n, p, self.by_column, shift, weights, probe, out)
        else:
            sum_moments(<const uint8_t*> self.data, n, p, self.by_column, shift, weights, probe,
                        out)

    def moments(self, shift, weights, probe):
        """The sums of w d, w d² and probe d for each column d of X − shift, over all its rows."""
        cdef const double* centers = reals_of(shift, self.n_features)
        cdef const double* first = reals_of(weights, self.n_stored)
        cdef const double* second = reals_of(probe, self.n_stored)
        cdef double* out
        result = new_reals((3, self.n_features), &out)
        with nogil:
            self.sums(centers, first, second, out)
        return result

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        cdef Py_ssize_t n = self.n_stored, p = self.n_features, m, i
        # BLAS needs doubles, and centres afterwards.
        cdef bint raw = self.kind == 0 and COPY_ENTRY * self.n_offset < p
        if self.fill != NULL or (not raw and count > 2):
            return self.by_panels(NULL, self.n_columns, values, count, out, spare)
        cdef const double* spread = self.spread(values, count, spare)
        if raw and self.by_column:
            inner_products(count, p, n, 1, spread, n, <const double*> self.data, n, 0, out,
                           self.n_columns)
        elif raw:
            combinations(count, n, p, spread, n, <const double*> self.data, p, 0, out,
                         self.n_columns)
        if raw:
            return self.finish(values, count, out, spare)
        spare.reals(&spare.right, 3 * p)
        for m in range(count):
            self.sums(self.center, spread + m * n, spread + m * n, spare.right)
            for i in range(self.n_columns):
                out[m * self.n_columns + i] = self.factor[i] * (
                    spare.right[i] if i < p else simd_sum(n, spread + m * n))
        return 0


# --- Sparse ---

cdef class SparseColumns(StoredColumns):
    """X is a float64 CSC matrix with distinct indices. No row may be taken twice."""

    cdef const double* data
    cdef const int32_t* indices
    cdef const Py_ssize_t* starts
    # Each stored row's place among those that are taken, or −1.
    cdef const Py_ssize_t* place

    def __init__(self, X, rows=None, scaling=None):
        super().__init__(X, rows, scaling)
        indices, starts = X.indices.astype(np.int32, copy=False), X.indptr.astype(np.intp)
        self.data, self.indices = reals_of(X.data, len(indices)), <int32_t*> address(indices)
        self.starts, place = indices_of(starts, self.n_features + 1), None
        if rows is not None:
            place = np.full(self.n_stored, -1, dtype=np.intp)
            place[rows] = np.arange(len(rows), dtype=np.intp)
        self.place, self.pass_cost = indices_of(place, self.n_stored), SPARSE_ENTRY * len(indices)
        self.arrays += [indices, starts, place]

    cdef inline Py_ssize_t row_of(self, Py_ssize_t k) noexcept nogil:
        return self.indices[k] if self.place == NULL else self.place[self.indices[k]]

    cdef inline bint is_centred(self, Py_ssize_t j) noexcept nogil:
        """Whether a column is best held centred. Such an offset leaves it few zeros."""
        return j == self.n_features or self.is_offset(j, 3)

    cdef inline bint is_full(self, Py_ssize_t j) noexcept nogil:
        """Whether it is held with an entry for every row."""
        return self.is_centred(j) or self.starts[j + 1] - self.starts[j] >= self.n_rows

    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, first = block.n_held, end = 0, a, j, k, i
        cdef bint full
        cdef double center
        for a in range(count):
            j = columns[a]
            end += n if self.is_full(j) else self.starts[j + 1] - self.starts[j]
        block.make_room(count, end)
        cdef double* data = block.held.data
        cdef int* rows = block.held.rows
        for a in range(count):
            j, end = columns[a], block.held.starts[first + a]
            full, center = self.is_full(j), self.center[j] if self.is_centred(j) else 0
            for i in range(full * n):
                rows[end + i], data[end + i] = <int> i, -center * self.factor[j]
            for k in range(self.starts[j], self.starts[min(j + 1, self.n_features)]):
                i = self.row_of(k)
                if i >= 0 and full:
                    data[end + i] = (self.data[k] - center) * self.factor[j]
                elif i >= 0:
                    rows[end], data[end] = <int> i, self.data[k] * self.factor[j]
                    end += 1
            block.held.starts[first + a + 1] = end + full * n
            block.held.center[first + a] = (self.center[j] - center) * self.factor[j]
        return 0

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        cdef Py_ssize_t m = 0, group, i, j, k, c
        cdef double sums[4]
        cdef const double* entry
        spare.reals(&spare.left, (4 if count > 1 else 1) * self.n_stored)
        cdef double* table = spare.left
        # Four vectors side by side share each reading of an index.
        while m < count:
            group = 4 if count - m > 1 else 1
            zero(group * self.n_stored, table)
            for c in range(min(group, count - m)):
                for i in range(self.n_rows):
                    j = i if self.rows == NULL else self.rows[i]
                    table[j * group + c] = values[(m + c) * self.n_rows + i]
            for j in range(self.n_features):
                sums[0] = sums[1] = sums[2] = sums[3] = 0
                k = self.starts[j]
                while group == 1 and k + 3 < self.starts[j + 1]:
                    for c in range(4):
                        sums[c] += self.data[k + c] * table[self.indices[k + c]]
                    k += 4
                if group == 1:
                    for k in range(k, self.starts[j + 1]):
                        sums[0] += self.data[k] * table[self.indices[k]]
                    out[m * self.n_columns + j] = (sums[0] + sums[1]) + (sums[2] + sums[3])
                    continue
                for k in range(k, self.starts[j + 1]):
                    entry = table + 4 * <Py_ssize_t> self.indices[k]
                    for c in range(4):
                        sums[c] += self.data[k] * entry[c]
                for c in range(4):
                    if m + c < count:
                        out[(m + c) * self.n_columns + j] = sums[c]
            m += group
        return self.finish(values, count, out, spare)

    def moments(self, weights, probe):
        """A shift for each column, and the sums of `DenseColumns.moments`.

        Only a column with an entry in every row of positive weight is shifted. No other needs it.
        """
        cdef const double* w = reals_of(weights, self.n_stored)
        cdef const double* r = reals_of(probe, self.n_stored)
        cdef Py_ssize_t p = self.n_features, used = np.count_nonzero(weights), i, j, k, filled
        cdef double shift, heaviest, d, first, second, third
        cdef double* out
        result = new_reals((4, p), &out)
        with nogil:
            for j in range(p):
                shift = heaviest = first = second = third = 0
                filled = 0
                if self.starts[j + 1] - self.starts[j] >= used:
                    for k in range(self.starts[j], self.starts[j + 1]):
                        filled += w[self.indices[k]] > 0
                        if w[self.indices[k]] > heaviest:
                            heaviest, shift = w[self.indices[k]], self.data[k]
                shift = shift if filled == used else 0
                for k in range(self.starts[j], self.starts[j + 1]):
                    i, d = self.indices[k], self.data[k] - shift
                    first += w[i] * d
                    second += w[i] * d * d
                    third += r[i] * d
                out[j], out[p + j], out[2 * p + j], out[3 * p + j] = shift, first, second, third
        return result
