"""Cases of the fuzzer that once failed, and a short stretch that keeps the fuzzer working."""

import numpy as np
import pytest

from .frozen import FINDINGS, dense, freeze, layout_of, thaw
from .fuzz import case, check


@pytest.mark.parametrize("path", sorted(FINDINGS.glob("*.npz")), ids=lambda path: path.stem)
def test_finding(path):
    assert check(*thaw(path)) != "refused"


def test_freezing_keeps_a_case_whole(tmp_path):
    for seed in range(60):
        model, X, y, weights = case(seed)
        freeze(tmp_path / f"{seed}.npz", model, X, y, weights)
        again = thaw(tmp_path / f"{seed}.npz")
        assert (layout_of(again.X), dense(again.X).dtype) == (layout_of(X), dense(X).dtype)
        np.testing.assert_equal(list(map(dense, again[1:])), list(map(dense, (X, y, weights))))
        for name, value in model.get_params().items():
            if name == "cv":
                assert repr(again.model.cv) == repr(value)
            elif not (name.endswith(("steps", "penalty")) or hasattr(value, "fit")):
                np.testing.assert_array_equal(again.model.get_params()[name], value)


def test_short_run():
    outcomes = [check(*case(seed)) for seed in range(1000, 1040)]
    assert outcomes.count("converged") > 20
