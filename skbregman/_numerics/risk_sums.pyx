"""Sums over the rows at risk at each event time, and the concordance of a risk score.

Risk sets overlap, so they are held as a forest. Rows are linked to its nodes, and the set of a node
is its own rows and its parent's set. A parent comes before its children. The last 2K nodes belong
to the K event times: first the rows that outlive each, and then the rows whose event it is.
"""

from libc.math cimport exp, log

import numpy as np

cdef double EMPTY = -1e300


cdef class RiskSums:
    """The sums of ``exp(scores)``, and from them the partial likelihood and its derivatives.

    Each node's sum is measured against its largest term, so that no spread of the scores overflows.

    `rows` and `nodes` are the links. An event time has the total weight `masses`, and its
    denominator has so many `terms`: one for Breslow's rule, or one for each event for Efron's.

    Attributes
    ----------
    log_sums : float
        The weighted sum of the logarithms of all denominators, each over its largest term.
    tops : ndarray
        The largest score at risk at each event time.
    """

    cdef const Py_ssize_t[::1] rows, nodes, parents, terms
    cdef const double[::1] masses
    cdef double[::1] shares, decays, sums
    cdef double[:, ::1] moments
    cdef Py_ssize_t n_rows, n_nodes, n_times, first
    cdef bint has_moments
    cdef readonly double log_sums
    cdef readonly object tops

    def __init__(self, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] nodes,
                 const Py_ssize_t[::1] parents, const Py_ssize_t[::1] terms,
                 const double[::1] masses, const double[::1] scores):
        cdef Py_ssize_t a, j, k, count = masses.shape[0]
        cdef double logs
        self.rows, self.nodes, self.parents = rows, nodes, parents
        self.terms, self.masses = terms, masses
        self.n_rows, self.n_nodes, self.n_times = scores.shape[0], parents.shape[0], count
        self.first = self.n_nodes - 2 * count
        tops = np.full(self.n_nodes, EMPTY)
        cdef double[::1] top = tops
        for a in range(rows.shape[0]):
            top[nodes[a]] = max(top[nodes[a]], scores[rows[a]])
        for j in range(self.n_nodes):
            if parents[j] >= 0:
                top[j] = max(top[j], top[parents[j]])
        for j in range(self.first, self.first + count):
            top[j] = top[j + count] = max(top[j], top[j + count])
        self.tops = tops[self.first + count :]
        self.shares, self.decays = np.empty(rows.shape[0]), np.zeros(self.n_nodes)
        for a in range(rows.shape[0]):
            self.shares[a] = exp(scores[rows[a]] - top[nodes[a]])
        for j in range(self.n_nodes):
            if parents[j] >= 0:
                self.decays[j] = 1 if top[parents[j]] == top[j] else exp(top[parents[j]] - top[j])
        self.sums = np.empty(self.n_nodes)
        self._gather(np.ones(self.n_rows), self.sums)
        for k in range(count):
            logs = 0
            for j in range(terms[k]):
                logs += log(self._denominator(k, 1 - <double>j / terms[k]))
            self.log_sums += masses[k] / terms[k] * logs

    cdef inline double _denominator(self, Py_ssize_t k, double left) noexcept nogil:
        """The sum at an event time, with the share `left` of its own events still at risk."""
        return self.sums[self.first + k] + left * self.sums[self.first + self.n_times + k]

    cdef void _gather(self, const double[::1] values, double[::1] out) noexcept nogil:
        """The sum of each node's set, with each row's term times its value."""
        cdef Py_ssize_t a, j
        for j in range(self.n_nodes):
            out[j] = 0
        for a in range(self.rows.shape[0]):
            out[self.nodes[a]] += self.shares[a] * values[self.rows[a]]
        for j in range(self.n_nodes):
            if self.parents[j] >= 0:
                out[j] += self.decays[j] * out[self.parents[j]]

    cdef void _scatter(self, double[::1] values, double[::1] out, bint squared) noexcept nogil:
        """Add the transpose of `_gather`, or of its entries' squares. `values` is overwritten.

        Only the values of the event times' nodes are read.
        """
        cdef Py_ssize_t a, j
        for j in range(self.first):
            values[j] = 0
        for j in range(self.n_nodes - 1, -1, -1):
            if self.parents[j] >= 0:
                values[self.parents[j]] += (
                    self.decays[j] * (self.decays[j] if squared else 1) * values[j]
                )
        for a in range(self.rows.shape[0]):
            out[self.rows[a]] += (
                self.shares[a] * (self.shares[a] if squared else 1) * values[self.nodes[a]]
            )

    cdef void _find_moments(self):
        """For each time, the weighted sums of 1/d, f/d, 1/d², f/d² and f²/d² over its terms.

        d is a term's denominator, and f the share of the events that it has left at risk.
        """
        cdef Py_ssize_t j, k
        cdef double left, inverse, term
        if self.has_moments:
            return
        self.moments, self.has_moments = np.zeros((5, self.n_times)), True
        for k in range(self.n_times):
            for j in range(self.terms[k]):
                left = 1 - <double>j / self.terms[k]
                inverse = 1 / self._denominator(k, left)
                term = self.masses[k] / self.terms[k] * inverse
                self.moments[0, k] += term
                self.moments[1, k] += term * left
                self.moments[2, k] += term * inverse
                self.moments[3, k] += term * inverse * left
                self.moments[4, k] += term * inverse * left * left

    cdef object _spread(self, Py_ssize_t outliving, Py_ssize_t ending, bint squared):
        """`_scatter` of two rows of the moments."""
        self._find_moments()
        cdef double[::1] values = np.empty(self.n_nodes)
        values[self.first : self.first + self.n_times] = self.moments[outliving]
        values[self.first + self.n_times :] = self.moments[ending]
        out = np.zeros(self.n_rows)
        self._scatter(values, out, squared)
        return out

    def expected(self):
        """The weighted number of events that each row is expected to have had."""
        return self._spread(0, 1, False)

    def log_hazards(self):
        """At each event time, the logarithm of the hazard of a row whose score is zero."""
        self._find_moments()
        return np.log(self.moments[0]) - self.tops

    def overlap_diagonal(self):
        """The diagonal of the matrix of `add_overlaps`."""
        return self._spread(2, 4, True)

    def add_overlaps(self, const double[:, ::1] changes, double factor, double[:, ::1] out):
        """Add `factor` times each row's product with ``diag(expected) − Hessian`` to `out`."""
        self._find_moments()
        cdef Py_ssize_t c, k, own, other
        cdef double outliving, ending
        cdef double[::1] values = np.empty(self.n_nodes)
        for c in range(changes.shape[0]):
            self._gather(changes[c], values)
            for k in range(self.n_times):
                own, other = self.first + k, self.first + self.n_times + k
                outliving, ending = factor * values[own], factor * values[other]
                values[own] = self.moments[2, k] * outliving + self.moments[3, k] * ending
                values[other] = self.moments[3, k] * outliving + self.moments[4, k] * ending
            self._scatter(values, out[c], False)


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
