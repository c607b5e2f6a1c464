"""Store one fit of each estimator, for later releases to open: ``python -m tests.stored.write``.

Run it with the oldest supported numpy, whose pickles every later one reads.
"""

import pickle
from pathlib import Path

import skbregman

from ..catalog import ALL
from ..reference import firm


def outputs(model, X):
    return model.predict(X) if hasattr(model, "predict") else model.transform(X)


if __name__ == "__main__":
    X, y = ALL["mcp"].data(n=40, p=4)
    fits = [
        (skbregman.BregmanNMF(2, random_state=0).fit(X), X, None),
        (skbregman.SparseRegressor(penalty=skbregman.ThresholdingRule(firm)).fit(X, y), X, y),
    ]
    for case in ALL.values():
        X, y = case.data(n=80, p=4)
        fits.append((case.fit(X, y, tol=1e-6), X, y))
    with open(Path(__file__).parent / f"{skbregman.__version__}.pickle", "xb") as file:
        pickle.dump([(model, X, y, outputs(model, X)) for model, X, y in fits], file, protocol=4)
