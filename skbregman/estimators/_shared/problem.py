"""A penalised estimator's objective on some data: all that a fit, a path or a search works with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._input.data import Data
from ..._input.moments import LARGEST_OFFSET, Moments, condensing_pays
from ..._util.typing import Array
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.linear_model import LinearModel
from ...engine._path.solver import PathSolver
from ...engine._path.starts import Starts
from ...families import Calibration, FullFamily
from ...penalties import BlockPenalty, snapped
from .fitted import Attributes
from .solvers import Choice

if TYPE_CHECKING:
    from .alpha_rule import AlphaRule
    from .held_out import HeldOut


class Kind(NamedTuple):
    """The parts that differ between kinds of model.

    Attributes
    ----------
    rule, held_out, starts : type
        What chooses alpha, what scores other rows, and what makes use of a first fit.
    review : callable
        It warns of what is degenerate about a finished fit, and gives its further attributes.
    describe : callable or None
        From the coefficients, it gives further attributes that predictions need.
    flat : bool
        Whether the coefficients of a single output are a vector.
    """

    rule: type[AlphaRule]
    held_out: type[HeldOut]
    review: Callable[[Problem, BlockPenalty, SmoothPoint], Attributes]
    describe: Callable[[Problem, Array], Attributes] | None = None
    flat: bool = True
    starts: type[Starts] = Starts


class Prepared(NamedTuple):
    """The part of a problem that does not depend on the penalty."""

    data: Data
    family: FullFamily
    model: LinearModel
    calibration: Calibration


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective, up to its alpha. Nothing that is done with it changes it.

    Attributes
    ----------
    bounds : ndarray or None
        Those of the penalty, in the units of the data.
    undecided : bool
        Whether a second argument, such as the ridge, is left to whatever chooses alpha.
    full_model : LinearModel or None
        If the problem is `condensed`, the model on the data's own rows.
    """

    data: Data
    family: FullFamily
    model: LinearModel
    calibration: Calibration
    penalty: BlockPenalty
    choice: Choice[type[PathSolver]]
    kind: Kind
    bounds: Array | None = None
    undecided: bool = False
    full_model: LinearModel | None = None

    @property
    def prepared(self) -> Prepared:
        return Prepared(self.data, self.family, self.model, self.calibration)

    @property
    def estimates(self) -> Attributes:
        """The fitted attributes that were settled in posing it, such as the classes or a scale."""
        return self.calibration.estimates

    @property
    def first_fit(self) -> Array | None:
        """The coordinates of the fit that calibrated the loss, if there was one."""
        first = self.calibration.first
        return None if first is None else self.model.from_user(*first)

    @property
    def allows_inference(self) -> bool:
        """Whether it is a likelihood of one output, whose coefficients are free and ungrouped."""
        plain = self.model.shape[0] == 1 and self.model.blocks is None
        return plain and self.penalty.bounds is None and self.model.loss.noise_range is not None

    def new_solver(self) -> PathSolver:
        choice = self.choice
        solver = choice.run(self.model, self.penalty, choice.settings, **choice.options)
        if (first := self.first_fit) is None:
            return solver
        return self.kind.starts(solver, first, self.calibration.dummies, self.data.size)

    def unscaled(self, alphas: Array, columns: Array, x: Array) -> tuple[Array, Array, Array]:
        """`LinearModel.unscaled`, in the form that users are given, for fits at these alphas."""
        features, coefs, intercepts = self.model.unscaled(columns, x)
        if self.bounds is not None:
            coefs = snapped(coefs, self.bounds[:, features])
        if self.model.shape[0] > 1 and self.model.loss.coupled:
            # Where no penalty decides the shift, the classes' coefficients are made to sum to zero.
            penalty, table = self.penalty, self.model.features
            free = (table(penalty.weights)[:, features] == 0) | (alphas == 0)[:, None, None]
            free &= table(np.minimum(penalty.room(-1.0), penalty.room(1.0)))[:, features] == np.inf
            coefs = coefs - free * coefs.mean(axis=1, keepdims=True)
            intercepts = intercepts - intercepts.mean(axis=1, keepdims=True)
        return features, coefs, intercepts

    # --- Related problems ---

    def with_ridge(self, ridge: float | str) -> Problem:
        """With a number, or with "auto", which is zero until alpha is chosen."""
        if isinstance(ridge, str):
            return replace(self.with_ridge(0.0), undecided=not self.penalty.shape.linear)
        fixed = self.model.per_coordinate(float(ridge), 0.0) if ridge else None
        penalty = self.penalty.replace(fixed_ridge=fixed)
        calibration = self.calibration.plus(ridge_=float(ridge), _ridge_spares_free=None)
        return replace(self, penalty=penalty, calibration=calibration, undecided=False)

    def sparing_free(self, spares: bool | None) -> Problem:
        """With the ridge taken off the unpenalised features, if it `spares` them."""
        if not spares or (fixed := self.penalty.fixed_ridge) is None:
            return self
        penalty = self.penalty.replace(fixed_ridge=fixed * (self.penalty.weights > 0))
        calibration = self.calibration.plus(_ridge_spares_free=True)
        return replace(self, penalty=penalty, calibration=calibration)

    def with_slack(self, slack: float) -> Problem:
        """With the `slack` of :class:`Settings`."""
        settings = self.choice.settings._replace(slack=slack)
        return replace(self, choice=replace(self.choice, settings=settings))

    def can_condense(self, passes: float) -> bool:
        """Whether `condensed` is possible, and costs less than so many passes over X."""
        loss, design = self.model.loss, self.model.design
        possible = loss.quadratic and self.data.y.ndim == 1 and self.full_model is None
        if not (possible and condensing_pays(self.data.X, passes)):
            return False
        exact = np.abs(loss.center).max() <= LARGEST_OFFSET * loss.null.unit
        return exact and not design.offset_columns(LARGEST_OFFSET).any()

    def condensed(self, moments: Moments | None = None) -> Problem:
        """The same objective, with a model on a few rows that have the data's `moments`."""
        rows, scaling = (moments or Moments.of(self.data)).as_rows(), self.model.design.scaling
        loss = self.family.bind(rows.y, rows.weights, scaling.intercept)
        return replace(self, model=LinearModel.build(rows.X, scaling, loss), full_model=self.model)

    def on_all_rows(self, point: SmoothPoint) -> tuple[LinearModel, SmoothPoint]:
        """The model on the data's own rows, and one of this problem's fits as a point of it."""
        if (model := self.full_model) is None:
            return self.model, point
        return model, model.point(model.from_user(*self.model.to_user(point.x)))
