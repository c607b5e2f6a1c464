from skbregman._numerics.runtime cimport Owner
from skbregman.engine._kernels.cholesky cimport Cholesky
from skbregman.engine._kernels.quadratic cimport Quadratic


# Rounding can make the Gram matrix of dependent columns indefinite, and descent on it would then
# climb. With its diagonal raised by this share, the model lies above the quadratic it stands for.
cdef double ROUNDING_LIFT


cdef class Gram(Owner):
    cdef Py_ssize_t size, stride
    cdef double* entries
    cdef Cholesky factor

    cdef void clear(self) noexcept nogil
    cdef void discard(self) noexcept nogil
    cdef double* new_rows(self, Py_ssize_t size) except NULL nogil
    cdef int append(self, Py_ssize_t size, double lift) except -1 nogil
    cdef void keep(self, const Py_ssize_t* order, Py_ssize_t count) noexcept nogil


cdef Quadratic gram_quadratic(Gram gram)
