# The built-in rules P(t; a), each written once, and the one table that names them.
#
# Every function takes the shape g and the level a, with 0 < a < infinity and t >= 0. The struct
# `Rule` in _builtin.pxd says what each returns.

from libc.math cimport INFINITY, pow, sqrt


# --- Shared by several rules ---

cdef double straight(double g, double a, double t) noexcept nogil:
    return 0


cdef double never_convex(double g) noexcept nogil:
    return 0


cdef inline double capped_threshold(double a, double step, double limit) noexcept nogil:
    """For a rule that levels off at limit·a²/2. Past that step, a jump to the flat comes first."""
    return a if step <= limit else a * sqrt(limit / step)


cdef inline double near_or_far(Curve value, double g, double a, double step, double t,
                               double knee) noexcept nogil:
    """The better of the best points on a rule's linear part, up to `knee`, and on its flat."""
    cdef double near = smaller(larger(t - step * a, 0), knee), far = larger(t, g * a)
    cdef double change = (far - t) * (far - t) - (near - t) * (near - t)
    return far if change < 2 * step * (value(g, a, near) - value(g, a, far)) else near


# --- l1 ---

cdef double l1_value(double g, double a, double t) noexcept nogil:
    return a * t


cdef double l1_slope(double g, double a, double t) noexcept nogil:
    return a


cdef double l1_prox(double g, double a, double step, double t) noexcept nogil:
    return t - step * a


cdef double l1_convex_step(double g) noexcept nogil:
    return INFINITY


# --- MCP ---

cdef double mcp_value(double g, double a, double t) noexcept nogil:
    return t * (a - t / (2 * g)) if t < g * a else g * a * a / 2


cdef double mcp_slope(double g, double a, double t) noexcept nogil:
    return larger(a - t / g, 0)


cdef double mcp_curvature(double g, double a, double t) noexcept nogil:
    return -1 / g if t < g * a else 0


cdef double mcp_threshold(double g, double a, double step) noexcept nogil:
    return capped_threshold(a, step, g)


cdef double mcp_prox(double g, double a, double step, double t) noexcept nogil:
    return t if step >= g or t >= g * a else smaller((t - step * a) / (1 - step / g), t)


cdef double mcp_convex_step(double g) noexcept nogil:
    return g


# --- SCAD ---

cdef double scad_value(double g, double a, double t) noexcept nogil:
    t = smaller(t, g * a)
    return a * t if t <= a else a * t - (t - a) * (t - a) / (2 * (g - 1))


cdef double scad_slope(double g, double a, double t) noexcept nogil:
    return a if t <= a else larger(g * a - t, 0) / (g - 1)


cdef double scad_curvature(double g, double a, double t) noexcept nogil:
    return -1 / (g - 1) if a < t < g * a else 0


cdef double scad_threshold(double g, double a, double step) noexcept nogil:
    return capped_threshold(a, step, g + 1)


cdef double scad_prox(double g, double a, double step, double t) noexcept nogil:
    if step >= g - 1:
        return near_or_far(scad_value, g, a, step, t, a)
    if t - step * a <= a:
        return t - step * a
    return t if t >= g * a else ((g - 1) * t - step * g * a) / (g - 1 - step)


cdef double scad_convex_step(double g) noexcept nogil:
    return g - 1


# --- l0 ---

cdef double l0_value(double g, double a, double t) noexcept nogil:
    return a * a / 2 if t > 0 else 0


cdef double l0_slope(double g, double a, double t) noexcept nogil:
    return 0 if t > 0 else INFINITY


cdef double l0_threshold(double g, double a, double step) noexcept nogil:
    return a / sqrt(step)


cdef double l0_prox(double g, double a, double step, double t) noexcept nogil:
    return t


# --- Capped l1 ---

cdef double capped_l1_value(double g, double a, double t) noexcept nogil:
    return a * smaller(t, g * a)


cdef double capped_l1_slope(double g, double a, double t) noexcept nogil:
    return a if t < g * a else 0


cdef double capped_l1_threshold(double g, double a, double step) noexcept nogil:
    return capped_threshold(a, step, 2 * g)


cdef double capped_l1_prox(double g, double a, double step, double t) noexcept nogil:
    return near_or_far(capped_l1_value, g, a, step, t, g * a)


# --- Bridge ---

cdef double bridge_value(double g, double a, double t) noexcept nogil:
    return pow(2 * (1 - g) / (2 - g), 2 - g) / (2 * (1 - g)) * a * a * pow(t / a, g)


cdef double bridge_slope(double g, double a, double t) noexcept nogil:
    return g * bridge_value(g, a, t) / t if t > 0 else INFINITY


cdef double bridge_curvature(double g, double a, double t) noexcept nogil:
    return (g - 1) * bridge_slope(g, a, t) / t if t > 0 else 0


cdef double bridge_threshold(double g, double a, double step) noexcept nogil:
    return a * pow(step, (g - 1) / (2 - g))


cdef double bridge_prox(double g, double a, double step, double t) noexcept nogil:
    # The stationarity equation is convex, so Newton's method falls to its largest root.
    cdef double far = t, slope, change
    cdef int _
    for _ in range(60):
        slope = step * bridge_slope(g, a, far)
        change = (far + slope - t) / (1 + (g - 1) * slope / far)
        far -= change
        if change <= 1e-15 * far:
            break
    return far


# --- The table ---

cdef class Kernel:
    """A rule's functions, its default gamma, and the open range of gamma if that is a choice."""

    cdef Rule rule
    cdef readonly double default_gamma
    cdef readonly object gamma_range

    def convex_step(self, double gamma):
        return self.rule.convex_step(gamma)

    def slope_at_zero(self, double gamma):
        return self.rule.slope(gamma, 1, 0)


cdef Kernel row(Rule rule, double default_gamma=1, gamma_range=None):
    cdef Kernel kernel = Kernel()
    kernel.rule, kernel.default_gamma, kernel.gamma_range = rule, default_gamma, gamma_range
    return kernel


cdef Rule L1 = Rule(l1_value, l1_slope, straight, l1_slope, l1_prox, l1_convex_step)
cdef Rule MCP = Rule(mcp_value, mcp_slope, mcp_curvature, mcp_threshold, mcp_prox, mcp_convex_step)

KERNELS = {
    "l1": row(L1),
    "soft": row(L1),
    "mcp": row(MCP, 3, (0.0, INFINITY)),
    "scad": row(Rule(scad_value, scad_slope, scad_curvature, scad_threshold, scad_prox,
                     scad_convex_step), 3.7, (1.0, INFINITY)),
    "hard": row(MCP),
    "l0": row(Rule(l0_value, l0_slope, straight, l0_threshold, l0_prox, never_convex)),
    "capped_l1": row(Rule(capped_l1_value, capped_l1_slope, straight, capped_l1_threshold,
                          capped_l1_prox, never_convex), 0.5, (0.0, INFINITY)),
    "bridge": row(Rule(bridge_value, bridge_slope, bridge_curvature, bridge_threshold, bridge_prox,
                       never_convex), 0.5, (0.0, 1.0)),
}
