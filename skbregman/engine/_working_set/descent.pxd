from skbregman._numerics.iterations cimport Anderson
from skbregman._numerics.runtime cimport Owner
from skbregman.engine._working_set.newton_model cimport NewtonModel
from skbregman.engine._working_set.working_set cimport WorkingSet
from skbregman.losses._kernel cimport LossKernel
from skbregman.penalties._compiled cimport Support


cdef class Descent(Owner):
    cdef WorkingSet chosen
    cdef NewtonModel model
    cdef LossKernel kernel
    cdef Anderson secants
    cdef Support support
    cdef double unit, longest_step, usual_curvature, damping, waste
    # At the working set's x: the loss, η and the derivative in η, which have `length` entries.
    cdef double loss
    cdef Py_ssize_t length
    cdef double* eta
    cdef double* slope
    # Whether x has `moved` since this flag was cleared, and whether η and the slope `lag` behind
    # it.
    cdef bint moved, lag
    # The same for a trial point; and the values that the model proposed.
    cdef double* trial_eta
    cdef double* trial_slope
    cdef double* vectors
    cdef double* target
    # An x and its gradient, one after the other, from which the next step is taken if it
    # `has_origin`.
    cdef double* origin
    cdef bint has_origin
    cdef int stored

    cdef int settle(self) except -1 nogil
    cdef double objective(self) noexcept nogil
    cdef double* guess(self) except NULL nogil
    cdef int minimize(self, double tol, bint polish) except -1 nogil
    cdef int solve_quadratic(self, double tol, bint polish) except -1 nogil
    cdef void restart(self) noexcept nogil
    cdef int mix(self) except -1 nogil
    cdef int step(self, double tol) except -1 nogil
    cdef bint is_short(self) noexcept nogil
    cdef int is_flat(self) except -1 nogil
