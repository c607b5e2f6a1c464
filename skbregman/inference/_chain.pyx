"""A Markov chain over the subsets of some columns, for a quadratic log-likelihood.

It is the weighted tempered Gibbs sampler of Zanella and Roberts, "Scalable importance tempering and
Bayesian variable selection". Each step flips one column in or out, and favours those whose present
state is unlikely. A weight for each state undoes that preference. So the chain passes freely
between subsets that differ by an exchange of correlated columns.
"""

import numpy as np

from libc.math cimport copysign, exp, fabs, log, log1p, sqrt

from skbregman._numerics.simd cimport simd_axpy, simd_axpy3, simd_axpy4, simd_dot


cdef extern from "_odds.h" nogil:
    float BEYOND
    void rough_ratios(
        Py_ssize_t n, const double* left, const double* cross, double squares, float rows,
        Py_ssize_t kinds, const double* ridges, const double* shares, double* ratios)
    double outsider_rates(
        Py_ssize_t n, const double* ratios, const double* paces, double prior, double unit,
        double base, double* chances, double* rates)

# Log-odds are held to this size, so that their exponentials can be summed.
cdef double CERTAIN = 500
# Columns that no state favours are tried as often as this many likely ones together.
cdef double EXPLORATION = 2
# Two ways to a pivot may differ by this share of it.
cdef double DRIFT = 1e-4
# A known variance is like one estimated from so many rows.
cdef double ENDLESS = 1e12


