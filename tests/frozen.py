"""An estimator and its data in one file, which no change to a generator or to numpy can alter.

``python -m tests.frozen SEED NAME`` freezes a case of the fuzzer as ``tests/findings/NAME.npz``.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

import skbregman

from . import reference

FINDINGS = Path(__file__).parent / "findings"
LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "csr_array": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
}


class Frozen(NamedTuple):
    model: object
    X: object
    y: np.ndarray | None = None
    weights: np.ndarray | None = None


def encode(value):
    """What JSON needs to hold an estimator. Only the arguments that differ from the default."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, skbregman.ThresholdingRule):
        return {"rule": value.func.__name__}
    kind, given = type(value), value.get_params(deep=False)
    defaults = (kind(None) if "estimator" in given else kind()).get_params(deep=False)
    changed = {name: given[name] for name in given if repr(given[name]) != repr(defaults[name])}
    return {"class": kind.__name__, "arguments": changed}


def decode(fields):
    if "class" in fields:
        return getattr(skbregman, fields["class"])(**fields["arguments"])
    if fields.keys() == {"rule"}:
        return skbregman.ThresholdingRule(getattr(reference, fields["rule"]))
    return fields


def layout_of(X):
    if sparse.issparse(X):
        return type(X).__name__
    return "C" if X.flags.c_contiguous else "F" if X.flags.f_contiguous else "strided"


def freeze(path, model, X, y, weights):
    arrays = {"X": X.toarray() if sparse.issparse(X) else X, "y": y, "weights": weights}
    arrays.update(model=json.dumps(model, default=encode), layout=layout_of(X))
    with open(path, "xb") as file:
        np.savez_compressed(file, **{k: v for k, v in arrays.items() if v is not None})


def thaw(path):
    with np.load(path) as stored:
        model = json.loads(str(stored["model"]), object_hook=decode)
        X = LAYOUTS[str(stored["layout"])](stored["X"])
        return Frozen(model, X, stored.get("y"), stored.get("weights"))


if __name__ == "__main__":
    from .fuzz import case

    freeze(FINDINGS / f"{sys.argv[2]}.npz", *case(int(sys.argv[1])))
