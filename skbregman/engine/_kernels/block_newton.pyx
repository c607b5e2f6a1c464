"""Newton directions for a quadratic plus a penalty on the norms of blocks.

Away from zero that objective is smooth. Its Hessian changes at every step, since the penalty
curves across each block by its slope over the block's norm. So directions come from conjugate
gradients, which a factor of an earlier Hessian speeds up once they have cost as much as one.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

import numpy as np

from skbregman._numerics.simd cimport simd_axpy, simd_dot
from skbregman.penalties._builtin cimport (
    has_kink,
    larger,
    ridge_of,
    term_curvature,
    term_slope,
)

cdef enum:
    # The most conjugate-gradient iterations for one direction.
    STEPS = 100
    # The largest factor, which takes 128 MB.
    LARGEST_FACTOR = 4000

# A direction leaves this share of the gradient. The curvature changes too much for less to help.
cdef double FORCING = 0.02
# A direction is cut short once it takes over this share of the blocks through zero.
cdef double CROSSERS = 0.01
# A factor has its diagonal raised by this share, which makes a flat direction a very long step.
cdef double LIFT = 1e-11
# Factorising k coordinates takes as long as k³ over this many multiply-adds of a sweep. To that
# come about so many solves with the factor.
cdef double FACTOR_SPEED = 30, SOLVES = 10
# A factor that takes no more multiply-adds than this is always made.
cdef double FREE_FACTOR = 1e5


cdef class BlockNewton:
    def __init__(self, BlockCurvature curvature):
        self.model, self.blocks, self.curvature = curvature.model, curvature.blocks, curvature
        cdef Py_ssize_t size = self.blocks.size
        cdef Py_ssize_t[:, ::1] integers = np.full((4, size + 1), -1, dtype=np.intp)
        cdef double[:, ::1] reals = np.empty((10, size))
        self.chosen, self.starts = integers[0], integers[1]
        self.index, self.place = integers[2], integers[3]
        self.norms, self.along, self.across, self.unit = reals[0], reals[1], reals[2], reals[3]
        self.step, self.rest, self.search = reals[4], reals[5], reals[6]
        self.bent, self.eased, self.spare = reals[7], reals[8], reals[9]
        self.image, self.search_image = np.empty((2, self.model.state.shape[0]))

    def __dealloc__(self):
        free(self.factor)

    cdef double choose(self, const Spec* spec) noexcept nogil:
        """Find the support, and the negative gradient as `rest`. Return its largest block norm."""
        cdef Py_ssize_t b, k, j, a, start
        cdef double norm, worst = 0
        self.count = self.size = self.starts[0] = 0
        for b in range(self.blocks.count):
            norm = 0
            for k in range(self.blocks.starts[b], self.blocks.starts[b + 1]):
                norm += self.model.x[self.blocks.members[k]] ** 2
            if norm == 0 and has_kink(spec, b):
                continue
            a, start, norm = self.count, self.size, sqrt(norm)
            self.curvature.largest(b, INFINITY)
            self.chosen[a], self.norms[a], self.along[a] = b, norm, term_curvature(spec, b, norm)
            self.across[a] = ridge_of(spec, b) + (term_slope(spec, b, norm) / norm if norm else 0)
            for k in range(self.blocks.starts[b], self.blocks.starts[b + 1]):
                j = self.index[self.size] = self.blocks.members[k]
                self.unit[self.size] = self.model.x[j] / norm if norm else 0
                self.rest[self.size] = -self.model.gradient(j) - self.across[a] * self.model.x[j]
                self.size += 1
            worst = larger(simd_dot(self.size - start, &self.rest[start], &self.rest[start]), worst)
            self.count += 1
            self.starts[self.count] = self.size
        self.model.settle()
        return sqrt(worst)

    cdef double crossing(self, const Spec* spec, Py_ssize_t a) noexcept nogil:
        """The multiple of `step` at which a block of the support has come back level with zero."""
        cdef Py_ssize_t start = self.starts[a]
        cdef double rate = simd_dot(self.starts[a + 1] - start, &self.unit[start], &self.step[start])
        return self.norms[a] / -rate if rate < 0 and has_kink(spec, self.chosen[a]) else INFINITY

    # --- The preconditioner, which leaves out the penalty's concavity ---

    cdef double factor_cost(self) noexcept nogil:
        if not self.model.direct or self.size > LARGEST_FACTOR:
            return INFINITY
        return <double> self.size * self.size * (SOLVES + self.size / FACTOR_SPEED)

    cdef void factorise(self) noexcept nogil:
        cdef Py_ssize_t size = self.size, a, k, c
        cdef int info = 1
        cdef double* row
        cdef double radial
        free(self.factor)
        self.factor, self.order = <double*> malloc(size * size * sizeof(double)), <int> size
        for a in range(self.count if self.factor != NULL else 0):
            radial = larger(self.along[a], 0) - self.across[a]
            for k in range(self.starts[a], self.starts[a + 1]):
                row = self.factor + k * size
                self.model.entries(self.index[k], &self.index[k], size - k,
                                   &self.curvature.zeros[0], row + k)
                for c in range(k, self.starts[a + 1]):
                    row[c] += radial * self.unit[k] * self.unit[c] + (c == k) * self.across[a]
                row[k] += LIFT * row[k] + 1e-16 * self.across[a] + 1e-300
        if self.factor != NULL:
            dpotrf("L", &self.order, self.factor, &self.order, &info)
        self.model.work = self.model.work + <double> size * size * size / FACTOR_SPEED
        self.debt, self.order = 0, self.order * (info == 0)
        self.place[:] = -1
        for k in range(self.order):
            self.place[self.index[k]] = k

    cdef void precondition(self) noexcept nogil:
        """Put `rest` over the factor in `eased`. A block that it lacks uses its own curvature."""
        cdef Py_ssize_t a, k, start, size
        cdef int one = 1
        cdef double radial, overlap
        cdef double* spare = &self.spare[0]
        if self.order:
            memset(spare, 0, self.order * sizeof(double))
            for k in range(self.size):
                if self.place[self.index[k]] >= 0:
                    spare[self.place[self.index[k]]] = self.rest[k]
            dtrsv("L", "N", "N", &self.order, self.factor, &self.order, spare, &one)
            dtrsv("L", "T", "N", &self.order, self.factor, &self.order, spare, &one)
            self.model.work = self.model.work + <double> self.order * self.order
            for k in range(self.size):
                if self.place[self.index[k]] >= 0:
                    self.eased[k] = spare[self.place[self.index[k]]]
        for a in range(self.count):
            start, size = self.starts[a], self.starts[a + 1] - self.starts[a]
            if self.place[self.index[start]] >= 0:
                continue
            memcpy(&self.eased[start], &self.rest[start], size * sizeof(double))
            memcpy(spare, &self.unit[start], size * sizeof(double))
            self.curvature.solve(self.chosen[a], self.across[a], &self.eased[start])
            self.curvature.solve(self.chosen[a], self.across[a], spare)
            # The Sherman-Morrison formula takes the curvature across the block off its own line.
            radial = self.across[a] - larger(self.along[a], 0)
            overlap = larger(1 - radial * simd_dot(size, spare, &self.unit[start]), 1e-14)
            simd_axpy(size, radial * simd_dot(size, spare, &self.rest[start]) / overlap, spare,
                      &self.eased[start])

    # --- Conjugate gradients ---

    cdef double multiply(self) noexcept nogil:
        """Put the Hessian times `search` in `bent`. Return the curvature along `search`."""
        cdef Py_ssize_t a, k, start
        cdef double* image = &self.search_image[0]
        cdef double radial
        memset(image, 0, self.search_image.shape[0] * sizeof(double))
        self.model.multiply(&self.index[0], self.size, &self.search[0], image, &self.bent[0])
        for a in range(self.count):
            start = self.starts[a]
            radial = (self.along[a] - self.across[a]) * simd_dot(
                self.starts[a + 1] - start, &self.unit[start], &self.search[start])
            for k in range(start, self.starts[a + 1]):
                self.bent[k] += self.across[a] * self.search[k] + radial * self.unit[k]
        return simd_dot(self.size, &self.search[0], &self.bent[0])

    cdef void solve(self, const Spec* spec, double tol) noexcept nogil:
        """After `choose`, put a direction in `step`, and its effect on the state in `image`."""
        cdef Py_ssize_t size = self.size, width = self.image.shape[0], k, crossers, _
        cdef double* rest = &self.rest[0]
        cdef double cost = self.factor_cost(), norm = 0, old, length, began
        cdef double goal = larger(FORCING**2 * simd_dot(size, rest, rest), tol * tol)
        if self.debt + FREE_FACTOR >= cost:
            self.factorise()
        memset(&self.step[0], 0, size * sizeof(double))
        memset(&self.image[0], 0, width * sizeof(double))
        began, self.open_ended = self.model.work, False
        for _ in range(STEPS):
            self.precondition()
            old, norm = norm, simd_dot(size, rest, &self.eased[0])
            for k in range(size):
                self.search[k] = self.eased[k] + (norm / old * self.search[k] if old else 0)
            length = self.multiply()
            self.open_ended = not length > 1e-10 * norm
            length = 1 if self.open_ended else norm / length
            simd_axpy(size, length, &self.search[0], &self.step[0])
            simd_axpy(width, length, &self.search_image[0], &self.image[0])
            simd_axpy(size, -length, &self.bent[0], rest)
            crossers = 0
            for k in range(self.count):
                crossers += self.crossing(spec, k) < 1
            if (self.open_ended or not simd_dot(size, rest, rest) > goal
                    or crossers > 1 + CROSSERS * self.count
                    or self.model.work - began > cost):
                break
        self.debt += self.model.work - began
