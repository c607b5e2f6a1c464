"""A quadratic model of independent tasks with the same curvature, for sweeps over blocks.

A sweep works through the columns a panel at a time. Within a panel it needs only that panel's Gram
matrix, so the state is read and updated by matrix products, which are several times as fast as
taking one column at a time. The result is the same.
"""

cimport cython
from libc.math cimport sqrt

from skbregman._numerics.blas cimport combinations, inner_products
from skbregman._numerics.costs cimport BLOCKED_SPEED
from skbregman._numerics.runtime cimport copy, zero
from skbregman._numerics.simd cimport simd_axpy, simd_dot, simd_multiply

cdef enum:
    PANEL = 24


cdef Quadratic tasks_quadratic(Gram gram, Block block, Hessian hessian):
    """It works on the Gram matrix if it is set to be `direct`, and else on the dense columns."""
    cdef TasksQuadratic model = TasksQuadratic()
    model.gram, model.block, model.hessian, model.tasks = gram, block, hessian, hessian.n_outputs
    return model


@cython.final
cdef class TasksQuadratic(Quadratic):
    """x has the tasks of each column side by side. `vectors` has a row for each of `count` columns.

    If `direct`, it is their Gram matrix, and the state is the gradient. Otherwise it holds the
    weighted columns, and the state is their product with the change of x. Either way the state has
    a row of `length` entries for each task.
    """

    cdef Gram gram
    cdef Block block
    cdef Hessian hessian
    cdef const double* vectors
    cdef Py_ssize_t count, length, tasks, stride
    cdef double* weighted
    cdef double* initial
    cdef Py_ssize_t* column
    cdef Py_ssize_t* task
    # For each column, its inner products with those of its panel.
    cdef double* local
    # The open panel's first column, or −1. Its gradients, and the moves that the state still
    # lacks, have a row for each task.
    cdef Py_ssize_t first
    cdef bint moved
    cdef double* slopes
    cdef double* pending
    cdef double* table

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t n = self.block.n_rows, count = self.block.size, first, c, j
        self.count, self.first, self.sweep_cost = count, -1, <double> count * self.tasks * n
        if self.direct:
            self.vectors, self.stride, self.length = self.gram.entries, self.gram.stride, count
        else:
            self.reals(&self.weighted, (count + 1) * n)
            for j in range(n):
                self.weighted[count * n + j] = sqrt(self.hessian.weights[j])
            for c in range(count):
                simd_multiply(n, self.block.held.data + c * n, self.weighted + count * n,
                              self.weighted + c * n)
            self.vectors, self.stride, self.length = self.weighted, n, n
        self.resize(count * self.tasks, self.tasks * self.length)
        self.indices(&self.column, 2 * self.size)
        self.reals(&self.initial, 2 * self.size + (count + 2 * self.tasks) * PANEL)
        self.task, self.table = self.column + self.size, self.initial + self.size
        self.local = self.table + self.size
        self.slopes = self.local + count * PANEL
        self.pending = self.slopes + self.tasks * PANEL
        zero((count + 2 * self.tasks) * PANEL, self.local)
        for c in range(count):
            first = c - c % PANEL
            if self.direct:
                copy(self.panel(first), self.vector(c) + first, self.local + c * PANEL)
            elif c == first:
                self.read(c, self.panel(c), self.vector(c), self.panel(c), self.local + c * PANEL,
                          PANEL)
            for j in range(c * self.tasks, (c + 1) * self.tasks):
                self.column[j], self.task[j] = c, j - c * self.tasks
                self.diagonal[j] = self.local[c * PANEL + c - first]
        return 0

    cdef void start(self, const double* x, const double* gradient) noexcept nogil:
        cdef Py_ssize_t j
        copy(self.size, x, self.x)
        copy(self.size, gradient, self.initial)
        zero(self.width, self.state)
        for j in range(self.size * self.direct):
            self.state[self.task[j] * self.length + self.column[j]] = gradient[j]

    cdef inline const double* vector(self, Py_ssize_t column) noexcept nogil:
        return self.vectors + column * self.stride

    cdef inline Py_ssize_t panel(self, Py_ssize_t first) noexcept nogil:
        """The number of columns in a panel."""
        return min(PANEL, self.count - first)

    cdef void read(self, Py_ssize_t first, Py_ssize_t count, const double* rows, Py_ssize_t height,
                   double* out, Py_ssize_t lead) noexcept nogil:
        """The products of some rows in the form of the state with some of the columns."""
        inner_products(height, count, self.length, 1, rows, self.length, self.vector(first),
                       self.stride, 0, out, lead)
        self.work += <double> count * height * self.length / BLOCKED_SPEED

    cdef void write(self, Py_ssize_t first, Py_ssize_t count, const double* changes,
                    Py_ssize_t lead, double* state) noexcept nogil:
        """`add` the changes of some columns, which have a row for each task."""
        combinations(self.tasks, count, self.length, changes, lead, self.vector(first), self.stride,
                     1, state, self.length)
        self.work += <double> count * self.tasks * self.length / BLOCKED_SPEED

    cdef void settle(self) noexcept nogil:
        if self.moved:
            self.write(self.first, self.panel(self.first), self.pending, PANEL, self.state)
            zero(self.tasks * PANEL, self.pending)
        self.first, self.moved = -1, False

    cdef inline Py_ssize_t place(self, Py_ssize_t j) noexcept nogil:
        """Where a coordinate is in `slopes`. Its panel is opened if need be."""
        cdef Py_ssize_t first = self.column[j] - self.column[j] % PANEL
        if first != self.first:
            self.open(first)
        return self.task[j] * PANEL + self.column[j] - first

    cdef void open(self, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t count = self.panel(first), t, c
        self.settle()
        self.first = first
        if not self.direct:
            self.read(first, count, self.state, self.tasks, self.slopes, PANEL)
        for t in range(self.tasks):
            for c in range(count):
                if self.direct:
                    self.slopes[t * PANEL + c] = self.state[t * self.length + first + c]
                else:
                    self.slopes[t * PANEL + c] += self.initial[(first + c) * self.tasks + t]

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return self.slopes[self.place(j)]

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        cdef Py_ssize_t place = self.place(j)
        self.pending[place] += change
        self.moved, self.work = True, self.work + PANEL + 40
        simd_axpy(PANEL, change, self.local + self.column[j] * PANEL,
                  self.slopes + self.task[j] * PANEL)

    cdef void add(self, Py_ssize_t j, double change, double* state) noexcept nogil:
        self.work += self.length
        simd_axpy(self.length, change, self.vector(self.column[j]),
                  state + self.task[j] * self.length)

    cdef void entries(self, Py_ssize_t j, const Py_ssize_t* others, Py_ssize_t count,
                      double* zeros, double* out) noexcept nogil:
        cdef const double* own = self.vector(self.column[j])
        cdef Py_ssize_t k, other
        for k in range(count):
            other, out[k] = self.column[others[k]], 0
            if self.task[others[k]] == self.task[j]:
                out[k] = own[other] if self.direct else simd_dot(self.length, own,
                                                                 self.vector(other))

    cdef void add_all(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                      double* state) noexcept nogil:
        cdef Py_ssize_t k
        zero(self.size, self.table)
        for k in range(count):
            self.table[self.task[index[k]] * self.count + self.column[index[k]]] = changes[k]
        self.write(0, self.count, self.table, self.count, state)

    cdef void multiply(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                       double* zeros, double* out) noexcept nogil:
        cdef double* table = self.table
        cdef Py_ssize_t k
        self.add_all(index, count, changes, zeros)
        if self.direct:
            table = zeros
        else:
            self.read(0, self.count, zeros, self.tasks, table, self.count)
        for k in range(count):
            out[k] = table[self.task[index[k]] * self.count + self.column[index[k]]]

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double rise = 0
        for j in range(self.size):
            k = self.task[j] * self.length + self.column[j]
            rise += (x[j] - self.x[j]) * ((state[k] + self.state[k]) / 2 if self.direct
                                          else self.initial[j])
        for k in range(0 if self.direct else self.width):
            rise += (state[k] - self.state[k]) * (state[k] + self.state[k]) / 2
        return rise
