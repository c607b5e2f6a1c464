"""The weighted least-squares kernel: coordinate sweeps, extrapolation, and when to call Newton."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv

import numpy as np

from skbregman.engine._kernels.gram import GramQuadratic

from skbregman._numerics.simd cimport simd_axpy
from skbregman.engine._kernels.cholesky cimport Cholesky
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.penalties._builtin cimport (
    Spec,
    Terms,
    has_kink,
    larger,
    smaller,
    term_prox,
    term_residual,
    term_value,
)

cdef enum:
    # Up to this support, a last Newton step costs less than a few sweeps and gives every digit.
    POLISH_LIMIT = 200
    # So many new coordinates, and one more for each `FEW_SHARE` of the support, seldom push
    # each other out again.
    FEW = 3
    FEW_SHARE = 16


cdef class Sweeper:
    """Minimises a quadratic model plus a penalty, in place."""

    cdef double sweep(self, Visit visit) noexcept nogil:
        """Minimise over each coordinate in turn. Return the largest ρ·|change|."""
        cdef Py_ssize_t j
        cdef double* x = &self.model.x[0]
        cdef double worst = 0, old, new, step, change
        self.support = self.churn = 0
        for j in range(self.model.size):
            old = x[j]
            if not visit & (ZEROS if old == 0 else SUPPORT):
                self.support += old != 0
                continue
            # Any inverse step above the concavity has the fixed points of ρ. Jumps need ρ itself.
            step = larger(larger(self.model.diagonal[j], 1e-12 * self.rho[j]),
                          smaller(self.rho[j], 2 * self.spec.concavity))
            new = term_prox(self.spec, j, step * old - self.model.gradient(j), step)
            if new * new * step <= self.floor * self.floor:
                new = 0
            change = step * fabs(new - old)
            if change > 1e-3 * self.tol or (new == 0) != (old == 0):
                self.model.move(j, new - old)
                x[j] = new
                worst = larger(change, worst)
                self.churn += new * old <= 0
            self.support += x[j] != 0
        return worst

    cdef void enter_bounds(self) noexcept nogil:
        """A guess at the solution may lie outside them."""
        cdef Py_ssize_t j
        cdef double inside
        for j in range(self.model.size if self.spec.lower != NULL else 0):
            inside = smaller(larger(self.model.x[j], self.spec.lower[j]), self.spec.upper[j])
            if inside != self.model.x[j]:
                self.model.move(j, inside - self.model.x[j])
                self.model.x[j] = inside

    cdef double residual(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double worst = 0
        for j in range(self.model.size):
            worst = larger(term_residual(self.spec, j, self.model.x[j], self.model.gradient(j),
                                         self.rho[j]), worst)
        return worst

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        """The objective at another point, less its current value."""
        cdef Py_ssize_t j
        cdef double rise = self.model.rise_to(x, state)
        for j in range(self.model.size):
            rise += term_value(self.spec, j, x[j]) - term_value(self.spec, j, self.model.x[j])
        return rise

    cdef bint accept(self, const double* x, const double* state, double slack) noexcept nogil:
        """Go to another point if the objective rises by less than `slack`. Return whether so."""
        if not self.rise_to(x, state) < slack:
            return False
        memcpy(&self.model.x[0], x, self.model.size * sizeof(double))
        memcpy(&self.model.state[0], state, self.model.state.shape[0] * sizeof(double))
        return True

    cdef int newton(self) except -1 nogil:
        return self.model.newton(self.spec, 1e-3 * self.tol, self.floor)

    cdef void extrapolate(self) noexcept nogil:
        """Anderson's method: remember this sweep, and every few try the best mix of the last."""
        cdef Py_ssize_t size = self.model.size, width = self.past.shape[1], a, b, j
        cdef double system[MEMORY * MEMORY]
        cdef double mix[MEMORY]
        cdef int order = MEMORY, one = 1, info
        cdef double total
        cdef double* x = &self.model.x[0]
        cdef double* trial = &self.past[0, 0]
        memcpy(&self.past[self.stored, 0], x, size * sizeof(double))
        memcpy(&self.past[self.stored, size], &self.model.state[0], (width - size) * sizeof(double))
        self.stored += 1
        if self.stored <= MEMORY:
            return
        self.stored = 0
        for a in range(MEMORY):
            mix[a] = 1
            for b in range(a + 1):
                total = 0
                for j in range(size):
                    total += self.rho[j] * ((self.past[a + 1, j] - self.past[a, j])
                                            * (self.past[b + 1, j] - self.past[b, j]))
                system[a * MEMORY + b] = total * (1 + 1e-8 * (a == b))
        dposv("U", &order, &one, system, &order, mix, &order, &info)
        total = 0
        for a in range(MEMORY):
            total += mix[a]
        if info != 0 or not total > 0:
            return
        memset(trial, 0, width * sizeof(double))
        for a in range(MEMORY):
            simd_axpy(width, mix[a] / total, &self.past[a + 1, 0], trial)
        self.accept(trial, trial + size, 0)

    cdef bint newton_pays(self, double change, double previous, double spent) noexcept nogil:
        """Whether a Newton step is cheaper than the sweeps ahead, or than those since the last."""
        cdef double cost = self.model.newton_cost(self.spec, self.churn), sweeps = 10
        if not self.model.direct:
            return spent >= cost
        if previous < INFINITY:
            sweeps = log(self.tol / change) / log(change / previous) if change < previous else 30
        return spent >= cost or smaller(sweeps, 30) * self.support * self.model.size >= 2 * cost

    cdef bint few_entered(self) noexcept nogil:
        """Let zeros leave zero. Return whether they were so few that a Newton step should follow."""
        self.sweep(ZEROS)
        return self.churn <= FEW + self.support // FEW_SHARE

    cdef int run(self, Py_ssize_t max_sweeps, bint accelerate, bint polish,
                 bint predict) except -1 nogil:
        cdef Py_ssize_t count, refused, idle = 0, settling = MEMORY * predict
        cdef double change, previous = INFINITY, smallest = INFINITY, spent, before
        cdef double newton_at = 0, debt = 0, checked_at = 0
        cdef bint everything = True, direct = self.model.direct, exact = predict
        if predict:
            self.newton()
            newton_at = self.model.work
        for count in range(max_sweeps):
            # After an exact step, moving the support one coordinate at a time would only cost more.
            if (settling and exact and direct and self.spec.linear and self.few_entered()
                    and self.churn):
                settling -= 1
                self.newton()
                newton_at = self.model.work
                continue
            change = self.sweep(EVERYTHING if everything else SUPPORT)
            if change <= self.tol and everything and self.residual() <= self.tol:
                if not (polish and direct and self.support <= POLISH_LIMIT) or (exact and not self.churn):
                    return 1
                polish = False
                self.newton()
                continue
            idle = 0 if change < smallest else idle + 1
            smallest = smaller(change, smallest)
            if (change == 0 and everything) or (idle > 20 and smallest < 1e3 * self.floor):
                return 0
            spent = self.model.work - newton_at
            exact = accelerate and spent >= debt and self.newton_pays(change, previous, spent)
            if exact:
                before = self.model.work
                refused = self.newton()
                # A step that had to leave many out was premature. Sweeps get as long again.
                debt = self.model.work - before if refused > 4 else 0
                newton_at, self.stored, change = self.model.work, 0, INFINITY
            elif accelerate:
                self.extrapolate()
            previous = change
            # Where a zero costs as much to visit as any other coordinate, most sweeps skip them.
            everything = direct or exact or change <= self.tol or count % (2 * MEMORY) == 0
            if self.model.work - checked_at > 2e7:
                checked_at = self.model.work
                with gil:
                    PyErr_CheckSignals()
        return 0


