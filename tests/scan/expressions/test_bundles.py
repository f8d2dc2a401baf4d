"""Repeated scalar work shares vectors in a single sequence, and nothing shows that it does."""

import pytest
import torch

from eqf_torch.scan import Loop, when
from eqf_torch.scan.expressions.program import Planner
from eqf_torch.scan.expressions.schedule import Schedule
from eqf_torch.scan.native import kernel, sections
from eqf_torch.scan.tracing.tracer import trace
from tests.scan.harness import check, draw

COPIES = 11


def swarm(carry, constants, sample):
    """Copies of one model, with masks, mixed signs, a constant for each, a branch, and a sum over all."""
    x, y = carry["points"].unbind(-1)
    weights = torch.linspace(0.5, 1.5, COPIES, dtype=x.dtype)
    for _ in range(2):
        turn = (x * y * weights + sample["u"][0]).sin()
        inside = (x * x + y * y < 1) & ~(turn > 0.5)
        x, y = torch.where(inside, x - turn * y, x / (1 + y * y)), (y + turn * x).tanh()
    seen = sample["u"][1] > 0
    far = (x * x + constants["c"].square() + 1).sqrt().log() * y
    for _ in range(3):
        far = (far * x - y).cos() * far
    x = when(seen, x + far, x)
    results = {"inside": inside, "sum": (x * y).sum(), "back": x.flip(0), "signs": torch.cat([y[:4], -y[4:]])}
    return {"points": torch.stack([x, y], -1)}, results


def arguments(dtype=torch.float64):
    carry, constants = {"points": draw(COPIES, 2, dtype=dtype)}, {"c": draw(COPIES, dtype=dtype)}
    seen = torch.tensor([[0, 5], [0, -5], [0, 5]])
    return carry, constants, {"u": (draw(3, 2, dtype=dtype) + seen).detach().requires_grad_()}


def test_most_of_the_work_is_bundled_forward_and_backward():
    carry, constants, sequences = arguments()
    traced, _ = trace(swarm, [carry, constants, {"u": sequences["u"][0]}], True, [], False)
    planner = Planner(traced, (2,))
    for program in (planner.forward(), planner.backward((0, 1, 2), (0, 2, 3))):
        schedule = Schedule(program.step, 8)
        assert len(schedule.bundles) > 0.8 * len(schedule.reads)


@pytest.mark.parametrize(
    ("dtype", "cut", "plain"),
    [(torch.float64, False, False), (torch.float32, True, False), (torch.float32, True, True)],
)
def test_values_and_gradients(dtype, cut, plain, monkeypatch):
    if cut:
        monkeypatch.setattr(sections, "UNCUT", 0)
        monkeypatch.setattr(sections, "CHUNK", 20)
    if plain:
        if not kernel.host().triple.startswith("x86_64"):
            pytest.skip("names an x86 processor")
        short = kernel.host()._replace(cpu="x86-64", features="+sse2")
        monkeypatch.setattr(kernel, "host", lambda: short)
    tolerance = 1e-9 if dtype == torch.float64 else 1e-3
    check(Loop(swarm, backend="fused"), *arguments(dtype), (), tolerance=tolerance)


@pytest.mark.parametrize("batch", [(), (2,)])
def test_a_block_takes_the_place_of_the_one_that_it_mostly_copies(batch):
    def step(carry, constants, sample):
        x, old = sample["x"], carry["m"]
        new = when(x[0] > 0, (old * x[1]).tanh(), old)
        new = (new * x[2]).diagonal_scatter(x[1].expand(len(old)))
        return {"m": when(x[2] > 0, new.sin(), new)}, {}

    signs = torch.tensor([[1, 1, 1], [1, 1, -1], [-1, 1, 1], [-1, 1, -1]])
    sequences = {"x": (draw(*batch, 4, 3).abs() * signs).detach().requires_grad_()}
    check(Loop(step, backend="fused"), {"m": draw(*batch, 17, 17)}, {}, sequences, batch)
