"""An estimator and its data in one file, which no change to a generator or to numpy can alter.

``python -m tests.frozen SEED NAME`` freezes a case of the fuzzer as ``tests/findings/NAME.npz``.
"""

import inspect
import json
import sys
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler

import skbregman
from skbregman.families import NegativeBinomial, Quantile, Tweedie

from . import reference

FINDINGS = Path(__file__).parent / "findings"
LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "csr_array": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
    "Array": lambda X, *chunks: da.from_array(X, chunks),
    "DataFrame": lambda X, count: dd.from_pandas(pd.DataFrame(X), count),
}
OTHERS = {kind.__name__: kind for kind in (KFold, ShuffleSplit, Pipeline, MaxAbsScaler)}
OTHERS |= {kind.__name__: kind for kind in (NegativeBinomial, Quantile, Tweedie)}


class Frozen(NamedTuple):
    model: object
    X: object
    y: np.ndarray | None = None
    weights: np.ndarray | None = None
    extras: dict | None = None


def encode(value):
    """What JSON needs to hold an estimator. Only the arguments that differ from the default."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, skbregman.ThresholdingRule):
        return {"rule": value.func.__name__}
    kind, given = type(value), vars(value)
    defaults = {name: p.default for name, p in inspect.signature(kind).parameters.items()}
    changed = {name: given[name] for name in defaults if repr(given[name]) != repr(defaults[name])}
    return {"class": kind.__name__, "arguments": changed}


def decode(fields):
    if "class" in fields:
        kind = OTHERS.get(fields["class"]) or getattr(skbregman, fields["class"])
        return kind(**fields["arguments"])
    if fields.keys() == {"rule"}:
        return skbregman.ThresholdingRule(getattr(reference, fields["rule"]))
    return fields


def layout_of(X):
    if not isinstance(X, np.ndarray):
        return type(X).__name__
    return "C" if X.flags.c_contiguous else "F" if X.flags.f_contiguous else "strided"


def dense(X):
    return X.toarray() if sparse.issparse(X) else X if X is None else np.asarray(X)


def freeze(path, model, X, y, weights, extras=None):
    arrays = {"X": dense(X), "y": dense(y), "weights": dense(weights)} | (extras or {})
    arrays["chunks"] = (
        [X.npartitions] if isinstance(X, dd.DataFrame) else getattr(X, "chunksize", None)
    )
    arrays.update(model=json.dumps(model, default=encode), layout=layout_of(X))
    with open(path, "xb") as file:
        np.savez_compressed(file, **{k: v for k, v in arrays.items() if v is not None})


def thaw(path):
    with np.load(path) as stored:
        model = json.loads(str(stored["model"]), object_hook=decode)
        X = LAYOUTS[str(stored["layout"])](stored["X"], *map(int, stored.get("chunks", ())))
        extras = {name: stored[name] for name in ("offset", "strata") if name in stored}
        return Frozen(model, X, stored.get("y"), stored.get("weights"), extras)


if __name__ == "__main__":
    from .fuzz import case

    freeze(FINDINGS / f"{sys.argv[2]}.npz", *case(int(sys.argv[1])))