cdef class Chain:
    """A subset of the columns, and the regression of y and of every column on it.

    Twice the negative log-likelihood of coefficients b is ``squares − 2·linear·b + b·gram·b``, over
    the variance of the noise. That is one if `rows` is zero, and otherwise unknown. The first
    `forced` columns are always in. Another one that is in has a normal prior, whose precision is
    each of the falling `ridges` with the probability in `shares`. `odds` are the prior odds of a
    further column for each size of subset, and their number is the largest size. A column's rate of
    flips is multiplied by its entry in `paces`, which changes only how fast the chain mixes.

    Attributes
    ----------
    sums : ndarray of shape (6, n_columns)
        Weighted sums over the states, for each column: the probability that it is in, and its
        coefficient. Then, if asked for, that probability kept above zero, and this times the
        coefficient without a prior, times the latter's square, and times its variance.
    counts : ndarray
        The weighted sum of how many columns have each ridge.
    weight : float
        The sum of the weights.
    """

    cdef const double[:, ::1] gram
    cdef const double[::1] linear, ridges, shares, odds, paces
    # The members' inverse Gram matrix is ``root @ root.T``, and its diagonal is `spreads`. The
    # inverse itself would lose twice as many digits on collinear columns.
    cdef double[:, ::1] root, totals
    cdef double[::1] spreads, work
    cdef double[::1] left, cross, coef, row, lean, ratios, chances, rates, tally, terms
    cdef Py_ssize_t[::1] columns, places, kinds, strong
    cdef Py_ssize_t size, forced, width
    cdef double all_squares, squares, rows
    cdef bint drifted
    cdef readonly double weight
    cdef readonly object sums, counts

    def __init__(self, const double[:, ::1] gram, const double[::1] linear, double squares,
                 double rows, Py_ssize_t forced, const double[::1] ridges, const double[::1] shares,
                 const double[::1] odds, const double[::1] paces):
        width, room = len(linear), forced + len(odds)
        self.gram, self.ridges, self.shares = gram, ridges, shares
        self.linear, self.odds, self.paces = linear, odds, paces
        self.all_squares, self.rows, self.forced, self.width = squares, rows, forced, width
        self.root, self.terms = np.empty((room, room)), np.empty(len(ridges))
        self.coef, self.lean, self.spreads, self.work = np.empty((4, room))
        self.left, self.cross, self.row = np.zeros((3, width))
        self.ratios, self.chances, self.rates = np.zeros((3, width))
        self.columns, self.kinds = np.zeros((2, room), dtype=np.intp)
        self.places, self.strong = np.full((2, width), -1, dtype=np.intp)
        self.totals = self.sums = np.zeros((6, width))
        self.tally = self.counts = np.zeros(len(ridges))
        self.rebuild()
        for j in range(forced):
            self.add(j, -1)

    @property
    def state(self):
        """The columns that are in, beside the forced ones, and the index of each one's ridge."""
        return np.array([self.columns, self.kinds])[:, self.forced:self.size]

    def enter(self, const Py_ssize_t[:] columns, const Py_ssize_t[:] kinds):
        """Put in the columns of a `state`, as far as there is room."""
        for i in range(min(len(columns), len(self.odds))):
            self.add(columns[i], kinds[i])

    # --- The regression on the members ---

    cdef inline double ridge(self, Py_ssize_t j, Py_ssize_t kind) noexcept nogil:
        # A trace of a ridge lets forced columns depend on each other.
        return self.ridges[kind] if kind >= 0 else 1e-8 * self.gram[j, j] + 1e-300

    cdef void rebuild(self) noexcept nogil:
        """Work it all out afresh. Rounding errors build up when members nearly coincide."""
        cdef Py_ssize_t i, j, count = self.size
        self.size, self.squares = 0, self.all_squares
        for j in range(self.width):
            self.left[j], self.cross[j] = self.gram[j, j], self.linear[j]
        for i in range(count):
            self.add(self.columns[i], self.kinds[i])
        self.drifted = False

    cdef void combine(self) noexcept nogil:
        """Add to `row` the members' rows of the Gram matrix, each times its `lean`."""
        cdef Py_ssize_t i, k, whole = self.size - self.size % 4
        cdef const double* four[4]
        for i in range(0, whole, 4):
            for k in range(4):
                four[k] = &self.gram[self.columns[i + k], 0]
            simd_axpy4(self.width, &self.lean[i], four, &self.row[0])
        for i in range(whole, self.size):
            simd_axpy(self.width, self.lean[i], &self.gram[self.columns[i], 0], &self.row[0])

    cdef void sweep(self, double value, double factor) noexcept nogil:
        """Move by `value` along the direction `lean`, whose inverse square is `factor`."""
        cdef Py_ssize_t i
        simd_axpy3(self.width, -factor, &self.row[0], &self.row[0], &self.left[0])
        simd_axpy(self.width, -value, &self.row[0], &self.cross[0])
        for i in range(self.size):
            self.spreads[i] += self.lean[i] * factor * self.lean[i]
            self.coef[i] += self.lean[i] * value

    cdef void add(self, Py_ssize_t j, Py_ssize_t kind) noexcept nogil:
        cdef Py_ssize_t i, k, s = self.size
        for i in range(s):
            self.work[i] = 0
        for i in range(s):
            simd_axpy(s, self.gram[j, self.columns[i]], &self.root[i, 0], &self.work[0])
        for i in range(s):
            self.lean[i] = -simd_dot(s, &self.root[i, 0], &self.work[0])
        for k in range(self.width):
            self.row[k] = self.gram[j, k]
        self.combine()
        cdef double pivot = max(self.row[j], 0) + self.ridge(j, kind)
        cdef double value = self.cross[j] / pivot, scale = 1 / sqrt(pivot)
        self.drifted = not fabs(self.row[j] - self.left[j]) < DRIFT * pivot
        self.squares = max(self.squares - value * self.cross[j], 1e-15 * self.all_squares)
        self.sweep(value, 1 / pivot)
        for i in range(s):
            self.root[i, s], self.root[s, i] = self.lean[i] * scale, 0
        self.root[s, s], self.spreads[s], self.coef[s] = scale, 1 / pivot, value
        self.columns[s], self.kinds[s], self.places[j], self.size = j, kind, s, s + 1

    cdef void drop(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i, k, q = self.places[j], last = self.size - 1
        cdef double spread = simd_dot(last + 1, &self.root[q, 0], &self.root[q, 0])
        cdef double pivot = 1 / spread, value = self.coef[q], product
        # A reflection turns the member's row onto the last axis, which is then cut off.
        cdef double length = copysign(sqrt(spread), self.root[q, last])
        cdef double scale = 1 / (spread + length * self.root[q, last])
        for i in range(last + 1):
            self.work[i] = self.root[q, i]
        for i in range(last + 1):
            product = simd_dot(last + 1, &self.root[i, 0], &self.work[0])
            self.lean[i] = product * pivot
            product += length * self.root[i, last]
            simd_axpy(last, -product * scale, &self.work[0], &self.root[i, 0])
        for k in range(self.width):
            self.row[k] = 0
        self.combine()
        self.drifted = not fabs(self.row[j] + self.ridge(j, self.kinds[q]) - pivot) < DRIFT * pivot
        self.squares += value * value * pivot
        self.sweep(-value, -1 / pivot)
        for i in range(last):
            self.root[q, i] = self.root[last, i]
        self.spreads[q], self.coef[q] = self.spreads[last], self.coef[last]
        self.columns[q], self.kinds[q] = self.columns[last], self.kinds[last]
        self.places[self.columns[q]] = q
        self.places[j], self.size = -1, last

    cdef inline (double, double, double) alone(self, Py_ssize_t j) noexcept nogil:
        """The column's square, its product with y and y's square, without the other members."""
        cdef Py_ssize_t i = self.places[j]
        if i < 0:
            return max(self.left[j], 0), self.cross[j], self.squares
        cdef double pivot = 1 / self.spreads[i], pull = self.coef[i] * pivot
        return max(pivot - self.ridge(j, self.kinds[i]),
                   0), pull, self.squares + self.coef[i] * pull

    # --- The chain ---

    cdef (double, double) ratio(self, Py_ssize_t j) noexcept nogil:
        """The likelihood of a column in over out, as a factor and an exponent.

        `terms` then holds each ridge's part of the factor.
        """
        cdef Py_ssize_t m, last = self.ridges.shape[0] - 1
        cdef double length, pull, squares, shrink, gain, top = 0, total = 0
        length, pull, squares = self.alone(j)
        for m in range(last, -1, -1):
            shrink = 1 / (length + self.ridges[m])
            gain = pull * shrink * pull
            if self.rows:
                gain = -self.rows * log1p(-min(gain / squares, 1 - 1e-15))
            self.terms[m] = self.shares[m] * sqrt(self.ridges[m] * shrink)
            if m == last:
                top = gain
            else:
                self.terms[m] *= exp((gain - top) / 2)
            total += self.terms[m]
        return total, top / 2

    cdef double compare(self) noexcept nogil:
        """Set the outsiders' likelihood `ratios`, all times the small number that is returned."""
        cdef Py_ssize_t i, j, count = 0
        cdef double factor, exponent, shift = 0, unit = 1
        rough_ratios(
            self.width, &self.left[0], &self.cross[0], self.squares if self.rows else ENDLESS,
            self.rows or ENDLESS, self.ridges.shape[0], &self.ridges[0], &self.shares[0],
            &self.ratios[0])
        for i in range(self.size):
            self.ratios[self.columns[i]] = 0
        for j in range(self.width):
            if self.ratios[j] >= BEYOND:
                factor, exponent = self.ratio(j)
                self.strong[count], self.row[j] = j, exponent + log(factor)
                count, shift = count + 1, max(shift, self.row[j] - CERTAIN)
        if shift:
            unit = exp(-shift)
            for j in range(self.width):
                self.ratios[j] *= unit
        for i in range(count):
            self.ratios[self.strong[i]] = exp(self.row[self.strong[i]] - shift)
        return unit

    cdef (double, double) weigh(self) noexcept nogil:
        """Set each column's chance of being in and its rate of flips.

        Return the sum of the rates, and the state's weight.
        """
        cdef Py_ssize_t i, j, forced = self.forced, count = self.size - forced
        cdef double factor, exponent, odds, base = EXPLORATION / (self.width - forced)
        cdef bint room = count < self.odds.shape[0]
        cdef double unit = self.compare() if room else 1
        cdef double total = outsider_rates(
            self.width - forced, &self.ratios[forced], &self.paces[forced],
            self.odds[count] if room else 0, unit, base * room, &self.chances[forced],
            &self.rates[forced])
        for j in range(forced):
            self.chances[j] = 1
        for i in range(forced, self.size):
            j = self.columns[i]
            factor, exponent = self.ratio(j)
            odds = self.odds[count - 1] * factor * exp(min(exponent, CERTAIN))
            total -= self.rates[j]
            self.chances[j] = odds / (1 + odds)
            self.rates[j] = self.paces[j] * unit * (1 + base * (1 + 1 / odds))
            total += self.rates[j]
        return total, unit / total

    cdef void record(self, double weight) noexcept nogil:
        cdef Py_ssize_t i
        self.weight += weight
        simd_axpy(self.width, weight, &self.chances[0], &self.totals[0, 0])
        for i in range(self.size):
            self.totals[1, self.columns[i]] += weight * self.coef[i]
            if i >= self.forced:
                self.tally[self.kinds[i]] += weight

    cdef void record_effects(self, double weight) noexcept nogil:
        cdef Py_ssize_t j
        cdef double length, pull, squares, share, spread, estimate
        cdef double variance = self.squares / self.rows if self.rows else 1
        # A column that the members explain wholly gets a wide interval in place of an endless one.
        cdef double faint = self.ridges[self.ridges.shape[0] - 1] / 400
        for j in range(self.width):
            length, pull, squares = self.alone(j)
            share, spread = weight * (self.chances[j] + 1e-30), 1 / (length + faint)
            estimate = pull * spread
            self.totals[2, j] += share
            self.totals[3, j] += share * estimate
            self.totals[4, j] += share * estimate * estimate
            self.totals[5, j] += share * variance * spread

    cdef Py_ssize_t draw_kind(self, Py_ssize_t j, double draw) noexcept nogil:
        cdef Py_ssize_t m, last = self.ridges.shape[0] - 1
        draw *= self.ratio(j)[0]
        for m in range(last):
            draw -= self.terms[m]
            if draw < 0:
                return m
        return last

    def run(self, const double[:, ::1] draws, bint effects):
        """Take a step for each pair of uniform draws."""
        cdef Py_ssize_t step, j, k
        cdef double total, weight, rest
        with nogil:
            for step in range(draws.shape[0]):
                total, weight = self.weigh()
                self.record(weight)
                if effects:
                    self.record_effects(weight)
                rest, j = draws[step, 0] * total, -1
                for k in range(self.forced, self.width):
                    if self.rates[k] > 0:
                        rest, j = rest - self.rates[k], k
                        if rest < 0:
                            break
                if j < 0:
                    break
                if self.places[j] < 0:
                    self.add(j, self.draw_kind(j, draws[step, 1]))
                else:
                    self.drop(j)
                if self.drifted:
                    self.rebuild()
