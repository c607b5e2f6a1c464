from skbregman._numerics.partition cimport Partition
from skbregman.engine._kernels.block_curvature cimport BlockCurvature
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.penalties._builtin cimport Spec


cdef class BlockNewton:
    cdef Quadratic model
    cdef Partition blocks
    cdef BlockCurvature curvature
    # The support has `count` blocks, and `size` coordinates. Its block a is `chosen[a]`, and has
    # the coordinates ``index[starts[a] : starts[a + 1]]``. All vectors are in that order.
    cdef Py_ssize_t count, size
    cdef Py_ssize_t[::1] chosen, starts, index
    # Of each of those blocks: its norm, and the penalty's curvature along it and across it.
    cdef double[::1] norms, along, across
    cdef double[::1] unit, step, rest, search, bent, eased, spare
    # What `step` and `search` add to the state.
    cdef double[::1] image, search_image
    # Whether `step` ended on a direction in which the objective does not curve upwards.
    cdef bint open_ended
    # The Cholesky factor of an earlier Hessian, and each coordinate's place in it, or −1.
    cdef double* factor
    cdef int order
    cdef Py_ssize_t[::1] place
    cdef double debt

    cdef double choose(self, const Spec* spec) noexcept nogil
    cdef double crossing(self, const Spec* spec, Py_ssize_t a) noexcept nogil
    cdef double factor_cost(self) noexcept nogil
    cdef void factorise(self) noexcept nogil
    cdef void precondition(self) noexcept nogil
    cdef double multiply(self) noexcept nogil
    cdef void solve(self, const Spec* spec, double tol) noexcept nogil
