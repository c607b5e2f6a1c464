"""The fits of a path so far, with only their nonzero coordinates."""

from libc.math cimport INFINITY
from libc.string cimport memset

import numpy as np

from skbregman._numerics.runtime cimport index_array, new_reals, real_array, reals_of, zero


cdef class Record(Owner):
    """Any solver's path is written here. If it `assesses`, each fit has its local convexity.

    The path is `saturated` once lower alphas could only interpolate. `limits` says when: if an
    output has the first many features, or has over the second many and a loss below the third.
    """

    def __init__(self, model, bint assesses, limits=None):
        self.n_outputs, self.n_columns = model.shape
        self.n_features, self.assesses = model.design.n_features, assesses
        self.most = self.overfitted = INFINITY
        if limits is not None:
            self.most, self.overfitted, self.least_loss = limits
        self.indices(&self.starts, 1)
        self.indices(&self.counts, max(self.n_outputs, self.n_columns))
        self.starts[0] = 0

    cdef int append(self, Summary summary, const Py_ssize_t* coordinates, const double* x,
                    Py_ssize_t size) except -1 nogil:
        """Add a fit with these values of some coordinates, or if they are NULL, of the first."""
        cdef Py_ssize_t end = self.starts[self.count], used = end, largest = 0, j, k
        for j in range(size):
            used += x[j] != 0
        # Sizes that rise in steps keep the buffers from moving at every fit.
        self.reserve(&self.summaries, (self.count | 127) * sizeof(Summary) + sizeof(Summary))
        self.indices(&self.starts, (self.count | 127) + 2)
        self.indices(&self.coordinates, (used | 1023) + 1)
        self.reals(&self.values, (used | 1023) + 1)
        memset(self.counts, 0, self.n_outputs * sizeof(Py_ssize_t))
        for j in range(size):
            if x[j] != 0:
                self.coordinates[end] = j if coordinates == NULL else coordinates[j]
                self.values[end] = x[j]
                k = self.coordinates[end] // self.n_columns if self.n_outputs > 1 else 0
                self.counts[k] += self.coordinates[end] - k * self.n_columns < self.n_features
                largest, end = max(self.counts[k], largest), end + 1
        self.summaries[self.count], self.starts[self.count + 1] = summary, end
        self.count += 1
        self.saturated = largest >= self.most or (largest > self.overfitted
                                                  and summary.loss < self.least_loss)
        return 0

    cdef void forget(self, Py_ssize_t count) noexcept nogil:
        """Keep only the first so many fits."""
        if count < self.count:
            self.count, self.saturated = count, False

    cdef void expand(self, Py_ssize_t k, double* x) noexcept nogil:
        """Write all the coordinates of a fit."""
        cdef Py_ssize_t e
        zero(self.n_outputs * self.n_columns, x)
        for e in range(self.starts[k], self.starts[k + 1]):
            x[self.coordinates[e]] = self.values[e]

    def add(self, x, alpha, loss, objective, residual, converged, convex, variance):
        self.append(Summary(alpha, loss, objective, residual, converged, convex, variance), NULL,
                    reals_of(x, self.n_outputs * self.n_columns), len(x))

    def truncate(self, size_t count):
        self.forget(count)

    def summary(self, size_t start):
        """For the fits from `start` on, a row for each field of `Summary`."""
        cdef Py_ssize_t count = max(self.count - <Py_ssize_t> start, 0)
        return real_array(<double*> (self.summaries + start), 7 * count).reshape(count, 7).T

    def points(self, size_t start):
        """The columns that those fits use, and their values, by fit, output and column."""
        cdef Py_ssize_t first = min(<Py_ssize_t> start, self.count), used = 0, j, k, e
        cdef Py_ssize_t* places = self.counts
        cdef double* out
        memset(places, 0, self.n_columns * sizeof(Py_ssize_t))
        for e in range(self.starts[first], self.starts[self.count]):
            places[self.coordinates[e] % self.n_columns] = 1
        for j in range(self.n_columns):
            used, places[j] = used + places[j], used if places[j] else -1
        x = new_reals((self.count - first, self.n_outputs, used), &out)
        zero(x.size, out)
        for k in range(first, self.count):
            for e in range(self.starts[k], self.starts[k + 1]):
                j = (k - first) * self.n_outputs + self.coordinates[e] // self.n_columns
                out[j * used + places[self.coordinates[e] % self.n_columns]] = self.values[e]
        for j in range(self.n_columns):
            if places[j] >= 0:
                places[places[j]] = j
        return index_array(places, used), x
