"""The width of the indices that a sparse array is built from."""

from __future__ import annotations

import numpy as np

from .typing import Array


def narrowed(indices: Array) -> Array:
    """Indices in 32 bits, if they fit.

    A sparse array copies all its indices to the widest type that it was given, and the graph
    routines of older scipy crash on 64 bits.
    """
    return indices.astype(np.int32, copy=False) if indices.max(initial=0) < 2**31 else indices
