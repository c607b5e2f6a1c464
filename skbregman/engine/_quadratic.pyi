from .._typing import Array

class Quadratic:
    work: float
    diagonal: Array
