from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .linear_model import LinearModel

def locally_convex(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> bool: ...
