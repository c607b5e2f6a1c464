cimport cython

from skbregman.engine._working_set.record cimport Summary
from skbregman.engine._working_set.trend cimport Trend
from skbregman.engine._working_set.working_set cimport WorkingSet


@cython.final
cdef class Passes(Trend):
    cdef WorkingSet chosen, watched, doubtful
    cdef Py_ssize_t size, length
    cdef const double* reciprocals
    cdef const double* curvature
    cdef object arrays
    # Room to work in.
    cdef double* gradients
    cdef double* rest
    cdef Py_ssize_t* terms

    cdef int remember(self, double alpha, const double* gradient,
                      const double* slope) except -1 nogil
    cdef void project(self, const double* slope, double* weights, double* distances) noexcept nogil
    cdef Py_ssize_t doubt(self, const double* slopes, const Summary* fits,
                          Py_ssize_t count) except -1 nogil
    cdef bint is_clear(self, Py_ssize_t b, double size, const double* distances) noexcept nogil
    cdef int check(self, const double* slopes, Summary* fits, Py_ssize_t count,
                   double unit) except -1 nogil
