"""The chain over models, against a sum over every one of them."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skbregman.inference._chain import Chain
from skbregman.inference._selector import discoveries

RIDGES, SHARES = np.array([2.0, 0.1]), np.array([0.7, 0.3])


def enumerated(X, y, known, forced, odds):
    """The probability of each free column, from the normal density of y under each model."""
    if forced:
        basis = np.linalg.svd(X[:, :forced])[0][:, forced:]
        X, y = basis.T @ X[:, forced:], basis.T @ y
    logs, members = [], []
    for kinds in itertools.product(range(3), repeat=X.shape[1]):
        inside = np.array(kinds) < 2
        if inside.sum() > len(odds):
            continue
        chosen = np.array(kinds)[inside]
        covariance = np.eye(len(y)) + X[:, inside] / RIDGES[chosen] @ X[:, inside].T
        squares = y @ np.linalg.solve(covariance, y)
        fit = squares if known else len(y) * np.log(squares)
        prior = np.log(odds[: inside.sum()]).sum() + np.log(SHARES[chosen]).sum()
        logs.append(prior - (np.linalg.slogdet(covariance)[1] + fit) / 2)
        members.append(inside)
    return np.average(members, axis=0, weights=np.exp(logs - np.max(logs)))


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    ("forced", "room", "strength"), [(0, 5, 0.4), (1, 5, 1), (2, 2, 0.6), (1, 4, 30)]
)
def test_probabilities_match_a_sum_over_all_models(known, forced, room, strength):
    rng = np.random.default_rng(forced)
    X = rng.standard_normal((40, 5 + forced)) + 0.7 * rng.standard_normal((40, 1))
    X[:, -1] = X[:, -2] + 0.2 / strength * rng.standard_normal(40)
    y = strength * X[:, -1] + 0.4 * X[:, -3] + rng.standard_normal(40)
    odds, paces = 0.5 / np.arange(1, room + 1), rng.uniform(0.3, 1, X.shape[1])
    rows = 0 if known else 40 - forced
    chain = Chain(X.T @ X, X.T @ y, y @ y, rows, forced, RIDGES, SHARES, odds, paces)
    chain.run(rng.random((100_000, 2)), False)
    expected = enumerated(X, y, known, forced, odds)
    assert np.any((expected > 0.1) & (expected < 0.9))
    assert_allclose(chain.sums[0, forced:] / chain.weight, expected, atol=0.015)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12), st.floats(0.01, 0.5))
def test_discoveries_are_the_most_that_hold_the_rate(probability, fdr):
    probability = np.array(probability)
    chosen = discoveries(probability, fdr)
    rest = np.delete(probability, chosen)
    doubt, best = np.sum(1 - probability[chosen]), rest.max(initial=0)
    assert doubt <= fdr * len(chosen) + 1e-12
    assert probability[chosen].min(initial=1) >= max(best, 0.5)
    assert best <= 0.5 or doubt + 1 - best > fdr * (len(chosen) + 1) - 1e-12
