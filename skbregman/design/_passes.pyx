"""Loops over X that BLAS does not offer: fused moments, centred products, and gathers."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t

import numpy as np

from skbregman._numerics.simd cimport (
    simd_axpy,
    simd_column_moments_double,
    simd_column_moments_float,
    simd_column_moments_int8_t,
    simd_column_moments_uint8_t,
    simd_row_moments_double,
    simd_row_moments_float,
    simd_row_moments_int8_t,
    simd_row_moments_uint8_t,
)

# The types of dense X that are read in place.
ctypedef fused entry_t:
    double
    float
    int8_t
    uint8_t

ctypedef fused index_t:
    int32_t
    int64_t


def column_major_moments(const entry_t[:, ::1] columns, const double[::1] shift,
                         const double[::1] weights, const double[::1] probe):
    """The sums of w d, w d² and probe d for each column d of X − shift. `columns` is X.T."""
    cdef Py_ssize_t p = columns.shape[0], n = columns.shape[1], half = (p + 1) // 2, j, k, m
    cdef double pair[6]
    cdef const entry_t* x
    cdef const entry_t* y
    cdef const double* w = &weights[0]
    cdef const double* r = &probe[0]
    result = np.empty((3, p))
    cdef double[:, ::1] sums = result
    with nogil:
        for j in range(half):
            k = min(j + half, p - 1)
            x, y = &columns[j, 0], &columns[k, 0]
            if entry_t is double:
                simd_column_moments_double(n, x, y, shift[j], shift[k], w, r, pair)
            elif entry_t is float:
                simd_column_moments_float(n, x, y, shift[j], shift[k], w, r, pair)
            elif entry_t is int8_t:
                simd_column_moments_int8_t(n, x, y, shift[j], shift[k], w, r, pair)
            else:
                simd_column_moments_uint8_t(n, x, y, shift[j], shift[k], w, r, pair)
            for m in range(3):
                sums[m, j] = pair[m]
                sums[m, k] = pair[3 + m]
    return result


def row_major_moments(const entry_t[:, ::1] X, const double[::1] shift,
                      const double[::1] weights, const double[::1] probe):
    """As `column_major_moments`, for X in C order."""
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], quarter = (n + 3) // 4, i, k, row
    cdef const entry_t* rows[4]
    cdef double w[4]
    cdef double r[4]
    result = np.zeros((3, p))
    cdef double[:, ::1] sums = result
    cdef double* out = &sums[0, 0]
    with nogil:
        for i in range(quarter):
            for k in range(4):
                row = i + k * quarter
                rows[k] = &X[min(row, n - 1), 0]
                w[k] = weights[row] if row < n else 0
                r[k] = probe[row] if row < n else 0
            if entry_t is double:
                simd_row_moments_double(p, rows, &shift[0], w, r, out, out + p, out + 2 * p)
            elif entry_t is float:
                simd_row_moments_float(p, rows, &shift[0], w, r, out, out + p, out + 2 * p)
            elif entry_t is int8_t:
                simd_row_moments_int8_t(p, rows, &shift[0], w, r, out, out + p, out + 2 * p)
            else:
                simd_row_moments_uint8_t(p, rows, &shift[0], w, r, out, out + p, out + 2 * p)
    return result


def gather(const entry_t[:, :] X, const Py_ssize_t[::1] columns, const double[::1] center,
           const double[::1] factor, double[:, ::1] out):
    """Write ``(X[:, j] − center[j]) * factor[j]`` for the chosen columns to the rows of `out`.

    An index past the last column of X stands for the constant column, whose raw entries are zero.
    """
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], start = 0, stop, i, j, k
    cdef bint column_major = X.strides[0] == sizeof(entry_t)
    # In C order, a tile of rows stays in cache while its columns are picked out.
    cdef Py_ssize_t tile = n if column_major else 32
    cdef const entry_t* source
    cdef double* target
    cdef double mean, scale
    with nogil:
        while start < n:
            stop = min(start + tile, n)
            for k in range(columns.shape[0]):
                j = columns[k]
                mean, scale, target = center[j], factor[j], &out[k, 0]
                if j == p:
                    for i in range(start, stop):
                        target[i] = -mean * scale
                elif column_major:
                    source = &X[0, j]
                    for i in range(n):
                        target[i] = (source[i] - mean) * scale
                else:
                    for i in range(start, stop):
                        target[i] = (X[i, j] - mean) * scale
            start = stop


def take_rows(const entry_t[:, ::1] columns, const Py_ssize_t[::1] rows, entry_t[:, ::1] out):
    """Write ``columns[:, rows]`` to `out`. `columns` is X.T, and the rows must exist."""
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(columns.shape[0]):
            for i in range(rows.shape[0]):
                out[j, i] = columns[j, rows[i]]


def sparse_moments(const double[::1] data, const index_t[::1] indices, const index_t[::1] indptr,
                   const double[::1] weights, const double[::1] probe):
    """The shift and the three sums of `column_major_moments`, for a canonical CSC matrix.

    Only a column without implicit zeros is shifted, and no other needs it.
    """
    cdef Py_ssize_t p = indptr.shape[0] - 1, n = weights.shape[0], heaviest = 0, i, j, k
    cdef double shift, d, first, second, third
    result = np.empty((4, p))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(n):
            if weights[i] > weights[heaviest]:
                heaviest = i
        for j in range(p):
            shift = data[indptr[j] + heaviest] if indptr[j + 1] - indptr[j] == n else 0
            first = second = third = 0
            for k in range(indptr[j], indptr[j + 1]):
                i = indices[k]
                d = data[k] - shift
                first += weights[i] * d
                second += weights[i] * d * d
                third += probe[i] * d
            out[0, j], out[1, j], out[2, j], out[3, j] = shift, first, second, third
    return result


def sparse_product(const double[::1] data, const index_t[::1] indices, const index_t[::1] indptr,
                   const double[::1] values, double[::1] out):
    """Write ``X.T @ values`` to `out`, for X in CSC."""
    cdef Py_ssize_t j, k, stop
    cdef double a, b, c, d
    with nogil:
        for j in range(out.shape[0]):
            k, stop = indptr[j], indptr[j + 1]
            a = b = c = d = 0
            # Four sums at once keep a long column from waiting on each addition.
            while k + 3 < stop:
                a += data[k] * values[indices[k]]
                b += data[k + 1] * values[indices[k + 1]]
                c += data[k + 2] * values[indices[k + 2]]
                d += data[k + 3] * values[indices[k + 3]]
                k += 4
            while k < stop:
                a += data[k] * values[indices[k]]
                k += 1
            out[j] = (a + b) + (c + d)


def finish_product(const double[:] raw, double total, const double[::1] center,
                   const double[::1] factor, double[::1] out):
    """Centre and scale a product with X. Columns past the end of `raw` are empty."""
    cdef Py_ssize_t j
    for j in range(out.shape[0]):
        out[j] = ((raw[j] if j < raw.shape[0] else 0) - total * center[j]) * factor[j]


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


def combine(const double[:, ::1] rows, const Py_ssize_t[::1] used, const double[::1] coef):
    """``coef @ rows``, reading only the rows `used`."""
    cdef Py_ssize_t k
    result = np.zeros(rows.shape[1])
    cdef double[::1] out = result
    with nogil:
        for k in range(used.shape[0]):
            simd_axpy(rows.shape[1], coef[used[k]], &rows[used[k], 0], &out[0])
    return result
