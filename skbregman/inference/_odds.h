/* The loops over all columns in a step of the chain. */
#include <math.h>

#include "simd.h"

/* A likelihood ratio of this size is a mark that it must be worked out in full. */
#define BEYOND 1e30f

/* Set each column's likelihood ratio, in against out, to about five digits.
 *
 * A column that would remove the share x of the squares has z = x / (2 - x), and raises the
 * log-likelihood by rows * atanh(z). The work is cut into short loops, whose rounds can overlap.
 */
enum { STRIP = 128 };
LOOP void rough_ratios(ptrdiff_t n, const double *left, const double *cross, double squares,
                       float rows, ptrdiff_t kinds, const double *ridges, const double *shares,
                       double *ratios) {
    const double per_length = 1 / ridges[0], per_gain = per_length / squares;
    float lengths[STRIP], gains[STRIP], bits[STRIP], factors[STRIP], sums[STRIP];
    for (ptrdiff_t start = 0; start < n; start += STRIP) {
        const ptrdiff_t count = n - start < STRIP ? n - start : STRIP;
        SIMD()
        for (ptrdiff_t j = 0; j < count; j++) {
            lengths[j] = fabsf((float)(left[start + j] * per_length));
            gains[j] = (float)(cross[start + j] * cross[start + j] * per_gain);
            sums[j] = 0;
        }
        for (ptrdiff_t m = 0; m < kinds; m++) {
            const float ridge = ridges[m] * per_length, share = shares[m] * sqrtf(ridge);
            SIMD()
            for (ptrdiff_t j = 0; j < count; j++) {
                const float z = gains[j] / (2 * (lengths[j] + ridge) - gains[j]), zz = z * z;
                bits[j] = 1.44269504f * rows * z * (1 + zz * (1 / 3.f + zz * 0.2f));
            }
            SIMD()
            for (ptrdiff_t j = 0; j < count; j++) factors[j] = share / sqrtf(lengths[j] + ridge);
            SIMD()
            for (ptrdiff_t j = 0; j < count; j++) {
                /* Adding 1.5 * 2^23 rounds to an integer, and leaves it in the low bits. */
                union { float number; uint32_t code; } whole = {bits[j] + 12582912.f}, power;
                const float t = 0.69314718f * (bits[j] - (whole.number - 12582912.f)), tt = t * t;
                const float high = (0.5f + t * (1 / 6.f)) + tt * (1 / 24.f + t * (1 / 120.f));
                power.code = (whole.code + 127) << 23;
                sums[j] += factors[j] * power.number * ((1 + t) + tt * high);
            }
        }
        /* The last ridge is the smallest, so it has the largest z. */
        const float most = rows * 0.2f < 60 ? rows * 0.2f : 60;
        SIMD()
        for (ptrdiff_t j = 0; j < count; j++) {
            const float sum = sums[j], exponent = bits[j];
            sums[j] = (exponent >= 0) & (exponent < most) ? sum : BEYOND;
        }
        SIMD()
        for (ptrdiff_t j = 0; j < count; j++) ratios[start + j] = sums[j];
    }
}

/* With the odds `prior * ratios / unit`, set the chances and rates of columns that are out, and
 * return the sum of the rates. */
LOOP double outsider_rates(ptrdiff_t n, const double *ratios, const double *paces, double prior,
                           double unit, double base, double *chances, double *rates) {
    double total = 0;
    SIMD(reduction(+ : total))
    for (ptrdiff_t j = 0; j < n; j++) {
        const double odds = prior * ratios[j], both = unit + odds + 1e-300;
        chances[j] = odds / both;
        total += rates[j] = paces[j] * (odds + base * both);
    }
    return total;
}
