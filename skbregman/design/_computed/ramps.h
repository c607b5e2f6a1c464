/* The functions of an `Axis`, on runs of values. Each is a start, a slope and its value at a gap. */
#include "simd.h"

#define RAMP(x) (part = ((x) - start) * slope, part = part > 0 ? part : 0, part < 1 ? part : 1)

/* out = a function of x, times `other` unless that is NULL, less `center`, times `factor` */
LOOP void write_ramp(ptrdiff_t n, const double *x, const double *function, const double *other,
                     double center, double factor, double *out) {
    const double start = function[0], slope = function[1], gap = function[2];
#define WRITE(value, times)                                            \
    SIMD()                                                             \
    for (ptrdiff_t i = 0; i < n; i++) {                                \
        double part;                                                   \
        part = (value);                                                \
        out[i] = ((x[i] == x[i] ? part : gap) times - center) * factor; \
    }
    if (slope != 0 && other) {
        WRITE(RAMP(x[i]), *other[i])
    } else if (slope != 0) {
        WRITE(RAMP(x[i]), )
    } else if (other) {
        WRITE(x[i] == start ? 1.0 : 0.0, *other[i])
    } else {
        WRITE(x[i] == start ? 1.0 : 0.0, )
    }
}
