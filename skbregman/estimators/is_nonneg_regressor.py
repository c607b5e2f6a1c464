"""ISNonnegRegressor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._input.data import Data
from .._input.validation import check_nonnegative
from .._util.typing import Array, PenaltyWeights
from .._util.warnings import warn
from ..design import Access, make_design
from ..engine._core.settings import Settings
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._models.nonnegative.regression_model import SpectralModel
from ..engine._models.nonnegative.regression_solvers import (
    MirrorSolver,
    SpectralMatrixFreeSolver,
    SpectralNewtonSolver,
)
from ..exceptions import DegenerateFitWarning
from ..families import Calibration, PowerSpectrum
from ..penalties import L1, BlockPenalty, ThresholdingRule, make_penalty, resolve_shape
from ._shared.alpha_rule import AlphaRule
from ._shared.docs import documented
from ._shared.fitted import Attributes
from ._shared.penalized import NUMBERS, PenalizedRegressor
from ._shared.problem import Prepared
from ._shared.solvers import Solver


class _SpectralRule(AlphaRule):
    def _find_pilot(self, universal: bool) -> SmoothPoint:
        kind = self.problem.choice.tuned
        solver = kind(self.model, self.penalty.with_shape(L1), Settings(tol=1e-3))
        return solver.fit(0.0).point

    def fit(self, start: Array | None = None) -> Attributes:
        """Quiet rows make the gradients huge, so the alpha of chance can crush a loud response.

        The search starts no higher than the alpha that about halves some response's coefficients.
        """
        model, alpha = self.model, self.chance.alpha
        assert isinstance(model, SpectralModel)
        if not model.design.scaling.intercept:
            weights = model.features(self.penalty.weights)
            halving = np.where(weights > 0, model.features(model.push(model.even)) / weights, 0.0)
            alpha = min(alpha, float(halving.max(axis=1).min()) or alpha)
        return self._report(self.problem, *self.solve(alpha, start)[:2])


@documented
class ISNonnegRegressor(PenalizedRegressor):
    """Nonnegative regression under the Itakura-Saito divergence, as for power spectra.

    It minimises the mean of ``y/η − log(y/η) − 1`` with ``η = Xβ + b`` over β ≥ 0, plus an optional
    penalty. The divergence sees only ratios, so quiet rows count as much as loud ones. X must be
    nonnegative and y positive. The columns of a two-dimensional y are separate problems, solved
    together; `objective_` is their sum.

    `score` is R². To score by the fit's own measure, use ``scoring="neg_mean_gamma_deviance"``.

    Parameters
    ----------
    alpha : {"auto", "universal"} or float, default=0.0
        The strength of the penalty, in the units of 1/y. The words are as for
        :class:`SparseRegressor`.
    penalty : str or ThresholdingRule, default="mcp"
        As for :class:`SparseRegressor`. Its shape is measured against one over the squared mean of
        each response.
    gamma : float, optional
        The shape of the penalty.
    l1_ratio : float, default=1.0
        The share of `alpha` that goes to `penalty`. The rest is a ridge.
    {penalty_weights}
    fit_intercept : bool, default=False
        Whether to fit a nonnegative baseline.
    standardize : bool, default=True
        Whether columns are compared at unit root mean square. They are never centred.
    solver : {"auto", "coordinate", "mirror"}, default="auto"
        "mirror" is the paper's multiplicative rule, or with the first acceleration, projected
        gradient steps. "auto" takes it if `step_size` or `acceleration` is set. Otherwise it takes
        "coordinate": a few multiplicative steps, then Newton steps.
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients, in the units of X.
    intercept_ : float or ndarray of shape (n_targets,)
        The baseline.
    {alpha_}
    {certificate}

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import ISNonnegRegressor
    >>> atoms = np.random.default_rng(0).exponential(size=(50, 3))
    >>> ISNonnegRegressor().fit(atoms, atoms @ [2.0, 0.0, 0.5]).coef_.round(4)
    array([2. , 0. , 0.5])
    """

    _solvers: ClassVar[Mapping[str, Solver]] = {
        "coordinate": Solver(SpectralNewtonSolver),
        "mirror": Solver(MirrorSolver, takes_steps=True, matrix_free=SpectralMatrixFreeSolver),
    }
    _target = "matrix"
    _no_offset = "Add a known background to X as a column, whose size is then fitted."
    _kind = NUMBERS._replace(rule=_SpectralRule)
    # These are not parameters.
    positive, penalty_scale = True, "auto"

    def __init__(
        self,
        alpha: float | str = 0.0,
        *,
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        penalty_weights: PenaltyWeights = None,
        fit_intercept: bool = False,
        standardize: bool = True,
        solver: str = "auto",
        step_size: float | str = "auto",
        acceleration: str | None = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = True
        # Nonnegative coefficients with no offset cannot follow an arbitrary response.
        tags.regressor_tags.poor_score = True
        # The multi_output tag stays off: scikit-learn takes it to promise responses of any sign.
        return tags

    def _usable_rows(self, data: Data) -> Data:
        """The rows that some coefficients can explain. Data outside the domain is refused."""
        check_nonnegative(self, data.X.signs())
        if data.y.min() <= 0:
            raise ValueError(
                f"The Itakura-Saito divergence takes the logarithm of y, so y must be positive, "
                f"but it has {data.y.min():g}. Add a floor, as in np.maximum(y, 1e-10 * y.max())."
            )
        empty = data.X.predict(1.0 * (self._penalty_weights(data) < np.inf)) == 0
        if self.fit_intercept or not empty.any():
            return data
        if empty.all():
            raise ValueError("X is all zero, so no coefficients give a positive fit.")
        warn(
            f"{empty.sum()} all-zero rows of X were left out, since no coefficients give them a "
            "positive fit. fit_intercept=True adds a baseline that does.",
            DegenerateFitWarning,
        )
        return data.where(~empty)

    def _access(self) -> Access:
        return Access.PRODUCTS

    def _family(self) -> PowerSpectrum:
        return PowerSpectrum()

    def _model(self, data: Data, calibration: Calibration) -> Prepared:
        data, weights = self._usable_rows(data), self._penalty_weights(data)
        design = make_design(data.X, data.weights, self._scaling(data)._replace(center=False))
        model = SpectralModel(design, data.y, weights < np.inf)
        return Prepared(data, self._family(), model, calibration)

    def _penalty(self, data: Data, model: LinearModel) -> BlockPenalty:
        assert isinstance(model, SpectralModel)
        penalty = make_penalty(
            resolve_shape(self.penalty, self.gamma),
            model.penalty_weights(self._penalty_weights(data))[: model.shape[1]],
            l1_ratio=self.l1_ratio,
            positive=True,
        )
        # The model divides each response by its size, so the penalty's level is multiplied by it.
        return penalty.tiled(model.sizes)
