# The penalty term of one coordinate, under any built-in rule. The sweeps inline these functions,
# and the array methods in _builtin.pyx loop over them. The rules themselves are in _rules.pxi.

from libc.math cimport INFINITY, copysign, fabs

from skbregman._numerics.runtime cimport larger, smaller

ctypedef double (*Curve)(double g, double a, double t) noexcept nogil


cdef struct Rule:
    # P(t; a), and its first and second derivatives from the right.
    Curve value
    Curve slope
    Curve curvature
    # Given a step in place of t: the size of gradient beyond which the prox leaves zero. It is in
    # proportion to a, and does not rise with the step.
    Curve threshold
    # For t beyond that: the minimiser over u of (u − t)² / (2 step) + P(u; a), the smaller at a
    # tie.
    double (*prox)(double g, double a, double step, double t) noexcept nogil
    # The largest step at which that problem is convex.
    double (*convex_step)(double g) noexcept nogil


# Term j is P(scale·|x|; level·weights[j]) / scale + ½ (ridge·ridge_weights[j] + fixed[j])·x², where
# |x| is the size of a coordinate or the norm of a block.
cdef struct Spec:
    Rule rule
    # Whether the rule is l1, whose functions are too cheap to be worth a call.
    bint linear
    double gamma, scale, level, ridge, concavity
    const double* weights
    const double* ridge_weights
    # The bounds of each coordinate, with zero between them. Both are NULL if there are none.
    const double* lower
    const double* upper
    # NULL if there is no such ridge.
    const double* fixed
    # Term j is on the coordinates ``members[starts[j] : starts[j + 1]]``. With no `members` they
    # are in order, and with no `starts` each is on its own.
    Py_ssize_t count
    const Py_ssize_t* starts
    const Py_ssize_t* members


cdef class Terms:
    cdef Spec spec
    cdef Py_ssize_t size
    cdef object arrays


cdef inline bint excluded(const Spec* s, Py_ssize_t j) noexcept nogil:
    return s.weights[j] == INFINITY


cdef inline double ridge_of(const Spec* s, Py_ssize_t j) noexcept nogil:
    return (s.ridge * s.ridge_weights[j] if s.ridge > 0 else 0) + (
        0 if s.fixed == NULL else s.fixed[j])


cdef inline double room(const Spec* s, Py_ssize_t j, double side) noexcept nogil:
    """How far from zero the coordinate may go, in the direction of the sign of `side`."""
    if s.lower == NULL:
        return INFINITY
    return s.upper[j] if side > 0 else -s.lower[j]


cdef inline bint at_bound(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    """Whether a nonzero x has reached its bound, up to rounding."""
    return s.lower != NULL and fabs(x) >= room(s, j, x) * (1 - 1e-12)


cdef inline bint is_loose(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    """Whether the coordinate is held neither at zero nor at a bound."""
    return x != 0 and not at_bound(s, j, x)


cdef inline bint has_kink(const Spec* s, Py_ssize_t j) noexcept nogil:
    """Whether something can hold the coordinate at zero."""
    return s.level * s.weights[j] != 0 or room(s, j, -1) == 0 or room(s, j, 1) == 0


cdef inline double term_value(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    if x == 0:
        return 0
    if excluded(s, j) or fabs(x) > room(s, j, x) * (1 + 1e-12):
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


cdef inline double term_violation(const Spec* s, Py_ssize_t j, double x,
                                  double gradient) noexcept nogil:
    """The rate at which moving a nonzero coordinate lowers the objective."""
    cdef double slope = gradient + term_derivative(s, j, x)
    return 0 if slope * x < 0 and at_bound(s, j, x) else fabs(slope)


cdef inline double prox_within(const Spec* s, double a, double step, double t,
                               double limit) noexcept nogil:
    """A rule's prox up to a limit that it would pass. Zero, or the linear part, may then win."""
    cdef double near = smaller(larger(t - step * a, 0), limit)
    cdef double far_cost = limit * (limit / 2 - t) + step * s.rule.value(s.gamma, a, limit)
    cdef double near_cost = near * (near / 2 - t) + step * s.rule.value(s.gamma, a, near)
    if step < s.rule.convex_step(s.gamma) or far_cost < smaller(near_cost, 0):
        return limit
    return near if near_cost < 0 else 0


cdef inline double term_prox(const Spec* s, Py_ssize_t j, double pull, double rho) noexcept nogil:
    """The global minimiser over x of rho·x²/2 − pull·x plus the term."""
    cdef double limit = room(s, j, pull), size
    if excluded(s, j) or limit == 0:
        return 0
    cdef double a = s.level * s.weights[j], step
    rho += ridge_of(s, j)
    if s.linear or a == 0:
        return 0 if fabs(pull) <= a else copysign(smaller(limit, (fabs(pull) - a) / rho), pull)
    step = s.scale / rho
    if step * fabs(pull) <= step * s.rule.threshold(s.gamma, a, step):
        return 0
    size = s.rule.prox(s.gamma, a, step, step * fabs(pull))
    if size > s.scale * limit:
        size = prox_within(s, a, step, step * fabs(pull), s.scale * limit)
    return 0 if size == 0 else copysign(size, pull) / s.scale


cdef inline double term_residual(const Spec* s, Py_ssize_t j, double x, double gradient,
                                 double rho) noexcept nogil:
    """|ρ (x − T(x))| for the thresholding map T. It is infinite if the gradient is NaN."""
    if gradient != gradient:
        return INFINITY
    if x == 0 and fabs(gradient) <= term_threshold(s, j, rho):
        return 0
    cdef double move = fabs(x - term_prox(s, j, rho * x - gradient, rho))
    if move < 1e-10 * fabs(x):
        # So short a move is mostly rounding. The slope that causes it is still exact.
        return term_violation(s, j, x, gradient) * rho / (rho + ridge_of(s, j))
    return rho * move


cdef inline double pull_of(const Spec* s, Py_ssize_t j, double gradient) noexcept nogil:
    """The size of a gradient at zero, which counts as negative if a bound bars its way."""
    return fabs(gradient) if room(s, j, -gradient) else -fabs(gradient)
