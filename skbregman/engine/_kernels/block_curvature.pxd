from skbregman._numerics.partition cimport Partition
from skbregman.engine._kernels.quadratic cimport Quadratic


cdef class BlockCurvature:
    cdef Quadratic model
    cdef Partition blocks
    cdef double[::1] top, values, zeros, row, turned
    cdef Py_ssize_t count
    cdef double** bases

    cdef double largest(self, Py_ssize_t b, double limit) noexcept nogil
    cdef void decompose(self, Py_ssize_t b, double* matrix) noexcept nogil
    cdef void turn(self, Py_ssize_t b, const double* vector, double* out, bint back) noexcept nogil
    cdef void minimise(self, Py_ssize_t b, const double* x, const double* gradient, double slope,
                       double ridge, double* out) noexcept nogil
    cdef void solve(self, Py_ssize_t b, double shift, double* vector) noexcept nogil
