"""The certificate in words, and through pipelines and searches."""

import re

import numpy as np
import pytest
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skbregman import (
    BregmanNMF,
    CappedL1SVC,
    ISNonnegRegressor,
    PathCV,
    QuantileScreener,
    SigmoidRegressor,
    SparseRegressor,
    ThresholdingRule,
    TukeyRegressor,
)
from skbregman.diagnostics import check_fixed_point

from .catalog import ALL, SINGLE, each
from .reference import firm

X, y = ALL["mcp"].data()


def words(diagnostics):
    return " ".join(str(diagnostics).split())


def test_the_printout_has_the_objective_and_says_what_is_promised():
    model = SparseRegressor(0.1, penalty="l1", standardize=False).fit(X, y)
    text = words(model.diagnostics_)
    objective = np.mean((y - model.predict(X)) ** 2) / 2 + 0.1 * np.abs(model.coef_).sum()
    assert float(re.search(r"objective ([\d.]+)", text)[1]) == pytest.approx(objective, rel=1e-5)
    assert text.startswith("The fit has converged")
    assert "no other coefficients" in text
    assert "inverse" not in text
    assert "Pass the same rows" in words(check_fixed_point(model, X, -y))


@pytest.mark.parametrize(
    "model",
    [
        *(SparseRegressor(penalty=name) for name in ("mcp", "l0", "bridge", "capped_l1")),
        SparseRegressor(penalty=ThresholdingRule(firm)),
        TukeyRegressor(penalty="l1"),
        SigmoidRegressor(penalty="l1"),
        ISNonnegRegressor(0.0),
        QuantileScreener(2),
        BregmanNMF(2),
    ],
)
def test_a_nonconvex_fit_is_not_called_the_best(model):
    assert "may be lower" in words(model.fit(np.abs(X), expit(y / y.std())).diagnostics_)


@pytest.mark.parametrize(("cap", "convex"), [(0.5, False), (np.inf, True)])
def test_only_an_uncapped_svc_is_convex(cap, convex):
    assert CappedL1SVC(0.05, cap=cap).fit(X, y > np.median(y)).diagnostics_.convex is convex


def test_the_printout_says_why_a_fit_stopped_short():
    with pytest.warns(ConvergenceWarning):
        model = SparseRegressor(0.01, step_size=0.1, acceleration=None, max_iter=1).fit(X, y)
    assert words(model.diagnostics_).startswith("The fit has not converged: it ran out of")


@each(SINGLE)
def test_the_objective_is_found_again_from_the_data(case):
    model = case.fit(*case.data())
    again = check_fixed_point(model, *case.data())
    assert model.diagnostics_.objective == model.objective_
    assert again.objective == pytest.approx(model.objective_, rel=1e-8)
    assert again.convex == model.diagnostics_.convex


def test_the_objective_of_a_factorisation_is_found_again():
    model = BregmanNMF(2, alpha_W=0.01, random_state=0).fit(np.abs(X))
    assert check_fixed_point(model, np.abs(X)).objective == pytest.approx(model.objective_, 1e-6)


def test_pipelines_and_searches_are_checked_on_what_their_last_step_saw():
    pipeline = make_pipeline(PolynomialFeatures(), StandardScaler(), SparseRegressor(0.1))
    for model in (
        pipeline,
        make_pipeline(StandardScaler(), make_pipeline(PolynomialFeatures(), SparseRegressor())),
        make_pipeline(PolynomialFeatures(), PathCV(SparseRegressor(), alphas=5)),
        PathCV(pipeline, alphas=5),
        GridSearchCV(pipeline, {"sparseregressor__alpha": [0.1, 0.3]}),
        GridSearchCV(SparseRegressor(), {"alpha": [0.1, 0.3]}),
    ):
        assert check_fixed_point(model.fit(X, y), X, y).status == "converged"
        assert check_fixed_point(model, X, y[::-1]).status == "not_fixed"
    with pytest.raises(ValueError, match="got Ridge"):
        check_fixed_point(make_pipeline(StandardScaler(), Ridge()).fit(X, y), X, y)
    with pytest.raises(ValueError, match="a search that refitted one"):
        search = GridSearchCV(SparseRegressor(), {"alpha": [0.1]}, refit=False)
        check_fixed_point(search.fit(X, y), X, y)
