"""Type aliases shared by every layer."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
# A dense array, a sparse matrix, a frame or a Dask collection.
Matrix = Any
# One weight for each column, or weights by name.
PenaltyWeights = ArrayLike | Mapping[str, float] | Callable[[str], float] | None
Bound = ArrayLike | Mapping[str, float] | None
