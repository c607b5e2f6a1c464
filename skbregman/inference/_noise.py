"""How much a gradient varies by chance: as the loss implies, or as the residuals show.

An *observation* is a row or, if the weights are whole numbers, one copy of it. A *cluster* is a
user's group of rows, and without groups it is one observation. Clusters are independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK, dot, matmul
from .._util.typing import Array
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._path.criteria import EXACT_SHARE
from ..estimators._shared.problem import Problem
from ..losses import Hessian

# Counts clearly vary more than their loss assumes if the excess is so many standard errors.
OVERDISPERSED = 3.0
# Rounds of reweighting, in fitting the variance as a function of the curvature.
VARIANCE_ROUNDS = 3


def panels(count: int, n_rows: int) -> Iterator[slice]:
    """Runs of `count` columns that are narrow enough to hold as dense matrices."""
    width = min(max(8 * CHUNK // n_rows, 4), 128)
    return (slice(start, min(start + width, count)) for start in range(0, count, width))


def dense(model: LinearModel, columns: Array) -> Array:
    """Some columns of the design, as a matrix."""
    return model.design.block(columns).matvec(np.eye(len(columns)))


def bent(hessian: Hessian, columns: Array) -> Array:
    """The Hessian in η times each of some columns."""
    if not hessian.couples_rows:
        return hessian.diagonal[:, None] * columns
    return np.array([*map(hessian.product, columns.T)]).T


class Noise:
    """What is assumed of a problem's rows. `groups` numbers any clusters from zero.

    Attributes
    ----------
    copies : ndarray
        The number of observations in each row.
    size : float
        How many observations of equal weight the rows are worth, if they are independent.
    clusters : sparse matrix or None
        With groups, it adds up the rows of each.
    least : float
        The least variance that the loss allows, over its curvature. It is zero without events.
    is_known : bool
        Whether the loss allows no other.
    """

    def __init__(self, problem: Problem, errors: str, groups: Array | None) -> None:
        self.model, data, self._errors = problem.model, problem.data, errors
        n, counted = len(data.copies), bool((data.copies == np.rint(data.copies)).all())
        self.copies, self.size, self.clusters = data.copies, data.size, None
        if not counted and errors != "model":
            self.copies, self.size = np.ones(n), round(1 / dot(data.weights, data.weights), 6)
        if groups is not None:
            self.clusters = sparse.csr_array((np.ones(n), (groups, np.arange(n, dtype=np.intp))))
        self.least, most = self.model.loss.noise_range or (0.0, np.inf)
        self.is_known, costs = self.least == most, not (self.least or self.model.is_quadratic)
        self._doubtful = groups is not None or not counted or costs

    def variance(self, point: SmoothPoint, size: float, used: float) -> float:
        """That of the noise over the loss's curvature, at a fit of `used` coefficients.

        It is Pearson's estimate, held to the range that the loss allows.
        """
        if self.is_known:
            return self.least
        model, loss = self.model, self.model.loss
        curvature = loss.information(point.predictor).diagonal
        pearson = dot(point.slope, point.slope / np.maximum(curvature, 1e-300))
        floor = EXACT_SHARE * abs(model.null.loss - loss.lowest) * model.is_quadratic + 1e-300
        return max(pearson * size / max(size - used, 1.0), self.least, floor)

    def is_overdispersed(self, point: SmoothPoint, used: float) -> bool:
        """By the score test of Dean and Lawless, at a fit of `used` coefficients."""
        if self.is_known or not self.least:
            return False
        model, loss = self.model, self.model.loss
        bends = loss.information(point.predictor).diagonal
        squares = dot(point.slope, loss.noise(point.predictor)) / max(1 - used / self.size, 0.1)
        error = math.sqrt(2 * dot(bends, bends / model.weights) / self.size)
        return squares - bends.sum() > OVERDISPERSED * error

    def is_robust(self, point: SmoothPoint, used: float) -> bool:
        """Whether the errors at a fit of `used` coefficients come from a `Sandwich`."""
        if self._errors != "auto":
            return self._errors == "robust"
        return self._doubtful or self.is_overdispersed(point, used)

    def by_cluster(self, values: Array) -> Array:
        """Each cluster's sum, from a value for one observation of each row."""
        return values if self.clusters is None else self.clusters @ (values.T * self.copies).T

    @property
    def repeats(self) -> Array:
        """For each row of what `by_cluster` gives, the number of clusters that it stands for."""
        return self.copies if self.clusters is None else np.ones(self.clusters.shape[0])


