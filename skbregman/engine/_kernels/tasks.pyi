from ..._util.typing import Array
from .quadratic import Quadratic

class TasksQuadratic(Quadratic):
    def __init__(
        self, vectors: Array, is_gram: bool, x: Array, gradient: Array, n_tasks: int
    ) -> None: ...
