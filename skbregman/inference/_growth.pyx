"""Growing a set from one member, by the stand-ins that the sampled models have in its place."""

import numpy as np

# A member stands in for a set if it is so many times as probable without the set as with it.
cdef double STAND_IN = 2
# Weights that differ by less than this are equal.
cdef double TIED = 1e-9


def grow(links, const double[:, :] weights, const double[:, :] shares,
         const unsigned char[::1] allowed, Py_ssize_t seed, Py_ssize_t largest, double least_gain,
         double safe, double useless):
    """The members in order, and after each, the error of the set in every sample.

    The first three arguments are those of `Visits`. Each step adds the `allowed` stand-in that
    takes the most off the largest error. It ends at an error of `safe`, or once the set is sure to
    keep an error over `useless`.
    """
    cdef const Py_ssize_t[::1] by_state = links[0], inside = links[1]
    cdef const Py_ssize_t[::1] by_member = links[2], states = links[3]
    cdef Py_ssize_t samples = weights.shape[0], size = 0, new = seed, a, b, i, j, k, worst
    cdef double best, error
    cdef double[:, ::1] gains = np.array(shares, order="C")
    cdef double[:, ::1] errors = np.ones((largest + 1, samples))
    cdef Py_ssize_t[::1] members = np.empty(largest, dtype=np.intp)
    cdef unsigned char[::1] covered = np.zeros(weights.shape[1], dtype=np.uint8)
    with nogil:
        while True:
            members[size], size, worst = new, size + 1, 0
            for k in range(samples):
                errors[size, k] = errors[size - 1, k] - gains[k, new]
                worst = k if errors[size, k] > errors[size, worst] + TIED else worst
            if errors[size, worst] <= safe + TIED or size == largest:
                break
            for a in range(by_member[new], by_member[new + 1]):
                i = states[a]
                for k in range(0 if covered[i] else samples):
                    if weights[k, i]:
                        for b in range(by_state[i], by_state[i + 1]):
                            gains[k, inside[b]] -= weights[k, i]
                covered[i] = True
            best = 0
            for j in range(shares.shape[1]):
                for k in range(samples if allowed[j] and gains[worst, j] > best + TIED else 0):
                    error = errors[size, k]
                    if (gains[k, j] * (1 - error)
                            > STAND_IN * (shares[k, j] - gains[k, j]) * error + TIED):
                        best, new = gains[worst, j], j
            if (best + TIED < least_gain
                    or errors[size, worst] - (largest - size) * best > useless + TIED):
                break
    return np.array(members)[:size], np.round(errors, 9)[1:size + 1]
