from libc.stdint cimport int8_t, uint8_t


cdef extern from "simd.h" nogil:
    double simd_sum(Py_ssize_t n, const double* x)
    void simd_multiply(Py_ssize_t n, const double* x, const double* w, double* out)
    double simd_dot(Py_ssize_t n, const double* x, const double* y)
    void simd_axpy(Py_ssize_t n, double a, const double* x, double* y)
    double simd_dot3(Py_ssize_t n, const double* x, const double* w, const double* y)
    void simd_axpy3(Py_ssize_t n, double a, const double* x, const double* w, double* y)
    void simd_axpy4(Py_ssize_t n, const double* a, const double** x, double* y)
    void simd_rotate(Py_ssize_t n, double c, double s, double* x, double* y)
    enum: LANES
    void simd_sweep_lanes(
        Py_ssize_t size, const double* gram, const double* start, const double* slope,
        const double* step, double* move)
    void simd_column_moments_float(
        Py_ssize_t n, const float* x, const float* y, double x_shift, double y_shift,
        const double* w, const double* r, double* out)
    void simd_row_moments_float(
        Py_ssize_t p, const float** rows, const double* shift, const double* w, const double* r,
        double* first, double* second, double* probe)
    void simd_column_moments_double(
        Py_ssize_t n, const double* x, const double* y, double x_shift, double y_shift,
        const double* w, const double* r, double* out)
    void simd_row_moments_double(
        Py_ssize_t p, const double** rows, const double* shift, const double* w, const double* r,
        double* first, double* second, double* probe)
    void simd_column_moments_int8_t(
        Py_ssize_t n, const int8_t* x, const int8_t* y, double x_shift, double y_shift,
        const double* w, const double* r, double* out)
    void simd_row_moments_int8_t(
        Py_ssize_t p, const int8_t** rows, const double* shift, const double* w, const double* r,
        double* first, double* second, double* probe)
    void simd_column_moments_uint8_t(
        Py_ssize_t n, const uint8_t* x, const uint8_t* y, double x_shift, double y_shift,
        const double* w, const double* r, double* out)
    void simd_row_moments_uint8_t(
        Py_ssize_t p, const uint8_t** rows, const double* shift, const double* w, const double* r,
        double* first, double* second, double* probe)
