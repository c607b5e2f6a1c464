from .._typing import Array
from ._cholesky import Cholesky
from ._quadratic import Quadratic

class GramQuadratic(Quadratic):
    def __init__(self, gram: Array, x: Array, gradient: Array, factor: Cholesky) -> None: ...
