"""Costs, counts and quantiles: speed beside glum and the linear program, and what defaults find."""

from __future__ import annotations

import numpy as np
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from skbregman import CoxRegressor, SparseRegressor
from skbregman.families import Quantile

from .optimality import stationarity
from .problems import correlated_columns, survival_times, synthetic
from .size import few, shrunk
from .timing import ACCURACY, Peer, Table, best_time, race

DRAWS = 40
# glum needs over a minute for the usual wide problem.
SHAPES = {
    "300 x 2,000": (300, 2_000, 0.6, 10),
    "500 x 3,000": (500, 3_000, 0.95, 20),
    "20,000 x 200": (20_000, 200, 0.6, 50),
    "100,000 x 20": (100_000, 20, 0.6, 10),
}


def gamma_costs(eta, rng):
    return rng.gamma(2.0, np.exp(eta) / 2)


def tweedie_costs(eta, rng):
    """Sums of Gamma claims, of power 1.5 and dispersion 2. Over a third of them are zero."""
    root = np.exp(eta / 2)
    return rng.gamma(rng.poisson(root), root)


# name: the estimator, and a response to a linear predictor
FAMILIES = {
    "Gamma": (SparseRegressor(loss="gamma"), gamma_costs),
    "Tweedie": (SparseRegressor(loss="tweedie"), tweedie_costs),
    "negative binomial": (
        SparseRegressor(loss="negative_binomial"),
        lambda eta, rng: rng.poisson(3 * gamma_costs(eta, rng)),
    ),
    "median": (
        SparseRegressor(loss="quantile"),
        lambda eta, rng: eta + rng.standard_t(3, len(eta)) / 2,
    ),
    "0.9 quantile": (
        SparseRegressor(loss=Quantile(0.9)),
        lambda eta, rng: eta + rng.standard_t(3, len(eta)) / 2,
    ),
    "Cox": (CoxRegressor(), survival_times),
}


def _glum_row(X, y, power, share):
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    def gradient(eta):
        return np.exp((2 - power) * eta) - y * np.exp((1 - power) * eta)

    top = np.abs(X.T @ gradient(np.log(y.mean()))).max() / len(y)

    def violation(fit):
        slope = gradient(X @ fit[0] + fit[1]) / len(y)
        return max(stationarity(X.T @ slope, fit[0], share * top), abs(slope.sum())) / top

    def fitted(model):
        return model.fit(X, y).coef_, model.intercept_

    options = {"family": TweedieDistribution(power), "link": "log", "l1_ratio": 1, "max_iter": 1000}
    glum = Peer(
        lambda tol: fitted(
            GeneralizedLinearRegressor(alpha=share * top, gradient_tol=tol, **options)
        )
    )
    theirs = race({"glum": glum}, violation)["glum"].seconds
    loss = "gamma" if power == 2 else "tweedie"
    ours, fit = best_time(lambda: fitted(SparseRegressor(share * top, penalty="l1", loss=loss)))
    assert violation(fit) <= ACCURACY
    return int(np.count_nonzero(fit[0])), 1e3 * ours, 1e3 * theirs, theirs / ours


def costs():
    table = Table("costs", "problem", "loss", "alpha", "features", "ms", "glum ms", "speed-up")
    for problem, shape in few(SHAPES.items()):
        X, signal = synthetic(*shape)
        for name, power in (("Gamma", 2.0), ("Tweedie", 1.5)):
            y = FAMILIES[name][1](signal / signal.std(), np.random.default_rng(1))
            for share in (0.2, 0.05):
                table.add(problem, name, share, *_glum_row(X, y, power, share))


def _quantile_row(X, y, quantile, alpha):
    def objective(model):
        loss = mean_pinball_loss(y, model.predict(X), alpha=quantile)
        return loss + alpha * np.abs(model.coef_).sum()

    # The interior-point method is the faster of HiGHS's two here.
    exact = QuantileRegressor(quantile=quantile, alpha=alpha, solver="highs-ipm")
    smooth = SparseRegressor(alpha, penalty="l1", loss=Quantile(quantile), standardize=False)
    theirs, ours = (best_time(lambda: model.fit(X, y)).seconds for model in (exact, smooth))  # noqa: B023
    return 100 * (objective(smooth) / objective(exact) - 1), 1e3 * ours, 1e3 * theirs, theirs / ours


def quantiles():
    columns = "excess %", "ms", "linear program ms", "speed-up"
    table = Table("quantiles", "errors", "quantile", "alpha", *columns)
    rng = np.random.default_rng(0)
    X = correlated_columns(shrunk(4_000), 80, 0.5, rng)
    signal = X[:, ::4] @ rng.standard_normal(20)
    errors = {
        "normal": rng.standard_normal(len(X)),
        "Student, 2 degrees": rng.standard_t(2, len(X)),
        "skewed, uneven": rng.exponential(np.exp(X[:, 0] / 2)),
        "normal, tiny": 0.01 * rng.standard_normal(len(X)),
    }
    for name, error in few(errors.items()):
        for quantile, alpha in ((0.5, 0.0), (0.9, 0.01), (0.05, 0.0)):
            table.add(name, quantile, alpha, *_quantile_row(X, signal + error, quantile, alpha))


def recovery():
    columns = "true features found", "false features", "features on noise", "ms"
    table = Table("response_recovery", "loss", *columns)
    for name, (model, response) in FAMILIES.items():
        rows = []
        for seed in few(range(DRAWS)):
            rng = np.random.default_rng(seed)
            X, true = correlated_columns(400, 2_000, 0.5, rng), rng.choice(2_000, 5, replace=False)
            y = response(X[:, true] @ rng.choice([-0.5, 0.5], 5), rng)
            seconds = best_time(lambda: model.fit(X, y), 0).seconds  # noqa: B023
            found, size = np.count_nonzero(model.coef_[true]), np.count_nonzero(model.coef_)
            chance = np.count_nonzero(model.fit(X, rng.permutation(y)).coef_)
            rows.append([found, size - found, chance, 1e3 * seconds])
        table.add(name, *np.mean(rows, axis=0).tolist())
