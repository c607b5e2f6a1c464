from ..._util.typing import Array
from ...penalties._builtin import Terms

class GramSweeper:
    def __init__(self, matrix: Array, floor: float) -> None: ...
    def minimize(
        self, x: Array, gradient: Array, terms: Terms, rho: Array, *, tol: float, predict: bool
    ) -> Array: ...

def descend_rows(
    packed: Array,
    x: Array,
    gradient: Array,
    terms: Terms,
    levels: Array,
    *,
    accuracy: float,
    max_sweeps: int,
) -> None: ...
