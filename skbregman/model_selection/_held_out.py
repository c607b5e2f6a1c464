"""What each fold is scored on: its rows, their labels, and the metadata that the scorer takes."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.metrics import check_scoring

from .._input.data import Data
from .._util.typing import Array
from .._util.warnings import warn
from ..exceptions import DegenerateFitWarning
from ._routing import Metadata, Options, options_of_rows
from ._splits import MANY_FOLDS, Split


class Test(NamedTuple):
    """The rows of a fold's test, their y, and the keyword arguments of the scorer."""

    rows: Array
    y: Array
    options: Options


class WithMetadata:
    """A fitted estimator whose methods are given some rows' offset and strata.

    A scorer calls them with X alone.
    """

    def __init__(self, estimator: Any, metadata: dict[str, Any]) -> None:
        self._estimator, self._metadata = estimator, metadata

    @classmethod
    def of(cls, estimator: Any, rows: Data) -> Any:
        """The estimator itself, if the rows have neither."""
        metadata = {"offset": rows.offset, "strata": rows.strata}
        metadata = {name: values for name, values in metadata.items() if values is not None}
        return cls(estimator, metadata) if metadata else estimator

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __getattr__(self, name: str) -> Any:
        value = getattr(object.__getattribute__(self, "_estimator"), name)
        if not name.startswith(("predict", "decision_function", "score")):
            return value
        signature = inspect.signature(value)

        @wraps(value)
        def call(*arguments: Any, **options: Any) -> Any:
            given = signature.bind(*arguments, **options).arguments
            usual = {
                key: rows for key, rows in self._metadata.items() if key in signature.parameters
            }
            return value(**usual | {key: v for key, v in given.items() if v is not None})

        return call


def _is_standard(scorer: Any) -> bool:
    """Whether it is one of scikit-learn's, which see nothing of X but through predictions."""
    return type(scorer).__module__.startswith("sklearn")


@dataclass(frozen=True)
class Scoring:
    """How held-out rows are scored. Without a `scorer`, it is by the estimator's own loss."""

    scorer: Any
    options: Options
    y: Array
    classifier: bool

    @classmethod
    def of(cls, scoring: Any, final: Any, y: Array, metadata: Metadata) -> Scoring:
        """For the last step of a search's estimator, and its validated y."""
        if not scoring:
            return cls(
                None, metadata.for_call(final, "score", lambda: True), y, is_classifier(final)
            )
        bare = cls(check_scoring(final, scoring), {}, y, is_classifier(final))
        options = metadata.for_call(bare.scorer, "score", bare.takes_weights)
        return cls(bare.scorer, options, y, bare.classifier)

    @property
    def needs_given_rows(self) -> bool:
        """Whether the scorer may look at X itself, and at the whole pipeline."""
        return self.scorer is not None and not _is_standard(self.scorer)

    def _trial(self, train: Array, test: Test) -> Any:
        """The score of a model that ignores X, or the error that the scorer raises."""
        dummy = DummyClassifier() if self.classifier else DummyRegressor()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return self.scorer(
                    dummy.fit(train, self.y[train]), test.rows, test.y, **test.options
                )
            except (AttributeError, TypeError, ValueError) as error:
                return error

    def takes_weights(self) -> bool:
        """Whether the scorer accepts `sample_weight`. If not, a warning says so."""
        if _is_standard(self.scorer):
            # Its metric is private, so the only way to know is to try.
            rows = np.arange(len(self.y), dtype=np.intp)
            outcome = self._trial(rows, Test(rows, self.y, {"sample_weight": np.ones(len(rows))}))
            takes = not (isinstance(outcome, TypeError) and "sample_weight" in str(outcome))
        else:
            parameters = inspect.signature(self.scorer).parameters.values()
            takes = any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)
        if not takes:
            warn("The scorer does not take sample_weight, so the held-out scores are unweighted.")
        return takes

    def _test(self, rows: Array) -> Test:
        return Test(rows, self.y[rows], options_of_rows(self.options, rows))

    def _is_defined(self, train: Array, test: Test) -> bool:
        outcome = self._trial(train, test)
        return not isinstance(outcome, ValueError) and outcome == outcome

    def _on_known_classes(self, train: Array, rows: Array) -> Test | None:
        """A test with just the training classes. A row of weight zero stands for an absent one."""
        known = np.unique(self.y[train])
        rows = rows[np.isin(self.y[rows], known)]
        if len(rows) == 0:
            return None
        absent = np.setdiff1d(known, self.y[rows])
        rows, y, options = self._test(np.append(rows[:1].repeat(len(absent)), rows))
        weights = np.array(options.get("sample_weight", np.ones(len(rows))), dtype=np.float64)
        y[: len(absent)], weights[: len(absent)] = absent, 0.0
        test = Test(rows, y, options | ({"sample_weight": weights} if len(absent) else {}))
        outcome = self._trial(train, test)
        return test if not isinstance(outcome, Exception) and outcome == outcome else None

    def tests(self, splits: list[Split], data: Data) -> list[tuple[Array, Test]]:
        """The training rows and the test of each fold that can be scored."""
        folds, mended, weights = [], 0, self.options.get("sample_weight")
        for train, rows in splits:
            if self.scorer is None and weights is not None and weights[rows].any():
                # The loss of a row that does not count need not be finite.
                rows = rows[weights[rows] > 0]
            test: Test | None
            test = self._test(rows)
            if self.classifier:
                known = np.unique(self.y[train][data.weights[train] > 0])
                differs = not np.array_equal(known, np.unique(self.y[rows]))
                if len(known) < 2:
                    test = None
                elif differs and _is_standard(self.scorer) and not self._is_defined(train, test):
                    test = self._on_known_classes(train, rows)
                    mended += test is not None
            if test is not None:
                folds.append((train, test))
        if not folds:
            raise ValueError(
                "No fold can be scored: each trains on only one class, or tests too few of the "
                "classes for this scoring. Use fewer folds, or leave scoring at its default."
            )
        counts = np.unique(self.y, return_counts=True)[1] if self.classifier else [np.inf]
        if mended or len(folds) < len(splits) or min(counts) < len(splits) <= MANY_FOLDS:
            warn(
                f"Some classes have too few rows to be in every fold. Of the {len(splits)} folds, "
                f"{mended} had to be scored on only the classes that they have, and "
                f"{len(splits) - len(folds)} are left out. Fewer folds may avoid that.",
                DegenerateFitWarning,
            )
        return folds
