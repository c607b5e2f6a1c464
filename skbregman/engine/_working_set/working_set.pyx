"""Some of a penalty's terms with their coordinates, and the choice of those to add and to drop."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from skbregman._numerics.ranking cimport rank
from skbregman._numerics.runtime cimport larger, reals_of, smaller, zero
from skbregman.penalties._builtin cimport (
    Spec,
    has_kink,
    pull_of,
    term_prox,
    term_residual,
    term_threshold,
)
from skbregman.penalties._compiled cimport block_size, leader, member, start_of, worst_residual


cdef class WorkingSet(Restriction):
    """The terms are in their order of admission, which is also the order of a sweep.

    The coordinates of a term are together. If it covers all the outputs, those of each column are
    side by side. An argument that is called `gradient` or `x` has every coordinate of the model.
    """

    def __init__(self, model, CompiledPenalty whole, rho):
        super().__init__(model)
        self.penalty, self.n_terms = CompiledPenalty(), whole.spec.count
        self.side_by_side = self.n_outputs if model.shared else 1
        self.clustered = self.block.source.clusters != NULL and whole.spec.starts == NULL
        self.all_rho = <double*> reals_of(rho, self.n_outputs * self.n_columns)
        self.reserve(&self.inside, self.n_terms)
        memset(self.inside, 0, self.n_terms)
        self.use(whole)
        self.add_terms(NULL, 0, NULL)

    cdef int use(self, CompiledPenalty whole) except -1:
        """Change to another penalty on the same blocks."""
        if whole.spec.count != self.n_terms:
            raise ValueError("The penalty must keep its blocks.")
        cdef const Spec* spec = &whole.spec
        cdef Py_ssize_t j
        cdef double rho = INFINITY
        for j in range(self.n_outputs * self.n_columns):
            rho = smaller(self.all_rho[j], rho)
        self.least_threshold = (spec.starts == NULL) * spec.rule.threshold(spec.gamma, 1,
                                                                           spec.scale / rho)
        self.whole, self.version = whole, self.version + 1
        return self.penalty.take(whole, self.terms, self.count)

    cdef void at(self, double alpha) noexcept nogil:
        self.whole.at(alpha)
        self.penalty.at(alpha)

    cdef int add_terms(self, const Py_ssize_t* terms, Py_ssize_t count,
                       const double* gradient) except -1 nogil:
        """Append terms, at zero. `gradient` may be NULL."""
        cdef const Spec* spec = &self.whole.spec
        cdef Py_ssize_t old = self.size, size = 0, each = self.side_by_side, a, j, first, columns
        self.indices(&self.terms, self.count + count)
        for a in range(count):
            size += start_of(spec, terms[a] + 1) - start_of(spec, terms[a])
            self.terms[self.count + a], self.inside[terms[a]] = terms[a], True
        self.indices(&self.order, size)
        size = 0
        for a in range(count):
            first = start_of(spec, terms[a])
            columns = (start_of(spec, terms[a] + 1) - first) // each
            for j in range(columns * each):
                self.order[size + j] = member(spec, first + j % each * columns + j // each)
            size += columns * each
        self.add(self.order, size)
        self.reals(&self.x, self.size)
        self.reals(&self.gradient, self.size)
        self.reals(&self.rho, self.size)
        for j in range(old, self.size):
            self.x[j], self.rho[j] = 0, self.all_rho[self.chosen[j]]
            self.gradient[j] = 0 if gradient == NULL else gradient[self.chosen[j]]
        self.count, self.version = self.count + count, self.version + (count > 0)
        return self.penalty.take(self.whole, self.terms, self.count) if count else 0

    cdef int prune(self, const double* gradient, double share, double most) except -1 nogil:
        """Drop the zeros whose gradient is below a `share` of their threshold. Return whether so.

        It is done only if no more than the share `most` of the coordinates would be left.
        """
        cdef const Spec* spec = &self.penalty.spec
        cdef Py_ssize_t size = 0, count = 0, a, j
        self.indices(&self.order, self.size + self.count)
        cdef Py_ssize_t* kept = self.order + self.size
        for a in range(self.count):
            if block_size(spec, a, self.x) != 0 or share < INFINITY and (
                    fabs(block_size(&self.whole.spec, self.terms[a], gradient))
                    >= share * term_threshold(spec, a, self.rho[start_of(spec, a)])):
                kept[count] = self.terms[a]
                count += 1
                for j in range(start_of(spec, a), start_of(spec, a + 1)):
                    self.order[size] = j
                    size += 1
        if size == self.size or size > most * self.size:
            return False
        for a in range(self.count):
            self.inside[self.terms[a]] = False
        for a in range(count):
            self.terms[a], self.inside[kept[a]] = kept[a], True
        for j in range(size):
            a = self.order[j]
            self.x[j], self.gradient[j], self.rho[j] = self.x[a], self.gradient[a], self.rho[a]
        self.count, self.version = count, self.version + 1
        self.keep(self.order, size)
        self.penalty.take(self.whole, self.terms, count)
        return True

    cdef int sort_by_output(self, const double* x, const double* gradient) except -1 nogil:
        """Put the terms of each output together, so that a sweep goes through one after another."""
        cdef Py_ssize_t count = 0, k, a
        self.indices(&self.found, self.n_terms)
        for k in range(self.n_outputs):
            for a in range(self.count):
                if self.outputs[start_of(&self.penalty.spec, a)] == k:
                    self.found[count] = self.terms[a]
                    count += 1
        zero(self.size, self.x)
        self.prune(NULL, INFINITY, 1)
        self.add_terms(self.found, count, gradient)
        self.gather(x, self.x)
        return 0

    cdef int search(self, const Py_ssize_t* terms, Py_ssize_t count, const double* x,
                    const double* gradient, double share) except -1 nogil:
        """Look among some terms, or if they are NULL the first `count`, for those to `admit`.

        A term is needed if it has no kink to hold it at zero, or is not zero in `x`, which may be
        NULL. It is near if `gradient`, unless that is NULL, is beyond a `share` of its threshold.
        """
        cdef const Spec* spec = &self.whole.spec
        cdef Py_ssize_t a, b
        cdef const double* weights = spec.weights
        cdef double cut = share * spec.level * self.least_threshold, rho, threshold, pull, slope
        self.indices(&self.found, self.n_terms)
        self.reals(&self.scores, self.n_terms)
        self.n_needed = self.n_near = self.n_violators = 0
        self.largest_excess = 0
        for a in range(count):
            b = a if terms == NULL else terms[a]
            if (cut * weights[b] > (0 if gradient == NULL else fabs(gradient[b]))
                    and (x == NULL or x[b] == 0)) or self.inside[b]:
                continue
            rho = self.all_rho[leader(spec, b)]
            threshold = term_threshold(spec, b, rho)
            if (threshold == 0 and not has_kink(spec, b)) or (x != NULL and block_size(spec, b, x)):
                self.n_needed += 1
                self.found[self.n_terms - self.n_needed] = b
                continue
            slope = 0 if gradient == NULL else block_size(spec, b, gradient)
            pull = pull_of(spec, b, slope)
            if pull > share * threshold:
                if spec.lower != NULL and not term_prox(spec, b, -slope, rho):
                    # A bound can leave too little to gain for a jump to be worth its cost.
                    pull = smaller(pull, threshold)
                self.found[self.n_near], self.scores[self.n_near] = b, (pull
                                                                        - threshold) / sqrt(rho)
                self.n_near, self.n_violators = self.n_near + 1, self.n_violators + (pull
                                                                                     > threshold)
                self.largest_excess = larger(pull - threshold, self.largest_excess)
        return 0

    cdef int admit(self, Py_ssize_t room, const double* gradient) except -1 nogil:
        """Add the needed terms, and up to `room` of the near ones, best first. Return how many."""
        cdef Py_ssize_t needed = self.n_needed, a
        cdef Py_ssize_t ranked = self.n_near if self.clustered else min(room, self.n_near)
        self.indices(&self.terms, self.count + needed + ranked)
        cdef Py_ssize_t* new = self.terms + self.count
        rank(self.scores, self.n_near, ranked, new + needed)
        cdef Py_ssize_t count = needed + min(room, self.thin(new + needed, ranked))
        for a in range(count):
            new[a] = self.found[self.n_terms - 1 - a if a < needed else new[a]]
        if count:
            self.add_terms(new, count, gradient)
        return count

    cdef Py_ssize_t thin(self, Py_ssize_t* places, Py_ssize_t count) except -1 nogil:
        """Of some places in `found`, keep the first from each cluster. Return how many."""
        if not self.clustered:
            return count
        cdef Py_ssize_t kept = 0, a, column, cluster
        self.reserve(&self.taken, self.n_terms)
        memset(self.taken, 0, self.n_terms)
        for a in range(count):
            column = self.found[places[a]] % self.n_columns
            cluster = self.found[places[a]] - column + self.block.source.clusters[column]
            if not self.taken[cluster]:
                places[kept], self.taken[cluster] = places[a], True
                kept += 1
        return kept

    cdef void gather(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            out[j] = values[self.chosen[j]]

    cdef void scatter(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            out[self.chosen[j]] = values[j]

    cdef Py_ssize_t support(self) noexcept nogil:
        """The number of coordinates that are not zero."""
        cdef Py_ssize_t count = 0, j
        for j in range(self.size):
            count += self.x[j] != 0
        return count

    cdef double residual(self) noexcept nogil:
        """The largest fixed-point residual of the chosen terms."""
        return worst_residual(&self.penalty.spec, NULL, self.count, self.x, self.gradient, self.rho)

    cdef double residual_outside(self, const Py_ssize_t* terms, Py_ssize_t count,
                                 const double* gradient) noexcept nogil:
        """That of the others, which are zero, among some terms as for `search`."""
        cdef const Spec* spec = &self.whole.spec
        cdef Py_ssize_t a, b
        cdef const double* weights = spec.weights
        cdef double cut = spec.level * self.least_threshold, worst = 0
        for a in range(count):
            b = a if terms == NULL else terms[a]
            if not (cut * weights[b] > fabs(gradient[b]) or self.inside[b]):
                worst = larger(term_residual(spec, b, 0, block_size(spec, b, gradient),
                                             self.all_rho[leader(spec, b)]), worst)
        return worst
