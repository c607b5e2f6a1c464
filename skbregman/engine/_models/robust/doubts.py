"""Signs that a robust fit has broken down, and describes a mixture of good and bad rows."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...._numerics.linalg import dot
from ...._util.typing import Array
from ....families import TUKEY_TUNING
from ..._path.criteria import LARGEST_SHARE, search_penalty
from .rows import Rows
from .search import Fit, RobustMethod

# Beyond this share of outliers, the two parts of the data are too near in size to tell apart.
MOST_OUTLIERS = 0.45
# This share of the residuals' variance must lie between two groups. Normal errors give 0.64.
TWO_GROUPS = 0.72
# The rows midway between them must be fewer than at either centre by so many standard errors.
DIP = 3.5
# If one value has this share of the rows, y is discrete, and its own gaps would pass for a dip.
DISCRETE = 0.1
# Each group holds at least this share of the rows.
SMALLEST_GROUP = 0.2
# A rival's errors must be smaller by this factor, however many rows there are.
TIGHTER = 1.3
# Among fewer rows than this, chance finds too many rivals.
FEWEST_ROWS = 20


def _variance(values: Array, weights: Array) -> float:
    centred = values - dot(weights, values) / weights.sum()
    return dot(weights * centred, centred) / weights.sum()


def is_tighter(rows: Rows, rival: Fit, fit: Fit, kept: Array) -> bool:
    """Whether a rival fits the rows of a mask far better than another fit, shifted to suit them."""
    weights, count = rows.weights[kept], rows.size * rows.share(kept)
    ours, theirs = (_variance(f.residuals[kept], weights) + rows.floor**2 for f in (fit, rival))
    size = int(np.count_nonzero(rival.coef))
    price = search_penalty(size, int(np.count_nonzero(rows.usable)), count)
    gain = math.log(ours / theirs)
    enough = count > FEWEST_ROWS - 1e-6 and size < LARGEST_SHARE * count
    return enough and gain > max(2 * math.log(TIGHTER), price / count)


def _has_two_groups(values: Array, counts: Array) -> bool:
    """Whether the best split of some values, each with a count, runs through a clear dip."""
    order, total = np.argsort(values), counts.sum()
    values, counts = values[order] - dot(counts, values) / total, counts[order]
    below, sums = np.cumsum(counts) / total, np.cumsum(counts * values) / total
    balanced = np.minimum(below, 1 - below) > SMALLEST_GROUP + 1e-12
    between = sums**2 / np.maximum(below * (1 - below), 1e-9) * balanced
    if between[cut := between.argmax()] <= TWO_GROUPS * _variance(values, counts):
        return False
    centres = np.linspace(sums[cut] / below[cut], -sums[cut] / (1 - below[cut]), 3)
    low, middle, high = (np.abs(values - centres[:, None]) < np.ptp(centres) / 6) @ counts
    return bool(min(low, high) - middle > DIP * math.sqrt(min(low, high) + middle))


def _groups_in_x(rows: Rows) -> Iterator[Array]:
    """Masks of rows that a gap in X sets apart from the others."""
    if rows.cluster and rows.cluster.apart:
        yield from (~rows.cluster.members, rows.cluster.members)
    distance = rows.columns.distance
    if np.ptp(distance) > 1e-6 and _has_two_groups(distance, rows.size * rows.weights):
        yield distance < dot(rows.weights, distance)


def doubt(method: RobustMethod, fit: Fit) -> str | None:
    """Why a fit has probably broken down, if it has."""
    rows, near = method.rows, method.within(fit, TUKEY_TUNING)
    if (share := rows.share(~near)) > MOST_OUTLIERS:
        return f"{share:.0%} of the rows are outliers to it, which is too near half to be sure of"
    near, accepted = near & ~method.gross, method.accepted(fit)
    if fit.scale <= rows.floor or not accepted.any():
        return None
    # Least squares on these rows has less noise in its coefficients, which would blur a dip.
    if _has_two_groups(method.fit_to(accepted).residuals[near], rows.size * rows.weights[near]):
        values = np.unique(rows.y, return_inverse=True)[1]
        if np.bincount(values, rows.weights).max() < DISCRETE - 1e-12:
            return "its residuals fall into two groups, and it passes between them"
    for group in _groups_in_x(rows):
        fair = SMALLEST_GROUP < (share := rows.share(kept := near & group)) < 1 - SMALLEST_GROUP
        if fair and is_tighter(rows, method.fit_to(kept), fit, kept):
            return f"{share:.0%} of the rows lie apart in X, and follow another fit far better"
    return None
