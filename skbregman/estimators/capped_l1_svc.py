"""CappedL1SVC."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._input.data import Data
from .._util.checks import check_jobs, check_number
from ..engine._core.smooth import SmoothPoint
from ..engine._models.hinge.levels import HingeLevels
from ..families import SmoothedHinge
from ..penalties import BlockPenalty
from ._shared.classifier import ClassProblem, PenalizedClassifier
from ._shared.docs import documented
from ._shared.fitted import Attributes
from ._shared.solvers import Choice, Solver


@dataclass(frozen=True, eq=False)
class _HingeProblem(ClassProblem):
    cap: float = np.inf
    n_jobs: int | None = None

    def new_solver(self) -> HingeLevels:
        return HingeLevels(self.model, self.penalty, self.choice.settings, self.cap, self.n_jobs)

    def _review(self, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
        margins = self.family.response(self.data.y) * point.predictor
        reached = (margins.reshape(len(margins), -1) <= 1 + 1e-7).any(axis=1)
        return {"support_": self.data.places[reached]}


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

    _solvers: ClassVar[Mapping[str, Solver]] = {"dc": Solver(HingeLevels, takes_steps=True)}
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

    def _problem(self, data: Data, choice: Choice, fitted: bool) -> ClassProblem:
        return self._class_problem(
            _HingeProblem, SmoothedHinge(), data, choice, fitted, cap=self.cap, n_jobs=self.n_jobs
        )
