"""Hostile random scenes: a guarded filter converges, and a plain one that fails says so."""

import pytest

from benchmarks.convergence import CASES, outcomes

SCENES = 64


@pytest.mark.parametrize("name", CASES)
def test_a_guarded_filter_converges(name):
    counts = outcomes(CASES[name], CASES[name].build(True), SCENES, seed=0)
    assert counts["silent"] == 0 and counts["converged"] >= 0.95 * SCENES


def test_a_filter_that_outliers_break_says_so():
    counts = outcomes(CASES["Bearing2D"], CASES["Bearing2D"].build(False), 4 * SCENES, seed=0)
    assert counts["silent"] == 0 and counts["flagged"] > 0
