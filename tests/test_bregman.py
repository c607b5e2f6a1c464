"""The calculus of generalized Bregman functions, by the paper's lemmas."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.special import expit, kl_div, logit, xlogy
from scipy.stats import bernoulli, norm, poisson

from skbregman.bregman import (
    Burg,
    Entropy,
    Euclidean,
    QuadraticForm,
    bregman,
    convexity_gap,
    directional_derivative,
    reversed_bregman,
    symmetrized_bregman,
)
from skbregman.families import find_family

from .reference import SEEDS


def l1(x):
    return np.abs(x).sum()


def l1_directional(x, h):
    return np.where(x == 0, np.abs(h), np.sign(x) * h).sum()


def l1_gap(x, y):
    return bregman(l1, x, y, directional=l1_directional)


def wavy(x):
    return np.sin(x).sum()


def points(seed, count):
    """Points with entries in steps of a quarter, so that many sit on a kink."""
    return np.random.default_rng(seed).integers(-6, 7, (count, 5)) / 4


def close(value):
    return pytest.approx(value, abs=1e-5)


@given(SEEDS)
def test_estimated_derivative_at_kinks(seed):
    x, h = points(seed, 2)
    assert directional_derivative(lambda v: l1(v) + wavy(v), x, h) == close(
        l1_directional(x, h) + np.cos(x) @ h
    )


@given(SEEDS)
def test_lemma_1(seed):
    x, y = points(seed, 2)
    A = points(seed + 1, 3)
    combined = bregman(lambda v: 2 * l1(v) - 3 * wavy(v), x, y)
    assert combined == close(2 * l1_gap(x, y) - 3 * bregman(wavy, x, y, gradient=np.cos))
    assert l1_gap(x, y) >= 0
    assert bregman(lambda v: l1(A @ v), x, y) == close(l1_gap(A @ x, A @ y))
    inner = np.array([l1_gap(a, b) for a, b in zip(x[:, None], y[:, None])])
    chain = bregman(wavy, np.abs(x), np.abs(y), gradient=np.cos) + inner @ np.cos(np.abs(y))
    assert bregman(lambda v: wavy(np.abs(v)), x, y) == close(chain)
    slopes = [l1_directional(y + t * (x - y), x - y) for t in (np.arange(2000) + 0.5) / 2000]
    assert l1_gap(x, y) == pytest.approx(np.mean(slopes) - l1_directional(y, x - y), abs=0.01)


@given(SEEDS)
def test_idempotence(seed):
    x, y, a = points(seed, 3)

    def twice(gap, base):
        return bregman(lambda v: gap(v, base), x, y)

    assert twice(l1_gap, a) <= l1_gap(x, y) + 1e-5
    assert twice(lambda v, b: -l1_gap(v, b), a) >= -l1_gap(x, y) - 1e-5
    for theta in (-1, 0, 1, 2):
        assert twice(l1_gap, y + theta * (x - y)) == close(l1_gap(x, y))
    smooth = twice(lambda v, b: bregman(wavy, v, b, gradient=np.cos), a)
    assert smooth == close(bregman(wavy, x, y, gradient=np.cos))


@given(SEEDS)
def test_symmetrised_reversed_and_c_operator(seed):
    x, y = points(seed, 2)
    half = (np.cos(x) - np.cos(y)) @ (x - y) / 2
    assert symmetrized_bregman(wavy, x, y, gradient=np.cos) == close(half)
    assert reversed_bregman(l1, x, y) == close(l1_gap(y, x))
    expected = 0.75 * l1_gap(y, x) - l1_gap(0.25 * x + 0.75 * y, x)
    assert convexity_gap(l1, x, y, 0.25) == close(expected)


@given(SEEDS)
def test_geometries(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0.1, 3, (2, 4))
    B = np.cov(rng.standard_normal((4, 20)))
    for geometry, expected in [
        (Euclidean(), np.sum((x - y) ** 2) / 2),
        (Entropy(), kl_div(x, y).sum()),
        (Burg(), np.sum(x / y - np.log(x / y) - 1)),
        (QuadraticForm(B), (x - y) @ B @ (x - y) / 2),
    ]:
        assert bregman(geometry, x, y) == pytest.approx(expected)
        assert bregman(geometry, x, y, gradient=geometry.gradient) == pytest.approx(expected)
        assert_allclose(geometry.inverse_gradient(geometry.gradient(x)), x)
        assert_allclose(geometry.gradient(geometry.step(x, y)), geometry.gradient(x) - y, atol=1e-9)


def test_bad_arguments():
    with pytest.raises(ValueError, match="positive definite"):
        QuadraticForm([[1, 2], [2, 1]])
    with pytest.raises(ValueError, match="symmetric"):
        QuadraticForm([[1, 2], [0, 1]])
    with pytest.raises(ValueError, match="one shape"):
        bregman(l1, [1, 2], [1])


# name: cumulant b, mean b', link, conjugate b*, distribution of a mean
FAMILIES = {
    "gaussian": (lambda e: e**2 / 2, lambda e: e, lambda z: z, lambda z: z**2 / 2, norm),
    "poisson": (np.exp, np.exp, np.log, lambda z: xlogy(z, z) - z, poisson),
    "bernoulli": (
        lambda e: np.logaddexp(0, e),
        expit,
        logit,
        lambda z: xlogy(z, z) + xlogy(1 - z, 1 - z),
        bernoulli,
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
@given(seed=SEEDS)
def test_glm_identities_hold_for_our_losses(family, seed):
    cumulant, mean, link, conjugate, distribution = FAMILIES[family]
    rng = np.random.default_rng(seed)
    (eta, other), z = rng.uniform(-1, 1, (2, 6)), rng.uniform(0.1, 0.9, 6)
    if family == "bernoulli":
        # The expected loss when y = 1 has probability z.
        family_of_ours, parts = find_family("log_loss"), [(z, 1), (1 - z, -1)]
    else:
        family_of_ours = find_family("squared_error" if family == "gaussian" else "poisson")
        parts = [(1, z)]

    def loss(e):
        return sum(share * family_of_ours.value(y * np.ones(6), e) for share, y in parts).sum()

    def gradient(e):
        return sum(share * family_of_ours.gradient(y * np.ones(6), e) for share, y in parts)

    excess = loss(eta) - loss(link(z))
    assert excess == close(bregman(lambda e: cumulant(e).sum(), eta, link(z), gradient=mean))
    assert excess == close(bregman(lambda m: conjugate(m).sum(), z, mean(eta), gradient=link))
    first, second = distribution(mean(eta)[:, None]), distribution(mean(other)[:, None])
    if family == "gaussian":
        grid = np.linspace(-12, 12, 2401)
        divergence = xlogy(first.pdf(grid), first.pdf(grid) / second.pdf(grid)).sum() / 100
    else:
        divergence = kl_div(first.pmf(np.arange(60)), second.pmf(np.arange(60))).sum()
    assert bregman(loss, other, eta, gradient=gradient) == close(divergence)
