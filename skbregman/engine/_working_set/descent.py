"""Run the compiled sweeps that suit a penalty."""

from __future__ import annotations

import numpy as np

from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._kernels.block_sweeps import BlockSweeper
from .._kernels.quadratic import Quadratic
from .._kernels.sweeps import descend
from .._linear.linear_model import LinearModel


class Descent:
    """Minimises a quadratic in place, under one penalty after another on the same blocks.

    `rho` has the inverse steps of its coordinates. Without a bound on the loss's curvature, the
    certificate uses the largest one met, so they are raised in place.
    """

    def __init__(
        self, model: LinearModel, quadratic: Quadratic, rho: Array, accelerate: bool
    ) -> None:
        self._model, self._quadratic, self.rho, self._accelerate = model, quadratic, rho, accelerate
        self._sweeper: BlockSweeper | None = None
        if model.loss.bound is None and model.blocks is None:
            np.maximum(rho, quadratic.diagonal, out=rho)

    def run(self, penalty: BlockPenalty, tol: float, polish: bool, predict: bool) -> bool:
        """Whether the residual reached `tol`. The options are those of `sweeps.descend`."""
        model, terms = self._model, penalty.compiled
        floor, fast = model.floor, self._accelerate
        if penalty.blocks is None:
            return descend(
                self._quadratic,
                terms,
                self.rho,
                tol=tol,
                floor=floor,
                accelerate=fast,
                polish=polish,
                predict=predict,
            )
        if self._sweeper is None:
            scaling, bounded = model.design.scaling, model.loss.bound is not None
            exact = model.loss.quadratic and (scaling.standardize or scaling.groups is None)
            self._sweeper = BlockSweeper(
                self._quadratic, penalty.blocks, self.rho, exact=exact, bounded=bounded
            )
        return self._sweeper.descend(terms, tol=tol, floor=floor, accelerate=fast, polish=polish)
