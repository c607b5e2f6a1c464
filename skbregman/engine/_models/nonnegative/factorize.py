"""Run a factorisation from its start to factors that a later `encode` reproduces."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._numerics.divergences import Divergence
from ...._util.typing import Array, Matrix
from ....design import Entries, make_entries
from ..._core.result import Result, as_history
from ..._core.settings import Settings
from .factor_penalty import Net, penalized
from .factorization import AlternatingNewton, Factorization, MultiplicativeUpdates, best_rows
from .factorization_mirror import ExponentiatedUpdates, split_gradient
from .factorization_start import released

# Iterations of multiplicative updates, which choose the basin, before the Newton steps.
WARM_UP = 10
# Rounds in which the fit is continued until the rows of `encode` certify it.
ROUNDS = 6


class Cost(NamedTuple):
    """What a factorisation minimises: a divergence, and a penalty on each factor."""

    divergence: Divergence
    left: Net
    right: Net

    def of(self, X: Matrix) -> Entries:
        return penalized(make_entries(X, self.divergence), self.left, self.right)


def encode(X: Matrix, cost: Cost, right: Array, tol: float) -> tuple[Array, float]:
    """The best left factor for a given right one, and its residual."""
    used = right.any(axis=1)
    if not used.any():
        return np.zeros((X.shape[0], right.shape[1])), 0.0
    if not used.all():
        X, right = X[:, used], right[used]
    return best_rows(cost.of(X), np.ascontiguousarray(right), max(1e-3 * tol, 1e-12))


def certify(X: Matrix, cost: Cost, right: Array, tol: float) -> tuple[float, float, float]:
    """The residual, stationarity gap and objective of a right factor, with the best left one."""
    x = np.vstack([encode(X, cost, right, tol)[0], right])
    problem = AlternatingNewton(cost.of(X))
    return *problem.certificate(x), problem.loss(x)


def divergence_of(X: Matrix, cost: Cost, result: Result) -> float:
    """The objective of a result without its penalties."""
    if not any(cost.left + cost.right):
        return result.objective
    return AlternatingNewton(make_entries(X, cost.divergence)).loss(result.x)


def _newton_steps(entries: Entries, x: Array, settings: Settings) -> tuple[Result, float]:
    newton, unit_steps = AlternatingNewton(entries), settings._replace(step_size=1.0)
    return unit_steps.run_first_order(newton, newton.make_point(x), 1.0)[0], 1.0


def _mirror_steps(entries: Entries, x: Array, settings: Settings) -> tuple[Result, float]:
    x = np.maximum(x, 1e-12 * released(x, entries.shape[0]))
    # The rows and columns of X that are empty have zeros for factors, which no product reaches.
    x[~split_gradient(entries, x)[1].any(axis=1)] = 0.0
    mirror = ExponentiatedUpdates(entries, x, settings.acceleration == "first")
    start = mirror.make_point(x * mirror.scale)
    result = settings.run_first_order(mirror, start, mirror.LIPSCHITZ, "second")[0]
    result = dataclasses.replace(result, x=result.x / mirror.scale)
    return result, mirror.LIPSCHITZ / result.inverse_step


class Factorizer(NamedTuple):
    """`descend` gives a result and its last step size. The paper's steps are not `tuned`."""

    descend: Callable[[Entries, Array, Settings], tuple[Result, float]]
    tuned: bool


NEWTON, MIRROR = Factorizer(_newton_steps, True), Factorizer(_mirror_steps, False)


def _with_zeros(problem: Factorization, x: Array, tol: float) -> Array:
    """x without the tiny entries that a projected step would remove, unless that is worse."""
    gradient, size = problem.moves(x)
    cleaned = np.where((size <= gradient) & (size <= tol), 0.0, x)
    return cleaned if problem.loss(cleaned) <= problem.loss(x) else x


def factorize(
    X: Matrix, cost: Cost, start: Array, solver: Factorizer, settings: Settings
) -> tuple[Result, float, float]:
    """The result, whose x is the stacked factors; its stationarity gap; and the last step size."""
    entries, n, tol = cost.of(X), X.shape[0], settings.tol
    problem, x, rows = AlternatingNewton(entries), released(start, n), []
    if solver.tuned and settings.max_iter > 1:
        brief = settings._replace(max_iter=min(WARM_UP, settings.max_iter - 1))
        result = brief.run_exact(MultiplicativeUpdates(entries), problem.make_point(x))[0]
        x, rows = result.x, result.history.tolist()
    for attempt in range(ROUNDS):
        remaining = settings._replace(
            max_iter=settings.max_iter - len(rows), tol=0.7 * tol / 3**attempt
        )
        result, step_size = solver.descend(entries, x, remaining)
        rows += result.history.tolist()
        x = _with_zeros(problem, result.x, tol)
        # A fit is certified only with the rows that `encode` gives, since those are all that can be
        # had again. The paper's updates, if cut short, are left as they are.
        settled = result.converged or problem.certificate(x)[0] <= tol
        if settled or solver.tuned:
            encoded = np.vstack([encode(X, cost, x[n:], tol)[0], x[n:]])
            x = encoded if settled or problem.loss(encoded) <= problem.loss(x) else x
        if (
            not result.converged
            or problem.certificate(x)[0] <= tol
            or len(rows) == settings.max_iter
        ):
            break
    residual, gap = problem.certificate(x)
    status = "converged" if residual <= tol else "stalled" if result.converged else result.status
    final = Result(x, status, problem.loss(x), residual, result.inverse_step, as_history(rows))
    return final, gap, step_size
