"""Systems that the tests of the theory share."""

import torch

from eqf_torch import Sensor, System
from eqf_torch.groups import SE2, SO3, Euclidean
from eqf_torch.symmetry import EuclideanChart, GroupChart


def randn(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def double(values):
    return torch.as_tensor(values, dtype=torch.float64)


def close(actual, expected, tolerance=1e-10):
    torch.testing.assert_close(double(actual), double(expected), rtol=tolerance, atol=tolerance)


class Robot(System):
    """A pose in the plane, driven by its body velocity, that sees known beacons. It is group affine."""

    def __init__(self):
        sensors = [Sensor("first", 2), Sensor("second", 2)]
        super().__init__(SE2(), SE2().identity(), 3, sensors, context_dim=4, chart=GroupChart())

    def act(self, element, state):
        return self.group.compose(state, element)

    def dynamics(self, state, input):
        turning = input[0] * torch.stack([-state[1], state[0]])
        return torch.cat([turning, self.group.base.rotate(state[:2], input[1:])])

    def output(self, state, context):
        rotations = self.group.base
        return rotations.rotate(rotations.inverse(state[:2]), context.reshape(2, 2) - state[2:]).flatten()


class Sphere(System):
    """A direction with nothing given in closed form, although its stabiliser is not trivial."""

    def __init__(self):
        super().__init__(SO3(), (0.0, 0.0, 1.0), 3, [Sensor("direction", 3, unit=True)])

    def act(self, element, state):
        return self.group.matrix(element).mT @ state

    def dynamics(self, state, input):
        return torch.linalg.cross(state, input)

    def output(self, state, context):
        return state


class Line(System):
    """ẋ = rate(x, v) under translations."""

    def __init__(self, rate, input_dim=1):
        super().__init__(Euclidean(1), (0.0,), input_dim, [Sensor("x", 1)], chart=EuclideanChart())
        self.rate = rate

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input):
        return self.rate(state, input)

    def output(self, state, context):
        return state
