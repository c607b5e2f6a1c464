"""The tuned solver along a path: alphas are solved in batches, with one pass over X for each."""

from libc.math cimport fabs, sqrt

import numpy as np

from skbregman._numerics.costs cimport BATCH_PASSES, CACHE, FREE_WORK, GROWTH, LARGEST_BATCH
from skbregman._numerics.runtime cimport copy, larger, reals_of, zero
from skbregman._numerics.simd cimport simd_dot3
from skbregman.engine._working_set.newton_model cimport GRAM
from skbregman.engine._working_set.passes cimport Passes
from skbregman.engine._working_set.position cimport CONVERGED, MARGIN, VERY_NEAR, Position
from skbregman.engine._working_set.record cimport Record, Summary
from skbregman.engine._working_set.trend cimport DEPTH, Trend, mixed
from skbregman.engine._working_set.working_set cimport WorkingSet

# A batch ends at no less than this share of the alpha before it.
cdef double BATCH_SPAN = 0.3
# Terms that are foreseen within these shares of their threshold at the end of a batch join the
# working set, under the squared loss, or else have their gradient watched.
cdef double FORESEEN = 0.9, WATCHED = 0.8


cdef class Path(Position):
    """Follows falling alphas, and can go on later from where it has stopped.

    The fits of a batch see only the terms that were foreseen. A pass at its end then certifies them
    all, or finds the first that needed another term, which is solved again.
    """

    cdef WorkingSet watched
    cdef Passes passes
    # x and then the gradient, where it was seen, at the last few alphas.
    cdef Trend trend
    cdef Record record
    cdef double slack, last_work
    cdef Py_ssize_t batch, longest
    cdef double* expected
    # Of each fit of a batch: its slope; and under the squared loss, first its x and its η.
    cdef double* slopes
    cdef double* solutions

    def follow(self, alphas, Record record not None, double tol, Py_ssize_t max_iter, double slack):
        """Record a certified fit at each of some falling alphas, until the path is saturated."""
        alphas = np.ascontiguousarray(alphas, dtype=np.float64)
        cdef Py_ssize_t count = len(alphas), done = 0
        cdef const double* values = reals_of(alphas, count)
        self.record, self.tol, self.max_iter, self.slack = record, tol, max_iter, slack
        if self.passes is None:
            self.equip()
        with nogil:
            while done < count and not record.saturated:
                if not (self.passes.count and values[done] >= BATCH_SPAN * self.passes.alphas[0]):
                    # Slack is for a start that solves the alpha before. Another may only seem near.
                    done += self.solve_alone(values[done], 0)
                elif self.chosen.clustered:
                    # Which of some near copies will be needed cannot be foreseen.
                    done += self.solve_alone(values[done], slack)
                else:
                    done += self.solve_batch(values + done, count - done)
            self.store()

    cdef equip(self):
        self.watched = WorkingSet(self.model, self.chosen.whole, self.rho)
        self.passes = Passes(self.model, self.chosen, self.watched,
                             WorkingSet(self.model, self.chosen.whole, self.rho))
        self.trend = Trend(2 * self.size)
        self.batch = self.longest = max(min(LARGEST_BATCH, 64 * CACHE // self.passes.width), 1)
        self.reals(&self.expected, self.size)

    cdef void forget(self) noexcept nogil:
        if self.passes is not None:
            self.passes.count = self.trend.count = 0

    cdef double tolerance(self) noexcept nogil:
        return larger(self.tol, self.allowance(self.slack) / self.unit)

    cdef int write(self, double alpha, double residual, bint converged) except -1 nogil:
        """Record the point, and add it to the trend."""
        cdef Summary fit = Summary(alpha, self.descent.loss, self.descent.objective(), residual,
                                   converged, self.record.assesses and self.assess(),
                                   2 * self.descent.loss)
        cdef double* row
        if not self.quadratic:
            fit.variance = simd_dot3(self.chosen.n_rows, self.descent.slope,
                                     self.passes.reciprocals,
                                     self.descent.slope)
        # A factor of the squared loss's Gram matrix gives the exact step, which no guess improves.
        if (self.quadratic and self.descent.model.form == GRAM
                and self.chosen.whole.spec.starts == NULL):
            self.trend.count = 0
        else:
            row = self.trend.push(alpha)
            zero(self.size, row)
            self.chosen.scatter(self.chosen.x, row)
            copy(self.size, self.gradient, row + self.size)
        return self.record.append(fit, self.chosen.chosen, self.chosen.x, self.chosen.size)

    cdef double work(self) noexcept nogil:
        """That of all the sweeps and Newton directions so far."""
        return self.descent.model.sweeper.spent + self.descent.model.sweeper.directions.spent

    cdef int solve_alone(self, double alpha, double slack) except -1 nogil:
        cdef bint converged = self.converge(alpha, slack) == CONVERGED
        self.write(alpha, self.residual, converged)
        self.passes.remember(alpha, self.gradient, self.descent.slope)
        return 1

    cdef Py_ssize_t solve_batch(self, const double* alphas, Py_ssize_t most) except -1 nogil:
        """Solve the leading alphas, up to the first that the batch fails on. Return how many."""
        cdef Py_ssize_t count = 1, first = self.record.count, length = self.descent.length, k
        cdef double residual, before
        cdef double budget = BATCH_PASSES * (self.chosen.block.source.pass_cost + FREE_WORK)
        most = min(most, self.batch, <Py_ssize_t> (budget / (self.last_work + 1)))
        while count < most and alphas[count] >= BATCH_SPAN * self.passes.alphas[0]:
            count += 1
        if self.quadratic:
            count = self.admit_batch(alphas, count)
        cdef bint sees_all = not (self.quadratic or self.watch(alphas, count))
        self.reals(&self.slopes, count * length * (not sees_all))
        self.reals(&self.solutions, count * (self.chosen.size + length) * self.quadratic)
        for k in range(count):
            self.chosen.at(alphas[k])
            before = self.work()
            if self.quadratic:
                self.trend.aim(alphas[k], DEPTH)
                self.guess()
                residual = larger(self.allowance(MARGIN * self.slack), self.target)
                self.descent.minimize(residual, residual <= self.target)
                residual = self.chosen.residual() / self.unit
                copy(self.chosen.size, self.chosen.x, self.solutions + k * self.chosen.size)
            else:
                residual = self.track(alphas[k], sees_all) / self.unit
                copy(length * (not sees_all), self.descent.slope, self.slopes + k * length)
            self.last_work = self.work() - before
            self.write(alphas[k], residual, True)
            if sees_all:
                self.passes.remember(alphas[k], self.gradient, self.descent.slope)
            if self.record.saturated or not residual <= self.tolerance():
                count = k + 1
                break
        if not sees_all:
            self.certify(self.record.summaries + first, count)
        for k in range(count):
            self.chosen.at(alphas[k])
            if not self.record.summaries[first + k].residual <= self.tolerance():
                self.batch = min(max(k + 1, 2), self.longest)
                return k + self.solve_again(first + k)
        self.batch = min(2 * self.batch, self.longest)
        return count

    cdef void foresee(self, double last) noexcept nogil:
        """Guess generously at the gradient at an alpha, and take the penalty there."""
        cdef double ratio = last / self.passes.alphas[0] if last else 1, ahead, now
        cdef Py_ssize_t j
        # The gradient is nearly linear in alpha. What is near its threshold may well stay so.
        self.passes.aim(last, 2)
        for j in range(self.size):
            ahead, now = mixed(self.passes.weights, self.passes.rows, j), ratio * self.gradient[j]
            self.expected[j] = ahead if fabs(ahead) > fabs(now) else now
        self.chosen.at(last)

    cdef Py_ssize_t admit_batch(self, const double* alphas, Py_ssize_t count) except -1 nogil:
        """Admit the terms that a batch will need. Return its length, cut if they are many."""
        cdef Py_ssize_t support = self.chosen.support() // self.width
        # The Gram matrix may grow with the support, or to a small share of the memory of X.
        cdef double most = larger(self.growth + 1.5 * support, larger(
            8 * GROWTH, sqrt(self.chosen.block.source.pass_cost) / 8) / self.width
                                  * self.chosen.n_outputs)
        while True:
            self.foresee(alphas[count - 1])
            self.prune(self.expected, FORESEEN)
            self.chosen.search(NULL, self.chosen.n_terms, NULL, self.expected,
                               FORESEEN * (self.size > GROWTH))
            if count <= 4 or self.chosen.count + self.chosen.n_near <= most:
                break
            count = 2 * count // 3
        self.chosen.admit(2 * self.growth + support, self.gradient)
        return count

    cdef bint watch(self, const double* alphas, Py_ssize_t count) except -1 nogil:
        """Watch the terms that a batch may need. Return False if passes cost no more."""
        cdef Py_ssize_t known, j, k
        self.chosen.at(alphas[0])
        self.prune(self.gradient, VERY_NEAR)
        if (count < 4 or self.chosen.block.source.remote
                or self.chosen.block.source.pass_cost * self.chosen.n_outputs < FREE_WORK / 10):
            return False
        self.foresee(alphas[count - 1])
        for j in range(self.chosen.size):
            self.expected[self.chosen.chosen[j]] = 0
        self.watched.at(alphas[count - 1])
        self.watched.prune(self.expected, WATCHED, 1)
        self.watched.search(NULL, self.chosen.n_terms, NULL, self.expected, WATCHED)
        known = self.watched.n_needed + self.watched.n_near
        if 2 * (self.watched.block.size + known * self.width / self.chosen.side_by_side
                + self.chosen.block.size) > self.chosen.n_columns:
            return False
        known = self.watched.size
        self.watched.admit(self.watched.n_near, NULL)
        for k in range(self.trend.count):
            self.passes.aim(self.trend.alphas[k], DEPTH)
            for j in range(known, self.watched.size):
                self.trend.rows[k][self.size + self.watched.chosen[j]] = mixed(
                    self.passes.weights, self.passes.rows, self.watched.chosen[j])
        return True

    cdef int guess(self) except -1 nogil:
        """Let the next solve start where the trend is aimed."""
        cdef Py_ssize_t size = self.chosen.size, a, j
        # A nonconvex path can jump, and a guess could then lead to another fixed point.
        if self.trend.count < 2 or size == 0 or not self.descent.model.is_convex():
            return 0
        cdef double* origin = self.descent.guess()
        for a in range(size):
            j = self.chosen.chosen[a]
            origin[a] = mixed(self.trend.weights, self.trend.rows, j)
            origin[size + a] = mixed(self.trend.weights, self.trend.rows, self.size + j)
        return 0

    cdef double track(self, double alpha, bint sees_all) except -1 nogil:
        """Take Newton steps to the next alpha. Return the residual of the terms that are seen."""
        cdef const Py_ssize_t* terms = NULL if sees_all else self.watched.terms
        cdef Py_ssize_t count = self.chosen.n_terms if sees_all else self.watched.count, size, a, j
        # The gradient on the working set is exact at each step, so it can stop near the tolerance.
        cdef double tol = larger(self.allowance(MARGIN * self.slack), 2.5 * self.target), residual
        self.trend.aim(alpha, DEPTH)
        for a in range(self.size if sees_all else self.watched.size):
            j = a if sees_all else self.watched.chosen[a]
            self.expected[j] = mixed(self.trend.weights, self.trend.rows, self.size + j)
        self.grow(terms, count, self.expected, VERY_NEAR)
        self.guess()
        for a in range(6):
            self.descent.minimize(tol, True)
            if sees_all:
                self.look()
            else:
                self.watched.pull(self.descent.slope, 1, self.watched.gradient)
                self.watched.scatter(self.watched.gradient, self.gradient)
                self.chosen.scatter(self.chosen.gradient, self.gradient)
            residual = larger(self.chosen.residual(),
                              self.chosen.residual_outside(terms, count, self.gradient))
            size = self.chosen.size
            if residual > tol:
                self.grow(terms, count, self.gradient, VERY_NEAR)
            if self.chosen.size == size:
                break
        return residual

    cdef int certify(self, Summary* fits, Py_ssize_t count) except -1 nogil:
        """Make the residuals of a batch cover every term. The point is its last fit."""
        cdef Py_ssize_t length = self.descent.length, k
        cdef double* etas = self.solutions + count * self.chosen.size
        self.look()
        self.passes.remember(fits[count - 1].alpha, self.gradient, self.descent.slope)
        fits[count - 1].residual = self.whole_residual() / self.unit
        if count == 1 or self.chosen.count == self.chosen.n_terms:
            return 0
        if self.quadratic:
            self.chosen.predict(self.solutions, count - 1, etas)
            for k in range(count - 1):
                self.descent.kernel.evaluate(etas + k * length, self.slopes + k * length)
        return self.passes.check(self.slopes, fits, count - 1, self.unit)

    cdef int solve_again(self, Py_ssize_t place) except -1 nogil:
        """Replace a recorded fit, and drop those after it. It is still the best start there is."""
        cdef double alpha = self.record.summaries[place].alpha
        if place + 1 < self.record.count:
            self.record.expand(place, self.x)
            self.place(NULL)
        self.record.forget(place)
        self.passes.drop_to(alpha)
        self.trend.drop_to(alpha)
        return self.solve_alone(alpha, self.slack)
