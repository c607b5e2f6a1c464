"""The solvers of nonnegative Itakura-Saito regression."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ...._numerics.divergences import ItakuraSaito
from ...._numerics.linalg import dot
from ...._util.cached import cached
from ...._util.typing import Array
from ....bregman import Entropy
from ....design import DenseEntries, Entries
from ....penalties._separable import Separable
from ..._core.result import Result
from ..._core.smooth import SmoothPoint
from ..._core.surrogate import Point
from ..._path.homotopy import Homotopy, Solution
from ..._surrogates.penalized import PenalizedSurrogate
from ..._surrogates.thresholding import Thresholding
from ..._surrogates.top_q import largest
from .regression_model import SpectralModel, steepest_curvature
from .rows import RowNewton

# Responses are solved together if there are this many, and no more than so many columns.
MANY_RESPONSES = 8
FEW_COLUMNS = 160
WARM_UP = 10


class _Certified(PenalizedSurrogate):
    """Certifies by a projected gradient step, which moves a zero that ought to grow."""

    def __init__(self, model: SpectralModel, penalty: Any) -> None:
        super().__init__(model, penalty)
        self.model = model

    def rho(self, point: SmoothPoint, inverse_step: float) -> Array:
        return self.model.local_rho(point)

    def residual(self, point: Any, inverse_step: float) -> float:
        rho = self.rho(point, inverse_step)
        return self._mapped(point).residual(point.x, point.gradient, rho) / self.model._unit

    def _mapped(self, point: Point) -> Separable:
        return self._penalty


class ProjectedGradient(_Certified, Thresholding):
    """Thresholding in Euclidean geometry, for the first acceleration."""

    def rho(self, point: SmoothPoint, inverse_step: float) -> Array:
        return np.maximum(self.model.local_rho(point), inverse_step)


class Multiplicative(_Certified):
    """The paper's rule, ``x·exp(−gradient / ρ)``. The penalty's slope joins the gradient."""

    geometry = Entropy()

    def __init__(self, model: SpectralModel, penalty: Separable, tol: float) -> None:
        super().__init__(model, penalty)
        self._tol = tol

    def _mapped(self, point: Point) -> Separable:
        return self._penalty.tangent(point.x)

    def _derivative(self, at: Any) -> Array:
        penalty, free = self._penalty, self._penalty.weights < np.inf
        total = at.gradient + penalty.slope(at.x) + penalty.ridge * penalty.ridge_weights * at.x
        return np.where(free, total, 0.0)

    def gap(self, point: Any, at: Any) -> float:
        gap = super().gap(point, at)
        if self._penalty.concavity or self._penalty.ridge:
            gap += self._penalty.gap(point.x, at.x)
        return gap

    def step(self, at: Any, anchor: Point, inverse_step: float) -> Array:
        moved = self.geometry.step(anchor.x, self._derivative(at) / inverse_step)
        # A coordinate that underflowed to zero could never come back.
        return np.maximum(moved, 1e-40 * self.model.even.x)

    def snapped(self, point: SmoothPoint) -> SmoothPoint:
        """The point with zeros wherever the certificate's step would put them."""
        vanishing = self.model.local_rho(point) * point.x <= self._derivative(point)
        return self.model.point(np.where(vanishing, 0.0, point.x))

    def residual(self, point: Any, inverse_step: float) -> float:
        residual = super().residual(point, inverse_step)
        if residual > self._tol:
            return residual
        return max(residual, super().residual(self.snapped(point), inverse_step))


class FrameNewton(_Certified):
    """Newton steps for every response that is not yet settled, with shared matrix products."""

    majorizes = True

    def __init__(self, model: SpectralModel, penalty: Separable, tol: float) -> None:
        super().__init__(model, penalty)
        design, width = model.design, model.shape[1]
        self._tol = tol * model._unit
        self._basis = design.block(np.arange(width)).matvec(np.eye(width))
        frames = np.ascontiguousarray(model.loss.y.T)
        self._entries = DenseEntries(frames, design.weights[None], ItakuraSaito)
        self._first, self._levels = penalty.take(slice(width)), model.sizes / model.sizes[0]

    def gap(self, point: Any, at: Any) -> float:
        return 0.0

    def _error(self, old: Point, new: Point, inverse_step: float, decrease: float) -> float:
        return decrease

    def _unsettled(self, frames: Entries, x: Array, levels: Array) -> Array:
        """The frames whose residual is above the tolerance."""
        assert isinstance(frames, DenseEntries)
        eta, first = frames.fit(x, self._basis), self._first
        gradient = frames.push(eta, x, self._basis, slice(None)) - frames.pull(eta, self._basis)
        rho = np.outer(
            steepest_curvature(frames.values, eta, 1), self.model.rho[: x.shape[1]]
        ).ravel()
        penalty = first.tiled(levels)
        moves = rho * np.abs(x.ravel() - penalty.prox(x.ravel() - gradient.ravel() / rho, rho))
        return moves.reshape(x.shape).max(axis=1) > 0.5 * self._tol

    def step(self, at: Any, anchor: Point, inverse_step: float) -> Array:
        x = at.x.reshape(self.model.shape).copy()
        rows = np.flatnonzero(self._unsettled(self._entries, x, self._levels))
        if len(rows):
            newton = RowNewton(self._basis, slice(None), self._first, 200)
            x[rows] = newton.solve(
                self._entries.take(rows), x[rows], self._levels[rows], self._unsettled, 50
            )
        return x.ravel()