cdef Sweeper make_sweeper(Quadratic model, Terms terms, const double[::1] rho, double tol,
                          double floor):
    cdef Sweeper sweeper = Sweeper.__new__(Sweeper)
    sweeper.model, sweeper.spec, sweeper.rho = model, &terms.spec, rho
    sweeper.tol, sweeper.floor = tol, floor
    return sweeper


def descend_once(Quadratic model, Terms terms, const double[::1] rho, const double[::1] signs, *,
                 double tol, double floor):
    """Lower `model` plus a convex penalty by one Newton step, if the support has nearly settled.

    No coordinate may have a bound that is neither zero nor infinite, since none would leave it.
    A coordinate starts from zero unless it has the sign of `signs`. Return whether the step was
    taken, which leaves the model's state out of date. If not, `descend` can go on with it.
    """
    cdef Sweeper sweeper = make_sweeper(model, terms, rho, tol, floor)
    cdef Py_ssize_t j
    with nogil:
        for j in range(model.size):
            if model.x[j] != 0 and model.x[j] * signs[j] <= 0 and has_kink(sweeper.spec, j):
                model.move(j, -model.x[j])
                model.x[j] = 0
        model.last_step = sweeper.few_entered()
        if model.last_step:
            sweeper.newton()
    return model.last_step


