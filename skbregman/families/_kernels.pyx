"""The compiled losses that add up over the rows."""

import numpy as np

from skbregman._numerics.runtime cimport (
    copy,
    indices_of,
    larger,
    new_reals,
    real_array,
    reals_of,
)
from skbregman._numerics.simd cimport simd_dot, simd_multiply
from skbregman.losses._kernel cimport EXACT, Hessian, LossKernel


cdef extern from "_formulas.h" nogil:
    ctypedef void (*Loop)(Py_ssize_t n, double a, double b, const double* y, const double* eta,
                          double* first, double* second) noexcept
    ctypedef struct Loops "Formula":
        const char* name
        Loop values
        Loop curvatures
        Loop safe
    const Loops* FORMULAS
    void softmax_rows(Py_ssize_t n, Py_ssize_t classes, Py_ssize_t stride, const double* eta,
                      double* shares, double* tops, double* sums)

cdef enum:
    # Rows are taken so many at a time, so that what is worked out for them stays in the cache.
    RUN = 1024

cdef enum Part:
    VALUES
    CURVATURES
    SAFE


cdef class Formula:
    """A row of the table in ``_formulas.h``, with its parameters."""

    cdef const Loops* loops
    cdef double a, b

    def __init__(self, str name, double a=0, double b=0):
        self.loops, self.a, self.b = FORMULAS, a, b
        while self.loops.name.decode() != name:
            self.loops += 1
            if self.loops.name == NULL:
                raise KeyError(name)

    cdef Py_ssize_t run(self, Py_ssize_t n_rows) noexcept:
        """How many rows to take at a time."""
        return min(n_rows, RUN)

    cdef int apply(self, Part part, Py_ssize_t n, const double* y, const double* eta, double* first,
                   double* second) except -1 nogil:
        cdef Loop loop = (self.loops.values if part == VALUES
                          else self.loops.curvatures if part == CURVATURES else self.loops.safe)
        loop(n, self.a, self.b, y, eta, first, second)
        return 0

    cdef tuple arrays(self, Part part, y, eta):
        cdef double* first
        cdef double* second
        y, eta = [np.array(a, dtype=np.float64, order="C") for a in np.broadcast_arrays(y, eta)]
        results = new_reals(y.shape, &first), new_reals(y.shape, &second)
        self.apply(part, y.size, reals_of(y, y.size), reals_of(eta, y.size), first, second)
        return results

    def value(self, y, eta):
        return self.arrays(VALUES, y, eta)[0][()]

    def gradient(self, y, eta):
        return self.arrays(VALUES, y, eta)[1][()]

    def curvature(self, y, eta):
        return self.arrays(CURVATURES, y, eta)[0][()]

    def safe_curvature(self, y, eta):
        return self.arrays(SAFE, y, eta)[0][()]


cdef class PythonFormula(Formula):
    """Calls the methods of a user's family, on all the rows at once. `safe` is one number."""

    cdef object family

    def __init__(self, family, double safe):
        self.family, self.a = family, safe

    cdef Py_ssize_t run(self, Py_ssize_t n_rows) noexcept:
        return n_rows

    cdef int apply(self, Part part, Py_ssize_t n, const double* y, const double* eta, double* first,
                   double* second) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            first[i], second[i] = self.a, 0
        return 0 if part == SAFE else self.call(part, n, y, eta, first, second)

    cdef int call(self, Part part, Py_ssize_t n, const double* y, const double* eta, double* first,
                  double* second) except -1 with gil:
        arguments = real_array(y, n), real_array(eta, n)
        result = (self.family.value if part == VALUES else self.family.curvature)(*arguments)
        copy(n, reals_of(result, n), first)
        if part == VALUES:
            result = self.family.gradient(*arguments)
            copy(n, reals_of(result, n), second)
        return 0


