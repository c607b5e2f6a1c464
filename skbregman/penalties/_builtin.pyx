"""The built-in penalties as array functions."""

import numpy as np

include "_rules.pxi"


cdef class Terms:
    """One penalty term for each coordinate. An inverse step is an array of size one, or full."""

    def __init__(self, Kernel kernel, double gamma, double scale, double level, double ridge,
                 double concavity, const double[::1] weights, const double[::1] ridge_weights,
                 const double[:, ::1] bounds, const double[::1] fixed):
        self.size = weights.shape[0]
        self.arrays = (weights, ridge_weights, bounds, fixed)
        self.spec = Spec(kernel.rule, kernel.rule.prox == l1_prox, gamma, scale, level, ridge,
                         concavity, NULL, NULL, NULL, NULL, NULL, self.size, NULL, NULL)
        if self.size:
            self.spec.weights = &weights[0]
            self.spec.ridge_weights = &ridge_weights[0]
        if self.size and bounds is not None:
            self.spec.lower, self.spec.upper = &bounds[0, 0], &bounds[1, 0]
        if self.size and fixed is not None:
            self.spec.fixed = &fixed[0]

    def value(self, const double[::1] x):
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.size):
            total += term_value(&self.spec, j, x[j])
        return total

    def row_values(self, const double[:, ::1] x, const double[::1] levels):
        """The value of each row, under the penalty that `BlockPenalty.tiled` would give it."""
        cdef Py_ssize_t i, j
        cdef Spec spec = self.spec
        result = np.zeros(x.shape[0])
        cdef double[::1] out = result
        for i in range(x.shape[0]):
            spec.level, spec.ridge = self.spec.level * levels[i], self.spec.ridge * levels[i] ** 2
            for j in range(self.size):
                out[i] += term_value(&spec, j, x[i, j])
        return result

    def slope(self, const double[::1] x):
        cdef Py_ssize_t j
        result = np.empty(self.size)
        cdef double[::1] out = result
        for j in range(self.size):
            out[j] = term_slope(&self.spec, j, x[j])
        return result

    def curvature(self, const double[::1] x):
        cdef Py_ssize_t j
        result = np.empty(self.size)
        cdef double[::1] out = result
        for j in range(self.size):
            out[j] = term_curvature(&self.spec, j, x[j])
        return result

    def threshold(self, const double[::1] rho):
        cdef Py_ssize_t j, each = rho.shape[0] > 1
        result = np.empty(self.size)
        cdef double[::1] out = result
        for j in range(self.size):
            out[j] = term_threshold(&self.spec, j, rho[j * each])
        return result

    def prox(self, const double[::1] z, const double[::1] rho):
        cdef Py_ssize_t j, each = rho.shape[0] > 1
        result = np.empty(self.size)
        cdef double[::1] out = result
        for j in range(self.size):
            out[j] = term_prox(&self.spec, j, rho[j * each] * z[j], rho[j * each])
        return result

    def residual(self, const double[::1] x, const double[::1] gradient, const double[::1] rho):
        cdef Py_ssize_t j, each = rho.shape[0] > 1
        cdef double worst = 0
        for j in range(self.size):
            worst = larger(term_residual(&self.spec, j, x[j], gradient[j], rho[j * each]), worst)
        return worst

    def overshoot(self, const double[::1] gradient, const double[::1] rho):
        cdef Py_ssize_t j, each = rho.shape[0] > 1
        cdef double worst = 0, pull, threshold
        for j in range(self.size):
            pull = pull_of(&self.spec, j, gradient[j])
            threshold = term_threshold(&self.spec, j, rho[j * each])
            if threshold > 0 and pull > worst * threshold:
                worst = pull / threshold
        return worst

    def stationarity_gap(self, const double[::1] x, const double[::1] gradient):
        cdef Py_ssize_t j
        cdef double worst = 0
        for j in range(self.size):
            if x[j] != 0:
                worst = larger(term_violation(&self.spec, j, x[j], gradient[j]), worst)
            else:
                worst = larger(pull_of(&self.spec, j, gradient[j]) - term_slope(&self.spec, j, 0),
                               worst)
        return worst

    def directional(self, const double[::1] x, const double[::1] direction):
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.size):
            if x[j] != 0:
                total += term_derivative(&self.spec, j, x[j]) * direction[j]
            elif direction[j] != 0:
                total += term_slope(&self.spec, j, 0) * fabs(direction[j])
        return total
