"""Rankings in which rounding error decides nothing."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np

from skbregman._numerics.runtime cimport indices_of, reals_of


cdef inline bint is_behind(const double* scores, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return scores[a] < scores[b] or (scores[a] == scores[b] and a > b)


cdef void sink(const double* scores, Py_ssize_t* heap, Py_ssize_t size,
               Py_ssize_t place) noexcept nogil:
    """Restore a heap whose root is the index that ranks last."""
    cdef Py_ssize_t child = 2 * place + 1
    while child < size:
        child += child + 1 < size and is_behind(scores, heap[child + 1], heap[child])
        if not is_behind(scores, heap[child], heap[place]):
            return
        heap[place], heap[child] = heap[child], heap[place]
        place, child = child, 2 * child + 1


cdef Py_ssize_t rank(double* scores, Py_ssize_t size, Py_ssize_t count,
                     Py_ssize_t* out) noexcept nogil:
    """`largest`, which overwrites the scores. Return how many indices were written."""
    cdef Py_ssize_t k
    cdef int64_t bits = 0
    count = max(min(count, size), 0)
    for k in range(size if count else 0):
        # Dropping the last bits makes scores that differ by rounding equal.
        memcpy(&bits, scores + k, sizeof(double))
        bits = (bits + (1 << 17)) & -(1 << 18)
        memcpy(scores + k, &bits, sizeof(double))
    for k in range(count):
        out[k] = k
    for k in range(count // 2 - 1, -1, -1):
        sink(scores, out, count, k)
    for k in range(count, size if count else 0):
        if is_behind(scores, out[0], k):
            out[0] = k
            sink(scores, out, count, 0)
    for k in range(count - 1, 0, -1):
        out[0], out[k] = out[k], out[0]
        sink(scores, out, k, 0)
    return count


def largest(scores, Py_ssize_t count):
    """The indices of the `count` largest scores, best first. Near ties go to the lower index."""
    cdef Py_ssize_t size = len(scores)
    scores = np.array(scores, dtype=np.float64)
    order = np.empty(max(min(count, size), 0), dtype=np.intp)
    rank(<double*> reals_of(scores, size), size, count, <Py_ssize_t*> indices_of(order, len(order)))
    return order
