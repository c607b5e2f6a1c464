"""Small loops over the columns or the stored entries of X, which numpy would take in many steps."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t

import numpy as np

ctypedef fused index_t:
    int32_t
    int64_t


def scale_columns(const double[:, ::1] moments, bint intercept, bint centered, bint standardize,
                  double[:, ::1] out):
    """From the shift and sums of each column: its centre, factor, curvature, and centre less shift.

    Return the first column whose squares float64 cannot hold, or −1.
    """
    cdef Py_ssize_t j
    cdef double mean, variance, square
    for j in range(moments.shape[1]):
        if not moments[2, j] < 1e290 or (moments[2, j] < 1e-290 and moments[1, j] != 0):
            return j
        mean = moments[0, j] + moments[1, j]
        if not fabs(mean) < 1e145:
            return j
        variance = moments[2, j] - moments[1, j] * moments[1, j]
        # A column that varies only in its last bit is constant.
        if variance <= 2e-31 * mean * mean:
            variance = 0
        square = variance if centered else variance + mean * mean
        out[0, j] = mean if centered else 0
        out[3, j] = out[0, j] - moments[0, j]
        if (variance if intercept else square) == 0:
            out[1, j] = out[2, j] = 0
        elif standardize:
            out[1, j], out[2, j] = 1 / sqrt(square), 1
        else:
            out[1, j], out[2, j] = 1, square
    return -1


def sampled_product(const index_t[::1] indices, const index_t[::1] indptr,
                    const double[:, ::1] left, const double[:, ::1] right):
    """``left @ right.T`` at the stored entries of a CSR matrix."""
    cdef Py_ssize_t i, k, c, size = left.shape[1]
    cdef const double* row
    cdef const double* other
    cdef double even, odd
    result = np.empty(indices.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for k in range(indptr[i], indptr[i + 1]):
                row, other = &left[i, 0], &right[indices[k], 0]
                even, odd = 0, row[size - 1] * other[size - 1] if size % 2 else 0
                for c in range(size // 2):
                    even += row[2 * c] * other[2 * c]
                    odd += row[2 * c + 1] * other[2 * c + 1]
                out[k] = even + odd
    return result
