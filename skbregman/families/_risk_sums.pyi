from .._util.typing import Array
from ..losses import LossKernel

class CoxKernel(LossKernel):
    def __init__(
        self,
        layout: tuple[Array, ...],
        weights: Array,
        events: Array,
        times: Array,
        shift: Array,
        constant: float,
    ) -> None: ...
    def row_scores(self, eta: Array, columns: Array) -> Array: ...
    def log_hazards(self, eta: Array) -> Array: ...

def concordant_pairs(ranks: Array, weights: Array, moves: Array) -> tuple[float, float]: ...
