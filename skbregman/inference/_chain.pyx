"""A Markov chain over the subsets of some blocks of columns, for a quadratic log-likelihood.

It is the weighted tempered Gibbs sampler of Zanella and Roberts, "Scalable importance tempering and
Bayesian variable selection". Each step flips one block in or out, and favours those whose present
state is unlikely. A weight for each state undoes that preference. So the chain passes freely
between subsets that differ by an exchange of correlated columns.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log, log1p

from skbregman._numerics.simd cimport simd_axpy
from skbregman.inference._subset cimport Subset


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
# Blocks that no state favours are tried as often as this many likely ones together.
cdef double EXPLORATION = 2
# A known variance is like one estimated from so many rows.
cdef double ENDLESS = 1e12


cdef class Chain(Subset):
    """A `Subset` of whole blocks, which are single columns by default. Its first column names each.

    Twice the negative log-likelihood is the squared error over the variance of the noise. That is
    one if `rows` is zero, and otherwise unknown. The first `forced` columns are always in. Another
    block that is in has a normal prior, whose precision is each of the falling `ridges` with the
    probability in `shares`. `odds` are the prior odds of a further block for each number of them,
    and their count is the most columns that may be in. A block's own log-odds are lower by its
    entry in `handicaps`. Its rate of flips is multiplied by that in `paces`, which changes only how
    fast the chain mixes.

    Attributes
    ----------
    sums : ndarray of shape (4, n_columns)
        Weighted sums over the states, for each column: the probability that its block is in, and
        its coefficient. Then, if asked for, that probability kept above zero, and this times the
        coefficient without a prior.
    products : ndarray of shape (2, n_columns, widest)
        Like the last, for its product and its covariance with each coefficient of its block.
    counts : ndarray
        The weighted sum of how many blocks have each ridge.
    weight : float
        The sum of the weights.
    weights, flips : ndarray
        For each step of the last run, the weight of the state that it left, and the block flipped.
    """

    cdef const double[::1] shares, odds, paces, handicaps, favours
    cdef const Py_ssize_t[::1] firsts
    cdef double[:, ::1] totals
    cdef double[:, :, ::1] seconds
    cdef double[::1] ratios, chances, rates, tally, terms
    cdef Py_ssize_t[::1] strong
    # `count` blocks are in, beside the forced ones.
    cdef Py_ssize_t forced, count
    cdef double rows, base
    cdef readonly double weight
    cdef readonly object sums, products, counts, weights, flips

    def __init__(self, gram, linear, double squares, double rows, Py_ssize_t forced, ridges, shares,
                 odds, paces, widths=None, handicaps=None):
        width = len(linear)
        widths = np.ones(width, dtype=np.intp) if widths is None else widths
        super().__init__(gram, linear, squares, ridges, widths, forced + len(odds))
        self.shares, self.odds, self.rows, self.forced = shares, odds, rows, forced
        self.firsts = firsts = np.arange(width, dtype=np.intp)
        for j in self.wide:
            firsts[j:j + widths[j]] = j
        leads = firsts == np.arange(width, dtype=np.intp)
        self.handicaps = handicaps = np.zeros(width) if handicaps is None else handicaps
        self.paces, self.favours = paces * leads, np.exp(-handicaps)
        self.base = EXPLORATION / max(np.count_nonzero(leads[forced:]), 1)
        self.ratios, self.chances, self.rates = np.zeros((3, width))
        self.terms, self.strong = np.empty(len(ridges)), np.empty(width, dtype=np.intp)
        self.totals = self.sums = np.zeros((4, width))
        self.seconds = self.products = np.zeros((2, width, self.inner.shape[1]))
        self.tally = self.counts = np.zeros(len(ridges))
        for j in range(forced):
            self.add(j, -1)

    @property
    def state(self):
        """The blocks that are in, beside the forced ones, and the index of each one's ridge."""
        members = np.array([self.columns, self.kinds])[:, self.forced:self.size]
        return members[:, np.asarray(self.firsts)[members[0]] == members[0]]

    def enter(self, const Py_ssize_t[:] blocks, const Py_ssize_t[:] kinds):
        """Put in the blocks of a `state`, as far as there is room."""
        for i in range(len(blocks)):
            if self.has_room(self.widths[blocks[i]]):
                self.flip(blocks[i], kinds[i])

    cdef inline bint has_room(self, Py_ssize_t columns) noexcept nogil:
        return self.size + columns <= self.columns.shape[0]

    cdef int flip(self, Py_ssize_t j, Py_ssize_t kind) except -1 nogil:
        cdef Py_ssize_t a
        cdef bint enters = self.places[j] < 0, drifted = False
        for a in range(j, j + self.widths[j]):
            if enters:
                self.add(a, kind)
            else:
                self.drop(a)
            drifted |= self.drifted
        self.count += 1 if enters else -1
        if drifted:
            self.rebuild()
        return self.spend(4.0 * (self.size + 20) * (self.width + self.size) * self.widths[j])

    cdef inline double evidence(self, double gain, double squares) noexcept nogil:
        """The rise in the log-likelihood if the squared error falls by `gain`."""
        return -self.rows * log1p(-min(gain / squares, 1 - 1e-15)) / 2 if self.rows else gain / 2

    cdef (double, double) ratio(self, Py_ssize_t j) noexcept nogil:
        """The likelihood of a block in over out, less its handicap, as a factor and an exponent.

        `terms` then holds each ridge's part of the factor.
        """
        cdef Py_ssize_t m, kinds = self.ridges.shape[0], count = self.widths[j]
        cdef double length = 0, pull = 0, squares, ridge, gain, top = -INFINITY, total = 0
        if count == 1:
            length, pull, squares = self.alone(j)
        else:
            squares = self.block_alone(j)
        for m in range(kinds):
            ridge = self.ridge(j, m)
            if count == 1:
                self.terms[m] = log(ridge / (length + ridge)) / 2
                gain = pull / (length + ridge) * pull
            else:
                self.terms[m] = count * log(ridge) / 2 - self.factorize(count, ridge)
                gain = self.explained(count)
            self.terms[m] += self.evidence(gain, squares)
            top = max(top, self.terms[m])
        for m in range(kinds):
            self.terms[m] = self.shares[m] * exp(self.terms[m] - top)
            total += self.terms[m]
        return total, top - self.handicaps[j]

    cdef double compare(self) noexcept nogil:
        """Set the outsiders' likelihood `ratios`, all times the small number that is returned."""
        cdef Py_ssize_t a, i, j, count = 0
        cdef double factor, exponent, shift = 0, unit = 1
        rough_ratios(
            self.width, &self.left[0], &self.cross[0], self.squares if self.rows else ENDLESS,
            self.rows or ENDLESS, self.ridges.shape[0], &self.ridges[0], &self.shares[0],
            &self.ratios[0])
        for i in range(self.wide.shape[0]):
            j = self.wide[i]
            for a in range(j, j + self.widths[j]):
                self.ratios[a] = BEYOND if a == j and self.has_room(self.widths[j]) else 0
        for i in range(self.size):
            self.ratios[self.columns[i]] = 0
        for j in range(self.width):
            if self.ratios[j] >= BEYOND:
                factor, exponent = self.ratio(j)
                self.strong[count], self.row[j] = j, exponent + log(factor)
                count, shift = count + 1, max(shift, self.row[j] - CERTAIN)
        unit = exp(-shift)
        for j in range(self.width):
            self.ratios[j] *= unit * self.favours[j]
        for i in range(count):
            self.ratios[self.strong[i]] = exp(self.row[self.strong[i]] - shift)
        return unit

    cdef (double, double) weigh(self) noexcept nogil:
        """Set each column's chance of being in, and each block's rate of flips.

        Return the sum of the rates, and the state's weight.
        """
        cdef Py_ssize_t a, i, j, forced = self.forced
        cdef double factor, exponent, odds
        cdef bint room = self.has_room(1)
        cdef double unit = self.compare() if room else 1
        cdef double total = outsider_rates(
            self.width - forced, &self.ratios[forced], &self.paces[forced],
            self.odds[self.count] if room else 0, unit, self.base * room, &self.chances[forced],
            &self.rates[forced])
        for j in range(forced):
            self.chances[j] = 1
        for i in range(forced, self.size):
            j = self.columns[i]
            if self.firsts[j] == j:
                factor, exponent = self.ratio(j)
                odds = self.odds[self.count - 1] * factor * exp(
                    max(min(exponent, CERTAIN), -CERTAIN))
                total -= self.rates[j]
                self.chances[j] = odds / (1 + odds)
                self.rates[j] = self.paces[j] * unit * (1 + self.base * (1 + 1 / odds))
                total += self.rates[j]
        for i in range(self.wide.shape[0]):
            j = self.wide[i]
            if self.places[j] < 0 and not self.has_room(self.widths[j]):
                total, self.rates[j] = total - self.rates[j], 0
            for a in range(j + 1, j + self.widths[j]):
                self.chances[a] = self.chances[j]
        return total, unit / total

    cdef void record(self, double weight) noexcept nogil:
        cdef Py_ssize_t i
        self.weight += weight
        simd_axpy(self.width, weight, &self.chances[0], &self.totals[0, 0])
        for i in range(self.size):
            self.totals[1, self.columns[i]] += weight * self.coef[i]
            if i >= self.forced:
                self.tally[self.kinds[i]] += weight / self.widths[self.columns[i]]

    cdef void record_effects(self, double weight) noexcept nogil:
        cdef Py_ssize_t a, b, count, j = 0
        cdef double length, pull, squares, share
        cdef double variance = self.squares / self.rows if self.rows else 1
        # A column that the members explain wholly gets a wide interval in place of an endless one.
        cdef double faint = self.ridges[self.ridges.shape[0] - 1] / 400
        while j < self.width:
            count, share = self.widths[j], weight * (self.chances[j] + 1e-30)
            if count == 1:
                length, pull, squares = self.alone(j)
                self.square[0, 0] = 1 / (length + faint)
                self.solved[0] = pull * self.square[0, 0]
            else:
                self.block_alone(j)
                self.invert(count, faint)
            for a in range(count):
                self.totals[2, j + a] += share
                self.totals[3, j + a] += share * self.solved[a]
                for b in range(count):
                    self.seconds[0, j + a, b] += share * self.solved[a] * self.solved[b]
                    self.seconds[1, j + a, b] += share * variance * self.square[a, b]
            j += count

    cdef Py_ssize_t draw_kind(self, Py_ssize_t j, double draw) noexcept nogil:
        cdef Py_ssize_t m, last = self.ridges.shape[0] - 1
        draw *= self.ratio(j)[0]
        for m in range(last):
            draw -= self.terms[m]
            if draw < 0:
                return m
        return last

    def run(self, const double[:, ::1] draws, bint effects):
        """Take a step for each pair of uniform draws, as long as any block can be flipped."""
        cdef Py_ssize_t step = 0, j, k
        cdef double total, rest
        cdef double[::1] weights = np.zeros(len(draws))
        cdef Py_ssize_t[::1] flips = np.zeros(len(draws), dtype=np.intp)
        with nogil:
            while step < draws.shape[0]:
                total, weights[step] = self.weigh()
                self.record(weights[step])
                if effects:
                    self.record_effects(weights[step])
                rest, j = draws[step, 0] * total, -1
                for k in range(self.forced, self.width):
                    if self.rates[k] > 0:
                        rest, j = rest - self.rates[k], k
                        if rest < 0:
                            break
                if j < 0:
                    break
                self.flip(j, self.draw_kind(j, draws[step, 1]) if self.places[j] < 0 else -1)
                flips[step], step = j, step + 1
        self.weights, self.flips = np.array(weights)[:step], np.array(flips)[:step]
