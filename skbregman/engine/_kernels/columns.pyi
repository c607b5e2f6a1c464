from ..._util.typing import Array
from ...design import Factors
from .quadratic import Quadratic

class ColumnQuadratic(Quadratic):
    def __init__(self, factors: Factors, x: Array, gradient: Array) -> None: ...
