"""Vectors at the last few alphas of a path, from which those at the next are foreseen."""

from skbregman._numerics.runtime cimport zero


cdef class Trend(Owner):
    """Up to `DEPTH` rows of `width` entries. All the rows can be read once one has been pushed."""

    def __init__(self, Py_ssize_t width):
        self.width = width

    cdef double* push(self, double alpha) except NULL nogil:
        """Where to write the row of a new alpha. One no lower than the last begins afresh."""
        cdef int k
        if self.table == NULL:
            self.reals(&self.table, DEPTH * self.width)
            zero(DEPTH * self.width, self.table)
            for k in range(DEPTH):
                self.rows[k] = self.table + k * self.width
        cdef double* oldest = self.rows[DEPTH - 1]
        self.count = min(self.count + 1, DEPTH) if alpha < self.alphas[0] else 1
        for k in range(DEPTH - 1, 0, -1):
            self.rows[k], self.alphas[k] = self.rows[k - 1], self.alphas[k - 1]
        self.rows[0], self.alphas[0] = oldest, alpha
        return oldest

    cdef void drop_to(self, double alpha) noexcept nogil:
        """Forget the rows of this alpha and of lower ones."""
        cdef int k
        while self.count and self.alphas[0] <= alpha:
            self.count -= 1
            for k in range(self.count):
                self.rows[k], self.rows[k + 1] = self.rows[k + 1], self.rows[k]
                self.alphas[k] = self.alphas[k + 1]

    cdef void aim(self, double alpha, int depth) noexcept nogil:
        """Set the `weights` that give the polynomial through the last `depth` rows, at `alpha`."""
        cdef int k, other
        depth = min(depth, self.count)
        for k in range(DEPTH):
            self.weights[k] = k < depth
            for other in range(depth if k < depth else 0):
                if other != k:
                    self.weights[k] *= (alpha - self.alphas[other]) / (self.alphas[k]
                                                                       - self.alphas[other])
