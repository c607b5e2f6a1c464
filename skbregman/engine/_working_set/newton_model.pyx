"""The quadratic model of the loss on a working set, in the form that is cheapest to minimise."""

from libc.math cimport INFINITY

from skbregman._numerics.costs cimport (
    COORDINATES_A_STEP,
    JOINT_OUTPUTS,
    LARGE_FACTOR,
    LARGEST_GRAM,
)
from skbregman._numerics.runtime cimport copy
from skbregman.engine._kernels.block_sweeps cimport block_sweeper
from skbregman.engine._kernels.gram cimport ROUNDING_LIFT, gram_quadratic
from skbregman.engine._kernels.restless cimport scalar_sweeper
from skbregman.engine._kernels.tasks cimport tasks_quadratic
from skbregman.penalties._builtin cimport Spec, term_residual
from skbregman.penalties._compiled cimport start_of

# A column that depends on others is refused by the factor, and tried again at each step. In a
# `LARGE_FACTOR` that costs more than the step, so there the diagonal is raised by this share.
cdef double LIFT = 1e-9
# A guessed gradient may slope along a direction in which dependent columns leave the model flat, so
# that it has no minimum. A guess is therefore given only so many sweeps.
cdef Py_ssize_t GUESS_SWEEPS = 30


cdef class NewtonModel(Owner):
    """The Hessian stays that of the point where it was taken, until it is dropped.

    So its Gram matrix and factor are kept from step to step and from alpha to alpha, and
    new coordinates are added to them. The tasks of a squared loss share one Gram matrix of columns.
    """

    def __init__(self, model, WorkingSet chosen, bint accelerate, bint allows_gram):
        loss, scaling = model.loss, model.design.scaling
        self.chosen, self.kernel, self.gram = chosen, loss.kernel, Gram()
        self.quadratic, self.accelerate, self.allows_gram = loss.quadratic, accelerate, allows_gram
        self.convex_loss = loss.convex
        self.independent = chosen.n_outputs > 1 and not (loss.coupled or model.shared)
        self.rows, self.part = self.kernel.new_hessian(), CompiledPenalty()
        self.on_columns = ColumnQuadratic()
        self.on_columns.block, self.on_columns.hessian = chosen.block, self.rows
        if self.quadratic and model.shared:
            self.on_gram = self.on_tasks = tasks_quadratic(self.gram, chosen.block, self.rows)
        else:
            self.on_gram = gram_quadratic(self.gram)
        if chosen.whole.spec.starts == NULL:
            self.sweeper = scalar_sweeper(model.floor, accelerate, loss.bound is not None)
        else:
            self.sweeper = block_sweeper(
                model.floor, accelerate, loss.bound is not None,
                self.quadratic and (scaling.standardize or scaling.groups is None))

    cdef bint is_convex(self) noexcept nogil:
        """Whether the objective is."""
        return self.convex_loss and self.chosen.penalty.spec.concavity == 0

    cdef void drop(self) noexcept nogil:
        """Forget the Hessian, unless it is the same everywhere."""
        self.has_rows = self.has_rows and self.quadratic

    cdef bint is_worn(self, double waste) noexcept nogil:
        """Whether a new Hessian would pay, now that this one has wasted so many steps."""
        # Even the smallest Hessian costs about half a step.
        waste = (waste - 0.5) * COORDINATES_A_STEP
        if self.form == GRAM:
            return self.chosen.size > 2 * self.gram.size or waste > self.chosen.size
        # Turns keep no factor, and under a concave penalty their sweeps cost more than a Hessian.
        if self.chosen.penalty.spec.concavity > 0:
            return True
        return not self.known or waste * self.chosen.n_outputs > self.chosen.size

    cdef void follow_pruning(self) noexcept nogil:
        if self.form == TURNS:
            self.gram.clear()
        elif self.on_tasks is None:
            self.gram.keep(self.chosen.order, self.chosen.size)
        else:
            self.gram.keep(self.chosen.lists, self.chosen.block.size)

    cdef bint prefers_gram(self, Py_ssize_t size) noexcept nogil:
        cdef double rows = self.chosen.n_rows, sweeps = self.sweeps
        cdef bint dense = self.chosen.block.source.dense
        if self.chosen.block.source.remote:
            return self.chosen.block.prefers_gram(size, sweeps)
        # A factor cannot follow blocks, so a wide set is worth a Gram matrix only after many
        # sweeps.
        if (dense and self.chosen.whole.spec.starts != NULL and size
            > max(1.5 * rows, <double> LARGE_FACTOR)
                and sweeps * rows < <double> size * size):
            return False
        # The squared loss pays only for the rows that it does not have yet.
        if self.quadratic:
            sweeps = max(sweeps, 8.0) * size / max(size - self.gram.size, 1 + size // 10)
        return self.allows_gram and self.chosen.block.prefers_gram(size, sweeps)

    cdef int use(self, Form form) except -1 with gil:
        if form == GRAM or (self.on_tasks is not None and self.chosen.block.source.dense
                            and not self.chosen.block.held.packs):
            self.sweeper.model = self.on_gram
        else:
            self.sweeper.model = self.on_columns
        self.sweeper.model.direct, self.sweeper.directions.model = form == GRAM, self.sweeper.model
        return 0

    cdef int prepare(self, const double* eta, double damping) except -1 nogil:
        """Get ready to `propose`. If there is no Hessian, it is taken at `eta`."""
        cdef Py_ssize_t size = self.chosen.size if self.on_tasks is None else self.chosen.block.size
        cdef Form form = self.form
        cdef Py_ssize_t j
        if self.has_rows and self.version == self.chosen.version and (form != COLUMNS
                                                                      or not self.sweeps):
            return 0
        if self.independent and size > JOINT_OUTPUTS:
            form = TURNS
        else:
            form = GRAM if self.prefers_gram(size) else COLUMNS
        if form == TURNS and self.version != self.chosen.version:
            self.has_rows = False
        if not self.has_rows:
            self.kernel.bend(eta, damping, self.rows)
        elif self.version == self.chosen.version and form == self.form:
            return 0
        if not self.has_rows or self.form == TURNS:
            self.gram.clear()
        if form == COLUMNS and size > LARGEST_GRAM:
            self.gram.discard()
        if form != self.form:
            self.use(form)
        self.form, self.version, self.has_rows = form, self.chosen.version, True
        self.known, self.on_columns.residuals = 0, NULL
        if form == TURNS:
            return 0
        if form == GRAM and self.gram.size < size:
            self.extend_gram()
        self.on_columns.size = self.chosen.size
        if form == COLUMNS and not self.quadratic and self.chosen.whole.spec.starts == NULL:
            self.reals(&self.values, size)
            for j in range(size):
                self.values[j] = term_residual(&self.chosen.penalty.spec, j, self.chosen.x[j],
                                               self.chosen.gradient[j], self.chosen.rho[j])
            self.on_columns.residuals = self.values
        self.on_columns.places, self.on_columns.outputs = self.chosen.places, self.chosen.outputs
        return self.sweeper.attach(&self.chosen.penalty.spec, self.chosen.rho)

    cdef int extend_gram(self) except -1 nogil:
        cdef Py_ssize_t size = self.chosen.size if self.on_tasks is None else self.chosen.block.size
        cdef Py_ssize_t known = self.gram.size
        cdef const Py_ssize_t* every = self.chosen.identity
        cdef double* rows = self.gram.new_rows(size)
        if self.on_tasks is None:
            self.chosen.bend(self.rows, every, known, size, rows, self.gram.stride)
        else:
            self.chosen.block.cross(self.rows.weights, every + known, size - known, every, size,
                                    rows,
                                    self.gram.stride)
        # Other losses have a line search, which guards them against rounding in the matrix.
        return self.gram.append(size,
                                ROUNDING_LIFT if self.quadratic else LIFT * (size > LARGE_FACTOR))

    cdef int descend(self, double tol, bint polish, bint predict) except -1 nogil:
        cdef bint solved = self.sweeper.descend(tol, polish, predict)
        if self.accelerate and not solved:
            self.sweeps = INFINITY
        elif self.accelerate and not self.sweeper.model.direct and self.sweeps < INFINITY:
            self.sweeps = self.sweeper.model.work / self.sweeper.model.sweep_cost
        return 0

    cdef int propose(self, const double* x, const double* gradient, double tol, bint polish,
                     double* out) except -1 nogil:
        """Lower the penalised model that has this gradient at x, which may be a guess."""
        cdef Py_ssize_t k
        if self.form == TURNS:
            self.used = 0
            for k in range(self.chosen.n_outputs):
                self.take_turn(k, x, gradient, tol, out)
            self.known = self.used
            return 0
        # Where Newton steps have paid so far, they will again, and a factor makes them nearly free.
        # But where the model is not exact, a nonconvex objective is best met by a sweep first.
        cdef bint predict = (self.form == GRAM and (self.quadratic or self.is_convex())
                             and self.factorised > 0.85 * self.chosen.support() > 0)
        cdef bint once = (predict and self.accelerate and not self.quadratic
                          and not self.chosen.penalty.has_ceiling)
        if self.quadratic:
            # This model must stay exact, so it does not take a gradient that is only guessed.
            self.sweeper.start(self.chosen.x, self.chosen.gradient, self.chosen.x)
            if x != self.chosen.x:
                self.sweeper.leap(x)
        else:
            self.sweeper.start(x, gradient, self.chosen.x)
        cdef bint done = once and self.sweeper.step_once(tol)
        if not done and self.form == GRAM and not self.quadratic and x != self.chosen.x:
            self.sweeper.descend(tol, polish, predict, GUESS_SWEEPS)
            self.sweeper.ran_out = False
        elif not done:
            self.descend(tol, polish, predict)
        self.factorised = self.gram.factor.size
        copy(self.chosen.size, self.sweeper.model.x, out)
        return 0

    cdef int take_turn(self, Py_ssize_t output, const double* x, const double* gradient, double tol,
                       double* out) except -1 nogil:
        """`propose` the coordinates of one output."""
        cdef const Spec* spec = &self.chosen.penalty.spec
        cdef Py_ssize_t most = self.chosen.size, count = 0, size = 0, a, j
        self.indices(&self.lists, 4 * most)
        self.reals(&self.values, 4 * most)
        cdef Py_ssize_t* index = self.lists + most
        cdef Py_ssize_t* places = self.lists + 2 * most
        cdef Py_ssize_t* outputs = self.lists + 3 * most
        cdef double* slopes = self.values + most
        cdef double* rho = self.values + 2 * most
        cdef double* now = self.values + 3 * most
        for a in range(spec.count):
            if self.chosen.outputs[start_of(spec, a)] == output:
                self.lists[count] = a
                count += 1
                for j in range(start_of(spec, a), start_of(spec, a + 1)):
                    index[size], places[size], outputs[size] = j, self.chosen.places[j], output
                    self.values[size], slopes[size] = x[j], gradient[j]
                    rho[size], now[size] = self.chosen.rho[j], self.chosen.x[j]
                    size += 1
        if size == 0:
            return 0
        self.part.take(self.chosen.penalty, self.lists, count)
        self.use(GRAM if self.prefers_gram(size) else COLUMNS)
        if self.sweeper.model.direct:
            self.load_gram(output, places, size)
        self.on_columns.size, self.on_columns.places = size, places
        self.on_columns.outputs = outputs
        self.sweeper.attach(&self.part.spec, rho)
        self.sweeper.start(self.values, slopes, now)
        self.descend(tol, True, False)
        for a in range(size):
            out[index[a]], self.chosen.rho[index[a]] = self.sweeper.model.x[a], rho[a]
        return 0

    cdef int load_gram(self, Py_ssize_t output, const Py_ssize_t* places,
                       Py_ssize_t size) except -1 nogil:
        """Put the Hessian of one output in `gram`. It is computed unless it is `stored`."""
        cdef Py_ssize_t start = self.used, a
        self.used += size * size + 1
        self.reals(&self.stored, self.used)
        cdef double* matrix = self.stored + start + 1
        if self.used > self.known or self.stored[start] != output:
            self.stored[start], self.known = output, 0
            self.chosen.block.cross(self.rows.weights + output * self.rows.n_rows, places, size,
                                    places,
                                    size, matrix, size)
        self.gram.clear()
        self.gram.new_rows(size)
        for a in range(size):
            copy(size, matrix + a * size, self.gram.entries + a * self.gram.stride)
        if self.used > LARGEST_GRAM * LARGEST_GRAM:
            self.used = start
            self.stored[start] = -1
        return self.gram.append(size, 0)
