# A built-in penalty of whole vectors, whether its terms are on coordinates or on blocks.

from libc.math cimport INFINITY, fabs, sqrt

from skbregman._numerics.runtime cimport Owner, larger
from skbregman.penalties._builtin cimport (
    Spec,
    ridge_of,
    term_derivative,
    term_prox,
    term_residual,
    term_value,
)


cdef class CompiledPenalty(Owner):
    cdef Spec spec
    cdef double l1_ratio, concavity, least_weight
    cdef bint has_ceiling
    cdef object kept
    cdef double* table
    cdef Py_ssize_t* own_starts

    cdef void at(self, double alpha) noexcept nogil
    cdef int take(self, CompiledPenalty whole, const Py_ssize_t* terms,
                  Py_ssize_t count) except -1 nogil
    cdef int select(self, const Spec* whole, const Py_ssize_t* terms,
                    Py_ssize_t count) except -1 nogil


cdef class Support(Owner):
    # It has `count` blocks and `size` coordinates. Block a is the term `terms[a]`, and has the
    # coordinates ``index[starts[a] : starts[a + 1]]``. All vectors are in that order.
    cdef Py_ssize_t count, size
    cdef Py_ssize_t* terms
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* index
    # Of each block: its norm, and the penalty's curvature along it and across it.
    cdef double* norms
    cdef double* along
    cdef double* across
    # Of each coordinate: its share of its block's direction, and the penalty's derivative.
    cdef double* unit
    cdef double* slopes

    cdef int allocate(self, Py_ssize_t size) except -1 nogil
    cdef void append(self, const double* x, Py_ssize_t start, Py_ssize_t end, double norm,
                     double derivative, double curvature) noexcept nogil
    cdef int choose(self, const Spec* spec, const double* x) except -1 nogil
    cdef void add_product(self, const double* change, double* out) noexcept nogil
    cdef void add_hessian(self, double least, double* matrix) noexcept nogil


cdef inline Py_ssize_t start_of(const Spec* s, Py_ssize_t b) noexcept nogil:
    return b if s.starts == NULL else s.starts[b]


cdef inline Py_ssize_t member(const Spec* s, Py_ssize_t k) noexcept nogil:
    return k if s.members == NULL else s.members[k]


cdef inline Py_ssize_t leader(const Spec* s, Py_ssize_t b) noexcept nogil:
    return member(s, start_of(s, b))


cdef inline double block_size(const Spec* s, Py_ssize_t b, const double* values) noexcept nogil:
    """The norm of a block of a vector. A coordinate on its own keeps its sign."""
    cdef Py_ssize_t k
    cdef double total = 0
    if s.starts == NULL:
        return values[b]
    for k in range(s.starts[b], s.starts[b + 1]):
        total += values[member(s, k)] * values[member(s, k)]
    return sqrt(total)


cdef inline double total_value(const Spec* s, const double* x) noexcept nogil:
    cdef Py_ssize_t b
    cdef double total = 0
    for b in range(s.count):
        total += term_value(s, b, block_size(s, b, x))
    return total


cdef inline double block_residual(const Spec* s, Py_ssize_t b, const double* x,
                                  const double* gradient, const double* rhos) noexcept nogil:
    """`term_residual` of a block. Thresholding scales a block, and never turns it."""
    cdef double rho = rhos[leader(s, b)], norm = block_size(s, b, x), pull = 0, move = 0, share
    cdef Py_ssize_t k, j
    if s.starts == NULL or norm == 0:
        return term_residual(s, b, norm, block_size(s, b, gradient), rho)
    for k in range(s.starts[b], s.starts[b + 1]):
        j = member(s, k)
        pull += (rho * x[j] - gradient[j]) * (rho * x[j] - gradient[j])
    if not pull < INFINITY:
        return INFINITY
    share = term_prox(s, b, sqrt(pull), rho) / sqrt(pull) if pull else 0
    for k in range(s.starts[b], s.starts[b + 1]):
        j = member(s, k)
        pull = x[j] - share * (rho * x[j] - gradient[j])
        move += pull * pull
    if sqrt(move) >= 1e-10 * norm:
        return rho * sqrt(move)
    move, share = 0, term_derivative(s, b, norm) / norm
    for k in range(s.starts[b], s.starts[b + 1]):
        pull = gradient[member(s, k)] + share * x[member(s, k)]
        move += pull * pull
    return sqrt(move) * rho / (rho + ridge_of(s, b))


cdef inline double worst_residual(const Spec* s, const Py_ssize_t* terms, Py_ssize_t count,
                                  const double* x, const double* gradient,
                                  const double* rho) noexcept nogil:
    """The largest residual of some terms, or if they are NULL, of the first `count`."""
    cdef Py_ssize_t a
    cdef double worst = 0
    if terms == NULL and s.starts == NULL and s.linear:
        for a in range(count):
            if not (x[a] == 0 and fabs(gradient[a]) <= s.level * s.weights[a]):
                worst = larger(term_residual(s, a, x[a], gradient[a], rho[a]), worst)
        return worst
    for a in range(count):
        worst = larger(block_residual(s, a if terms == NULL else terms[a], x, gradient, rho), worst)
    return worst
