from skbregman._numerics.runtime cimport Owner
from skbregman.engine._kernels.columns cimport ColumnQuadratic
from skbregman.engine._kernels.gram cimport Gram
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.engine._kernels.sweeps cimport Sweeper
from skbregman.engine._working_set.working_set cimport WorkingSet
from skbregman.losses._kernel cimport Hessian, LossKernel
from skbregman.penalties._compiled cimport CompiledPenalty

# How the model is held.
cdef enum Form:
    UNSET
    GRAM
    COLUMNS
    # Independent outputs take turns, each with a Gram matrix or with its columns.
    TURNS


cdef class NewtonModel(Owner):
    cdef WorkingSet chosen
    cdef LossKernel kernel
    cdef Hessian rows
    cdef Gram gram
    cdef Sweeper sweeper
    cdef Quadratic on_gram, on_tasks
    cdef ColumnQuadratic on_columns
    cdef CompiledPenalty part
    cdef bint quadratic, convex_loss, independent, accelerate, allows_gram, has_rows
    cdef Form form
    # The version of the working set that the sweeper is attached to.
    cdef long version
    # How many sweeps over the columns the last solve took. It is infinite once they have run out.
    cdef double sweeps
    # The size of the factor after the last solve.
    cdef Py_ssize_t factorised
    # In turns, each output's number and then its Hessian. So many entries are `known`, and so many
    # have been `used` in this round.
    cdef double* stored
    cdef Py_ssize_t known, used
    # Room to work in.
    cdef Py_ssize_t* lists
    cdef double* values

    cdef bint is_convex(self) noexcept nogil
    cdef void drop(self) noexcept nogil
    cdef bint is_worn(self, double waste) noexcept nogil
    cdef void follow_pruning(self) noexcept nogil
    cdef bint prefers_gram(self, Py_ssize_t size) noexcept nogil
    cdef int use(self, Form form) except -1 with gil
    cdef int prepare(self, const double* eta, double damping) except -1 nogil
    cdef int extend_gram(self) except -1 nogil
    cdef int descend(self, double tol, bint polish, bint predict) except -1 nogil
    cdef int propose(self, const double* x, const double* gradient, double tol, bint polish,
                     double* out) except -1 nogil
    cdef int take_turn(self, Py_ssize_t output, const double* x, const double* gradient, double tol,
                       double* out) except -1 nogil
    cdef int load_gram(self, Py_ssize_t output, const Py_ssize_t* places,
                       Py_ssize_t size) except -1 nogil
