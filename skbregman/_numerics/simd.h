/* The innermost loops, written so that any C compiler can vectorise them.
 *
 * With GCC on x86-64 Linux each is also compiled for AVX2 and the loader picks a version, so one
 * binary suits every processor. Sums are taken in double precision whatever the input.
 */
#ifndef SKBREGMAN_SIMD_H
#define SKBREGMAN_SIMD_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#define LOOP static __attribute__((target_clones("avx2", "default"), unused))
#else
#define LOOP static
#endif

#ifdef _MSC_VER
#define SIMD(clause)
#else
#define PRAGMA(text) _Pragma(#text)
#define SIMD(clause) PRAGMA(omp simd clause)
#endif

/* Marks a loop whose turns do not depend on each other, and which has local structures. */
#if defined(__GNUC__) && !defined(__clang__)
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INDEPENDENT
#endif

LOOP double simd_sum(ptrdiff_t n, const double *x) {
    double total = 0;
    SIMD(reduction(+ : total))
    for (ptrdiff_t i = 0; i < n; i++) total += x[i];
    return total;
}

/* out = x w */
LOOP void simd_multiply(ptrdiff_t n, const double *x, const double *w, double *out) {
    SIMD()
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] * w[i];
}

LOOP double simd_dot(ptrdiff_t n, const double *x, const double *y) {
    double front = 0, back = 0;
    const ptrdiff_t half = n / 2;
    SIMD(reduction(+ : front, back))
    for (ptrdiff_t i = 0; i < half; i++) {
        front += x[i] * y[i];
        back += x[half + i] * y[half + i];
    }
    return front + back + (n % 2 ? x[n - 1] * y[n - 1] : 0);
}

/* y += a x */
LOOP void simd_axpy(ptrdiff_t n, double a, const double *x, double *y) {
    SIMD()
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i];
}

/* The sum of x w y. */
LOOP double simd_dot3(ptrdiff_t n, const double *x, const double *w, const double *y) {
    double total = 0;
    SIMD(reduction(+ : total))
    for (ptrdiff_t i = 0; i < n; i++) total += x[i] * w[i] * y[i];
    return total;
}

/* y += a x w */
LOOP void simd_axpy3(ptrdiff_t n, double a, const double *x, const double *w, double *y) {
    SIMD()
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i] * w[i];
}

/* y += a[0] x[0] + ... + a[3] x[3]. Four streams at once come nearer the memory bandwidth. */
LOOP void simd_axpy4(ptrdiff_t n, const double *a, const double **x, double *y) {
    const double a0 = a[0], a1 = a[1], a2 = a[2], a3 = a[3];
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
    SIMD()
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a0 * x0[i] + a1 * x1[i] + a2 * x2[i] + a3 * x3[i];
}

/* A Givens rotation of the pair (x, y). */
LOOP void simd_rotate(ptrdiff_t n, double c, double s, double *x, double *y) {
    SIMD()
    for (ptrdiff_t i = 0; i < n; i++) {
        const double first = x[i], second = y[i];
        x[i] = c * first + s * second;
        y[i] = c * second - s * first;
    }
}

/* One sweep over each of LANES quadratics, side by side, that keeps start + move nonnegative.
 * Each slope is summed afresh, in registers, which is faster than updating them all. */
enum { LANES = 8 };
LOOP void simd_sweep_lanes(ptrdiff_t size, const double *gram, const double *start,
                           const double *slope, const double *step, double *move) {
    for (ptrdiff_t a = 0; a < size * LANES; a += LANES, gram += size * LANES) {
        double total[LANES];
        for (int k = 0; k < LANES; k++) total[k] = slope[a + k];
        for (ptrdiff_t b = 0; b < size * LANES; b += LANES) {
            SIMD()
            for (int k = 0; k < LANES; k++) total[k] += move[b + k] * gram[b + k];
        }
        SIMD()
        for (int k = 0; k < LANES; k++) {
            const double wanted = move[a + k] - total[k] * step[a + k], least = -start[a + k];
            move[a + k] = wanted > least ? wanted : least;
        }
    }
}

/* The sums of w d, w d^2 and r d, with d = x - shift, for X of element type T. Each loop reads
 * several streams of memory at once, which is what lets one core approach the memory bandwidth. */
#define MOMENT_LOOPS(T)                                                                            \
    /* Two contiguous columns; out receives the three sums of each. */                             \
    LOOP void simd_column_moments_##T(ptrdiff_t n, const T *x, const T *y, double x_shift,         \
                                      double y_shift, const double *w, const double *r,            \
                                      double *out) {                                               \
        double x1 = 0, x2 = 0, x3 = 0, y1 = 0, y2 = 0, y3 = 0;                                     \
        SIMD(reduction(+ : x1, x2, x3, y1, y2, y3))                                                \
        for (ptrdiff_t i = 0; i < n; i++) {                                                        \
            const double d = x[i] - x_shift, e = y[i] - y_shift, wd = w[i] * d, we = w[i] * e;     \
            x1 += wd, x2 += wd * d, x3 += r[i] * d;                                                \
            y1 += we, y2 += we * e, y3 += r[i] * e;                                                \
        }                                                                                          \
        out[0] = x1, out[1] = x2, out[2] = x3, out[3] = y1, out[4] = y2, out[5] = y3;              \
    }                                                                                              \
    /* Four contiguous rows, added to the running sums of every column. */                         \
    LOOP void simd_row_moments_##T(ptrdiff_t p, const T **rows, const double *shift,               \
                                   const double *w, const double *r, double *first,                \
                                   double *second, double *probe) {                                \
        const T *x0 = rows[0], *x1 = rows[1], *x2 = rows[2], *x3 = rows[3];                        \
        const double w0 = w[0], w1 = w[1], w2 = w[2], w3 = w[3];                                   \
        const double r0 = r[0], r1 = r[1], r2 = r[2], r3 = r[3];                                   \
        SIMD()                                                                                     \
        for (ptrdiff_t j = 0; j < p; j++) {                                                        \
            const double a = x0[j] - shift[j], b = x1[j] - shift[j];                               \
            const double c = x2[j] - shift[j], d = x3[j] - shift[j];                               \
            first[j] += w0 * a + w1 * b + w2 * c + w3 * d;                                         \
            second[j] += w0 * a * a + w1 * b * b + w2 * c * c + w3 * d * d;                        \
            probe[j] += r0 * a + r1 * b + r2 * c + r3 * d;                                         \
        }                                                                                          \
    }

MOMENT_LOOPS(float)
MOMENT_LOOPS(double)
MOMENT_LOOPS(int8_t)
MOMENT_LOOPS(uint8_t)

#endif
