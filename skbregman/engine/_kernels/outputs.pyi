from ..._util.typing import Array
from ...design import Factors
from .quadratic import Quadratic

class SharedGramQuadratic(Quadratic):
    def __init__(self, gram: Array, x: Array, gradient: Array, n_outputs: int) -> None: ...

class OutputsQuadratic(Quadratic):
    def __init__(
        self,
        factors: Factors,
        columns: Array,
        outputs: Array,
        weights: Array,
        couplings: Array | None,
        x: Array,
        gradient: Array,
    ) -> None: ...
