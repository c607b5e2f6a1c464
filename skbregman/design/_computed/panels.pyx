"""A block whose columns are not held as numbers. Its Gram matrix writes them a panel at a time."""

from skbregman._numerics.costs cimport BLOCKED_SPEED, CACHE, LARGEST_GRAM
from skbregman._numerics.runtime cimport copy
from skbregman._numerics.simd cimport simd_axpy
from skbregman.design._block cimport own_corner

cdef enum:
    # A panel has at least so many rows, over which the start of each column's loop is shared.
    LEAST_HEIGHT = 512


cdef class ComputedColumns(StoredColumns):
    """A subclass defines `products`, `write`, and `new_block`."""

    cdef int write(self, const Py_ssize_t* columns, Py_ssize_t count, Py_ssize_t start,
                   Py_ssize_t height, double* out, Block spare) except -1 nogil:
        """Some rows of some columns, centred and scaled. It may work in the `left` of `spare`."""
        return 0

    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil:
        cdef double* out = block.make_room(count, count * self.n_rows)
        return self.write(columns, count, 0, self.n_rows, out, block)


cdef class PanelBlock(Block):
    """It is lazy, so a subclass defines `combine`, `products` and their cost, or else `write`.

    `panel` is a plain block, which holds the rows that are being worked on.
    """

    def __init__(self, StoredColumns source):
        super().__init__(source)
        self.panel, self.lazy = Block(source), True

    cdef int write(self, const Py_ssize_t* places, Py_ssize_t count, Py_ssize_t start,
                   Py_ssize_t height, double* out) except -1 nogil:
        """Some rows of the columns at some places."""
        cdef Py_ssize_t a
        self.panel.indices(&self.panel.chosen, count)
        for a in range(count):
            self.panel.chosen[a] = self.chosen[places[a]]
        return (<ComputedColumns> self.source).write(self.panel.chosen, count, start, height, out,
                                                     self.panel)

    cdef Py_ssize_t load(self, const Py_ssize_t* places, Py_ssize_t count,
                         Py_ssize_t start) except -1 nogil:
        """Put some columns in the panel, from a row on. Return its height."""
        cdef Py_ssize_t height = min(self.n_rows - start, max(LEAST_HEIGHT, CACHE // count))
        self.panel.n_rows = self.panel.held.n_rows = height
        self.panel.n_held = 0
        self.write(places, count, start, height, self.panel.make_room(count, count * height))
        self.spend(4.0 * count * height)
        return height

    cdef int cross(self, const double* weights, const Py_ssize_t* first, Py_ssize_t n_first,
                   const Py_ssize_t* second, Py_ssize_t n_second, double* out,
                   Py_ssize_t stride) except -1 nogil:
        if n_first == 0 or n_second == 0:
            return 0
        # The panel has `second` and then `first`, unless the one ends in the other.
        cdef Py_ssize_t known = own_corner(first, n_first, second, n_second)
        cdef Py_ssize_t count = known + n_first, start = 0, height, a
        self.indices(&self.places, 2 * count)
        self.reals(&self.right, n_first * n_second)
        cdef Py_ssize_t* every = self.places + count
        for a in range(count):
            self.places[a], every[a] = second[a] if a < known else first[a - known], a
        while start < self.n_rows:
            height = self.load(self.places, count, start)
            self.panel.cross(weights + start, every + known, n_first, every, n_second, self.right,
                             n_second)
            for a in range(n_first):
                if start:
                    simd_axpy(n_second, 1, self.right + a * n_second, out + a * stride)
                else:
                    copy(n_second, self.right + a * n_second, out + a * stride)
            start += height
        self.release(&self.right)
        return 0

    cdef double gram_cost(self) noexcept nogil:
        return <double> self.size * self.n_rows * (4 + 0.5 * self.size / BLOCKED_SPEED)

    cdef bint prefers_gram(self, Py_ssize_t size, double sweeps) noexcept nogil:
        """Sweeps over the columns would have to hold them."""
        return size <= LARGEST_GRAM
