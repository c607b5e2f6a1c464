"""CappedL1SVC."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .._input.validation import Data
from .._util.checks import check_jobs, check_number
from .._util.typing import Array
from ..engine._core.settings import Settings
from ..engine._core.smooth import SmoothPoint
from ..engine._models.hinge.dc_steps import WIDTHS, HingeHomotopy, at_no_cap
from ..engine._path.homotopy import Solution
from ..losses import Loss, SmoothedHingeLoss
from ..penalties._separable import Separable
from ._shared.classifier import PenalizedClassifier
from ._shared.docs import documented
from ._shared.penalized import Problem


@documented
class CappedL1SVC(PenalizedClassifier):
    """A linear support vector classifier that selects features with the capped l1 penalty.

    It minimises the mean hinge loss plus ``alpha·Σ min(|u_j|, cap)`` over standardised
    coefficients u, for each class against the rest. Every DC step is an exact linear program.

    A linear program can have many solutions, so `fixed_point_residual_` is not a distance here. It
    is the decrease of the surrogate that one more exact step would achieve, relative to the
    objective, for the class where that is largest.

    Parameters
    ----------
    alpha : "auto" or float, default="auto"
        The level of the penalty. "auto" is the universal level for the noise of an l1 fit.
    cap : float, default=0.5
        The size beyond which a coefficient costs nothing more. ``np.inf`` gives the L1 SVM.
    {class_weight}
    {penalty_weights}
    {positive}
    {columns}
    solver : {"auto", "dc"}, default="auto"
        Both are DC steps. A smoothed hinge guesses each step's rows and columns. If `step_size` or
        `acceleration` is set, they govern that stage, which then runs by thresholding.
    {steps}
    {warm_start}
    n_jobs : int, optional
        How many classes to fit at once.
    {verbose}

    Attributes
    ----------
    {class_coefficients}
    support_ : ndarray
        The indices of the support vectors: the training rows on or inside a margin.
    {alpha_}
    {certificate}

    Raises
    ------
    RuntimeError
        If a linear program cannot be solved.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import CappedL1SVC
    >>> from skbregman.datasets import make_sparse_classification
    >>> X, y, _ = make_sparse_classification(random_state=0)
    >>> np.flatnonzero(CappedL1SVC().fit(X, y).coef_).tolist()
    [0, 1]
    """

    _solvers = ("dc",)
    # The penalty before it is capped. These are not parameters.
    penalty, gamma, l1_ratio, penalty_scale = "l1", None, 1.0, 1.0

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        cap: float = 0.5,
        class_weight: dict[Any, float] | str | None = None,
        penalty_weights: ArrayLike | None = None,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        solver: str = "auto",
        step_size: float | str = "auto",
        acceleration: str | None = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    cap: float
    n_jobs: int | None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("cap", self.cap, ends="(]")
        check_jobs(self.n_jobs)

    def _choose_solver(self) -> str:
        return "dc"

    def _loss(self, data: Data) -> Loss:
        signs = self._one_against_rest(data.y)
        return SmoothedHingeLoss(signs, data.weights, bool(self.fit_intercept), WIDTHS[0])

    def _homotopy(self, problem: Problem, settings: Settings, start: Array | None) -> HingeHomotopy:
        return HingeHomotopy(problem.model, problem.penalty, settings, start, self.cap, self.n_jobs)

    def _finish(self, problem: Problem, solution: Solution, settings: Settings) -> None:
        super()._finish(problem, solution, settings)
        margins = problem.model.loss.y * solution.point.predictor
        reached = (margins.reshape(len(margins), -1) <= 1 + 1e-7).any(axis=1)
        self.support_ = problem.data.original()[2][reached]

    def _stationarity_gap(
        self, problem: Problem, penalty: Separable, point: SmoothPoint, residual: float
    ) -> float:
        return residual

    def _measure(
        self, problem: Problem, penalty: Separable, point: SmoothPoint
    ) -> tuple[float, bool]:
        surrogate = self._homotopy(problem, self._settings(), None).surrogate(self.alpha_)
        return surrogate.residual(point, 0.0), at_no_cap(problem.model, point.x, self.cap)
