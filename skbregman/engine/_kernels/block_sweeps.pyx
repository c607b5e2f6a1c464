"""Sweeps over blocks of coordinates, under a penalty on the norm of each."""

from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcpy

import numpy as np

from skbregman._numerics.partition cimport Partition
from skbregman._numerics.simd cimport simd_axpy
from skbregman.engine._kernels.block_curvature cimport BlockCurvature
from skbregman.engine._kernels.block_newton cimport BlockNewton
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.engine._kernels.sweeps cimport MAX_SWEEPS, MEMORY, SUPPORT, ZEROS, Sweeper, Visit
from skbregman.penalties._builtin cimport (
    Terms,
    larger,
    ridge_of,
    smaller,
    term_prox,
    term_slope,
    term_threshold,
    term_value,
)

cdef enum:
    # Newton steps take over once sweeps would need more than so many to finish.
    SLOW = 60
    # So many Newton steps in a row may each end where a block reaches zero.
    MOST_DROPS = 20


cdef class BlockSweeper(Sweeper):
    """Minimises one quadratic model, in place, under one penalty after another.

    The penalties have a term for each of the `blocks`. `rho` has an inverse step for each
    coordinate, the same within a block. If `exact`, it is the block's curvature in any direction.
    If not `bounded`, it is raised in place to any larger curvature that is met.
    """

    cdef Partition blocks
    cdef BlockCurvature curvature
    cdef BlockNewton directions
    cdef double[::1] inverse_steps
    cdef bint bounded, slow
    # The values of one block, its gradient, and the values proposed for it.
    cdef double[::1] old, slopes, new
    cdef double old_norm, new_norm
    # A point to try and its state; and the solution before the last, with the levels of both.
    cdef double[::1] trial, earlier
    cdef double earlier_level, level

    def __init__(self, Quadratic model, Partition blocks, rho, *, bint exact, bint bounded):
        self.model, self.blocks, self.bounded = model, blocks, bounded
        self.rho = rho
        self.inverse_steps = rho
        self.curvature = BlockCurvature(model, blocks, rho[blocks.first] if exact else None)
        self.directions = BlockNewton(self.curvature)
        self.old, self.slopes, self.new = np.empty((3, blocks.widest))
        self.past = np.empty((MEMORY + 1, model.size + model.state.shape[0]))
        self.trial, self.earlier = np.empty((2, self.past.shape[1]))

    def descend(self, Terms terms, *, double tol, double floor, bint accelerate, bint polish):
        """Return whether the residual reached `tol`. The options are those of `sweeps.descend`."""
        cdef int converged
        self.spec, self.tol, self.floor, self.stored = &terms.spec, tol, floor, 0
        with nogil:
            if accelerate:
                self.follow_trend()
            converged = self.run(MAX_SWEEPS, accelerate, polish and accelerate, False)
        return converged == 1

    # --- One block ---

    cdef inline double norm_of(self, Py_ssize_t b, const double* x) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.blocks.starts[b], self.blocks.starts[b + 1]):
            total += x[self.blocks.members[k]] ** 2
        return sqrt(total)

    cdef inline double rho_of(self, Py_ssize_t b) noexcept nogil:
        return self.rho[self.blocks.members[self.blocks.starts[b]]]

    cdef bint load(self, Py_ssize_t b) noexcept nogil:
        """Read a block and its gradient, once `old_norm` is set. Return whether it could move."""
        cdef Py_ssize_t start = self.blocks.starts[b], a, j
        cdef double total = 0
        for a in range(self.blocks.starts[b + 1] - start):
            j = self.blocks.members[start + a]
            self.old[a], self.slopes[a] = self.model.x[j], self.model.gradient(j)
            total += self.slopes[a] ** 2
        return self.old_norm > 0 or sqrt(total) > term_threshold(self.spec, b, self.rho_of(b))

    cdef double propose(self, Py_ssize_t b, double step) noexcept nogil:
        """Threshold the loaded block at an inverse step. Return that times the size of the move."""
        cdef Py_ssize_t size = self.blocks.starts[b + 1] - self.blocks.starts[b], a
        cdef double pull = 0, move = 0, ridge = ridge_of(self.spec, b), across
        for a in range(size):
            self.new[a] = step * self.old[a] - self.slopes[a]
            pull += self.new[a] ** 2
        self.new_norm = term_prox(self.spec, b, sqrt(pull), step)
        if self.new_norm * self.new_norm * step <= self.floor * self.floor:
            self.new_norm = 0
        pull = self.new_norm / sqrt(pull) if self.new_norm else 0
        for a in range(size):
            self.new[a] *= pull
            move += (self.new[a] - self.old[a]) ** 2
        if sqrt(move) >= 1e-10 * self.old_norm:
            return step * sqrt(move)
        # As in `term_residual`, so short a move is mostly rounding.
        move, across = 0, ridge + term_slope(self.spec, b, self.old_norm) / self.old_norm
        for a in range(size):
            move += (self.slopes[a] + across * self.old[a]) ** 2
        return sqrt(move) * step / (step + ridge)

    cdef double inverse_step(self, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t k
        cdef double rho = self.rho_of(b)
        cdef double top = self.curvature.largest(b, rho if self.bounded else INFINITY)
        if top > rho and not self.bounded:
            rho = top
            for k in range(self.blocks.starts[b], self.blocks.starts[b + 1]):
                self.inverse_steps[self.blocks.members[k]] = rho
        return larger(larger(top, 1e-12 * rho), smaller(rho, 2 * self.spec.concavity))

    # --- What the loop asks for ---

    cdef double sweep(self, Visit visit) noexcept nogil:
        cdef Py_ssize_t b, a, start, size
        cdef double worst = 0, change
        self.support = self.churn = 0
        for b in range(self.blocks.count):
            start, size = self.blocks.starts[b], self.blocks.starts[b + 1] - self.blocks.starts[b]
            self.old_norm = self.norm_of(b, &self.model.x[0])
            if not (visit & (ZEROS if self.old_norm == 0 else SUPPORT) and self.load(b)):
                continue
            change = self.propose(b, self.inverse_step(b))
            if change > 1e-3 * self.tol or (self.new_norm == 0) != (self.old_norm == 0):
                if self.new_norm > 0 and self.curvature.bases[b] != NULL:
                    # The penalty lies below its tangent, so the exact step under that is better.
                    self.curvature.minimise(b, &self.old[0], &self.slopes[0],
                                            term_slope(self.spec, b, self.new_norm),
                                            ridge_of(self.spec, b), &self.new[0])
                for a in range(size):
                    self.model.move(self.blocks.members[start + a], self.new[a] - self.old[a])
                    self.model.x[self.blocks.members[start + a]] = self.new[a]
                worst = larger(change, worst)
                self.churn += (self.new_norm == 0) != (self.old_norm == 0)
            self.support += size * (self.new_norm > 0)
        self.model.settle()
        return worst

    cdef double residual(self) noexcept nogil:
        cdef Py_ssize_t b
        cdef double worst = 0
        for b in range(self.blocks.count):
            self.old_norm = self.norm_of(b, &self.model.x[0])
            if self.load(b):
                worst = larger(self.propose(b, self.rho_of(b)), worst)
        self.model.settle()
        return worst

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t b
        cdef double rise = self.model.rise_to(x, state)
        for b in range(self.blocks.count):
            rise += (term_value(self.spec, b, self.norm_of(b, x))
                     - term_value(self.spec, b, self.norm_of(b, &self.model.x[0])))
        # The rounding error of the curvature must not pay for a long step along a flat direction.
        for b in range(self.model.size):
            rise += 1e-13 * self.model.diagonal[b] * (x[b] - self.model.x[b]) ** 2
        return rise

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
            self.directions.solve(self.spec, 0.3 * self.tol)
            if not self.search():
                return 0
            if not self.directions.order:
                break
        # The support has not settled, which the loop is told as if many had been left out.
        return MOST_DROPS

    # --- Moves of many blocks at once ---

    cdef void clear(self, Py_ssize_t b) noexcept nogil:
        """Set a block of the trial point to zero."""
        cdef Py_ssize_t k, j
        for k in range(self.blocks.starts[b], self.blocks.starts[b + 1]):
            j = self.blocks.members[k]
            self.model.add(j, -self.trial[j], &self.trial[self.model.size])
            self.trial[j] = 0

    cdef void copy_to(self, double* point) noexcept nogil:
        memcpy(point, &self.model.x[0], self.model.size * sizeof(double))
        memcpy(point + self.model.size, &self.model.state[0],
               self.model.state.shape[0] * sizeof(double))

    cdef void follow_trend(self) noexcept nogil:
        """Start a convex level on the line through the last two solutions, if that is better."""
        cdef Py_ssize_t size = self.model.size, b, j
        cdef double level = self.spec.level, share = 0
        if self.earlier_level > self.level > level and self.spec.concavity == 0:
            share = (self.level - level) / (self.earlier_level - self.level)
            self.copy_to(&self.trial[0])
            for j in range(self.trial.shape[0]):
                self.trial[j] += share * (self.trial[j] - self.earlier[j])
        self.copy_to(&self.earlier[0])
        self.earlier_level, self.level = self.level, level
        if share:
            for b in range(self.blocks.count):
                if self.norm_of(b, &self.model.x[0]) == 0 < self.norm_of(b, &self.trial[0]):
                    self.clear(b)
            self.accept(&self.trial[0], &self.trial[size], 0)

    cdef double rise_at(self, double t) noexcept nogil:
        """Make the trial point that of a step, with the blocks that cross stopped at zero."""
        cdef Py_ssize_t size = self.model.size, k, a
        self.copy_to(&self.trial[0])
        simd_axpy(self.model.state.shape[0], t, &self.directions.image[0], &self.trial[size])
        for k in range(self.directions.size):
            self.trial[self.directions.index[k]] += t * self.directions.step[k]
        for a in range(self.directions.count):
            if t >= self.directions.crossing(self.spec, a):
                self.clear(self.directions.chosen[a])
        return self.rise_to(&self.trial[0], &self.trial[size])

    cdef bint search(self) noexcept nogil:
        """Move along the Newton direction. Return whether a block that reached zero cut it short."""
        cdef Py_ssize_t a, _
        cdef double first = INFINITY, noise = 1e-300, t = 1, rise, further
        for a in range(self.directions.count):
            first = smaller(self.directions.crossing(self.spec, a), first)
            noise += 1e-15 * term_value(self.spec, self.directions.chosen[a],
                                        self.directions.norms[a])
        for a in range(20):
            rise = self.rise_at(t)
            if rise < noise:
                break
            t = first if first < t and (a > 2 or t < 2 * first) else t / 2
        for _ in range(30 if self.directions.open_ended and t == 1 else 0):
            further = self.rise_at(2 * t)
            if not further < rise - noise:
                self.rise_at(t)
                break
            t, rise = 2 * t, further
        return self.accept(&self.trial[0], &self.trial[self.model.size], noise) and first <= t < 1
