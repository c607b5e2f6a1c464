"""How close a fit is to a fixed point."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._input.data import Data
from ._util.typing import Matrix
from .engine._core.certificate import Diagnostics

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
        A fitted estimator of this package. It is not changed.
    X, y, sample_weight, offset, strata : array-like
        As they were passed to ``fit``.

    Returns
    -------
    Diagnostics
    """
    inner = getattr(estimator, "best_estimator_", estimator)
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    if not hasattr(inner, "_recheck"):
        raise ValueError(
            f"check_fixed_point needs an skbregman estimator; got {type(inner).__name__}. For a "
            "pipeline, pass its last step and the transformed X."
        )
    with np.errstate(all="ignore"):
        return inner._recheck(Data(X, y, sample_weight, offset=offset, strata=strata))
