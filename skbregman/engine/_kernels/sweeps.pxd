from skbregman._numerics.iterations cimport Anderson
from skbregman._numerics.runtime cimport Owner
from skbregman.engine._kernels.directions cimport Directions
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.penalties._builtin cimport Spec

# Which coordinates a sweep visits.
cdef enum Visit:
    SUPPORT = 1
    ZEROS = 2
    EVERYTHING = 3


cdef class Sweeper(Owner):
    cdef Quadratic model
    cdef const Spec* spec
    cdef double* rho
    cdef double tol, floor
    cdef bint accelerate, bounded
    # Whether the last descent used all its sweeps.
    cdef bint ran_out
    cdef Anderson anderson
    cdef Directions directions
    # A point to try, with its state; and x before the last sweep.
    cdef double* trial
    cdef double* previous
    cdef Py_ssize_t stored, support, churn

    # What depends on the kind of penalty.
    cdef int attach(self, const Spec* spec, double* rho) except -1 nogil
    cdef double sweep(self, Visit visit) noexcept nogil
    cdef double residual(self) noexcept nogil
    cdef bint newton_pays(self, double change, double previous, double spent) noexcept nogil
    cdef int newton(self) except -1 nogil

    cdef void start(self, const double* x, const double* gradient,
                    const double* like) noexcept nogil
    cdef double rise(self) noexcept nogil
    cdef bint accept(self, double slack) noexcept nogil
    cdef void extrapolate(self) noexcept nogil
    cdef double rise_at(self, double t) noexcept nogil
    cdef bint search(self) noexcept nogil
    cdef int leap(self, const double* x) except -1 nogil
    cdef bint few_entered(self) noexcept nogil
    cdef int step_once(self, double tol) except -1 nogil
    cdef int descend(self, double tol, bint polish, bint predict,
                     Py_ssize_t max_sweeps=*) except -1 nogil
