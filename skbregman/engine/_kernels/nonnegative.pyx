"""Sweeps over many small nonnegative quadratics at once, which the compiler can vectorise."""

import numpy as np

from skbregman._numerics.simd cimport LANES, simd_sweep_lanes


def sweep_rows(const double[:, :] packed, double[:, ::1] x, const double[:, :] gradient,
               Py_ssize_t sweeps):
    """Lower each row's quadratic over x ≥ 0 in place. `packed` is as for `descend_rows`."""
    cdef Py_ssize_t size = x.shape[1], count = x.shape[0], group, row, place, a, b, k, _
    cdef double[:, :, ::1] gram = np.empty((size, size, LANES)), state = np.empty((4, size, LANES))
    cdef double[:, ::1] starts = state[0], slopes = state[1], steps = state[2], moves = state[3]
    cdef double largest
    with nogil:
        for group in range((count + LANES - 1) // LANES):
            for k in range(LANES):
                row, place, largest = min(group * LANES + k, count - 1), 0, 1e-290
                for a in range(size):
                    for b in range(a, size):
                        gram[a, b, k] = gram[b, a, k] = packed[row, place]
                        place += 1
                    starts[a, k], slopes[a, k], moves[a, k] = x[row, a], gradient[row, a], 0
                    largest = max(largest, gram[a, a, k])
                for a in range(size):
                    steps[a, k] = 1 / (gram[a, a, k] if gram[a, a, k] > 0 else 1e-12 * largest)
            for _ in range(sweeps):
                simd_sweep_lanes(size, &gram[0, 0, 0], &starts[0, 0], &slopes[0, 0], &steps[0, 0],
                                 &moves[0, 0])
            for k in range(min(<Py_ssize_t> LANES, count - group * LANES)):
                for a in range(size):
                    x[group * LANES + k, a] = starts[a, k] + moves[a, k]
