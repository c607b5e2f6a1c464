"""Certifies the fits inside a batch of alphas without a pass over X for each.

The gradient is linear in the slope, the loss's derivative in η. If a fit's slope is within the
distance d of a mix of slopes whose gradients are known, each entry of its gradient is within d
times the column's root mean square of the same mix of those. A column that cannot then reach its
threshold has a residual of exactly zero. Only the other columns are computed.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from skbregman._numerics.costs cimport BLOCKED_SPEED, CACHE, COPY_ENTRY
from skbregman._numerics.runtime cimport copy, larger, reals_of, zero
from skbregman._numerics.simd cimport simd_axpy, simd_dot3
from skbregman.engine._working_set.trend cimport DEPTH, mixed
from skbregman.penalties._builtin cimport Spec, term_threshold
from skbregman.penalties._compiled cimport block_size, leader, member, start_of


@cython.final
cdef class Passes(Trend):
    """The exact gradient and then the slope, at the alphas of the last few passes over X.

    The terms of the `chosen` and the `watched` sets have had exact gradients all along.
    """

    def __init__(self, model, WorkingSet chosen, WorkingSet watched, WorkingSet doubtful):
        self.chosen, self.watched, self.doubtful = chosen, watched, doubtful
        self.size = chosen.n_outputs * chosen.n_columns
        self.length = chosen.n_outputs * chosen.n_rows
        super().__init__(self.size + self.length)
        self.arrays = 1 / model.weights, model.design.group_curvature
        self.reciprocals = reals_of(self.arrays[0], chosen.n_rows)
        self.curvature = reals_of(self.arrays[1], chosen.n_columns)

    cdef int remember(self, double alpha, const double* gradient,
                      const double* slope) except -1 nogil:
        cdef double* row = self.push(alpha)
        copy(self.size, gradient, row)
        copy(self.length, slope, row + self.size)
        return 0

    cdef void project(self, const double* slope, double* weights, double* distances) noexcept nogil:
        """Find the weights of the nearest mix, and its distance for each output."""
        cdef Py_ssize_t n = self.chosen.n_rows, outputs = self.chosen.n_outputs, k
        cdef double system[DEPTH][DEPTH + 1]
        cdef double factor, total = 0
        cdef int a, b, c
        for a in range(self.count):
            for b in range(a, self.count + 1):
                system[a][b] = 0
                for k in range(outputs):
                    system[a][b] += simd_dot3(
                        n, self.rows[a] + self.size + k * n, self.reciprocals,
                        (slope if b == self.count else self.rows[b] + self.size) + k * n)
            # Any weights give a true bound. This keeps them small enough to add no rounding error.
            system[a][a] = system[a][a] * (1 + 1e-9) + 1e-300
        for a in range(self.count):
            for b in range(a + 1, self.count):
                factor = system[a][b] / system[a][a]
                for c in range(b, self.count + 1):
                    system[b][c] -= factor * system[a][c]
        copy(self.length, slope, self.rest)
        for a in range(DEPTH - 1, -1, -1):
            weights[a] = system[a][self.count] / system[a][a] if a < self.count else 0
            for b in range(a + 1, self.count):
                weights[a] -= system[a][b] * weights[b] / system[a][a]
            simd_axpy(self.length, -weights[a], self.rows[a] + self.size, self.rest)
        for k in range(outputs):
            factor = simd_dot3(n, self.rest + k * n, self.reciprocals, self.rest + k * n)
            distances[k], total = sqrt(factor), total + factor
        for k in range(outputs if self.chosen.side_by_side > 1 else 0):
            distances[k] = sqrt(total)

    cdef Py_ssize_t doubt(self, const double* slopes, const Summary* fits,
                          Py_ssize_t count) except -1 nogil:
        """List the other `terms` that could be beyond their thresholds in some fits. Count them."""
        cdef const Spec* spec = &self.chosen.whole.spec
        cdef Py_ssize_t outputs = self.chosen.n_outputs, width = DEPTH + outputs
        cdef Py_ssize_t suspects = 0, doubts = 0, a, b, j, k
        self.reals(&self.rest, self.length + (count + 1) * width)
        self.reals(&self.gradients, self.size)
        self.indices(&self.terms, spec.count)
        # Each fit's weights and distances; and last, the largest distances.
        cdef double* mixes = self.rest + self.length
        cdef double* farthest = mixes + count * width + DEPTH
        cdef double* peaks = self.gradients
        cdef double* rows[DEPTH]
        cdef double weights[DEPTH]
        cdef double size
        zero(self.size, peaks)
        zero(outputs, farthest)
        for k in range(count):
            self.project(slopes + k * self.length, mixes + k * width, mixes + k * width + DEPTH)
            for a in range(DEPTH):
                rows[a], weights[a] = self.rows[a], mixes[k * width + a]
            for j in range(self.size):
                peaks[j] = larger(peaks[j], fabs(mixed(weights, rows, j)))
            for a in range(outputs):
                farthest[a] = larger(farthest[a], mixes[k * width + DEPTH + a])
        # Most terms are below even the lowest threshold throughout.
        self.chosen.at(fits[count - 1].alpha)
        for b in range(spec.count):
            self.terms[suspects] = b
            suspects += not (self.chosen.inside[b] or self.watched.inside[b]
                             or self.is_clear(b, block_size(spec, b, peaks), farthest))
        for k in range(count):
            self.chosen.at(fits[k].alpha)
            for a in range(doubts, suspects):
                b, size = self.terms[a], 0
                for j in range(start_of(spec, b), start_of(spec, b + 1)):
                    size += mixed(mixes + k * width, rows, member(spec, j)) ** 2
                if not self.is_clear(b, sqrt(size), mixes + k * width + DEPTH):
                    self.terms[a], self.terms[doubts] = self.terms[doubts], b
                    doubts += 1
        return doubts

    cdef bint is_clear(self, Py_ssize_t b, double size, const double* distances) noexcept nogil:
        """Whether a term stays below its threshold, if its gradient is near one of this size."""
        cdef Py_ssize_t j = leader(&self.chosen.whole.spec, b), k = 0
        cdef double room = term_threshold(&self.chosen.whole.spec, b, self.chosen.all_rho[j]) - size
        if j >= self.chosen.n_columns:
            k, j = j // self.chosen.n_columns, j % self.chosen.n_columns
        return room > 0 and room * room >= distances[k] * distances[k] * self.curvature[j]

    cdef int check(self, const double* slopes, Summary* fits, Py_ssize_t count,
                   double unit) except -1 nogil:
        """Raise the relative residuals of the fits with these slopes, to cover every term."""
        cdef Py_ssize_t n_terms = self.chosen.n_terms, outputs = self.chosen.n_outputs
        cdef Py_ssize_t doubts = self.doubt(slopes, fits, count), start = 0, width, k
        # A product with all of X waits on memory, and one with copied columns on the copying.
        cdef double vectors = <double> count * outputs / BLOCKED_SPEED
        cdef bint whole = self.chosen.block.source.remote or (
            doubts * (COPY_ENTRY * outputs / self.chosen.side_by_side + vectors) > n_terms
                                                              * (2 + vectors))
        cdef Py_ssize_t widest = doubts if whole else max(16, CACHE // self.chosen.n_rows)
        while start < doubts:
            width = min(widest, doubts - start)
            if whole:
                self.reals(&self.gradients, count * self.size)
                self.chosen.block.all_products(slopes, count * outputs, self.gradients)
            else:
                self.doubtful.prune(NULL, INFINITY, 1)
                self.doubtful.add_terms(self.terms + start, width, NULL)
                self.reals(&self.gradients, self.size + count * self.doubtful.size)
                self.doubtful.pull(slopes, count, self.gradients + self.size)
            for k in range(count):
                if not whole:
                    self.doubtful.scatter(self.gradients + self.size + k * self.doubtful.size,
                                          self.gradients)
                self.chosen.at(fits[k].alpha)
                fits[k].residual = larger(self.chosen.residual_outside(
                    self.terms + start, width, self.gradients + whole * k * self.size) / unit,
                    fits[k].residual)
            start += width
        return 0
