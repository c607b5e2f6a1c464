"""Robust summaries in which an integer weight acts exactly as a repeated row."""

from __future__ import annotations

import numpy as np

from .._util.typing import Array
from .linalg import dot

# The median absolute deviation of a standard normal variable.
NORMAL_MAD = 0.6744897501960817
# With this cutoff, the biweight M-scale has breakdown point 1/2 and is consistent at the normal.
S_TUNING = 1.547645
# With up to 42% of outliers, the median size of the residuals is below this many deviations.
LARGEST_MEDIAN = 1.5


def weighted_median(values: Array, weights: Array) -> Array:
    """The median along the last axis. Where half of the weight lies each side, the midpoint."""
    if weights.min() == weights.max():
        ordered, n = np.sort(values, axis=-1), len(weights)
        return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2
    return weighted_quantile(values, weights, 0.5)


def weighted_quantile(values: Array, weights: Array, share: float) -> Array:
    """Along the last axis, the value with that share of the weight below it, or the midpoint."""
    order = np.argsort(values, axis=-1)
    below = np.cumsum(weights[order], axis=-1)[..., :-1] / weights.sum()
    ends = (below < share - 1e-12).sum(axis=-1), (below <= share + 1e-12).sum(axis=-1)
    ranks = np.stack(ends, -1)
    return np.take_along_axis(values, np.take_along_axis(order, ranks, -1), -1).mean(axis=-1)


def typical_size(values: Array, weights: Array) -> float:
    """The median size of the values that are not zero, or zero if there are none."""
    kept = values != 0
    return float(weighted_median(np.abs(values[kept]), weights[kept])) if kept.any() else 0.0


def lowest_share(scores: Array, weights: Array, share: float) -> Array:
    """Row weights that keep the given share of the total, from the lowest scores up.

    Rows that tie at the boundary are all kept in part, so the order of the rows has no effect.
    """
    order = np.argsort(scores)
    below = np.cumsum(weights[order])
    budget = share * below[-1]
    boundary = scores[order[min(np.searchsorted(below, budget * (1 - 1e-12)), len(order) - 1)]]
    tied = np.abs(scores - boundary) <= 1e-9 * abs(boundary)
    kept = np.where((scores < boundary) & ~tied, weights, 0.0)
    kept[tied] = weights[tied] * min((budget - kept.sum()) / weights[tied].sum(), 1.0)
    return kept


def biweight(residuals: Array, cutoff: float) -> Array:
    """Tukey's weight of each residual: one at zero, and zero from the cutoff on."""
    return (1 - (np.minimum(np.abs(residuals), cutoff) / cutoff) ** 2) ** 2


def m_scale(residuals: Array, weights: Array, share: float = 0.5) -> float:
    """The s at which the biweight loss of ``residuals / s``, capped at one, has mean `share`.

    It is zero when no more than that share of the residuals differ from zero.
    """
    size = np.abs(residuals)
    weights = weights / weights.sum()
    if weights[size > 0].sum() <= share * (1 + 1e-12):
        return 0.0
    scale = float(weighted_median(size, weights)) / NORMAL_MAD or float(size[size > 0].min())
    low, high = 0.0, np.inf
    for _ in range(200):
        square = np.minimum(size / (S_TUNING * scale), 1.0) ** 2
        inside = 1 - square
        weighted = weights * inside * inside
        excess = 1 - dot(weighted, inside) - share
        low, high = (scale, high) if excess > 0 else (low, scale)
        # Newton's method in log s, kept inside the bracket found so far.
        slope = max(6 * dot(weighted, square), 1e-12)
        guess = scale * float(np.exp(np.clip(excess / slope, -2.0, 2.0)))
        if abs(guess - scale) <= 1e-12 * scale or high - low <= 1e-12 * scale:
            break
        scale = guess if low < guess < high else float(np.sqrt(low * high))
    return scale


def bulk_scale(residuals: Array, counts: Array, cutoff: float, used: float) -> tuple[float, float]:
    """The standard deviation of the bulk of some residuals, and the share of the rows in it.

    The bulk is the smallest majority that all other residuals are `cutoff` of its deviations away
    from. Unlike an M-scale, this does not grow with the share of outliers. Each residual stands for
    so many `counts` of rows, of which the fit has `used` up some.
    """
    order = np.flatnonzero(counts)
    order = order[np.argsort(np.abs(residuals[order]))]
    sizes, below = np.abs(residuals[order]), np.cumsum(counts[order])
    majority, free = below > (0.5 + 1e-12) * below[-1], np.maximum(below - used, below / 5)
    scales = np.sqrt(np.cumsum(counts[order] * sizes**2) / free)
    # A spike of tied residuals must not pass for the spread of a majority.
    scales = np.maximum(scales, sizes[majority.argmax()] / LARGEST_MEDIAN)
    # The cutoff widens for few rows, about as a quantile of Student's t does.
    ends = np.maximum(cutoff * (1 + cutoff / free) * scales, sizes * (1 + 1e-9))
    end = np.argmax(majority & (np.append(sizes[1:], np.inf) > ends))
    return float(scales[end]), float(below[end] / below[-1])
