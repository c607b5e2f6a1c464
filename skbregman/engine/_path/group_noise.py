"""How hard noise pulls on a block of coefficients.

The squared norm of a null block's gradient is a weighted sum of χ² variables. It is approximated
by a shifted and scaled χ² with the same first three moments, which keeps its far tail.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc

from ..._numerics.linalg import matmul
from ..._util.typing import Array
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel


def output_traces(model: LinearModel, point: SmoothPoint) -> Array:
    """The traces of the first three powers of the noise's covariance, at unit mean variance.

    It is the covariance of the outputs that share a block.
    """
    if not model.shared:
        return np.ones(3)
    noise = model.loss.noise(point.predictor)
    noise = noise / (np.abs(noise).max() or 1.0) * np.sqrt(model.weights)[:, None]
    square = matmul(noise.T, noise) if len(noise) > model.shape[0] else matmul(noise, noise.T)
    if not square.any():
        return np.full(3, float(model.shape[0]))
    square *= model.shape[0] / square.trace()
    return np.array([square.trace(), (square**2).sum(), (matmul(square, square) * square).sum()])


def block_threshold(
    model: LinearModel, usable: Array, point: SmoothPoint, factors: Array | float = 1.0
) -> float:
    """The universal alpha of blocks, for unit noise and one row, with the noise's shape at `point`.

    As many of the G blocks pass it by chance as G single features would pass ``sqrt(2 log(eG))``.
    The variance of each feature's gradient is multiplied by its one of the `factors`.
    """
    design, groups = model.design, model.design.scaling.groups
    spectrum = design.spectrum[: len(usable)] * factors
    if groups is not None:
        usable = (groups.sums(usable) > 0)[groups.index]
    unit = spectrum[usable].max()
    # Each block's spectrum is that of its columns, times that of its outputs.
    table = np.array([(spectrum * usable / unit) ** power for power in (1, 2, 3)])
    if groups is not None:
        table = np.array([*map(groups.sums, table)])
        table = table / (design.group_sizes * np.ones(groups.size))[groups.first] ** [[1], [2], [3]]
    count = design.count_groups(usable)
    table = table[:, table[2] > 1e-100] * output_traces(model, point)[:, None]
    _, kinds, repeats = np.unique(table[0] + 1j * table[1], return_index=True, return_counts=True)
    first, second, third = table[:, kinds]
    scale = third / second
    freedom = second / scale**2
    shift, chance = first - scale * freedom, chdtrc(1, 2 * math.log(math.e * count))

    def excess(square: float) -> float:
        passing = chdtrc(freedom, np.maximum(square - shift, 0.0) / scale)
        return float((repeats * passing).sum()) - count * chance

    # By Laurent and Massart's bound, no block has more than that chance of passing this.
    highest = (shift + scale * (2 * freedom - 3 * math.log(chance))).max()
    return math.sqrt(unit * brentq(excess, 0.0, highest, xtol=1e-100, rtol=1e-12))
