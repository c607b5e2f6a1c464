/* The built-in losses of one row, each written once, and the loops that apply them to many.
 *
 * A formula takes the response y, the predictor eta and two parameters. The Python class that names
 * it in families/ states the loss, and passes the parameters.
 */
#ifndef SKBREGMAN_FORMULAS_H
#define SKBREGMAN_FORMULAS_H

#include "elementary.h"

/* `least` is the lowest curvature that a Newton step may use. `safe` is that of a parabola that lies
 * above the loss or, if the curvature has no bound, is likely to. */
typedef struct { double value, gradient, curvature, least, safe; } Row;

#define FORMULA(name) INLINE Row name(double y, double eta, double a, double b)
#define RETURN(...) const Row row = {__VA_ARGS__}; return row

FORMULA(squared_error) { RETURN((eta - y) * (eta - y) / 2, eta - y, 1, 0, 1); }

/* a is the cutoff. */
FORMULA(huber) {
    const double size = fabs(eta - y), inner = at_most(size, a);
    RETURN(inner * (size - inner / 2), copysign(inner, eta - y), size <= a ? 1 : 0, 0,
           a / at_least(size, a));
}

/* a is the cutoff. */
FORMULA(tukey) {
    const double share = at_most(fabs(eta - y), a) / a, square = share * share;
    const double weight = (1 - square) * (1 - square);
    RETURN(a * a / 6 * square * (3 + square * (square - 3)), (eta - y) * weight,
           (1 - square) * (1 - 5 * square), 0, weight);
}

/* a is the quantile, and b the bandwidth. */
FORMULA(pinball) {
    const double z = (eta - y) / b, size = at_least(fabs(z), 1e-5), root_half = 0.7071067811865476;
    const double density = 0.3989422804014327 * exp(-at_most(z * z, 1000) / 2);
    const double gradient = erfc(-z * root_half) / 2 - a;
    RETURN(b * density + (eta - y) * gradient, gradient, density / b, 0,
           erf(size * root_half) / (2 * size * b));
}

/* log(mean / y), or eta if y is zero. */
INLINE double log_ratio(double y, double eta) { return eta - v_log(y > 0 ? y : 1); }

/* Under a log link, the safe curvature is the larger of that here and that of a perfect fit. */
FORMULA(poisson) {
    const double mean = v_exp(eta), excess = log_ratio(y, eta);
    const double value = y * (v_expm1(excess) - excess);
    RETURN(y > 0 ? value : mean, mean - y, mean, 0, at_least(mean, y));
}

FORMULA(gamma_deviance) {
    const double shortfall = v_log(y) - eta, ratio = y * v_exp(-eta);
    RETURN(v_expm1(shortfall) - shortfall, 1 - ratio, ratio, 0, at_least(ratio, 1));
}

/* a is the power. The mean of a zero may vanish, and its negative power must not overflow. */
FORMULA(tweedie) {
    const double up = 2 - a, down = a - 1, excess = log_ratio(y, eta);
    const double rising = v_exp(up * eta), falling = y * v_exp(at_most(-down * eta, 709));
    const double perfect = v_exp(up * (eta - excess)), curvature = up * rising + down * falling;
    const double value = perfect * (v_expm1(up * excess) / up + v_expm1(-down * excess) / down);
    RETURN(y > 0 ? value : rising / up, rising - falling, curvature, 0,
           at_least(curvature, y > 0 ? perfect : 0));
}

/* log(rest + share exp(x)) to full precision, where the two weights sum to one. */
INLINE double log_mixture(double share, double rest, double x) {
    const double change = share * v_expm1(x), whole = rest + share * v_exp(x);
    const double sum = change < -0.5 ? whole : 1 + change, lost = (change - (sum - 1)) / sum;
    return v_log(sum) + (fabs(change) <= 0.5 ? lost : 0);
}

/* a > 0 is the dispersion. In this form, no term of the value grows with the counts. */
FORMULA(negative_binomial) {
    /* The loss is linear long before the mean overflows, so a step can well end beyond that. */
    const double held = at_most(eta, 600), mean = v_exp(held);
    const double excess = log_ratio(y, eta), spread = 1 + a * mean;
    const double rest = 1 / (1 + a * y), share = a * y * rest;
    const double value = log_mixture(share, rest, excess) / a + y * log_mixture(rest, share, -excess);
    const double of_zero = (v_log1p(a * mean) + (eta - held)) / a;
    const double curvature = (1 + a * y) / spread * (mean / spread);
    RETURN(y > 0 ? value : of_zero, (mean - y) / spread, curvature, 0, at_least(curvature, y * rest));
}

