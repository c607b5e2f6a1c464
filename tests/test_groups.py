"""`feature_groups` on the penalised estimators and the screener."""

from itertools import combinations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import expit
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbregman import (
    MultiTaskSparseRegressor,
    PathCV,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
    ThresholdingRule,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point

from .reference import (
    PENALTIES,
    SEEDS,
    assert_passes_checks,
    brute_prox,
    firm,
    group_lasso,
    penalty_value,
    regression,
)

few = settings(max_examples=2)
LABELS = np.array([0, 0, 1, 1, 1, 2, 3, 3, 3, 3])
RAW_LASSO = {"penalty": "l1", "standardize": False, "tol": 1e-9}
# The coefficients and the intercept from adelie 1.1's grpnet, at a tolerance of 1e-20.
ADELIE = [
    (
        SparseRegressor(0.1),
        [2.469945, 3.716588, 2.712064, 0.046892, 0.004182, 0],
        [5.9e-05, 0.000279, -0.00172, -0.00688, -0.01583],
    ),
    (
        SparseRegressor(0.2, l1_ratio=0.6),
        [2.035529, 3.273773, 2.380549, 0.116768, 0.061383, 0],
        [0, 0, 0, 0, -0.053104],
    ),
    (
        SparseClassifier(0.04),
        [0.831382, 1.698782, 1.1488, 0.182728, -0.033608, 0],
        [-0.013461, -0.025123, -0.014081, -0.009555, -0.015719],
    ),
]


def factors(seed, n=150):
    """Six factors of 2 to 5 levels as dummies, their labels, and a signal in the first three."""
    rng = np.random.default_rng(seed)
    sizes = [4, 2, 3, 5, 3, 2]
    X = np.hstack([np.eye(k)[rng.permutation(np.arange(n) % k)] for k in sizes])
    coef = np.append([2, -2, 1, 0, 1.2, -1.2, 1.5, 0, -1.5], np.zeros(10))
    return X, np.repeat(np.arange(6), sizes), X @ coef, rng


def response(model, signal, rng):
    inner = getattr(model, "estimator", model)
    if is_classifier(model):
        cuts = [-1, 1.5] if getattr(inner, "share_features", False) else [0]
        return np.digitize(signal + rng.logistic(size=len(signal)), cuts)
    if getattr(inner, "loss", None) == "poisson":
        return rng.poisson(np.exp(signal / 3 + 1))
    y = signal + 0.5 * rng.standard_normal(len(signal))
    if isinstance(inner, MultiTaskSparseRegressor):
        return np.c_[y, 0.5 * rng.standard_normal(len(y)) - signal]
    return y


def with_groups(model, labels):
    name = "estimator__feature_groups" if isinstance(model, PathCV) else "feature_groups"
    return clone(model).set_params(**{name: labels})


def scores(model, X):
    return (model.decision_function if is_classifier(model) else model.predict)(X)


MODELS = {
    "mcp": SparseRegressor(tol=1e-9),
    "lasso": SparseRegressor(penalty="l1", tol=1e-9),
    "lla": SparseRegressor(penalty="scad", solver="lla", tol=1e-9),
    "poisson": SparseRegressor(loss="poisson", tol=1e-9),
    "huber": SparseRegressor(loss="huber", tol=1e-9),
    "tukey": TukeyRegressor(tol=1e-9),
    "logistic": SparseClassifier(tol=1e-9),
    "shared": SparseClassifier(share_features=True, tol=1e-9),
    "tasks": MultiTaskSparseRegressor(tol=1e-9),
    "screener": QuantileScreener(tol=1e-9),
    "ebic": PathCV(SparseRegressor(tol=1e-9), alphas=8, criterion="ebic"),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


# --- Against other solvers ---


@pytest.mark.parametrize(("model", "head", "tail"), ADELIE)
def test_the_group_lasso_is_adelies(model, head, tail):
    X, y, _ = regression(p=10, correlation=0.6)
    model = clone(model).set_params(feature_groups=LABELS, **RAW_LASSO)
    model.fit(X * np.linspace(0.5, 2, 10), y > 0 if is_classifier(model) else y)
    assert_allclose(np.append(model.coef_, model.intercept_), head + tail, atol=2e-6)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(60, 12), (30, 240)])
