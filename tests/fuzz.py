"""Random fits over estimators, options, shapes and degenerate data. `make fuzz` runs this.

A fit may be refused with a ValueError that this file expects, and may warn that it fell short. It
may not crash, hang, give NaN, change its input, or claim a convergence that a recheck denies.

One case in eight is hard for the default solver rather than odd. It must converge within
`ITERATION_CAP` iterations at every level, so that a fit that crawls is a failure. Its columns are
of unit size, so a coefficient over `LARGEST_COEF` is a failure too.

From `FIRST_GROUPED` on, the seeds give the same kinds of case with groups of features or tasks.
From `FIRST_RESPONSE` on, they have costs, counts, quantiles or survival times, and some an offset.
From `FIRST_SOURCE` on, X is a genotype file, or an operator that is not turned into its matrix.

One in sixteen has its data in Dask chunks, and as many are a search around a pipeline or a scorer.
"""

import argparse
import faulthandler
import re
import signal
import tempfile
import traceback
import warnings
from collections import Counter
from functools import cache

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MaxAbsScaler

import skbregman as skb
from skbregman.design._computed.operator import operator_source
from skbregman.diagnostics import check_fixed_point
from skbregman.families import NegativeBinomial, Quantile, Tweedie
from skbregman.io import read_plink

from . import plink

EXPECTED = re.compile(
    "only one class|slope at zero|no meaning|positive y somewhere|X is all zero|must be positive"
    "|only the built-in|n_splits|number of splits|No alpha has a finite|No fold can be scored"
    "|cv gave no fold|resulting train set will be empty|no events of positive weight"
)
PENALTIES = ["l1", "mcp", "scad", "hard", "l0", "capped_l1", "bridge"]
SECONDS = 60
ITERATION_CAP, LARGEST_COEF = 100, 1e7
FIRST_GROUPED, FIRST_RESPONSE, FIRST_SOURCE, COUNT = 12_000, 16_000, 20_000, 21_000


def firm(t, level):
    return np.sign(t) * np.clip(2 * (np.abs(t) - level), 0, np.abs(t))


def pick(rng, *options):
    return options[rng.integers(len(options))]


def features(rng, nonnegative):
    n, p = pick(rng, 1, 2, 3, 7, 20, 20, 60, 60), pick(rng, 1, 2, 5, 5, 12, 12, 40, 300)
    X = rng.standard_normal((n, p))
    X = pick(rng, X, X, X + 20 * X[:, :1], 1.0 * (X > 0.5), np.round(X), X * (X > 1), X**5, 0 * X)
    for _ in range(rng.integers(3)):
        X[:, rng.integers(p)] = pick(rng, 0.0, 0.1, X[:, 0], -2 * X[:, 0], X[:, 0] + 1e6)
    if rng.random() < 0.15:
        # Columns that depend on others up to rounding.
        for j in rng.integers(p, size=pick(rng, 1, 3)):
            mix = X[:, :3] @ pick(rng, np.eye(3)[0], rng.standard_normal(3))[:p]
            X[:, j] = pick(rng, mix.astype(np.float32), mix.round(6), mix.round(10))
    if rng.random() < 0.2:
        X[rng.integers(n)] = X[0]
    signal = X[:, :3] - X[:, :3].mean(axis=0)
    signal = signal.sum(axis=1) / (signal.std() or 1)
    X = X * pick(rng, 1, 1, 1, 1e-8, 1e8, 10 ** rng.uniform(-4, 4, p))
    X = (np.abs(X) if nonnegative else X).astype(pick(rng, float, float, np.float32))
    layouts = np.ascontiguousarray, np.asfortranarray, sparse.csr_array, sparse.csc_matrix
    return pick(rng, *layouts, lambda A: np.repeat(A, 2, axis=1)[:, ::2])(X), signal


