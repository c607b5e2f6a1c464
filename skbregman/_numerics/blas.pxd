# Matrix products without the GIL, for matrices that are stored by rows, a `stride` apart.

from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk


cdef inline void inner_products(Py_ssize_t m, Py_ssize_t n, Py_ssize_t length, double factor,
                                const double* a, Py_ssize_t a_stride, const double* b,
                                Py_ssize_t b_stride, double kept, double* out,
                                Py_ssize_t out_stride) noexcept nogil:
    """``out = factor·a @ b.T + kept·out``, for m rows of `a` and n rows of `b`."""
    cdef int rows = <int> m, columns = <int> n, inner = <int> length, one = 1
    cdef int lda = <int> a_stride, ldb = <int> b_stride, ldc = <int> out_stride
    if m == 1 and n:
        dgemv("T", &inner, &columns, &factor, <double*> b, &ldb, <double*> a, &one, &kept, out,
              &one)
    elif m and n:
        dgemm("T", "N", &columns, &rows, &inner, &factor, <double*> b, &ldb, <double*> a, &lda,
              &kept, out, &ldc)


cdef inline void combinations(Py_ssize_t m, Py_ssize_t n, Py_ssize_t length, const double* a,
                              Py_ssize_t a_stride, const double* b, Py_ssize_t b_stride,
                              double kept, double* out, Py_ssize_t out_stride) noexcept nogil:
    """``out = a @ b + kept·out``, for m rows of `a` and n > 0 rows of `b`, of this `length`."""
    cdef int rows = <int> m, inner = <int> n, columns = <int> length, one = 1
    cdef int lda = <int> a_stride, ldb = <int> b_stride, ldc = <int> out_stride
    cdef double factor = 1
    if m == 1:
        dgemv("N", &columns, &inner, &factor, <double*> b, &ldb, <double*> a, &one, &kept, out,
              &one)
    elif m:
        dgemm("N", "N", &columns, &rows, &inner, &factor, <double*> b, &ldb, <double*> a, &lda,
              &kept, out, &ldc)


cdef inline void own_products(Py_ssize_t m, Py_ssize_t length, double factor, const double* a,
                              Py_ssize_t a_stride, double kept, double* out,
                              Py_ssize_t out_stride) noexcept nogil:
    """`inner_products` of `a` with itself, on and below the diagonal."""
    cdef int rows = <int> m, inner = <int> length, lda = <int> a_stride, ldc = <int> out_stride
    dsyrk("U", "T", &rows, &inner, &factor, <double*> a, &lda, &kept, out, &ldc)
