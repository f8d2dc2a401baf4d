"""`check_system` shows coordinates whose order a user would not guess."""

import re

import torch

from eqf_torch import EqF, Sensor, System, check_system
from eqf_torch.groups import SE23, SO3, Euclidean, Product, Tangent
from eqf_torch.symmetry.checks.check import _coordinates
from tests.symmetry.examples import close


class Swapped(System):
    """The state is a position and an attitude, and the group has them the other way round."""

    def __init__(self):
        super().__init__(Product(SO3(), Euclidean(1)), (0.0, 1.0, 0.0, 0.0, 0.0), 1, [Sensor("x", 1)])

    def act(self, element, state):
        return torch.cat([state[:1] + element[4:], SO3().compose(state[1:], element[:4])])

    def dynamics(self, state, input):
        return torch.cat([input, 0 * state[1:]])

    def output(self, state, context):
        return state[:1]


def test_an_order_that_is_not_the_states_is_spelt_out():
    system = Swapped()
    report = check_system(system)
    assert report and "chart[0] moves state[2]" in report["coordinates"].message
    assert "chart[3] moves state[0]; set chart_names" in report["coordinates"].message
    system.state_names, system.chart_names = ["x", "qw", "qx", "qy", "qz"], ["roll", "pitch", "yaw", "along"]
    assert check_system(system)["coordinates"].message.endswith("yaw moves qz; along moves x")


class Inertial(System):
    """An extended pose and an IMU's two biases: 15 dimensions, under a group of 18."""

    state_names = ("qw", "qx", "qy", "qz", *(f"{x}{k}" for x in ("v", "p", "bw", "ba") for k in "xyz"))

    def __init__(self):
        super().__init__(Tangent(SE23()), torch.eye(16)[0], 6, [Sensor("position", 3)])

    def act(self, element, state):
        poses, (pose, shift) = self.group.base, self.group.split(element)
        biases = torch.cat([state[10:], 0 * state[:3]]) - shift
        return torch.cat([poses.compose(state[:10], pose), poses.transport(poses.inverse(pose), biases)[:6]])

    def dynamics(self, state, input):
        attitude, (rate, force) = state[:4], (input - state[10:]).split(3)
        turning = SO3().compose(attitude, torch.cat([0 * rate[:1], rate])) / 2
        speeding = SO3().rotate(attitude, force) - state.new_tensor([0, 0, 9.81])
        return torch.cat([turning, speeding, state[4:7], 0 * state[10:]])

    def output(self, state, context):
        return state[7:10]


def test_the_tangent_group_on_fifteen_states_shows_its_order_and_takes_gains_by_name():
    system = Inertial()
    (finding,) = _coordinates(system)  # the rest of `check_system` takes seconds at this size
    moved = re.findall(r"chart\[\d+\] moves (\w+)", finding.message)
    assert moved == [*system.state_names[4:], "qx", "qy", "qz"]  # as in the first release
    system.chart_names = moved
    variances = {name: 1.0 + k for k, name in enumerate(system.state_names[1:])}
    gain = EqF(system, variances, 1.0).state_gain()
    basis = system.chart.basis(system, system.origin)[1:]
    basis[:3] *= 2  # a quaternion holds half the angle
    close(((basis * gain) @ basis.T).detach(), torch.tensor([*variances.values()]).diag(), 1e-5)
