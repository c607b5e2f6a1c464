"""A model restricted to some coordinates."""

from __future__ import annotations

import numpy as np

from ..._util.typing import Array
from ...design import GRAM_LIMIT
from ...losses import Hessian, RowHessian
from .linear_model import LinearModel


class Restriction:
    """Products with, and the Hessian over, chosen coordinates.

    Attributes
    ----------
    coordinates : ndarray
        The chosen coordinates, grouped by output.
    parts : list
        For each output that has any: its number, its slice of `coordinates`, and their columns.
    """

    def __init__(self, model: LinearModel, coordinates: Array) -> None:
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

    def hessian(self, rows: Hessian) -> Array:
        """The Hessian over the coordinates, from the Hessian in η."""
        size = len(self.coordinates)
        if rows.coupled and not isinstance(rows, RowHessian):
            return np.array([self.hessian_product(rows, unit) for unit in np.eye(size)])
        diagonal = rows.diagonal.reshape(len(rows.diagonal), -1)
        if len(self.parts) == 1:
            output, _, block = self.parts[0]
            return block.gram(diagonal[:, output])
        hessian = np.zeros((size, size))
        for place, (output, part, block) in enumerate(self.parts):
            hessian[part, part] = block.gram(diagonal[:, output])
            if isinstance(rows, RowHessian):
                for other, other_part, other_block in self.parts[:place]:
                    cross = block.cross(other_block, rows.between(output, other))
                    hessian[part, other_part], hessian[other_part, part] = cross, cross.T
        return hessian

    def hessian_product(self, rows: Hessian, values: Array) -> Array:
        """``hessian(rows) @ values``, without forming the matrix."""
        return self.gradient(rows.product(self.predictor(values)))
