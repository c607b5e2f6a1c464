"""Copy the latest tables into the manual, and draw its figure of speed-ups."""

import csv
import json
import shutil

from matplotlib.figure import Figure

from .timing import OUTPUT

RESULTS = OUTPUT.parent.parent / "doc" / "results"
COLUMNS = [
    "problem",
    "fit",
    "ms",
    "in passes",
    "fastest peer",
    "peer ms",
    "speed-up",
    "objective ratio",
]
SPEED = ("single_fits", "paths")


def merge_speed_tables():
    with open(RESULTS / "speed.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(
            file, COLUMNS, restval="–", extrasaction="ignore", lineterminator="\n"
        )
        writer.writeheader()
        for name in SPEED:
            writer.writerows(
                csv.DictReader((OUTPUT / f"{name}.csv").read_text("utf-8").splitlines())
            )


def draw_speed():
    rows = [row for name in SPEED for row in json.loads((OUTPUT / f"{name}.json").read_text())]
    problems, fits = (list(dict.fromkeys(row[key] for row in rows)) for key in ("problem", "fit"))
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    ax = figure.subplots()
    for k, fit in enumerate(fits):
        chosen = [row for row in rows if row["fit"] == fit]
        places = [problems.index(row["problem"]) + 0.11 * (k - 2.5) for row in chosen]
        ax.scatter(
            [row["speed-up"] for row in chosen],
            places,
            label=fit,
            marker="s" if "path" in fit else "o",
        )
    ax.axvline(1, color="black", linewidth=1)
    ax.set(
        xscale="log",
        xlabel="times faster than the fastest peer",
        yticks=range(len(problems)),
        yticklabels=problems,
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.invert_yaxis()
    ax.grid(axis="x", which="both", alpha=0.25)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(RESULTS / "speed.png", dpi=110)


if __name__ == "__main__":
    RESULTS.mkdir(exist_ok=True)
    for path in [*OUTPUT.glob("*.csv"), *OUTPUT.glob("*.png")]:
        if path.stem not in SPEED:
            shutil.copy(path, RESULTS)
    if all((OUTPUT / f"{name}.json").exists() for name in SPEED):
        merge_speed_tables()
        draw_speed()
