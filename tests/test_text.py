"""Sparse counts of words, many of which are rare and nearly the same column."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import expit, softmax
from sklearn.feature_extraction.text import TfidfTransformer

from skbregman import CappedL1SVC, PathCV, SparseClassifier, regularization_path


def corpus(n=1500, words=6000, classes=2, length=25, seed=0):
    """TF-IDF of documents whose classes each favour some words, and their labels."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(classes, size=n)
    rates = rng.lognormal(0, 0.7, (classes, words)) / np.arange(5, words + 5)
    used = np.array([rng.choice(words, (n, length), p=rate / rate.sum()) for rate in rates])
    places = np.arange(n).repeat(length), used[labels, np.arange(n)].ravel()
    counts = sparse.csr_matrix((np.ones(n * length), places), (n, words))
    return TfidfTransformer().fit_transform(counts), labels


@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.parametrize("seed", range(2))
def test_a_lasso_on_many_rare_words_meets_its_conditions_of_optimality(classes, seed):
    (X, y), alpha = corpus(4000, classes=classes, length=12, seed=seed), 1 / 100_000
    model = SparseClassifier(alpha, penalty="l1", standardize=False, tol=1e-8).fit(X, y)
    scores = X @ model.coef_.T + model.intercept_
    errors = softmax(scores, axis=1) - np.eye(5)[y] if classes > 2 else expit(scores) - y[:, None]
    gradient, used = (X.T @ errors).T / len(y), model.coef_ != 0
    assert used.sum() > 600
    assert_allclose(gradient[used], -alpha * np.sign(model.coef_[used]), rtol=1e-4)
    assert np.abs(gradient).max() < alpha * (1 + 1e-4)


def least_hinge(X, y, alpha):
    n, p = X.shape
    signed = sparse.diags(2.0 * y - 1) @ sparse.hstack([X, -X, np.ones((n, 1))])
    costs = np.r_[np.full(2 * p, alpha), 0, np.full(n, 1 / n)]
    bounds = [(0, None)] * (2 * p) + [(None, None)] + [(0, None)] * n
    return linprog(costs, -sparse.hstack([signed, sparse.eye(n)]), -np.ones(n), bounds=bounds).fun


@pytest.mark.parametrize(("share", "strength"), [(0.5, 0.5), (0.25, 0.7)], ids=["many", "tied"])
def test_the_l1_svm_of_words_equals_the_full_program(share, strength):
    X, y = corpus(900, 2500, length=25 if share == 0.5 else 4)
    kept = (y == 0) | (np.arange(900) < 900 * share / (1 - share))
    X, y = X[kept], y[kept]
    model = CappedL1SVC(strength / len(y), cap=np.inf, standardize=False).fit(X, y)
    assert model.objective_ == pytest.approx(least_hinge(X, y, model.alpha), rel=1e-8)
    on_margin = np.isclose((2 * y - 1) * model.decision_function(X), 1).sum()
    size = np.count_nonzero(model.coef_)
    assert size > 100 if share == 0.5 else on_margin > 5 * size > 0


def test_a_search_holds_no_dense_table_of_its_coefficients():
    X, y = corpus(600, 2000, classes=4)
    X.resize(600, 40_000)
    tracemalloc.start()
    search = PathCV(SparseClassifier(penalty="l1"), alphas=400, cv=2).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    stored = pickle.dumps(search.path_)
    coefs = search.path_.coefs
    assert peak < coefs.nbytes / 2
    assert len(stored) < coefs.nbytes / 20
    assert_array_equal(pickle.loads(stored).coefs, coefs)
    assert_allclose(coefs[search.best_index_], search.coef_, atol=1e-3)


def test_the_coefficients_of_a_path_are_one_array():
    path = regularization_path(SparseClassifier(), *corpus(200, 300), alphas=5)
    assert path.coefs is path.coefs
    assert_array_equal(np.count_nonzero(path.coefs, axis=1), path.support_sizes)
