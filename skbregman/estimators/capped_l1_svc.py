"""CappedL1SVC."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from .._input.data import Data
from .._util.checks import check_jobs, check_number
from .._util.typing import Array, PenaltyWeights
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._models.hinge.automatic import search_below
from ..engine._models.hinge.solver import HingeSolver, hinge_losses
from ..engine._path.coordinate import CoordinateSolver
from ..engine._path.solver import PathSolver, Start
from ..engine._path.universal import PILOT
from ..families import Logistic, SmoothedHinge
from ..penalties import MCP, BlockPenalty
from ._shared.classifier import PenalizedClassifier
from ._shared.docs import documented
from ._shared.fitted import Attributes
from ._shared.held_out import HeldOutClasses
from ._shared.likelihood import ClassRule
from ._shared.problem import Kind, Prepared, Problem
from ._shared.solvers import Choice, Solver


def _with_rest_weight(problem: Problem, weight: float) -> Problem:
    choice = replace(problem.choice, options=problem.choice.options | {"rest_weight": weight})
    calibration = problem.calibration.plus(rest_weight_=weight)
    return replace(problem, choice=choice, calibration=calibration, undecided=False)


class _HingeRule(ClassRule):
    """What it chooses for a problem that is `undecided` is the weight of the rest."""

    @property
    def ridged(self) -> Problem:
        return self.problem

    def fit(self, start: Array | None = None) -> Attributes:
        if not self.problem.undecided:
            return super().fit(start)
        weight = 1 / (len(self.problem.estimates["classes_"]) - 1)
        return _HingeRule(_with_rest_weight(self.problem, weight)).fit(start)

    def _descend(self, guide: PathSolver, top: Start) -> Start | None:
        problem, data, design = self.problem, self.problem.data, self.model.design
        family = Logistic().for_classes(len(problem.estimates["classes_"]))
        model = LinearModel(design, family.bind(data.y, data.weights, design.scaling.intercept))
        penalty = self.penalty.replace(shape=MCP, scale=model.loss.null.curvature)
        choice: Choice = Choice("", "", CoordinateSolver, PILOT, CoordinateSolver)
        plain = ClassRule(
            replace(problem, family=family, model=model, penalty=penalty, choice=choice)
        )
        logistic = plain.on(plain.problem.with_ridge(plain.prior_ridge))
        point = logistic.solve(plain.chance.alpha, None)[1].point
        if not point.x[penalty.weights > 0].any():
            return None
        return search_below(guide, top, model, point, logistic.deviance)


class _HeldOutHinge(HeldOutClasses):
    def _bind(self, problem: Problem, test: Data) -> None:
        signs, weight = problem.family.response(test.y), problem.estimates["rest_weight_"]
        self._X, self._totals = test.X, partial(hinge_losses, signs, test.weights, weight)


def _support(problem: Problem, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
    margins = problem.family.response(problem.data.y) * point.predictor
    reached = (margins.reshape(len(margins), -1) <= 1 + 1e-7).any(axis=1)
    return {"support_": problem.data.places[reached]}


@documented
class CappedL1SVC(PenalizedClassifier):
    """A linear support vector classifier that selects features with the capped l1 penalty.

    It minimises the mean hinge loss plus ``alpha·Σ min(|u_j|, cap)`` over standardised
    coefficients u, for each class against the rest. Each step is an exact linear program: see
    "dc" in :ref:`solvers`.

    A linear program can have many solutions, so `fixed_point_residual_` is not a distance here. It
    is the gap between the surrogate's value and a bound on its minimum, relative to the objective,
    for the class where that is largest. Both are computed from the data, so a wrong answer from the
    linear programming solver cannot pass for convergence.

    Parameters
    ----------
    alpha : {"auto", "universal"} or float, default="auto"
        The strength of the penalty. "universal" is the value that keeps noise out. "auto" comes
        down from there until the fit separates the classes as well as a default SparseClassifier.
    cap : float, default=0.5
        The size beyond which a coefficient costs nothing more. ``np.inf`` gives the L1 SVM.
    rest_weight : "auto" or float, default="auto"
        Multiplies the weights of the other classes' rows, when one class is set against them. The
        hinge ignores a class that is heavily outnumbered. "auto" is 1, except with
        ``alpha="auto"``, where the other classes together count as one: ``1 / (n_classes − 1)``.
    {class_weight}
    {penalty_weights}
    {positive}
    {columns}
    {missing}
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
    rest_weight_ : float
        The weight used for the rest.
    {certificate}

    Raises
    ------
    RuntimeError
        If a linear program cannot be solved, or not within 15 minutes by either of two methods.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import CappedL1SVC
    >>> from skbregman.datasets import make_sparse_classification
    >>> X, y, _ = make_sparse_classification(random_state=0)
    >>> np.flatnonzero(CappedL1SVC().fit(X, y).coef_).tolist()
    [0, 1]
    """

    _solvers: ClassVar[Mapping[str, Solver]] = {"dc": Solver(HingeSolver, takes_steps=True)}
    _kind = Kind(_HingeRule, _HeldOutHinge, _support, flat=False)
    _no_offset = "Use SparseClassifier, whose loss='squared_hinge' is close to this one's."
    # The penalty before it is capped. These are not parameters.
    penalty, gamma, l1_ratio, penalty_scale = "l1", None, 1.0, 1.0

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        cap: float = 0.5,
        rest_weight: float | str = "auto",
        class_weight: dict[Any, float] | str | None = None,
        penalty_weights: PenaltyWeights = None,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        missing: str = "error",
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
    rest_weight: float | str
    n_jobs: int | None
    rest_weight_: float
    _undecided = ("rest_weight",)
    _added_attributes: ClassVar[dict[str, Any]] = {"rest_weight_": 1.0}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("cap", self.cap, ends="(]")
        check_number("rest_weight", self.rest_weight, ends="()", options=["auto"])
        check_jobs(self.n_jobs)

    def _family(self) -> SmoothedHinge:
        return SmoothedHinge()

    def _problem(self, prepared: Prepared, choice: Choice) -> Problem:
        choice = replace(choice, options={"cap": self.cap, "n_jobs": self.n_jobs})
        problem = super()._problem(prepared, choice)
        if isinstance(self.rest_weight, str):
            return replace(_with_rest_weight(problem, 1.0), undecided=True)
        return _with_rest_weight(problem, float(self.rest_weight))
