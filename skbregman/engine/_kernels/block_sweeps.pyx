"""Sweeps over blocks of coordinates, under a penalty on the norm of each."""

from libc.math cimport INFINITY, log, sqrt

from skbregman._numerics.runtime cimport larger, smaller
from skbregman.engine._kernels.block_curvature cimport BlockCurvature
from skbregman.engine._kernels.directions cimport BlockDirections
from skbregman.engine._kernels.sweeps cimport SUPPORT, ZEROS, Visit
from skbregman.penalties._builtin cimport Spec, ridge_of, term_prox, term_slope, term_threshold
from skbregman.penalties._compiled cimport block_residual, block_size

cdef enum:
    # Newton steps take over once sweeps would need more than so many to finish.
    SLOW = 60
    # So many Newton steps in a row may each end where a block reaches zero.
    MOST_DROPS = 20


cdef Sweeper block_sweeper(double floor, bint accelerate, bint bounded, bint exact):
    """If `exact`, the inverse step of each block is its curvature in any direction."""
    cdef BlockSweeper sweeper = BlockSweeper(floor, accelerate, bounded)
    sweeper.blockwise, sweeper.curvature, sweeper.exact = BlockDirections(), BlockCurvature(), exact
    sweeper.blockwise.curvatures = sweeper.curvature
    sweeper.directions = sweeper.blockwise
    return sweeper


cdef class BlockSweeper(Sweeper):
    """`rho` is the same within a block."""

    cdef BlockCurvature curvature
    cdef BlockDirections blockwise
    cdef bint exact, slow
    # The gradient, as far as it has been read; and the values proposed for a block.
    cdef double* slopes
    cdef double* new

    cdef int attach(self, const Spec* spec, double* rho) except -1 nogil:
        Sweeper.attach(self, spec, rho)
        self.reals(&self.slopes, 2 * self.model.size)
        self.new, self.slow = self.slopes + self.model.size, False
        self.curvature.reset(spec, rho if self.exact else NULL, self.model.width)
        return self.blockwise.reset()

    cdef void read(self, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.spec.starts[b], self.spec.starts[b + 1]):
            self.slopes[j] = self.model.gradient(j)

    cdef double inverse_step(self, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t j
        cdef double rho = self.rho[self.spec.starts[b]]
        cdef double top = self.curvature.largest(self.model, b, rho if self.bounded else INFINITY)
        if top > rho and not self.bounded:
            rho = top
            for j in range(self.spec.starts[b], self.spec.starts[b + 1]):
                self.rho[j] = rho
        return larger(larger(top, 1e-12 * rho), smaller(rho, 2 * self.spec.concavity))

    cdef double propose(self, Py_ssize_t b, double step, double* change) noexcept nogil:
        """Threshold a block. Return its new norm, and set `change` to `step` times its move."""
        cdef Py_ssize_t start = self.spec.starts[b], end = self.spec.starts[b + 1], j
        cdef const double* x = self.model.x
        cdef double move = 0, pull, norm
        for j in range(start, end):
            self.new[j] = step * x[j] - self.slopes[j]
        pull = block_size(self.spec, b, self.new)
        norm = term_prox(self.spec, b, pull, step)
        if norm * norm * step <= self.floor * self.floor:
            norm = 0
        pull = norm / pull if norm else 0
        for j in range(start, end):
            self.new[j] *= pull
            move += (self.new[j] - x[j]) * (self.new[j] - x[j])
        change[0] = step * sqrt(move)
        return norm

    cdef double sweep(self, Visit visit) noexcept nogil:
        cdef Py_ssize_t b, j, start, end
        cdef double* x = self.model.x
        cdef double worst = 0, change, old, norm
        self.support = self.churn = 0
        for b in range(self.spec.count):
            start, end, old = self.spec.starts[b], self.spec.starts[b + 1], block_size(self.spec, b,
                                                                                       x)
            if not visit & (ZEROS if old == 0 else SUPPORT):
                continue
            self.read(b)
            if old == 0 and not (block_size(self.spec, b, self.slopes)
                                 > term_threshold(self.spec, b, self.rho[start])):
                continue
            norm = self.propose(b, self.inverse_step(b), &change)
            if change > 1e-3 * self.tol or (norm == 0) != (old == 0):
                if norm > 0 and self.curvature.basis[b] >= 0:
                    # The penalty lies below its tangent, so the exact step under that is better.
                    self.curvature.minimise(b, x + start, self.slopes + start,
                                            term_slope(self.spec, b, norm), ridge_of(self.spec, b),
                                            self.new + start)
                for j in range(start, end):
                    self.model.move(j, self.new[j] - x[j])
                    x[j] = self.new[j]
                worst = larger(change, worst)
                self.churn += (norm == 0) != (old == 0)
            self.support += (end - start) * (norm > 0)
        self.model.settle()
        return worst

    cdef double residual(self) noexcept nogil:
        cdef Py_ssize_t b
        cdef double worst = 0
        for b in range(self.spec.count):
            self.read(b)
            worst = larger(block_residual(self.spec, b, self.model.x, self.slopes, self.rho), worst)
        self.model.settle()
        return worst

    cdef bint newton_pays(self, double change, double previous, double spent) noexcept nogil:
        """Once sweeps have been seen to be slow on this model, they are taken to stay so."""
        if self.stored > 2 and change > self.tol and not self.slow:
            self.slow = change >= previous or log(self.tol / change) < SLOW * log(change / previous)
        return self.slow and change > self.tol

    cdef int newton(self) except -1 nogil:
        """A step that is cut short is repeated without the block, if a factor makes that cheap."""
        cdef Py_ssize_t _
        for _ in range(MOST_DROPS):
            if not self.directions.choose(self.spec) > 1e-3 * self.tol:
                return 0
            self.directions.solve(0.3 * self.tol)
            if not self.search():
                return 0
            if not self.blockwise.order:
                break
        # The support has not settled, which the loop is told as if many had been left out.
        return MOST_DROPS
