"""Sets of units, each of which is likely to hold a real one.

A set's *error* is the weight of the models that have none of it. What makes a good choice is from
Spector and Janson, "Controlled discovery and localization of signals via Bayesian linear
programming".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.typing import Array
from ._growth import grow
from ._tally import Visits

# A set has at most so many units, and stops growing once its error is this share of the rate.
LARGEST, SAFE = 100, 0.1
# A unit with less probability than this begins no set, and one that adds less joins none.
LEAST_SEED, LEAST_GAIN = 0.005, 0.001
# A unit whose models seldom have an earlier member of a set would only begin the same set again.
EXCLUSIVE = 0.8
# Choices among the sets are compared if their errors add up to the same within the rate over this.
RESOLUTION = 50


def doubt_limit(fdr: float) -> float:
    """Sure discoveries would leave room for some that are probably false. Those are left out."""
    return max(0.5, fdr)


class Nest(NamedTuple):
    """Sets that each add one of the `units` to the last, and the error of each."""

    units: Array
    errors: Array


def nests(visits: Visits, fdr: float) -> list[Nest]:
    """One for each unit that could begin a set. An error is the largest that any sample gives.

    If the models that have a set have several of its units, the data cannot count its effects.
    Where they lie then rests on the prior of their sizes, which makes the error too low. So it is
    multiplied by the square of the mean number of units, a factor that holds the rate on spectra.
    """
    visits = visits.among(visits.shares.max(axis=0, initial=0) >= LEAST_GAIN)
    shares, links, found = visits.shares, visits.links, []
    waiting = (means := np.round(shares.mean(axis=0), 9)) >= LEAST_SEED
    limits = LARGEST, LEAST_GAIN, SAFE * fdr, doubt_limit(fdr)
    for seed in np.argsort(-means, kind="stable").tolist():
        if waiting[seed]:
            # A more probable member has had its own turn as a seed.
            allowed = (means <= means[seed]).view(np.uint8)
            members, errors = grow(links, visits.weights, shares, allowed, seed, *limits)
            gains = -np.diff(errors.mean(axis=1), prepend=1)
            waiting[members] &= gains < EXCLUSIVE * means[members] - 1e-8
            counts = np.maximum(shares[0, members].cumsum() / np.maximum(1 - errors[:, 0], 1e-9), 1)
            found.append(Nest(visits.members[members], np.round(counts**2 * errors.max(axis=1), 9)))
    return found


def best_sets(choices: list[Nest], fdr: float) -> list[tuple[Array, float]]:
    """Disjoint sets, at most one of each nest, with their errors, whose mean is at most `fdr`.

    Dynamic programming seeks the most *power*, ``Σ (1 − error) / size``. It keeps the best choice
    so far for each amount of *slack*, ``Σ (fdr − error)``, which is exact unless nests overlap.
    """
    choices = [nest for nest in choices if nest.errors.min() < doubt_limit(fdr)]
    if not choices:
        return []
    known = np.unique(np.concatenate([nest.units for nest in choices]))
    slack, power, taken = np.zeros(1), np.zeros(1), np.zeros((1, len(known)), dtype=bool)
    steps = []
    for units, errors in choices:
        places, sizes = known.searchsorted(units), np.arange(len(units) + 1, dtype=np.intp)
        free = ~np.logical_or.accumulate(taken[:, places], axis=1) & (errors < doubt_limit(fdr))
        parents, size = np.nonzero(np.insert(free, 0, True, axis=1))
        slack = slack[parents] + np.append(0.0, fdr - errors)[size]
        power = power[parents] + np.append(0.0, (1 - errors) / sizes[1:])[size]
        bins, rounded = np.floor(np.round(slack / fdr * RESOLUTION, 6)), np.round(power, 9)
        order = np.lexsort((-slack, -rounded, -bins))
        kept = order[np.diff(np.maximum.accumulate(rounded[order]), prepend=-1) > 0]
        slack, power, taken = slack[kept], power[kept], taken[parents[kept]]
        taken[:, places] |= sizes[:-1] < size[kept, None]
        steps.append((parents[kept], size[kept]))
    best, sets = int(np.argmax(np.where(slack >= -1e-9, power, -1.0))), []
    for (units, errors), (parents, size) in zip(choices[::-1], steps[::-1]):
        if size[best]:
            sets.append((np.sort(units[: size[best]]), float(errors[size[best] - 1])))
        best = int(parents[best])
    return sorted(sets, key=lambda found: found[0][0])
