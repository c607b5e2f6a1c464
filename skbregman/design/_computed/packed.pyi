from typing import Any

from ..._util.typing import Array
from .._block import Columns

class PackedColumns(Columns):
    def __init__(
        self, calls: Any, rows: Array | None = None, scaling: Array | None = None
    ) -> None: ...
    def whole_pass(self, vectors: Array, out: Array, squares: bool = False) -> None: ...
