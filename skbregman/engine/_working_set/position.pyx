"""The tuned solver at one alpha: a working set that grows until nothing is left out."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcmp

import numpy as np

from skbregman._numerics.costs cimport COLUMNS_A_PASS, EXACT_SIZE, GROWTH
from skbregman._numerics.runtime cimport copy, larger, real_array, reals_of, smaller, zero
from skbregman.engine._working_set.newton_model cimport GRAM
from skbregman.penalties._builtin cimport excluded
from skbregman.penalties._compiled cimport CompiledPenalty, Support, start_of

from skbregman._numerics.runtime import stop_if_cancelled

NEAR, VERY_NEAR, MARGIN = 0.85, 0.95, 0.8
NEARLY_ACTIVE = NEAR
STATUSES = "converged", "max_iter", "stalled", "diverged", "stopped"


cdef class Position(Owner):
    """A point of one model, with whatever is worth keeping as it moves.

    A *slack* is a share of the penalty's lowest threshold, which may be left as a residual.

    Attributes
    ----------
    rho : ndarray
        An inverse step for each coordinate. A coordinate-wise minimum is a fixed point of
        thresholding with these, so the residual is that map's.
    """

    def __init__(self, model, penalty, double tol, bint accelerate=True, bint allows_gram=True):
        cdef CompiledPenalty whole = CompiledPenalty(penalty)
        cdef Py_ssize_t b, terms = 0, coordinates = 0
        self.model, self.rho, self.size = model, model.rho.copy(), len(model.rho)
        self.chosen = WorkingSet(model, whole, self.rho)
        self.descent = Descent(model, self.chosen, accelerate, allows_gram)
        self.quadratic = model.loss.quadratic
        self.unit, self.noise = model.gradient_unit, 1e-13 * abs(model.null.loss)
        self.target = larger(0.3 * tol, 1e-15) * self.unit
        self.reals(&self.x, 2 * self.size)
        self.gradient = self.x + self.size
        # Groups are counted by their rank, so that their coding has no say in the fixed point.
        for b in range(0 if whole.spec.starts == NULL else whole.spec.count):
            if not excluded(&whole.spec, b):
                terms += 1
                coordinates += start_of(&whole.spec, b + 1) - start_of(&whole.spec, b)
        self.width = (coordinates + terms // 2) // terms if terms else 1
        # Beyond four times `GROWTH`, most of those that are admitted turn out to be wrong guesses.
        # Those cost little if X is sparse, where so many columns do without a Gram matrix.
        self.growth = min(max(GROWTH, self.size // COLUMNS_A_PASS),
                          (4 if self.chosen.block.source.dense else 32) * GROWTH)
        if self.quadratic and model.shared:
            self.growth = GROWTH * model.shape[0]
        self.growth = max(self.growth // self.width, GROWTH // 8)

    cdef void forget(self) noexcept nogil:
        """The point has been moved by something other than a path."""

    cdef int place(self, const double* eta) except -1 nogil:
        """Go to the stored x, whose predictor may be given."""
        self.chosen.at(1)
        self.chosen.search(NULL, self.chosen.n_terms, self.x, NULL, 1)
        self.chosen.admit(0, NULL)
        self.chosen.gather(self.x, self.chosen.x)
        self.descent.restart()
        self.descent.moved, self.descent.lag, self.placed = True, eta == NULL, True
        if eta != NULL:
            copy(self.descent.length, eta, self.descent.eta)
            self.descent.loss = self.descent.kernel.evaluate(eta, self.descent.slope)
        return 0

    cdef void store(self) noexcept nogil:
        zero(self.size, self.x)
        self.chosen.scatter(self.chosen.x, self.x)

    cdef int look(self) except -1 nogil:
        """Make the whole gradient exact, which takes a pass over X if the point has moved."""
        self.descent.settle()
        if self.descent.moved:
            self.chosen.block.all_products(self.descent.slope, self.chosen.n_outputs, self.gradient)
            self.chosen.gather(self.gradient, self.chosen.gradient)
            self.descent.moved = False
        return 0

    cdef double whole_residual(self) noexcept nogil:
        return larger(self.chosen.residual(),
                      self.chosen.residual_outside(NULL, self.chosen.n_terms, self.gradient))

    cdef double allowance(self, double slack) noexcept nogil:
        return slack * self.chosen.whole.spec.level * self.chosen.whole.least_weight

    cdef int prune(self, const double* gradient, double share) except -1 nogil:
        """Drop the idle terms, if they are enough to pay for rearranging the Gram matrix."""
        # The squared loss would have to compute again the rows that it drops. With few columns,
        # those would soon be back.
        if self.quadratic and self.chosen.size <= (
                self.growth * self.width if self.size > 32 * GROWTH else 8 * GROWTH):
            return 0
        if self.chosen.prune(gradient, share, 0.9 if share < INFINITY else 1):
            self.descent.model.follow_pruning()
        return 0

    cdef double grow(self, const Py_ssize_t* terms, Py_ssize_t count, const double* gradient,
                     double share) except -1 nogil:
        """Admit the best of some terms. Return the largest violation, if more may follow."""
        self.chosen.search(terms, count, NULL, gradient, share)
        cdef Py_ssize_t violators = self.chosen.n_violators
        # Growth by a share of the support keeps the number of steps logarithmic.
        cdef Py_ssize_t support = self.chosen.n_needed + self.chosen.support() // self.width
        cdef Py_ssize_t room = (violators > 0) * min(max(self.growth, 2 * support // 5),
                                                     2 * violators + self.growth // 4)
        room = self.chosen.admit(room, self.gradient) - self.chosen.n_needed
        if violators > room or (self.chosen.size > EXACT_SIZE and violators
                                > self.chosen.count // 100):
            return self.chosen.largest_excess
        return 0

    cdef int step(self, const double* alphas, Py_ssize_t count, double slack) except -1 nogil:
        """Admit the most promising terms, and solve some falling alphas on the new working set."""
        cdef Py_ssize_t k
        cdef double rough, tol
        self.look()
        self.chosen.at(alphas[count - 1])
        cdef double share = VERY_NEAR if self.descent.model.is_convex() else NEAR
        # Newton steps decide which fixed point is reached, so a nonconvex fit begins them afresh.
        cdef bint afresh = not (self.quadratic or self.descent.model.is_convex())
        if afresh:
            self.descent.restart()
        self.prune(self.gradient, INFINITY if afresh else share)
        rough = self.grow(NULL, self.chosen.n_terms, self.gradient, share)
        if afresh and self.chosen.side_by_side < self.chosen.n_outputs:
            self.store()
            self.chosen.sort_by_output(self.x, self.gradient)
        # There is no use in a residual far below that of the terms that are still outside. A strong
        # ridge makes residuals much smaller than violations, and a step must still move.
        if rough:
            rough = smaller(0.1 * rough, 0.5 * self.whole_residual())
        for k in range(count):
            self.chosen.at(alphas[k])
            tol = larger(larger(self.allowance(slack), rough), self.target)
            self.descent.minimize(tol, tol <= self.target)
        return 0

    cdef int converge(self, double alpha, double slack) except -1 nogil:
        """Take steps until a pass certifies the point. Return a `Status`."""
        cdef Py_ssize_t idle = 0, _
        cdef double lowest = INFINITY, value, residual, decrease
        cdef bint climbed, stop
        self.look()
        self.store()
        self.chosen.at(alpha)
        self.objective, self.residual = self.descent.objective(), INFINITY
        for _ in range(self.max_iter):
            self.step(&alpha, 1, MARGIN * slack)
            self.look()
            value, residual = self.descent.objective(), self.whole_residual()
            climbed = value > self.objective + 1e-9 * fabs(self.objective) + self.noise
            if climbed or not fabs(value) + residual < INFINITY:
                self.place(NULL)
                self.look()
                self.chosen.at(alpha)
                if not fabs(value) + residual < INFINITY:
                    return DIVERGED
                value, residual = self.descent.objective(), self.whole_residual()
            self.store()
            decrease = self.objective - value
            self.objective, self.residual = value, residual / self.unit
            stop = self.observer is not None and self.observe(decrease)
            if self.residual <= larger(self.tol, self.allowance(slack) / self.unit):
                return CONVERGED
            # An exact step that gains nothing will gain nothing again.
            if residual < 0.999 * lowest or fabs(decrease) > 4e-15 * fabs(value):
                idle, lowest = -1, smaller(residual, lowest)
            idle += 1
            if stop or climbed or idle == 3:
                return STOPPED if stop else STALLED
        return MAX_ITER

    cdef int observe(self, double decrease) except -1 with gil:
        return bool(self.observer(self.objective, self.residual, decrease))

    cdef int assess(self) except -1 nogil:
        """Whether the objective is locally convex at the point."""
        if self.descent.model.is_convex():
            return True
        if self.convexity is None:
            with gil:
                self.convexity = Convexity(self.model, self.chosen, Support())
        self.convexity.support.choose(&self.chosen.penalty.spec, self.chosen.x)
        if (self.quadratic and self.descent.model.form == GRAM and self.chosen.n_outputs == 1
                and self.descent.model.gram.size == self.chosen.size):
            return self.convexity.holds(self.chosen.x, self.descent.eta, self.descent.model.gram)
        return self.convexity.holds(self.chosen.x, self.descent.eta, None)

    # --- For Python ---

    def use(self, penalty):
        """Change to another penalty on the same blocks."""
        self.chosen.use(CompiledPenalty(penalty))
        self.forget()

    def move_to(self, point):
        """Go to a `SmoothPoint`. If that is where it is, all that it knows is kept."""
        stop_if_cancelled()
        x = np.ascontiguousarray(point.x)
        cdef const double* values = reals_of(x, self.size)
        if not self.placed or memcmp(values, self.x, self.size * sizeof(double)):
            copy(self.size, values, self.x)
            eta = point.known_predictor
            eta = None if eta is None else np.ascontiguousarray(eta.T)
            self.place(reals_of(eta, self.descent.length))
            self.forget()
        if self.descent.moved and point.known_gradient is not None:
            gradient = np.ascontiguousarray(point.known_gradient)
            copy(self.size, reals_of(gradient, self.size), self.gradient)
            self.chosen.gather(self.gradient, self.chosen.gradient)
            self.descent.moved = False

    @property
    def point(self):
        """Where it is, as a `SmoothPoint`."""
        self.descent.settle()
        self.store()
        eta = real_array(self.descent.eta, self.descent.length)
        return self.model.point(
            real_array(self.x, self.size),
            eta if self.chosen.n_outputs == 1 else eta.reshape(self.chosen.n_outputs, -1).T,
            None if self.descent.moved else real_array(self.gradient, self.size), self.descent.loss)

    def descend(self, alphas, double slack):
        """Move through some falling alphas without certifying any, for one pass over X."""
        alphas = np.array(alphas, dtype=np.float64)
        cdef Py_ssize_t count = len(alphas)
        cdef const double* values = reals_of(alphas, count)
        self.forget()
        with nogil:
            if count:
                self.step(values, count, slack)
        self.store()

    def solve(self, double alpha, double tol, Py_ssize_t max_iter, observer=None):
        """The status, the objective and the relative residual of a certified fit.

        After each step, `observer` gets the last two and the decrease. It stops the fit if true.
        """
        cdef int status
        self.tol, self.max_iter, self.observer = tol, max_iter, observer
        self.forget()
        try:
            with nogil:
                status = self.converge(alpha, 0)
        finally:
            self.observer = None
        return STATUSES[status], self.objective, self.residual

    def fit(self, start, double alpha, double tol, Py_ssize_t max_iter=100):
        """The point that `solve` reaches from another, for a fit that is part of a method."""
        self.move_to(start)
        self.solve(alpha, tol, max_iter)
        return self.point

    def locally_convex(self, double alpha):
        cdef bint holds
        self.chosen.at(alpha)
        with nogil:
            self.descent.settle()
            holds = self.assess()
        return holds
