"""Pickles from earlier releases, which lack whatever has been added since."""

from __future__ import annotations

import inspect
from functools import cache
from typing import Any


@cache
def _defaults(kind: type) -> dict[str, Any]:
    """The default of each argument that a class, or one of its bases, takes."""
    defaults = {}
    for base in reversed(kind.__mro__):
        if issubclass(base, Restorable) and "__init__" in vars(base):
            arguments = inspect.signature(vars(base)["__init__"]).parameters.values()
            defaults.update({a.name: a.default for a in arguments if a.default is not a.empty})
    return defaults


class Restorable:
    """Gives an unpickled object the default of each argument that it was stored without.

    So a new parameter or field must have a default under which a stored object keeps its meaning.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {**_defaults(type(self)), **state}  # type: ignore[arg-type]
        if inherited := getattr(super(), "__setstate__", None):
            inherited(state)
        else:
            vars(self).update(state)
