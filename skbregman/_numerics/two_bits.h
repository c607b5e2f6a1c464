/* Loops over a packed column, whose entries each take two bits, from the low end of a byte up.
 *
 * The two bits choose one of the column's four `values`. A loop first lays out the four entries
 * that each possible byte stands for, so that reading a byte is one load of a vector.
 */
#ifndef SKBREGMAN_TWO_BITS_H
#define SKBREGMAN_TWO_BITS_H

#include <string.h>

#include "simd.h"

#if defined(__GNUC__)
#define ALIGNED __attribute__((aligned(32)))
#else
#define ALIGNED
#endif

#define CODE(bits, i) ((bits)[(i) >> 2] >> 2 * ((i) & 3) & 3)

#define TABLE_OF(values)                                                                           \
    double table[256][4] ALIGNED;                                                                  \
    {                                                                                              \
        double low[16][4] ALIGNED = {{0}}, high[16][4] ALIGNED = {{0}};                            \
        for (int b = 0; b < 16; b++) {                                                             \
            low[b][0] = high[b][2] = values[b & 3];                                                \
            low[b][1] = high[b][3] = values[b >> 2];                                               \
        }                                                                                          \
        for (int a = 0; a < 16; a++)                                                               \
            for (int b = 0; b < 16; b++) {                                                         \
                SIMD()                                                                             \
                for (int k = 0; k < 4; k++) table[16 * a + b][k] = high[a][k] + low[b][k];         \
            }                                                                                      \
    }

/* Runs a statement for the entry x of each row i, which may use its place `lane` among sixteen. */
#define EACH_ENTRY(n, values, bits, statement)                                                     \
    TABLE_OF(values)                                                                               \
    ptrdiff_t first = 0;                                                                           \
    for (; first + 16 <= n; first += 16, bits += 4) {                                              \
        FOUR_ENTRIES(0, bits, statement)                                                           \
        FOUR_ENTRIES(1, bits, statement)                                                           \
        FOUR_ENTRIES(2, bits, statement)                                                           \
        FOUR_ENTRIES(3, bits, statement)                                                           \
    }                                                                                              \
    for (ptrdiff_t lane = 0, i = first; i < n; lane++, i++) {                                      \
        const double x = values[CODE(bits, lane)];                                                 \
        statement;                                                                                 \
    }

#define FOUR_ENTRIES(byte, bits, statement)                                                        \
    {                                                                                              \
        const double *four = table[bits[byte]];                                                    \
        SIMD()                                                                                     \
        for (ptrdiff_t k = 0; k < 4; k++) {                                                        \
            const ptrdiff_t lane = 4 * byte + k, i = first + lane;                                 \
            const double x = four[k];                                                              \
            statement;                                                                             \
        }                                                                                          \
    }

LOOP double packed_dot(ptrdiff_t n, const double *values, const uint8_t *bits, const double *y) {
    double sums[16] ALIGNED = {0}, total = 0;
    EACH_ENTRY(n, values, bits, sums[lane] += x * y[i])
    for (int k = 0; k < 16; k++) total += sums[k];
    return total;
}

/* The sum of x w y. */
LOOP double packed_dot3(ptrdiff_t n, const double *values, const uint8_t *bits, const double *w,
                        const double *y) {
    double sums[16] ALIGNED = {0}, total = 0;
    EACH_ENTRY(n, values, bits, sums[lane] += x * w[i] * y[i])
    for (int k = 0; k < 16; k++) total += sums[k];
    return total;
}

/* y += a x */
LOOP void packed_axpy(ptrdiff_t n, double a, const double *values, const uint8_t *bits, double *y) {
    const double scaled[4] = {a * values[0], a * values[1], a * values[2], a * values[3]};
    EACH_ENTRY(n, scaled, bits, y[i] += x)
}

/* y += a x w */
LOOP void packed_axpy3(ptrdiff_t n, double a, const double *values, const uint8_t *bits,
                       const double *w, double *y) {
    const double scaled[4] = {a * values[0], a * values[1], a * values[2], a * values[3]};
    EACH_ENTRY(n, scaled, bits, y[i] += x * w[i])
}

/* The n entries from the row `start` on. This suits short runs, as its table is of half bytes. */
LOOP void packed_read(ptrdiff_t start, ptrdiff_t n, const double *values, const uint8_t *bits,
                      double *out) {
    double pairs[16][2];
    ptrdiff_t i = 0;
    for (int b = 0; b < 16; b++) pairs[b][0] = values[b & 3], pairs[b][1] = values[b >> 2];
    for (; i < n && (start + i) % 4; i++) out[i] = values[CODE(bits, start + i)];
    for (const uint8_t *byte = bits + (start + i) / 4; i + 4 <= n; i += 4, byte++) {
        const unsigned code = *byte;
        memcpy(out + i, pairs[code & 15], sizeof pairs[0]);
        memcpy(out + i + 2, pairs[code >> 4], sizeof pairs[0]);
    }
    for (; i < n; i++) out[i] = values[CODE(bits, start + i)];
}

/* Pack the entries in some rows, or if those are NULL, the first n. */
LOOP void packed_take(ptrdiff_t n, const ptrdiff_t *rows, const uint8_t *bits, uint8_t *out) {
    if (!rows) {
        memcpy(out, bits, (n + 3) / 4);
        return;
    }
    for (ptrdiff_t i = 0; i < n; i += 4) {
        unsigned byte = 0;
        if (i + 4 <= n)
            byte = CODE(bits, rows[i]) | CODE(bits, rows[i + 1]) << 2 |
                   CODE(bits, rows[i + 2]) << 4 | CODE(bits, rows[i + 3]) << 6;
        else
            for (int k = 0; i + k < n; k++) byte |= CODE(bits, rows[i + k]) << 2 * k;
        out[i / 4] = (uint8_t) byte;
    }
}

#endif
