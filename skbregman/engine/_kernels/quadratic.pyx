"""The interface of the quadratic models that the sweeps minimise."""


cdef class Quadratic(Owner):
    """A convex quadratic in `x`, given by its curvature and its gradient at the start.

    `state` is whatever makes a coordinate's gradient cheap. It is affine in x, so it can be
    extrapolated along with x. `work` counts multiply-adds, by which the solver makes its choices.
    """

    cdef int resize(self, Py_ssize_t size, Py_ssize_t width) except -1 nogil:
        self.reals(&self.x, 2 * size + width)
        self.size, self.width = size, width
        self.state, self.diagonal = self.x + size, self.x + size + width
        return 0

    cdef int prepare(self) except -1 nogil:
        """Read the curvature, which may have changed in size too."""
        return 0

    cdef void start(self, const double* x, const double* gradient) noexcept nogil:
        """Be the quadratic that has this gradient at x."""

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return 0

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        """Update the state for a change of coordinate j."""
        self.add(j, change, self.state)

    cdef void add(self, Py_ssize_t j, double change, double* state) noexcept nogil:
        """`move`, for any vector in the form of the state."""

    cdef double bend(self, Py_ssize_t j, const double* state) noexcept nogil:
        """Entry j of the curvature times d, if `state` is zero with the changes d added to it."""
        return 0

    cdef void entries(self, Py_ssize_t j, const Py_ssize_t* others, Py_ssize_t count,
                      double* zeros, double* out) noexcept nogil:
        """The curvature between j and some others. `zeros` is a state to work in, and is kept."""
        cdef Py_ssize_t k
        self.add(j, 1, zeros)
        for k in range(count):
            out[k] = self.bend(others[k], zeros)
        self.add(j, -1, zeros)

    cdef void add_all(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                      double* state) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(count):
            self.add(index[k], changes[k], state)

    cdef void multiply(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                       double* zeros, double* out) noexcept nogil:
        """`add` changes of some coordinates to an empty state, and give their `bend` from it."""
        cdef Py_ssize_t k
        self.add_all(index, count, changes, zeros)
        # The columns that were read last are still in the cache.
        for k in range(count - 1, -1, -1):
            out[k] = self.bend(index[k], zeros)

    cdef int estimate(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                      double* out) except -1 nogil:
        """What `multiply` gives, but sooner, to fewer digits, and with no state."""
        return 0

    cdef void settle(self) noexcept nogil:
        """End a run of `gradient` and `move`, during which the state may lag behind."""

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        """The value at another point, less the current value."""
        return 0

    cdef double newton_cost(self, const Spec* spec, Py_ssize_t churn) noexcept nogil:
        """The likely work of `newton`, if the last sweep changed `churn` signs."""
        return 0

    cdef int newton(self, const Spec* spec, double negligible, double floor) except -1 nogil:
        """If `direct`, take exact steps on the support. Return how many it left out."""
        return 0
