"""Two general iterations: Anderson's mixing, and conjugate gradients."""

from libc.math cimport INFINITY

from skbregman._numerics.runtime cimport copy, zero
from skbregman._numerics.simd cimport simd_axpy, simd_dot, simd_dot3


cdef class Anderson(Owner):
    """Mixes the last few `points` of an iteration. They and their residuals are `width` apart."""

    cdef int resize(self, Py_ssize_t width) except -1 nogil:
        self.width = width
        self.reals(&self.points, MEMORY * width)
        return self.reals(&self.residuals, MEMORY * width)

    cdef bint mix(self, int count, Py_ssize_t size, const double* metric,
                  double* out) noexcept nogil:
        """Weigh the points, with a sum of one, so that their residuals nearly cancel.

        Those have `size` entries, and any `metric` weighs these. Return whether a mix was found.
        """
        cdef double system[MEMORY][MEMORY]
        cdef double weights[MEMORY]
        cdef double total = 0, factor
        cdef const double* row
        cdef int a, b, c
        for a in range(count):
            weights[a], row = 1, self.residuals + a * self.width
            for b in range(a, count):
                system[a][b] = (simd_dot(size, row, self.residuals + b * self.width)
                                if metric == NULL
                                else simd_dot3(size, row, metric, self.residuals + b * self.width))
            system[a][a] *= 1 + 1e-8
        # So small a system is solved here in less time than a call to LAPACK takes.
        for a in range(count):
            if not system[a][a] > 0:
                return False
            for b in range(a + 1, count):
                factor = system[a][b] / system[a][a]
                weights[b] -= factor * weights[a]
                for c in range(b, count):
                    system[b][c] -= factor * system[a][c]
        for a in range(count - 1, -1, -1):
            for b in range(a + 1, count):
                weights[a] -= system[a][b] * weights[b]
            weights[a] /= system[a][a]
            total += weights[a]
        if not 0 < total < INFINITY:
            return False
        zero(self.width, out)
        for a in range(count):
            simd_axpy(self.width, weights[a] / total, self.points + a * self.width, out)
        return True


cdef class ConjugateGradients(Owner):
    """Solves a symmetric system, whose right side a subclass has put in `rest`."""

    cdef int resize(self, Py_ssize_t size) except -1 nogil:
        self.size = size
        self.reals(&self.step, 5 * size)
        self.rest, self.eased = self.step + size, self.step + 2 * size
        self.search, self.bent = self.step + 3 * size, self.step + 4 * size
        return 0

    cdef void precondition(self) noexcept nogil:
        """Set `eased`."""
        copy(self.size, self.rest, self.eased)

    cdef int multiply(self) except -1 nogil:
        """Set `bent`."""
        return 0

    cdef bint is_enough(self, double length) noexcept nogil:
        """Whether to stop, now that `step` has moved by this multiple of `search`."""
        return False

    cdef int iterate(self, Py_ssize_t most) except -1 nogil:
        """A direction that does not curve upwards is taken at unit length, and is the last."""
        cdef Py_ssize_t size = self.size, k, _
        cdef double norm = 0, old, length
        zero(size, self.step)
        self.curvature = INFINITY
        for _ in range(most):
            self.precondition()
            old, norm = norm, simd_dot(size, self.rest, self.eased)
            if not norm > 0:
                break
            for k in range(size):
                self.search[k] = self.eased[k] + (norm / old * self.search[k] if old else 0)
            self.multiply()
            self.curvature = simd_dot(size, self.search, self.bent) / norm
            length = 1 / self.curvature if self.curvature > self.flat else 1
            simd_axpy(size, length, self.search, self.step)
            simd_axpy(size, -length, self.bent, self.rest)
            if self.is_enough(length) or not self.curvature > self.flat:
                break
        return 0