cdef class PointwiseKernel(LossKernel):
    """A formula of each entry of y. Any `offset` has an entry for each row.

    If the curvature is `bounded`, full damping goes just as far as the safe curvature.
    """

    cdef Formula formula
    cdef const double* y
    cdef const double* offset
    cdef double* scratch
    cdef Py_ssize_t run
    cdef bint bounded
    cdef object arrays

    def __init__(self, Formula formula, y, weights, offset=None, bint bounded=False):
        super().__init__(weights, y.size // len(weights))
        y = np.ascontiguousarray(y.T, dtype=np.float64)
        offset = None if offset is None else np.ascontiguousarray(offset)
        self.formula, self.bounded, self.arrays = formula, bounded, (y, offset)
        self.y, self.offset = reals_of(y, y.size), reals_of(offset, self.n_rows)
        self.run = formula.run(self.n_rows)
        self.reals(&self.scratch, 3 * self.run)

    cdef int apply(self, Part part, Py_ssize_t place, Py_ssize_t count, const double* eta,
                   double* first, double* second) except -1 nogil:
        """Apply the formula to `count` entries of one output, from `place` on."""
        cdef double* whole = self.scratch + 2 * self.run
        cdef Py_ssize_t row = place % self.n_rows, i
        if self.offset == NULL:
            return self.formula.apply(part, count, self.y + place, eta + place, first, second)
        for i in range(count):
            whole[i] = eta[place + i] + self.offset[row + i]
        return self.formula.apply(part, count, self.y + place, whole, first, second)

    cdef double evaluate(self, const double* eta, double* slope) except? -1 nogil:
        cdef Py_ssize_t place = 0, row, count
        cdef double total = 0
        while place < self.n_rows * self.n_outputs:
            row = place % self.n_rows
            count = min(self.run, self.n_rows - row)
            self.apply(VALUES, place, count, eta, self.scratch, slope + place)
            total += simd_dot(count, self.scratch, self.weights + row)
            simd_multiply(count, slope + place, self.weights + row, slope + place)
            place += count
        return total

    cdef int bend(self, const double* eta, double damping, Hessian out) except -1 nogil:
        cdef Py_ssize_t place = 0, row, count, i
        cdef double* other = self.scratch
        cdef double* curvature
        while place < self.n_rows * self.n_outputs:
            row, curvature = place % self.n_rows, out.weights + place
            count = min(self.run, self.n_rows - row)
            self.apply(CURVATURES, place, count, eta, curvature, other)
            for i in range(0 if damping == EXACT else count):
                curvature[i] = larger(other[i], curvature[i])
            if damping > 0:
                self.apply(SAFE, place, count, eta, other, other + self.run)
                for i in range(count):
                    curvature[i] += damping * larger(other[i] - self.bounded * curvature[i], 0)
            simd_multiply(count, curvature, self.weights + row, curvature)
            place += count
        return 0


cdef class SoftmaxKernel(LossKernel):
    """The multinomial loss of the index of each row's class."""

    cdef const Py_ssize_t* labels
    cdef const double* roots
    cdef object arrays

    def __init__(self, labels, weights, Py_ssize_t n_classes):
        super().__init__(weights, n_classes)
        self.arrays = np.ascontiguousarray(labels, dtype=np.intp), np.sqrt(weights)
        self.labels = indices_of(self.arrays[0], self.n_rows)
        self.roots = reals_of(self.arrays[1], self.n_rows)

    cdef double probabilities(self, const double* eta, double* shares) noexcept nogil:
        """Return the loss."""
        cdef double tops[RUN]
        cdef double logs[RUN]
        cdef double total = 0
        cdef Py_ssize_t n = self.n_rows, row = 0, count, i
        while row < n:
            count = min(RUN, n - row)
            softmax_rows(count, self.n_outputs, n, eta + row, shares + row, tops, logs)
            for i in range(count):
                logs[i] += tops[i] - eta[self.labels[row + i] * n + row + i]
            total += simd_dot(count, logs, self.weights + row)
            row += count
        return total

    cdef double evaluate(self, const double* eta, double* slope) except? -1 nogil:
        cdef Py_ssize_t n = self.n_rows, i, k
        cdef double total = self.probabilities(eta, slope)
        for i in range(n):
            slope[self.labels[i] * n + i] -= 1
        for k in range(self.n_outputs):
            simd_multiply(n, slope + k * n, self.weights, slope + k * n)
        return total

    cdef Hessian new_hessian(self):
        return Hessian(self.n_rows, self.n_outputs, True)

    cdef int bend(self, const double* eta, double damping, Hessian out) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, i, k
        cdef double variance, share = larger(damping, 0)
        cdef double* shares = out.factors
        cdef double* weights = out.weights
        self.probabilities(eta, shares)
        for k in range(self.n_outputs):
            for i in range(n):
                variance = shares[k * n + i] * (1 - shares[k * n + i])
                weights[k * n + i] = self.weights[i] * (variance + share * (0.5 - variance))
            simd_multiply(n, shares + k * n, self.roots, shares + k * n)
        return 0
