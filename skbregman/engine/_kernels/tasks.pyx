"""A quadratic model of independent tasks with the same curvature, for sweeps over blocks.

A sweep works through the columns a panel at a time. Within a panel it needs only that panel's Gram
matrix, so the state is read and updated by matrix products, which are several times as fast as
taking one column at a time. The result is the same.
"""

cimport cython
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

import numpy as np

from skbregman._numerics.simd cimport simd_axpy, simd_dot
from skbregman.engine._kernels.quadratic cimport Quadratic

cdef enum:
    PANEL = 24

# How many multiply-adds of a matrix product take the time of one in a sweep.
cdef double PRODUCT_SPEED = 4


@cython.final
cdef class TasksQuadratic(Quadratic):
    """x has the tasks of each column side by side. `vectors` has a row for each column.

    If it `is_gram`, it is their Gram matrix, and may be larger than is needed; the state is then
    the gradient. Otherwise it holds the weighted columns, and the state is their product with the
    change of x. Either way the state has a row of `length` entries for each task.
    """

    cdef const double[:, ::1] vectors
    cdef const double[::1] initial
    cdef int width, length, tasks, stride
    cdef Py_ssize_t[::1] column, task
    # For each column, its inner products with those of its panel.
    cdef double[:, ::1] local
    # The open panel's first column, or −1. Its gradients, and the moves that the state still
    # lacks, have a row for each task.
    cdef int first
    cdef bint moved
    cdef double[:, ::1] slopes, pending, table

    def __init__(self, const double[:, ::1] vectors, bint is_gram, double[::1] x, gradient,
                 int n_tasks):
        cdef int first, count
        self.vectors, self.direct, self.x, self.initial = vectors, is_gram, x, gradient
        self.size, self.tasks, self.width = x.shape[0], n_tasks, x.shape[0] // n_tasks
        self.stride, self.length = vectors.shape[1], self.width if is_gram else vectors.shape[1]
        columns, tasks = np.divmod(np.arange(self.size, dtype=np.intp), n_tasks)
        self.column, self.task, self.first = columns, tasks, -1
        self.slopes, self.pending = np.zeros((2, n_tasks, PANEL))
        self.table, self.local = np.empty((n_tasks, self.width)), np.zeros((self.width, PANEL))
        self.state = (gradient.reshape(-1, n_tasks).T.flatten() if is_gram
                      else np.zeros(n_tasks * self.length))
        for first in range(0, self.width, PANEL):
            count = min(PANEL, self.width - first)
            if is_gram:
                self.local[first : first + count, :count] = vectors[first : first + count,
                                                                    first : first + count]
            else:
                self.read(first, count, &vectors[first, 0], count, &self.local[first, 0], PANEL)
        self.diagonal = np.asarray(self.local)[columns, columns % PANEL]

    cdef void read(self, int first, int count, const double* rows, int height, double* out,
                   int lead) noexcept nogil:
        """The products of some rows in the form of the state with some of the columns."""
        cdef double one = 1, zero = 0
        dgemm("T", "N", &count, &height, &self.length, &one, <double*> &self.vectors[first, 0],
              &self.stride, <double*> rows, &self.length, &zero, out, &lead)
        self.work += <double> count * height * self.length / PRODUCT_SPEED

    cdef void write(self, int first, int count, double* changes, int lead,
                    double* state) noexcept nogil:
        """`add` the changes of some columns, which have a row for each task."""
        cdef double one = 1
        dgemm("N", "N", &self.length, &self.tasks, &count, &one, <double*> &self.vectors[first, 0],
              &self.stride, changes, &lead, &one, state, &self.length)
        self.work += <double> count * self.tasks * self.length / PRODUCT_SPEED

    cdef void settle(self) noexcept nogil:
        if self.moved:
            self.write(self.first, min(PANEL, self.width - self.first), &self.pending[0, 0], PANEL,
                       &self.state[0])
            memset(&self.pending[0, 0], 0, self.tasks * PANEL * sizeof(double))
        self.first, self.moved = -1, False

    cdef inline Py_ssize_t place(self, Py_ssize_t j) noexcept nogil:
        """Where a coordinate's column is in its panel, which is opened if need be."""
        cdef int first = <int> (self.column[j] - self.column[j] % PANEL)
        if first != self.first:
            self.open(first)
        return self.column[j] - first

    cdef void open(self, int first) noexcept nogil:
        cdef int count = min(PANEL, self.width - first)
        cdef Py_ssize_t t, c
        self.settle()
        self.first = first
        if not self.direct:
            self.read(first, count, &self.state[0], self.tasks, &self.slopes[0, 0], PANEL)
        for t in range(self.tasks):
            for c in range(count):
                if self.direct:
                    self.slopes[t, c] = self.state[t * self.length + first + c]
                else:
                    self.slopes[t, c] += self.initial[(first + c) * self.tasks + t]

    cdef double gradient(self, Py_ssize_t j) noexcept nogil:
        return self.slopes[self.task[j], self.place(j)]

    cdef void move(self, Py_ssize_t j, double change) noexcept nogil:
        self.pending[self.task[j], self.place(j)] += change
        self.moved, self.work = True, self.work + PANEL + 40
        simd_axpy(PANEL, change, &self.local[self.column[j], 0], &self.slopes[self.task[j], 0])

    cdef void add(self, Py_ssize_t j, double change, double* state) noexcept nogil:
        self.work += self.length
        simd_axpy(self.length, change, &self.vectors[self.column[j], 0],
                  state + self.task[j] * self.length)

    cdef void entries(self, Py_ssize_t j, const Py_ssize_t* others, Py_ssize_t count,
                      double* zeros, double* out) noexcept nogil:
        cdef const double* own = &self.vectors[self.column[j], 0]
        cdef Py_ssize_t k, other
        for k in range(count):
            other, out[k] = self.column[others[k]], 0
            if self.task[others[k]] == self.task[j]:
                out[k] = (own[other] if self.direct
                          else simd_dot(self.length, own, &self.vectors[other, 0]))

    cdef void multiply(self, const Py_ssize_t* index, Py_ssize_t count, const double* changes,
                       double* zeros, double* out) noexcept nogil:
        cdef double* table = &self.table[0, 0]
        cdef Py_ssize_t k
        memset(table, 0, self.size * sizeof(double))
        for k in range(count):
            self.table[self.task[index[k]], self.column[index[k]]] = changes[k]
        self.write(0, self.width, table, self.width, zeros)
        if self.direct:
            table = zeros
        else:
            self.read(0, self.width, zeros, self.tasks, table, self.width)
        for k in range(count):
            out[k] = table[self.task[index[k]] * self.width + self.column[index[k]]]

    cdef double rise_to(self, const double* x, const double* state) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double rise = 0
        for j in range(self.size):
            k = self.task[j] * self.length + self.column[j]
            rise += (x[j] - self.x[j]) * ((state[k] + self.state[k]) / 2 if self.direct
                                          else self.initial[j])
        for k in range(0 if self.direct else self.state.shape[0]):
            rise += (state[k] - self.state[k]) * (state[k] + self.state[k]) / 2
        return rise