def _variance_function(squares: Array, bends: Array, copies: Array) -> Array:
    """The fit of ``a·bends + b·bends²`` to the squared residuals, with ``a > 0`` and ``b ≥ 0``.

    That is the form of the negative binomial's variance. Its size is left open.
    """
    ratios, fitted = squares / np.maximum(bends, 1e-300), np.ones(len(bends))
    for _ in range(VARIANCE_ROUNDS if np.ptp(bends) > 1e-9 * bends.max() and squares.any() else 0):
        shares = copies / fitted**2
        shares /= shares.sum()
        center, mean = dot(shares, bends), dot(shares, ratios)
        slope = dot(shares * (bends - center), ratios) / dot(shares, (bends - center) ** 2)
        fitted = 1 + np.clip(slope / mean, 0, 0.95 / center) * (bends - center)
    return bends * fitted


class Sandwich:
    """The variance of the gradient along changes of η, at a fit that has some `columns`.

    Each column has a weight in `shares`, the probability that it was fitted. The clusters' own
    squares are `observed`. A *working model* says what to `expect` of them: the variance follows
    the loss's curvature, and all observations in a cluster are equally correlated.

    Attributes
    ----------
    freedom : float
        The clusters, less what the fit takes of the differences between them.
    """

    def __init__(self, noise: Noise, point: SmoothPoint, columns: Array, shares: Array) -> None:
        self.noise, self._point, model = noise, point, noise.model
        self.hessian, copies = model.loss.information(point.predictor), noise.copies
        self._bends = np.maximum(self.hessian.diagonal, 1e-300)
        residuals, bends = model.loss.noise(point.predictor), self._bends / model.weights
        variances = bends if noise.is_known else _variance_function(residuals**2, bends, copies)
        self._deviations = np.sqrt(variances) * model.weights / copies
        used = between = float(shares.sum())
        if noise.clusters is not None:
            runs = panels(len(columns), len(copies))
            between = sum(dot(shares[k], self.between(dense(model, columns[k]))) for k in runs)
        count = float(noise.repeats.sum())
        self.freedom = max(count - between, 1.0)
        # The sums of squares between and within the clusters, each as if nothing had been fitted.
        sizes, rest = noise.by_cluster(np.ones(len(copies))), float(copies.sum()) - count
        across = dot(noise.repeats, noise.by_cluster(residuals) ** 2 / sizes)
        inside = (dot(copies, residuals**2) - across) * rest / max(rest - used + between, 1.0)
        across *= count / self.freedom
        self._variance, self._covariance = (across + inside) / dot(copies, variances), 0.0
        if rest > 0:
            alone = float((noise.by_cluster(variances) / sizes).sum())
            pairs = float((noise.by_cluster(np.sqrt(variances)) ** 2 / sizes).sum()) - alone
            limits = -self._variance / (sizes.max() - 1), self._variance
            excess = across - self._variance * alone
            self._covariance = np.clip(excess / max(pairs, 1e-300), *limits)
        if 0 < across + inside < (least := noise.least * dot(copies, bends)):
            # A close fit leaves small residuals, but the noise is never less than the loss implies.
            self._deviations *= math.sqrt(least / (across + inside))

    def centred(self, changes: Array) -> Array:
        """What the loss sees of some changes of η. Cox's compares a row with those at risk."""
        if not self.hessian.couples_rows:
            return changes
        return bent(self.hessian, changes) / self._bends[:, None]

    def cluster_parts(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Each cluster's share of the curvature between two `centred` changes, and its mean's."""
        each, total = (self._bends / self.noise.copies)[:, None], self.noise.by_cluster
        means = total(each * first) * total(each * second) / total(each)
        return total(each * first * second), means

    def between(self, changes: Array) -> Array:
        """For each of some changes of η, the share of it that is between clusters."""
        values = self.centred(changes)
        whole, means = self.cluster_parts(values, values)
        return means.sum(axis=0) / np.maximum(whole.sum(axis=0), 1e-300)

    def scores(self, changes: Array) -> Array:
        """A matrix whose Gram matrix is the observed covariance of the gradients."""
        noise = self.noise
        scores = noise.model.loss.row_scores(self._point.predictor, changes) / noise.copies[:, None]
        return noise.by_cluster(scores) * np.sqrt(noise.repeats)[:, None]

    def observed(self, changes: Array) -> Array:
        """The variance of the gradient along each change, by the residuals."""
        return np.square(self.scores(changes)).sum(axis=0)

    def expect(self, centred: Array) -> Array:
        """The variance of each cluster's gradient along each `centred` change, by the model."""
        terms, total = centred * self._deviations[:, None], self.noise.by_cluster
        own = (self._variance - self._covariance) * total(terms**2)
        return np.maximum(own + self._covariance * total(terms) ** 2, 0.0)

    def expected(self, centred: Array) -> Array:
        """The same for all the clusters together."""
        return matmul(self.expect(centred).T, self.noise.repeats)
