"""The two sides of the hinge problem, computed from the data and not taken from a solver."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._numerics.linalg import dot
from ...._util.typing import Array
from ....design import Design, Scaling, make_design

# A free coefficient has no price that would limit it. The bound takes it that the best one moves
# the support vectors' scores by no more than so many margins on average.
LARGEST_MOVE = 100.0
# A bound that loses less than this share of itself is as good as exact.
NEGLIGIBLE = 1e-10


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


def lower_bound(design: Design, signs: Array, costs: Costs, duals: Array) -> float:
    """A value that the mean hinge loss plus the costs cannot go below, from any guess at the duals.

    By weak duality their sum is one, if each is between zero and its row's weight, the two classes
    balance, and no column pulls harder than its price. The guess is shrunk until that holds.
    """
    duals, intercept = np.clip(duals, 0.0, design.weights), design.scaling.intercept
    # A free column whose rows all have only a trace would seem to pull without limit.
    duals[duals < 0.1 * NEGLIGIBLE * design.weights] = 0.0
    if intercept:
        sums = np.array([duals[signs < 0].sum(), duals[signs > 0].sum()])
        duals *= (sums.min() / np.maximum(sums, 1e-300))[(signs > 0).astype(np.intp)]
    if not (total := float(duals.sum())) > 0:
        return 0.0
    # The design's own centres may follow one gross entry, and would round the others away.
    local = make_design(design.X, duals / total, Scaling(intercept, False), duals * signs)
    p = design.n_features
    pull = local.probed[:p] * design.factor[:p]
    excess = np.maximum(pull - costs.up, -pull - costs.down)
    shrink, charge = 0.0, 0.0
    for j in np.flatnonzero(excess > NEGLIGIBLE * np.abs(pull)).tolist():
        spread = design.factor[j] * dot(duals, np.abs(design.X.column(j) - local.center[j]))
        by_shrinking, by_charge = excess[j] / abs(pull[j]), LARGEST_MOVE * excess[j] / spread
        if by_shrinking <= by_charge:
            shrink = max(shrink, by_shrinking)
        else:
            charge += by_charge
    return total * max(1 - shrink - charge, 0.0)
