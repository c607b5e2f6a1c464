from skbregman._numerics.runtime cimport Owner


cdef class Subset(Owner):
    cdef const double[:, ::1] gram
    cdef const double[::1] linear, ridges
    cdef const Py_ssize_t[::1] widths
    # The members' inverse Gram matrix is ``root @ root.T``, and its diagonal is `spreads`. The
    # inverse itself would lose twice as many digits on collinear columns.
    cdef double[:, ::1] root
    cdef double[::1] spreads, work, coef, row, lean
    # What the members leave of each column's square, of its product with y, and of its products
    # with the columns of its block.
    cdef double[::1] left, cross
    cdef double[:, ::1] inner
    # `wide` has the first column of each block that has several.
    cdef Py_ssize_t[::1] columns, places, kinds, wide
    cdef Py_ssize_t size, width
    cdef double all_squares, squares
    cdef bint drifted
    # Room to work on one block.
    cdef double[:, ::1] square, lower
    cdef double[::1] pulls, solved

    cdef double ridge(self, Py_ssize_t j, Py_ssize_t kind) noexcept nogil
    cdef void rebuild(self) noexcept nogil
    cdef void combine(self) noexcept nogil
    cdef void sweep(self, double value, double factor) noexcept nogil
    cdef void add(self, Py_ssize_t j, Py_ssize_t kind) noexcept nogil
    cdef void drop(self, Py_ssize_t j) noexcept nogil
    cdef (double, double, double) alone(self, Py_ssize_t j) noexcept nogil
    cdef double block_alone(self, Py_ssize_t j) noexcept nogil
    cdef double factorize(self, Py_ssize_t count, double ridge) noexcept nogil
    cdef double explained(self, Py_ssize_t count) noexcept nogil
    cdef void invert(self, Py_ssize_t count, double ridge) noexcept nogil
