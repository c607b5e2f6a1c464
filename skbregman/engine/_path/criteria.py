"""Information criteria, which compare fits without holding rows out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from ..._numerics.linalg import dot
from ..._util.typing import Array
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel
from .group_noise import output_traces

# The correction for a fit that has used up the rows is held to this factor.
LARGEST_INFLATION = 10
# With more coefficients than this share of the rows, a fit is not identified by its loss, and no
# criterion is trusted.
LARGEST_SHARE = 0.5
# Fits that leave less than this share of the null loss are exact, and are not ranked by rounding.
EXACT_SHARE = 1e-12


class Deviance(NamedTuple):
    """Turns a mean loss into twice a negative log-likelihood, up to a constant.

    If the noise is `estimated` by the loss itself, it is `factor` times the logarithm of the loss.
    Otherwise it is `factor` times the loss. Either way the loss is measured from `lowest`.
    Outputs whose noise is correlated count as fewer, and each coefficient as the `share` of one.
    Features gain more by chance as they use up so many `rows`.
    """

    factor: float
    estimated: bool
    lowest: float
    floor: float
    share: float = 1.0
    rows: float = math.inf

    @classmethod
    def of_likelihood(cls, model: LinearModel, size: float, dispersion: float = 1.0) -> Deviance:
        """For a loss that is a negative log-likelihood times `dispersion`."""
        return cls(2 * size / dispersion, False, model.loss.lowest, 0.0)

    @classmethod
    def of_numbers(cls, model: LinearModel, size: float, pilot: SmoothPoint | None) -> Deviance:
        """For a noise of unknown size. The squared loss needs no `pilot`.

        Near the pilot, a fall in the loss then counts as that fall over the pilot's dispersion.
        """
        lowest, share = model.loss.lowest, 1.0
        floor = EXACT_SHARE * abs(model.null.loss - lowest) + 1e-300
        if pilot is not None and pilot.loss - lowest > floor:
            share = 2 * (pilot.loss - lowest) / dispersion_at(model, pilot)
        return cls(size * share, True, lowest, floor, rows=size)

    @classmethod
    def of_tasks(cls, model: LinearModel, size: float, pilot: SmoothPoint) -> Deviance:
        """For the squared loss of several responses, with the noise's correlations at `pilot`."""
        first, second, third = output_traces(model, pilot)
        tasks = first * second / third
        return cls.of_numbers(model, size * tasks, None)._replace(
            share=tasks / model.shape[0], rows=size
        )

    def __call__(self, losses: ArrayLike) -> Array:
        excess: Array = np.maximum(np.asarray(losses) - self.lowest, self.floor)
        return self.factor * (np.log(2 * excess) if self.estimated else excess)


def dispersion_at(model: LinearModel, point: SmoothPoint) -> float:
    """The variance of the loss's gradient over its curvature: one for a true likelihood."""
    variance = dot(point.slope, model.loss.noise(point.predictor))
    curvature = float(model.loss.newton_hessian(point.predictor, 0.0).diagonal.sum())
    curvature = min(curvature, model.loss.trusted_bend * model.loss.null.curvature)
    return variance / curvature if variance > 0 and curvature > 0 else 1.0


def size_penalty(
    size: float, count: int, total_weight: float, extended: bool = True, groups: float | None = None
) -> float:
    """What the BIC, or the extended BIC, adds to twice the negative log-likelihood.

    The `size` coefficients were chosen from `count`, or are those of so many `groups` that were.
    """
    if groups is None:
        groups = size = min(size, count)
    subsets = gammaln(count + 1) - gammaln(groups + 1) - gammaln(count - groups + 1)
    return size * math.log(max(total_weight, 1.0)) + 2 * extended * float(subsets)


def search_penalty(
    size: float, count: int, total_weight: float, groups: float | None = None
) -> float:
    """The extended BIC's penalty for use with ``W log(RSS)``, which falls without end near size W.

    So it is inflated as in the corrected AIC.
    """
    return size_penalty(size, count, total_weight, True, groups) * inflation(size, total_weight)


def inflation(size: float, total_weight: float) -> float:
    """The corrected AIC's factor, for a fit that has used up some of the rows."""
    return 1 / max(1 - (size + 1) / total_weight, 1 / LARGEST_INFLATION)


def selection_price(size: float, n_features: int) -> float:
    """The sum of ``2·log(ep/j)`` for j up to `size`: what the best of p noise features would gain.

    The first term is the square of the universal threshold, and the last possible one is the AIC's.
    """
    return 2 * (size * math.log(math.e * max(n_features, 1)) - float(gammaln(size + 1)))
