from skbregman._numerics.runtime cimport Owner
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.penalties._builtin cimport Spec


cdef class BlockCurvature(Owner):
    cdef const Py_ssize_t* starts
    # Of each block: its largest curvature or zero, and where its matrix is in `bases` or −1.
    cdef double* top
    cdef Py_ssize_t* basis
    cdef double* bases
    cdef Py_ssize_t used
    # The eigenvalues of the decomposed blocks, the numbers of all coordinates, and room to work in.
    cdef double* values
    cdef Py_ssize_t* identity
    cdef double* zeros
    cdef double* row
    cdef double* turned

    cdef int reset(self, const Spec* spec, const double* known, Py_ssize_t width) except -1 nogil
    cdef double largest(self, Quadratic model, Py_ssize_t b, double limit) noexcept nogil
    cdef void decompose(self, Py_ssize_t b, double* matrix) noexcept nogil
    cdef void turn(self, Py_ssize_t b, const double* vector, double* out, bint back) noexcept nogil
    cdef void minimise(self, Py_ssize_t b, const double* x, const double* gradient, double slope,
                       double ridge, double* out) noexcept nogil
    cdef void solve(self, Py_ssize_t b, double shift, double* vector) noexcept nogil
