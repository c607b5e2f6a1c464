"""A model restricted to some coordinates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import CHUNK, matmul, weighted_gram
from ..._util.cached import cached
from ..._util.typing import Array
from ...design import GRAM_LIMIT, Block, Factors
from ...losses import Hessian, RowHessian
from .linear_model import LinearModel

# A product with fewer columns than this spends its time on reading the others.
PANEL_COLUMNS = 32


class Part(NamedTuple):
    """The coordinates of one output: their places among those chosen, and their columns."""

    output: int
    places: Array
    block: Block


class Restriction:
    """Products with, and the Hessian over, chosen `coordinates`, to which more can be added.

    Outputs that use the same column share one copy of it, and all of them share one product.
    """

    def __init__(self, model: LinearModel, coordinates: Array) -> None:
        self._model, self._single = model, model.shape[0] == 1
        self._choose(coordinates)

    def _choose(self, coordinates: Array) -> None:
        self.coordinates = coordinates[:0]
        self._block = self._model.design.block(self.coordinates)
        self.extend(coordinates)

    def extend(self, coordinates: Array) -> None:
        """Append coordinates."""
        vars(self).pop("parts", None)
        self.coordinates = np.concatenate([self.coordinates, coordinates])
        if self._single:
            self._block.extend(coordinates)
            return
        width = self._model.shape[1]
        self._outputs, columns = np.divmod(self.coordinates, width)
        missing = np.zeros(width, dtype=bool)
        missing[columns], missing[self._block.columns] = True, False
        self._block.extend(np.flatnonzero(missing))
        place = np.empty(width, dtype=np.intp)
        place[self._block.columns] = np.arange(len(self._block.columns), dtype=np.intp)
        self._columns = place[columns]

    def rearrange(self, order: Array) -> None:
        """Keep the coordinates at the places `order`."""
        if self._single:
            vars(self).pop("parts", None)
            self._block.rearrange(order)
            self.coordinates = self._block.columns
        else:
            self._choose(self.coordinates[order])

    @cached
    def parts(self) -> list[Part]:
        """A part for each output that has any coordinates."""
        if self._single:
            return [Part(0, np.arange(len(self.coordinates), dtype=np.intp), self._block)]
        columns = self._block.columns[self._columns]
        places = ((k, np.flatnonzero(self._outputs == k)) for k in np.unique(self._outputs))
        return [Part(k, own, self._model.design.block(columns[own])) for k, own in places]

    def prefers_gram(self, sweeps: float = 0.0) -> bool:
        """As for a block of columns."""
        few = len(self.coordinates) <= (GRAM_LIMIT if sweeps == np.inf else GRAM_LIMIT // 2)
        return (self._single or few) and self._block.prefers_gram(sweeps)

    def layout(self) -> tuple[Factors, Array, Array]:
        """With several outputs: the distinct columns, and each coordinate's column and output."""
        return self._block.factors(1.0), self._columns, self._outputs

    def predictor(self, values: Array) -> Array:
        """η for these values of the coordinates, and zero for all others."""
        if self._single:
            return self._block.matvec(values)
        table = np.zeros((len(self._block.columns), self._model.shape[0]))
        table[self._columns, self._outputs] = values
        return self._block.matvec(table)

    def gradient(self, slope: Array) -> Array:
        """The gradient over the coordinates, from the gradient with respect to η."""
        products = self._block.rmatvec(slope)
        return products if self._single else products[self._columns, self._outputs]

    def hessian_product(self, rows: Hessian, values: Array) -> Array:
        """``hessian(rows) @ values``, without forming the matrix."""
        return self.gradient(rows.product(self.predictor(values)))

    def hessian(self, rows: Hessian, start: int = 0) -> Array:
        """The Hessian over the coordinates, from that in η. Its first `start` rows are left out."""
        size = len(self.coordinates)
        if rows.coupled and not isinstance(rows, RowHessian):
            return self._hessian_by_products(rows, start)
        if self._single:
            return self._block.gram(rows.diagonal, start)
        if isinstance(rows, RowHessian) and (values := self._block.dense()) is not None:
            return self._dense_hessian(values, rows, start)
        hessian = np.zeros((size - start, size))
        new = Restriction(self._model, self.coordinates[start:]) if start else self
        for output, places, block in new.parts:
            for other, others, other_block in self.parts:
                if other == output:
                    weights = rows.diagonal[:, output]
                elif isinstance(rows, RowHessian) and (start or other < output):
                    weights = -rows.factors[:, output] * rows.factors[:, other]
                else:
                    continue
                same = block is other_block
                cross = block.gram(weights) if same else block.cross(other_block, weights)
                hessian[np.ix_(places, others)] = cross
                if not start:
                    hessian[np.ix_(others, places)] = cross.T
        return hessian

    def _hessian_by_products(self, rows: Hessian, start: int) -> Array:
        """For one output whose loss couples the rows, a panel of columns at a time."""
        block, size = self._block, len(self.coordinates)
        values, hessian = block.dense(), np.empty((size - start, size))
        width = max(PANEL_COLUMNS, CHUNK // self._model.design.n_rows)
        for first in range(start, size, width):
            count = min(width, size - first)
            if values is None:
                panel = block.matvec(np.eye(size, count, -first)).T
            else:
                panel = values[first : first + count]
            hessian[first - start :][:count] = block.rmatvec(rows.products(panel).T).T
        return hessian

    def _dense_hessian(self, values: Array, rows: RowHessian, start: int) -> Array:
        """One product for all pairs of different outputs, and one for all the others."""
        outputs, columns, size = self._outputs, self._columns, len(self.coordinates)
        across, within = np.zeros((size - start, size)), np.zeros((size - start, len(values)))
        width = max(256, CHUNK // size)
        for first in range(0, values.shape[1], width):
            part = slice(first, first + width)
            chosen = values[columns, part]
            weighted = chosen[start:] * rows.diagonal.T[outputs[start:], part]
            within += matmul(values[:, part], weighted.T).T
            chosen *= rows.factors.T[outputs, part]
            across -= matmul(chosen, chosen[start:].T).T if start else weighted_gram(chosen, 1.0)
        return np.where(outputs[start:, None] == outputs, within[:, columns], across)