/* For classes, y is -1 or 1. Odds stop short of the subnormal numbers, which are slow. */
FORMULA(logistic) {
    const double margin = y * eta, odds = v_exp(-at_most(fabs(eta), 700)), likelier = 1 / (1 + odds);
    RETURN(v_log1p(odds) + at_least(-margin, 0), -y * likelier * (margin > 0 ? odds : 1),
           odds * likelier * likelier, 0, 0.25);
}

FORMULA(squared_hinge) {
    const double shortfall = at_least(1 - y * eta, 0);
    RETURN(shortfall * shortfall, -2 * y * shortfall, shortfall > 0 ? 2 : 0, 0, 2);
}

/* a is the width of the parabola. */
FORMULA(smoothed_hinge) {
    const double shortfall = 1 - y * eta, share = at_most(at_least(shortfall / a + 0.5, 0), 1);
    RETURN(share * (shortfall + a * (1 - share) / 2), -y * share,
           (fabs(shortfall) < a / 2 ? 1 : 0) / a, 0, 1 / at_least(2 * fabs(shortfall), a));
}

/* The safe curvature is the paper's bound, which holds at any eta. */
FORMULA(sigmoid) {
    const double odds = v_exp(-fabs(eta)), likelier = 1 / (1 + odds);
    const double mean = likelier * (eta > 0 ? 1 : odds), slope = odds * likelier * likelier;
    RETURN((mean - y) * (mean - y) / 2, (mean - y) * slope,
           slope * (slope + (mean - y) * (1 - 2 * mean)), 0, 0.1 * fabs(y) + 0.08);
}

/* A Newton step takes at least a twentieth of the expected curvature, so that it stays short. */
FORMULA(itakura_saito) {
    const double ratio = y / eta, expected = 1 / (eta * eta);
    RETURN(ratio - 1 - v_log(ratio), (eta - y) * expected, (2 * ratio - 1) * expected,
           0.05 * expected, at_least(2 * ratio - 1, 1) * expected);
}

typedef void (*Loop)(ptrdiff_t n, double a, double b, const double *y, const double *eta,
                     double *first, double *second);
/* The loops give the value and gradient; the curvature and its least; and the safe curvature. */
typedef struct { const char *name; Loop values, curvatures, safe; } Formula;

#define DEFINE_LOOP(name, loop, one, other)                                                        \
    LOOP void name##_##loop(ptrdiff_t n, double a, double b, const double *y, const double *eta,   \
                            double *first, double *second) {                                       \
        INDEPENDENT                                                                                \
        for (ptrdiff_t i = 0; i < n; i++) {                                                        \
            const Row row = name(y[i], eta[i], a, b);                                              \
            first[i] = row.one, second[i] = row.other;                                             \
        }                                                                                          \
    }
#define DEFINE_LOOPS(name)                                                                         \
    DEFINE_LOOP(name, values, value, gradient)                                                     \
    DEFINE_LOOP(name, curvatures, curvature, least)                                                \
    DEFINE_LOOP(name, safe, safe, safe)
#define TABLE_ROW(name) {#name, name##_values, name##_curvatures, name##_safe},
#define EACH_FORMULA(DO)                                                                           \
    DO(squared_error) DO(huber) DO(tukey) DO(pinball) DO(poisson) DO(gamma_deviance) DO(tweedie)   \
    DO(negative_binomial) DO(logistic) DO(squared_hinge) DO(smoothed_hinge) DO(sigmoid)            \
    DO(itakura_saito)

EACH_FORMULA(DEFINE_LOOPS)
static const Formula FORMULAS[] = {EACH_FORMULA(TABLE_ROW) {NULL, NULL, NULL, NULL}};

/* The class probabilities of n rows, whose classes are `stride` apart. Each row's largest score
 * goes to `tops`, and the log of its sum of exp(eta - top) to `sums`. */
LOOP void softmax_rows(ptrdiff_t n, ptrdiff_t classes, ptrdiff_t stride, const double *eta,
                       double *shares, double *tops, double *sums) {
    for (ptrdiff_t i = 0; i < n; i++) tops[i] = eta[i], sums[i] = 0;
    for (ptrdiff_t k = 1; k < classes; k++) {
        INDEPENDENT
        for (ptrdiff_t i = 0; i < n; i++) tops[i] = at_least(tops[i], eta[k * stride + i]);
    }
    for (ptrdiff_t k = 0; k < classes; k++) {
        INDEPENDENT
        for (ptrdiff_t i = 0; i < n; i++)
            sums[i] += shares[k * stride + i] = v_exp(at_least(eta[k * stride + i] - tops[i], -300));
    }
    for (ptrdiff_t k = 0; k < classes; k++) {
        INDEPENDENT
        for (ptrdiff_t i = 0; i < n; i++) shares[k * stride + i] /= sums[i];
    }
    INDEPENDENT
    for (ptrdiff_t i = 0; i < n; i++) sums[i] = v_log(sums[i]);
}

#endif
