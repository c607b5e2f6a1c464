from skbregman._numerics.runtime cimport Owner
from skbregman.engine._linear.convexity cimport Convexity
from skbregman.engine._working_set.descent cimport Descent
from skbregman.engine._working_set.working_set cimport WorkingSet

cdef enum Status:
    CONVERGED
    MAX_ITER
    STALLED
    DIVERGED
    STOPPED

# Terms whose gradient is at least this share of their threshold are likely to be needed soon. A
# convex fit, and a fit on a path, move little, and do better with the second.
cdef double NEAR, VERY_NEAR
# An alpha is solved to this share of its slack, which leaves room for rounding.
cdef double MARGIN


cdef class Position(Owner):
    cdef WorkingSet chosen
    cdef Descent descent
    cdef Convexity convexity
    cdef object model, observer
    cdef readonly object rho
    # Over all `size` coordinates: x when it was last stored, and the gradient at the last pass.
    cdef Py_ssize_t size
    cdef double* x
    cdef double* gradient
    cdef bint placed, quadratic
    # The unit of residuals, the one that is aimed at, and a rise of the objective that is rounding.
    cdef double unit, target, noise
    # The mean number of coordinates of a term, and how many terms a step may admit in any case.
    cdef Py_ssize_t width, growth
    cdef double tol, objective, residual
    cdef Py_ssize_t max_iter

    cdef void forget(self) noexcept nogil
    cdef int place(self, const double* eta) except -1 nogil
    cdef void store(self) noexcept nogil
    cdef int look(self) except -1 nogil
    cdef double whole_residual(self) noexcept nogil
    cdef double allowance(self, double slack) noexcept nogil
    cdef int prune(self, const double* gradient, double share) except -1 nogil
    cdef double grow(self, const Py_ssize_t* terms, Py_ssize_t count, const double* gradient,
                     double share) except -1 nogil
    cdef int step(self, const double* alphas, Py_ssize_t count, double slack) except -1 nogil
    cdef int converge(self, double alpha, double slack) except -1 nogil
    cdef int observe(self, double decrease) except -1 with gil
    cdef int assess(self) except -1 nogil
