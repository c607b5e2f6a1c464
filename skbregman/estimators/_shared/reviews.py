"""Warnings about a fit that met its tolerance, and is still not what the user wants."""

from __future__ import annotations

import numpy as np

from ..._util.warnings import warn
from ...design import Design
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.collinearity import unreached_gain
from ...engine._linear.linear_model import LinearModel
from ...engine._linear.separation import means_vanish
from ...engine._path.criteria import EXACT_SHARE, LARGEST_SHARE
from ...exceptions import DegenerateFitWarning
from ...penalties import BlockPenalty

# A fit is said to fall short if it could explain this share more of what it leaves.
NOTABLE_GAIN = 1e-3
# A fit has nearly interpolated if it leaves less than this share of the null model's loss.
INTERPOLATED = 0.05


def warn_of_collinearity(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> None:
    """Say so if nearly dependent columns hide a better fit from the solver."""
    if not (gain := unreached_gain(model, penalty, point)):
        return
    left = point.loss - model.loss.lowest
    if gain > NOTABLE_GAIN * left and model.unexplained(point.loss) > EXACT_SHARE:
        warn(
            "Some unpenalised columns are nearly collinear. Huge coefficients that cancel each "
            f"other could lower the loss by about {min(gain / left, 1.0):.1%} more, which the "
            "solver cannot resolve. Drop the redundant columns, or use an orthogonal basis in "
            "place of raw powers.",
            DegenerateFitWarning,
        )


def warn_of_separation() -> None:
    warn(
        "The classes are separable, wholly or in part, by coefficients that the penalty no longer "
        "shrinks. Under such separation the loss has no minimum: the coefficients' size is set by "
        "tol, and the probabilities are overconfident. Set ridge to a positive number, such as "
        "one over the number of rows.",
        DegenerateFitWarning,
    )


def warn_of_monotone_likelihood() -> None:
    warn(
        "The partial likelihood has no finite maximum: coefficients that the penalty no longer "
        "shrinks separate the events from the rows at risk, as a category without events does. "
        "Their size is set by tol. Set ridge to a positive number, such as one over the number of "
        "rows.",
        DegenerateFitWarning,
    )


def warn_of_vanishing_means(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> None:
    """Say so if some coefficients take the means of rows whose y is zero towards zero."""
    if means_vanish(model, penalty, point):
        warn(
            "Some rows whose y is zero are separable from the rest, as by a category with no "
            "counts, through coefficients that the penalty no longer shrinks. Under such "
            "separation the loss has no minimum, and the coefficients' size is set by tol. Merge "
            "that category with another, or set ridge to a positive number.",
            DegenerateFitWarning,
        )


def warn_of_interpolation(model: LinearModel, point: SmoothPoint, distinct: float) -> None:
    """Say so if a default fit has spent most of so many `distinct` rows to leave almost nothing."""
    columns = model.usage(point.x).columns
    if columns > LARGEST_SHARE * distinct and model.unexplained(point.loss) < INTERPOLATED:
        warn(
            f"The fit nearly interpolates the data, with {columns} features for {distinct:.0f} "
            "distinct rows. Its close fit says nothing of new rows, and many of its features may "
            "be noise. Choose alpha with PathCV, or leave fewer features unpenalised.",
            DegenerateFitWarning,
        )


def warn_of_units(design: Design, solver: str, limit: float) -> None:
    """Say so if the columns' sizes differ by more than a solver with one step size can bear."""
    squares = design.curvature[: design.n_features]
    if design.scaling.standardize or not squares.any():
        return
    if (ratio := np.sqrt(squares.max() / squares[squares > 0].min())) > limit:
        warn(
            f"With standardize=False, the columns differ in size by a factor of {ratio:.2g}. "
            f"solver={solver!r} takes one step size for all, so their units may decide which "
            "features enter. Use standardize=True, or the default solver.",
            DegenerateFitWarning,
        )


def warn_of_breakdown(doubt: str | None) -> None:
    """Say so if there is a reason to doubt the robust start."""
    if doubt:
        warn(
            f"The robust fit has probably broken down: {doubt}. About half of the rows may be "
            "outliers, or the data may mix two populations. Plot the residuals, and fit the groups "
            "apart or add the feature that tells them apart.",
            DegenerateFitWarning,
        )
