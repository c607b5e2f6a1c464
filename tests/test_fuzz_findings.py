"""Cases of the fuzzer that once failed, and a short stretch that keeps the fuzzer working."""

import numpy as np
import pytest

from .frozen import FINDINGS, Frozen, dense, freeze, layout_of, thaw
from .fuzz import FIRST_RESPONSE, case, check


@pytest.mark.parametrize("path", sorted(FINDINGS.glob("*.npz")), ids=lambda path: path.stem)
def test_finding(path):
    assert check(*thaw(path)) != "refused"


def test_freezing_keeps_a_case_whole(tmp_path):
    for seed in [*range(60), *range(FIRST_RESPONSE, FIRST_RESPONSE + 10)]:
        model, X, y, weights, extras = Frozen(*case(seed))
        freeze(tmp_path / f"{seed}.npz", model, X, y, weights, extras)
        again = thaw(tmp_path / f"{seed}.npz")
        np.testing.assert_equal(again.extras, extras or {})
        assert (layout_of(again.X), dense(again.X).dtype) == (layout_of(X), dense(X).dtype)
        np.testing.assert_equal(list(map(dense, again[1:4])), list(map(dense, (X, y, weights))))
        for name, value in model.get_params().items():
            if name.endswith(("cv", "loss")):
                assert repr(again.model.get_params()[name]) == repr(value)
            elif not (name.endswith(("steps", "penalty")) or hasattr(value, "fit")):
                np.testing.assert_array_equal(again.model.get_params()[name], value)


@pytest.mark.parametrize("first", [1000, FIRST_RESPONSE])
def test_short_run(first):
    outcomes = [check(*case(seed)) for seed in range(first, first + 40)]
    assert outcomes.count("converged") > 20
