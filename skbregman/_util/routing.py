"""Requests for metadata, across the versions of scikit-learn."""

from __future__ import annotations

from typing import Any

from sklearn.utils import metadata_routing

# From version 1.10, scikit-learn's estimators request `sample_weight` unless told otherwise.
RequestsWeights: Any = getattr(
    metadata_routing, "AutoRequestMixin", type("RequestsWeights", (), {})
)
