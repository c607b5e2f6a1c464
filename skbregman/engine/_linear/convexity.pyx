"""Whether the objective is locally convex on the support."""

from libc.math cimport fabs, sin
from scipy.linalg.cython_lapack cimport dpotrf

import numpy as np

from skbregman._numerics.costs cimport BLOCKED_SPEED
from skbregman._numerics.runtime cimport reals_of, zero
from skbregman._numerics.simd cimport simd_dot
from skbregman.losses._kernel cimport EXACT

cdef enum:
    # A Hessian is factorised if that takes milliseconds: up to the first size always, and up to the
    # second if its columns suit a Gram matrix. Larger ones are probed by conjugate gradients.
    SMALL_SUPPORT = 300
    EXACT_LIMIT = 1000
    PROBES = 60


def locally_convex(model, penalty, point):
    """Whether the Hessian of the objective is semidefinite, over the loose coordinates."""
    if model.loss.convex and penalty.concavity == 0:
        return True
    index, support = penalty.support(point.x)
    cdef Convexity test = Convexity(model, Restriction(model, index), support)
    x, eta = point.x[index], np.ascontiguousarray(point.predictor.T)
    cdef const double* values = reals_of(x, x.size)
    cdef const double* predictor = reals_of(eta, eta.size)
    cdef bint holds
    with nogil:
        holds = test.holds(values, predictor, None)
    return holds


cdef class Convexity(ConjugateGradients):
    """Tests a `support`, whose coordinates are numbered by their places in a `restriction`."""

    def __init__(self, model, Restriction restriction, Support support):
        self.restriction, self.support, self.part = restriction, support, Support()
        self.kernel, self.convex_loss = model.loss.kernel, model.loss.convex
        self.rows, self.by_output = self.kernel.new_hessian(), not (model.loss.coupled
                                                                    or model.shared)

    cdef int holds(self, const double* x, const double* eta, Gram known) except -1 nogil:
        """The test at a point. `known` is the loss's Hessian over the restriction, or None."""
        cdef Py_ssize_t a, k, first
        cdef bint bent = False
        for a in range(self.support.count):
            bent |= self.support.along[a] < 0
        if self.support.count == 0 or (self.convex_loss and not bent):
            return True
        if known is None:
            self.kernel.bend(eta, EXACT, self.rows)
            for a in range(self.rows.n_rows * self.rows.n_outputs):
                bent |= self.rows.weights[a] < 0
        # Independent outputs are tested one by one.
        for k in range(bent * (self.rows.n_outputs if self.by_output else 1)):
            self.part.allocate(self.support.size)
            for a in range(self.support.count):
                first = self.support.index[self.support.starts[a]]
                if not self.by_output or self.restriction.outputs[first] == k:
                    self.part.append(x, first, first + self.support.starts[a + 1]
                                     - self.support.starts[a], self.support.norms[a],
                                     self.support.across[a] * self.support.norms[a],
                                     self.support.along[a])
            if not self.holds_on_part(known):
                return False
        return True

    cdef int holds_on_part(self, Gram known) except -1 nogil:
        cdef Py_ssize_t size = self.part.size, a, b
        cdef const Py_ssize_t* index = self.part.index
        cdef int order = <int> size, info = 0
        cdef bint factorised = known is not None and self.part.count == size
        for a in range(size * factorised):
            factorised &= (known.factor.position[index[a]] >= 0
                           and known.factor.shift[index[a]] <= self.part.along[a])
        if factorised or size == 0:
            return True
        if known is None and size > SMALL_SUPPORT and not (
                size <= EXACT_LIMIT and self.restriction.block.prefers_gram(size, 0)):
            return self.probe()
        self.reals(&self.matrix, size * size)
        if known is None:
            self.restriction.bend(self.rows, index, 0, size, self.matrix, size)
        for a in range(size):
            for b in range(0 if known is None else size):
                self.matrix[a * size + b] = known.entries[index[a] * known.stride + index[b]]
            self.matrix[a * size + a] += 1e-9 * fabs(self.matrix[a * size + a]) + 1e-300
        self.part.add_hessian(-1e300, self.matrix)
        dpotrf("L", &order, self.matrix, &order, &info)
        self.spend(<double> size * size * size / (6 * BLOCKED_SPEED))
        return info == 0

    cdef int probe(self) except -1 nogil:
        """Whether no negative curvature is met, from an irregular start on the concave terms."""
        cdef Py_ssize_t a, k
        cdef bint concave = False
        self.resize(self.part.size)
        self.reals(&self.matrix, self.restriction.size)
        for a in range(self.part.count):
            concave |= self.part.along[a] < 0
        for a in range(self.part.count):
            for k in range(self.part.starts[a], self.part.starts[a + 1]):
                self.rest[k] = (self.part.along[a] < 0) * sin((k + 1.0) * (k + 1)) if concave else 1
        self.goal = 1e-8 * simd_dot(self.size, self.rest, self.rest)
        self.iterate(PROBES)
        return not self.curvature < 0

    cdef int multiply(self) except -1 nogil:
        cdef Py_ssize_t k
        zero(self.restriction.size, self.matrix)
        for k in range(self.size):
            self.matrix[self.part.index[k]] = self.search[k]
        self.restriction.multiply(self.rows, self.matrix, 1, self.matrix)
        for k in range(self.size):
            self.bent[k] = self.matrix[self.part.index[k]]
        self.part.add_product(self.search, self.bent)
        return 0

    cdef bint is_enough(self, double length) noexcept nogil:
        return simd_dot(self.size, self.rest, self.rest) < self.goal
