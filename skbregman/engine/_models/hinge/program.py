"""The hinge loss with a piecewise linear penalty, solved exactly without building the whole LP.

The dual has one variable for each row and one constraint for each column. Only the rows near the
margin get a variable of their own. The rows inside it share one for each class, and those outside
are dropped. That relaxes the problem, so the restricted LP is always feasible and bounded, and its
solution is optimal once no row is on the wrong side and no column's constraint is broken.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...._numerics.linalg import dot
from ...._numerics.ranking import largest
from ...._util.typing import Array, Matrix
from ....design import Block, Design, Scaling, make_design
from .bounds import Costs, hinge, lower_bound
from .highs import Highs

# A gap between the bounds of this share of the objective is rounding error.
CLOSED = 1e-8
# Smaller objectives than this are not magnified further.
SMALLEST = 1e-8
# An entry is gross beyond this many times its column's usual size.
GROSS = 1e4
# A program is degenerate if over so many rows for each coefficient lie exactly on the margin.
TIED = 3
# So many of the largest columns are searched for one, beside those in use.
SUSPECTS = 50


class Guess(NamedTuple):
    """Coordinates; each row's y·η there, which is good to about `band`; and the likely support."""

    x: Array
    margins: Array
    band: float
    columns: Array


# From nearly optimal coordinates: duals that are spread evenly, and the columns that limit them.
Spread = Callable[[Array], tuple[Array, Array]]


class Answer(NamedTuple):
    """Coordinates, their objective, and a value that no others can go below."""

    x: Array
    value: float
    bound: float


def central_shift(weights: Array, signs: Array, predictor: Array) -> float:
    """The middle of the interval of constants that minimise the hinge loss when added."""
    kinks = signs - predictor
    order = np.argsort(kinks)
    slopes = np.cumsum(weights[order]) - weights[signs > 0].sum()
    ends = np.searchsorted(slopes, [-1e-13, 1e-13]).clip(max=len(order) - 1)
    return float(kinks[order[ends]].mean())


def _constraints(body: Matrix, signs: Array, scale: Array, labels: Array) -> tuple[Matrix, Array]:
    """The equations of the dual program, and the unit of each of its variables.

    Each row of the COO matrix `body` is a variable, and each column an equation, with a slack that
    takes the range of its constraint. Any `labels` make one more equation, for the intercept.
    """
    (count, width), values = body.shape, body.data * signs[body.row] * scale[body.col]
    # A variable is in units of 1/n, or smaller ones if its row has a gross entry.
    units = np.ones(count + width)
    np.maximum.at(units, body.row, np.abs(values) / GROSS)
    slacks, balance = np.arange(width, dtype=np.intp), np.flatnonzero(labels)
    equations = np.concatenate([body.col, slacks, np.full(len(balance), width)])
    variables = np.concatenate([body.row, count + slacks, balance])
    values = np.concatenate([values, -np.ones(width), labels[balance]]) / units[variables]
    shape = width + (len(labels) > 0), count + width
    return sparse.csc_array((values, (equations, variables)), shape), units


def _restricted(
    design: Design,
    block: Block,
    signs: Array,
    costs: Costs,
    near: Array,
    inside: Array,
    highs: Highs,
    start: Array,
) -> tuple[Array, float, Array, float]:
    """The block's coefficients, the constant, each row's dual value, and the optimum."""
    columns, n = block.columns, design.n_rows
    rows, scale = np.flatnonzero(near), 1 / np.sqrt(design.curvature[columns])
    groups = [
        design.weights * member for s in (1, -1) if (member := inside & ~near & (signs == s)).any()
    ]
    shares = [group / group.sum() * signs for group in groups]
    stored, center = block.stored()
    pooled = np.array([block.rmatvec(s) + center * s.sum() for s in shares]).reshape(
        len(shares), len(columns)
    )
    labels = np.append(signs[rows], [share.sum() for share in shares])
    body = stored[rows]
    body = sparse.coo_array(
        sparse.vstack([body, pooled]) if sparse.issparse(body) else np.vstack([body, pooled])
    )
    matrix, units = _constraints(
        body,
        np.append(signs[rows], np.ones(len(shares))),
        scale,
        labels if design.scaling.intercept else labels[:0],
    )
    upper = n * np.concatenate(
        [design.weights[rows], [g.sum() for g in groups], costs.up[columns] * scale]
    )
    lower = np.append(np.zeros(len(labels)), -n * costs.down[columns] * scale)
    objective = np.append(-np.ones(len(labels)), np.zeros(len(columns)))
    guess = start[columns] / scale
    if design.scaling.intercept:
        guess = np.append(guess, start[-1] * design.factor[-1] - dot(center, start[columns]))
    result = highs.solve(objective / units, matrix, np.c_[lower * units, upper * units], -guess)
    result.x /= units
    prices, slack = -result.multipliers, result.x[len(labels) :]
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


