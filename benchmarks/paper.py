"""The paper's six figures, and its claims beside what they show."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from skbregman import CappedL1SVC, datasets, engine

from .paper_problems import RAW, Regression, itakura_saito
from .size import sized
from .timing import OUTPUT, Table, best_time

PRINTED_SEARCH = engine.LineSearch(1.0, max_increases=3, carry=False)
# The half-widths of the uniform starts in figures 3 and 4, and their colours.
WIDTHS = {0.5: "tab:blue", 1.0: "tab:orange", 1.5: "tab:green"}
# A squared error below this counts as the noise level. The null model's is 208.
NOISE_LEVEL = 1.0


class Claims(Table):
    def __init__(self):
        super().__init__("paper_claims", "figure", "claim", "measured", "verdict")

    def check(self, figure, claim, measured, holds):
        self.add(figure, claim, measured, "holds" if holds else "does not hold")


def finish(ax, title, ylabel):
    """Name the axes, and put one entry for each label below them."""
    ax.set(title=title, xlabel="iteration", ylabel=ylabel)
    lines = {label: line for line, label in zip(*ax.get_legend_handles_labels())}
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.22), "ncols": 3}
    ax.legend(lines.values(), lines, frameon=False, fontsize="small", columnspacing=1, **place)


def draw(ax, values, color, label, **style):
    ax.loglog(np.arange(1, len(values) + 1), values, color=color, label=label, lw=0.7, **style)


def rates(axes, claims, starts):
    rng, surrogate = np.random.default_rng(1), itakura_saito()
    mirror = partial(engine.minimize, surrogate, inverse_step=100.0, tol=0, max_iter=1000)
    X, y, _ = datasets.make_sparse_classification(random_state=0)
    svc = CappedL1SVC(1 / 400, cap=0.5, **RAW)
    runs = {
        "Mirror descent": [mirror(rng.random(1000)).history for _ in range(starts)],
        "DC steps": [svc.fit(X, y, coef_init=rng.random(800)).history_ for _ in range(starts)],
    }
    for number, (ax, (name, histories)) in enumerate(zip(axes, runs.items()), 1):
        steps = np.arange(1, max(map(len, histories)) + 1)
        for history in histories:
            means = np.cumsum(history.error) / steps[: len(history)]
            draw(ax, means, "tab:blue", "one start", marker="." if len(steps) < 30 else None)
        bound = max(history.decrease.sum() for history in histories) / steps
        draw(ax, bound, "black", "bound, of slope −1", linestyle="--")
        finish(ax, f"{number}. {name}", "mean optimisation error")
        worst = max((np.cumsum(h.error) / np.cumsum(h.decrease)).max() for h in histories)
        claim = f"{name}: the mean error is below the 1/T bound"
        claims.check(number, claim, f"at most {worst:.3f} of it", worst <= 1 + 1e-6)


def mean_curve(curves):
    """A run that has converged keeps its last error."""
    length = max(map(len, curves))
    return np.mean([np.pad(curve, (0, length - len(curve)), "edge") for curve in curves], axis=0)


def statistical_error(axes, claims, starts, draws):
    rng = np.random.default_rng(2)
    points = [(a, rng.uniform(-a, a, 1000)) for a in WIDTHS for _ in range(starts)]
    losses = {
        loss: [Regression(seed, robust) for seed in range(draws)]
        for robust, loss in enumerate(("squared loss", "Tukey's loss"))
    }

    def check(number, name, errors):
        """`errors` has a row for each start, and a column for each draw."""
        means, worst = np.mean(errors, axis=1), np.max(errors)
        measured = f"mean errors {means.min():.2g} to {means.max():.2g}; worst run {worst:.2g}"
        claim = f"{name}: every start reaches the noise level"
        claims.check(number, claim, measured, means.max() < NOISE_LEVEL)

    methods = {"LLA": Regression.lla, "Thresholding": Regression.thresholding}
    for number, (row, (name, method)) in enumerate(zip(axes, methods.items()), 3):
        for ax, (loss, cases) in zip(row, losses.items()):
            errors = []
            for a, start in points:
                curves = [method(case, start) for case in cases]
                errors.append([curve[-1] for curve in curves])
                ax.semilogy(mean_curve(curves), color=WIDTHS[a], lw=0.7, label=f"U(−{a:g}, {a:g})")
            finish(ax, f"{number}. {name}, {loss}", "squared error")
            check(number, f"{name}, {loss}", errors)
    errors = [[case.estimator(start) for case in losses["Tukey's loss"]] for _, start in points]
    check("–", "TukeyRegressor", errors)


def mirror_acceleration(ax, claims, starts):
    rng, surrogate, counts, savings = np.random.default_rng(3), itakura_saito(), [], []
    for _ in range(starts):
        run = partial(engine.minimize, surrogate, rng.random(1000), tol=0, max_iter=1000)
        slow, plain = best_time(partial(run, inverse_step=100.0), 0)

        def reached(state, goal=plain.objective):
            return state.objective <= goal

        run = partial(run, acceleration="second", callback=reached)
        quick, searched = best_time(partial(run, inverse_step=PRINTED_SEARCH), 0)
        fixed = run(inverse_step=100.0)
        counts.append([searched.n_iter, fixed.n_iter])
        savings.append(1 - quick / slow)
        draw(ax, plain.history.objective, "tab:blue", "plain")
        draw(ax, fixed.history.objective, "tab:green", "second, ρ = 100")
        draw(ax, searched.history.objective, "tab:orange", "second, line search")
    finish(ax, "5. Accelerated mirror descent", "objective")
    for name, found in zip(("the line search", "ρ = 100"), np.transpose(counts)):
        claim = f"With {name}, under 50 accelerated iterations match 1,000 plain ones"
        claims.check(5, claim, f"at most {found.max()}", found.max() < 50)
    saving = np.median(savings)
    claims.check(5, "That saves nearly 90% of the time", f"{saving:.0%}", saving > 0.85)


def thresholding_acceleration(ax, claims, starts):
    rng, case, finals, costs = np.random.default_rng(4), Regression(0, True), [], []
    search = engine.LineSearch(case.norm**2 / 8, max_increases=3, carry=False)
    for _ in range(starts):
        plain = partial(case.thresholding, rng.uniform(-1, 1, 1000), 2000)
        runs = plain, partial(plain, inverse_step=search, acceleration="first")
        curves = [run() for run in runs]
        finals.append([curve[-1] for curve in curves])
        # Each is timed until it first comes within 1% of the worse of the two final errors.
        timings = [best_time(partial(run, goal=1.01 * max(finals[-1])), 0.2) for run in runs]
        costs.append([[seconds, len(errors) - 1] for seconds, errors in timings])
        draw(ax, curves[0][1:], "tab:blue", "plain")
        draw(ax, curves[1][1:], "tab:orange", "first acceleration")
    finish(ax, "6. Accelerated thresholding, Tukey's loss", "squared error")
    (slow, many), (quick, few) = np.median(costs, axis=0)
    claim = "To reach the same error, the acceleration needs far fewer iterations"
    claims.check(6, claim, f"{few:.0f} against {many:.0f}", few < many / 2)
    claims.check(
        6, "That saves over 30% of the time", f"{1 - quick / slow:.0%}", quick < 0.7 * slow
    )
    plain, fast = np.median(finals, axis=0)
    measured = f"error {fast:.3g} against {plain:.3g}"
    claims.check(6, "It ends slightly more accurate", measured, fast < 0.99 * plain)


def run():
    figure, claims = Figure(figsize=(10, 14), layout="constrained"), Claims()
    axes = figure.subplots(4, 2)
    rates(axes[0], claims, sized(50, 1))
    statistical_error(axes[1:3], claims, *sized((5, 20), (1, 1)))
    mirror_acceleration(axes[3, 0], claims, sized(50, 1))
    thresholding_acceleration(axes[3, 1], claims, sized(20, 1))
    figure.savefig(OUTPUT / "paper_figures.png", dpi=90)
