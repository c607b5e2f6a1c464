from ..._util.typing import Array
from .cholesky import Cholesky
from .quadratic import Quadratic

class GramQuadratic(Quadratic):
    def __init__(self, gram: Array, x: Array, gradient: Array, factor: Cholesky) -> None: ...
