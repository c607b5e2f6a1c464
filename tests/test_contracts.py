"""What every loss, penalty and design must satisfy. A new one joins a list here."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from skbregman import ThresholdingRule
from skbregman._numerics.partition import Partition
from skbregman.design import (
    Axis,
    Calls,
    CallSource,
    Expansion,
    Scaling,
    Source,
    as_source,
    filled,
    make_design,
    operator_source,
    read_in_step,
)
from skbregman.design._computed.operator import OperatorSource
from skbregman.engine._linear.linear_model import LinearModel
from skbregman.engine._linear.restriction import Restriction
from skbregman.families import (
    Cox,
    CoxLoss,
    FullFamily,
    NegativeBinomial,
    PowerSpectrum,
    Quantile,
    RiskSets,
    Sigmoid,
    SmoothedHinge,
    Tukey,
    Tweedie,
    find_family,
)
from skbregman.penalties import make_penalty, resolve_shape
from skbregman.penalties._builtin import KERNELS

from .own_losses import Cauchy, Gamma
from .reference import SEEDS, brute_prox, firm, penalty_value
from .survival import simulated

few = settings(max_examples=4)
N = 25


def each(name, cases):
    return pytest.mark.parametrize(name, cases.values(), ids=cases)


def subclasses(kind):
    return {found for sub in kind.__subclasses__() for found in (sub, *subclasses(sub))}


# --- Losses ---


def real(rng):
    return 3 * rng.standard_normal(N)


def positive(rng):
    return rng.gamma(4, 0.25, N)


def counts(rng):
    return rng.poisson(2, N).astype(float)


def classes(count):
    return lambda rng: rng.permutation(np.arange(N) % count)


FAMILIES = {
    "squared": (find_family("squared_error"), real),
    "tasks": (find_family("squared_error"), lambda rng: rng.standard_normal((N, 3))),
    "huber": (find_family("huber"), real),
    "tukey": (Tukey(), real),
    "poisson": (find_family("poisson"), counts),
    "gamma": (find_family("gamma"), positive),
    "tweedie": (find_family(Tweedie(1.3)), counts),
    "negative-binomial": (find_family(NegativeBinomial(0.7)), counts),
    "quantile": (find_family(Quantile(0.8, 0.6)), real),
    "sigmoid": (Sigmoid(), lambda rng: rng.random(N)),
    "spectrum": (PowerSpectrum(), positive),
    "spectra": (PowerSpectrum(), lambda rng: rng.gamma(4, 0.25, (N, 3))),
    "logistic": (find_family("log_loss"), classes(2)),
    "multinomial": (find_family("log_loss").for_classes(4), classes(4)),
    "squared-hinge": (find_family("squared_hinge"), classes(2)),
    "squared-hinges": (find_family("squared_hinge").for_classes(3), classes(3)),
    "smoothed-hinges": (SmoothedHinge(3, 0.5), classes(3)),
    "own-convex": (find_family(Gamma()), positive),
    "own-nonconvex": (find_family(Cauchy()), real),
}
LOSSES = {
    name: lambda rng, weights, pair=pair: pair[0].bind(pair[1](rng), weights, True)
    for name, pair in FAMILIES.items()
}
LOSSES |= {
    f"{name}-offset": lambda rng, weights, pair=FAMILIES[name]: pair[0].bind(
        pair[1](rng), weights, True, rng.random(N)
    )
    for name in ("poisson", "tweedie", "logistic", "own-convex")
}


def cox(rng, weights, efron, late):
    start, stop, event = simulated(rng.integers(1000), N, late=late)[1].T
    sets = RiskSets(start, stop, event == 1, np.arange(N) % 2)
    return CoxLoss(Cox(efron), sets, N * weights, rng.random(N))


LOSSES |= {
    f"cox-{name}{late * '-late'}": partial(cox, efron=name == "efron", late=late)
    for name in ("efron", "breslow")
    for late in (False, True)
}


def loss_and_point(make, seed):
    rng = np.random.default_rng(seed)
    loss = make(rng, rng.dirichlet(np.full(N, 5.0)))
    null = loss.null_predictor()
    return loss, null + rng.uniform(-0.4, 2, null.shape), rng


def differences(function, eta, step=1e-6):
    """The derivative in each entry of eta, along the first axis."""
    moves = step * np.eye(eta.size).reshape(-1, *eta.shape)
    return np.array([np.ravel(function(eta + h) - function(eta - h)) for h in moves]) / (2 * step)


def as_matrix(hessian):
    shape = hessian.diagonal.shape
    return np.array([hessian.product(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))])


def test_every_family_is_listed():
    kinds = subclasses(FullFamily)
    concrete = {k for k in kinds if not k.__abstractmethods__ and k.__module__.startswith("skb")}
    assert concrete == {type(family) for family, _ in FAMILIES.values()}


@each("make", LOSSES)
@few
@given(seed=SEEDS)
def test_derivatives_of_a_loss_are_its_finite_differences(make, seed):
    loss, eta, _ = loss_and_point(make, seed)
    assert_allclose(loss.slope(eta).ravel(), differences(loss.total, eta).ravel(), atol=1e-7)
    expected, hessian = differences(loss.slope, eta), loss.hessian(eta)
    assert_allclose(as_matrix(hessian), expected, atol=1e-7)
    assert_allclose(hessian.diagonal.ravel(), expected.diagonal(), atol=1e-7)


@each("make", LOSSES)
@few
@given(seed=SEEDS)
def test_what_a_loss_claims_of_itself_is_true(make, seed):
    loss, eta, rng = loss_and_point(make, seed)
    assert_allclose(loss.slope(loss.null_predictor()).sum(axis=0), 0, atol=1e-9)
    assert loss.total(eta) >= loss.lowest
    roots = np.repeat(np.sqrt(loss.weights), loss.n_outputs)
    curvatures = np.linalg.eigvalsh(as_matrix(loss.hessian(eta)) / np.outer(roots, roots))
    assert not loss.convex or curvatures[0] > -1e-9
    assert not loss.quadratic or np.allclose(curvatures, 1)
    for damping in (0.0, 0.3):
        assert np.linalg.eigvalsh(as_matrix(loss.newton_hessian(eta, damping)))[0] > -1e-9
    if loss.bound is not None:
        assert curvatures[-1] <= loss.bound + 1e-9
        step = 3 * rng.standard_normal(eta.shape)
        safe = loss.newton_hessian(eta, 1.0).product(step)
        parabola = np.sum(loss.slope(eta) * step + safe * step / 2)
        assert loss.total(eta + step) <= loss.total(eta) + parabola + 1e-12


@each("make", LOSSES)
def test_hessian_over_some_coefficients(make):
    loss, _, rng = loss_and_point(make, 0)
    model = LinearModel.build(rng.standard_normal((N, 5)), Scaling(), loss)
    x = model.null.x + 0.03 * rng.standard_normal(len(model.null.x))
    restriction = Restriction(model, rng.permutation(len(x))[: 2 * len(x) // 3])
    index = restriction.coordinates
    expected = differences(lambda x: model.point(x).gradient, x)[np.ix_(index, index)]
    assert_allclose(restriction.hessian(loss.hessian(model.predictor_of(x))), expected, atol=1e-6)


# --- Penalties ---

SHAPES = {name: (name, name) for name in KERNELS} | {"own": (ThresholdingRule(firm), "mcp")}


def penalty_and_terms(rule, name, rng):
    """A penalty of every kind of coordinate, and a function for each of its terms."""
    weights = np.append([0, np.inf], rng.uniform(0.5, 2, 6))
    signs, scale, ratio = rng.random(8) < 0.3, rng.uniform(0.2, 3), rng.uniform(0.5, 1)
    options = {"alpha": 0.8, "l1_ratio": ratio, "scale": scale, "positive": signs}

    def term(j):
        def value(u):
            v = weights[j] if 0 < weights[j] < np.inf else 0.0
            sparse = v and penalty_value(name, scale * u, 0.8 * ratio * v) / scale
            barred = (signs[j] & (u < 0)) | ((weights[j] == np.inf) & (u != 0))
            return np.where(barred, np.inf, sparse + 0.4 * (1 - ratio) * v * u**2)

        return value

    return make_penalty(resolve_shape(rule), weights, **options), [term(j) for j in range(8)]


@pytest.mark.parametrize(("rule", "name"), SHAPES.values(), ids=SHAPES)
@few
@given(seed=SEEDS)
def test_prox_of_a_penalty_is_found_by_brute_force(rule, name, seed):
    rng = np.random.default_rng(seed)
    penalty, terms = penalty_and_terms(rule, name, rng)
    x, gradient, rho = *(2 * rng.standard_normal((2, 8))), 10 ** rng.uniform(-1.5, 1, 8)
    expected = np.array([brute_prox(*each) for each in zip(terms, x - gradient / rho, 1 / rho)])
    assert_allclose(penalty.prox(x - gradient / rho, rho), expected, atol=1e-5)
    assert penalty.residual(x, gradient, rho) == pytest.approx(
        max(rho * abs(x - expected)), abs=1e-4
    )
    assert penalty.value(expected) == pytest.approx(sum(t(u) for t, u in zip(terms, expected)))
    edges = penalty.threshold(rho)[2:] / rho[2:]
    for factor, moves in ((0.999, False), (1.001, True)):
        found = [brute_prox(*each) for each in zip(terms[2:], factor * edges, 1 / rho[2:])]
        assert [u > 1e-9 for u in found] == [moves] * 6
    index = rng.permutation(8)[:5]
    assert_allclose(penalty.take(index).prox(x[index], rho[index]), penalty.prox(x, rho)[index])


@pytest.mark.parametrize(("rule", "name"), SHAPES.values(), ids=SHAPES)
@few
@given(seed=SEEDS)
def test_derivatives_of_a_penalty_are_its_finite_differences(rule, name, seed):
    rng = np.random.default_rng(seed)
    penalty, terms = penalty_and_terms(rule, name, rng)
    x, free = penalty.project(rng.uniform(0.1, 3, 8)), penalty.weights < np.inf
    low, middle, high = (
        np.array([t(u) for t, u in zip(terms, x + step * free)]) for step in (-1e-5, 0, 1e-5)
    )
    first, second = (high - low) / 2e-5, (high - 2 * middle + low) / 1e-10
    ridge = penalty.ridge * penalty.weights[free] * x[free]
    assert_allclose(penalty.slope(x)[free] + ridge, first[free], atol=1e-5)
    assert_allclose(penalty.curvature(x)[free], second[free], atol=1e-3)
    assert second.min() >= -penalty.concavity - 1e-3
    direction = rng.standard_normal(8) * free
    assert penalty.directional(x, direction) == pytest.approx(first @ direction, abs=1e-4)


@pytest.mark.parametrize(("rule", "name"), SHAPES.values(), ids=SHAPES)
@few
@given(seed=SEEDS)
def test_derivatives_of_a_penalty_on_blocks_are_its_finite_differences(rule, name, seed):
    rng, labels = np.random.default_rng(seed), np.array([0, 1, 0, 2, 1, 1], dtype=np.intp)
    weights, (x, direction) = rng.uniform(0.5, 2, 3), rng.standard_normal((2, 6))
    options = {"alpha": 0.8, "l1_ratio": 0.75, "blocks": Partition(labels)}
    penalty = make_penalty(resolve_shape(rule), weights[labels], **options)

    def value(x):
        norms = np.sqrt(np.bincount(labels, x**2))
        return sum(penalty_value(name, t, 0.6 * v) + 0.1 * v * t**2 for t, v in zip(norms, weights))

    low, middle, high = (value(x + step * direction) for step in (-1e-5, 0, 1e-5))
    assert penalty.value(x) == pytest.approx(middle)
    assert penalty.directional(x, direction) == pytest.approx((high - low) / 2e-5, abs=1e-4)
    index, support = penalty.support(x)
    bent = support.product(direction[index]) @ direction[index]
    assert bent == pytest.approx((high - 2 * middle + low) / 1e-10, 1e-3, 1e-3)
    assert penalty.stationarity_gap(x, -differences(value, x).ravel()) < 1e-5


# --- Designs ---


def fold_of(X, store):
    """A view of the rows of X, which are stored in another order among others."""
    order = np.random.default_rng(0).permutation(2 * len(X))
    return as_source(store(np.r_[X, 7 - X][order])).take(order.argsort()[: len(X)])


def held(block):
    stored, centers = block.stored()
    return sparse.csr_matrix(stored).toarray() - centers


def with_gaps(X, store):
    """A fold in which each value of the first row stands as a gap, wherever it is in its column."""
    return filled(fold_of(np.where(X[0] == X, np.nan, X), store), X[0].astype(float))


def ramps_and_products(rng):
    """A fold of an expansion, and its matrix from the definition of each function."""
    x = np.where(rng.random(2 * N) < 0.2, np.nan, rng.uniform(0, 4, 2 * N))
    z, codes = rng.uniform(-1, 1, 2 * N), rng.integers(0, 3, 2 * N) * 1.0
    functions = np.array([[0, 0.25, 0.5], [3, -0.5, 1], [np.nan, 0, 1]])
    first = Axis(x, np.array([0.0, 1, 3]), np.array([1.0, 3, 4]), functions)
    second = Axis(z, np.array([-1.0, 0]), np.array([0.0, 1]), np.array([[0, 1.0, 0], [1, -0.5, 0]]))
    factor = Axis(codes, np.arange(3.0), np.arange(3.0), np.array([[0.0, 0, 0], [2, 0, 0]]))
    gaps = np.isnan(x)
    a = [np.where(gaps, 0.5, x / 4), np.where(gaps, 1, np.interp(x, [1, 3], [1, 0])), gaps]
    b, c = [np.maximum(z, 0), (1 - z) / 2], [codes == 0, codes == 2]
    columns = [*a, *c, *(u * v for u in a for v in b), *(u * v for u in c for v in b)]
    rows = rng.permutation(2 * N)[:N]
    source = Expansion([[first], [factor], [first, second], [factor, second]])
    return source.take(rows), np.column_stack(columns)[rows]


STORAGE = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "single": lambda X: X.astype(np.float32),
    "sparse": sparse.csc_matrix,
    "dask": lambda X: read_in_step(da.from_array(X, chunks=(9, -1)))[0],
    "fold": lambda X: fold_of(X, np.ascontiguousarray),
    "fold-single": lambda X: fold_of(X, lambda X: np.asfortranarray(X, dtype=np.float32)),
    "fold-sparse": lambda X: fold_of(X, sparse.csc_matrix),
    "gaps": lambda X: with_gaps(X, np.ascontiguousarray),
    "gaps-sparse": lambda X: with_gaps(X, sparse.csc_matrix),
}


def test_every_source_is_listed():
    listed = {type(as_source(store(np.eye(2)))) for store in STORAGE.values()}
    listed |= {Expansion, CallSource, OperatorSource}
    assert listed == {kind for kind in subclasses(Source) if not kind.__abstractmethods__}


@pytest.mark.parametrize("store", [np.asfortranarray, sparse.csc_matrix])
def test_a_design_with_groups_is_an_orthonormal_basis_of_each(store):
    rng = np.random.default_rng(0)
    X = np.c_[np.eye(3)[np.arange(N) % 3], rng.integers(0, 3, (N, 4)) * [1, 10, 100, 0.1]]
    labels, weights = np.array([0, 0, 0, 1, 2, 1, 1], dtype=np.intp), rng.dirichlet(np.ones(N))
    design = make_design(store(X), weights, Scaling(groups=Partition(labels)))
    Z, values, order = design.matvec(np.eye(8)), rng.standard_normal(N), rng.permutation(8)[:6]
    for group, rank in enumerate([2, 3, 1]):
        own, raw = Z[:, :7][:, labels == group], (X - weights @ X)[:, labels == group]
        assert_allclose(own.T * weights @ own, np.diag(np.arange(own.shape[1]) < rank), atol=1e-9)
        assert_allclose(own @ (own.T * weights @ raw), raw, atol=1e-9)
    coef, intercept = design.to_user(np.eye(8))
    assert_allclose(X @ coef.T + intercept, Z, atol=1e-9)
    assert_allclose(Z @ design.from_user(coef, intercept).T, Z, atol=1e-9)
    assert_allclose(design.rmatvec(values), Z.T @ values, atol=1e-9)
    block, gram = design.block(order[:2]), Z[:, order].T * weights @ Z[:, order]
    block.extend(order[2:])
    assert_allclose(block.gram(weights, 1), gram[1:], atol=1e-9)
    assert_allclose(held(block), Z[:, order], atol=1e-9)


@each("store", STORAGE)
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@settings(max_examples=2)
@given(seed=SEEDS)
def test_a_design_acts_as_its_dense_matrix(store, intercept, standardize, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(1, 9, (N, 7)) * (rng.random((N, 7)) < 0.6) * 2.0 ** rng.integers(-3, 3, 7)
    X[:, 2], X[:, 4] = 0, rng.integers(0, 9, N) + 1e5 * intercept
    assert_acts_as(store(X), X, intercept, standardize, rng)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@few
@given(seed=SEEDS)
def test_an_expansion_acts_as_its_dense_matrix(intercept, standardize, seed):
    rng = np.random.default_rng(seed)
    assert_acts_as(*ramps_and_products(rng), intercept, standardize, rng)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@few
@given(seed=SEEDS)
def test_packed_columns_act_as_their_dense_matrix(intercept, standardize, seed):
    rng, n = np.random.default_rng(seed), 2 * N + 1
    bits, numbers = rng.integers(256, size=(6, n // 4 + 1), dtype=np.uint8), rng.random((2, n))
    places, values = np.array([4, -2, 0, 5, -1, 2], dtype=np.intp), rng.standard_normal((6, 4))
    codes = np.unpackbits(bits, axis=1, bitorder="little").reshape(6, -1, 2)[:, :n] @ [1, 2]
    X = [own[codes[k]] if k >= 0 else numbers[-1 - k] for k, own in zip(places, values)]
    rows, source = rng.integers(n, size=N), CallSource(Calls(bits, numbers, places, values))
    assert_acts_as(source.take(rows), np.column_stack(X)[rows], intercept, standardize, rng)


@few
@given(seed=SEEDS)
def test_an_operator_has_the_products_of_its_matrix(seed):
    """Only the sizes of its columns are estimates, so it is compared on its own intercept."""
    rng = np.random.default_rng(seed)
    X, rows = rng.random((2 * N, 7)) * 10.0 ** np.arange(7), rng.integers(2 * N, size=N)
    source, weights = operator_source(aslinearoperator(X), False).take(rows), rng.dirichlet([5] * N)
    values, coef, index = rng.standard_normal(N), rng.standard_normal((8, 2)), np.array([7, 2, 5])
    design = make_design(source, weights, Scaling(standardize=False), values)
    Z = np.c_[X[rows] - weights @ X[rows], np.full(N, design.factor[-1])]
    assert_allclose(design.matvec(coef), Z @ coef)
    assert_allclose([design.rmatvec(values), design.probed], [Z.T @ values] * 2)
    assert_allclose(design.block(index).gram(values), Z[:, index].T * values @ Z[:, index])
    assert_allclose(np.log(design.curvature), np.log(weights @ Z**2), atol=2)


def assert_acts_as(stored, X, intercept, standardize, rng):
    weights, values = rng.dirichlet(np.full(N, 5.0)), rng.standard_normal((N, 3))
    Z = X - intercept * (weights @ X)
    sizes = np.sqrt(weights @ Z**2)
    Z = Z / np.where(sizes > 0, sizes, 1) if standardize else Z
    Z = np.c_[Z, np.full(N, 1 if standardize else sizes.max())] if intercept else Z
    design = make_design(stored, weights, Scaling(intercept, standardize), values[:, 0].copy())
    coef, gram = rng.standard_normal((Z.shape[1], 3)), Z.T * weights @ Z

    def same(found, expected):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-7)

    same(design.curvature, gram.diagonal())
    same(design.probed, Z.T @ values[:, 0])
    same(design.squared_norm, np.linalg.eigvalsh(gram)[-1])
    for which in (0, slice(None)):
        same(design.matvec(coef[:, which].copy()), Z @ coef[:, which])
        same(design.rmatvec(values[:, which].copy()), Z.T @ values[:, which])
    slopes, constants = design.to_user(coef.T)
    same(X @ slopes.T + constants, Z @ coef)
    same(Z @ design.from_user(slopes, constants).T, Z @ coef)

    same(design.gram(), gram)
    same(design.X.predict(slopes.T), X @ slopes.T)

    index = rng.permutation(Z.shape[1])[:4]
    block = design.block(index[:3])
    block.extend(index[3:])
    same(block.matvec(coef[:4, 0].copy()), Z[:, index] @ coef[:4, 0])
    same(block.rmatvec(values[:, 0].copy()), Z[:, index].T @ values[:, 0])
    same(block.back_product(coef[:4], weights), gram[:, index] @ coef[:4])
    same(block.gram(weights, 1), gram[np.ix_(index[1:], index)])
    # Enough columns for a symmetric product, under weights of either sign or none.
    many, signed = np.tile(index, 3), weights * rng.integers(-1, 2, len(weights))
    same(design.block(many).gram(signed), Z[:, many].T * signed @ Z[:, many])
    if design.X.in_memory:
        same(held(block), Z[:, index])
