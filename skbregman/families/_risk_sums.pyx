"""Cox's compiled loss, from sums over the rows at risk; and the concordance of a risk score.

Risk sets overlap, so they are held as a forest. Rows are linked to its nodes, and the set of a node
is its own rows and its parent's set. A parent comes before its children. The last 2K nodes belong
to the K event times: first the rows that outlive each, and then the rows whose event it is.
"""

from libc.math cimport exp, log

import numpy as np

from skbregman._numerics.runtime cimport (
    Owner,
    copy,
    indices_of,
    larger,
    real_array,
    reals_of,
    zero,
)
from skbregman.losses._kernel cimport Hessian, LossKernel

cdef double EMPTY = -1e300


cdef class RiskSums(Owner):
    """The sums of ``exp(scores)``, and from them the partial likelihood and its derivatives.

    Each node's sum is measured against its largest term, so that no spread of the scores overflows.

    `rows` and `nodes` are the links. An event time has the total weight `masses`, and its
    denominator has so many `terms`: one for Breslow's rule, or one for each event for Efron's.
    """

    cdef const Py_ssize_t* rows
    cdef const Py_ssize_t* nodes
    cdef const Py_ssize_t* parents
    cdef const Py_ssize_t* terms
    cdef const double* masses
    cdef Py_ssize_t n_links, n_nodes, n_times, first
    cdef object arrays
    # For each link, its row's term. For each node: its largest score, its parent's largest term
    # over its own, its sum, and room to work in.
    cdef double* shares
    cdef double* tops
    cdef double* decays
    cdef double* sums
    cdef double* values
    # Five runs with an entry for each event time: the weighted sums of 1/d, f/d, 1/d², f/d² and
    # f²/d² over its terms. d is a denominator, and f the share of the events that it leaves at
    # risk.
    cdef double* moments

    def __init__(self, rows, nodes, parents, terms, masses):
        self.arrays = rows, nodes, parents, terms, masses
        self.n_links, self.n_nodes, self.n_times = len(rows), len(parents), len(masses)
        self.first = self.n_nodes - 2 * self.n_times
        self.rows, self.nodes = indices_of(rows, self.n_links), indices_of(nodes, self.n_links)
        self.parents, self.terms = indices_of(parents, self.n_nodes), indices_of(terms,
                                                                                 self.n_times)
        self.masses = reals_of(masses, self.n_times)
        self.reals(&self.shares, self.n_links)
        self.reals(&self.tops, 4 * self.n_nodes)
        self.decays, self.sums = self.tops + self.n_nodes, self.tops + 2 * self.n_nodes
        self.values = self.tops + 3 * self.n_nodes
        self.reals(&self.moments, 5 * self.n_times)

    cdef double update(self, const double* scores) noexcept nogil:
        """Return the weighted sum of the logs of all denominators, each over its largest term."""
        cdef Py_ssize_t a, j, parent, count = self.n_times
        cdef double* top = self.tops
        for j in range(self.n_nodes):
            top[j] = EMPTY
        for a in range(self.n_links):
            top[self.nodes[a]] = larger(top[self.nodes[a]], scores[self.rows[a]])
        for j in range(self.n_nodes):
            if self.parents[j] >= 0:
                top[j] = larger(top[j], top[self.parents[j]])
        for j in range(self.first, self.first + count):
            top[j] = larger(top[j], top[j + count])
            top[j + count] = top[j]
        for a in range(self.n_links):
            self.shares[a] = exp(scores[self.rows[a]] - top[self.nodes[a]])
        for j in range(self.n_nodes):
            parent = self.parents[j]
            self.decays[j] = 1 if parent < 0 or top[parent] == top[j] else exp(top[parent] - top[j])
        self.gather(NULL, self.sums)
        return self.find_moments()

    cdef double find_moments(self) noexcept nogil:
        cdef Py_ssize_t count = self.n_times, j, k
        cdef double total = 0, left, denominator, term
        zero(5 * count, self.moments)
        for k in range(count):
            for j in range(self.terms[k]):
                left = 1 - <double> j / self.terms[k]
                denominator = self.sums[self.first + k] + left * self.sums[self.first + count + k]
                term = self.masses[k] / self.terms[k]
                total += term * log(denominator)
                term /= denominator
                self.moments[k] += term
                self.moments[count + k] += term * left
                term /= denominator
                self.moments[2 * count + k] += term
                self.moments[3 * count + k] += term * left
                self.moments[4 * count + k] += term * left * left
        return total

    cdef void gather(self, const double* factors, double* out) noexcept nogil:
        """The sum of each node's set, with each row's term times any factor."""
        cdef Py_ssize_t a, j
        zero(self.n_nodes, out)
        for a in range(self.n_links):
            out[self.nodes[a]] += self.shares[a] * (1 if factors == NULL else factors[self.rows[a]])
        for j in range(self.n_nodes):
            if self.parents[j] >= 0:
                out[j] += self.decays[j] * out[self.parents[j]]

    cdef void scatter(self, double* out, bint squared) noexcept nogil:
        """Add the transpose of `gather`, or of its squares, times the event times' `values`."""
        cdef Py_ssize_t a, j
        zero(self.first, self.values)
        for j in range(self.n_nodes - 1, -1, -1):
            if self.parents[j] >= 0:
                self.values[self.parents[j]] += (
                    self.decays[j] * (self.decays[j] if squared else 1) * self.values[j])
        for a in range(self.n_links):
            out[self.rows[a]] += (
                self.shares[a] * (self.shares[a] if squared else 1) * self.values[self.nodes[a]])

    cdef void add_expected(self, double* out) noexcept nogil:
        """Add the weighted number of events that each row is expected to have had."""
        copy(2 * self.n_times, self.moments, self.values + self.first)
        self.scatter(out, False)

    cdef void add_overlap_diagonal(self, double* out) noexcept nogil:
        """Add the diagonal of ``diag(expected) − Hessian``."""
        cdef Py_ssize_t count = self.n_times
        copy(count, self.moments + 2 * count, self.values + self.first)
        copy(count, self.moments + 4 * count, self.values + self.first + count)
        self.scatter(out, True)

    cdef void subtract_overlaps(self, const double* change, double* out) noexcept nogil:
        """Subtract the product with ``diag(expected) − Hessian``."""
        cdef Py_ssize_t count = self.n_times, k
        cdef const double* moments = self.moments + 2 * count
        cdef double* values = self.values + self.first
        cdef double outliving, ending
        self.gather(change, self.values)
        for k in range(count):
            outliving, ending = -values[k], -values[count + k]
            values[k] = moments[k] * outliving + moments[count + k] * ending
            values[count + k] = moments[count + k] * outliving + moments[2 * count + k] * ending
        self.scatter(out, False)


