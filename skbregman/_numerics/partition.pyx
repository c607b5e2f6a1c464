"""The entries of a vector, divided into parts."""

from libc.math cimport sqrt

import numpy as np


cdef class Partition:
    """Entries with equal `labels`, which are small nonnegative integers, form one part.

    Parts are numbered in the order of their `first` entries. `index` has the part of each entry,
    and `counts` the size of each part. There are `size` entries and `count` parts, and the largest
    part has `widest` entries.
    """

    def __init__(self, const Py_ssize_t[::1] labels):
        cdef Py_ssize_t size = labels.shape[0], count = 0, highest = 0, j, b
        for j in range(size):
            highest = max(labels[j], highest)
        table = np.zeros((5, size + 1), dtype=np.intp)
        cdef Py_ssize_t[:, ::1] rows = table
        cdef Py_ssize_t[::1] index = rows[0], first = rows[1], counts = rows[2]
        cdef Py_ssize_t[::1] slot = np.zeros(highest + 1, dtype=np.intp)
        self.members, self.starts = rows[3], rows[4]
        for j in range(size):
            if slot[labels[j]] == 0:
                first[count] = j
                count += 1
                slot[labels[j]] = count
            index[j] = slot[labels[j]] - 1
            counts[index[j]] += 1
        for b in range(count):
            slot[b], self.starts[b + 1] = self.starts[b], self.starts[b] + counts[b]
            self.widest = max(counts[b], self.widest)
        for j in range(size):
            self.members[slot[index[j]]] = j
            slot[index[j]] += 1
        self.size, self.count = size, count
        self.index, self.first, self.counts = table[0, :size], table[1, :count], table[2, :count]

    def __reduce__(self):
        return Partition, (self.index,)

    def sums(self, values):
        """The sum of each part of a vector."""
        return np.bincount(self.index, values, self.count)

    def norms(self, const double[:] values):
        """The Euclidean norm of each part of a vector."""
        cdef Py_ssize_t b, k
        cdef double total
        if values.shape[0] != self.size:
            raise ValueError(f"Expected {self.size} values; got {values.shape[0]}.")
        result = np.empty(self.count)
        cdef double[::1] out = result
        for b in range(self.count):
            total = 0
            for k in range(self.starts[b], self.starts[b + 1]):
                total += values[self.members[k]] * values[self.members[k]]
            out[b] = sqrt(total)
        return result

    def entries(self, const Py_ssize_t[:] parts):
        """The entries of some parts, one part after another."""
        cdef Py_ssize_t a, k, count = 0
        for a in range(parts.shape[0]):
            count += self.starts[parts[a] + 1] - self.starts[parts[a]]
        result = np.empty(count, dtype=np.intp)
        cdef Py_ssize_t[::1] out = result
        count = 0
        for a in range(parts.shape[0]):
            for k in range(self.starts[parts[a]], self.starts[parts[a] + 1]):
                out[count] = self.members[k]
                count += 1
        return result
