from skbregman._numerics.iterations cimport ConjugateGradients
from skbregman.engine._kernels.block_curvature cimport BlockCurvature
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.penalties._builtin cimport Spec
from skbregman.penalties._compiled cimport Support


cdef class Directions(ConjugateGradients):
    cdef Quadratic model
    cdef const Spec* spec
    cdef Support support
    # What `step` and `search` add to the state.
    cdef double* image
    cdef double* search_image
    # The `remainder` at which to stop, and the work at which to give up.
    cdef double goal, last_work

    cdef int find_support(self, const Spec* spec) except -1 nogil
    cdef double choose(self, const Spec* spec) except -1 nogil
    cdef double crossing(self, Py_ssize_t a) noexcept nogil
    cdef double remainder(self) noexcept nogil
    cdef int aim(self, const Spec* spec, const double* x) except -1 nogil
    cdef int find_image(self) except -1 nogil
    cdef int solve(self, double tol) except -1 nogil


cdef class BlockDirections(Directions):
    cdef BlockCurvature curvatures
    # The Cholesky factor of an earlier Hessian, and each coordinate's place in it, or −1.
    cdef double* factor
    cdef int order
    cdef Py_ssize_t* place
    cdef double* spare
    cdef double debt

    cdef int reset(self) except -1 nogil
    cdef int factorise(self) except -1 nogil
