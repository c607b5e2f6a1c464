from ..._util.typing import Array
from ...design import Factors
from .quadratic import Quadratic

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
