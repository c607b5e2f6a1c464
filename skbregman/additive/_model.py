"""AdditiveModel."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._input.features import as_variables, check_features, require_access, variables_to_predict
from .._input.frames import ORDERED, Frame
from .._input.inputs import Inputs
from .._input.validation import check_weights
from .._numerics.threads import Workers, one_blas_thread
from .._util.progress import Progress
from .._util.typing import Array, Matrix
from ..design import Access, Shape
from ..estimators._shared.fitted import Attributes, fitted_copy, store
from ..estimators._shared.problem import Problem
from ..estimators._shared.report import predictive_attributes
from ..model_selection._held_out import Scoring
from ..model_selection._meta import OverFolds, all_converged, check_ensemble, folds_of
from ..model_selection._settings import Given, make_settings
from ._effects import effects_of
from ._options import check_directions, check_interactions, check_prices, lasso_of, make_variables
from ._rounds import Rounds
from ._terms import Fit, Table, expansion_of
from ._variables import Number, Variable

# A loss calibrates itself on lines, or on rough curves if there are so many rows for each column.
ROWS_FOR_AN_OUTLINE = 20


def _outline(variables: list[Variable]) -> Matrix:
    bends = max(variable.count for variable in variables) >= ROWS_FOR_AN_OUTLINE * len(variables)
    return expansion_of(
        [
            (v.outline if bends and isinstance(v, Number) and v.count > 2 else v.line,)
            for v in variables
        ]
    )


def _refuse_several_outputs(problem: Problem) -> None:
    if (outputs := problem.model.shape[0]) > 1:
        raise ValueError(
            f"monotonic_cst needs one response or two classes, but this model has {outputs} scores."
        )


class AdditiveModel(OverFolds):
    """A sum of curves of single columns, and of a few pairs, under any of the package's losses.

    A column becomes a term only if a test on the residuals calls for it. Its effect is a straight
    line unless another test shows a bend, and the same goes for each pair. The terms are fitted by
    a cross-validated lasso. See :doc:`/prediction`.

    X may be a frame with factors, dates and gaps. Beyond the range of the training rows, every term
    stays at its last value.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an `alpha`, but ISNonnegRegressor. It gives the loss.
        Its `alpha`, penalty and `missing` are not used. Of its `penalty_weights`, infinity leaves
        a column out, and zero keeps it in.
    interactions : "auto", int or list of pairs, default="auto"
        "auto" keeps the pairs that pass their tests, if they predict held-out rows better. A number
        is the most to keep. Pairs that are listed, by name or by position, are the only ones
        offered to the lasso, and need pass no test.
    monotonic_cst : dict or array-like, optional
        For each column, or for some by name: 1 if the prediction must never fall as the column
        rises, -1 if it must never rise, and 0 otherwise. A factor must be ordered. It needs one
        response, or two classes.
    cv : int, splitter or iterable, default=5
        The folds, as for :class:`PathCV`.
    n_jobs : int, optional
        How many threads solve the folds, as for :class:`PathCV`.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    terms_ : list
        The name of each term's column, and then a tuple of two names for each pair. The columns of
        an array are called "x0" onwards.
    term_importances_ : ndarray of shape (n_terms,)
        The standard deviation of each term over the training rows.
    intercept_ : float or ndarray
        The mean linear predictor of the training rows, in the form that the estimator has it.
    converged_ : bool
        Whether every fit of every path converged. If not, a ConvergenceWarning was given.
    classes_ : ndarray
        The labels, if the estimator is a classifier.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import AdditiveModel, SparseRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, (500, 6))
    >>> y = rng.normal(np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2], 0.3)
    >>> AdditiveModel(SparseRegressor()).fit(X, y).terms_
    ['x0', 'x1', 'x2', ('x1', 'x2')]
    """

    terms_: list[str | tuple[str, ...]]
    intercept_: Any
    # The estimator, fitted to take the sum of the terms for its only columns.
    _model: Any
    _levels: Array

    def __init__(
        self,
        estimator: Any,
        *,
        interactions: Any = "auto",
        monotonic_cst: Any = None,
        cv: Any = 5,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.interactions = estimator, interactions
        self.monotonic_cst, self.cv, self.n_jobs, self.verbose = monotonic_cst, cv, n_jobs, verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def coef_names_(self) -> NoReturn:
        raise AttributeError("An AdditiveModel has no coefficients to name. See its terms_.")

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> AdditiveModel:
        """Find the terms, and fit them. The arguments are as for :meth:`PathCV.fit`."""
        check_ensemble(self)
        lasso, given = (
            lasso_of(self.estimator),
            Given.of(X, y, sample_weight, groups, offset, strata),
        )
        require_access(self, given.X, Access.ROWS)
        with one_blas_thread(), Progress("AdditiveModel", self.verbose) as progress:
            variables, inputs = self._read(lasso, given)
            pairing, prices = (
                check_interactions(self.interactions, inputs),
                check_prices(self.estimator, inputs),
            )
            (setting,) = make_settings(lasso, None, given._replace(X=_outline(variables)), True)
            problem, metadata = setting.problem, given.metadata
            if any(variable.direction for variable in variables):
                _refuse_several_outputs(problem)
            scoring = Scoring.of(None, lasso, problem.data.whole.y, metadata)
            metadata.require_taken()
            tests = folds_of(self.cv, X, problem, metadata.groups, scoring)
            table = Table(variables, prices, problem.data.evidence.distinct)
            with Workers(self.n_jobs) as workers, np.errstate(all="ignore"):
                rounds = Rounds(table, setting, given, scoring, tests, workers, progress)
                attributes = _described(lasso, inputs, table, rounds.best(pairing))
        return store(
            self, attributes | {"converged_": all_converged(np.concatenate(rounds.excess))}
        )

    def _read(self, lasso: Any, given: Given) -> tuple[list[Variable], Inputs]:
        X, inputs = check_features(lasso, given.X, reset=True)
        weights = given.metadata.for_fit(lasso).get("sample_weight", 1.0)
        weights = check_weights(weights, X.shape[0])
        ordered = [column.kind == ORDERED for column in X.columns] if isinstance(X, Frame) else []
        columns, inputs = as_variables(X, inputs, weights, reset=True)
        directions = check_directions(self.monotonic_cst, inputs)
        return make_variables(columns, inputs, weights, directions, ordered), inputs

    def predict_terms(self, X: Matrix) -> Array:
        """The value of each term for each row of X.

        With `intercept_` and any offset, a row's terms add up to its linear predictor: the
        prediction before its link, the log-odds of a class, or the risk score.

        Returns
        -------
        ndarray of shape (n_samples, n_terms) or (n_samples, n_terms, n_outputs)
            There are several outputs for more than two classes, or for several responses.
        """
        variables = variables_to_predict(self, X)
        values = np.empty((len(variables[0]), *self._levels.shape))
        for k, shape in enumerate(Shape.all_of(vars(self))):
            values[:, k] = shape.values(variables)
        return values[..., 0] if values.shape[2] == 1 else values

    def _transformed(self, X: Matrix) -> Array:
        sums = self.predict_terms(X).sum(axis=1)
        return sums.reshape(len(sums), -1)

    def _best(self) -> Any:
        check_is_fitted(self)
        return self._model


def _described(lasso: Any, inputs: Inputs, table: Table, fit: Fit) -> Attributes:
    """The attributes of a fitted model."""
    effects, outputs = effects_of(table, fit), len(fit.coef)
    known = predictive_attributes(fit.problem, np.nan, fit.coef, effects.intercept)
    identity = np.eye(outputs).reshape(*known["coef_"].shape[:-1], outputs)
    model = fitted_copy(lasso, known | Inputs(outputs).attributes | {"coef_": identity})
    names = [tuple(inputs.labels[j] for j in columns) for columns in effects.columns]
    return inputs.attributes | {
        "terms_": [own if len(own) > 1 else own[0] for own in names],
        "term_importances_": effects.sizes,
        "intercept_": model.intercept_,
        "classes_": known.get("classes_"),
        "_model": model,
        "_pieces": effects.pieces,
        "_levels": effects.levels,
    }
