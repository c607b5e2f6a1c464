"""One fold: its rows, its problem, and the held-out scores of its fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._input.data import Data
from .._input.features import check_rows_to_predict
from .._input.inputs import Inputs
from .._input.moments import Moments
from .._util.typing import Array
from .._util.warnings import muted
from ..design import as_source, read_in_step
from ..estimators._shared.fitted import fitted_copy
from ..estimators._shared.held_out import HeldOut
from ..estimators._shared.problem import Prepared, Problem
from ..estimators._shared.report import predictive_attributes
from ..exceptions import DegenerateFitWarning
from ._held_out import Test, WithMetadata
from ._settings import Setting
from ._steps import Steps, ending_in, transformed, transformers
from ._walk import Fits, Walk

# The most numbers in the predictions of the fits that are scored together.
PREDICTIONS = 1 << 21


@dataclass(frozen=True)
class FoldRows:
    """The rows of a fold. They are a view of all the rows, and nothing is copied.

    Attributes
    ----------
    data : Data
        All the rows, validated; but X is as it was given if there are transformers.
    given : Data or None
        X and y as they were given, for a scorer that needs them.
    short_train, short_test : Data or None
        Fewer rows that stand in for those of `train` and `test`.
    """

    data: Data
    train: Array
    test: Test
    given: Data | None
    short_train: Data | None = None
    short_test: Data | None = None

    def condensed(self, train: Moments, test: Moments, own_loss: bool) -> FoldRows:
        """Those of a squared loss on few rows. Any other score still gets the real test rows."""
        fitted, scored = self.data.sample_weight, self.test.options.get("sample_weight")
        weights = None if fitted is None else fitted[self.test.rows]
        same = own_loss and np.array_equal(weights, scored)  # type: ignore[arg-type]
        short = replace(train.as_rows(), groups=self.data.groups, inputs=self.data.inputs)
        return replace(self, short_train=short, short_test=test.as_rows() if same else None)


class Fold:
    """Keeps what it has prepared from one setting to the next, unless it is told to `forget`.

    Transformers and scorers may not be safe in threads, so only `task`'s result runs in one.
    """

    def __init__(self, rows: FoldRows, steps: Steps, scorer: Any) -> None:
        self.rows, self._steps, self._scorer = rows, steps, scorer
        self.forget()

    def forget(self) -> None:
        """Free the memory. The fold then solves its earlier alphas again, with the same result."""
        self._split: tuple[Any, Data, Data] | None = None
        self._prepared: Prepared | None = None
        self._walk: tuple[Walk, HeldOut | None] | None = None

    def finish(self) -> None:
        """Free the path, and keep what was prepared."""
        self._walk = None

    def begin(self, setting: Setting, slack: float) -> None:
        """Start on the path of a setting, whose alphas may be solved as roughly as `slack`."""
        self._setting, self._slack, self._walk = setting, slack, None

    def _split_rows(self) -> tuple[Any, Data, Data]:
        rows, estimator = self.rows, self._steps.estimator
        train = rows.short_train or rows.data.fold(rows.train)
        test = rows.short_test or (rows.given or rows.data).fold(rows.test.rows)
        if has_steps := bool(transformers(estimator)):
            estimator, X = self._steps.of_rows(rows.train).fit_transform(train.X, train.y)
            train = self._setting.validated(replace(train, X=X))
        else:
            train = train.with_own_means()
            train = train if train.sample_weight is None else train.where(train.sample_weight > 0)
        if rows.short_test or rows.given:
            return estimator, train, test
        X, weights = (
            (test if has_steps else test.filled_like(train)).X,
            rows.test.options.get("sample_weight"),
        )
        if has_steps:
            (X,) = read_in_step(transformed(estimator, X))
        if has_steps and self._scorer is None:
            checker = fitted_copy(self._setting.final, train.inputs.attributes | {"coef_": 0.0})
            X = as_source(check_rows_to_predict(checker, X))
        elif not has_steps and self._scorer is not None:
            X = X.as_given
        return (
            estimator,
            train,
            Data(X, rows.test.y, weights, offset=test.offset, strata=test.strata),
        )

    def split(self) -> tuple[Any, Data, Data]:
        """The estimator with its transformers fitted, and the rows to train on and to score."""
        # How the columns are read has been said once, of all the rows.
        with muted(DataConversionWarning):
            self._split = self._split or self._split_rows()
        return self._split

    def task(self, leaps: list[Array]) -> Callable[[], None]:
        """What solves the last of these runs of alphas."""
        _, train, test = self.split()

        def solve() -> None:
            # What is degenerate about the data is said once, by the fit on all rows.
            with muted(DegenerateFitWarning), np.errstate(all="ignore"):
                if self._walk is None:
                    self._walk = self._new_walk(train, test)
                    for alphas in leaps[:-1]:
                        self._walk[0].extend(alphas)
                walk, held_out = self._walk
                first = walk.record.count
                walk.extend(leaps[-1])
                self._summary, self._fits = walk.summary(first), walk.fits(first)
                self._scores = _own_scores(held_out, self._fits, len(test.y)) if held_out else None

        return solve

    def _new_walk(self, train: Data, test: Data) -> tuple[Walk, HeldOut | None]:
        problem = self._setting.posed_on(self._prepared or train)
        self._prepared = problem.prepared
        held_out = None if self._scorer else problem.kind.held_out(problem, test)
        return Walk(problem.with_slack(self._slack)), held_out

    def fitted(self, count: int) -> tuple[Fits, HeldOut, Problem]:
        """So many fits of the last task, what scores them by the own loss, and their problem."""
        assert self._walk and self._walk[1]
        return self._fits.part(slice(count)), self._walk[1], self._walk[0].problem

    def marks(self, count: int) -> tuple[Array, Array]:
        """The scores of so many alphas of the last task, and the residuals of any that failed."""
        summary, scores = self._summary, self._scores
        if scores is None:
            scores = np.array([self._score(k) for k in range(count)], dtype=np.float64)
        return scores[:count], np.where(summary.converged, 0.0, summary.residuals)[:count]

    def _score(self, place: int) -> float:
        """The scorer gets the last step, or if it gets the rows as given, the whole estimator."""
        assert self._split and self._walk
        (estimator, _, test), problem, fits = self._split, self._walk[0].problem, self._fits
        coef, alpha = (
            problem.model.spread(fits.features, fits.coefs[place]),
            self._summary.alphas[place],
        )
        with np.errstate(all="ignore"):
            attributes = predictive_attributes(problem, float(alpha), coef, fits.intercepts[place])
        unnamed = self._setting.problem.data.X.template is None
        if unnamed and not transformers(estimator) and self.rows.given is None:
            # The rows have been read into a plain matrix. Chunks keep their names.
            attributes |= Inputs(problem.data.X.shape[1]).attributes
        final = WithMetadata.of(fitted_copy(self._setting.final, attributes), test)
        scored = ending_in(estimator, final) if self.rows.given else final
        with muted(DataConversionWarning):
            return self._scorer(scored, test.X, test.y, **self.rows.test.options)


def _own_scores(held_out: HeldOut, fits: Fits, n_rows: int) -> Array:
    """Minus twice the mean loss of each fit, from a few products with all their columns at once."""
    count, outputs = fits.intercepts.shape
    width = max(1, PREDICTIONS // (n_rows * outputs))
    parts = [fits.part(slice(k, k + width)) for k in range(0, count, width)]
    return -2 * np.concatenate([held_out.losses(part.predictors) for part in parts])
