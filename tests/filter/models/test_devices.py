"""A filter on a GPU. PyTorch's "lazy" device stands in: it holds real numbers, and builds for the CPU have it."""

import contextlib
import copy
import functools
import types

import pytest
import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from eqf_torch import Continuous, EqF, Gain, Sampled, SignalNoise
from eqf_torch.scan import Loop
from eqf_torch.systems import Linear

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
params = types.ModuleType("params")


class WithoutFloat64(TorchFunctionMode):
    """As Apple's MPS is."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if torch.is_tensor(result) and result.dtype == torch.float64 and result.device.type == "lazy":
            raise TypeError("this device has no float64")
        return result


@functools.cache
def stand_in():
    pytest.importorskip("torch._lazy.ts_backend").init()
    return torch.device("lazy", 0)


@pytest.fixture(params=["like CUDA", "like MPS"])
def device(request):
    with WithoutFloat64() if request.param == "like MPS" else contextlib.nullcontext():
        yield stand_in()


class Decay(Linear):
    """It has float64 buffers, and takes a tensor from outside the module."""

    def __init__(self):
        super().__init__([[-0.5]], [[1.0]], [[1.0]])

    def output(self, state, context):
        return params.k * state + torch.zeros(1, device=params.k.device)


def build(**options):
    torch.manual_seed(0)
    params.k = torch.ones(1)
    options = {"integrator": Sampled("euler"), "origin": [0.1]} | options
    return EqF(Decay(), Gain([[0.1]]), output_covariance=0.3, **options)


def signals(device):
    values = torch.randn(2, 2, 5, 1, generator=torch.Generator().manual_seed(1))
    times = 1e9 + 0.05 * torch.arange(5, dtype=torch.float64)  # they stay on the CPU, as they must for MPS
    return times, values[0].to(device).requires_grad_(), values[1].to(device)


def use(layer, device):
    """Results of every kind, and gradients."""
    params.k = torch.full((1,), 1.5).to(device).requires_grad_()
    times, inputs, outputs = signals(device)
    estimate = layer(times, inputs, outputs, smooth=isinstance(layer.integrator, Sampled))
    belief = estimate.belief
    later = layer.step(times[-1].item() + 0.05, inputs[:, 0], outputs[:, 0], belief)
    loss = estimate.log_likelihood.sum() + later.state.sum()
    leaves = [inputs, params.k, *(x for x in layer.parameters() if x.requires_grad)]
    results = [estimate.state, estimate.covariance, belief.observer, belief.covariance, layer.state_gain()]
    ahead = layer.forecast(times + 1, inputs, belief.detach())
    return [*results, later.state, ahead.state, *torch.autograd.grad(loss, leaves)]


def assert_same_on(device, layer):
    expected, found = use(layer, "cpu"), use(moved := copy.deepcopy(layer).to(device), device)
    assert all(x.device.type == device.type for x in found)
    torch.testing.assert_close([x.cpu() for x in found], expected)
    return moved


def test_it_runs_fused_and_gives_everything_back_on_the_device(device):
    seen, network = [], nn.Linear(2, 3)
    network.register_forward_hook(lambda _, given, result: seen.append(result.device.type))
    moved = assert_same_on(device, build(noise=SignalNoise(network, width=3)))
    assert all(loop.operations() for _, loop in moved._loops.values())
    assert seen[-1] == device.type  # a network before the loop stays where it is fast


def test_an_estimate_works_out_its_uncertainty_on_the_cpu_too(device):
    found = []
    for place in ("cpu", device):
        layer, (times, inputs, outputs) = build().to(place), signals(place)
        params.k = params.k.to(place)
        estimate, seeded = layer(times, inputs, outputs), torch.Generator().manual_seed(0)
        values = [estimate.nees(outputs), estimate.chart_error(outputs), estimate.sample(2, seeded)]
        values += [estimate.error_covariance(), estimate.covariance_of(torch.sin)]
        found.append([*values, *torch.autograd.grad(values[0].sum(), inputs)])
    assert all(x.device.type == device.type for x in found[1])
    torch.testing.assert_close([x.cpu() for x in found[1]], found[0])


def test_the_adjoint_goes_through_the_cpu_too():
    with WithoutFloat64():
        found = []
        for device in ("cpu", stand_in()):
            layer = build(integrator=Continuous("euler", adjoint=True)).requires_grad_(False).to(device)
            params.k = torch.full((1,), 1.5).to(device).requires_grad_()
            times, inputs, outputs = signals(device)
            state = layer(times[:2], inputs[0, :2].detach(), outputs[0, :2], keep="state").state
            found += torch.autograd.grad(state.sum(), params.k)
    assert found[1].device == device and found[1].cpu() == found[0] != 0


def test_the_gains_come_back_exact(device):
    layer = nn.Sequential(build()).to(device).float().cpu().double()[0]
    assert layer.state_gain.precise() == build().state_gain.precise()


def test_the_eager_backend_stays_on_the_device_or_says_why_not():
    device, seen = stand_in(), []
    held = torch.ones(1).to(device)
    Loop(lambda carry, *_: (seen.append(held.device) or carry, {}), backend="eager")({}, {}, {"u": held}, ())
    assert seen == [device]
    with WithoutFloat64(), pytest.raises(TypeError, match=r"no float64 .* use backend='auto'"):
        build(backend="eager").to(device)(*signals(device))


def test_a_step_that_cannot_be_fused_still_changes_its_buffers():
    count = torch.zeros(()).to(device := stand_in())
    loop = Loop(lambda carry, _, sample: (carry, {"y": sample["u"] * count.add_(1)}))
    with pytest.warns(RuntimeWarning, match="cannot be fused"):
        found = loop({}, {}, {"u": torch.ones(3).to(device)}, ())[1]["y"]
    assert found.device == device and found.cpu().tolist() == [1, 2, 3] and count.item() == 3
