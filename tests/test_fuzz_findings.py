"""Cases of the fuzzer that once failed, and a short stretch that keeps the fuzzer working."""

import pytest

from .fuzz import check

FINDINGS = {
    "float32 factorisation overflows a range check": 31,
    "factorisation cut short between two tolerances": 68,
    "rounded intercept under Tukey's loss": 728,
    "path of an SVC whose free features already separate": 280,
    "singular quadratic bound at a solved start": 1117,
    "rounded intercept of a nearly free SVC": 2804,
    "the same with a cap": 8614,
    "the same with standardised columns": 3955,
    "SVC whose objective is within the LP's tolerance of zero": 10224,
    "inverse step so large that a move is lost": 8879,
}


@pytest.mark.parametrize("seed", FINDINGS.values(), ids=FINDINGS)
def test_finding(seed):
    assert check(seed) != "refused"


def test_short_run():
    outcomes = [check(seed) for seed in range(1000, 1040)]
    assert outcomes.count("converged") > 20
