"""How close a fit is to a fixed point."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._input.data import Data
from ._util.typing import Matrix
from .engine._core.certificate import Diagnostics
from .model_selection._steps import final_step, transformed

__all__ = ["Diagnostics", "check_fixed_point"]


def check_fixed_point(
    estimator: Any,
    X: Matrix,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    *,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> Diagnostics:
    """Recompute an estimator's `diagnostics_` from its coefficients and the data.

    Nothing of the solver's state is used. The objective is the fitted one, with `alpha_` and any
    `scale_`, `dispersion_` or `bandwidth_`, and ρ is the one in `diagnostics_`.

    Parameters
    ----------
    estimator : estimator
        A fitted estimator of this package, a Pipeline that ends in one, or a search of either,
        such as PathCV or GridSearchCV. It is not changed.
    X, y, sample_weight, offset, strata : array-like
        As they were passed to ``fit``. X goes through any steps of a pipeline. One that transforms
        the training rows in another way, as TargetEncoder does, leads to "not_fixed".

    Returns
    -------
    Diagnostics
    """
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    inner = estimator
    while isinstance(inner, Pipeline) or hasattr(inner, "best_estimator_"):
        X, inner = transformed(inner, X), getattr(inner, "best_estimator_", final_step(inner))
    if not hasattr(inner, "_recheck"):
        raise ValueError(
            "check_fixed_point needs an skbregman estimator with one objective, a Pipeline that "
            f"ends in one, or a search that refitted one; got {type(inner).__name__}."
        )
    with np.errstate(all="ignore"):
        return inner._recheck(Data(X, y, sample_weight, offset=offset, strata=strata))