def response(rng, model, signal):
    n = len(signal)
    y = signal + pick(rng, 0, 0.3, 3) * pick(rng, rng.standard_normal, rng.standard_cauchy)(n)
    y = pick(rng, y, y, y, y, np.round(y), np.maximum(y, 0), 0 * y + 2)
    if is_classifier(model):
        several = not isinstance(model, skb.QuantileScreener) and rng.random() < 0.4
        return np.digitize(y, [-0.5, 0.5] if several else [0.1])
    if isinstance(model, skb.SigmoidRegressor):
        return expit(y)
    scale = pick(rng, 1, 1, 1e-8, 1e8)
    if isinstance(model, skb.ISNonnegRegressor):
        y = np.exp(np.clip(y, -9, 9)) * scale
        return pick(rng, y, y, y[:, None] * rng.exponential(size=(n, pick(rng, 2, 9))))
    if getattr(model, "loss", None) == "poisson":
        return rng.poisson(np.exp(np.clip(y, -9, 9)) * pick(rng, 1, 1e4))
    return y * scale + pick(rng, 0, 0, 1e6 * scale)


def estimator(rng):
    makers = [
        lambda: skb.SparseRegressor(
            loss=pick(rng, "squared_error", "squared_error", "huber", "poisson")
        ),
        lambda: skb.SparseClassifier(loss=pick(rng, "log_loss", "log_loss", "squared_hinge")),
        lambda: skb.QuantileScreener(
            pick(rng, "auto", 1, 3, 30), loss=pick(rng, "squared_error", "log_loss", "poisson")
        ),
        lambda: skb.CappedL1SVC(cap=pick(rng, 0.5, 0.05, np.inf)),
        lambda: skb.BregmanNMF(pick(rng, 1, 2, 6), beta_loss=pick(rng, 0, 1, 1, 2), random_state=0),
        skb.SparseRegressor,
        skb.TukeyRegressor,
        skb.SigmoidRegressor,
        skb.ISNonnegRegressor,
    ]
    return pick(rng, *makers)()


def configure(rng, model, p):
    choices = {
        "alpha": ["auto", "auto", "universal", 0.0, 1e-4, 0.01, 0.3, 100.0],
        "penalty": [*PENALTIES, *PENALTIES, skb.ThresholdingRule(firm)],
        "l1_ratio": [1.0, 1.0, 1.0, 0.5, 0.0],
        "ridge": [getattr(model, "ridge", 0.0)] * 2 + [0.1],
        "alpha_W": [0.0, 0.0, 1e-3, 1.0],
        "alpha_H": ["same", "same", 0.0, 0.1],
        "rest_weight": ["auto", "auto", 0.2],
        "keep": [None, None, [0]],
        "penalty_weights": [None, None, rng.choice([0, 0.5, 1, 1, np.inf], p)],
        "penalty_scale": ["auto", "auto", "auto", "spectral"],
        "positive": [False, False, False, True],
        "fit_intercept": [True, True, False],
        "standardize": [True, True, False],
        "class_weight": [None, "balanced"],
        "max_iter": [1, 60, 60, 60, 60],
    }
    if rng.random() < 0.25:
        choices.update(
            step_size=["auto", 0.5, 1.0, 1e3], acceleration=["auto", None, "first", "second"]
        )
    elif rng.random() < 0.25:
        choices.update(solver=model._solvers)
    known = model.get_params()
    model.set_params(**{k: pick(rng, *options) for k, options in choices.items() if k in known})
    if "bounds" in known and rng.random() < 0.25:
        sides = rng.choice([0, 0.01, 0.5, 1e6, np.inf], (2, p)) * [[-1], [1]]
        model.set_params(bounds=pick(rng, (-0.3, 0.3), (None, 0), tuple(sides)))
    return model


