"""A quadratic model given by its columns, for a working set that is too large for a Gram matrix."""

cimport cython
from libc.math cimport fabs

from skbregman._numerics.costs cimport ESTIMATE_SPEED, SPARSE_ENTRY
from skbregman._numerics.runtime cimport copy, larger, zero
from skbregman._numerics.simd cimport simd_dot, simd_multiply, simd_sum
from skbregman.design._block cimport (
    Held,
    bits_of,
    held_axpy,
    held_axpy3,
    held_dot,
    held_dot3,
    is_uniform,
    packed_dot,
    rows_of,
    stored_axpy,
    stored_dot,
)
from skbregman.penalties._builtin cimport Spec

# A row's curvature can change severalfold as its predictor moves by this much.
cdef double REACH = 3


cdef double stiffness(const Column* column, double residual) noexcept nogil:
    """The curvature at which a residual moves no row's predictor beyond its `REACH`."""
    cdef Py_ssize_t k
    cdef double largest = 0
    for k in range(column.length if residual else 0):
        largest = larger(fabs(column.data[k]), largest)
    return residual * largest / REACH


@cython.final
cdef class ColumnQuadratic(Quadratic):
    """The columns are ``A − outer(1, center)``, so a move touches only the stored entries of A.

    A change e of the predictors, with a row for each output, has the curvature
    ``Σ weights·e² − ‖Σ_k factors_k·e_k‖²``. A Hessian that couples rows gives only its diagonal.

    For the change d of x, the state is ``weights·(A d)``; if the outputs are coupled, the sum over
    them of ``factors·(A d)``; and from `tail` on, ``center·d`` and the sums of the Hessian times
    ``A d``, for each output. Its `size`, `places`, `outputs` and `residuals` are set before
    `prepare`.

    A column whose few rows are all well fitted has almost no curvature, and Newton's step on it
    overshoots by far. So each coordinate is held by a spring, as stiff as its residual is large.
    The state then has d itself, from `springs` on.
    """

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t n = self.hessian.n_rows, outputs = self.hessian.n_outputs, i, j
        self.block.hold()
        self.n_rows, self.n_outputs, self.coupled = n, outputs, self.hessian.couples_outputs
        self.tail = (outputs + self.coupled) * n
        self.springs = self.tail + 2 * outputs
        self.resize(self.size, self.springs + self.size * (self.residuals != NULL))
        self.reals(&self.initial, self.size)
        self.reals(&self.weights, 2 * n * outputs)
        self.reciprocals = self.weights + n * outputs
        for i in range(n * outputs):
            self.weights[i] = self.hessian.weights[i]
            if self.coupled:
                self.weights[i] += self.hessian.factors[i] * self.hessian.factors[i]
            self.reciprocals[i] = 1 / self.weights[i] if self.weights[i] > 1e-290 else 0
        self.uniform = self.weights[0] if is_uniform(n * outputs, self.weights) else 0
        self.lay_out()
        self.estimates = self.block.estimates and outputs == 1
        if self.centered:
            self.sum_rows()
        zero(self.width, self.state)
        for j in range(self.size):
            if self.columns[j].packed and outputs == 1:
                self.diagonal[j] = self.columns[j].stiffness + self.packed_square(j)
            else:
                self.entries(j, &j, 1, self.state, self.diagonal + j)
        return self.spend(3 * self.sweep_cost)

    cdef double packed_square(self, Py_ssize_t j) noexcept nogil:
        """The weighted sum of a column's squares, which takes only those of its four values."""
        cdef double squares[4]
        simd_multiply(4, self.columns[j].data, self.columns[j].data, squares)
        return packed_dot(self.n_rows, squares, bits_of(&self.block.held, self.places[j]),
                          self.weights)

    cdef int sum_rows(self) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, outputs = self.n_outputs, j, k, a
        cdef const double* factors = self.hessian.factors
        cdef const Held* held = &self.block.held
        self.reals(&self.total, outputs * outputs)
        self.reals(&self.overlap, self.size * outputs)
        zero(outputs * outputs, self.total)
        zero(self.size * outputs, self.overlap)
        for k in range(outputs):
            for a in range(outputs * self.coupled):
                self.total[k * outputs + a] = -simd_dot(n, factors + k * n, factors + a * n)
            self.total[k * outputs + k] = simd_sum(n, self.hessian.weights + k * n)
        for j in range(self.size):
            k = self.outputs[j]
            for a in range(outputs * self.coupled):
                self.overlap[j * outputs + a] = -held_dot3(held, self.places[j], factors + k * n,
                                                           factors + a * n)
            self.overlap[j * outputs + k] = held_dot(held, self.places[j],
                                                     self.hessian.weights + k * n)
        return 0

    cdef int lay_out(self) except -1 nogil:
        cdef const Held* held = &self.block.held
        cdef Py_ssize_t stored = 0, j, k, start
        cdef double entry_cost = (1 if held.rows == NULL else SPARSE_ENTRY) * (1 + self.coupled)
        cdef Column* column
        self.reserve(&self.columns, self.size * sizeof(Column))
        for j in range(0 if self.uniform else self.size):
            if rows_of(held, self.places[j]) != NULL:
                stored += held.starts[self.places[j] + 1] - held.starts[self.places[j]]
        self.reals(&self.weighted, stored)
        self.centered, self.sweep_cost, stored = False, 1, 0
        for j in range(self.size):
            column, start = self.columns + j, held.starts[self.places[j]]
            column.data = column.weighted = held.data + start
            column.rows = rows_of(held, self.places[j])
            column.length, column.output = held.starts[self.places[j] + 1] - start, self.outputs[j]
            column.center, column.packed = held.center[self.places[j]], (
                bits_of(held, self.places[j]) != NULL)
            column.cost = entry_cost * (10 + (self.n_rows if column.packed else column.length))
            column.length = 4 if column.packed else column.length
            column.stiffness = 0 if self.residuals == NULL else stiffness(column, self.residuals[j])
            self.centered = self.centered or column.center
            self.sweep_cost = self.sweep_cost + column.cost
            if column.rows != NULL and not self.uniform:
                for k in range(column.length):
                    self.weighted[stored + k] = (
                        column.data[k] * self.weights[column.output * self.n_rows + column.rows[k]])
                column.weighted, stored = self.weighted + stored, stored + column.length
        return 0

    cdef void start(self, const double* x, const double* gradient) noexcept nogil:
        copy(self.size, x, self.x)
        copy(self.size, gradient, self.initial)
        zero(self.width, self.state)

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return self.initial[j] + self.bend(j, self.state)

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        self.add(j, change, self.state)

    cdef double bend(self, Py_ssize_t j, const double* state) noexcept nogil:
        cdef const Column* column = self.columns + j
        cdef const double* own = state + column.output * self.n_rows
        cdef double total = (held_dot(&self.block.held, self.places[j], own) if column.packed
                             else stored_dot(column.length, column.data, column.rows, own))
        self.work += column.cost
        if column.stiffness:
            total += column.stiffness * state[self.springs + j]
        if self.n_outputs > 1:
            return total + self.coupling(j, state)
        if self.centered:
            total += (state[self.tail] * (column.center * self.total[0] - self.overlap[j])
                      - column.center * state[self.tail + 1])
        return total

    cdef double coupling(self, Py_ssize_t j, const double* state) noexcept nogil:
        """What the other outputs and the centres add to `bend`."""
        cdef Py_ssize_t k = self.outputs[j], outputs = self.n_outputs, a
        cdef const double* shifts = state + self.tail
        cdef double center = self.columns[j].center, total = 0
        if self.coupled:
            total -= held_dot3(&self.block.held, self.places[j],
                               self.hessian.factors + k * self.n_rows,
                               state + outputs * self.n_rows)
        if self.centered:
            total -= center * shifts[outputs + k]
            for a in range(outputs):
                total += shifts[a] * (center * self.total[k * outputs + a]
                                      - self.overlap[j * outputs + a])
        return total

    cdef void add(self, Py_ssize_t j, double change, double* state) noexcept nogil:
        cdef const Column* column = self.columns + j
        cdef Py_ssize_t outputs = self.n_outputs, start = column.output * self.n_rows, a
        self.work += column.cost
        if column.packed and self.uniform:
            held_axpy(&self.block.held, self.places[j], change * self.uniform, state + start)
        elif self.uniform or column.rows != NULL:
            stored_axpy(column.length, change * self.uniform if self.uniform else change,
                        column.weighted, column.rows, state + start)
        else:
            held_axpy3(&self.block.held, self.places[j], change, self.weights + start,
                       state + start)
        if column.stiffness:
            state[self.springs + j] += change
        if self.coupled:
            held_axpy3(&self.block.held, self.places[j], change, self.hessian.factors + start,
                       state + outputs * self.n_rows)
        if self.centered:
            state[self.tail + column.output] += change * column.center
            for a in range(outputs):
                state[self.tail + outputs + a] += change * self.overlap[j * outputs + a]

    cdef int estimate(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                      double* out) except -1 nogil:
        cdef Py_ssize_t k
        self.indices(&self.used, count)
        for k in range(count):
            self.used[k] = self.places[index[k]]
        self.block.estimate(self.weights, self.used, count, changes, out)
        for k in range(count):
            out[k] += self.columns[index[k]].stiffness * changes[k]
        self.work += 2.0 * count * self.n_rows / ESTIMATE_SPEED
        return 0

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t outputs = self.n_outputs, own = outputs * self.n_rows, i, k, a
        cdef const double* now = self.state
        cdef double rise = 0, shift
        for i in range(own):
            rise += (state[i] - now[i]) * self.reciprocals[i] * (state[i] + now[i]) / 2
        for i in range(own, self.tail):
            rise -= (state[i] - now[i]) * (state[i] + now[i]) / 2
        for i in range(self.width - self.springs):
            k = self.springs + i
            rise += self.columns[i].stiffness * (state[k] - now[k]) * (state[k] + now[k]) / 2
        state, now = state + self.tail, now + self.tail
        for k in range(outputs * self.centered):
            shift = state[k] - now[k]
            rise -= shift * now[outputs + k] + state[k] * (state[outputs + k] - now[outputs + k])
            for a in range(outputs):
                rise += shift * self.total[k * outputs + a] * (state[a] + now[a]) / 2
        for i in range(self.size):
            rise += self.initial[i] * (x[i] - self.x[i])
        return rise

    cdef double newton_cost(self, const Spec* spec, Py_ssize_t churn) noexcept nogil:
        cdef Py_ssize_t j
        cdef double cost = 0
        for j in range(self.size):
            if self.x[j] != 0:
                cost += self.columns[j].cost
        return (2 if self.estimates else 6) * cost
