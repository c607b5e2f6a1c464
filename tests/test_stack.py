"""PathStack, beside fits of its members that are made one by one."""

import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import ElasticNet, LassoCV, Ridge, RidgeCV
from sklearn.model_selection import KFold, LeaveOneGroupOut
from sklearn.pipeline import make_pipeline

from skbregman import (
    CoxRegressor,
    ISNonnegRegressor,
    PathStack,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
)
from skbregman._input.data import Data
from skbregman.design import Scaling, as_source
from skbregman.ensemble._row_space import RowSpace
from skbregman.model_selection._walk import Fits

from .reference import SEEDS
from .test_frames import MODELS, NAMES, clinic, times


def mixed_effects(n, p, seed=0):
    """A few large effects and many small ones, and a thousand more rows to test on."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n + 1000, p)) + rng.standard_normal((n + 1000, 1))
    y = rng.normal(X @ np.r_[2, -2, 1.5, rng.normal(0, 1.5 / p**0.5, p - 3)])
    return X[:n], y[:n], X[n:], y[n:]


def member(penalty, alpha, X, y):
    if penalty == "ridge":
        return Ridge(alpha * len(y)).fit(X, y)
    if penalty == "l1":
        return ElasticNet(alpha, l1_ratio=1, tol=1e-12, max_iter=10**5).fit(X, y)
    return SparseRegressor(alpha, gamma=50, standardize=False).fit(X, y)


@pytest.mark.parametrize("shape", [(120, 30), (60, 90)])
def test_the_model_is_the_weighted_mean_of_its_members_over_the_folds(shape):
    X, y, *_ = mixed_effects(*shape)
    y += X @ np.cos(range(shape[1])) * 0.7
    model, cv = SparseRegressor(gamma=50, standardize=False, tol=1e-11), KFold(3)
    stack = PathStack(model, cv=cv).fit(X, y)
    sets = [train for train, _ in cv.split(X)] + [np.arange(len(y))]
    expected = sum(
        weight * member(penalty, alpha, X[rows], y[rows]).predict(X) / len(sets)
        for penalty, alpha, weight in stack.members_
        for rows in sets
    )
    assert len(set(stack.members_["penalty"])) > 1
    assert "ridge" in stack.members_["penalty"]
    assert stack.members_["weight"].sum() == pytest.approx(1)
    assert_allclose(stack.predict(X), expected, atol=2e-3)
    assert_allclose(stack.predict(X), X @ stack.coef_ + stack.intercept_)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_matrix])
@settings(max_examples=5)
@given(seed=SEEDS)
def test_a_ridge_in_the_row_space_is_the_ridge_on_the_columns(store, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.random((12, 30)) * (rng.random((12, 30)) < 0.5), rng.standard_normal(12)
    weights = np.r_[0, np.inf, rng.uniform(0.5, 2, 28)]
    space = RowSpace(Data(as_source(store(X)), y), Scaling(standardize=False), weights)

    def ridge(Z, prices):
        Z = np.c_[Z, np.ones(12)]
        return np.linalg.solve(Z.T @ Z + np.diag(np.r_[np.minimum(prices, 1e14), 0]), Z.T @ y)

    *coef, intercept = ridge(space.matrix, space.weights)
    found = space.restored(Fits(np.arange(len(coef)), np.array([[coef]]), np.array([[intercept]])))
    assert_allclose(np.append(found.coefs, found.intercepts), ridge(X, weights), atol=1e-8)


def test_it_predicts_better_than_the_tuned_lasso_and_ridge_and_its_sparse_form_nearly_as_well():
    errors, sizes = [], []
    for seed in range(4):
        X, y, X_test, y_test = mixed_effects(120, 200, seed)
        stacks = [PathStack(SparseRegressor(), sparse=flag) for flag in (False, True)]
        models = [*stacks, LassoCV(max_iter=10**4, tol=1e-3), RidgeCV(np.geomspace(0.1, 1e4, 30))]
        errors.append([np.mean((m.fit(X, y).predict(X_test) - y_test) ** 2) for m in models])
        sizes.append(np.count_nonzero(stacks[1].coef_))
    stack, few, lasso, ridge = np.mean(errors, axis=0)
    assert stack < 0.97 * min(lasso, ridge)
    assert few < 1.08 * stack
    assert max(sizes) < 100


def test_the_sparse_form_of_a_weak_model_keeps_its_feature():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 3))
    stack = PathStack(SparseRegressor(), sparse=True).fit(X, rng.normal(0.06 * X[:, 0]))
    assert_allclose(stack.coef_, [0.06, 0, 0], atol=0.03)


def test_a_path_that_is_far_worse_gets_no_weight():
    X = np.random.default_rng(0).standard_normal((80, 300))
    stack = PathStack(SparseRegressor()).fit(X, X[:, :3] @ [3, -2, 1] + 0.01 * np.sin(range(80)))
    assert "ridge" not in stack.members_["penalty"]
    assert_allclose(stack.coef_[:4], [3, -2, 1, 0], atol=0.01)


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize(("model", "draw"), MODELS, ids=lambda m: getattr(m, "__name__", repr(m)))
def test_every_loss_on_a_raw_frame_with_weights_and_grouped_folds(model, draw, few):
    (frame, eta), rng = clinic(), np.random.default_rng(1)
    y, model = draw(eta, rng), clone(model).set_params(missing="mean")
    stack, weights = PathStack(model, cv=LeaveOneGroupOut(), sparse=few), rng.integers(0, 3, 240)
    stack = pickle.loads(pickle.dumps(stack.fit(frame, y, weights, np.arange(240) // 8 % 5)))
    single = clone(model).fit(frame, y, weights)
    assert stack.converged_
    assert stack.coef_names_.tolist() == NAMES
    assert np.shape(stack.coef_) == np.shape(single.coef_)
    assert np.shape(stack.intercept_) == np.shape(single.intercept_)
    assert stack.score(frame, y) > single.score(frame, y) - 0.08
    assert hasattr(stack, "predict_proba") == hasattr(single, "predict_proba")


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize("shape", [(100, 12), (40, 60)])
def test_the_estimators_constraints_hold(shape, few):
    X, y, *_ = mixed_effects(*shape)
    weights = np.r_[np.inf, 1, 1, 0, np.ones(shape[1] - 4)]

    def coef(**options):
        return PathStack(SparseRegressor(**options), sparse=few).fit(X, y).coef_

    assert (coef(penalty_weights=weights)[[0, 3]] != 0).tolist() == [False, True]
    assert coef(positive=True).min() == 0
    grouped = coef(feature_groups=np.arange(shape[1]) // 2, penalty="l1") != 0
    assert_array_equal(grouped[::2], grouped[1::2])
    assert PathStack(SparseRegressor(fit_intercept=False), sparse=few).fit(X, y).intercept_ == 0


def test_an_offset_is_a_known_part_of_y_and_storage_and_threads_change_nothing():
    X, y, *_ = mixed_effects(50, 70)
    model, offset = SparseRegressor(penalty="l1", tol=1e-10), 5 * np.cos(range(50))
    expected = PathStack(model, n_jobs=1).fit(X, y)
    found = PathStack(model, n_jobs=2).fit(sparse.csr_array(X), y + offset, offset=offset)
    assert_allclose(found.predict(X, offset=offset), expected.predict(X) + offset, atol=1e-4)


def test_a_dask_array_gives_the_same_stack():
    X, y, *_ = mixed_effects(200, 6)
    found, expected = (PathStack(SparseRegressor()).fit(Z, y) for Z in (da.from_array(X, 100), X))
    assert_allclose(found.coef_, expected.coef_, atol=0.01)


def test_survival_curves_by_stratum():
    rng = np.random.default_rng(0)
    X, wards = rng.standard_normal((150, 200)), np.arange(150) % 2
    y = times(1.5 * X[:, 0] + 2 * wards, rng)
    stack = PathStack(CoxRegressor()).fit(X, y, strata=wards)
    risks = np.exp(stack.predict(X))
    for ward in (0, 1):
        own = wards == ward
        events = y[own & (y[:, 1] == 1) & (y[:, 0] <= 0.2), 0]
        breslow = sum(1 / risks[own & (y[:, 0] >= time)].sum() for time in events)
        curve = stack.predict_survival(X[:1], [0.2], strata=[ward])
        assert_allclose(curve, np.exp(-breslow * risks[0]))
    assert stack.coef_[0] == pytest.approx(1.5, abs=0.3)


def test_spectra_stay_nonnegative():
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(200, 6))
    stack = PathStack(ISNonnegRegressor(), sparse=True)
    stack.fit(X, X @ [30, 0, 10, 0, 0, 0] * rng.gamma(50, 1 / 50, 200))
    assert stack.coef_.min() >= 0
    assert_allclose(stack.coef_, [30, 0, 10, 0, 0, 0], atol=2)


@pytest.mark.filterwarnings("ignore::skbregman.exceptions.DegenerateFitWarning")
def test_a_class_that_a_fold_lacks():
    X, y, *_ = mixed_effects(90, 5)
    labels = np.r_[3, np.digitize(y[1:], [-1, 1])]
    stack = PathStack(SparseClassifier()).fit(X, labels)
    assert stack.predict_proba(X).shape == (90, 4)
    assert stack.score(X, labels) > 0.7


def test_it_shows_progress_and_says_when_fits_fall_short(capsys):
    X, y, *_ = mixed_effects(60, 20)
    with pytest.warns(ConvergenceWarning, match="fits along the paths"):
        stack = PathStack(SparseRegressor(step_size=1.0, max_iter=2), verbose=1).fit(X, y)
    assert not stack.converged_
    assert "PathStack" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        (PathStack(QuantileScreener()), "which has an alpha"),
        (PathStack(make_pipeline(SparseRegressor())), "Pipeline goes around"),
        (PathStack(SparseRegressor(), sparse="yes"), "sparse must be"),
        (PathStack(SparseRegressor(), n_jobs=0), "n_jobs must be"),
        (PathStack(SparseRegressor(), cv=1), "n_splits"),
        (PathStack(SparseRegressor(penalty="lasso")), "penalty"),
    ],
)
def test_bad_arguments_are_named(stack, message):
    with pytest.raises(ValueError, match=message):
        stack.fit(np.eye(9), np.arange(9))
    with pytest.raises(NotFittedError):
        stack.predict(np.eye(9))
