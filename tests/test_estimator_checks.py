"""scikit-learn's own checks. Small levels keep the weight checks from passing on a null model."""

import numpy as np
import pytest
import sklearn
from sklearn.utils import estimator_checks, get_tags

from skbregman import (
    AdditiveModel,
    BregmanNMF,
    CappedL1SVC,
    FDRSelector,
    ISNonnegRegressor,
    MultiTaskSparseRegressor,
    PathCV,
    PathStack,
    QuantileScreener,
    SigmoidRegressor,
    SparseClassifier,
    SparseRegressor,
    ThresholdingRule,
    TukeyRegressor,
)

from .reference import PENALTIES, assert_passes_checks, firm

QUICK = [
    SparseRegressor(),
    SparseRegressor(0.01),
    QuantileScreener(),
    SparseClassifier(),
    SigmoidRegressor(),
    ISNonnegRegressor(),
    BregmanNMF(),
    PathCV(SparseRegressor(), alphas=5),
]
OTHERS = [
    SparseRegressor(alpha, penalty=penalty, solver=solver)
    for alpha in ("auto", 0.01)
    for penalty in PENALTIES
    for solver in ("auto", "thresholding", "lla")
    if (solver != "lla" or penalty not in ("l0", "bridge")) and (penalty, solver) != ("mcp", "auto")
]
OTHERS += [
    SparseRegressor(0.01, missing="mean"),
    SparseClassifier(missing="mean"),
    QuantileScreener(missing="mean"),
    PathStack(SparseRegressor()),
    PathStack(SparseRegressor(), sparse=True),
    PathStack(SparseClassifier()),
    AdditiveModel(SparseRegressor()),
    AdditiveModel(SparseClassifier()),
    FDRSelector(),
    FDRSelector(SparseRegressor(loss="poisson")),
    TukeyRegressor(),
    CappedL1SVC(),
    MultiTaskSparseRegressor(),
    MultiTaskSparseRegressor(0.01),
    MultiTaskSparseRegressor(0.01, penalty="l1"),
    PathCV(MultiTaskSparseRegressor(), alphas=5),
    SparseClassifier(share_features=True),
    SparseClassifier(0.01, penalty="l1", share_features=True),
    SparseRegressor(0.01, acceleration="second"),
    SparseRegressor(0.01, penalty=ThresholdingRule(firm)),
    SparseRegressor(loss="huber"),
    SparseRegressor(0.01, loss="huber"),
    SparseRegressor(loss="poisson"),
    SparseRegressor(0.01, loss="poisson"),
    *(
        SparseRegressor(alpha, loss=loss)
        for alpha in ("auto", 0.01)
        for loss in ("gamma", "tweedie", "negative_binomial", "quantile")
    ),
    SparseRegressor(0.01, bounds=(-100, 100)),
    # The weight checks ask for seven digits, which a singular Hessian gives only at a tight tol.
    SparseClassifier(0.01, penalty="l1", bounds=(-1, 1), tol=1e-10),
    SparseClassifier(0.01, bounds=(-1, 1)),
    QuantileScreener(5, positive=True),
    TukeyRegressor(0.0),
    TukeyRegressor(0.01),
    TukeyRegressor(0.01, acceleration="first"),
    QuantileScreener(5),
    QuantileScreener(2, acceleration="second"),
    QuantileScreener(loss="poisson"),
    QuantileScreener(loss="log_loss"),
    QuantileScreener(3, loss="log_loss", ridge=0.01),
    SparseClassifier(0.01),
    SparseClassifier(0.01, penalty="l1", acceleration="first"),
    SparseClassifier(loss="squared_hinge"),
    SparseClassifier(0.01, loss="squared_hinge", penalty="l1"),
    CappedL1SVC(0.01),
    SigmoidRegressor(0.01),
    SigmoidRegressor(0.01, solver="quadratic", max_iter=300),
    ISNonnegRegressor(0.01, fit_intercept=True),
    ISNonnegRegressor(0.01, penalty="l1", solver="mirror", max_iter=300),
    BregmanNMF(2, beta_loss="frobenius"),
    PathCV(SparseRegressor(penalty="l1"), alphas=10, criterion="bic"),
    PathCV(SparseClassifier(), alphas=5, cv=2),
    PathCV(SparseClassifier(penalty="l1"), alphas=3, cv=2),
]


@pytest.mark.parametrize(
    "estimator",
    [*QUICK, *(pytest.param(estimator, marks=pytest.mark.slow) for estimator in OTHERS)],
    ids=lambda estimator: "".join(repr(estimator).split()),
)
def test_check_estimator(estimator):
    assert_passes_checks(estimator)


@pytest.fixture(autouse=True)
def order_free_binary_labels(monkeypatch):
    """Mend scikit-learn 1.6's checks, which merge classes by the first label.

    Its weight check shuffles the rows, and so gives a two-class estimator two different problems.
    """
    if sklearn.__version__.startswith("1.6"):
        enforce = estimator_checks._enforce_estimator_tags_y

        def by_lowest_label(estimator, y):
            tags = get_tags(estimator).classifier_tags
            if tags and not tags.multi_class and y.size:
                return np.where(y == y.min(), y, y.min() + 1)
            return enforce(estimator, y)

        monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_y", by_lowest_label)
