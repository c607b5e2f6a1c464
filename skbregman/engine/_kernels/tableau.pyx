"""Local search for the best subset of a quadratic, by exact additions, deletions and swaps."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

import numpy as np

from skbregman._numerics.runtime cimport Owner
from skbregman._numerics.simd cimport simd_axpy


cdef extern from "exchanges.h" nogil:
    bint any_exchange_gains(Py_ssize_t n, const double* pull, const double* spare,
                            const double* floors, const double* row, double coef, double inverse,
                            double least)

# A column this close to the span of the subset, relative to its length squared, cannot join it.
cdef double DEPENDENT = 1e-10
# A later candidate must win by this factor, so that ties go to the earlier one.
cdef double CLEARLY = 1 + 1e-8


cdef class Tableau(Owner):
    """The minimum of ``xᵀGx/2 − cᵀx`` over a subset, with what each move from it would gain.

    Row i of `table` belongs to member i: its coefficients in the regression of every column on the
    subset, then its row of the subset's inverse Gram matrix, then its coefficient. `pull` and
    `spare` hold each column's inner product with the residual, and its squared distance from the
    subset's span, which must exceed its entry of `floors` for it to join. Gains below `negligible`
    are ignored.
    """

    cdef const double[:, ::1] gram
    cdef const double[::1] linear
    cdef const unsigned char[::1] forced
    cdef Py_ssize_t width, capacity, size, saved_size
    cdef double[:, ::1] table, saved_table
    cdef double[::1] pull, spare, saved_pull, saved_spare, floors
    cdef Py_ssize_t[::1] members, saved_members
    cdef unsigned char[::1] barred
    cdef double negligible, saved_value
    cdef readonly double value

    def __init__(self, const double[:, ::1] gram, const double[::1] linear,
                 const unsigned char[::1] forced, Py_ssize_t capacity, double negligible):
        self.gram, self.linear, self.forced, self.negligible = gram, linear, forced, negligible
        self.width = linear.shape[0]
        self.capacity = min(capacity, self.width)
        self.table, self.saved_table = np.empty((2, self.capacity, self.width + self.capacity + 1))
        self.pull, self.spare, self.saved_pull, self.saved_spare = np.empty((4, self.width))
        self.members, self.saved_members = np.empty((2, self.capacity), dtype=np.intp)
        self.floors = DEPENDENT * np.diagonal(gram)
        self.barred = np.zeros(self.width, dtype=np.uint8)

    def subset(self):
        """The members."""
        return np.array(self.members[: self.size])

    def load(self, const Py_ssize_t[::1] subset):
        """Start from these columns, leaving out any that depend on earlier ones."""
        cdef Py_ssize_t j
        self.size, self.value = 0, 0
        for j in range(self.width):
            self.pull[j], self.spare[j], self.barred[j] = self.linear[j], self.gram[j, j], False
        for j in range(subset.shape[0]):
            if self.size < self.capacity and self.free(subset[j], self.spare[subset[j]]):
                self.add(subset[j])

    cdef inline bint free(self, Py_ssize_t j, double spare) noexcept nogil:
        return not self.barred[j] and spare > self.floors[j]

    cdef int add(self, Py_ssize_t j) except -1 nogil:
        cdef Py_ssize_t m = self.width, k = self.size, last = m + self.capacity, i
        cdef double* row = &self.table[k, 0]
        cdef double spare = self.spare[j], pull = self.pull[j], share
        memcpy(row, &self.gram[j, 0], m * sizeof(double))
        for i in range(k):
            simd_axpy(m, -self.gram[j, self.members[i]], &self.table[i, 0], row)
            row[m + i], self.table[i, m + k] = -self.table[i, j], 0
        row[m + k], row[last] = 1, pull / spare
        for i in range(m):
            self.pull[i] -= row[last] * row[i]
            self.spare[i] -= row[i] * row[i] / spare
        for i in range(m + k + 1):
            row[i] /= spare
        for i in range(k):
            share = self.table[i, j]
            simd_axpy(m + k + 1, -share, row, &self.table[i, 0])
            self.table[i, last] -= share * row[last]
        self.value -= pull * row[last] / 2
        self.members[k], self.barred[j], self.size = j, True, k + 1
        return self.spend(2 * (k + 4) * m)

    cdef int drop(self, Py_ssize_t place) except -1 nogil:
        cdef Py_ssize_t m = self.width, k = self.size - 1, last = m + self.capacity, i
        cdef double* row = &self.table[place, 0]
        cdef double inverse = row[m + place], coef = row[last], share
        for i in range(m):
            self.pull[i] += coef / inverse * row[i]
            self.spare[i] += row[i] * row[i] / inverse
        for i in range(k + 1):
            if i != place:
                share = self.table[i, m + place] / inverse
                simd_axpy(m + k + 1, -share, row, &self.table[i, 0])
                self.table[i, last] -= share * coef
                self.table[i, m + place] = self.table[i, m + k]
        self.value += coef * coef / inverse / 2
        self.barred[self.members[place]] = False
        if place != k:
            memcpy(row, &self.table[k, 0], (last + 1) * sizeof(double))
        self.members[place], self.size = self.members[k], k
        return self.spend((k + 4) * m)

    cdef int resize(self, Py_ssize_t size) except -1 nogil:
        """Add the most useful columns, or drop the least, one at a time."""
        cdef Py_ssize_t j, best, last = self.width + self.capacity
        cdef double score, extreme
        while self.size < min(size, self.capacity):
            best, extreme = -1, 2 * self.negligible
            for j in range(self.width):
                if self.free(j, self.spare[j]):
                    score = self.pull[j] * self.pull[j] / self.spare[j]
                    if score > extreme * CLEARLY:
                        best, extreme = j, score
            if best < 0:
                return 0
            self.add(best)
        while self.size > size:
            best, extreme = -1, INFINITY
            for j in range(self.size):
                score = self.table[j, last] * self.table[j, last] / self.table[j, self.width + j]
                if not self.forced[self.members[j]] and score * CLEARLY < extreme:
                    best, extreme = j, score
            if best < 0:
                return 0
            self.drop(best)
        return 0

    cdef int swap(self) except -1 nogil:
        """Make the best single exchange for as long as one helps."""
        cdef Py_ssize_t i, j, leaving, joining, last = self.width + self.capacity, _
        cdef double best, inverse, coef, loss, pull, spare
        cdef const double* row
        for _ in range(20 * self.size + 20):
            best, leaving, joining = 2 * self.negligible, -1, -1
            for i in range(self.size):
                if self.forced[self.members[i]]:
                    continue
                row = &self.table[i, 0]
                inverse = 1 / row[self.width + i]
                coef = row[last] * inverse
                loss = row[last] * coef
                if not any_exchange_gains(self.width, &self.pull[0], &self.spare[0],
                                          &self.floors[0], row, coef, inverse, loss + best):
                    continue
                for j in range(self.width):
                    pull = self.pull[j] + coef * row[j]
                    spare = self.spare[j] + row[j] * row[j] * inverse
                    if pull * pull > (loss + best) * CLEARLY * spare and self.free(j, spare):
                        best, leaving, joining = pull * pull / spare - loss, i, j
            self.spend(2 * self.size * self.width)
            if leaving < 0:
                return 0
            self.drop(leaving)
            self.add(joining)
        return 0

    cdef void copy(self, bint restore) noexcept nogil:
        cdef Py_ssize_t i
        if restore:
            for i in range(self.size):
                self.barred[self.members[i]] = False
            self.size, self.value = self.saved_size, self.saved_value
        self.saved_size, self.saved_value = self.size, self.value
        exchange(&self.table[0, 0], &self.saved_table[0, 0],
                 self.size * self.table.shape[1] * sizeof(double), restore)
        exchange(&self.pull[0], &self.saved_pull[0], self.width * sizeof(double), restore)
        exchange(&self.spare[0], &self.saved_spare[0], self.width * sizeof(double), restore)
        exchange(&self.members[0], &self.saved_members[0], self.size * sizeof(Py_ssize_t), restore)
        for i in range(self.size):
            self.barred[self.members[i]] = True

    cdef int keep_if_better(self, Py_ssize_t size) except -1:
        with nogil:
            self.swap()
        if self.size > size or not self.value < self.saved_value - self.negligible:
            self.copy(True)
            return 0
        # Rebuilding sheds the rounding error of the updates.
        self.load(self.subset())
        if not self.value < self.saved_value - self.negligible:
            self.copy(True)
            return 0
        self.copy(False)
        return 1

    def search(self, Py_ssize_t size, double budget):
        """Reach `size` members that no swap improves, then spend `budget` multiply-adds on more.

        The longer moves overshoot the size and come back to it gradually, or undershoot it, or bar
        one member while the others adapt.
        """
        cdef Py_ssize_t depth, place, j
        cdef bint improved = True
        with nogil:
            self.resize(size)
            self.swap()
            self.copy(False)
        budget += self.spent
        while improved and self.spent < budget:
            improved, depth = False, size
            while depth > 1 and self.spent < budget:
                for j in (size + depth, size - depth):
                    self.resize(j)
                    self.resize(size)
                    improved |= self.keep_if_better(size)
                depth = (depth + 1) // 2
            for place in range(self.size - 1, -1, -1):
                if self.spent >= budget or place >= self.size or self.forced[self.members[place]]:
                    continue
                j = self.members[place]
                self.drop(place)
                self.barred[j] = True
                self.resize(size)
                self.swap()
                self.barred[j] = False
                improved |= self.keep_if_better(size)


cdef inline void exchange(void* live, void* saved, size_t count, bint restore) noexcept nogil:
    if restore:
        memcpy(live, saved, count)
    else:
        memcpy(saved, live, count)


def exchange_gains(const double[:, ::1] table, const double[::1] inverse, const double[::1] coef,
                   const double[::1] pull, const double[::1] spare, const double[::1] length,
                   double[::1] gains):
    """Raise each column's entry of `gains` to the most it would gain by replacing a given member.

    The arguments are as in `Tableau`, for any members and all columns. `inverse` is the diagonal.
    """
    cdef Py_ssize_t i, j
    cdef double share, step, loss, moved, room
    with nogil:
        for i in range(table.shape[0]):
            share = 1 / inverse[i]
            step = coef[i] * share
            loss = coef[i] * step
            for j in range(table.shape[1]):
                moved = pull[j] + step * table[i, j]
                room = spare[j] + table[i, j] * table[i, j] * share
                if moved * moved > (loss + 2 * gains[j]) * room and room > DEPENDENT * length[j]:
                    gains[j] = (moved * moved / room - loss) / 2
