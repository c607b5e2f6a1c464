"""Copy the latest tables into the manual, then sum up its races and draw its two pictures."""

import csv
import shutil

import numpy as np
from matplotlib.figure import Figure

from .timing import OUTPUT, Table, geometric_mean

RESULTS = OUTPUT.parent.parent / "doc" / "results"
OURS, THEIRS = "tab:blue", "0.62"

# The race, what is timed, the peers of which the fastest counts, and the table.
RACES = [
    ("everyday tables", "Lasso, cross-validated", "glmnet", "everyday_searches"),
    ("everyday tables", "Lasso path", "glmnet", "everyday_paths"),
    ("defaults", "Lasso, cross-validated", "glmnet", "default_searches"),
    ("defaults", "Lasso path", "glmnet, adelie", "default_paths"),
    ("equal accuracy", "Lasso fit", "scikit-learn, celer, skglm", "lasso_fits"),
    ("equal accuracy", "Lasso path", "those three, glmnet, adelie", "lasso_paths"),
    ("equal accuracy", "MCP fit", "skglm", "mcp_fits"),
    ("equal accuracy", "MCP path", "skglm", "mcp_paths"),
]


def column(table, name):
    """The cells of a published column, as text."""
    lines = (RESULTS / f"{table}.csv").read_text("utf-8").splitlines()
    return [row[name] for row in csv.DictReader(lines)]


def numbers(table, name):
    """The same as numbers, with NaN for a dash."""
    return np.array(
        [cell.replace(",", "").replace("–", "nan") for cell in column(table, name)], float
    )


def summarise():
    columns = "cases", "peers failed", "mean speed-up", "least", "most"
    table = Table("summary", "race", "task", "fastest of", *columns)
    for *labels, name in RACES:
        ratios = numbers(name, "speed-up")
        figures = geometric_mean(ratios), np.nanmin(ratios), np.nanmax(ratios)
        counts = len(ratios), int(np.isnan(ratios).sum())
        table.add(*labels, *counts, *(float(f"{figure:.2g}") for figure in figures))


def draw_races():
    figure = Figure(figsize=(8, 4.0), layout="constrained")
    ax = figure.subplots()
    for place, (*_, name) in enumerate(RACES):
        ratios = numbers(name, "speed-up")
        ax.scatter(ratios, np.full(len(ratios), place), color=OURS, alpha=0.5, label="one case")
        mean = geometric_mean(ratios)
        ax.scatter(mean, place, color="black", marker="|", s=300, label="geometric mean")
    ax.axvline(1, color="tab:red", linewidth=1)
    ax.set_yticks(range(len(RACES)), [f"{task} ({race})" for race, task, *_ in RACES])
    ax.set(xscale="log", xlabel="times as fast as the fastest peer", ylim=(len(RACES) - 0.5, -0.5))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.grid(axis="x", which="both", alpha=0.25)
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles[:2], labels[:2], loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(RESULTS / "speed.png", dpi=110)


def draw_pairs(ax, table, rows, ours, theirs, unit=1.0):
    """Join our figure to a peer's, for each row. Both are a column and its label."""
    names = column(table, rows)
    values = [unit * numbers(table, name) for name, _ in (theirs, ours)]
    ax.hlines(names, *values, color="0.85", zorder=0)
    for found, color, (_, label) in zip(values, (THEIRS, OURS), (theirs, ours)):
        ax.scatter(found, names, color=color, label=label)
    ax.set(xscale="log", ylim=(len(names) - 0.4, -0.6))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2, frameon=False, reverse=True)


def draw_overview():
    """The README's picture."""
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2)
    ours, theirs = ("ms", "PathCV"), ("cv.glmnet ms", "cv.glmnet")
    draw_pairs(left, "default_searches", "problem", ours, theirs, 1e-3)
    left.set_xlabel("seconds for a cross-validated lasso")
    draw_pairs(right, "robust_peers", "outliers", ("Tukey", "TukeyRegressor"), ("Lasso", "Lasso"))
    right.set_xlabel("error with 20% outliers, simulated")
    figure.savefig(RESULTS / "overview.png", dpi=100)


if __name__ == "__main__":
    for path in [*OUTPUT.glob("*.csv"), *OUTPUT.glob("*.png")]:
        shutil.copy(path, RESULTS)
    summarise()
    shutil.copy(OUTPUT / "summary.csv", RESULTS)
    draw_races()
    draw_overview()
