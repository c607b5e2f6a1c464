"""The size of a run. At the toy size, a benchmark only shows that it still works."""

import os

# It is in the environment, so that worker processes see it too.
TOY = bool(os.environ.get("TOY"))


def sized(full, toy):
    return toy if TOY else full


def shrunk(count):
    """A number of rows or of columns."""
    return sized(count, min(count, max(count // 1000, 100)))


def few(cases):
    """A list of cases. The toy has only the first."""
    return list(cases)[: sized(None, 1)]
