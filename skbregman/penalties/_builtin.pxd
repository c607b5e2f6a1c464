# Every built-in penalty, written once. The sweeps inline these functions, and the array methods
# in _builtin.pyx loop over them.

from libc.math cimport INFINITY, copysign, fabs, pow, sqrt


cdef enum Kind:
    L1, MCP, SCAD, L0, CAPPED_L1, BRIDGE


# Coordinate j has the term P(scale·|x|; level·weights[j]) / scale + ½ ridge·ridge_weights[j]·x²
cdef struct Spec:
    Kind kind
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


# --- P(t; a) for t >= 0 and 0 < a < infinity ---

cdef inline double bridge_constant(double g) noexcept nogil:
    return pow(2 * (1 - g) / (2 - g), 2 - g) / (2 * (1 - g))


cdef inline double rule_value(Kind kind, double g, double a, double t) noexcept nogil:
    if kind == L1:
        return a * t
    if kind == MCP:
        return t * (a - t / (2 * g)) if t < g * a else g * a * a / 2
    if kind == SCAD:
        t = smaller(t, g * a)
        return a * t if t <= a else a * t - (t - a) * (t - a) / (2 * (g - 1))
    if kind == L0:
        return a * a / 2 if t > 0 else 0
    if kind == CAPPED_L1:
        return a * smaller(t, g * a)
    return bridge_constant(g) * a * a * pow(t / a, g)


cdef inline double rule_slope(Kind kind, double g, double a, double t) noexcept nogil:
    if kind == L1:
        return a
    if kind == MCP:
        return larger(a - t / g, 0)
    if kind == SCAD:
        return a if t <= a else larger(g * a - t, 0) / (g - 1)
    if kind == CAPPED_L1:
        return a if t < g * a else 0
    if t == 0:
        return INFINITY
    return 0 if kind == L0 else g * rule_value(kind, g, a, t) / t


cdef inline double rule_curvature(Kind kind, double g, double a, double t) noexcept nogil:
    if kind == MCP and t < g * a:
        return -1 / g
    if kind == SCAD and a < t < g * a:
        return -1 / (g - 1)
    if kind == BRIDGE and t > 0:
        return (g - 1) * rule_slope(kind, g, a, t) / t
    return 0


cdef inline double rule_threshold(Kind kind, double g, double a, double step) noexcept nogil:
    """The size of gradient beyond which the prox at this step leaves zero."""
    cdef double reach
    if kind == L1:
        return a
    if kind == L0:
        return a / sqrt(step)
    if kind == BRIDGE:
        return a * pow(step, (g - 1) / (2 - g))
    # Twice the penalty's ceiling over a². Past this step a jump to the flat part comes first.
    reach = g if kind == MCP else g + 1 if kind == SCAD else 2 * g
    return a if step <= reach else a * sqrt(reach / step)


cdef inline double rule_prox(Kind kind, double g, double a, double step, double t) noexcept nogil:
    """The global minimiser over u of (u − t)² / (2 step) + P(u; a); the smaller one at a tie."""
    cdef double soft = t - step * a, far, slope, change
    cdef int _
    if t <= step * rule_threshold(kind, g, a, step):
        return 0
    if kind == L1:
        return soft
    if kind == L0:
        return t
    if kind == MCP:
        return t if step >= g or t >= g * a else smaller(soft / (1 - step / g), t)
    if kind == BRIDGE:
        # The stationarity equation is convex, so Newton's method falls to its largest root.
        far = t
        for _ in range(60):
            slope = step * rule_slope(kind, g, a, far)
            change = (far + slope - t) / (1 + (g - 1) * slope / far)
            far -= change
            if change <= 1e-15 * far:
                break
        return far
    if kind == SCAD and step < g - 1:
        if soft <= a:
            return soft
        return t if t >= g * a else ((g - 1) * t - step * g * a) / (g - 1 - step)
    soft = smaller(larger(soft, 0), a if kind == SCAD else g * a)
    far = larger(t, g * a)
    change = (far - t) * (far - t) - (soft - t) * (soft - t)
    if change < 2 * step * (rule_value(kind, g, a, soft) - rule_value(kind, g, a, far)):
        return far
    return soft


# --- The term of one coordinate ---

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
    if a > 0:
        value += rule_value(s.kind, s.gamma, a, s.scale * fabs(x)) / s.scale
    return value


cdef inline double term_slope(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    """The right derivative in |x|, without the ridge."""
    if excluded(s, j):
        return INFINITY
    cdef double a = s.level * s.weights[j]
    return rule_slope(s.kind, s.gamma, a, s.scale * fabs(x)) if a > 0 else 0


cdef inline double term_derivative(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    """The derivative in x, where the term has no kink."""
    return copysign(term_slope(s, j, x), x) + ridge_of(s, j) * x


cdef inline double term_curvature(const Spec* s, Py_ssize_t j, double x) noexcept nogil:
    cdef double a = s.level * s.weights[j], value = ridge_of(s, j)
    if 0 < a < INFINITY:
        value += s.scale * rule_curvature(s.kind, s.gamma, a, s.scale * fabs(x))
    return value


cdef inline double term_threshold(const Spec* s, Py_ssize_t j, double rho) noexcept nogil:
    if excluded(s, j):
        return INFINITY
    cdef double a = s.level * s.weights[j]
    if s.kind == L1 or a == 0:
        return a
    return rule_threshold(s.kind, s.gamma, a, s.scale / (rho + ridge_of(s, j)))


cdef inline double term_prox(const Spec* s, Py_ssize_t j, double pull, double rho) noexcept nogil:
    """The global minimiser over x of rho·x²/2 − pull·x plus the term."""
    if excluded(s, j) or (pull < 0 and s.positive[j]):
        return 0
    cdef double a = s.level * s.weights[j], step
    rho += ridge_of(s, j)
    if s.kind == L1 or a == 0:
        return 0 if fabs(pull) <= a else copysign(fabs(pull) - a, pull) / rho
    step = s.scale / rho
    a = rule_prox(s.kind, s.gamma, a, step, step * fabs(pull))
    return 0 if a == 0 else copysign(a, pull) / s.scale


cdef inline double term_residual(const Spec* s, Py_ssize_t j, double x, double gradient,
                                 double rho) noexcept nogil:
    """|ρ (x − T(x))| for the thresholding map T."""
    cdef double move = fabs(x - term_prox(s, j, rho * x - gradient, rho))
    if move < 1e-10 * fabs(x):
        # So short a move is mostly rounding. The slope that causes it is still exact.
        return fabs(gradient + term_derivative(s, j, x)) * rho / (rho + ridge_of(s, j))
    return rho * move