@pytest.mark.parametrize("binary", [False, True])
def test_weighted_groups_in_any_order_match_proximal_steps(binary, shape, store):
    X, y, _ = regression(*shape, correlation=0.7)
    X, rng = X * (np.abs(X) > 0.5), np.random.default_rng(1)
    labels = np.unique(rng.integers(0, shape[1] // 3, shape[1]), return_inverse=True)[1]
    weights = rng.uniform(0.5, 2, labels.max() + 1)
    weights[labels[0]] *= binary
    y, mean, kind = (y > 0, expit, SparseClassifier) if binary else (y, np.asarray, SparseRegressor)
    levels = 0.03 * weights * np.sqrt(np.bincount(labels))
    coef, intercept = group_lasso(X, lambda eta: mean(eta) - y[:, None], labels, levels)
    options = {"feature_groups": labels, "penalty_weights": weights[labels], **RAW_LASSO}
    model = kind(0.03, **options).fit(store(X), y)
    assert_allclose(np.append(model.coef_, model.intercept_), np.append(coef, intercept), atol=1e-5)


@pytest.mark.parametrize("name", [*PENALTIES, "own"])
@few
@given(seed=SEEDS)
def test_orthogonal_groups_get_the_prox_of_their_norms(name, seed):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((40, 10))
    basis = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(40)
    # Mixing the columns within each group must change nothing.
    X = basis @ ((LABELS[:, None] == LABELS) * rng.standard_normal((10, 10))) + 5
    pull = rng.standard_normal(10) * np.array([0.1, 0.8, 1.5, 3])[rng.permutation(4)][LABELS]
    rule, name = (ThresholdingRule(firm), "mcp") if name == "own" else (name, name)
    model = SparseRegressor(0.5, penalty=rule, feature_groups=LABELS, tol=1e-9)
    if not isinstance(rule, str):
        model.set_params(step_size=1.0)
    norms, levels = np.sqrt(np.bincount(LABELS, pull**2)), 0.5 * np.sqrt(np.bincount(LABELS))
    expected = np.array(
        [brute_prox(lambda t, a=a: penalty_value(name, t, a), z, 1) for z, a in zip(norms, levels)]
    )
    model.fit(X, basis @ pull)
    assert_allclose(model.group_norms_, expected, atol=1e-5)
    assert_allclose(model.predict(X), basis @ (pull * (expected / norms)[LABELS]), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"solver": "lla"}, {"solver": "coordinate", "acceleration": None}]
    + [{"solver": "thresholding", "acceleration": a} for a in ("auto", None, "first", "second")],
    ids=str,
)
@pytest.mark.parametrize("name", ["mcp", "logistic", "tukey", "tasks"])
def test_every_solver_reaches_the_tuned_fit(name, options):
    X, labels, signal, rng = factors(0)
    model = with_groups(MODELS[name], labels).set_params(alpha=0.05, gamma=30, tol=1e-8)
    y = response(model, signal, rng)
    other = clone(model).set_params(**options).fit(X, y)
    assert check_fixed_point(other, X, y).status == "converged"
    assert_allclose(other.coef_, model.fit(X, y).coef_, atol=1e-5)


def test_the_certificate_sees_a_group_that_is_turned():
    X, labels, signal, _ = factors(0)
    model = SparseRegressor(0.1, feature_groups=labels).fit(X, signal)
    model.coef_[:4] = model.coef_[[1, 0, 2, 3]]
    assert check_fixed_point(model, X, signal).status == "not_fixed"


