from skbregman._numerics.runtime cimport Owner
from skbregman.penalties._builtin cimport Spec


cdef class Quadratic(Owner):
    # `x` has `size` entries, and is followed by the `width` entries of the state.
    cdef Py_ssize_t size, width
    cdef double* x
    cdef double* state
    cdef double* diagonal
    # The work since the start, and that of reading every gradient once.
    cdef double work, sweep_cost
    # Whether gradients are stored, and Newton steps exact.
    cdef bint direct
    # Whether it has `estimate`.
    cdef bint estimates
    # Set before a Newton step after which nothing will read the state.
    cdef bint last_step

    cdef int resize(self, Py_ssize_t size, Py_ssize_t width) except -1 nogil
    cdef int prepare(self) except -1 nogil
    cdef void start(self, const double* x, const double* gradient) noexcept nogil
    cdef double gradient(self, Py_ssize_t j) noexcept nogil
    cdef void move(self, Py_ssize_t j, double change) noexcept nogil
    cdef void add(self, Py_ssize_t j, double change, double* state) noexcept nogil
    cdef double bend(self, Py_ssize_t j, const double* state) noexcept nogil
    cdef void entries(self, Py_ssize_t j, const Py_ssize_t* others, Py_ssize_t count,
                      double* zeros, double* out) noexcept nogil
    cdef void add_all(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                      double* state) noexcept nogil
    cdef void multiply(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                       double* zeros, double* out) noexcept nogil
    cdef int estimate(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                      double* out) except -1 nogil
    cdef void settle(self) noexcept nogil
    cdef double rise_to(self, const double* x, const double* state) noexcept nogil
    cdef double newton_cost(self, const Spec* spec, Py_ssize_t churn) noexcept nogil
    cdef int newton(self, const Spec* spec, double negligible, double floor) except -1 nogil
