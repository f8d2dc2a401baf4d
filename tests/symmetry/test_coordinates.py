"""`check_system` shows coordinates whose order a user would not guess."""

import torch

from eqf_torch import Sensor, System, check_system
from eqf_torch.groups import SO3, Euclidean, Product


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
