"""Columns that are not stored as such: mixes of other columns, and those that Python computes."""

from libc.string cimport memcmp

from skbregman._numerics.costs cimport LARGEST_GRAM
from skbregman._numerics.runtime cimport (
    copy,
    index_array,
    indices_of,
    real_array,
    reals_of,
    zero,
)
from skbregman._numerics.simd cimport simd_axpy
from skbregman.design._block cimport Block, Columns, held_axpy

import numpy as np

from skbregman._util.memory import require_memory


cdef class MixedColumns(Columns):
    """Column j is the columns of `base` times row j of the square CSR matrix `mix`."""

    cdef Columns base
    cdef const double* weights
    cdef const Py_ssize_t* sources
    cdef const Py_ssize_t* starts
    cdef object arrays

    def __init__(self, Columns base, mix):
        self.base, self.dense, self.pass_cost = base, base.dense, base.pass_cost
        self.n_rows, self.n_columns = base.n_rows, base.n_columns
        self.arrays = mix.data, mix.indices.astype(np.intp), mix.indptr.astype(np.intp)
        self.weights, self.sources = reals_of(mix.data, mix.nnz), indices_of(self.arrays[1],
                                                                             mix.nnz)
        self.starts = indices_of(self.arrays[2], self.n_columns + 1)

    cdef Block new_block(self):
        return MixingBlock(self) if self.dense else SparseMixes(self)

    cdef double mixed(self, Py_ssize_t j, const double* values,
                      const Py_ssize_t* place) noexcept nogil:
        """Column j's mix of a value for each column of `base`, which is at its `place` if given."""
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.starts[j], self.starts[j + 1]):
            total += self.weights[k] * values[self.sources[k] if place == NULL
                                              else place[self.sources[k]]]
        return total

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        cdef Py_ssize_t size = self.n_columns, m, j
        (<MixingBlock> spare).group.all_products(values, count, out)
        spare.reals(&spare.left, size)
        for m in range(count):
            copy(size, out + m * size, spare.left)
            for j in range(size):
                out[m * size + j] = self.mixed(j, spare.left, NULL)
        return 0

    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil:
        cdef Py_ssize_t a
        if self.dense:
            block.reals(&block.held.data, (block.n_held + count) * self.n_rows)
        for a in range(count):
            self.mix_one(columns[a], (<MixingBlock> block).group, block)
        return 0

    cdef int mix_one(self, Py_ssize_t j, Block group, Block block) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, start = self.starts[j], size = self.starts[j + 1] - start
        cdef Py_ssize_t end = block.held.starts[block.n_held], i, k
        cdef double center = 0
        if group.size != size or memcmp(group.chosen, self.sources + start,
                                        size * sizeof(Py_ssize_t)):
            group.keep(NULL, 0)
            group.add(self.sources + start, size)
        cdef double* column = block.make_room(1, n)
        zero(n, column)
        for k in range(size):
            held_axpy(&group.held, k, self.weights[start + k], column)
            center += self.weights[start + k] * group.held.center[k]
        if not self.dense:
            for i in range(n):
                if column[i] != 0:
                    block.held.rows[end], block.held.data[end] = <int> i, column[i]
                    end += 1
            block.held.starts[block.n_held], block.held.center[block.n_held - 1] = end, center
        return block.spend(group.product_cost() + n)


cdef class MixingBlock(Block):
    """`group` has the columns of which the last held one was mixed."""

    cdef Block group

    def __init__(self, MixedColumns source):
        super().__init__(source)
        self.group = source.base.new_block()


