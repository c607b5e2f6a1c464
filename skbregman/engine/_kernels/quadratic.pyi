from ..._util.typing import Array

class Quadratic:
    work: float
    diagonal: Array
