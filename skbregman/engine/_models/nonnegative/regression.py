"""The surrogates of nonnegative Itakura-Saito regression."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...._numerics.divergences import ItakuraSaito
from ...._numerics.linalg import dot
from ...._util.typing import Array
from ....bregman import Entropy, Euclidean
from ....design import DenseEntries, Entries
from ....penalties import BlockPenalty
from ..._core.result import Result
from ..._core.smooth import SmoothPoint
from ..._core.surrogate import ExactSteps, Point
from ..._surrogates.penalized import PenalizedMethod
from ..._surrogates.thresholding import Thresholding
from .regression_model import SpectralModel, steepest_curvature
from .rows import TRACE, RowNewton


class SpectralMethod(PenalizedMethod):
    """Certifies by a projected gradient step, which moves a zero that ought to grow."""

    def __init__(self, model: SpectralModel, penalty: BlockPenalty) -> None:
        super().__init__(model, penalty)
        self.model = model

    def rho(self, point: SmoothPoint, inverse_step: float) -> Array:
        return self.model.local_rho(point)

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        rho = self.rho(point, inverse_step)
        return self._mapped(point).residual(point.x, point.gradient, rho) / self.model.gradient_unit

    def _mapped(self, point: Point) -> BlockPenalty:
        return self._penalty


class _Diagonal(Euclidean):
    """Euclidean in coordinates that are each multiplied by the root of their `metric`."""

    def __init__(self, metric: Array | float) -> None:
        self._metric = metric

    def divergence(self, x: Array, y: Array) -> float:
        return dot(change := x - y, self._metric * change) / 2


class ProjectedGradient(SpectralMethod, Thresholding):
    """Thresholding, for the first acceleration. Each inverse step is multiplied by its `metric`."""

    def __init__(
        self, model: SpectralModel, penalty: BlockPenalty, metric: Array | float = 1.0
    ) -> None:
        super().__init__(model, penalty)
        self._metric, self.geometry = metric, _Diagonal(metric)

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array:
        rho = inverse_step * self._metric
        return self._penalty.prox(anchor.x - at.gradient / rho, rho)

    def rho(self, point: SmoothPoint, inverse_step: float) -> Array:
        return np.maximum(self.model.local_rho(point), inverse_step * self._metric)


class Multiplicative(SpectralMethod):
    """The paper's rule, ``x·exp(−gradient / ρ)``. The penalty's slope joins the gradient."""

    geometry = Entropy()

    def __init__(self, model: SpectralModel, penalty: BlockPenalty, tol: float) -> None:
        super().__init__(model, penalty)
        self._tol = tol

    def _mapped(self, point: Point) -> BlockPenalty:
        return self._penalty.tangent(point.x)

    def _derivative(self, at: SmoothPoint) -> Array:
        penalty, free = self._penalty, self._penalty.weights < np.inf
        total = at.gradient + penalty.slope(at.x) + penalty.ridges * at.x
        return np.where(free, total, 0.0)

    def gap(self, point: SmoothPoint, at: SmoothPoint) -> float:
        gap = super().gap(point, at)
        if self._penalty.concavity or self._penalty.ridge:
            gap += self._penalty.gap(point.x, at.x)
        return gap

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array:
        moved = self.geometry.step(anchor.x, self._derivative(at) / inverse_step)
        return np.maximum(moved, TRACE * self.model.even.x)

    def snapped(self, point: SmoothPoint) -> SmoothPoint:
        """The point with zeros wherever the certificate's step would put them."""
        vanishing = self.model.local_rho(point) * point.x <= self._derivative(point)
        return self.model.point(np.where(vanishing, 0.0, point.x))

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        residual = super().residual(point, inverse_step)
        if residual > self._tol:
            return residual
        return max(residual, super().residual(self.snapped(point), inverse_step))

    def with_zeros(self, result: Result, point: SmoothPoint) -> tuple[Result, SmoothPoint]:
        """The result and its point in their snapped form, unless that is worse."""
        snapped = self.snapped(point)
        if result.converged or self.objective(snapped) <= result.objective:
            point = snapped
        objective, residual = self.objective(point), super().residual(point, 0.0)
        return dataclasses.replace(result, x=point.x, objective=objective, residual=residual), point


class FrameNewton(ExactSteps[SmoothPoint], SpectralMethod):
    """Newton steps for every response that is not yet settled, with shared matrix products."""

    majorizes = True

    def __init__(self, model: SpectralModel, penalty: BlockPenalty, tol: float) -> None:
        super().__init__(model, penalty)
        design, width = model.design, model.shape[1]
        self._tol = tol * model.gradient_unit
        self._basis = design.block(np.arange(width, dtype=np.intp)).matvec(np.eye(width))
        frames = np.ascontiguousarray(model.loss.y.T)
        self._entries = DenseEntries(frames, design.weights[None], ItakuraSaito)
        self._first, self._levels = penalty.take(slice(width)), model.sizes / model.sizes[0]

    def _unsettled(self, frames: Entries, x: Array, multiples: Array) -> Array:
        """The frames whose residual is above the tolerance."""
        assert isinstance(frames, DenseEntries)
        eta, first = frames.fit(x, self._basis), self._first
        gradient = frames.push(eta, x, self._basis, slice(None)) - frames.pull(eta, self._basis)
        rho = np.outer(
            steepest_curvature(frames.values, eta, 1), self.model.rho[: x.shape[1]]
        ).ravel()
        penalty = first.tiled(multiples)
        moves = rho * np.abs(x.ravel() - penalty.prox(x.ravel() - gradient.ravel() / rho, rho))
        return moves.reshape(x.shape).max(axis=1) > 0.5 * self._tol

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array:
        x = at.x.reshape(self.model.shape).copy()
        rows = np.flatnonzero(self._unsettled(self._entries, x, self._levels))
        if len(rows):
            newton = RowNewton(self._basis, slice(None), self._first)
            x[rows] = newton.solve(
                self._entries.take(rows), x[rows], self._levels[rows], self._unsettled, 50
            )
        return x.ravel()