def descend(Quadratic model, Terms terms, const double[::1] rho, *, double tol, double floor,
            bint accelerate=True, bint polish=False, bint predict=False):
    """Minimise `model` plus the penalty in place. Return whether the residual reached `tol`.

    The residual is that of thresholding with the inverse steps `rho`. A coordinate whose size
    times the root of its curvature is below `floor` is round-off, and becomes zero. `polish` ends
    a small problem on a Newton step, and `predict` begins with one.
    """
    cdef Sweeper sweeper = make_sweeper(model, terms, rho, tol, floor)
    cdef int converged
    if model.size == 0:
        return True
    sweeper.past = np.empty((MEMORY + 1, model.size + model.state.shape[0]))
    with nogil:
        sweeper.enter_bounds()
        converged = sweeper.run(MAX_SWEEPS, accelerate, polish and accelerate,
                                predict and accelerate)
    return converged == 1


def descend_rows(const double[:, :] packed, double[:, ::1] x, const double[:, :] gradient,
                 Terms terms, const double[::1] levels, *, double accuracy, Py_ssize_t max_sweeps):
    """`descend` on one small problem for each row of `x`, in place.

    A row of `packed` is the upper triangle of that problem's Gram matrix. Its penalty has the level
    multiplied by its entry of `levels`, and the ridge by the square. Each problem is solved until
    its residual has fallen by the factor `accuracy`.
    """
    cdef Py_ssize_t size = x.shape[1], row, a, b, place
    cdef double[:, ::1] gram = np.zeros((size, size))
    cdef double[::1] rho = np.empty(size)
    cdef Cholesky factor = Cholesky()
    cdef Quadratic model = GramQuadratic(gram, np.zeros(size), np.zeros(size), factor)
    cdef Sweeper sweeper = Sweeper.__new__(Sweeper)
    cdef Spec spec = terms.spec
    cdef double largest
    sweeper.model, sweeper.spec, sweeper.rho = model, &spec, rho
    sweeper.past = np.empty((MEMORY + 1, 2 * size))
    with nogil:
        for row in range(x.shape[0]):
            place, largest, sweeper.floor = 0, 1e-290, 0
            for a in range(size):
                for b in range(a, size):
                    gram[a, b] = gram[b, a] = packed[row, place]
                    place += 1
                model.x[a], model.state[a] = x[row, a], gradient[row, a]
                model.diagonal[a], largest = gram[a, a], larger(gram[a, a], largest)
                sweeper.floor += 1e-28 * gram[a, a] * x[row, a] * x[row, a]
            for a in range(size):
                rho[a] = gram[a, a] if gram[a, a] > 0 else largest
            spec.level = terms.spec.level * levels[row]
            spec.ridge = terms.spec.ridge * levels[row] * levels[row]
            sweeper.tol, sweeper.floor = accuracy * sweeper.residual(), sqrt(sweeper.floor)
            sweeper.stored, model.work = 0, 0
            factor.clear()
            sweeper.run(max_sweeps, True, False, False)
            for a in range(size):
                x[row, a] = model.x[a]