def _solve_on(
    highs: Highs, design: Design, signs: Array, costs: Costs, guess: Guess, spread: Spread
) -> tuple[Array, Array]:
    """The coordinates and the duals that HiGHS finds, on rows and columns that grow as needed."""
    p, weights, (x, margins, band, columns) = design.n_features, design.weights, guess
    block, distance, inside = design.block(columns), np.abs(margins - 1), margins < 1
    near = distance <= band
    size = np.sqrt(np.where(design.curvature[:p] > 0, design.curvature[:p], 1.0))
    near[largest(-distance, 20 + len(columns) + len(columns) // 4)] = True
    while True:
        coef, constant, duals, bound = np.empty(0), 0.0, weights, 1.0
        if len(block.columns) or design.scaling.intercept:
            coef, constant, duals, bound = _restricted(
                design, block, signs, costs, near, inside, highs, x
            )
        predictor = block.matvec(coef) + constant
        x = np.zeros(design.n_columns)
        x[block.columns] = coef
        x[p:] = constant / design.factor[p:]
        pull = design.rmatvec(duals * signs)[:p]
        excess = np.maximum(pull - costs.up * (1 + 1e-9), -pull - costs.down * (1 + 1e-9)) / size
        excess[block.columns] = -np.inf
        broken, shortfall = int(np.count_nonzero(excess > 1e-13)), 1 - signs * predictor
        wrong = np.flatnonzero(~near & np.where(inside, shortfall < 0, shortfall > 0))
        if (value := hinge(weights, signs, predictor) + costs.of(x)) <= bound * (1 + 1e-10) + 1e-15:
            wrong = wrong[:0]
        if broken + len(wrong) == 0:
            break
        # Each round solves the program anew, so it also takes what the next one would likely need.
        width = len(block.columns)
        wanted = largest(excess, min(2 * broken + 10, 20 + width // 2))
        tied = np.count_nonzero(np.abs(shortfall) < CLOSED)
        if not len(wrong) and tied > TIED * np.count_nonzero(x):
            # Many duals are optimal, and each extreme one would break a few more constraints.
            duals, limits = spread(x)
            if value - lower_bound(design, signs, costs, duals) <= CLOSED * value:
                break
            wanted = np.union1d(wanted, limits)
        block.extend(wanted[excess[wanted] > -np.inf])
        near[wrong[largest(-distance[wrong], int(near.sum()))]] = True
        near[largest(np.where(near, -np.inf, -np.abs(shortfall)), width // 3)] = True
    if design.scaling.intercept:
        x[p] = (constant + central_shift(weights, signs, predictor)) / design.factor[p]
    return x, duals


def _by_typical_entries(design: Design, columns: Array) -> Design:
    """Some columns, and the largest, centred and scaled by their bulk. The rest as usual."""
    p, sizes = design.n_features, np.sqrt(design.curvature)
    center = design.center[:p].copy()
    scale = np.divide(sizes, design.factor, out=np.ones(len(sizes)), where=sizes > 0)[:p]
    for j in np.union1d(columns, largest(sizes[:p], SUSPECTS)):
        values = design.X.column(j)
        center[j] = np.median(values) * design.scaling.intercept
        distances = np.abs(values - center[j])
        scale[j] = np.median(distances[distances > 0]) if distances.any() else 1.0
    scaling = Scaling(design.scaling.intercept, moments=(center, scale))
    typical = make_design(design.X, design.weights, scaling)
    # The program divides each column by the root of this, which must now leave it as it is.
    typical.curvature[:] = typical.factor > 0
    return typical


def solve_hinge(design: Design, signs: Array, costs: Costs, guess: Guess, spread: Spread) -> Answer:
    """Minimise the mean hinge loss plus the costs."""

    def judged(x: Array, duals: Array) -> Answer:
        value = hinge(design.weights, signs, design.matvec(x)) + costs.of(x)
        return Answer(x, value, lower_bound(design, signs, costs, duals))

    first = judged(*_solve_on(Highs(linprog), design, signs, costs, guess, spread))
    if first.value - first.bound <= CLOSED * max(first.value, 1e-3):
        return first
    columns = np.union1d(guess.columns, np.flatnonzero(first.x[: design.n_features]))
    # HiGHS's tolerances are absolute, so they are too loose for a tiny objective, and one gross
    # entry can hide the rest of its column. A second try mends both.
    typical, p = _by_typical_entries(design, columns), design.n_features
    ratio = np.divide(
        typical.factor, design.factor, out=np.ones(design.n_columns), where=design.factor > 0
    )
    rescaled = Costs(costs.up * ratio[:p], costs.down * ratio[:p])
    guess = guess._replace(x=np.zeros(design.n_columns), columns=columns)

    def restored(x: Array) -> Array:
        return design.from_user(*typical.to_user(x[None]))[0]

    try:
        highs = Highs(linprog, max(first.value, SMALLEST))
        x, duals = _solve_on(highs, typical, signs, rescaled, guess, lambda x: spread(restored(x)))
    except RuntimeError:
        return first
    second = judged(restored(x), duals)
    best = min(first, second, key=lambda answer: answer.value)
    return best._replace(bound=max(first.bound, second.bound))
