"""Information criteria, which compare fits without holding rows out."""

from __future__ import annotations

import math

from scipy.special import gammaln

# The correction for a fit that has used up the rows is held to this factor.
LARGEST_INFLATION = 10
# With more coefficients than this share of the rows, a fit is not identified by its loss, and no
# criterion is trusted.
LARGEST_SHARE = 0.5


def size_penalty(size: int, n_features: int, total_weight: float, extended: bool = True) -> float:
    """What the BIC, or the extended BIC, adds to twice the negative log-likelihood."""
    size = min(size, n_features)
    subsets = gammaln(n_features + 1) - gammaln(size + 1) - gammaln(n_features - size + 1)
    return size * math.log(max(total_weight, 1.0)) + 2 * extended * float(subsets)


def search_penalty(size: int, n_features: int, total_weight: float) -> float:
    """The extended BIC's penalty for use with ``W log(RSS)``, which falls without end near size W.

    It is inflated as in the corrected AIC, by the share of the rows that the fit has used up.
    """
    spare = max(1 - (size + 1) / total_weight, 1 / LARGEST_INFLATION)
    return size_penalty(size, n_features, total_weight) / spare
