from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.penalties._builtin cimport Spec

cdef enum:
    # Sweeps between extrapolations.
    MEMORY = 5
    # After this many sweeps the caller gets its turn, and may change to a Gram matrix.
    MAX_SWEEPS = 2000

# Which coordinates a sweep visits.
cdef enum Visit:
    SUPPORT = 1
    ZEROS = 2
    EVERYTHING = 3


cdef class Sweeper:
    cdef Quadratic model
    cdef const Spec* spec
    cdef const double[::1] rho
    cdef double tol, floor
    cdef double[:, ::1] past
    cdef Py_ssize_t stored, support, churn

    # What depends on the kind of penalty.
    cdef double sweep(self, Visit visit) noexcept nogil
    cdef double residual(self) noexcept nogil
    cdef double rise_to(self, const double* x, const double* state) noexcept nogil
    cdef bint newton_pays(self, double change, double previous, double spent) noexcept nogil
    cdef int newton(self) except -1 nogil

    cdef void enter_bounds(self) noexcept nogil
    cdef bint accept(self, const double* x, const double* state, double slack) noexcept nogil
    cdef void extrapolate(self) noexcept nogil
    cdef bint few_entered(self) noexcept nogil
    cdef int run(self, Py_ssize_t max_sweeps, bint accelerate, bint polish,
                 bint predict) except -1 nogil
