"""Work under `when` is skipped, and nothing shows that it was."""

from collections import Counter

import pytest
import torch

from eqf_torch.scan import Loop, when
from eqf_torch.scan.expressions.program import Planner
from eqf_torch.scan.expressions.schedule import Schedule
from eqf_torch.scan.tracing.tracer import trace
from tests.scan.harness import check, draw


def update(carry, constants, sample):
    """Sensors one after another, with a shared part and nested guards, as a filter has them."""
    x, m, seen = carry["x"], carry["m"], sample["seen"]
    shared, score = (m @ x).sin(), sample["y"].new_zeros(())
    for k in range(3):
        gain = m @ (constants["c"][k] * shared).tanh()
        x = when(seen[k], x + gain * (sample["y"][k] - x[k]), x)
        m = when(seen[k], m - torch.outer(gain, gain) / (1 + gain @ gain) / 4, m)
        score = score + when(seen[k], gain.square().sum().log(), 0)
    new = {"x": when(seen.any(), x.tanh(), carry["x"]), "m": when(seen.any(), m, carry["m"]) * 0.9}
    return new, {"score": when(seen.any(), score, 0), "x": new["x"]}


def arguments(size, batch, steps=6):
    sequences = {"y": draw(*batch, steps, 3), "seen": torch.rand(*batch, steps, 3) < 0.25}
    return {"x": draw(*batch, size), "m": draw(*batch, size, size)}, {"c": draw(*batch, 3, size)}, sequences


@pytest.mark.parametrize(("size", "batch"), [(4, ()), (4, (2,)), (33, (2,))])
def test_values_and_gradients(size, batch):
    check(Loop(update, backend="fused"), *arguments(size, batch), batch)


def test_a_truth_value_may_be_set_under_a_guard():
    def latch(carry, constants, sample):
        on = when(sample["x"] > 0.5, torch.ones_like(sample["x"] > 0), carry["on"] > 0)
        return {"on": on.double()}, {"x": torch.where(on & (sample["x"] < 0), sample["x"], 0)}

    check(Loop(latch, backend="fused"), {"on": torch.zeros(()).double()}, {}, {"x": draw(30)}, ())


def test_each_sensor_is_a_branch_forward_and_backward():
    carry, constants, sequences = arguments(10, ())
    traced, _ = trace(update, [carry, constants, {n: x[0] for n, x in sequences.items()}], True, [], False)
    planner = Planner(traced, (3, 4))
    for program in (planner.forward(), planner.backward((0, 1, 2, 3), (0, 1, 2, 3))):
        work = Counter()
        for guards, nodes in Schedule(program.step).stages:
            work[tuple(guards)] += sum(node.op == "mul" for node in nodes)
        assert work[()] < 0.15 * sum(work.values())
        assert sum(count > 0.15 * sum(work.values()) for count in work.values()) == 3


def test_no_bit_depends_on_the_neighbours():
    loop, (carry, constants, sequences) = Loop(update, backend="fused"), arguments(4, (2,), 30)
    found = []
    for neighbour in (False, True):
        seen = torch.stack([sequences["seen"][0], torch.full((30, 3), neighbour)])
        final, results = loop(carry, constants, {**sequences, "seen": seen}, (2,))
        loss = sum(x.sum() for x in (*final.values(), *results.values()))
        gradients = torch.autograd.grad(loss, [*carry.values(), constants["c"], sequences["y"]])
        found.append([x[0] for x in (*final.values(), *results.values(), *gradients)])
    assert all(map(torch.equal, *found))


def test_what_is_discarded_cannot_reach_a_gradient():
    def step(carry, constants, sample):
        return carry, {"y": when(sample["x"] > 0, constants["a"] * sample["x"].log(), 0)}

    a, x = draw(2), torch.tensor([[-1.0, 2.0], [3.0, 0.0]], dtype=torch.float64)
    Loop(step, backend="fused")({}, {"a": a}, {"x": x}, (2,))[1]["y"].sum().backward()
    torch.testing.assert_close(a.grad, torch.tensor([2.0, 3.0], dtype=torch.float64).log())
