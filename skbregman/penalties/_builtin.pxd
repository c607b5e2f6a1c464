# The penalty term of one coordinate, under any built-in rule. The sweeps inline these functions,
# and the array methods in _builtin.pyx loop over them. The rules themselves are in _rules.pxi.

from libc.math cimport INFINITY, copysign, fabs

ctypedef double (*Curve)(double g, double a, double t) noexcept nogil


cdef struct Rule:
    # P(t; a), and its first and second derivatives from the right.
    Curve value
    Curve slope
    Curve curvature
    # Given a step in place of t: the size of gradient beyond which the prox leaves zero.
    Curve threshold
    # For t beyond that: the minimiser over u of (u − t)² / (2 step) + P(u; a), the smaller at a tie.
    double (*prox)(double g, double a, double step, double t) noexcept nogil
    # The largest step at which that problem is convex.
    double (*convex_step)(double g) noexcept nogil


# Coordinate j has the term P(scale·|x|; level·weights[j]) / scale + ½ ridge·ridge_weights[j]·x²
cdef struct Spec:
    Rule rule
    # Whether the rule is l1, whose functions are too cheap to be worth a call.
    bint linear
    double gamma, scale, level, ridge, concavity
    const double* weights
    const double* ridge_weights
    const unsigned char* positive


cdef class Terms:
    cdef Spec spec
    cdef Py_ssize_t size
    cdef object arrays


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline bint excluded(const Spec* s, Py_ssize_t j) noexcept nogil:
    return s.weights[j] == INFINITY


cdef inline double ridge_of(const Spec* s, Py_ssize_t j) noexcept nogil:
    return s.ridge * s.ridge_weights[j] if s.ridge > 0 else 0


cdef inline bint has_kink(const Spec* s, Py_ssize_t j) noexcept nogil:
    return s.positive[j] or s.level * s.weights[j] != 0


cdef inline double term_value(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    if x == 0:
        return 0
    if excluded(s, j) or (x < 0 and s.positive[j]):
        return INFINITY
    cdef double a = s.level * s.weights[j], value = ridge_of(s, j) * x * x / 2
    if s.linear:
        value += a * fabs(x)
    elif a > 0:
        value += s.rule.value(s.gamma, a, s.scale * fabs(x)) / s.scale
    return value


cdef inline double term_slope(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    """The right derivative in |x|, without the ridge."""
    if excluded(s, j):
        return INFINITY
    cdef double a = s.level * s.weights[j]
    return a if s.linear or a == 0 else s.rule.slope(s.gamma, a, s.scale * fabs(x))


cdef inline double term_derivative(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    """The derivative in x, where the term has no kink."""
    return copysign(term_slope(s, j, x), x) + ridge_of(s, j) * x


cdef inline double term_curvature(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    cdef double a = s.level * s.weights[j], value = ridge_of(s, j)
    if 0 < a < INFINITY and not s.linear:
        value += s.scale * s.rule.curvature(s.gamma, a, s.scale * fabs(x))
    return value


cdef inline double term_threshold(const Spec* s, Py_ssize_t j, double rho) noexcept nogil:
    if excluded(s, j):
        return INFINITY
    cdef double a = s.level * s.weights[j]
    if s.linear or a == 0:
        return a
    return s.rule.threshold(s.gamma, a, s.scale / (rho + ridge_of(s, j)))


cdef inline double term_prox(const Spec* s, Py_ssize_t j, double pull, double rho) noexcept nogil:
    """The global minimiser over x of rho·x²/2 − pull·x plus the term."""
    if excluded(s, j) or (pull < 0 and s.positive[j]):
        return 0
    cdef double a = s.level * s.weights[j], step
    rho += ridge_of(s, j)
    if s.linear or a == 0:
        return 0 if fabs(pull) <= a else copysign(fabs(pull) - a, pull) / rho
    step = s.scale / rho
    if step * fabs(pull) <= step * s.rule.threshold(s.gamma, a, step):
        return 0
    a = s.rule.prox(s.gamma, a, step, step * fabs(pull))
    return 0 if a == 0 else copysign(a, pull) / s.scale


cdef inline double term_residual(const Spec* s, Py_ssize_t j, double x, double gradient,
                                 double rho) noexcept nogil:
    """|ρ (x − T(x))| for the thresholding map T."""
    cdef double move = fabs(x - term_prox(s, j, rho * x - gradient, rho))
    if move < 1e-10 * fabs(x):
        # So short a move is mostly rounding. The slope that causes it is still exact.
        return fabs(gradient + term_derivative(s, j, x)) * rho / (rho + ridge_of(s, j))
    return rho * move
