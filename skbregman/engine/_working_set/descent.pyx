"""Minimises the objective over a working set, by proximal Newton steps with a line search."""

from libc.math cimport INFINITY, fabs, log
from libc.string cimport memcmp

from skbregman._numerics.costs cimport COORDINATES_A_STEP, LOSS_ROW
from skbregman._numerics.iterations cimport MEMORY
from skbregman._numerics.runtime cimport copy, larger, smaller
from skbregman._numerics.simd cimport simd_dot3, simd_sum
from skbregman.engine._working_set.newton_model cimport COLUMNS
from skbregman.losses._kernel cimport EXACT
from skbregman.penalties._compiled cimport total_value

cdef enum:
    # Newton steps on one working set, before the whole problem is looked at again.
    MAX_STEPS = 40

# A step with a new Hessian leaves about this share of the residual.
cdef double FRESH_FALL = 0.02
# Without a Gram matrix, each digit of a step costs more than a new Hessian. It leaves this share.
cdef double COLUMN_FALL = 0.2
# A loss with less than this share of its usual curvature is as good as linear.
cdef double FLAT = 1e-6
# An objective is known to this share.
cdef double ROUNDING = 4e-15


cdef class Descent(Owner):
    """The squared loss is its own model, so it takes one step, which does not read X.

    With other losses, what an old Hessian gets wrong is made up for by stepping from a mix of the
    last few points. A new one is taken once the slower steps have wasted as much as it costs.

    A nonconvex penalty can make every point of the line search worse than its start. The curvature
    is then mixed with the loss's safe one, by the weight `damping`, until the step descends.
    """

    def __init__(self, model, WorkingSet chosen, bint accelerate, bint allows_gram):
        loss = model.loss
        self.chosen, self.kernel = chosen, loss.kernel
        self.secants, self.support = Anderson(), Support()
        self.model = NewtonModel(model, chosen, accelerate, allows_gram)
        self.unit, self.longest_step = model.gradient_unit, loss.longest_step
        # Cautious first steps keep a nonconvex loss in the basin of its start.
        self.usual_curvature, self.damping = loss.null.curvature, not loss.convex
        self.length = chosen.n_outputs * chosen.n_rows
        self.reals(&self.vectors, (2 if loss.quadratic else 4) * self.length)
        self.eta, self.slope = self.vectors, self.vectors + self.length
        if not loss.quadratic:
            self.trial_eta = self.slope + self.length
            self.trial_slope = self.slope + 2 * self.length

    cdef int settle(self) except -1 nogil:
        """Bring η, the slope and the loss up to date."""
        if self.lag:
            self.chosen.predict(self.chosen.x, 1, self.eta)
            self.loss, self.lag = self.kernel.evaluate(self.eta, self.slope), False
        return 0

    cdef double objective(self) noexcept nogil:
        return self.loss + total_value(&self.chosen.penalty.spec, self.chosen.x)

    cdef double* guess(self) except NULL nogil:
        """Where to write an `origin` for the next `minimize`."""
        self.reals(&self.origin, 2 * self.chosen.size)
        self.has_origin = True
        return self.origin

    cdef int minimize(self, double tol, bint polish) except -1 nogil:
        """Bring the residual of the working set down to `tol`, if that can be done."""
        cdef double residual, previous = INFINITY, accuracy
        cdef bint guessed = False
        cdef int _
        self.reals(&self.target, self.chosen.size)
        if self.model.quadratic:
            return self.solve_quadratic(tol, polish) if self.chosen.size else 0
        self.stored = 0
        for _ in range(MAX_STEPS):
            residual = self.chosen.residual()
            if not tol < residual < INFINITY:
                break
            if residual > FRESH_FALL * previous and not guessed:
                self.waste += 1 - log(smaller(residual / previous, 1)) / log(FRESH_FALL)
            if self.model.is_worn(self.waste):
                self.restart()
            guessed = self.has_origin
            # A mix could leap into another basin of a nonconvex objective. There it is used only
            # near the end, and where a Hessian costs more than a step.
            if not guessed and (self.model.is_convex() or (residual < 1e-3 * self.unit
                                                     and self.chosen.size > COORDINATES_A_STEP)):
                self.mix()
            accuracy = residual * (COLUMN_FALL if self.model.form == COLUMNS
                                   else smaller(0.03, larger(residual / self.unit, 1e-3)))
            if not self.step(larger(accuracy, 0.3 * tol)):
                break
            self.chosen.pull(self.slope, 1, self.chosen.gradient)
            self.spend(2 * self.chosen.block.product_cost() + <double> LOSS_ROW * self.length)
            previous = residual
            if self.model.sweeper.ran_out:
                # Further steps would be as slow, and may be on the wrong working set.
                break
        self.has_origin = False
        self.chosen.scatter(self.chosen.rho, self.chosen.all_rho)
        return 0

    cdef int solve_quadratic(self, double tol, bint polish) except -1 nogil:
        cdef Py_ssize_t size = self.chosen.size, j
        cdef double* gradient = self.chosen.gradient
        cdef double slope
        self.model.prepare(self.eta, 0)
        self.model.propose(self.origin if self.has_origin else self.chosen.x, gradient, tol, polish,
                           self.target)
        self.has_origin = False
        if not memcmp(self.target, self.chosen.x, size * sizeof(double)):
            return 0
        for j in range(size):
            slope = self.model.sweeper.model.gradient(j)
            self.loss += (gradient[j] + slope) * (self.target[j] - self.chosen.x[j]) / 2
            gradient[j], self.chosen.x[j] = slope, self.target[j]
        self.model.sweeper.model.settle()
        self.loss, self.moved, self.lag = larger(self.loss, 0), True, True
        return 0

    cdef void restart(self) noexcept nogil:
        """Take a new Hessian at the next step."""
        self.model.drop()
        self.stored, self.waste = 0, 0

    cdef int mix(self) except -1 nogil:
        """Remember this point. Find the mix of the last few that is flattest over the support.

        Over short distances the gradient is nearly affine in x, so it is mixed in the same way.
        """
        cdef Py_ssize_t size = self.chosen.size, k
        cdef int count = min(self.stored + 1, MEMORY), a
        cdef double* point
        cdef double* slopes
        self.secants.resize(2 * size)
        point = self.secants.points + self.stored % MEMORY * 2 * size
        copy(size, self.chosen.x, point)
        copy(size, self.chosen.gradient, point + size)
        self.stored += 1
        if count == 1:
            return 0
        self.support.choose(&self.chosen.penalty.spec, self.chosen.x)
        cdef const Py_ssize_t* index = self.support.index
        for a in range(count):
            point = self.secants.points + a * 2 * size
            slopes = self.secants.residuals + a * 2 * size
            for k in range(self.support.size):
                self.target[k] = point[index[k]] - self.chosen.x[index[k]]
                slopes[k] = point[size + index[k]] + self.support.slopes[k]
            self.support.add_product(self.target, slopes)
        point = self.guess()
        self.has_origin = self.secants.mix(count, self.support.size, NULL, point)
        return 0

    cdef int step(self, double tol) except -1 nogil:
        """Move to a better point. Return whether one was found."""
        cdef Py_ssize_t size = self.chosen.size, j
        cdef double* x = self.chosen.x
        cdef double value = self.objective(), loss
        cdef int halvings, _
        cdef bint sound
        for _ in range(30):
            # If a sound step fails it calls for a shorter one, and any other for a new model.
            sound = not (self.model.has_rows or self.has_origin)
            self.model.prepare(self.eta, self.damping)
            if self.has_origin:
                self.model.propose(self.origin, self.origin + size, tol, True, self.target)
            else:
                self.model.propose(x, self.chosen.gradient, tol, True, self.target)
            self.has_origin = False
            self.chosen.predict(self.target, 1, self.trial_eta)
            for halvings in range((4 if sound else 1) if self.is_short() else 0):
                loss = self.kernel.evaluate(self.trial_eta, self.trial_slope)
                if (loss + total_value(&self.chosen.penalty.spec, self.target)
                        <= value + ROUNDING * fabs(value)):
                    if halvings == 0:
                        self.damping = self.damping / 4 if self.damping > 1e-9 else 0
                    if memcmp(self.target, x, size * sizeof(double)):
                        copy(size, self.target, x)
                        self.eta, self.trial_eta = self.trial_eta, self.eta
                        self.slope, self.trial_slope = self.trial_slope, self.slope
                        self.loss, self.moved = loss, True
                        return True
                    if sound and (self.damping or not self.is_flat()):
                        return False
                    break
                for j in range(size):
                    self.target[j] = x[j] + (self.target[j] - x[j]) / 2
                for j in range(self.length):
                    self.trial_eta[j] = self.eta[j] + (self.trial_eta[j] - self.eta[j]) / 2
            if sound:
                self.damping = larger(8 * self.damping, 1e-3)
            self.restart()
        self.damping = 0
        return False

    cdef bint is_short(self) noexcept nogil:
        """Whether the trial point is near enough for a Newton step to be trusted.

        Only moves away from zero count. A row that is already far out may go as far again, or an
        outlier in X would hold all the other rows back.
        """
        cdef Py_ssize_t n = self.kernel.n_rows, j
        cdef double* change = self.trial_slope
        cdef double total = 0, longest = self.longest_step, size
        if longest == INFINITY:
            return True
        for j in range(self.length):
            size = fabs(self.eta[j])
            change[j] = larger(fabs(self.trial_eta[j]) - size, 0) / (longest + size)
        for j in range(self.kernel.n_outputs):
            total += simd_dot3(n, change + j * n, self.kernel.weights, change + j * n)
        return total <= self.kernel.n_outputs

    cdef int is_flat(self) except -1 nogil:
        """Whether the loss is linear here, so that an undamped model may propose no move at all."""
        self.kernel.bend(self.eta, EXACT, self.model.rows)
        self.restart()
        return simd_sum(self.length, self.model.rows.weights) < FLAT * self.usual_curvature
