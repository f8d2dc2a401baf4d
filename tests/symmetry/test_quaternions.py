"""A user's system whose state holds a quaternion."""

from dataclasses import replace

import pytest
import torch
from torch.nn.functional import pad

from benchmarks.speed.large import inertial
from eqf_torch import EqF, Sampled, Sensor, System
from eqf_torch.groups import SE3, SO3
from eqf_torch.symmetry import GroupChart
from eqf_torch.systems import Joint
from tests.symmetry.examples import Robot, close, double, randn

FLIP = double([-1, -1, -1, -1, 1, 1, 1])


class Drone(System):
    def __init__(self, chart=None):
        super().__init__(SE3(), SE3().identity(), 3, [Sensor("position", 3)], chart=chart)

    def act(self, element, state):
        return self.group.compose(state, element)

    def dynamics(self, state, input):
        return pad(SO3().compose(state[:4], pad(input / 2, (1, 0))), (0, 3))

    def output(self, state, context):
        return state[4:]


def first_sample(system, origin, context=None):
    sizes = system.signature
    signals = double([0.0]), torch.zeros(1, sizes.input_dim), torch.zeros(1, sizes.output_dim)
    return EqF(system, 1.0, 1.0, backend="eager").double()(*signals, origin, context=context)


def test_the_sign_of_a_true_quaternion_changes_no_score():
    origin, truth = SE3().exp(0.3 * randn(2, 6))
    estimate = first_sample(Drone(), origin)
    close(estimate.system.error(estimate.state, FLIP * truth), (origin - truth)[None])
    close(Joint(Drone(), 1).error(estimate.state, FLIP * truth), (origin - truth)[None])
    close(estimate.chart_error(FLIP * truth[None])[0], SE3().log(SE3().compose(SE3().inverse(origin), truth)))


def test_a_planar_heading_keeps_its_sign():
    close(Robot().error(double([1, 0, 0, 0]), double([-1, 0, 0, 0])), [2, 0, 0, 0])


@pytest.mark.parametrize(
    ("system", "context"), [(Drone(), None), (Drone(GroupChart()), None), (Robot(), torch.zeros(1, 4))]
)
def test_an_origin_whose_rotation_is_not_normalised_is_refused(system, context):
    origins = system.origin.repeat(2, 1)
    origins[1, 1] = 1
    with pytest.raises(ValueError, match=r"origin\[1\] = .* is its rotation normalised"):
        first_sample(system, origins, context)


def test_unit_length_shortens_derived_jacobians_and_changes_no_gradient():
    found = []
    for backend in ("eager", "fused"):
        job = inertial(2, 3, backend)
        job.layer.integrator = Sampled("midpoint")
        origin = job.layer.system.group.exp(randn(2, 15)).requires_grad_()
        loss = replace(job, origin=origin).loss()
        found.append([loss, *torch.autograd.grad(loss, [origin, *job.layer.parameters()])])
    torch.testing.assert_close(*found, rtol=1e-8, atol=1e-8)
    ((_, loop),) = job.layer._loops.values()
    assert loop.operations()["forward"]["mul"] < 7500