class SpectralHomotopy(Homotopy):
    """Levels of a `SpectralModel`."""

    model: SpectralModel

    @cached
    def alpha_max(self) -> float:
        """Without a baseline no level gives zeros. This one about halves the coefficients."""
        if self.model.design.scaling.intercept:
            return self._null_level()
        even = self.model.even
        push = self.model._pull_back((self.model.weights / even.predictor.T).T)
        return (
            2
            * self.penalty.as_rule("l1").at(1.0).overshoot(-push, 1.0)
            / (self.penalty.l1_ratio or 1.0)
        )

    def _warmed_up(self) -> SmoothPoint:
        """The even fit after a few multiplicative steps, which cheaply find each size roughly."""
        model, point = self.model, self.model.even
        for _ in range(WARM_UP):
            push = model._pull_back((model.weights / point.predictor.T).T)
            ratio = np.divide(push - point.gradient, push, out=np.ones(len(push)), where=push > 0)
            moved = model.point(point.x * np.maximum(ratio, 1e-3))
            if not moved.loss < 0.95 * point.loss:
                return moved if moved.loss < point.loss else point
            point = moved
        return point

    def _thinned(self, point: SmoothPoint) -> SmoothPoint:
        """Of many more columns than rows most will be zero, so only the largest stay in a start."""
        model, (outputs, width) = self.model, self.model.shape
        if outputs > 1 or width <= max(2 * model.design.n_rows, 1000):
            return point
        x, kept = np.zeros(width), largest(point.x * model.design.rmatvec(model.weights), 100)
        x[kept] = point.x[kept]
        thin = model.point(x)
        if not np.isfinite(thin.loss):
            return point
        level = dot(model.weights, model.loss.y / thin.predictor)
        return model.point(level * x, level * thin.predictor)

    def _top(self) -> float:
        return (
            super()._top()
            if self.model.design.scaling.intercept and self.penalty.concavity
            else 0.0
        )

    def fit(self, alpha: float) -> Solution:
        model, settings, penalty = self.model, self.settings, self.penalty.at(alpha)
        if self.point is not None and not np.isfinite(self.point.loss):
            self.point = model.point(self.point.x + 1e-3 * model.even.x)
        if settings.solver == "mirror":
            return self._mirror(penalty)
        if self.point is None and not (alpha and model.design.scaling.intercept):
            self.point = self._thinned(min(self._warmed_up(), model.null, key=lambda p: p.loss))
        if model.shape[0] < MANY_RESPONSES or model.shape[1] > FEW_COLUMNS:
            return super().fit(alpha)
        surrogate = FrameNewton(model, penalty, settings.tol)
        result, point = settings.run_exact(surrogate, self.point or self.base)
        return self._record(result, point, penalty, model.local_rho(point), 1.0)

    def _mirror(self, penalty: Separable) -> Solution:
        model, settings = self.model, self.settings
        start = self.point or model.even
        surrogate: _Certified
        if settings.acceleration == "first":
            surrogate = ProjectedGradient(model, penalty)
            lipschitz = model.lipschitz * float(
                (model.weights / start.predictor.T**2).sum(axis=-1).max()
            )
        else:
            surrogate = Multiplicative(model, penalty, settings.tol)
            if surrogate.residual(start, 0.0) > settings.tol:
                # A multiplicative step cannot move a zero, so zeros of the start are lifted.
                start = model.point(np.where(start.x > 0, start.x, 1e-3 * model.even.x))
            lipschitz = float(model._pull_back((model.weights / start.predictor.T).T).max())
            start = model.point(np.maximum(start.x, 1e-40 * model.even.x))
        result, point = settings.run_first_order(surrogate, start, lipschitz, "second")
        if isinstance(surrogate, Multiplicative) and result.n_iter:
            result, point = _with_zeros(surrogate, result, point)
        rho = surrogate.rho(point, result.inverse_step)
        return self._record(result, point, penalty, rho, lipschitz / result.inverse_step)


def _with_zeros(surrogate: Multiplicative, result: Result, point: Any) -> tuple[Result, Any]:
    """Replace the result by its snapped version, unless that is worse."""
    snapped = surrogate.snapped(point)
    if not result.converged and not surrogate.objective(snapped) <= result.objective:
        snapped = point
    residual = _Certified.residual(surrogate, snapped, 0.0)
    changes: dict[str, Any] = {
        "x": snapped.x,
        "objective": surrogate.objective(snapped),
        "residual": residual,
    }
    return dataclasses.replace(result, **changes), snapped
