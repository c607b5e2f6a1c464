from skbregman.engine._linear.restriction cimport Restriction
from skbregman.penalties._compiled cimport CompiledPenalty


cdef class WorkingSet(Restriction):
    # The whole penalty, and its `count` chosen `terms`. Each term has a flag `inside`.
    cdef CompiledPenalty whole, penalty
    cdef Py_ssize_t count, n_terms, side_by_side
    cdef Py_ssize_t* terms
    cdef unsigned char* inside
    # The inverse step of every coordinate of the model.
    cdef double* all_rho
    # Of each chosen coordinate.
    cdef double* x
    cdef double* gradient
    cdef double* rho
    # No threshold is below this multiple of the level times the weight.
    cdef double least_threshold
    # It is raised whenever the coordinates or their terms change.
    cdef long version
    # What `search` found: the terms that are needed, at the end of `found`, and those that are
    # near.
    cdef Py_ssize_t n_needed, n_near, n_violators
    cdef Py_ssize_t* found
    cdef double* scores
    cdef double largest_excess
    # Whether terms are admitted one from each cluster at a time, since its near copies then seldom
    # help. A cluster is `taken` once it has had its turn.
    cdef bint clustered
    cdef unsigned char* taken
    # After `prune`, the old places of the coordinates that were kept.
    cdef Py_ssize_t* order

    cdef int use(self, CompiledPenalty whole) except -1
    cdef void at(self, double alpha) noexcept nogil
    cdef int add_terms(self, const Py_ssize_t* terms, Py_ssize_t count,
                       const double* gradient) except -1 nogil
    cdef int prune(self, const double* gradient, double share, double most) except -1 nogil
    cdef int sort_by_output(self, const double* x, const double* gradient) except -1 nogil
    cdef int search(self, const Py_ssize_t* terms, Py_ssize_t count, const double* x,
                    const double* gradient, double share) except -1 nogil
    cdef int admit(self, Py_ssize_t room, const double* gradient) except -1 nogil
    cdef Py_ssize_t thin(self, Py_ssize_t* places, Py_ssize_t count) except -1 nogil
    cdef void gather(self, const double* values, double* out) noexcept nogil
    cdef void scatter(self, const double* values, double* out) noexcept nogil
    cdef Py_ssize_t support(self) noexcept nogil
    cdef double residual(self) noexcept nogil
    cdef double residual_outside(self, const Py_ssize_t* terms, Py_ssize_t count,
                                 const double* gradient) noexcept nogil
