from skbregman._numerics.runtime cimport Owner

cdef enum:
    # A trend is the polynomial through so many points.
    DEPTH = 3


cdef class Trend(Owner):
    cdef Py_ssize_t width
    cdef int count
    # From the newest to the oldest.
    cdef double alphas[DEPTH]
    cdef double* rows[DEPTH]
    cdef double weights[DEPTH]
    cdef double* table

    cdef double* push(self, double alpha) except NULL nogil
    cdef void drop_to(self, double alpha) noexcept nogil
    cdef void aim(self, double alpha, int depth) noexcept nogil


cdef inline double mixed(const double* weights, double** rows, Py_ssize_t j) noexcept nogil:
    """One entry of a mix of the rows of a trend."""
    return weights[0] * rows[0][j] + weights[1] * rows[1][j] + weights[2] * rows[2][j]
