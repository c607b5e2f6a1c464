"""A fit on a PLINK file is the fit on its dense, mean-imputed matrix."""

import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from skbregman import (
    AdditiveModel,
    BregmanNMF,
    CappedL1SVC,
    CoxRegressor,
    FDRSelector,
    ISNonnegRegressor,
    MultiTaskSparseRegressor,
    PathCV,
    PathStack,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point
from skbregman.inference import summary
from skbregman.io import read_plink

from .planted import respond
from .plink import calls, imputed, write

N, P = 203, 120
FREE = {"age": 0, "year": 0}
BY_PLACE = np.r_[0, 0, np.ones(P)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Genotypes, their matrix and a linear predictor. Some variants are empty, flat or rare."""
    rng = np.random.default_rng(0)
    counts = calls(rng, N, P)
    counts[:, 3], counts[:, 4], counts[:, 5] = np.nan, 0 * counts[:, 4] + 1, np.arange(N) < 2
    covariates = {"age": rng.normal(50, 10, N), "year": rng.normal(2e5, 1, N)}
    path = write(tmp_path_factory.mktemp("study") / "x.bed", counts)
    dense = np.column_stack([*covariates.values(), imputed(path)])
    eta = dense[:, [0, 20, 50, 90]] @ [0.03, 1.3, -1.2, 1.1]
    return read_plink(path, covariates=covariates), dense, eta - eta.mean()


def response(loss, eta):
    rng = np.random.default_rng(1)
    if loss == "tasks":
        return np.column_stack([respond("squared", sign * eta, rng) for sign in (1, -1)])
    if loss == "three":
        return np.digitize(respond("squared", eta, rng), [-0.7, 0.7])
    return respond(loss, eta, rng)


FITS = [
    ("squared", SparseRegressor()),
    ("squared", SparseRegressor(0.02, penalty="l1", fit_intercept=False, missing="mean")),
    ("squared", SparseRegressor(0.05, penalty="l1", standardize=False, positive=True)),
    ("squared", SparseRegressor(feature_groups=np.arange(P + 2) // 3)),
    ("squared", SparseRegressor(0.1, solver="thresholding")),
    ("squared", SparseRegressor(loss="quantile")),
    ("poisson", SparseRegressor(loss="poisson")),
    ("logistic", SparseClassifier()),
    ("logistic", SparseClassifier(loss="squared_hinge")),
    ("three", SparseClassifier()),
    ("cox", CoxRegressor()),
    ("tasks", MultiTaskSparseRegressor()),
    ("squared", QuantileScreener()),
    ("logistic", QuantileScreener(4, loss="log_loss")),
    ("squared", PathCV(SparseRegressor(), cv=KFold(3, shuffle=True, random_state=0))),
    ("logistic", PathCV(SparseClassifier(penalty="l1"), alphas=15, scoring="roc_auc")),
    ("cox", PathCV(CoxRegressor(penalty="l1"), alphas=15)),
    ("squared", PathStack(SparseRegressor())),
]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("loss", "model"), FITS, ids=str)
def test_a_fit_equals_the_dense_one(study, loss, model, weighted):
    X, dense, eta = study
    y, weights = response(loss, eta), np.arange(N) % 3 if weighted else None
    ours, expected = (clone(model).fit(own, y, weights) for own in (X, dense))
    assert np.count_nonzero(expected.coef_)
    assert_allclose(ours.coef_, expected.coef_, atol=2e-4)
    assert_allclose(ours.predict(X[5:40]), expected.predict(dense[5:40]), rtol=1e-3, atol=1e-3)
    if hasattr(model, "tol"):
        assert check_fixed_point(ours, X, y, weights).status == "converged"


def test_the_lasso_is_scikit_learns(study):
    X, dense, eta = study
    y, rows = response("squared", eta), np.arange(N)[::-2]
    ours = SparseRegressor(0.02, penalty="l1", standardize=False, tol=1e-10).fit(X[rows], y[rows])
    expected = Lasso(0.02, tol=1e-13, max_iter=10**5).fit(dense[rows], y[rows])
    assert_allclose(ours.coef_, expected.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("loss", "kind"),
    [("squared", SparseRegressor), ("logistic", SparseClassifier), ("cox", CoxRegressor)],
)
def test_paths_sets_and_intervals_with_free_covariates(study, loss, kind):
    X, dense, eta = study
    y, cases = response(loss, eta), [(X, FREE), (dense, BY_PLACE)]
    paths = [
        regularization_path(kind(penalty="l1", penalty_weights=w), o, y, alphas=9) for o, w in cases
    ]
    assert paths[0].coefs[0][..., :2].all()
    assert_allclose(paths[0].coefs, paths[1].coefs, atol=2e-3)
    ours, expected = (FDRSelector(kind(penalty_weights=w)).fit(own, y) for own, w in cases)
    assert len(expected.sets_)
    assert [own.tolist() for own in ours.sets_] == [own.tolist() for own in expected.sets_]
    assert_allclose(ours.scores_, expected.scores_, atol=0.05)
    tables = summary(ours.estimator_, X, y), summary(expected.estimator_, dense, y)
    assert_allclose(tables[0].lower, tables[1].lower, atol=0.03)


def test_scikit_learns_searches_and_pipelines(study):
    X, dense, eta = study
    y, pipeline = response("squared", eta), make_pipeline(QuantileScreener(9), TukeyRegressor())
    for search in (
        GridSearchCV(SparseRegressor(), {"alpha": [0.1, 0.3]}, n_jobs=2, error_score="raise"),
        PathCV(pipeline, alphas=4, cv=2),
        PathCV(SparseRegressor(), alphas=4, scoring=lambda model, X, y: model.score(X, y)),
    ):
        found = [clone(search).fit(own, y).cv_results_["mean_test_score"] for own in (X, dense)]
        assert_allclose(*found, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        TukeyRegressor(),
        SparseRegressor(loss="huber"),
        CappedL1SVC(),
        ISNonnegRegressor(),
        BregmanNMF(2),
        PathCV(TukeyRegressor()),
        AdditiveModel(SparseRegressor()),
    ],
    ids=str,
)
def test_what_needs_single_rows_is_refused(study, model):
    with pytest.raises(ValueError, match=r"single rows.*Genotypes.*np\.asarray"):
        model.fit(study[0], 1 + np.arange(N) % 2)


@pytest.mark.parametrize("loss", ["squared", "logistic", "tasks"])
def test_sweeps_over_packed_columns(tmp_path, loss):
    """Under a ridge every column is in use, and they are too many for a Gram matrix."""
    rng = np.random.default_rng(0)
    path = write(tmp_path / "x.bed", calls(rng, 101, 1700))
    X = read_plink(path, covariates=rng.standard_normal(101))
    dense = np.c_[np.asarray(X[:, 0]), imputed(path)]
    kind = {"squared": SparseRegressor, "logistic": SparseClassifier}.get(loss)
    model = (kind or MultiTaskSparseRegressor)(1.0, penalty="l1", l1_ratio=0.001)
    y = response(loss, dense[:, 0] + dense[:, 7] - 0.5)
    ours, expected = (clone(model).fit(own, y).coef_ for own in (X, dense))
    assert np.count_nonzero(ours) > 1500
    assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize(("n", "unit"), [(1800, 1e-60), (8300, 1e60)])
def test_conjugate_gradients_on_packed_columns(tmp_path, n, unit):
    """Their products are in single precision, but the fit has all its digits, on any threads."""
    rng = np.random.default_rng(0)
    path = write(tmp_path / "x.bed", calls(rng, n, 1600))
    X = read_plink(path, covariates=rng.standard_normal(n))
    dense, weights = np.c_[np.asarray(X[:, 0]), imputed(path)], 1 + np.arange(n) % 3
    y, fits = dense @ rng.standard_normal(1601) + rng.standard_normal(n), []
    for threads in 1, 2:
        with threadpool_limits(threads):
            lasso = SparseRegressor(1e-3 * unit, penalty="l1", standardize=False, tol=1e-11)
            fits.append(lasso.fit(X, unit * y, weights).coef_ / unit)
    coef = fits[0]
    assert np.count_nonzero(coef) > 1500
    assert_allclose(*fits, atol=1e-8)
    pull = (weights * (y - lasso.predict(X) / unit)) @ dense / weights.sum()
    assert_allclose(pull[coef != 0], 1e-3 * np.sign(coef[coef != 0]), atol=1e-9)
    assert np.abs(pull).max() < 1e-3 + 1e-9


@pytest.mark.slow
def test_a_large_search_is_small_and_the_same_on_any_threads(tmp_path):
    rng, n, p = np.random.default_rng(0), 6000, 20_000
    X = read_plink(write(tmp_path / "x.bed", rng.integers(0, 3, (n, p), dtype=np.int8)))
    y, fits = np.asarray(X[:, :10]).sum(axis=1) + rng.standard_normal(n), []
    tracemalloc.start()
    for threads in 1, 2:
        with threadpool_limits(threads):
            fits.append(PathCV(SparseRegressor(penalty="l1")).fit(X, y).coef_)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * p / 3
    assert fits[0][:10].all()
    assert_array_equal(*fits)


EXERCISE = """
suppressMessages(library(snpStats)); data(for.exercise)
write.plink("exercise", snps = snps.10, phenotype = subject.support$cc + 1,
            chromosome = snp.support$chromosome, position = snp.support$position,
            allele.1 = snp.support$A1, allele.2 = snp.support$A2)
writeLines(as.character(as.integer(subject.support$stratum)), "stratum")
"""


@pytest.mark.slow
def test_the_exercise_of_snpstats(tmp_path):
    command = ["Rscript", "-e", EXERCISE.strip().replace("\n", " ;").replace(", ;", ", ")]
    if not shutil.which("Rscript") or subprocess.run(command, cwd=tmp_path).returncode:
        pytest.skip("It needs R with snpStats.")
    y, stratum = np.loadtxt(tmp_path / "exercise.fam", usecols=5), np.loadtxt(tmp_path / "stratum")
    X = read_plink(tmp_path / "exercise", covariates={"stratum": stratum})
    dense = np.c_[stratum, imputed(tmp_path / "exercise.bed")]
    cases = [(X, {"stratum": 0}), (dense, np.arange(X.shape[1]) > 0)]
    for wrap in clone, lambda model: PathCV(model.set_params(penalty="l1")):
        ours, expected = (wrap(SparseClassifier(penalty_weights=w)).fit(o, y) for o, w in cases)
        assert_allclose(ours.decision_function(X), expected.decision_function(dense), atol=1e-3)
        assert "rs870041" in ours.coef_names_[ours.coef_[0] != 0]
    ours, expected = (FDRSelector(SparseClassifier(penalty_weights=w)).fit(o, y) for o, w in cases)
    assert [own.tolist() for own in ours.sets_] == [own.tolist() for own in expected.sets_]
    assert "rs870041" in X.feature_names[np.concatenate(ours.sets_)]