cdef class CoxHessian(Hessian):
    """The expected events on the diagonal, less the overlaps, whose diagonal is `own`."""

    cdef RiskSums sums
    cdef double* own

    cdef void multiply(self, const double* change, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            out[i] = (self.weights[i] + self.own[i]) * change[i]
        self.sums.subtract_overlaps(change, out)


cdef class CoxKernel(LossKernel):
    """Minus the log partial likelihood of the scores ``η + shift``, plus a `constant`.

    `layout` has the arguments of `RiskSums`. The rows `events` have theirs at the event `times`.
    """

    cdef RiskSums sums
    cdef const Py_ssize_t* events
    cdef const Py_ssize_t* times
    cdef const double* shift
    cdef double* scores
    cdef Py_ssize_t n_events
    cdef double constant, safe
    cdef object arrays

    def __init__(self, layout, weights, events, times, shift, double constant):
        super().__init__(weights, 1)
        self.sums, self.arrays = RiskSums(*layout), (events, times, shift)
        self.n_events, self.constant, self.safe = len(events), constant, weights[events].sum()
        self.events, self.times = indices_of(events, len(events)), indices_of(times, len(events))
        self.shift = reals_of(shift, self.n_rows)
        self.reals(&self.scores, self.n_rows)

    cdef double update(self, RiskSums sums, const double* eta) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            self.scores[i] = eta[i] + self.shift[i]
        return sums.update(self.scores)

    cdef double evaluate(self, const double* eta, double* slope) except? -1 nogil:
        cdef double total = self.update(self.sums, eta)
        cdef const double* tops = self.sums.tops + self.sums.first
        cdef Py_ssize_t a, i
        zero(self.n_rows, slope)
        self.sums.add_expected(slope)
        for a in range(self.n_events):
            i = self.events[a]
            total += self.weights[i] * (tops[self.times[a]] - self.scores[i])
            slope[i] -= self.weights[i]
        return total + self.constant

    cdef Hessian new_hessian(self):
        cdef CoxHessian hessian = CoxHessian(self.n_rows, 1)
        hessian.sums, hessian.couples_rows = RiskSums(*self.sums.arrays), True
        hessian.reals(&hessian.own, self.n_rows)
        return hessian

    cdef int bend(self, const double* eta, double damping, Hessian out) except -1 nogil:
        cdef double* own = (<CoxHessian> out).own
        cdef Py_ssize_t i
        self.update((<CoxHessian> out).sums, eta)
        zero(self.n_rows, own)
        zero(self.n_rows, out.weights)
        (<CoxHessian> out).sums.add_overlap_diagonal(own)
        (<CoxHessian> out).sums.add_expected(out.weights)
        for i in range(self.n_rows):
            out.weights[i] = (larger(out.weights[i] - own[i], 0)
                              + larger(damping, 0) * self.safe * self.weights[i])
        return 0

    def row_scores(self, eta, columns):
        """Minus the score residuals, in which a row's value is measured from the mean at risk."""
        cdef CoxHessian hessian = self.hessian(eta)
        cdef RiskSums sums = hessian.sums
        cdef const double[:, ::1] values = np.ascontiguousarray(columns.T)
        cdef double[:, ::1] out = np.empty(np.shape(values))
        cdef const double* gathered = sums.values + sums.first
        cdef Py_ssize_t a, i, j, k, count = sums.n_times
        cdef double mean
        for j in range(values.shape[0]):
            hessian.multiply(&values[j, 0], &out[j, 0])
            sums.gather(&values[j, 0], sums.values)
            for a in range(self.n_events):
                i, k = self.events[a], self.times[a]
                mean = sums.moments[k] * gathered[k] + sums.moments[count + k] * gathered[count + k]
                out[j, i] -= self.weights[i] * (values[j, i] - mean / sums.masses[k])
        return np.asarray(out).T

    def log_hazards(self, eta):
        """At each event time, the logarithm of the hazard of a row whose score is zero."""
        cdef Py_ssize_t count = self.sums.n_times
        eta = np.ascontiguousarray(eta)
        self.update(self.sums, reals_of(eta, self.n_rows))
        tops = real_array(self.sums.tops + self.sums.first, count)
        return np.log(real_array(self.sums.moments, count)) - tops


cdef inline double _below(const double[::1] tree, Py_ssize_t rank) noexcept nogil:
    """The total weight of the ranks below one, in a Fenwick tree."""
    cdef double total = 0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


def concordant_pairs(const Py_ssize_t[::1] ranks, const double[::1] weights,
                     const signed char[::1] moves):
    """The weight of the pairs in which the event has the higher rank, and that of all pairs.

    The entries are in order of time. A move of 1 brings a row into the risk set, and −1 takes it
    out. A move of 0 is an event, which pairs with every row in the set. A tie counts as half.
    """
    cdef Py_ssize_t a, j, size = 2 + np.max(ranks, initial=0), present = 0
    cdef double good = 0, total = 0
    cdef double[::1] tree = np.zeros(size)
    for a in range(ranks.shape[0]):
        if moves[a]:
            present += moves[a]
            j = ranks[a] + 1
            while j < size:
                tree[j] += moves[a] * weights[a]
                j += j & -j
        elif present:
            good += weights[a] * (_below(tree, ranks[a]) + _below(tree, ranks[a] + 1)) / 2
            total += weights[a] * _below(tree, size - 1)
    return good, total