cdef class SparseMixes(MixingBlock):
    """Keeps the sparse columns of `base`, and mixes each product. Mixed dummies fill their rows."""

    cdef MixedColumns mixes
    cdef Block base
    # Each column's place in `base`, or −1.
    cdef Py_ssize_t* place

    def __init__(self, MixedColumns source):
        cdef Py_ssize_t j
        super().__init__(source)
        self.mixes, self.base, self.lazy = source, source.base.new_block(), True
        self.indices(&self.place, source.n_columns)
        for j in range(source.n_columns):
            self.place[j] = -1

    cdef int add_sources(self, Py_ssize_t start) except -1 nogil:
        cdef Py_ssize_t a, k
        for a in range(start, self.size):
            for k in range(self.mixes.starts[self.chosen[a]],
                           self.mixes.starts[self.chosen[a] + 1]):
                if self.place[self.mixes.sources[k]] < 0:
                    self.place[self.mixes.sources[k]] = self.base.size
                    self.base.add(self.mixes.sources + k, 1)
        return 0

    cdef int add(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        Block.add(self, columns, count)
        return self.add_sources(self.size - count)

    cdef int keep(self, const Py_ssize_t* order, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        Block.keep(self, order, count)
        for k in range(self.base.size):
            self.place[self.base.chosen[k]] = -1
        self.base.keep(NULL, 0)
        return self.add_sources(0)

    cdef double filled(self) noexcept nogil:
        """At most so many entries are stored if all the columns are held."""
        cdef Py_ssize_t a, k, j, stored
        cdef double total = 0
        for a in range(self.size):
            stored = 0
            for k in range(self.mixes.starts[self.chosen[a]],
                           self.mixes.starts[self.chosen[a] + 1]):
                j = self.place[self.mixes.sources[k]]
                stored += self.base.held.starts[j + 1] - self.base.held.starts[j]
            total += min(stored, self.n_rows)
        return total

    cdef int require_room(self) except -1 with gil:
        require_memory(2 * self.filled(), "Standardising these groups", "Pass standardize=False.")
        return 0

    cdef int hold(self) except -1 nogil:
        if self.n_held < self.size and self.filled() > <double> LARGEST_GRAM * LARGEST_GRAM:
            self.require_room()
        return Block.hold(self)

    cdef int combine(self, const double* coef, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t width = self.base.size, m, a, k
        self.reals(&self.left, count * width)
        zero(count * width, self.left)
        for m in range(count):
            for a in range(self.size):
                for k in range(self.mixes.starts[self.chosen[a]],
                               self.mixes.starts[self.chosen[a] + 1]):
                    self.left[m * width + self.place[self.mixes.sources[k]]] += (
                        coef[m * self.size + a] * self.mixes.weights[k])
        return self.base.combine(self.left, count, out)

    cdef int products(self, const double* values, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t width = self.base.size, m, a
        self.reals(&self.left, count * width)
        self.base.products(values, count, self.left)
        for m in range(count):
            for a in range(self.size):
                out[m * self.size + a] = self.mixes.mixed(self.chosen[a], self.left + m * width,
                                                          self.place)
        return 0

    cdef int cross(self, const double* weights, const Py_ssize_t* first, Py_ssize_t n_first,
                   const Py_ssize_t* second, Py_ssize_t n_second, double* out,
                   Py_ssize_t stride) except -1 nogil:
        cdef Py_ssize_t width = self.base.size, count = 0, a, b, j, k
        self.indices(&self.places, 3 * width)
        # The places of the sources of `first`, and where each place is in that list.
        cdef Py_ssize_t* needed = self.places + width
        cdef Py_ssize_t* row = self.places + 2 * width
        for k in range(width):
            self.places[k], row[k] = k, -1
        for a in range(n_first):
            j = self.chosen[first[a]]
            for k in range(self.mixes.starts[j], self.mixes.starts[j + 1]):
                b = self.place[self.mixes.sources[k]]
                if row[b] < 0:
                    needed[count], row[b] = b, count
                    count += 1
        self.reals(&self.left, count * width)
        self.reals(&self.right, count * n_second)
        self.base.cross(weights, needed, count, self.places, width, self.left, width)
        for k in range(count):
            for b in range(n_second):
                self.right[k * n_second + b] = self.mixes.mixed(
                    self.chosen[second[b]], self.left + k * width, self.place)
            self.spend(<double> n_second * width)
        for a in range(n_first):
            zero(n_second, out + a * stride)
            j = self.chosen[first[a]]
            for k in range(self.mixes.starts[j], self.mixes.starts[j + 1]):
                simd_axpy(n_second, self.mixes.weights[k],
                          self.right + row[self.place[self.mixes.sources[k]]] * n_second,
                          out + a * stride)
        return 0

    cdef double product_cost(self) noexcept nogil:
        return self.base.product_cost() + self.size

    cdef double gram_cost(self) noexcept nogil:
        return self.base.gram_cost()

    cdef bint prefers_gram(self, Py_ssize_t size, double sweeps) noexcept nogil:
        cdef double fill = self.filled() / max(self.base.held.starts[self.base.size], 1)
        return self.base.prefers_gram(size, max(sweeps, 4.0) * max(fill, 1.0))


cdef class PythonColumns(Columns):
    """Columns that are never held. `operator` makes each product, as `ChunkProducts` does."""

    cdef object operator

    def __init__(self, operator, Py_ssize_t n_rows, Py_ssize_t n_columns):
        self.operator, self.n_rows, self.n_columns, self.dense = operator, n_rows, n_columns, True
        self.pass_cost, self.remote = <double> n_rows * n_columns, True

    cdef Block new_block(self):
        cdef PythonBlock block = PythonBlock(self)
        block.operator, block.lazy = self.operator, True
        return block

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil:
        with gil:
            return (<PythonBlock> spare).multiply(np.arange(self.n_columns, dtype=np.intp), values,
                                                  count, out)

    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil:
        with gil:
            raise ValueError(
                f"The model needs {block.size} coefficients at once, too many for a Gram matrix, "
                "and this kind of X offers nothing else. Raise alpha, or screen the features.")


cdef int write(result, Py_ssize_t count, Py_ssize_t length, double* out,
               Py_ssize_t stride) except -1:
    cdef Py_ssize_t m
    result = np.ascontiguousarray(result)
    cdef const double* rows = reals_of(result, count * length)
    for m in range(count):
        copy(length, rows + m * length, out + m * stride)
    return 0


cdef class PythonBlock(Block):
    """Only the numbers of the chosen columns."""

    cdef object operator

    cdef int multiply(self, columns, const double* values, Py_ssize_t count, double* out) except -1:
        if len(columns) == 0:
            return 0
        vectors = real_array(values, count * self.n_rows).reshape(count, -1).T
        return write(self.operator.rmatvec(columns, vectors).T, count, len(columns), out,
                     len(columns))

    cdef int products(self, const double* values, Py_ssize_t count, double* out) except -1 nogil:
        with gil:
            return self.multiply(self.columns, values, count, out)

    cdef int combine(self, const double* coef, Py_ssize_t count, double* out) except -1 nogil:
        with gil:
            return write(self.operator.matvec(
                self.columns, real_array(coef, count * self.size).reshape(count, self.size).T,
            ).T, count, self.n_rows, out, self.n_rows)

    cdef int cross(self, const double* weights, const Py_ssize_t* first, Py_ssize_t n_first,
                   const Py_ssize_t* second, Py_ssize_t n_second, double* out,
                   Py_ssize_t stride) except -1 nogil:
        if n_first == 0 or n_second == 0:
            return 0
        with gil:
            return write(self.operator.cross(
                self.columns[index_array(first, n_first)],
                self.columns[index_array(second, n_second)],
                real_array(weights, self.n_rows),
            ), n_first, n_second, out, stride)

    cdef double product_cost(self) noexcept nogil:
        """Any product takes a whole pass."""
        return self.source.pass_cost

    cdef double gram_cost(self) noexcept nogil:
        return self.source.pass_cost

    cdef bint prefers_gram(self, Py_ssize_t size, double sweeps) noexcept nogil:
        return size <= 2 * LARGEST_GRAM

    def back_product(self, coef, weights):
        return self.operator.back_product(self.columns, coef, weights)
