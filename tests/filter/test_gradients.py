"""Gradients against finite differences, and the fused path against the eager one."""

import pytest
import torch
from torch import nn
from torch.func import functional_call

from eqf_torch import (
    Cauchy,
    Continuous,
    EqF,
    FirstMeasurement,
    Gain,
    LearnedOrigin,
    NotFusable,
    Sampled,
    StepNoise,
)
from eqf_torch.systems import Bearing2D
from tests.filter.scenes import Oscillator, close, double, noisy_scene, oscillator_scene, paper_filter

RESULTS = ("state", "covariance", "observer", "innovation", "nis", "log_likelihood")


def total(estimate):
    values = torch.cat([getattr(estimate, name).flatten() for name in RESULTS])
    return values @ torch.linspace(1, 2, len(values), dtype=values.dtype).sin()


def rich_filter(**options):
    gains = Gain([[0.1, 0.02], [0.02, 0.2]]), Gain([0.01, 0.02]), Gain(0.5, structure="full")
    return EqF(Bearing2D(), *gains, input_gain=0.05, **options).double()


def of_everything(integrator):
    """A number as a function of every signal and parameter, and their values."""
    layer = rich_filter(origin=LearnedOrigin((0.2, 1.2)), integrator=integrator)
    scene = noisy_scene(batch=1, length=3)
    signals = [scene[name].requires_grad_() for name in ("times", "inputs", "outputs")]
    names, values = zip(
        *((k, (v.detach() + 0.1).requires_grad_()) for k, v in layer.named_parameters()), strict=True
    )

    def run(*tensors):
        return total(functional_call(layer, dict(zip(names, tensors[3:], strict=True)), tensors[:3]))

    assert len(names) == 5
    return run, (*signals, *values)


@pytest.mark.parametrize(
    "integrator", [Sampled(), Continuous("rk4", max_step=0.01)], ids=["sampled", "continuous"]
)
def test_gradcheck_for_each_parameter_and_input(integrator):
    assert torch.autograd.gradcheck(*of_everything(integrator), atol=1e-6, rtol=1e-5)


def test_the_adjoint_for_each_parameter_and_input():
    """Each entry against backpropagation through the solver, and all at once against a finite difference."""
    gradients = []
    for adjoint in (False, True):
        run, tensors = of_everything(Continuous(rtol=1e-10, atol=1e-12, adjoint=adjoint))
        gradients.append(torch.autograd.grad(run(*tensors), tensors))
    torch.testing.assert_close(*gradients, atol=1e-6, rtol=1e-5)
    draw = torch.Generator().manual_seed(0)
    steps = [1e-6 * torch.randn(x.shape, dtype=x.dtype, generator=draw) for x in tensors]
    with torch.no_grad():
        ahead, behind = (
            run(*(x + sign * step for x, step in zip(tensors, steps, strict=True))) for sign in (1, -1)
        )
    slope = sum((x * step).sum() for x, step in zip(gradients[1], steps, strict=True))
    assert float(slope) == pytest.approx(float(ahead - behind) / 2, rel=1e-5)


def test_gradcheck_for_the_origin_and_gains_of_a_call_across_a_long_interval():
    scene = noisy_scene(batch=2, length=3)
    scene["times"][1, 2] += 0.23

    def run(times, inputs, origin, state_gain, output_covariance, initial_covariance):
        gains = {"state_gain": state_gain, "output_covariance": output_covariance}
        return total(
            paper_filter()(
                times, inputs, scene["outputs"], origin, initial_covariance=initial_covariance, **gains
            )
        )

    gains = torch.full((2, 3, 2), 0.1), torch.full((2, 3), 0.2), torch.eye(2)
    tensors = scene["times"], scene["inputs"], scene["origin"], *(gain.double() for gain in gains)
    assert torch.autograd.gradcheck(run, [tensor.requires_grad_() for tensor in tensors])


def test_the_adjoint_reaches_a_systems_own_parameters():
    gradients = []
    for adjoint in (False, True):
        layer = EqF(Oscillator(), 0.1, 0.1, integrator=Continuous(rtol=1e-9, adjoint=adjoint)).double()
        gradients.append(torch.autograd.grad(total(layer(**oscillator_scene(3))), layer.system.a)[0])
    assert gradients[0].abs().min() > 1e-4
    close(*gradients, 1e-6)


@pytest.mark.parametrize("everything", [False, True])
def test_fused_equals_eager(everything):
    torch.manual_seed(0)
    scene, found = noisy_scene(batch=9, length=5), []
    scene["outputs"][1, :2] = scene["outputs"][2, 3] = torch.nan
    options, call = {}, {}
    if everything:
        del scene["origin"]
        options = {"origin": FirstMeasurement(1.5), "reset": True, "equivariant_output": True, "gate": 5.0}
        options |= {"robust": Cauchy(), "noise": StepNoise(width=4), "integrator": Sampled("midpoint")}
        call = {"lengths": [5, 4, 5, 1, 5, 5, 3, 5, 5], "smooth": True}
    layer = rich_filter(**options)
    for parameter in layer.parameters():
        nn.init.normal_(parameter, std=0.2)
    leaves = [*(values.requires_grad_() for values in scene.values()), *layer.parameters()]
    for layer.backend in ("eager", "fused"):
        estimate = layer(**scene, **call)
        found.append(
            [getattr(estimate, name) for name in RESULTS] + list(torch.autograd.grad(total(estimate), leaves))
        )
    for eager, fused in zip(*found, strict=True):
        close(fused, eager, 1e-9)


@pytest.mark.parametrize("backend", ["eager", "auto"])
def test_second_derivatives(backend):
    scene = noisy_scene(batch=1, length=2)
    origin = scene.pop("origin").requires_grad_()
    layer = paper_filter(backend)
    assert torch.autograd.gradgradcheck(lambda origin: layer(**scene, origin=origin).state.sum(), origin)


@pytest.mark.parametrize(
    ("speed", "bearing", "origin"),
    [(0, (0, 1), (0, 2)), (1, (0, -1), (0, 2)), (0, (0, 1), (0, 1e-2))],
    ids=["no motion or innovation", "half turn", "at the camera"],
)
def test_degenerate_scenes_have_right_gradients(speed, bearing, origin):
    def run(inputs, outputs, origin):
        estimate = paper_filter()(double([0, 0.01, 0.02]), inputs, outputs, origin)
        return estimate.state, estimate.log_likelihood

    tensors = double([[0, speed]] * 3), double([bearing] * 3), double(origin)
    assert torch.autograd.gradcheck(run, [tensor.requires_grad_() for tensor in tensors], eps=1e-6, atol=1e-4)


class Branching(Oscillator):
    def output(self, state, context):
        return self.c @ state * (2 if state[0] > 0 else 1)


def test_a_step_that_cannot_be_fused_says_so_once_or_raises(recwarn):
    scene = oscillator_scene(3) | {"origin": double([[5, 0], [-5, 0]])}
    layer = EqF(Branching(), 0.1, 10.0).double()
    with pytest.warns(Warning, match="eager"):
        estimate = layer(**scene)
    layer(**scene)
    assert not recwarn.list
    plain = EqF(Oscillator(), 0.1, 10.0, backend="eager").double()(**scene)
    close(estimate.state[1], plain.state[1])
    assert (estimate.state[0] - plain.state[0]).abs().max() > 1e-3
    layer.backend = "fused"
    with pytest.raises(NotFusable):
        layer(**scene)
