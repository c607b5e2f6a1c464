from collections.abc import Sequence
from typing import Any

from ..._util.typing import Array
from .panels import ComputedColumns

def evaluate(values: Array, functions: Array) -> Array: ...

class Layout:
    shape: tuple[int, int]
    def __init__(
        self, n: int, axes: Sequence[Any], terms: Array, starts: Array, clusters: Array
    ) -> None: ...

class RampColumns(ComputedColumns):
    def __init__(
        self, layout: Layout, rows: Array | None = None, scaling: Array | None = None
    ) -> None: ...
    def squares(self, weights: Array) -> Array: ...
