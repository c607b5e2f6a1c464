"""X as compiled code sees it: all its centred and scaled columns, and a block of chosen ones.

Several vectors are always stored one after another.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memmove, memset

import numpy as np
from scipy import sparse

from skbregman._numerics.blas cimport combinations, inner_products, own_products
from skbregman._numerics.costs cimport (
    BLOCKED_SPEED,
    CACHE,
    FREE_WORK,
    LARGEST_GRAM,
    SPARSE_ENTRY,
    WORK_BETWEEN_INTERRUPTS,
)
from skbregman._numerics.runtime cimport (
    copy,
    index_array,
    indices_of,
    larger,
    new_reals,
    real_array,
    reals_of,
    zero,
)
from skbregman._numerics.simd cimport simd_multiply, simd_sum

GRAM_LIMIT = LARGEST_GRAM


cdef object by_vector(values):
    """A vector, or the columns of a matrix, as the rows of a contiguous array."""
    return np.ascontiguousarray(values.T if values.ndim == 2 else values[None], dtype=np.float64)


cdef class Columns:
    """One kind of storage defines `products` and `gather`. Threads may share the object."""

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        """The product of each of `count` vectors with every column. `spare` is to work in."""
        return 0

    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil:
        """Write some columns after those that a block holds, through its `make_room`."""
        return 0

    cdef Block new_block(self):
        return Block(self)

    def block(self, columns):
        cdef Block block = self.new_block()
        block.extend(columns)
        return block

    def rmatvec(self, values):
        """The transposed product with a vector, or with each column of a matrix."""
        cdef Block spare = self.new_block()
        cdef double* out
        rows = by_vector(values)
        cdef Py_ssize_t count = len(rows)
        cdef const double* vectors = reals_of(rows, count * self.n_rows)
        result = new_reals((count, self.n_columns), &out)
        with nogil:
            self.products(vectors, count, out, spare)
        return result[0] if values.ndim == 1 else result.T


cdef inline bint is_run(const Py_ssize_t* places, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(1, count):
        if places[k] != places[0] + k:
            return False
    return True


cdef void mirror(Py_ssize_t size, double* matrix, Py_ssize_t stride) noexcept nogil:
    """Copy what is below the diagonal to above it."""
    cdef Py_ssize_t a, b
    for a in range(size):
        for b in range(a):
            matrix[b * stride + a] = matrix[a * stride + b]


cdef Py_ssize_t keep_negative(Block block, Py_ssize_t width, Py_ssize_t height,
                              const double* weights) except -1 nogil:
    """Move the rows of negative weight to the top of the panel in `left`. Return their number."""
    cdef Py_ssize_t count = 0, a, i
    block.indices(&block.places, height)
    cdef Py_ssize_t* rows = block.places
    for i in range(height):
        rows[count] = i
        count += weights[i] < 0
    for a in range(width):
        for i in range(count):
            block.left[a * height + i] = block.left[a * height + rows[i]]
    return count


cdef int dense_cross(Block block, const double* weights, const Py_ssize_t* first,
                     Py_ssize_t n_first, const Py_ssize_t* second, Py_ssize_t n_second, double* out,
                     Py_ssize_t stride) except -1 nogil:
    """By panels of rows, which are weighted and put side by side if they need to be."""
    cdef Py_ssize_t n = block.n_rows, row = 0, a, b, height
    cdef Py_ssize_t known = own_corner(first, n_first, second, n_second)
    cdef const double* data = block.held.data
    cdef const double* factors
    cdef bint weighs = not (is_uniform(n, weights) and is_run(first, n_first))
    # If `second` ends in `first`, that corner is symmetric, and is worked out below its diagonal.
    cdef bint symmetric = n_first > 8 and known < n_second
    for a in range(n if symmetric and known else 0):
        symmetric &= weights[a] >= 0
    known = known if symmetric else n_second
    cdef bint scattered = not is_run(second, known)
    cdef Py_ssize_t tallest = min(n, max(256, CACHE // (n_first + scattered * known)))
    if scattered and n_first < 4:
        for a in range(n_first):
            for b in range(n_second):
                out[a * stride + b] = simd_dot3(n, data + first[a] * n, weights,
                                                data + second[b] * n)
        return 0
    if not (weighs or scattered):
        tallest = max(tallest,
                      WORK_BETWEEN_INTERRUPTS * <Py_ssize_t> BLOCKED_SPEED // (n_first * n_second))
    block.reals(&block.left, weighs * (n_first + 1) * tallest)
    block.reals(&block.right, scattered * known * tallest)
    while row < n:
        height, factors = min(tallest, n - row), weights + row
        if weighs and symmetric:
            factors = block.left + n_first * height
            for a in range(height):
                block.left[n_first * height + a] = sqrt(fabs(weights[row + a]))
        for a in range(weighs * n_first):
            simd_multiply(height, data + first[a] * n + row, factors, block.left + a * height)
        if symmetric:
            own_products(n_first, height, 1 if weighs else weights[0],
                         block.left if weighs else data + first[0] * n + row,
                         height if weighs else n,
                         row > 0, out + known, stride)
        if weighs and symmetric and not known:
            # Rows of negative weight were added with the rest, and are taken off twice.
            b = keep_negative(block, n_first, height, weights + row)
            own_products(n_first, b, -2, block.left, height, 1, out, stride)
        for a in range(n_first if weighs and symmetric and known else 0):
            simd_multiply(height, block.left + a * height, factors, block.left + a * height)
        for b in range(scattered * known):
            copy(height, data + second[b] * n + row, block.right + b * height)
        inner_products(n_first, known, height, 1 if weighs else weights[0],
                       block.left if weighs else data + first[0] * n + row, height if weighs else n,
                       block.right if scattered else data + second[0] * n + row,
                       height if scattered else n, row > 0, out, stride)
        block.spend(<double> n_first * n_second * height / BLOCKED_SPEED)
        row += height
    mirror(n_second - known, out + known, stride)
    return 0


cdef inline Py_ssize_t sparse_end(const Held* held, Py_ssize_t j) noexcept nogil:
    """Where a column's entries end. One that fills every row is given none."""
    return held.starts[j + (rows_of(held, j) != NULL)]