def hard_case(rng):
    """Classes that are many or separable, or counts, on columns that may be rare dummies."""
    n, p, count = pick(rng, 30, 60, 120), pick(rng, 4, 15, 80), pick(rng, 2, 2, 3, 7)
    y = rng.permutation(np.maximum(np.arange(n) % pick(rng, count, 2 * count) - count, 0))
    y = pick(rng, np.arange(n) % count, np.arange(n) % count, y if y.any() else np.arange(n) % 2)
    X = rng.standard_normal((n, p))
    X[:, :4] += pick(rng, 0, 1, 3, 10) * rng.standard_normal((count, 4))[y]
    if rng.random() < 0.4:
        X[:, 2:] = rng.random((n, p - 2)) < pick(rng, 1, 4) / n
    alpha = pick(rng, "auto", "auto", "universal", 0.1, 0.02, 1e-3)
    penalty = pick(rng, "mcp", "mcp", *PENALTIES)
    model = pick(
        rng,
        *[skb.SparseClassifier(alpha, penalty=penalty, ridge=pick(rng, "auto", "auto", 0.0))] * 4,
        skb.SparseClassifier(alpha, penalty=penalty, loss="squared_hinge"),
        skb.SparseRegressor(alpha, penalty=penalty, loss=pick(rng, "poisson", "squared_error")),
        skb.CappedL1SVC(alpha),
    ).set_params(max_iter=ITERATION_CAP)
    if rng.random() < 0.4:
        searches = (
            {"alphas": 12},
            {"alphas": [0.3, 0.1, 0.03, 0.01]},
            {"alphas": 3, "param_grid": "auto"},
        )
        model = skb.PathCV(model, cv=2, **pick(rng, *searches))
    return model, pick(rng, X, X, sparse.csr_array(X)), y, None


def search_around(rng, model):
    scorers = ["accuracy", "roc_auc_ovr" if hasattr(model, "predict_proba") else None]
    return skb.PathCV(
        pick(rng, model, make_pipeline(MaxAbsScaler(), model)),
        alphas=pick(rng, 4, [1.0, 0.01]),
        cv=pick(rng, 2, KFold(3), ShuffleSplit(2, random_state=0)),
        scoring=pick(
            rng, None, *(scorers if is_classifier(model) else ["neg_mean_absolute_error"])
        ),
    )


