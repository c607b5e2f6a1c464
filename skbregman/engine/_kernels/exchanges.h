/* The test that spares most members of a subset the search for their best exchange. */
#include "simd.h"

/* Whether some column would explain more than `least`, once the member of this row has left.
 * The other arguments are as in Tableau. */
LOOP int any_exchange_gains(ptrdiff_t n, const double *pull, const double *spare,
                            const double *floors, const double *row, double coef, double inverse,
                            double least) {
    double count = 0;
    SIMD(reduction(+ : count))
    for (ptrdiff_t j = 0; j < n; j++) {
        const double moved = pull[j] + coef * row[j], room = spare[j] + row[j] * row[j] * inverse;
        count += (moved * moved > least * room) & (room > floors[j]) ? 1.0 : 0.0;
    }
    return count > 0;
}
