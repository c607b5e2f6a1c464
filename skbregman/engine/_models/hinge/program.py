"""The hinge loss with a piecewise linear penalty, solved exactly without building the whole LP.

The dual has one variable for each row and one constraint for each column. Only the rows near the
margin get a variable of their own. The rows inside it share one for each class, and those outside
are dropped. That relaxes the problem, so the restricted LP is always feasible and bounded, and its
solution is optimal once no row is on the wrong side and no column's constraint is broken.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...._numerics.linalg import dot
from ...._numerics.ranking import largest
from ...._util.typing import Array
from ....design import Block, Design

_HIGHS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "presolve": False,
}


class Costs(NamedTuple):
    """The price, perhaps infinite, of a unit of each coefficient upwards and downwards."""

    up: Array
    down: Array

    def of(self, x: Array) -> float:
        moved = np.flatnonzero(x[: len(self.up)])
        return dot(np.where(x[moved] > 0, self.up[moved], self.down[moved]), np.abs(x[moved]))


def hinge(weights: Array, signs: Array, predictor: Array) -> float:
    """The mean hinge loss."""
    return dot(weights, np.maximum(1 - signs * predictor, 0.0))


def central_shift(weights: Array, signs: Array, predictor: Array) -> float:
    """The middle of the interval of constants that minimise the hinge loss when added."""
    kinks = signs - predictor
    order = np.argsort(kinks)
    slopes = np.cumsum(weights[order]) - weights[signs > 0].sum()
    ends = np.searchsorted(slopes, [-1e-13, 1e-13]).clip(max=len(order) - 1)
    return float(kinks[order[ends]].mean())


def _restricted(
    design: Design, block: Block, signs: Array, costs: Costs, near: Array, inside: Array
) -> tuple[Array, float, Array, float]:
    """The block's coefficients, the constant, each row's dual value, and the optimum."""
    columns, n = block.columns, design.n_rows
    rows, scale = np.flatnonzero(near), 1 / np.sqrt(design.curvature[columns])
    groups = [
        design.weights * member for s in (1, -1) if (member := inside & ~near & (signs == s)).any()
    ]
    shares = [group / group.sum() * signs for group in groups]
    sample, center = block.sample(rows)
    pooled = np.array([block.rmatvec(s) + center * s.sum() for s in shares]).reshape(
        len(shares), len(columns)
    )
    labels = np.append(signs[rows], [share.sum() for share in shares])
    body = sparse.vstack(
        [sparse.diags(signs[rows]) @ sparse.csr_matrix(sample), sparse.csr_matrix(pooled)]
    )
    # A slack for each column takes the range of its constraint. Variables are in units of 1/n.
    matrix = sparse.hstack([(body @ sparse.diags(scale)).T, -sparse.identity(len(columns))])
    if design.scaling.intercept:
        matrix = sparse.vstack([matrix, sparse.csr_matrix(np.pad(labels, (0, len(columns))))])
    upper = n * np.concatenate(
        [design.weights[rows], [g.sum() for g in groups], costs.up[columns] * scale]
    )
    lower = np.append(np.zeros(len(labels)), -n * costs.down[columns] * scale)
    objective = np.append(-np.ones(len(labels)), np.zeros(len(columns)))
    program = {
        "A_eq": matrix.tocsc(),
        "b_eq": np.zeros(matrix.shape[0]),
        "bounds": np.c_[lower, upper],
    }
    result = linprog(objective, method="highs-ds", options=_HIGHS, **program)
    if result.status != 0:
        result = linprog(objective, method="highs-ipm", **program)
    if result.status != 0:
        raise RuntimeError(
            f"HiGHS could not solve the linear program of a DC step: {result.message} "
            "Columns of very different sizes can cause this; try standardize=True."
        )
    prices, slack = -result.eqlin.marginals, result.x[len(labels) :]
    coef = prices[: len(columns)]
    # A coefficient is positive only at its constraint's upper end, and negative at the lower.
    reach = 1e-7 * (1 + np.abs(slack))
    held = np.where(
        coef > 0, slack >= upper[len(labels) :] - reach, slack <= lower[len(labels) :] + reach
    )
    coef = np.where(held & (np.abs(coef) > 1e-12), coef * scale, 0.0)
    duals = np.zeros(n)
    duals[rows] = result.x[: len(rows)] / n
    for share, value in zip(shares, result.x[len(rows) :]):
        duals += value / n * np.abs(share)
    constant = (prices[-1] if design.scaling.intercept else 0.0) + dot(center, coef)
    return coef, constant, duals, -result.fun / n


def solve_hinge(
    design: Design, signs: Array, costs: Costs, margins: Array, band: float, columns: Array
) -> Array:
    """The coordinates that minimise the mean hinge loss plus the costs.

    `margins` and `columns` are guesses: y·η of each row, good to about `band`, and the support.
    """
    p, weights = design.n_features, design.weights
    block, distance, inside = design.block(columns), np.abs(margins - 1), margins < 1
    near = distance <= band
    near[largest(-distance, 20 + len(columns) + len(columns) // 4)] = True
    while True:
        coef, constant, duals, bound = np.empty(0), 0.0, weights, 1.0
        if len(block.columns) or design.scaling.intercept:
            coef, constant, duals, bound = _restricted(design, block, signs, costs, near, inside)
        predictor = block.matvec(coef) + constant
        x = np.zeros(design.n_columns)
        x[block.columns] = coef
        pull = design.rmatvec(duals * signs)[:p]
        size = np.sqrt(np.where(design.curvature[:p] > 0, design.curvature[:p], 1.0))
        excess = np.maximum(pull - costs.up * (1 + 1e-9), -pull - costs.down * (1 + 1e-9)) / size
        excess[block.columns] = 0.0
        wanted = np.flatnonzero(excess > 1e-13)
        wrong = np.flatnonzero(
            ~near & np.where(inside, signs * predictor > 1, signs * predictor < 1)
        )
        if hinge(weights, signs, predictor) + costs.of(x) <= bound * (1 + 1e-10) + 1e-15:
            wrong = wrong[:0]
        if len(wanted) + len(wrong) == 0:
            break
        block.extend(wanted[largest(excess[wanted], 20 + len(block.columns) // 2)])
        near[wrong[largest(-distance[wrong], int(near.sum()))]] = True
    if design.scaling.intercept:
        x[p] = (constant + central_shift(weights, signs, predictor)) / design.factor[p]
    return x
