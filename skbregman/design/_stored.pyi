from .._util.typing import Array, Matrix
from ._block import Columns

ENTRY_TYPES: tuple[type, ...]
OFFSET_LIMIT: float

class StoredColumns(Columns):
    def __init__(
        self, X: Matrix, rows: Array | None = None, scaling: Array | None = None
    ) -> None: ...

class DenseColumns(StoredColumns):
    def __init__(
        self,
        X: Matrix,
        rows: Array | None = None,
        scaling: Array | None = None,
        fill: Array | None = None,
    ) -> None: ...
    def moments(self, shift: Array, weights: Array, probe: Array) -> Array: ...

class SparseColumns(StoredColumns):
    def moments(self, weights: Array, probe: Array) -> Array: ...
