"""The weighted least-squares kernel: coordinate sweeps, extrapolation, and when to call Newton."""

from libc.math cimport INFINITY, copysign, fabs, log, sqrt

from skbregman._numerics.iterations cimport MEMORY
from skbregman._numerics.runtime cimport copy, larger, new_reals, real_array, reals_of, smaller
from skbregman._numerics.simd cimport simd_axpy
from skbregman.engine._kernels.gram cimport ROUNDING_LIFT, Gram, gram_quadratic
from skbregman.penalties._builtin cimport (
    Terms,
    has_kink,
    room,
    term_prox,
    term_residual,
    term_value,
)
from skbregman.penalties._compiled cimport block_size, start_of

cdef enum:
    # After this many sweeps the caller gets its turn, and may change to a Gram matrix.
    MAX_SWEEPS = 2000
    # Up to this support, a last Newton step costs less than a few sweeps and gives every digit.
    POLISH_LIMIT = 200
    # So many new coordinates, and one more for each `FEW_SHARE` of the support, seldom push
    # each other out again.
    FEW = 3
    FEW_SHARE = 16


cdef class Sweeper(Owner):
    """Minimises a quadratic `model` plus a penalty, in place.

    The residual is that of thresholding with the inverse steps `rho`. Unless the loss's curvature
    is `bounded`, they are raised in place to any larger one that is met. A coordinate whose size
    times the root of its curvature is below `floor` is round-off, and becomes zero.
    """

    def __init__(self, double floor=0, bint accelerate=True, bint bounded=True):
        self.floor, self.accelerate, self.bounded = floor, accelerate, bounded
        self.anderson, self.directions = Anderson(), Directions()

    cdef int attach(self, const Spec* spec, double* rho) except -1 nogil:
        """Get ready for a model whose curvature or coordinates have changed."""
        cdef Py_ssize_t j
        self.model.prepare()
        self.spec, self.rho = spec, rho
        for j in range(0 if self.bounded or spec.starts != NULL else self.model.size):
            rho[j] = larger(self.model.diagonal[j], rho[j])
        self.reals(&self.trial, 2 * self.model.size + self.model.width)
        self.previous = self.trial + self.model.size + self.model.width
        return self.anderson.resize(self.model.size + self.model.width)

    cdef void start(self, const double* x, const double* gradient,
                    const double* like) noexcept nogil:
        """Start the model at x, which may be a guess. Keep to bounds and the signs of `like`."""
        cdef Py_ssize_t b, j
        cdef double size, inside
        self.model.start(x, gradient)
        self.model.work, self.model.last_step, self.stored = 0, False, 0
        self.ran_out = False
        for b in range(0 if x == like else self.spec.count):
            size = block_size(self.spec, b, x)
            inside = copysign(smaller(fabs(size), room(self.spec, b, size)), size)
            if size * block_size(self.spec, b, like) <= 0 and has_kink(self.spec, b):
                inside = 0
            if inside != size:
                for j in range(start_of(self.spec, b), start_of(self.spec, b + 1)):
                    self.model.move(j, inside - x[j])
                    self.model.x[j] = inside
        self.model.settle()

    cdef double sweep(self, Visit visit) noexcept nogil:
        """Minimise over each coordinate in turn. Return the largest ρ·|change|."""
        cdef Py_ssize_t j
        cdef double* x = self.model.x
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

    cdef double residual(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double worst = 0
        for j in range(self.model.size):
            worst = larger(term_residual(self.spec, j, self.model.x[j], self.model.gradient(j),
                                         self.rho[j]), worst)
        return worst

    # --- Moves of many coordinates at once ---

    cdef double rise(self) noexcept nogil:
        """The objective at the trial point, less its current value."""
        cdef Py_ssize_t b
        cdef const double* x = self.model.x
        cdef double rise = self.model.rise_to(self.trial, self.trial + self.model.size)
        for b in range(self.spec.count):
            rise += (term_value(self.spec, b, block_size(self.spec, b, self.trial))
                     - term_value(self.spec, b, block_size(self.spec, b, x)))
        # The rounding error of the curvature must not pay for a long step along a flat direction.
        for b in range(self.model.size):
            rise += 1e-13 * self.model.diagonal[b] * (self.trial[b] - x[b]) * (self.trial[b] - x[b])
        return rise

    cdef bint accept(self, double slack) noexcept nogil:
        """Go to the trial point if the objective rises by less than `slack`. Return whether so."""
        if not self.rise() < slack:
            return False
        copy(self.anderson.width, self.trial, self.model.x)
        return True

    cdef void extrapolate(self) noexcept nogil:
        """Remember this sweep, and every few try the best mix of the last."""
        cdef Py_ssize_t size = self.model.size, place = (self.stored - 1) * self.anderson.width, j
        if self.stored:
            copy(self.anderson.width, self.model.x, self.anderson.points + place)
            for j in range(size):
                self.anderson.residuals[place + j] = self.model.x[j] - self.previous[j]
        copy(size, self.model.x, self.previous)
        self.stored = (self.stored + 1) % (MEMORY + 1)
        if not self.stored and self.anderson.mix(MEMORY, size, self.rho, self.trial):
            self.accept(0)

    cdef double rise_at(self, double t) noexcept nogil:
        """Try a step along the Newton direction, with each block stopped at zero or at a bound."""
        cdef Py_ssize_t a, k, j
        cdef double* state = self.trial + self.model.size
        cdef double limit, end
        copy(self.anderson.width, self.model.x, self.trial)
        simd_axpy(self.model.width, t, self.directions.image, state)
        for a in range(self.directions.support.count):
            limit = INFINITY if t < self.directions.crossing(a) else 0
            for k in range(self.directions.support.starts[a],
                           self.directions.support.starts[a + 1]):
                j = self.directions.support.index[k]
                self.trial[j] += t * self.directions.step[k]
                end = smaller(room(self.spec, self.directions.support.terms[a], self.trial[j]),
                              limit)
                if fabs(self.trial[j]) > end:
                    end = copysign(end, self.trial[j]) if end else 0
                    self.model.add(j, end - self.trial[j], state)
                    self.trial[j] = end
        return self.rise()

    cdef bint search(self) noexcept nogil:
        """Move along the Newton direction. Return whether a block at zero cut it short."""
        cdef Py_ssize_t a, _
        cdef double first = INFINITY, noise = 1e-300, t = 1, rise, further
        for a in range(self.directions.support.count):
            first = smaller(self.directions.crossing(a), first)
            noise += 1e-15 * term_value(self.spec, self.directions.support.terms[a],
                                        block_size(self.spec, self.directions.support.terms[a],
                                                   self.model.x))
        for a in range(20):
            rise = self.rise_at(t)
            if rise < noise:
                break
            # Where the step can be repeated cheaply, it may as well end at the first zero.
            t = first if first < t and (t < 2 * first or (a > 2 and self.model.direct)) else t / 2
        for _ in range(30 if t == 1 and not self.directions.curvature > self.directions.flat
                       else 0):
            further = self.rise_at(2 * t)
            if not further < rise - noise:
                self.rise_at(t)
                break
            t, rise = 2 * t, further
        return self.accept(noise) and first <= t < 1

    cdef int leap(self, const double* x) except -1 nogil:
        """Move the support to a guess at the solution, if that lowers the objective."""
        self.directions.aim(self.spec, x)
        self.rise_at(1)
        return self.accept(0)

    cdef int newton(self) except -1 nogil:
        """Lower the objective over the support. Return how many coordinates were left out."""
        if self.model.direct:
            return self.model.newton(self.spec, 1e-3 * self.tol, self.floor)
        if self.directions.choose(self.spec) > 1e-3 * self.tol:
            self.directions.solve(0.3 * self.tol)
            self.search()
        return 0

    # --- The loop ---

    cdef bint newton_pays(self, double change, double previous, double spent) noexcept nogil:
        """Whether a Newton step is cheaper than the sweeps ahead, or than those since the last."""
        cdef double cost = self.model.newton_cost(self.spec, self.churn), sweeps = 10
        if not self.model.direct:
            return spent >= cost
        if previous < INFINITY:
            sweeps = log(self.tol / change) / log(change / previous) if change < previous else 30
        return spent >= cost or smaller(sweeps, 30) * self.support * self.model.size >= 2 * cost

    cdef bint few_entered(self) noexcept nogil:
        """Let zeros leave zero. Return whether they were few enough for a Newton step."""
        self.sweep(ZEROS)
        return self.churn <= FEW + self.support // FEW_SHARE

    cdef int step_once(self, double tol) except -1 nogil:
        """Lower a convex objective by one exact step, if its support has nearly settled.

        No coordinate may have a bound that is neither zero nor infinite, since none would leave it.
        Return whether the step was taken, which leaves the model's state out of date.
        """
        self.tol = tol
        self.model.last_step = self.few_entered()
        if self.model.last_step:
            self.newton()
        return self.model.last_step

    cdef int descend(self, double tol, bint polish, bint predict,
                     Py_ssize_t max_sweeps=MAX_SWEEPS) except -1 nogil:
        """Return whether the residual reached `tol`.

        `polish` ends a small problem on a Newton step, and `predict` begins with one.
        """
        cdef bint accelerate = self.accelerate
        self.tol, polish, predict = tol, polish and accelerate, predict and accelerate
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
                if not (polish and self.support <= POLISH_LIMIT) or (exact and not self.churn):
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
            self.spend(self.model.work - checked_at + self.model.size)
            checked_at = self.model.work
        self.ran_out = True
        return 0


cdef class GramSweeper(Sweeper):
    """Minimises one quadratic after another, which have the same matrix, plus a penalty."""

    cdef Gram gram

    def __init__(self, matrix=None, double floor=0):
        super().__init__(floor)
        self.gram = Gram()
        self.model = gram_quadratic(self.gram)
        if matrix is not None:
            size = len(matrix)
            copy(size * size, reals_of(matrix, size * size), self.gram.new_rows(size))
            self.gram.append(size, ROUNDING_LIFT)

    def minimize(self, x, gradient, Terms terms, rho, *, double tol, bint predict):
        """The minimiser, for a quadratic with this gradient at x."""
        cdef Py_ssize_t size = self.gram.size
        self.attach(&terms.spec, <double*> reals_of(rho, size))
        self.start(reals_of(x, size), reals_of(gradient, size), reals_of(x, size))
        with nogil:
            self.descend(tol, False, predict)
        return real_array(self.model.x, size)


def descend_rows(const double[:, :] packed, double[:, ::1] x, const double[:, :] gradient,
                 Terms terms, const double[::1] levels, *, double accuracy, Py_ssize_t max_sweeps):
    """Minimise one small problem for each row of `x`, in place.

    A row of `packed` is the upper triangle of that problem's Gram matrix. Its penalty has the level
    multiplied by its entry of `levels`, and the ridge by the square. Each problem is solved until
    its residual has fallen by the factor `accuracy`.
    """
    cdef Py_ssize_t size = x.shape[1], row, a, b, place
    cdef GramSweeper sweeper = GramSweeper()
    cdef double* gram = sweeper.gram.new_rows(size)
    cdef double* rho
    cdef Spec spec = terms.spec
    cdef double largest, floor
    kept = new_reals(2 * size, &rho)
    with nogil:
        for row in range(x.shape[0]):
            place, largest, floor = 0, 1e-290, 0
            for a in range(size):
                for b in range(a, size):
                    gram[a * size + b] = gram[b * size + a] = packed[row, place]
                    place += 1
                rho[a], rho[size + a] = gram[a * size + a], gradient[row, a]
                largest, floor = larger(rho[a], largest), floor + rho[a] * x[row, a] * x[row, a]
            for a in range(size):
                rho[a] = rho[a] if rho[a] > 0 else largest
            spec.level = terms.spec.level * levels[row]
            spec.ridge = terms.spec.ridge * levels[row] * levels[row]
            sweeper.floor = 1e-14 * sqrt(floor)
            sweeper.gram.clear()
            sweeper.gram.append(size, ROUNDING_LIFT)
            sweeper.attach(&spec, rho)
            sweeper.start(&x[row, 0], rho + size, &x[row, 0])
            sweeper.descend(accuracy * sweeper.residual(), False, False, max_sweeps)
            copy(size, sweeper.model.x, &x[row, 0])
