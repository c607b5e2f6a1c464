"""The paper's six figures, and its claims beside what they show. ``--quick`` uses fewer starts."""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np
from matplotlib.figure import Figure

from skbregman import CappedL1SVC, SparseRegressor, TukeyRegressor, datasets, engine
from skbregman.bregman import Entropy
from skbregman.penalties import Penalty

from .timing import OUTPUT, Table

SIGMA = np.sqrt(10)
PRINTED_SEARCH = engine.LineSearch(1.0, max_increases=3, carry=False)


def verdict(holds):
    return "holds" if holds else "does not hold"


def itakura_saito():
    X, y, _ = datasets.make_nonnegative_regression(random_state=0)
    loss = engine.Smooth(lambda e: np.sum(y / e - np.log(y / e) - 1), lambda e: (e - y) / e**2, X)
    return engine.MirrorDescent(loss, Entropy())


def draw_rate(ax, histories, title):
    """Draw mean errors under the theorem's bound, and return the largest ratio of the two."""
    worst, steps = 0.0, np.arange(1, max(map(len, histories)) + 1)
    for history in histories:
        means = np.cumsum(history.error) / steps[: len(history)]
        worst = max(worst, (np.cumsum(history.error) / np.cumsum(history.decrease)).max())
        ax.loglog(
            steps[: len(history)],
            means,
            color="tab:blue",
            linewidth=0.7,
            marker="." if len(steps) < 30 else None,
        )
    ax.loglog(steps, max(h.decrease.sum() for h in histories) / steps, "k--", label="slope −1")
    ax.set(title=title, xlabel="iteration", ylabel="mean optimisation error")
    ax.legend(frameon=False)
    return worst


def rates(axes, claims, starts):
    rng, surrogate = np.random.default_rng(1), itakura_saito()
    mirror = [
        engine.minimize(
            surrogate, rng.random(1000), inverse_step=100.0, tol=0, max_iter=1000
        ).history
        for _ in range(starts)
    ]
    X, y, _ = datasets.make_sparse_classification(random_state=0)
    model = CappedL1SVC(1 / 400, cap=0.5, fit_intercept=False, standardize=False)
    dc = [model.fit(X, y, coef_init=rng.random(800)).history_ for _ in range(starts)]
    for ax, histories, name in zip(axes, (mirror, dc), ("1. Mirror descent", "2. DC steps")):
        worst = draw_rate(ax, histories, name)
        claims.add(
            f"{name}: the error is below the 1/T bound",
            f"at most {worst:.3f} of it",
            verdict(worst <= 1 + 1e-6),
        )


class Regression:
    """One draw of the paper's regression, with its hard penalty and either loss."""

    def __init__(self, seed, robust):
        self.X, self.y, self.coef = X, y, _ = datasets.make_sparse_regression(random_state=seed)
        self.robust, self.rho, c = robust, np.linalg.norm(X, 2) ** 2, 4.685 * SIGMA
        level = np.sqrt(self.rho) * 2 * SIGMA * np.sqrt(np.log(np.e * 1000))
        self.penalty = Penalty("hard", level, scale=self.rho)
        self.options = {
            "alpha": level / 800,
            "penalty": "hard",
            "penalty_scale": "spectral",
            "fit_intercept": False,
            "standardize": False,
        }
        self.loss = engine.Smooth(lambda e: np.sum((e - y) ** 2) / 2, lambda e: e - y, X)
        if robust:

            def inside(e):
                return np.maximum(1 - ((e - y) / c) ** 2, 0)

            self.loss = engine.Smooth(
                lambda e: c**2 / 6 * np.sum(1 - inside(e) ** 3),
                lambda e: (e - y) * inside(e) ** 2,
                X,
            )

    def error(self, coef):
        return np.sum((coef - self.coef) ** 2)

    def errors(self, surrogate, start, count, **options):
        """The squared error after each of `count` iterations; the last is held once it stops."""
        errors = [self.error(start)]
        engine.minimize(
            surrogate,
            start,
            max_iter=count,
            callback=lambda state: errors.append(self.error(state.x)),
            **options,
        )
        return np.pad(errors, (0, count + 1 - len(errors)), "edge")

    def thresholding(self, start, count=400, **options):
        options.setdefault("inverse_step", self.rho)
        return self.errors(engine.Thresholding(self.loss, self.penalty), start, count, **options)

    def lla(self, start, count=8):
        if self.robust:
            return self.errors(engine.LLA(self.loss, self.penalty), start, count)
        errors, model = (
            [self.error(start)],
            SparseRegressor(solver="lla", max_iter=1, **self.options),
        )
        for _ in range(count):
            start = model.fit(self.X, self.y, coef_init=start).coef_
            errors.append(self.error(start))
        return np.array(errors)


