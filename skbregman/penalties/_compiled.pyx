"""The penalty along a compiled path, and its derivatives on a support."""

from skbregman._numerics.partition cimport Partition
from skbregman._numerics.runtime cimport indices_of, new_reals, reals_of, smaller, zero
from skbregman._numerics.simd cimport simd_axpy3, simd_dot
from skbregman.penalties._builtin cimport Terms, has_kink, is_loose, term_curvature


cdef class CompiledPenalty(Owner):
    """A `BlockPenalty` of a built-in shape, whose alpha can be changed in place.

    `least_weight` is the lowest of the terms that are neither free nor excluded. If it
    `has_ceiling`, some bound is neither zero nor infinite.
    """

    def __init__(self, penalty=None):
        if penalty is None:
            return
        unit = penalty.at(1.0) if penalty.shape.compiled else penalty.at(0.0)
        cdef Terms terms = unit.compiled
        cdef Partition blocks = penalty.blocks
        cdef Py_ssize_t b
        self.spec, self.kept, self.l1_ratio = terms.spec, (terms, blocks), penalty.l1_ratio
        self.concavity, self.least_weight = terms.spec.concavity, INFINITY
        if blocks is not None:
            self.spec.starts, self.spec.members = &blocks.starts[0], &blocks.members[0]
        for b in range(self.spec.count):
            if self.spec.weights[b] > 0:
                self.least_weight = smaller(self.spec.weights[b], self.least_weight)
            if self.spec.lower != NULL:
                self.has_ceiling |= (-INFINITY < self.spec.lower[b] < 0
                                     or 0 < self.spec.upper[b] < INFINITY)
        self.least_weight = self.least_weight if self.least_weight < INFINITY else 0
        self.at(penalty.alpha)

    cdef void at(self, double alpha) noexcept nogil:
        self.spec.level, self.spec.ridge = alpha * self.l1_ratio, alpha * (1 - self.l1_ratio)
        self.spec.concavity = self.concavity if self.spec.level else 0

    cdef int take(self, CompiledPenalty whole, const Py_ssize_t* terms,
                  Py_ssize_t count) except -1 nogil:
        """Become some terms of another penalty, with their coordinates in order."""
        self.l1_ratio, self.concavity = whole.l1_ratio, whole.concavity
        self.has_ceiling = whole.has_ceiling
        return self.select(&whole.spec, terms, count)

    cdef int select(self, const Spec* whole, const Py_ssize_t* terms,
                    Py_ssize_t count) except -1 nogil:
        """`take` only the `spec`, which is then good for the alpha that it has."""
        cdef Py_ssize_t a, k
        cdef const double** fields[5]
        self.spec = whole[0]
        self.spec.count, self.spec.members = count, NULL
        fields[0], fields[1] = &self.spec.weights, &self.spec.ridge_weights
        fields[2], fields[3], fields[4] = &self.spec.lower, &self.spec.upper, &self.spec.fixed
        self.reals(&self.table, 5 * count)
        for k in range(5):
            if fields[k][0] != NULL:
                for a in range(count):
                    self.table[k * count + a] = fields[k][0][terms[a]]
                fields[k][0] = self.table + k * count
        if whole.starts != NULL:
            self.indices(&self.own_starts, count + 1)
            self.own_starts[0], self.spec.starts = 0, self.own_starts
            for a in range(count):
                self.own_starts[a + 1] = (self.own_starts[a] + whole.starts[terms[a] + 1]
                                          - whole.starts[terms[a]])
        return 0

    def values(self, x, alphas):
        """The penalty of one point at each of some alphas."""
        cdef const double* point = reals_of(x, start_of(&self.spec, self.spec.count))
        cdef double* out
        cdef Py_ssize_t k
        result = new_reals(len(alphas), &out)
        for k in range(len(alphas)):
            self.at(alphas[k])
            out[k] = total_value(&self.spec, point)
        return result


