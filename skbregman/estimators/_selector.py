"""What the estimators share that select columns. Only they import `sklearn.feature_selection`."""

from __future__ import annotations

from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._input.features import source_to_predict
from .._input.frames import is_mixed_frame, select_columns
from .._util.typing import Array, Matrix


class Selector(SelectorMixin):
    """Keeps the columns of X that are marked in `support_`."""

    support_: Array

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def transform(self, X: Matrix) -> Matrix:
        """The selected columns of X. If the fit had factors or dates, a frame stays a frame."""
        check_is_fitted(self)
        if (source := source_to_predict(self, X)) is not None:
            return source.select(self.get_support(indices=True))
        if "_readings" not in vars(self) or not is_mixed_frame(X):
            return super().transform(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        return select_columns(X, self.get_support(indices=True))
