/* Products with packed columns in single precision, which are enough for conjugate gradients.
 *
 * A column's four values then fit in half a register, and one shuffle by its bits gives eight
 * entries. That is four times as fast as the exact loops, but needs AVX2. The length n is rounded
 * up to a multiple of 32, for which the bits and the vector must have room.
 */
#ifndef SKBREGMAN_ESTIMATES_H
#define SKBREGMAN_ESTIMATES_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#include <immintrin.h>

#define CAN_ESTIMATE (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define SHUFFLING static __attribute__((target("avx2,fma")))

/* Runs a statement for the entries x of the rows from i on, which are the `part` of four. */
#define EACH_EIGHT(n, a, values, bits, next, statement)                                            \
    const __m128 four = _mm256_cvtpd_ps(_mm256_mul_pd(_mm256_set1_pd(a), _mm256_loadu_pd(values)));\
    const __m256 table = _mm256_insertf128_ps(_mm256_castps128_ps256(four), four, 1);              \
    const __m256i shifts[2] = {_mm256_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14),                       \
                               _mm256_setr_epi32(16, 18, 20, 22, 24, 26, 28, 30)};                 \
    for (ptrdiff_t first = 0; first < n; first += 32) {                                            \
        __builtin_prefetch(next + first / 4);                                                      \
        for (int part = 0; part < 4; part++) {                                                     \
            const ptrdiff_t i = first + 8 * part;                                                  \
            int32_t word;                                                                          \
            memcpy(&word, bits + first / 4 + part / 2 * 4, 4);                                     \
            const __m256 x = _mm256_permutevar_ps(                                                 \
                table, _mm256_srlv_epi32(_mm256_set1_epi32(word), shifts[part % 2]));              \
            statement;                                                                             \
        }                                                                                          \
    }

/* y += a x. The `next` bits are fetched meanwhile. */
SHUFFLING void single_axpy(ptrdiff_t n, double a, const double *values, const uint8_t *bits,
                           const uint8_t *next, float *y) {
    EACH_EIGHT(n, a, values, bits, next,
               _mm256_storeu_ps(y + i, _mm256_add_ps(x, _mm256_loadu_ps(y + i))))
}

SHUFFLING double single_dot(ptrdiff_t n, const double *values, const uint8_t *bits,
                            const uint8_t *next, const float *y) {
    __m256 sums[4] = {{0}};
    EACH_EIGHT(n, 1, values, bits, next,
               sums[part] = _mm256_fmadd_ps(x, _mm256_loadu_ps(y + i), sums[part]))
    const __m256 s = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    const __m128 t = _mm256_castps256_ps128(s) + _mm256_extractf128_ps(s, 1);
    return (double) (t[0] + t[1]) + (t[2] + t[3]);
}

#else
#define CAN_ESTIMATE 0
#define single_axpy(n, a, values, bits, next, y) ((void) 0)
#define single_dot(n, values, bits, next, y) 0.0
#endif

#endif
