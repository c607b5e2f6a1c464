"""Cases of the fuzzer that once failed, and a short stretch that keeps the fuzzer working."""

import numpy as np
import pytest
from scipy import sparse

from .frozen import FINDINGS, freeze, layout_of, thaw
from .fuzz import case, check


@pytest.mark.parametrize("path", sorted(FINDINGS.glob("*.npz")), ids=lambda path: path.stem)
def test_finding(path):
    assert check(*thaw(path)) != "refused"


def test_freezing_keeps_a_case_whole(tmp_path):
    for seed in range(60):
        model, X, y, weights = case(seed)
        freeze(tmp_path / f"{seed}.npz", model, X, y, weights)
        again = thaw(tmp_path / f"{seed}.npz")
        assert (layout_of(again.X), again.X.dtype) == (layout_of(X), X.dtype)
        dense = [A.toarray() if sparse.issparse(A) else A for A in (again.X, X)]
        np.testing.assert_equal((dense[0], again.y, again.weights), (dense[1], y, weights))
        for name, value in model.get_params().items():
            if not name.endswith(("estimator", "penalty")):
                np.testing.assert_array_equal(again.model.get_params()[name], value)


def test_short_run():
    outcomes = [check(*case(seed)) for seed in range(1000, 1040)]
    assert outcomes.count("converged") > 20