cdef int sparse_cross(Block block, const double* weights, const Py_ssize_t* first,
                      Py_ssize_t n_first, const Py_ssize_t* second, Py_ssize_t n_second,
                      double* out, Py_ssize_t stride) except -1 nogil:
    """`second` is laid out by rows, so that only entries that meet are multiplied.

    If it ends in `first`, each of those columns is laid out only when its own turn comes. That
    gives the symmetric corner below its diagonal. A column that fills every row is not laid out.
    """
    cdef const Held* held = &block.held
    cdef Py_ssize_t n = block.n_rows, stored = 0, laid = 0, n_full = 0, a, b, i, k, work
    cdef Py_ssize_t known = own_corner(first, n_first, second, n_second)
    cdef double total = simd_sum(n, weights), value, overlap
    cdef double* row
    block.indices(&block.places, 2 * n + n_second)
    cdef Py_ssize_t* starts = block.places
    cdef Py_ssize_t* ends = block.places + n
    cdef Py_ssize_t* full = block.places + 2 * n
    memset(ends, 0, n * sizeof(Py_ssize_t))
    for b in range(n_second):
        for k in range(held.starts[second[b]], sparse_end(held, second[b])):
            ends[held.rows[k]] += weights[held.rows[k]] != 0
    for i in range(n):
        starts[i], stored = stored, stored + ends[i]
        ends[i] = starts[i]
    block.reals(&block.left, stored + stored // 2 + 1)
    block.reals(&block.right, 2 * n_second)
    cdef double* entries = block.left
    cdef int* others = <int*> (block.left + stored)
    cdef double* sums = block.right
    cdef double* centers = block.right + n_second
    for a in range(n_first):
        while laid < min(known + a + 1, n_second):
            centers[laid] = held.center[second[laid]]
            sums[laid] = held_dot(held, second[laid], weights) - centers[laid] * total
            full[n_full], n_full = laid, n_full + (rows_of(held, second[laid]) == NULL)
            for k in range(held.starts[second[laid]], sparse_end(held, second[laid])):
                i = held.rows[k]
                if weights[i]:
                    others[ends[i]], entries[ends[i]] = <int> laid, held.data[k]
                    ends[i] += 1
            laid += 1
        row, overlap, work = out + a * stride, held_dot(held, first[a], weights), 0
        value = held.center[first[a]]
        for b in range(laid):
            row[b] = -value * sums[b] - centers[b] * overlap
        if rows_of(held, first[a]) == NULL:
            for b in range(laid):
                row[b] += held_dot3(held, second[b], weights, held.data + held.starts[first[a]])
            block.spend(block.product_cost())
            continue
        for k in range(n_full):
            b, work = full[k], work + held.starts[first[a] + 1] - held.starts[first[a]]
            row[b] += held_dot3(held, first[a], weights, held.data + held.starts[second[b]])
        for k in range(held.starts[first[a]], held.starts[first[a] + 1]):
            i = held.rows[k]
            if weights[i]:
                stored_axpy(ends[i] - starts[i], held.data[k] * weights[i], entries + starts[i],
                            others + starts[i], row)
                work += ends[i] - starts[i]
        block.spend(<double> SPARSE_ENTRY * work + n_second)
    mirror(n_second - known, out + known, stride)
    block.release(&block.left)
    return 0


cdef class Block(Owner):
    """Copies of the `chosen` columns of a `source`, kept where products with them are cheap.

    A `lazy` subclass keeps them in another form, and has them `held` only after `hold`.
    """

    def __init__(self, Columns source):
        self.source, self.n_rows, self.held.n_rows = source, source.n_rows, source.n_rows
        self.make_room(0, 0)
        self.held.starts[0] = 0

    cdef int add(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        """Append columns."""
        self.indices(&self.chosen, self.size + count)
        memcpy(self.chosen + self.size, columns, count * sizeof(Py_ssize_t))
        self.size += count
        return 0 if self.lazy else self.hold()

    cdef int hold(self) except -1 nogil:
        """Have every column in `held`."""
        if self.n_held < self.size:
            self.source.gather(self.chosen + self.n_held, self.size - self.n_held, self)
        return 0

    cdef double* make_room(self, Py_ssize_t count, Py_ssize_t entries) except NULL nogil:
        """Where the entries of `count` more held columns go. If sparse, the caller sets ends."""
        cdef Py_ssize_t used = self.held.starts[self.n_held] if self.n_held else 0, j
        self.reals(&self.held.data, used + entries)
        self.indices(&self.held.starts, self.n_held + count + 1)
        self.reals(&self.held.center, self.n_held + count)
        if not self.source.dense:
            self.reserve(&self.held.rows, (used + entries) * sizeof(int))
        for j in range(self.n_held, self.n_held + count):
            self.held.starts[j + 1], self.held.center[j] = (j + 1) * self.n_rows, 0
        self.n_held += count
        return self.held.data + used

    cdef int keep(self, const Py_ssize_t* order, Py_ssize_t count) except -1 nogil:
        """Keep the columns at the rising places `order`."""
        cdef Held* held = &self.held
        cdef Py_ssize_t k, start, length, kept = 0
        for k in range(count):
            self.chosen[k] = self.chosen[order[k]]
            kept += order[k] < self.n_held
            if k < order[k] < self.n_held:
                start = held.starts[order[k]]
                length = held.starts[order[k] + 1] - start
                memmove(held.data + held.starts[k], held.data + start, length * sizeof(double))
                if held.rows != NULL:
                    memmove(held.rows + held.starts[k], held.rows + start, length * sizeof(int))
                held.starts[k + 1], held.center[k] = held.starts[k] + length, held.center[order[k]]
        self.size, self.n_held = count, kept
        return 0

    cdef int make_spare(self) except -1 with gil:
        self.spare = self.source.new_block()
        return 0

    cdef int all_products(self, const double* values, Py_ssize_t count,
                          double* out) except -1 nogil:
        """`products` with every column of the source, which is one pass over X."""
        if self.spare is None:
            self.make_spare()
        self.spend(count * self.source.pass_cost)
        return self.source.products(values, count, out, self.spare)

    cdef int combine(self, const double* coef, Py_ssize_t count, double* out) except -1 nogil:
        """The sum of the columns with each of `count` vectors of coefficients."""
        cdef Py_ssize_t n = self.n_rows, used = 0, end = 0, m, j, i
        cdef double constant
        for m in range(count):
            for j in range(self.size):
                if coef[m * self.size + j] != 0:
                    used, end = used + 1, max(end, j + 1)
        # Skipping the zeros pays if they are most of what a matrix product would have to read.
        if is_plain(&self.held) and 2 * used > end * (1 + count // BLOCKED_SPEED):
            combinations(count, end, n, coef, self.size, self.held.data, n, 0, out, n)
            return 0
        zero(count * n, out)
        for m in range(count):
            constant = 0
            for j in range(end):
                if coef[m * self.size + j] != 0:
                    held_axpy(&self.held, j, coef[m * self.size + j], out + m * n)
                    constant -= coef[m * self.size + j] * self.held.center[j]
            for i in range(n if constant else 0):
                out[m * n + i] += constant
        return 0

    cdef int products(self, const double* values, Py_ssize_t count, double* out) except -1 nogil:
        """The product of each of `count` vectors with each column."""
        cdef Py_ssize_t n = self.n_rows, m, j
        cdef double total
        if is_plain(&self.held):
            inner_products(count, self.size, n, 1, values, n, self.held.data, n, 0, out, self.size)
            return 0
        for m in range(count):
            total = simd_sum(n, values + m * n)
            for j in range(self.size):
                out[m * self.size + j] = (held_dot(&self.held, j, values + m * n)
                                          - total * self.held.center[j])
            self.spend(self.product_cost() * (count > 1))
        return 0

    cdef int cross(self, const double* weights, const Py_ssize_t* first, Py_ssize_t n_first,
                   const Py_ssize_t* second, Py_ssize_t n_second, double* out,
                   Py_ssize_t stride) except -1 nogil:
        """The weighted products of the columns at two lists of places, with `first` down."""
        if n_first == 0 or n_second == 0:
            return 0
        if self.held.rows == NULL:
            return dense_cross(self, weights, first, n_first, second, n_second, out, stride)
        return sparse_cross(self, weights, first, n_first, second, n_second, out, stride)

    cdef int estimate(self, const double* weights, const Py_ssize_t* places, Py_ssize_t count,
                      const double* coef, double* out) except -1 nogil:
        """The `cross` of some columns with themselves, times `coef`, to about six digits."""
        return 0

    cdef double product_cost(self) noexcept nogil:
        """The work of one product with the columns."""
        return <double> self.held.starts[self.size] * (1 if self.source.dense else SPARSE_ENTRY)

    cdef double gram_cost(self) noexcept nogil:
        """The work of the products of all their pairs."""
        cdef double stored = self.held.starts[self.size]
        if self.source.dense:
            return stored * (2 + 0.5 * self.size / BLOCKED_SPEED)
        return SPARSE_ENTRY * stored * (4 + stored / self.n_rows) + <double> self.size * self.size

    cdef bint prefers_gram(self, Py_ssize_t size, double sweeps) noexcept nogil:
        """Whether `size` coordinates are worth a Gram matrix, which saves these `sweeps`."""
        cdef double factorising = <double> size * size * (4 + size / (6.0 * BLOCKED_SPEED))
        if size > LARGEST_GRAM or sweeps == INFINITY:
            return size <= LARGEST_GRAM
        if self.source.dense:
            return size <= max(LARGEST_GRAM // 4, 4 * self.n_rows)
        return (self.gram_cost() + factorising
                < SPARSE_ENTRY * FREE_WORK + (4 + larger(sweeps, 4)) * self.product_cost())

    # --- The same, for Python ---

    @property
    def columns(self):
        return index_array(self.chosen, self.size)

    def extend(self, columns):
        """Append columns."""
        columns = np.ascontiguousarray(columns, dtype=np.intp)
        cdef Py_ssize_t count = len(columns), k
        cdef const Py_ssize_t* new = indices_of(columns, count)
        for k in range(count):
            if not 0 <= new[k] < self.source.n_columns:
                raise IndexError(f"There is no column {new[k]} among {self.source.n_columns}.")
        with nogil:
            self.add(new, count)

    def matvec(self, coef):
        """The product with a vector, or with each column of a matrix."""
        cdef double* out
        rows = by_vector(coef)
        cdef Py_ssize_t count = len(rows)
        cdef const double* vectors = reals_of(rows, count * self.size)
        result = new_reals((count, self.n_rows), &out)
        with nogil:
            self.combine(vectors, count, out)
        return result[0] if coef.ndim == 1 else result.T

    def rmatvec(self, values):
        """The transposed product with a vector, or with each column of a matrix."""
        cdef double* out
        rows = by_vector(values)
        cdef Py_ssize_t count = len(rows)
        cdef const double* vectors = reals_of(rows, count * self.n_rows)
        result = new_reals((count, self.size), &out)
        with nogil:
            self.products(vectors, count, out)
        return result[0] if values.ndim == 1 else result.T

    def back_product(self, coef, weights):
        """The products of ``weights * matvec(coef)`` with every column of the source."""
        return self.source.rmatvec((weights * self.matvec(coef).T).T)

    def gram(self, weights, Py_ssize_t start=0):
        """The rows from `start` on of the weighted Gram matrix."""
        cdef double* out
        weights, order = np.ascontiguousarray(weights), np.arange(self.size, dtype=np.intp)
        cdef const double* factors = reals_of(weights, self.n_rows)
        cdef const Py_ssize_t* places = indices_of(order, self.size)
        result = new_reals((self.size - start, self.size), &out)
        with nogil:
            self.cross(factors, places + start, self.size - start, places, self.size, out,
                       self.size)
        return result

    def spread(self, values):
        """A vector over all columns of the source, with these values on the block's."""
        x = np.zeros(self.source.n_columns)
        x[self.columns] = values
        return x

    def stored(self):
        """A copy of the columns, as a matrix that may be sparse, and the centres to subtract."""
        self.hold()
        cdef Py_ssize_t count = self.held.starts[self.size], k
        data, center = real_array(self.held.data, count), real_array(self.held.center, self.size)
        if self.source.dense:
            return data.reshape(self.size, self.n_rows).T, center
        rows = np.empty(count, dtype=np.intp)
        cdef Py_ssize_t* places = <Py_ssize_t*> indices_of(rows, count)
        for k in range(count):
            places[k] = self.held.rows[k]
        layout = data, rows, index_array(self.held.starts, self.size + 1)
        return sparse.csc_array(layout, shape=(self.n_rows, self.size)), center
