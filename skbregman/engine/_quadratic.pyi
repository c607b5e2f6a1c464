from .._typing import Array
from ..design import Factors

class Quadratic:
    work: float
    diagonal: Array

class ColumnQuadratic(Quadratic):
    def __init__(self, factors: Factors, x: Array, gradient: Array) -> None: ...
