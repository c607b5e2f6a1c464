"""The interface of the quadratic models that the sweeps minimise."""


cdef class Quadratic:
    """A convex quadratic in `x`, given by its curvature and its gradient at the start.

    `state` is whatever makes a coordinate's gradient cheap. It is affine in x, so it can be
    extrapolated along with x. `work` counts multiply-adds, by which the solver makes its choices.
    """

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return 0

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        """Update the state for a change of coordinate j."""

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        """The value at another point, less the current value."""
        return 0

    cdef double newton_cost(self, const Spec* spec, Py_ssize_t churn) noexcept nogil:
        """The likely work of `newton`, if the last sweep changed `churn` signs."""
        return 0

    cdef int newton(self, const Spec* spec, double negligible, double floor) except -1 nogil:
        """Lower the penalised model over the support. Return how many coordinates were left out."""
        return 0
