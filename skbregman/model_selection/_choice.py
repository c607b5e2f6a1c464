"""Which alpha of which setting a search keeps."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.typing import Array
from .._util.warnings import warn
from ..exceptions import DegenerateFitWarning
from ._scores import CRITERION_GAIN, Scores

# Settings nearly tie if their scores differ by less than this share of a standard error. The same
# folds score both, so their difference is known far better than either score.
NEAR_TIE = 0.1


def _finite(scores: Scores) -> Array:
    values = np.where(scores.exact, scores.perfect, scores.results["mean_test_score"])
    return np.where(np.isfinite(values), values, -np.inf)


def best_place(scores: Scores) -> int:
    """The alpha with the best score. Of those that give one fit, the highest."""
    values = _finite(scores)
    if (best := values.max()) == -np.inf:
        return 0
    return int(np.argmax(values >= best - 1e-7 * abs(best - scores.perfect)))


def choose(all_scores: list[Scores], one_standard_error: bool) -> tuple[int, int]:
    """The setting and the alpha to keep: the sparsest of those that are as good as the best."""
    values = [_finite(scores) for scores in all_scores]
    _check_finite(np.concatenate(values), "sem_test_score" in all_scores[0].results)
    places = [best_place(scores) for scores in all_scores]
    leader = int(np.argmax([row[place] for row, place in zip(values, places)]))
    errors, margin = all_scores[leader].results.get("sem_test_score"), CRITERION_GAIN
    if errors is not None:
        margin = errors[places[leader]] * (1.0 if one_standard_error else NEAR_TIE)
    bar = values[leader][places[leader]] - margin
    if one_standard_error:
        places = [int(np.argmax(row >= bar)) for row in values]
    good = [k for k, place in enumerate(places) if values[k][place] >= bar] or [leader]
    best = min(
        good, key=lambda k: (all_scores[k].path.support_sizes[places[k]], -values[k][places[k]])
    )
    return best, places[best]


def _check_finite(values: Array, from_folds: bool) -> None:
    finite = np.isfinite(values)
    if not finite.any():
        raise ValueError("No alpha has a finite score. Check scoring, and the size of the folds.")
    if from_folds and not finite.all():
        warn(
            f"The score is not finite at {(~finite).sum()} of {len(values)} alphas, which were "
            "passed over.",
            DegenerateFitWarning,
        )


def grid_results(
    parameters: list[dict[str, Any]], results: list[dict[str, Array]], places: list[int]
) -> dict[str, Any]:
    """A row for each setting: its parameters, its results at one alpha, and all its results."""
    rows = {name: np.array([r[name][k] for r, k in zip(results, places)]) for name in results[0]}
    return {"params": parameters, **rows, "cv_results": results}
