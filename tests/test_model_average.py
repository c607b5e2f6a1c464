"""The chain over models, against a sum over every one of them."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skbregman.inference._chain import Chain
from skbregman.inference._selector import discoveries
from skbregman.inference._sets import Nest, best_sets
from skbregman.inference._tally import Tally, Visits

RIDGES, SHARES = np.array([2.0, 0.1]), np.array([0.7, 0.3])


def enumerated(X, y, known, widths, odds, handicaps):
    """Each model's blocks, and its weight by the normal density of y. The first block is forced."""
    basis = np.linalg.svd(X[:, : widths[0]])[0][:, widths[0] :]
    X, y, widths = basis.T @ X[:, widths[0] :], basis.T @ y, widths[1:]
    logs, members = [], []
    for kinds in map(np.array, itertools.product(range(3), repeat=len(widths))):
        inside = kinds < 2
        if widths[inside].sum() <= len(odds):
            variances = (np.append(1 / RIDGES, 0)[kinds] / widths).repeat(widths)
            covariance = np.eye(len(y)) + X * variances @ X.T
            squares = y @ np.linalg.solve(covariance, y)
            fit = squares if known else len(y) * np.log(squares)
            prior = np.log(odds[: inside.sum()]).sum() + np.log(SHARES[kinds[inside]]).sum()
            prior -= handicaps[inside].sum()
            logs.append(prior - (np.linalg.slogdet(covariance)[1] + fit) / 2)
            members.append(inside)
    weights = np.exp(logs - np.max(logs))
    return np.array(members), weights / weights.sum()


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
    members, weights = enumerated(X, y, known, np.array([forced] + [1] * 5), odds, np.zeros(5))
    expected = weights @ members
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


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("room", [5, 10])
def test_blocks_and_the_sample_of_models_match_a_sum_over_all_models(known, room):
    rng, widths = np.random.default_rng(room), np.array([2, 3, 1, 2, 4])
    X = rng.standard_normal((40, 12)) + 0.7 * rng.standard_normal((40, 1))
    X[:, 7], X[:, 11] = X[:, 2] + 0.2 * rng.standard_normal(40), X[:, 10]
    y = 0.6 * X[:, 2] + 0.3 * X[:, 5] - 0.3 * X[:, 9] + rng.standard_normal(40)
    odds, handicaps = 1 / np.arange(1, room + 1), rng.uniform(0, 1, 5)
    terms = X.T @ X, X.T @ y, y @ y, 0 if known else 38, 2, RIDGES, SHARES, odds, np.ones(12)
    chain = Chain(*terms, widths.astype(np.intp).repeat(widths), handicaps.repeat(widths))
    chain.run(rng.random((60_000, 2)), False)
    members, weights = enumerated(X, y, known, widths, odds, handicaps[1:])
    expected = weights @ members
    assert np.sum((expected > 0.1) & (expected < 0.9)) >= 2
    assert_allclose(chain.sums[0, 2:] / chain.weight, expected.repeat(widths[1:]), atol=0.015)
    visits = Visits.of([(chain.weights, chain.flips)], 20_000)
    assert visits.members.tolist() == [2, 5, 6, 8]
    states = visits.states.toarray()
    found = states.T * visits.weights @ states
    assert_allclose(found, members.T * weights @ members, atol=0.02)


def test_a_sure_blocks_effects_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 5)) + rng.standard_normal((50, 1))
    y, widths = X @ [1, 0, 3, -3, 2] + rng.standard_normal(50), np.array([2, 2, 3, 3, 3], np.intp)
    terms = X.T @ X, X.T @ y, y @ y, 0, 2, RIDGES / 100, SHARES, np.ones(3), np.ones(5)
    chain = Chain(*terms, widths)
    chain.run(rng.random((50, 2)), True)
    estimate, covariance = Tally.of([chain]).effects(2, 3)
    assert_allclose(estimate, np.linalg.lstsq(X, y, rcond=None)[0][2:], rtol=1e-5)
    assert_allclose(covariance, np.linalg.inv(X.T @ X)[2:, 2:], rtol=1e-5)


@given(st.integers(0, 10**6), st.booleans())
def test_the_chosen_sets_hold_the_rate_and_are_the_best_unless_nests_overlap(seed, overlap):
    rng = np.random.default_rng(seed)
    choices = [
        Nest(
            rng.permutation(6)[:3] + 6 * k * (not overlap),
            np.sort(rng.integers(0, 30, 3))[::-1] / 100,
        )
        for k in range(4)
    ]

    def power(sets):
        units = [unit for own, _ in sets for unit in own]
        allowed = len(set(units)) == len(units) and sum(e - 0.1 for _, e in sets) <= 1e-9
        return sum((1 - error) / len(own) for own, error in sets) if allowed else -1

    best = max(
        power([(units[:k], errors[k - 1]) for k, (units, errors) in zip(sizes, choices) if k])
        for sizes in itertools.product(range(4), repeat=4)
    )
    found = power(best_sets(choices, 0.1))
    assert 0 <= found <= best + 1e-9
    assert overlap or found == pytest.approx(best)