cdef class Support(Owner):
    """The blocks that are held neither at zero nor at a bound, where the penalty is smooth.

    From Python, it takes them in order: their `starts`, their values, and for each the first and
    second derivatives of its term in its norm.
    """

    def __init__(self, starts=None, x=None, derivatives=None, curvatures=None):
        if starts is None:
            return
        cdef Py_ssize_t count = len(starts) - 1, a
        cdef const Py_ssize_t* edges = indices_of(starts, count + 1)
        cdef const double* values = reals_of(x, edges[count])
        self.allocate(edges[count])
        for a in range(count):
            norm = sqrt(simd_dot(edges[a + 1] - edges[a], values + edges[a], values + edges[a]))
            self.append(values, edges[a], edges[a + 1], norm, derivatives[a], curvatures[a])

    cdef int allocate(self, Py_ssize_t size) except -1 nogil:
        self.indices(&self.terms, 3 * size + 1)
        self.index, self.starts = self.terms + size, self.terms + 2 * size
        self.reals(&self.norms, 5 * size)
        self.along, self.across = self.norms + size, self.norms + 2 * size
        self.unit, self.slopes = self.norms + 3 * size, self.norms + 4 * size
        self.count = self.size = self.starts[0] = 0
        return 0

    cdef void append(self, const double* x, Py_ssize_t start, Py_ssize_t end, double norm,
                     double derivative, double curvature) noexcept nogil:
        cdef Py_ssize_t a = self.count, j
        self.norms[a], self.along[a] = norm, curvature
        self.across[a] = derivative / norm if norm and end > start + 1 else curvature
        for j in range(start, end):
            self.index[self.size], self.unit[self.size] = j, x[j] / norm if norm else 0
            self.slopes[self.size] = derivative * self.unit[self.size]
            self.size += 1
        self.count += 1
        self.starts[self.count] = self.size

    cdef int choose(self, const Spec* spec, const double* x) except -1 nogil:
        """Find that of a point, under terms whose coordinates are in order."""
        cdef Py_ssize_t b
        cdef double size
        self.allocate(start_of(spec, spec.count))
        for b in range(spec.count):
            size = block_size(spec, b, x)
            if is_loose(spec, b, size) or (size == 0 and not has_kink(spec, b)):
                self.terms[self.count], size = b, fabs(size)
                self.append(x, start_of(spec, b), start_of(spec, b + 1), size,
                            term_derivative(spec, b, size), term_curvature(spec, b, size))
        return 0

    cdef void add_product(self, const double* change, double* out) noexcept nogil:
        """Add the penalty's Hessian times a change."""
        cdef Py_ssize_t a, k, start
        cdef double radial
        if self.count == self.size:
            simd_axpy3(self.size, 1, self.along, change, out)
            return
        for a in range(self.count):
            start, radial = self.starts[a], self.along[a] - self.across[a]
            if radial:
                radial *= simd_dot(self.starts[a + 1] - start, self.unit + start, change + start)
            for k in range(start, self.starts[a + 1]):
                out[k] += self.across[a] * change[k] + radial * self.unit[k]

    cdef void add_hessian(self, double least, double* matrix) noexcept nogil:
        """Add the penalty's Hessian to a square matrix, with no curvature below `least`."""
        cdef Py_ssize_t a, k, c
        cdef double across, radial
        for a in range(self.count):
            across = larger(self.across[a], least)
            radial = larger(self.along[a], least) - across
            for k in range(self.starts[a], self.starts[a + 1]):
                for c in range(self.starts[a], self.starts[a + 1]):
                    matrix[k * self.size + c] += (radial * self.unit[k] * self.unit[c]
                                                  + (c == k) * across)

    def product(self, change):
        """The penalty's Hessian times a change."""
        cdef double* out
        result = new_reals(self.size, &out)
        zero(self.size, out)
        self.add_product(reals_of(change, self.size), out)
        return result
