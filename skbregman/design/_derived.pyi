from typing import Any

from .._util.typing import Matrix
from ._block import Columns

class MixedColumns(Columns):
    def __init__(self, base: Columns, mix: Matrix) -> None: ...

class PythonColumns(Columns):
    def __init__(self, operator: Any, n_rows: int, n_columns: int) -> None: ...
