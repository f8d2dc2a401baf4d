"""The adjoint gives the gradient that backpropagation does, wherever the system keeps its tensors."""

import types

import pytest
import torch

from eqf_torch import Continuous, EqF
from eqf_torch.systems import Linear
from tests.filter.scenes import double

params = types.ModuleType("params")


class Decay(Linear):
    def __init__(self):
        super().__init__([[0.0]], [[1.0]], [[1.0]])
        self.raw = torch.nn.Parameter(double(0.2))

    def dynamics(self, state, input):
        return input - (self.k + self.raw) * state

    def output(self, state, context):
        return params.k * state


class Switching(Decay):
    def output(self, state, context):
        return params.k * state if state > 0.2 else state


def gradients(system, adjoint, backend, samples=2):
    system.k, params.k = system.raw.exp(), double(1.5).requires_grad_()
    integrator = Continuous("rk4", adjoint=adjoint, max_step=0.025)
    layer = EqF(system, 0.1, 3.0, integrator=integrator, backend=backend).double()
    times, ones = 0.05 * torch.arange(samples).double(), torch.ones(samples, 1).double()
    estimate = layer(times, 4 * ones, ones, double([0.0]))
    return torch.autograd.grad(estimate.state[-1, 0], [system.raw, system.k, params.k])


@pytest.mark.parametrize("backend", ["auto", "eager"])
def test_a_derived_tensor_and_one_in_another_module(backend):
    found, expected = (gradients(Decay(), adjoint, backend) for adjoint in (True, False))
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=0)


def test_a_tensor_that_only_a_later_branch_uses_is_refused():
    with pytest.raises(RuntimeError, match="at only some samples"):
        gradients(Switching(), True, "eager", samples=3)
