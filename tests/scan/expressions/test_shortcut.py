"""Hints change how long a single sequence takes, and never what it gives."""

import math

import pytest
import torch
from torch.func import vmap

from eqf_torch.scan import Loop, usually, when
from eqf_torch.scan.native import driver
from eqf_torch.scan.native import kernel as native
from tests.scan.harness import check, draw


@pytest.fixture
def written(monkeypatch, tmp_path):
    """The operations in each shortcut that gets compiled."""
    found, shortcuts = [], driver.shortcuts

    def watch(step, usual):
        sections = shortcuts(step, usual)
        found.extend(section.operations() for section in sections)
        return sections

    monkeypatch.setenv("EQF_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(native, "_loaded", {})
    monkeypatch.setattr(driver, "shortcuts", watch)
    return found


def switching(hint):
    def step(carry, constants, sample):
        mean, x = carry["mean"], sample["x"]
        rare, sign = x > 0.5, x[0] < 0
        hint(carry, constants, rare, sign)
        mean = torch.where(rare, (mean * constants["scale"] + x).tanh().sin(), 0.9 * mean + x)
        mean = torch.where(sign, mean.cos().exp(), mean)
        return {"mean": mean, "seen": carry["seen"] | rare.any()}, {
            "mean": mean * carry["seen"],
            "rare": rare,
        }

    return step


def both_signs(carry, constants, rare, sign):
    usually(rare, False)
    usually(sign, False)
    usually(sign, True)


HINTS = {
    "comparisons": (lambda c, k, rare, sign: usually(rare, False), 1),
    "a combination": (lambda c, k, rare, sign: usually(~(rare.any() | sign), True), 1),
    "under vmap": (lambda c, k, rare, sign: vmap(lambda x: (usually(x, False), x)[1])(rare), 1),
    "two cases": (both_signs, 2),
    "the carry": (lambda c, k, rare, sign: (usually(c["seen"], True), usually(rare, False)), 1),
    "a wrong value": (lambda c, k, rare, sign: (usually(k["scale"], 0), usually(rare, False)), 1),
    "no constant": (lambda c, k, rare, sign: usually(c["mean"], k["scale"]), 0),
}


@pytest.mark.parametrize("name", HINTS)
def test_a_hint_changes_no_result(name, written):
    hint, count = HINTS[name]
    loop, x = Loop(switching(hint), backend="fused"), draw(200, 2)
    check(loop, {"mean": draw(2), "seen": torch.tensor(False)}, {"scale": draw()}, {"x": x}, ())
    assert len(written) == count
    assert not any(operations["tanh"] for operations in written)


def test_nan_is_not_taken_for_the_usual_value(written):
    def step(carry, constants, sample):
        usually(sample["x"], 0)
        return carry, {"y": (sample["x"].sin() * carry["c"]).exp()}

    x = torch.tensor([0, 1, math.nan, 0], dtype=torch.float64)
    check(Loop(step, backend="fused"), {"c": draw()}, {}, {"x": x}, ())
    assert written


def test_a_batch_takes_no_shortcut(written):
    carry = {"mean": draw(3, 2), "seen": torch.zeros(3, dtype=torch.bool)}
    check(Loop(switching(both_signs), backend="fused"), carry, {"scale": draw(3)}, {"x": draw(3, 9, 2)}, (3,))
    assert not written


@pytest.mark.parametrize("size", [40, 300])
def test_a_skipped_block_hands_on_its_entries(size, written):
    def step(carry, constants, sample):
        usually(rare := sample["x"] > 1, False)
        both = torch.cat([carry["a"], carry["b"]])
        new = when(rare, (constants["m"] @ both).tanh(), both)
        return {"a": new[:size], "b": new[size:] + sample["x"]}, {"first": new[0]}

    carry, matrix = {"a": draw(size), "b": draw(3)}, draw(size + 3, size + 3).detach() / size
    check(Loop(step, backend="fused"), carry, {"m": matrix}, {"x": draw(21)}, ())
    assert [sum(operations.values()) < 2 * size for operations in written] == [True]
