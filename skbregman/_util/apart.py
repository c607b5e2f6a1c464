"""Run compiled code that cannot be interrupted in a process of its own, which can."""

from __future__ import annotations

import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_CHILD = """
import os, pickle, sys
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
pickle.dump(pickle.load(sys.stdin.buffer)(), answer)
answer.close()
"""


def call_apart(function: Callable[[], T]) -> T:
    """The result of a function that can be pickled. Ctrl-C ends its process, and is raised here."""
    if getattr(sys, "frozen", False) or not sys.executable:
        return function()
    question = pickle.dumps(sys.path) + pickle.dumps(function)
    child = subprocess.run([sys.executable, "-c", _CHILD], input=question, capture_output=True)
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RuntimeError(f"A helper process ended with the code {child.returncode}. {reason}")
    return pickle.loads(child.stdout)
