from skbregman._numerics.runtime cimport Owner

cdef enum:
    # How many points of an iteration are mixed.
    MEMORY = 5


cdef class Anderson(Owner):
    cdef Py_ssize_t width
    cdef double* points
    cdef double* residuals

    cdef int resize(self, Py_ssize_t width) except -1 nogil
    cdef bint mix(self, int count, Py_ssize_t size, const double* metric,
                  double* out) noexcept nogil


cdef class ConjugateGradients(Owner):
    cdef Py_ssize_t size
    # The solution so far, what it leaves of the right side, and that over the preconditioner.
    cdef double* step
    cdef double* rest
    cdef double* eased
    # The direction of search, and the matrix times it.
    cdef double* search
    cdef double* bent
    # The last direction's curvature over its size. At or below `flat`, the iteration ends.
    cdef double curvature, flat

    cdef int resize(self, Py_ssize_t size) except -1 nogil
    cdef void precondition(self) noexcept nogil
    cdef int multiply(self) except -1 nogil
    cdef bint is_enough(self, double length) noexcept nogil
    cdef int iterate(self, Py_ssize_t most) except -1 nogil