def statistical_error(axes, claims, starts, draws):
    rng = np.random.default_rng(2)
    points = [rng.uniform(-a, a, 1000) for a in (0.5, 1, 1.5) for _ in range(starts)]
    for robust, loss in enumerate(("squared loss", "Tukey's loss")):
        cases = [Regression(seed, robust) for seed in range(draws)]
        for row, (number, method) in enumerate(((3, "lla"), (4, "thresholding"))):
            ax, name = (
                axes[row][robust],
                f"{number}. {'LLA' if row == 0 else 'Thresholding'}, {loss}",
            )
            curves = np.array(
                [
                    np.mean([getattr(case, method)(point) for case in cases], axis=0)
                    for point in points
                ]
            )
            ax.semilogy(curves.T, color="tab:blue", linewidth=0.8)
            ax.set(title=name, xlabel="iteration", ylabel="squared error")
            low, high = curves[:, -1].min(), curves[:, -1].max()
            claims.add(
                f"{name}: every start reaches the noise level",
                f"errors {low:.2g} to {high:.2g}",
                verdict(high < 1),
            )
    ours = [
        case.error(TukeyRegressor(**case.options).fit(case.X, case.y, coef_init=point).coef_)
        for case in cases
        for point in points
    ]
    claims.add(
        "The same starts in TukeyRegressor",
        f"errors {min(ours):.2g} to {max(ours):.2g}",
        verdict(max(ours) < 1),
    )


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def mirror_acceleration(ax, claims, starts):
    rng, surrogate, counts, savings = np.random.default_rng(3), itakura_saito(), [], []
    for k in range(starts):
        start = rng.random(1000)
        plain, slow = timed(
            lambda x=start: engine.minimize(surrogate, x, inverse_step=100.0, tol=0, max_iter=1000)
        )
        options = {
            "acceleration": "second",
            "tol": 0,
            "callback": lambda state, goal=plain.objective: state.objective <= goal,
        }
        fast, quick = timed(
            lambda x=start, o=options: engine.minimize(
                surrogate, x, inverse_step=PRINTED_SEARCH, **o
            )
        )
        fixed = engine.minimize(surrogate, start, inverse_step=100.0, **options)
        counts.append([fast.n_iter, fixed.n_iter])
        savings.append(1 - quick / slow)
        for result, color, label in (
            (plain, "tab:blue", "plain"),
            (fixed, "tab:green", "second, ρ = 100"),
            (fast, "tab:orange", "second, printed search"),
        ):
            ax.loglog(
                np.arange(1, result.n_iter + 1),
                result.history.objective,
                color=color,
                linewidth=0.8,
                label=None if k else label,
            )
    ax.set(title="5. Accelerated mirror descent", xlabel="iteration", ylabel="objective")
    ax.legend(frameon=False)
    for name, found in zip(("the printed search", "ρ fixed at 100"), np.transpose(counts)):
        claims.add(
            f"5. Under 50 accelerated iterations match 1,000, with {name}",
            f"{found.min()} to {found.max()}",
            verdict(found.max() < 50),
        )
    claims.add(
        "5. That saves nearly 90% of the time",
        f"{np.median(savings):.0%}",
        verdict(np.median(savings) > 0.85),
    )


def thresholding_acceleration(ax, claims, starts):
    rng, case, finals, savings = np.random.default_rng(4), Regression(0, True), [], []
    search = engine.LineSearch(case.rho / 8, max_increases=3, carry=False)
    for k in range(starts):
        start = rng.uniform(-1, 1, 1000)
        plain, slow = timed(lambda x=start: case.thresholding(x, 2000))
        fast, quick = timed(
            lambda x=start: case.thresholding(x, 2000, inverse_step=search, acceleration="first")
        )
        finals.append([plain[-1], fast[-1]])
        savings.append(1 - quick / slow)
        for errors, color, label in (
            (plain, "tab:blue", "plain"),
            (fast, "tab:orange", "first acceleration"),
        ):
            ax.loglog(
                np.arange(1, 2002), errors, color=color, linewidth=0.8, label=None if k else label
            )
    ax.set(
        title="6. Accelerated thresholding, Tukey's loss",
        xlabel="iteration",
        ylabel="squared error",
    )
    ax.legend(frameon=False)
    plain, fast = np.median(finals, axis=0)
    claims.add(
        "6. The first acceleration saves over 30% of the time",
        f"{np.median(savings):.0%}",
        verdict(np.median(savings) > 0.3),
    )
    claims.add(
        "6. It is no less accurate",
        f"median error {fast:.2g} against {plain:.2g}",
        verdict(fast <= 1.01 * plain),
    )


def run(quick):
    warnings.simplefilter("ignore")
    figure = Figure(figsize=(10, 13), layout="constrained")
    axes, claims = figure.subplots(4, 2), Table("paper_claims", "claim", "measured", "verdict")
    rates(axes[0], claims, 3 if quick else 50)
    statistical_error(axes[1:3], claims, *((1, 2) if quick else (5, 20)))
    mirror_acceleration(axes[3, 0], claims, 3 if quick else 50)
    thresholding_acceleration(axes[3, 1], claims, 5 if quick else 20)
    figure.savefig(OUTPUT / "paper_figures.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true")
    run(parser.parse_args().quick)
