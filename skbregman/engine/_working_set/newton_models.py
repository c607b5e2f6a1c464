"""The quadratic models that Newton steps minimise, and how they avoid taking a new Hessian."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from ..._numerics.linalg import dot, matmul
from ..._util.typing import Array
from ...losses import Hessian, RowHessian
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._kernels.cholesky import Cholesky
from .._kernels.columns import ColumnQuadratic
from .._kernels.gram import GramQuadratic
from .._kernels.outputs import OutputsQuadratic
from .._kernels.quadratic import Quadratic
from .._kernels.secants import Secants
from .._kernels.sweeps import descend_once
from .._linear.linear_model import LinearModel
from .._linear.restriction import Restriction
from .descent import Descent
from .kept_gram import KeptGram, SweepCount

# A new Hessian costs a step for so many coordinates, and its steps leave about `FRESH_FALL` of the
# residual. A `KeptModel` takes one once its slower steps have wasted that cost.
COORDINATES_A_STEP = 70
FRESH_FALL = 0.02
# A column that depends on others is refused by the factor, and tried again at each step. In a large
# factor that costs more than the step, so there the diagonal is raised by this share.
LARGE_FACTOR, LIFT = 300, 1e-9
# The key of a `BFGSModel`'s Hessian that covers all outputs.
JOINT = -1
# Its Hessians are kept while each step cuts the residual to the share `SLOW_FALL`. One of fewer
# than `CHEAP_HESSIAN` coordinates costs only about a step, and must achieve `FAST_FALL`.
SLOW_FALL, FAST_FALL = 0.6, 0.1
CHEAP_HESSIAN = 32


def _by_output(rows: Hessian) -> tuple[Array, Array | None]:
    """The weights and the couplings of an `OutputsQuadratic`."""
    if not isinstance(rows, RowHessian):
        return np.ascontiguousarray(rows.diagonal.T), None
    weights = rows.diagonal + rows.factors**2
    return np.ascontiguousarray(weights.T), np.ascontiguousarray(rows.factors.T)


@dataclass(eq=False)
class NewtonModel(ABC):
    """A model of the loss on a `restriction`. Its points hold only those coordinates."""

    model: LinearModel
    restriction: Restriction
    rho: Array
    accelerate: bool

    @property
    def is_trustworthy(self) -> bool:
        """Whether the next step, if it fails, calls for a shorter one, and not for a new model."""
        return True

    @abstractmethod
    def drop(self) -> None:
        """Forget the Hessian."""

    @abstractmethod
    def arrive(
        self, penalty: BlockPenalty, point: SmoothPoint, last: SmoothPoint | None, fall: float
    ) -> None:
        """Prepare a step from `point`. That from `last` left the share `fall` of the residual."""

    @abstractmethod
    def propose(
        self, penalty: BlockPenalty, point: SmoothPoint, damping: float, tol: float
    ) -> Array:
        """Coordinates that lower the penalised model."""

    def _descend(
        self,
        quadratic: Quadratic,
        penalty: BlockPenalty,
        index: Array,
        tol: float,
        predict: bool = False,
    ) -> bool:
        descent = Descent(self.model, quadratic, self.rho[index], self.accelerate)
        solved = descent.run(penalty, tol, True, predict)
        self.rho[index] = descent.rho
        return solved


@dataclass(eq=False)
class KeptModel(NewtonModel):
    """One Hessian and its factor, kept from step to step and from level to level.

    The Hessian stays that of the point where it was taken, so new coordinates can be added to it.
    What it gets wrong is made up for by stepping from a mix of the last few points.

    Attributes
    ----------
    guess : ndarray or None
        An x near the next level's solution, and its gradient, to take the first step from.
    """

    gram: KeptGram
    guess: Array | None = None
    _rows: Hessian | None = None
    _origin: Array | None = None
    _waste: float = 0.0
    _secants: Secants = field(default_factory=lambda: Secants(0))
    _guessed: bool = False

    @property
    def is_trustworthy(self) -> bool:
        return self._rows is None and self._origin is None

    def drop(self) -> None:
        self._rows = self._origin = None
        self._secants.clear()

    def arrive(
        self, penalty: BlockPenalty, point: SmoothPoint, last: SmoothPoint | None, fall: float
    ) -> None:
        size = len(point.x)
        if last is None:
            self._secants = Secants(size)
        elif fall > FRESH_FALL and not self._guessed:
            self._waste += 1 - math.log(min(fall, 1.0)) / math.log(FRESH_FALL)
        if size > 2 * self.gram.size or self._waste > size / COORDINATES_A_STEP:
            self.drop()
        self._guessed = self.guess is not None
        self._origin, self.guess = self.guess, None
        if not self._guessed:
            self._origin = self._secants.mix(
                point.x, point.gradient, penalty.compiled, penalty.blocks
            )

    def propose(
        self, penalty: BlockPenalty, point: SmoothPoint, damping: float, tol: float
    ) -> Array:
        loss, index, gram = self.model.loss, self.restriction.coordinates, self.gram
        # Where Newton steps have paid so far, they will with a new Hessian too.
        predict = gram.factor.size > 0.8 * int(np.count_nonzero(point.x)) > 0
        if self._rows is None:
            self._rows, self._waste = loss.newton_hessian(point.predictor, damping), 0.0
            gram.clear()
        if gram.size < len(index):
            new = self.restriction.hessian(self._rows, gram.size)
            if len(index) > LARGE_FACTOR:
                np.einsum("ii->i", new[:, gram.size :])[:] *= 1 + LIFT
            gram.append(new)
        values, gradient = (
            np.array([point.x, point.gradient]) if self._origin is None else self._origin
        )
        quadratic = GramQuadratic(gram.matrix, values, gradient, gram.factor)
        once = predict and self.accelerate and penalty.concavity == 0 and not penalty.has_ceiling
        once = once and penalty.blocks is None
        options = penalty.compiled, self.rho[index], point.x
        if not (once and descend_once(quadratic, *options, tol=tol, floor=self.model.floor)):
            self._descend(quadratic, penalty, index, tol, predict)
        return values


@dataclass(eq=False)
class BFGSModel(NewtonModel):
    """Hessians for one working set, corrected after each step; or the columns, if it is large."""

    sweeps: SweepCount
    _hessians: dict[int, tuple[Array, Cholesky]] = field(default_factory=dict)

    def drop(self) -> None:
        self._hessians = {}

    def arrive(
        self, penalty: BlockPenalty, point: SmoothPoint, last: SmoothPoint | None, fall: float
    ) -> None:
        if fall > (FAST_FALL if len(point.x) < CHEAP_HESSIAN else SLOW_FALL):
            self.drop()
        if last is None or not self._hessians:
            return
        step, change = point.x - last.x, point.gradient - last.gradient
        parts = (
            {}
            if JOINT in self._hessians
            else {part.output: part.places for part in self.restriction.parts}
        )
        for output, (hessian, _) in self._hessians.items():
            part = parts.get(output, slice(None))
            bent = matmul(hessian, step[part])
            modelled, seen = dot(step[part], bent), dot(step[part], change[part])
            if 0 < 0.05 * modelled < seen < 20 * modelled:
                vectors = np.array([change[part], bent])
                hessian += matmul(vectors.T / [seen, -modelled], vectors).T
                self._hessians[output] = hessian, Cholesky()

    def propose(
        self, penalty: BlockPenalty, point: SmoothPoint, damping: float, tol: float
    ) -> Array:
        index, values = self.restriction.coordinates, point.x.copy()
        rows = self.model.loss.newton_hessian(point.predictor, damping)
        if (rows.coupled or self.model.shared) and self.restriction.prefers_gram(self.sweeps.last):
            if not self._hessians:
                self._hessians[JOINT] = self.restriction.hessian(rows), Cholesky()
            hessian, factor = self._hessians[JOINT]
            joint = GramQuadratic(hessian, values, point.gradient.copy(), factor)
            self._descend(joint, penalty, index, tol)
            return values
        if self.model.shared:
            factors, columns, outputs = self.restriction.layout()
            weights, couplings = _by_output(rows)
            layout = factors, columns, outputs, weights, couplings
            together = OutputsQuadratic(*layout, values, point.gradient)
            solved = self._descend(together, penalty, index, tol)
            self.sweeps.note(together.work / self.model.shape[0], factors, solved)
            return values
        return self._in_turns(rows, penalty, point, tol)

    def _in_turns(
        self, rows: Hessian, penalty: BlockPenalty, point: SmoothPoint, tol: float
    ) -> Array:
        index, values = self.restriction.coordinates, point.x.copy()
        # The outputs take turns. If they are coupled, each sees what the others did.
        diagonal = rows.diagonal.reshape(self.model.design.n_rows, -1)
        change = np.zeros(diagonal.shape if rows.coupled else 0)
        for output, places, block in self.restriction.parts:
            own, slopes, factors = values[places], point.gradient[places], None
            if change.any():
                slopes += block.rmatvec(rows.off_diagonal(change)[:, output])
            quadratic: Quadratic
            if not rows.coupled and block.prefers_gram(self.sweeps.last):
                if output not in self._hessians:
                    gram = np.ascontiguousarray(block.gram(diagonal[:, output]))
                    self._hessians[output] = gram, Cholesky()
                hessian, factor = self._hessians[output]
                quadratic = GramQuadratic(hessian, own, slopes, factor)
            else:
                factors = block.factors(diagonal[:, output])
                quadratic = ColumnQuadratic(factors, own, slopes)
            terms = penalty if len(own) == len(index) else penalty.take(places)
            solved = self._descend(quadratic, terms, index[places], tol)
            self.sweeps.note(quadratic.work, factors, solved)
            if rows.coupled:
                change[:, output] = block.matvec(own - values[places])
            values[places] = own
        return values