def in_chunks(rng, model, X, y, weights):
    """The data as Dask arrays or a frame, if the estimator takes them."""
    inner = getattr(model, "estimator", model)
    takes = skb.SparseRegressor, skb.SparseClassifier, skb.SigmoidRegressor, skb.QuantileScreener
    if not isinstance(inner, takes) or getattr(inner, "loss", None) == "huber":
        return X, y, weights
    X, height = X.toarray() if sparse.issparse(X) else X, pick(rng, 1, 2, 3)
    if rng.random() < 0.3:
        X, y = dd.from_pandas(pd.DataFrame(X), height), dd.from_pandas(pd.Series(y), height)
    else:
        X = da.from_array(X, (len(X) // height + 1, pick(rng, -1, X.shape[1] // 2 + 1)))
        y = pick(rng, y, da.from_array(y, 7))
    return X, y, weights if weights is None else da.from_array(weights, 11)


def grouped(rng, model, X, y, weights):
    """A case with groups of columns, or with classes or tasks that share their features."""
    last = getattr(model, "estimator", model)
    last = last[-1] if isinstance(last, Pipeline) else last
    known, p = last.get_params(), X.shape[1]
    if "feature_groups" not in known or dask.is_dask_collection(X):
        return model, X, y, weights
    labels = pick(rng, np.arange(p) // 3, rng.integers(0, p // 2 + 1, p), np.arange(p) % 2)
    options = {"feature_groups": labels, "bounds": None, "positive": False}
    if known.get("penalty_weights") is not None:
        options["penalty_weights"] = known["penalty_weights"][labels % p]
    if "share_features" in known and rng.random() < 0.6:
        options.update(share_features=True, feature_groups=pick(rng, None, labels))
    last.set_params(**{name: value for name, value in options.items() if name in known})
    if type(last) is skb.SparseRegressor and last.loss == "squared_error" and rng.random() < 0.5:
        tasks = skb.MultiTaskSparseRegressor()
        tasks.set_params(**{name: getattr(last, name) for name in tasks.get_params()})
        tasks.set_params(feature_groups=pick(rng, None, None, labels))
        others = [y, -y, 0 * y, rng.permutation(y), y + y.std() * rng.standard_normal(len(y))]
        y = np.column_stack([y, *(pick(rng, *others) for _ in range(pick(rng, 0, 1, 2, 6)))])
        model = model.set_params(estimator=tasks) if isinstance(model, skb.PathCV) else tasks
    return model, X, y, weights


def other_response(rng, signal):
    """An estimator, its y, and its further arguments for each row."""
    n, plain = len(signal), response(rng, skb.SparseRegressor(), signal)
    noise = pick(rng, 0, 0.3, 3) * rng.standard_normal(n)
    means, unit = np.exp(np.clip(signal + noise, -9, 9)), pick(rng, 1, 1, 1e-8, 1e8)
    extras = pick(rng, {}, {"offset": pick(rng, 0, 20) + pick(rng, 0, 1, 3) * rng.random(n)})
    if rng.random() < 0.35:
        start, lengths = rng.integers(0, 3, n), pick(rng, 1 / means, np.ceil(2 / means))
        events = rng.random(n) < pick(rng, 0.2, 0.7, 1)
        y = pick(rng, np.c_[unit * lengths, events], np.c_[start, start + lengths, events])
        extras |= pick(rng, {}, {"strata": rng.integers(0, pick(rng, 2, n), n)})
        return skb.CoxRegressor(ties=pick(rng, "efron", "breslow")), y, extras
    counts = rng.poisson(means * pick(rng, 1, 1e4))
    loss, y = pick(
        rng,
        ("gamma", unit * means),
        (Tweedie(pick(rng, 1.01, 1.5, 1.99)), unit * counts),
        (NegativeBinomial(pick(rng, "auto", "auto", 1e-6, 5.0)), counts),
        (Quantile(pick(rng, 0.5, 0.9, 0.01)), plain),
        ("poisson", counts),
    )
    if extras and rng.random() < 0.15:
        return skb.SparseClassifier(), 1 * (plain > np.median(plain)), extras
    return skb.SparseRegressor(loss=loss), y, extras


def response_case(rng):
    X, signal = features(rng, False)
    model, y, extras = other_response(rng, signal)
    configure(rng, model, X.shape[1])
    if rng.random() < 0.1:
        model = skb.PathCV(model, alphas=5, **pick(rng, {"cv": 2}, {"criterion": "ebic"}))
    plain = model, X, y, row_weights(rng, len(y))
    return *(grouped(rng, *plain) if rng.random() < 0.2 else plain), extras


def genotypes(rng):
    """One in eight has so many variants that they are swept without a Gram matrix."""
    n, p = pick(rng, 2, 5, 6, 31, 33, 64, 130), pick(rng, 1, 2, 5, 12, 12, 40, 300, 1700)
    counts = plink.calls(rng, n, p, pick(rng, 0, 0.05, 0.6))
    for _ in range(rng.integers(3)):
        counts[:, rng.integers(p)] = pick(rng, np.nan, 0, 2, counts[:, 0], np.arange(n) == 0)
    path = plink.write(f"{scratch().name}/{rng.integers(2**62)}.bed", counts)
    covariates = pick(rng, None, pick(rng, 1, 1e-8, 1e8) * rng.normal(5, 1, (n, 2)))
    signal = np.nan_to_num(counts[:, :3]).sum(axis=1)
    return read_plink(path, covariates=covariates), signal - signal.mean()


scratch = cache(tempfile.TemporaryDirectory)


def source_case(rng):
    packed = rng.random() < 0.6
    model = pick(
        rng,
        skb.SparseRegressor(),
        skb.SparseRegressor(loss="poisson"),
        skb.SparseClassifier(),
        skb.QuantileScreener(pick(rng, 1, 3, 30)),
        skb.SigmoidRegressor() if packed else skb.ISNonnegRegressor(),
    )
    X, signal = genotypes(rng) if packed else features(rng, type(model) is skb.ISNonnegRegressor)
    configure(rng, model, X.shape[1])
    if not packed:
        model.set_params(standardize=False, solver="auto")
        X = operator_source(aslinearoperator(X.astype(float)), fits=False)
    y = response(rng, model, signal)
    if hasattr(model, "alpha") and rng.random() < 0.1:
        model = skb.PathCV(model, alphas=5, cv=2)
    return model, X, y, row_weights(rng, len(y))


def row_weights(rng, n):
    return pick(
        rng, None, None, rng.integers(0, 4, n) + (np.arange(n) == 0), 10 ** rng.uniform(-3, 1, n)
    )


def case(seed):
    """The estimator, X, y and weights of a seed, and perhaps further arguments of `fit`."""
    rng = np.random.default_rng(seed)
    if seed >= FIRST_SOURCE:
        return source_case(rng)
    if seed >= FIRST_RESPONSE:
        return response_case(rng)
    plain = ungrouped_case(rng, seed)
    return plain if seed < FIRST_GROUPED else grouped(rng, *plain)


def ungrouped_case(rng, seed):
    if seed % 8 == 7:
        return hard_case(rng)
    model = estimator(rng)
    X, signal = features(rng, model.__sklearn_tags__().input_tags.positive_only)
    configure(rng, model, X.shape[1])
    if isinstance(model, skb.BregmanNMF):
        if isinstance(X, np.ndarray):
            X = X + (X.max() * 1e-3 if model.beta_loss == 0 else 0)
            X[rng.random(X.shape) < pick(rng, 0, 0.2)] = np.nan
        return model, X, None, None
    y = response(rng, model, signal)
    weights = row_weights(rng, X.shape[0])
    if hasattr(model, "alpha") and seed % 16 == 2:
        model = search_around(rng, model)
    elif hasattr(model, "alpha") and rng.random() < 0.08:
        options = {"cv": 2}, {"criterion": "ebic"}, {"cv": 2, "param_grid": "auto"}
        model = skb.PathCV(model, alphas=5, **pick(rng, *options))
    return model, *(in_chunks(rng, model, X, y, weights) if seed % 16 == 1 else (X, y, weights))


def check(model, X, y, weights, extras=None):
    """Fit a case, and return "refused", "converged" or "short"."""
    extras = extras or {}
    inputs = [X.data if sparse.issparse(X) else X, y, weights, *extras.values()]
    inputs = [array for array in inputs if isinstance(array, np.ndarray)]
    copies = [np.copy(array) for array in inputs]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            model.fit(X) if y is None else model.fit(X, y, weights, **extras)
        except ValueError as error:
            if EXPECTED.search(str(error)):
                return "refused"
            raise
        warned = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
        output = np.asarray(model.transform(X) if y is None else model.predict(X))
        fit = getattr(model, "best_estimator_", model)
        if isinstance(fit, Pipeline):
            X, fit = fit[:-1].transform(X), fit[-1]
        again = check_fixed_point(fit, X, y, weights, **extras)
    numbers = [
        value for name, value in vars(fit).items() if name.endswith("_") and name != "history_"
    ]
    for value in (*numbers, output, fit.history_.tolist(), again.residual):
        assert np.asarray(value).dtype.kind != "f" or np.isfinite(value).all(), "not finite"
    assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(inputs, copies)), (
        "input changed"
    )
    if fit.max_iter == ITERATION_CAP:
        assert not warned, "crawled"
        assert np.abs(fit.coef_).max() < LARGEST_COEF, "ran away"
    assert fit.converged_ or warned, "fell short in silence"
    assert not fit.converged_ or again.status == "converged", f"recheck gave {again.residual:.2g}"
    return "converged" if fit.converged_ else "short"


def hang(*arguments):
    raise TimeoutError(f"over {SECONDS} seconds")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=COUNT)
    parser.add_argument("--step", type=int, default=1, help="8, from 7, gives the hard cases alone")
    arguments, outcomes = parser.parse_args(), Counter()
    faulthandler.enable()
    dask.config.set(scheduler="synchronous")
    signal.signal(signal.SIGALRM, hang)
    for seed in range(
        arguments.first, arguments.first + arguments.step * arguments.count, arguments.step
    ):
        signal.alarm(SECONDS)
        try:
            outcomes[check(*case(seed))] += 1
        except Exception as error:
            outcomes["failed"] += 1
            model, X = case(seed)[:2]
            place = traceback.extract_tb(error.__traceback__)[-1]
            described = re.sub(r"array\([^)]*\)", "...", " ".join(repr(model).split()))
            print(f"seed {seed}: {error!r} in {place.name}; {described} on {X.shape}", flush=True)
    print(dict(outcomes))
    return outcomes["failed"] > 0


if __name__ == "__main__":
    raise SystemExit(main())
