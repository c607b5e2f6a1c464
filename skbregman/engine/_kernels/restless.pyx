"""Exact steps on the few coordinates that keep moving, in a model that has no Gram matrix.

Two rare words of the same few documents are nearly the same column. Sweeps shift weight from one
to the other by a tiny amount each time, and conjugate gradients stall on them. But once all else
has settled, they are the coordinates that move most, and their own Gram matrix is small.
"""

from skbregman._numerics.costs cimport RESTLESS
from skbregman._numerics.ranking cimport rank
from skbregman._numerics.runtime cimport copy, zero
from skbregman.engine._kernels.gram cimport ROUNDING_LIFT, Gram, gram_quadratic
from skbregman.engine._kernels.sweeps cimport Visit
from skbregman.penalties._builtin cimport Spec
from skbregman.penalties._compiled cimport CompiledPenalty


cdef Sweeper scalar_sweeper(double floor, bint accelerate, bint bounded):
    cdef ScalarSweeper sweeper = ScalarSweeper(floor, accelerate, bounded)
    sweeper.local, sweeper.gram, sweeper.part = Sweeper(floor), Gram(), CompiledPenalty()
    sweeper.local.model = gram_quadratic(sweeper.gram)
    return sweeper


cdef class ScalarSweeper(Sweeper):
    """Begins each inexact Newton step by solving for the restless coordinates alone."""

    cdef Sweeper local
    cdef Gram gram
    cdef CompiledPenalty part
    # x before the last sweep.
    cdef double* before

    cdef int attach(self, const Spec* spec, double* rho) except -1 nogil:
        Sweeper.attach(self, spec, rho)
        return self.reals(&self.before, self.model.size)

    cdef double sweep(self, Visit visit) noexcept nogil:
        copy(self.model.size * (not self.model.direct), self.model.x, self.before)
        return Sweeper.sweep(self, visit)

    cdef int newton(self) except -1 nogil:
        if not self.model.direct:
            self.settle_restless()
        return Sweeper.newton(self)

    cdef int settle_restless(self) except -1 nogil:
        cdef Py_ssize_t index[RESTLESS]
        cdef double x[RESTLESS]
        cdef double gradient[RESTLESS]
        cdef double rho[RESTLESS]
        cdef Py_ssize_t size = self.model.size, moved = 0, a, j
        cdef double* state = self.trial + size
        for j in range(size):
            self.before[j] = self.model.diagonal[j] * (self.model.x[j] - self.before[j]) ** 2
            moved += self.before[j] > 0
        cdef Py_ssize_t count = rank(self.before, size, min(moved, RESTLESS), index)
        if count < 2:
            return 0
        self.gram.clear()
        cdef double* rows = self.gram.new_rows(count)
        zero(self.model.width, state)
        for a in range(count):
            j = index[a]
            x[a], gradient[a], rho[a] = self.model.x[j], self.model.gradient(j), self.rho[j]
            self.model.entries(j, index, a + 1, state, rows + a * self.gram.stride)
            for j in range(a):
                rows[j * self.gram.stride + a] = rows[a * self.gram.stride + j]
        self.gram.append(count, ROUNDING_LIFT)
        self.part.select(self.spec, index, count)
        self.local.attach(&self.part.spec, rho)
        self.local.start(x, gradient, x)
        self.local.descend(0.1 * self.tol, False, True, RESTLESS)
        copy(self.anderson.width, self.model.x, self.trial)
        for a in range(count):
            self.trial[index[a]] = self.local.model.x[a]
            self.model.add(index[a], self.local.model.x[a] - x[a], state)
        return self.accept(0)