def test_local_convexity_counts_the_curvature_across_a_group():
    """Two groups that share one column are concave along it only if both point that way."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((50, 4))
    a, b, c, d = (np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(50)).T
    X = np.c_[a, b, 0.9 * a + np.sqrt(0.19) * d, c]
    model = SparseRegressor(1.0, feature_groups=[0, 0, 1, 1]).fit(X, 2 * (b + c))
    assert model.group_norms_.all() and model.diagnostics_.locally_convex
    model.coef_ = model.coef_[[1, 0, 3, 2]]
    assert not check_fixed_point(model, X, 2 * (b + c)).locally_convex


# --- Invariances ---


@each_model
@few
@given(seed=SEEDS)
def test_predictions_ignore_the_coding_and_the_order_of_the_columns(model, seed):
    X, labels, signal, rng = factors(seed)
    y = response(model, signal, rng)
    full = with_groups(model, labels).fit(X, y)
    assert full.group_norms_[..., :3].all()
    dropped = [rng.choice(np.flatnonzero(labels == k)) for k in range(6)]
    for columns in (rng.permutation(19), rng.permutation(np.delete(np.arange(19), dropped))):
        other = with_groups(model, labels[columns]).fit(X[:, columns], y)
        assert_allclose(scores(other, X[:, columns]), scores(full, X), atol=1e-6)


@each_model
@few
@given(seed=SEEDS)
def test_weights_on_sparse_rows_are_repeated_dense_ones(model, seed):
    X, labels, signal, rng = factors(seed)
    y, counts = response(model, signal, rng), rng.integers(0, 4, len(X))
    weighted = with_groups(model, labels).fit(sparse.csr_array(X), y, counts)
    repeated = with_groups(model, labels).fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-6)
    assert check_fixed_point(weighted, X, y, counts).residual < 1e-8


@each_model
def test_groups_of_one_column_give_the_ungrouped_fit(model):
    X, _, coef = regression(n=100, p=8)
    y = response(model, X @ coef, np.random.default_rng(0))
    plain = clone(model).fit(X, y)
    assert not hasattr(plain, "groups_")
    assert_array_equal(with_groups(model, list("abcdefgh")).fit(X, y).coef_, plain.coef_)
    # A column and its copy are a group of rank one, which takes the steps for blocks.
    doubled = with_groups(model, np.arange(16) // 2).fit(X.repeat(2, axis=1), y)
    assert_allclose(2 * doubled.coef_[..., ::2], plain.coef_, atol=1e-6)


def test_a_group_wider_than_the_rows_predicts_alike_in_any_order():
    X, y, _ = regression(n=45, p=60)
    labels, order = np.arange(60) // 40, np.random.default_rng(0).permutation(60)
    fits = [
        SparseRegressor(0.2, penalty="l1", feature_groups=labels[o], tol=1e-10).fit(
            X[:25, o], y[:25]
        )
        for o in (np.arange(60), order)
    ]
    assert fits[0].coef_[:40].all()
    assert_allclose(fits[1].coef_, fits[0].coef_[order], atol=1e-7)


def test_a_constant_column_of_a_group_gets_zero():
    X, y, _ = regression(p=10)
    X[:, [0, 6, 7, 8, 9]] = 0.1
    for standardize in (True, False):
        model = SparseRegressor(0.01, feature_groups=LABELS, standardize=standardize).fit(X, y)
        assert np.flatnonzero(model.coef_).tolist() == [1, 2, 3, 4, 5]


# --- The defaults ---


@pytest.mark.parametrize("size", [1, 2, 6])
def test_the_universal_alpha_lets_in_as_few_groups_as_it_would_features(size):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((400, 10 * size)), rng.standard_normal(400)
    model = SparseRegressor("universal", feature_groups=np.arange(10 * size) // size).fit(X, y)
    sigma = np.sqrt(
        np.linalg.lstsq(np.c_[X, np.ones(400)], y, rcond=None)[1][0] / (399 - 10 * size)
    )
    square = stats.chi2.isf(2 * stats.norm.sf(np.sqrt(2 * np.log(10 * np.e))), size)
    assert model.alpha_ == pytest.approx(sigma * np.sqrt(square / size / 400))


@pytest.mark.slow
def test_the_default_is_near_the_oracle_and_keeps_noise_out():
    labels, errors, kept = np.arange(6000) // 6, [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X, coef, noise = (rng.standard_normal(shape) for shape in ((600, 6000), 48, 600))
        model = SparseRegressor(feature_groups=labels)
        kept.append(np.count_nonzero(model.fit(X, noise).group_norms_))
        y = X[:, :48] @ coef + noise
        oracle = np.linalg.lstsq(X[:, :48], y, rcond=None)[0]
        found = model.fit(X, y).coef_ - np.append(coef, np.zeros(5952))
        errors.append([np.sum(found**2), np.sum((oracle - coef) ** 2)])
    assert np.divide(*np.mean(errors, axis=0)) < 1.5
    assert np.mean(kept) <= 1


def test_tukey_finds_the_groups_among_outliers():
    X, y, _ = regression(n=150, p=120, k=8, noise=0.3)
    clean = SparseRegressor(0.0).fit(X[30:, :8], y[30:]).coef_
    y[:30] += 40
    X[:15, :12] *= 30
    model = TukeyRegressor(feature_groups=np.arange(120) // 4).fit(X, y)
    assert model.outliers_[:30].all() and check_fixed_point(model, X, y).status == "converged"
    assert_allclose(model.coef_, np.append(clean, np.zeros(112)), atol=0.05)


# --- The screener ---


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@few
@given(seed=SEEDS)
def test_no_exchange_of_groups_improves_the_screener(store, seed):
    X, y, _ = regression(n=50, p=24, k=12, correlation=0.8, noise=3, seed=seed % 1000)
    labels = np.random.default_rng(seed).permutation(np.arange(24) % 9)

    def loss(groups):
        return np.linalg.lstsq(np.c_[X[:, np.isin(labels, groups)], np.ones(50)], y, rcond=None)[1][
            0
        ]

    model = QuantileScreener(3, feature_groups=labels).fit(store(X), y)
    chosen = set(labels[model.support_])
    assert len(chosen) == 3 and model.n_features_ == np.isin(labels, [*chosen]).sum()
    rivals = [loss(other) for other in combinations(range(9), 3) if len(chosen & {*other}) > 1]
    assert np.sum((y - model.predict(X)) ** 2) == pytest.approx(min(rivals))
    assert check_fixed_point(model, X, y).status == "converged"


@pytest.mark.parametrize("solver", ["coordinate", "thresholding"])
@pytest.mark.parametrize("loss", ["squared_error", "log_loss", "poisson"])
def test_the_screener_keeps_whole_groups(loss, solver):
    X, labels, signal, rng = factors(0, n=300)
    model = QuantileScreener(4, loss=loss, solver=solver, feature_groups=labels, keep=[-1])
    y = response(model, signal, rng)
    assert_array_equal(model.fit(X, y).support_, np.isin(labels, [0, 1, 2, 5]))
    assert check_fixed_point(model, X, y).status == "converged"


# --- Names, paths and searches ---


def source(name):
    return name.split("__")[-1].split("_")[0]


def frame(seed=0):
    X, labels, signal, rng = factors(seed)
    raw = pd.DataFrame({name: X[:, labels == k].argmax(axis=1) for k, name in enumerate("abcdef")})
    return raw, signal + rng.standard_normal(len(X))


@pytest.mark.parametrize("pipeline", [False, True])
def test_a_search_with_a_function_of_the_names_equals_a_grid_search(pipeline):
    X, y = frame()
    model, name = SparseRegressor(penalty="l1", feature_groups=source, tol=1e-9), "alpha"
    if pipeline:
        # One fold never sees this level, and has a column less.
        X.loc[0, "d"] = 9
        dummies = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
        model = make_pipeline(ColumnTransformer([("dummies", dummies, list(X))]), model)
        model, name = model.set_output(transform="pandas"), "sparseregressor__alpha"
    else:
        X = pd.get_dummies(X.astype(str))
    search = PathCV(model, alphas=[0.3, 0.1], cv=3).fit(X, y)
    grid = GridSearchCV(model, {name: [0.3, 0.1]}, cv=3, scoring="neg_mean_squared_error").fit(X, y)
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (search, grid)), rtol=1e-6)
    assert search.groups_.tolist() == search.path_.groups.tolist() == list("abcdef")
    assert search.best_estimator_.get_params()[name.replace("alpha", "feature_groups")] is source


def test_a_path_has_the_norms_and_draws_a_line_for_each_group():
    raw, y = frame()
    X = pd.get_dummies(raw.astype(str)).astype(float)
    path = regularization_path(SparseRegressor(feature_groups=source), X, y, alphas=6)
    parts = [X.filter(like=f"{name}_") for name in "abcdef"]
    effects = [part.to_numpy() @ path.coefs[:, X.columns.isin(part.columns)].T for part in parts]
    assert_allclose(path.group_norms, np.std(effects, axis=1).T, atol=1e-12)
    assert not path.group_norms[0].any() and path.group_norms[1].any()
    lines = path.plot(ax=Figure().subplots()).ax_.get_lines()
    assert sorted(line.get_label() for line in lines) == list("abcdef")
    assert len(path.plot(ax=Figure().subplots(), by_group=False).ax_.get_lines()) == 19


def test_a_tall_search_on_condensed_rows_equals_one_on_sparse_rows():
    X, labels, signal, rng = factors(0, n=3000)
    y = signal + 5 * rng.standard_normal(3000)
    search = PathCV(SparseRegressor(penalty="l1", feature_groups=labels, tol=1e-9), alphas=20, cv=3)
    first, second = clone(search).fit(X, y), search.fit(sparse.csr_array(X), y)
    assert_allclose(first.path_.group_norms, second.path_.group_norms, atol=1e-6)
    assert_allclose(first.coef_, second.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_groups": LABELS[1:]}, "9 labels for 10 columns"),
        ({"feature_groups": [None, *LABELS[1:]]}, "column 0 the missing label None"),
        ({"feature_groups": np.append(LABELS[1:], np.nan)}, "column 9 the missing label nan"),
        ({"feature_groups": pd.array([*LABELS[1:], None])}, "column 9 the missing label <NA>"),
        ({"feature_groups": [[0, 1], [2, 3]]}, "not a list of columns"),
        ({"feature_groups": {"a": 0}}, "by name, but X has no names"),
        ({"feature_groups": 2}, "a label for each column"),
        ({"feature_groups": "abcdefghij"}, "a label for each column"),
        ({"feature_groups": source}, "X has no names.*set_output"),
        ({"penalty_weights": np.arange(10)}, r"the group 0 has \[0.0, 1.0\]"),
        ({"positive": True}, "cannot be combined"),
        ({"bounds": (-1, 1)}, "cannot be combined"),
    ],
)
@pytest.mark.parametrize("kind", [SparseRegressor, TukeyRegressor, QuantileScreener])
def test_bad_groups_are_refused(kind, options, message):
    X, y, _ = regression(p=10)
    model = kind(feature_groups=LABELS)
    known = options.keys() <= model.get_params().keys()
    with pytest.raises(ValueError, match=message if known else "Invalid parameter"):
        model.set_params(**options).fit(X, y)


def test_groups_on_dask_are_refused():
    X, y, _ = regression(p=10)
    with pytest.raises(ValueError, match=r"feature_groups.*X\.compute\(\)"):
        SparseRegressor(feature_groups=LABELS).fit(da.from_array(X), y)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        SparseRegressor(),
        SparseRegressor(0.01, penalty="l1", standardize=False),
        SparseClassifier(),
        TukeyRegressor(),
        QuantileScreener(2),
    ],
    ids=repr,
)
def test_check_estimator_with_pairs_of_columns(model, monkeypatch):
    """The checks use many widths and no names, so the labels are made to suit each X."""
    from skbregman._input import groups, validation

    def in_pairs(_, X, names):
        return groups.check_groups(np.arange(X.shape[1]) // 2, X, names)

    monkeypatch.setattr(validation, "check_groups", in_pairs)
    assert_passes_checks(model)
