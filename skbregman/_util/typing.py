"""Type aliases shared by every layer."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# A dense array, a sparse matrix, a frame or a Dask collection.
Matrix = Any
