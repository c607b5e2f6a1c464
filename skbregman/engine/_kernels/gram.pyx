"""A Gram matrix that follows a working set, and its quadratic, with active-set Newton steps."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memmove

from skbregman._numerics.costs cimport BLOCKED_SPEED
from skbregman._numerics.runtime cimport copy
from skbregman._numerics.simd cimport simd_axpy, simd_axpy4
from skbregman.penalties._builtin cimport (
    Spec,
    at_bound,
    has_kink,
    is_loose,
    room,
    term_curvature,
    term_derivative,
    term_value,
)

ROUNDING_LIFT = 1e-13


cdef class Gram(Owner):
    """A symmetric matrix of `size` rows, `stride` apart, and the factor of some of them."""

    def __init__(self):
        self.factor = Cholesky()

    cdef void clear(self) noexcept nogil:
        self.size = 0
        self.factor.clear()

    cdef void discard(self) noexcept nogil:
        """`clear` it, and give back its memory."""
        self.clear()
        self.release(&self.entries)
        self.factor.release(&self.factor.lower)
        self.stride = self.factor.capacity = 0

    cdef double* new_rows(self, Py_ssize_t size) except NULL nogil:
        """Where to write the rows that bring it to `size`, before `append`."""
        cdef Py_ssize_t stride = size + size // 8 * (self.size > 0), j
        if size > self.stride or self.entries == NULL:
            self.reals(&self.entries, stride * stride)
            for j in range(self.size - 1, 0, -1):
                memmove(self.entries + j * stride, self.entries + j * self.stride,
                        self.size * sizeof(double))
            self.stride = stride
        return self.entries + self.size * self.stride

    cdef int append(self, Py_ssize_t size, double lift) except -1 nogil:
        """Take in the new rows, with their diagonal raised by the share `lift`."""
        cdef Py_ssize_t a, j
        for j in range(self.size):
            for a in range(self.size, size):
                self.entries[j * self.stride + a] = self.entries[a * self.stride + j]
        for a in range(self.size, size):
            self.entries[a * self.stride + a] *= 1 + lift
        self.size = size
        return self.factor.cover(size)

    cdef void keep(self, const Py_ssize_t* order, Py_ssize_t count) noexcept nogil:
        """Keep the coordinates at the rising places `order`, as far as it has them."""
        cdef Py_ssize_t a, b
        while count and order[count - 1] >= self.size:
            count -= 1
        for a in range(count):
            for b in range(count):
                self.entries[a * self.stride + b] = self.entries[order[a] * self.stride + order[b]]
        self.factor.renumber(order, count)
        self.size = count


cdef Quadratic gram_quadratic(Gram gram):
    cdef GramQuadratic model = GramQuadratic()
    model.matrix, model.factor, model.direct = gram, gram.factor, True
    return model


@cython.final
cdef class GramQuadratic(Quadratic):
    """The state is the gradient itself. The factor is kept from one start to the next."""

    cdef Gram matrix
    cdef Cholesky factor
    cdef const double* gram
    cdef Py_ssize_t stride
    # A line search moves the coordinates `path[:length]` by multiples of `direction`. `bent` is
    # the Gram matrix times the direction, and `crossing` is where each coordinate meets its `stop`,
    # which is zero or a bound.
    cdef Py_ssize_t length
    cdef Py_ssize_t* path
    cdef Py_ssize_t* crossers
    cdef Py_ssize_t* waiting
    cdef double* direction
    cdef double* bent
    cdef double* crossing
    cdef double* stop
    cdef double* shifts
    cdef double* local
    cdef double* before
    cdef double slope, curvature

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t size = self.matrix.size, j
        self.gram, self.stride = self.matrix.entries, self.matrix.stride
        self.resize(size, size)
        self.indices(&self.path, 3 * size)
        self.crossers, self.waiting = self.path + size, self.path + 2 * size
        self.reals(&self.direction, 7 * size)
        self.bent, self.crossing = self.direction + size, self.direction + 2 * size
        self.stop, self.shifts = self.direction + 3 * size, self.direction + 4 * size
        self.local, self.before = self.direction + 5 * size, self.direction + 6 * size
        for j in range(size):
            self.diagonal[j] = self.row(j)[j]
        return 0

    cdef inline const double* row(self, Py_ssize_t j) noexcept nogil:
        return self.gram + j * self.stride

    cdef void start(self, const double* x, const double* gradient) noexcept nogil:
        copy(self.size, x, self.x)
        copy(self.size, gradient, self.state)

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        self.work += 4
        return self.state[j]

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        self.add(j, change, self.state)

    cdef inline void add(self, Py_ssize_t j, double change, double* state) noexcept nogil:
        self.work += self.size + 40
        simd_axpy(self.size, change, self.row(j), state)

    cdef double bend(self, Py_ssize_t j, const double* state) noexcept nogil:
        return state[j]

    cdef void entries(self, Py_ssize_t j, const Py_ssize_t* others, Py_ssize_t count,
                      double* zeros, double* out) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(count):
            out[k] = self.row(j)[others[k]]

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t j
        cdef double rise = 0
        for j in range(self.size):
            rise += (state[j] + self.state[j]) * (x[j] - self.x[j])
        return rise / 2

    # --- Keeping the factor in step with the support ---

    cdef double plan(self, const Spec* spec, bint* afresh) noexcept nogil:
        """Flag the members that must leave. Return the cost of the cheaper way to catch up."""
        cdef Py_ssize_t j, place
        cdef double support = 0, kept = 0, update = 0, tail
        for j in range(self.size):
            place = self.factor.position[j]
            self.factor.leaving[j] = True
            if is_loose(spec, j, self.x[j]):
                support += 1
                self.shifts[j] = term_curvature(spec, j, self.x[j])
                if place >= 0 and self.shifts[j] == self.factor.shift[j]:
                    self.factor.leaving[j] = False
                    kept += 1
            if place >= 0 and self.factor.leaving[j]:
                tail = self.factor.size - place
                update += tail * tail
        update += (support * support * support - kept * kept * kept) / (6 * BLOCKED_SPEED)
        update += (support - kept) * support
        tail = support * support * support / (6 * BLOCKED_SPEED) + support * support
        afresh[0] = tail < update
        return min(tail, update) + support * (support + self.size + 40)

    cdef double newton_cost(self, const Spec* spec, Py_ssize_t churn) noexcept nogil:
        cdef bint afresh
        cdef Py_ssize_t j
        cdef double support = 0
        for j in range(self.size):
            support += self.x[j] != 0
        return self.plan(spec, &afresh) + churn * support * support / 4

    cdef Py_ssize_t catch_up(self, const Spec* spec) except -1 nogil:
        """Factorise the support. Return how many coordinates in `waiting` could not join."""
        cdef bint afresh
        cdef Py_ssize_t j, place, count = 0
        cdef double size
        self.work += self.plan(spec, &afresh)
        if afresh:
            self.factor.clear()
        else:
            self.factor.remove()
        # The smallest coefficients come last. They are the likeliest to leave, which is cheap at
        # the end, and theirs are the concave terms that may have to be refused.
        for j in range(self.size):
            if is_loose(spec, j, self.x[j]) and self.factor.position[j] < 0:
                size, place = fabs(self.x[j]) * sqrt(self.diagonal[j]), count
                while place and self.crossing[place - 1] < size * (1 - 1e-9):
                    self.waiting[place] = self.waiting[place - 1]
                    self.crossing[place] = self.crossing[place - 1]
                    place -= 1
                self.waiting[place], self.crossing[place] = j, size
                count += 1
        return self.factor.append(self.gram, self.stride, self.waiting, count,
                                  self.shifts)

    cdef void drop_held(self, const Spec* spec) noexcept nogil:
        cdef Py_ssize_t k, j
        for k in range(self.factor.size):
            j = self.factor.members[k]
            self.factor.leaving[j] = not is_loose(spec, j, self.x[j])
            if self.factor.leaving[j]:
                self.work += (self.factor.size - k) * self.factor.size
        self.factor.remove()

    # --- A line search along a path that stops each coordinate at zero or at a bound ---

    cdef inline double way_back(self, Py_ssize_t k, double t) noexcept nogil:
        """From where a step would take a coordinate of the path, to its stop."""
        return self.stop[k] - (self.x[self.path[k]] + t * self.direction[k])

    cdef double rise_at(self, const Spec* spec, double t) noexcept nogil:
        cdef Py_ssize_t k, a, j, count = 0
        cdef double rise = t * (self.slope + t * self.curvature / 2), back, coupling
        for k in range(self.length):
            j = self.path[k]
            rise -= term_value(spec, j, self.x[j])
            if t < self.crossing[k]:
                rise += term_value(spec, j, self.x[j] + t * self.direction[k])
                continue
            back = self.way_back(k, t)
            coupling = self.local[j] + t * self.bent[k] + back * self.row(j)[j] / 2
            for a in range(count):
                coupling += self.row(j)[self.path[self.crossers[a]]] * self.way_back(
                    self.crossers[a], t)
            rise += back * coupling + term_value(spec, j, self.stop[k])
            self.crossers[count] = k
            count += 1
        self.work += 10 * self.length + count * count
        return rise

    cdef double search(self, const Spec* spec, bint expand) noexcept nogil:
        """A step that lowers the objective, or zero. A unit step is the first guess."""
        cdef Py_ssize_t k, j, _
        cdef double first = INFINITY, noise = 0, best, lowest, t, rise
        self.slope = self.curvature = 0
        for k in range(self.length):
            j = self.path[k]
            self.slope += self.local[j] * self.direction[k]
            self.curvature += self.bent[k] * self.direction[k]
            noise += 1e-15 * term_value(spec, j, self.x[j])
            self.crossing[k] = INFINITY
            self.stop[k] = copysign(room(spec, j, self.direction[k]), self.direction[k])
            if has_kink(spec, j) and self.x[j] * self.direction[k] < 0:
                self.stop[k] = 0
            if fabs(self.stop[k]) < INFINITY and self.direction[k] != 0:
                self.crossing[k] = (self.stop[k] - self.x[j]) / self.direction[k]
                first = min(first, self.crossing[k])
        self.curvature = max(self.curvature, 0.0)
        best = min(first, 1.0)
        lowest = self.rise_at(spec, best)
        for _ in range(12):
            if lowest <= noise:
                break
            best /= 2
            lowest = self.rise_at(spec, best)
        if not lowest <= noise:
            best = lowest = 0
        t = 1
        for _ in range(8):
            if t <= first:
                break
            rise = self.rise_at(spec, t)
            if rise < lowest - noise:
                best, lowest = t, rise
            t /= 2
        while expand and 1 <= best < first and best < 1e9:
            t = min(2 * best, first)
            rise = self.rise_at(spec, t)
            if not rise < lowest - noise:
                break
            best, lowest = t, rise
        return best

    cdef bint advance(self, const Spec* spec, double t, double floor) noexcept nogil:
        """Take the step, keeping `local` right along the path. Return whether any was stopped."""
        cdef Py_ssize_t k, a, j
        cdef double end
        cdef bint dropped = False
        for k in range(self.length):
            j = self.path[k]
            self.x[j] += t * self.direction[k]
            self.local[j] += t * self.bent[k]
            if t >= self.crossing[k]:
                end = self.stop[k]
            elif has_kink(spec, j) and fabs(self.x[j]) * sqrt(self.diagonal[j]) <= floor:
                end = 0
            elif self.x[j] != 0 and at_bound(spec, j, self.x[j]):
                end = self.x[j]
            else:
                continue
            for a in range(self.length):
                self.local[self.path[a]] -= (self.x[j] - end) * self.row(j)[self.path[a]]
            self.x[j], dropped = end, True
        return dropped

    # --- Steps ---

    cdef bint newton_step(self, const Spec* spec, double floor) noexcept nogil:
        """One step on the members. Return whether any of them was stopped."""
        cdef Py_ssize_t k, j
        self.length = self.factor.size
        for k in range(self.length):
            j = self.path[k] = self.factor.members[k]
            self.bent[k] = -self.local[j] - term_derivative(spec, j, self.x[j])
            self.direction[k] = self.bent[k]
        self.factor.forward(self.direction)
        self.factor.backward(self.direction)
        for k in range(self.length):
            self.bent[k] -= self.factor.shift[self.path[k]] * self.direction[k]
        return self.advance(spec, self.search(spec, False), floor)

    cdef bint escape(self, const Spec* spec, Py_ssize_t held, double negligible,
                     double floor) noexcept nogil:
        """Move a refused coordinate, with the members following so as to stay optimal.

        The objective is flat or concave that way, so the step runs on until a coordinate is
        stopped or the penalty levels off. Return whether one was stopped.
        """
        cdef Py_ssize_t k, j, size = self.factor.size
        cdef double slope = 0, curvature = 0, reach = 0, extent = 0, pivot, scale
        for k in range(size):
            j = self.path[k] = self.factor.members[k]
            self.bent[k] = self.row(held)[j]
            self.direction[k] = -self.bent[k]
        self.factor.forward(self.direction)
        self.factor.backward(self.direction)
        self.work += size * size
        pivot = self.diagonal[held]
        for k in range(size):
            pivot += self.bent[k] * self.direction[k]
            self.bent[k] = -self.factor.shift[self.path[k]] * self.direction[k]
        self.path[size], self.direction[size], self.bent[size] = held, 1, pivot
        self.length = size + 1
        for k in range(self.length):
            j = self.path[k]
            slope += (self.local[j] + term_derivative(spec, j, self.x[j])) * self.direction[k]
            curvature += self.bent[k] * self.direction[k]
            reach += fabs(self.direction[k]) * sqrt(self.diagonal[j])
            extent += fabs(self.x[j]) * sqrt(self.diagonal[j])
        # A slope within the gradient's rounding error would lead off along a flat direction.
        # One that the tolerance allows would lead to huge coefficients that cancel.
        negligible = max(300 * negligible, 1e-15 * reach * extent)
        pivot += term_curvature(spec, held, self.x[held])
        if fabs(slope) <= negligible and pivot >= -1e-9 * self.diagonal[held]:
            return False
        # The unit step minimises the bound that ignores the penalty's concavity.
        scale = max(fabs(slope), negligible) / max(curvature, 1e-11 * self.diagonal[held])
        scale = -scale if slope > 0 else scale
        for k in range(self.length):
            self.direction[k] *= scale
            self.bent[k] *= scale
        return self.advance(spec, self.search(spec, True), floor)

    cdef int newton(self, const Spec* spec, double negligible, double floor) except -1 nogil:
        cdef double began = self.work, limit
        cdef Py_ssize_t refused = self.catch_up(spec), k, j, i
        for j in range(self.size):
            self.before[j], self.local[j] = self.x[j], self.state[j]
        while self.factor.size and self.newton_step(spec, floor) and self.work < began + 5e8:
            self.drop_held(spec)
            self.work += self.factor.size * self.factor.size
        # Many refusals mean that the support has not settled, which sweeps mend more cheaply.
        limit = 2 * self.work - began + 2e5
        for k in range(refused - 1, -1, -1):
            if self.work > limit:
                break
            j = self.waiting[k]
            self.local[j] = self.state[j]
            for i in range(self.size):
                self.local[j] += self.row(j)[i] * (self.x[i] - self.before[i])
            if self.escape(spec, j, negligible, floor):
                self.drop_held(spec)
                if is_loose(spec, j, self.x[j]):
                    self.shifts[j] = term_curvature(spec, j, self.x[j])
                    self.factor.append(self.gram, self.stride, &self.waiting[k], 1,
                                       self.shifts)
        if not self.last_step:
            self.update_state()
        return refused

    cdef void update_state(self) noexcept nogil:
        """`move` every coordinate from where it was `before`, four at a time."""
        cdef Py_ssize_t j, count = 0
        cdef double changes[4]
        cdef const double* rows[4]
        for j in range(self.size):
            if self.x[j] != self.before[j]:
                changes[count], rows[count] = self.x[j] - self.before[j], self.row(j)
                count = (count + 1) % 4
                self.work += self.size + 40
                if count == 0:
                    simd_axpy4(self.size, changes, rows, self.state)
        for j in range(count):
            simd_axpy(self.size, changes[j], rows[j], self.state)
