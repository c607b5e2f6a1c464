/* exp and log without branches or calls, so that a loop over rows can be vectorised.
 *
 * Each is within a few units in the last place, and passes NaN and infinities as the C library does.
 */
#ifndef SKBREGMAN_ELEMENTARY_H
#define SKBREGMAN_ELEMENTARY_H

#include <math.h>
#include <string.h>

#include "simd.h"

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __inline
#endif

/* log 2 in two parts, of which the first has exact products with small integers. */
#define LOG2_HIGH 6.93147180369123816490e-01
#define LOG2_LOW 1.90821492927058770002e-10
/* Adding 1.5 * 2^52 rounds a number to an integer, and leaves that in the low bits. */
#define ROUNDER 6755399441055744.0

INLINE uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* These pass a NaN in x. */
INLINE double at_most(double x, double limit) { return x > limit ? limit : x; }
INLINE double at_least(double x, double limit) { return x < limit ? limit : x; }

INLINE double power_of_two(double k) { return from_bits((bits_of(k + ROUNDER) + 1023) << 52); }

/* exp(x) is (1 + rise) * low * high. The power of two is split so that it can underflow. */
typedef struct { double rise, low, high; } Exponential;

INLINE Exponential exponential(double x) {
    x = at_least(at_most(x, 710), -746);
    const double k = (x * 1.4426950408889634 + ROUNDER) - ROUNDER;
    const double half = (0.5 * k + ROUNDER) - ROUNDER;
    const double r = (x - k * LOG2_HIGH) - k * LOG2_LOW, r2 = r * r, r4 = r2 * r2;
    /* Taylor's series, in three parts that do not wait for each other. */
    const double a = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    const double b = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    const double c = (1. / 3628800 + r * (1. / 39916800))
                     + r2 * (1. / 479001600 + r * (1. / 6227020800.));
    const Exponential parts = {r + r2 * (a + r4 * (b + r4 * c)), power_of_two(half),
                               power_of_two(k - half)};
    return parts;
}

INLINE double v_exp(double x) {
    const Exponential e = exponential(x);
    return (1 + e.rise) * e.low * e.high;
}

INLINE double v_expm1(double x) {
    const Exponential e = exponential(x);
    const double power = e.low * e.high;
    return x > 700 ? (1 + e.rise) * e.low * e.high : e.rise * power + (power - 1);
}

INLINE double v_log(double x) {
    const double tiny = x < 1e-300 ? 54 : 0;
    /* x is 2^k m, with m between the roots of 1/2 and 2. */
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    const uint64_t bits = bits_of(x < 1e-300 ? x * 18014398509481984.0 : x) + (one - root_half);
    const double k = from_bits(bits_of(ROUNDER) + (bits >> 52)) - (ROUNDER + 1023) - tiny;
    const double f = from_bits((bits & 0x000fffffffffffffULL) + root_half) - 1;
    /* log m is 2 artanh(s). */
    const double s = f / (2 + f), z = s * s, z2 = z * z, z4 = z2 * z2;
    const double a = (2. / 3 + z * (2. / 5)) + z2 * (2. / 7 + z * (2. / 9));
    const double b = (2. / 11 + z * (2. / 13)) + z2 * (2. / 15 + z * (2. / 17));
    const double series = z * (a + z4 * (b + z4 * (2. / 19 + z * (2. / 21))));
    const double result = k * LOG2_HIGH + (f - (s * (f - series) - k * LOG2_LOW));
    const double outside = x == 0 ? -INFINITY : NAN;
    return x > 0 ? (x < INFINITY ? result : x) : outside;
}

/* For x > -1. The second term restores what the sum with one rounded away. */
INLINE double v_log1p(double x) {
    const double sum = 1 + x, lost = (x - (sum - 1)) / sum;
    return v_log(sum) + (x < 1e20 ? lost : 0);
}

#endif
