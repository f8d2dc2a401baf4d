"""Steps that cannot be fused."""

import pytest
import torch
from torchdiffeq import odeint

from eqf_torch.scan import Loop, NotFusable
from eqf_torch.scan.tracing import recorder
from tests.scan.harness import check, draw


class Reversed(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        return x.clone()

    @staticmethod
    def backward(ctx, cotangent):
        return -cotangent


UNFUSABLE = {
    "branch": lambda x: x if x[0] > 0 else -2 * x,
    "item": lambda x: x * x[0].item(),
    "tolist": lambda x: x * x.tolist()[0],
    "numpy": lambda x: x * x.detach().numpy()[0],
    "list": lambda x: x * torch.tensor([x[1].detach(), x[0].detach()]),
    "mask": lambda x: x[x > 0].sum(),
    "custom": Reversed.apply,
    "operator": lambda x: torch.linalg.eigvalsh(x.diag()),
    "adaptive": lambda x: odeint(lambda t, y: -y, x, torch.tensor([0.0, 0.1]), rtol=1e-3)[-1],
}


@pytest.mark.parametrize("name", UNFUSABLE)
def test_what_cannot_be_fused_is_refused_or_run_eagerly(name, recwarn):
    def step(carry, constants, sample):
        return carry, {"y": UNFUSABLE[name](sample["x"])}

    given, loop = ({}, {}, {"x": draw(2, 2, 2)}, (2,)), Loop(step)
    with pytest.raises(NotFusable, match="cannot be fused"):
        Loop(step, backend="fused")(*given)
    check(loop, *given)
    check(loop, *given)
    assert sum("cannot be fused" in str(warning.message) for warning in recwarn) == 1


def test_random_numbers_are_refused():
    with pytest.raises(NotFusable, match="random"):
        Loop(lambda c, _, s: (c, {"y": s["x"] + torch.randn(())}), backend="fused")(
            {}, {}, {"x": draw(2)}, ()
        )


def test_a_fault_of_the_step_is_raised_as_it_is():
    with pytest.raises(KeyError, match="absent"):
        Loop(lambda c, _, s: (c, {"y": s["absent"]}))({}, {}, {"x": draw(2)}, ())


def test_a_step_too_large_to_trace_is_refused(monkeypatch):
    monkeypatch.setattr(recorder, "MOST_ENTRIES", 1000)
    loop = Loop(lambda carry, _, s: (carry, {"y": torch.outer(s["x"], s["x"])}), backend="fused")
    with pytest.raises(NotFusable, match="more than 1,000 entries"):
        loop({}, {}, {"x": draw(1, 40)}, ())
