import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from sklearn.base import clone

from skbregman import SparseRegressor, ThresholdingRule
from skbregman.penalties import Penalty

from .reference import PENALTIES, brute_prox, firm, garrote, hard, penalty_value, regression, soft

GRID = np.linspace(-9.03, 9.11, 41)


@pytest.mark.parametrize("step", [0.01, 0.6, 1.0, 2.7, 3.0, 4.0, 50.0])
@pytest.mark.parametrize("name", PENALTIES)
def test_prox_is_the_global_minimiser(name, step):
    z = GRID * max(np.sqrt(step), 0.3)
    expected = [brute_prox(lambda u: penalty_value(name, u, 1.3), t, step) for t in z]
    assert_allclose(Penalty(name, 1.3).prox(z, step), expected, atol=1e-5)


@given(
    name=st.sampled_from(PENALTIES),
    z=st.floats(-20, 20),
    step=st.floats(0.01, 100),
    scale=st.floats(0.05, 5),
    shape=st.floats(0.1, 0.9),
    l1_ratio=st.floats(0.1, 1),
)
def test_prox_with_any_shape_scale_and_ridge(name, z, step, scale, shape, l1_ratio):
    gamma = {"mcp": 6 * shape, "scad": 1 + 5 * shape, "capped_l1": 3 * shape, "bridge": shape}.get(
        name
    )

    def value(u):
        sparse = penalty_value(name, scale * u, 0.8 * l1_ratio, gamma) / scale
        return sparse + 0.4 * (1 - l1_ratio) * u**2

    def cost(u):
        return (u - z) ** 2 / (2 * step) + value(u)

    penalty = Penalty(name, 0.8, gamma=gamma, scale=scale, l1_ratio=l1_ratio)
    assert cost(penalty.prox([z], step)[0]) <= cost(brute_prox(value, z, step)) + 1e-9
    assert penalty.value([z]) == pytest.approx(value(z))


@pytest.mark.parametrize("name", PENALTIES)
def test_threshold_at_unit_step_is_alpha(name):
    below, above = Penalty(name, 2.0).prox([2 - 1e-9, 2 + 1e-9])
    assert below == 0 < above


@pytest.mark.parametrize("name", PENALTIES)
def test_slope_is_the_derivative(name):
    t = np.abs(GRID)
    change = penalty_value(name, t + 1e-7, 1.3) - penalty_value(name, t, 1.3)
    assert_allclose(Penalty(name, 1.3).slope(GRID), change / 1e-7, atol=1e-4)


def test_concavity_numbers():
    found = [Penalty(name, 1.0).concavity for name in PENALTIES]
    assert_allclose(found, [0, 1 / 3, 1 / 2.7, 1, np.inf, np.inf, np.inf])


def test_weights_free_and_exclude_and_positive_clips():
    penalty = Penalty("l1", 1.0, weights=[0, 2, np.inf, 1], positive=True)
    assert_allclose(penalty.prox([0.5, 3, 9, -9]), [0.5, 1, 0, 0])
    assert penalty.value([0, 0, 1, 0]) == penalty.value([0, 0, 0, -1]) == np.inf


@pytest.mark.parametrize("step", [0.02, 0.7, 1.0, 2.5, 30.0])
@pytest.mark.parametrize(("func", "name"), [(soft, "l1"), (hard, "hard"), (firm, "mcp")])
def test_rule_induces_the_known_penalty(func, name, step):
    rule = ThresholdingRule(func)
    assert_allclose(rule.penalty(GRID, 1.3), penalty_value(name, GRID, 1.3), atol=1e-10)
    expected = [brute_prox(lambda u: penalty_value(name, u, 1.3), t, step) for t in GRID]
    assert_allclose(Penalty(rule, 1.3).prox(GRID, step), expected, atol=1e-5)
    assert rule.concavity() == pytest.approx({"l1": 0, "hard": 1, "mcp": 1 / 3}[name], abs=1e-5)


def test_curved_rule_against_quadrature():
    rule = ThresholdingRule(garrote)
    expected = quad(lambda u: (np.sqrt(u**2 + 16) - u) / 2, 0, 5)[0]
    assert rule.penalty(5.0, 2.0) == pytest.approx(expected, rel=1e-7)
    assert rule.concavity() == pytest.approx(0.5, abs=1e-3)


def test_rule_that_does_not_scale_with_its_level_and_takes_only_numbers():
    def rule(t, level):
        return t / (1 + level) if abs(t) > level else 0.0

    # Beyond the jump the inverse is (1 + λ)u, so the penalty is a ridge there.
    values = ThresholdingRule(rule).penalty([2.0, 3.0], 0.5)
    assert values[1] - values[0] == pytest.approx(0.5 * (9 - 4) / 2)


@pytest.mark.parametrize(
    ("func", "message"),
    [
        (lambda t, a: np.maximum(t - a, 0), "be odd"),
        (lambda t, a: 2 * t, "shrink"),
        (lambda t, a: t * (np.abs(np.abs(t) - 3) > 1), "nondecreasing"),
        (lambda t, a: np.clip(t, -a, a), "unbounded"),
        (lambda t, a: t * np.nan, "finite"),
        (lambda t, a: 0.0, "one value for each"),
        ("soft", "needs a function"),
    ],
)
def test_broken_rule_is_named(func, message):
    with pytest.raises(ValueError, match=message):
        ThresholdingRule(func)


@pytest.mark.parametrize("solver", ["auto", "lla"])
def test_rule_in_an_estimator_clones_and_pickles(solver):
    X, y, _ = regression()
    options = {"tol": 1e-10, "l1_ratio": 0.8, "penalty_weights": [0, np.inf, 2] + [1] * 9}
    model = SparseRegressor(0.5, penalty=ThresholdingRule(firm), solver=solver, **options)
    restored = pickle.loads(pickle.dumps(clone(model).fit(X, y)))
    assert restored.penalty == model.penalty
    assert_allclose(restored.coef_, SparseRegressor(0.5, **options).fit(X, y).coef_, atol=1e-7)
