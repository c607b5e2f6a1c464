"""A model restricted to some coordinates."""

from __future__ import annotations

import numpy as np

from ..._util.typing import Array
from ...design import GRAM_LIMIT
from .linear_model import Model


class Restriction:
    """Products with, and the Hessian over, chosen coordinates.

    Attributes
    ----------
    coordinates : ndarray
        The chosen coordinates, grouped by output.
    parts : list
        For each output that has any: its number, its slice of `coordinates`, and their columns.
    """

    def __init__(self, model: Model, coordinates: Array) -> None:
        self._model = model
        n_outputs, width = model.shape
        outputs, starts = [0] * bool(len(coordinates)), [0]
        if n_outputs > 1:
            coordinates = coordinates[np.argsort(coordinates // width, kind="stable")]
            outputs, starts = (a.tolist() for a in np.unique(coordinates // width, True))
        self.coordinates = coordinates
        self.parts = [
            (output, slice(start, stop), model.design.block(coordinates[start:stop] % width))
            for output, start, stop in zip(outputs, starts, [*starts[1:], len(coordinates)])
        ]

    def prefers_gram(self) -> bool:
        few = len(self.parts) == 1 or len(self.coordinates) <= GRAM_LIMIT // 2
        return few and all(block.prefers_gram() for _, _, block in self.parts)

    def predictor(self, values: Array) -> Array:
        """η for these values of the coordinates, and zero for all others."""
        out = np.zeros((self._model.design.n_rows, self._model.shape[0]))
        for output, part, block in self.parts:
            out[:, output] = block.matvec(values[part])
        return out[:, 0] if out.shape[1] == 1 else out

    def gradient(self, slope: Array) -> Array:
        """The gradient over the coordinates, from the gradient with respect to η."""
        rows = slope.reshape(len(slope), -1)
        return np.concatenate([block.rmatvec(rows[:, output]) for output, _, block in self.parts])

    def hessian(self, curvature: Array, shares: Array | None) -> Array:
        """The Hessian, from each row's curvature and the `Loss.cross_curvature`."""
        weights, rows = self._model.weights, curvature.reshape(len(curvature), -1)
        if len(self.parts) == 1:
            output, _, block = self.parts[0]
            return block.gram(weights * rows[:, output])
        hessian = np.zeros((len(self.coordinates),) * 2)
        for place, (output, part, block) in enumerate(self.parts):
            hessian[part, part] = block.gram(weights * rows[:, output])
            for other, other_part, other_block in self.parts[:place]:
                if shares is None:
                    break
                cross = block.cross(other_block, -weights * shares[:, output] * shares[:, other])
                hessian[part, other_part], hessian[other_part, part] = cross, cross.T
        return hessian

    def hessian_product(self, curvature: Array, shares: Array | None, values: Array) -> Array:
        """``hessian(curvature, shares) @ values``, without forming the matrix."""
        change = self.predictor(values)
        if shares is None:
            return self.gradient((self._model.weights * (curvature * change).T).T)
        change -= (shares * change).sum(axis=1, keepdims=True)
        return self.gradient(self._model.weights[:, None] * shares * change)
