"""Displays in scikit-learn's style. They need matplotlib, from the ``plot`` extra.

Each class keeps what it draws, so `plot` can draw it again on other axes. After plotting, `ax_`
and `figure_` hold the axes and the figure.
"""

from ._fits import ConvergenceDisplay, OutlierDisplay
from ._inference import IntervalDisplay, SelectionDisplay
from ._paths import CVDisplay, PathDisplay
from ._shapes import ShapeDisplay

__all__ = [
    "CVDisplay",
    "ConvergenceDisplay",
    "IntervalDisplay",
    "OutlierDisplay",
    "PathDisplay",
    "SelectionDisplay",
    "ShapeDisplay",
]

# Pickles record this name, which stays when the files behind it move.
for _name in __all__:
    globals()[_name].__module__ = __name__
