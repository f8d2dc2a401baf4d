"""Systems on Rⁿ whose right answers are known in closed form."""

import torch

from eqf_torch import Sensor, System
from eqf_torch.groups import Euclidean
from eqf_torch.symmetry import EuclideanChart


class Drifter(System):
    """ẋ = v, and each sensor reads x."""

    def __init__(self, *sensors, dim=1, input_dim=None, context_dim=0):
        sensors = sensors or [Sensor("position", dim)]
        inputs = dim if input_dim is None else input_dim
        super().__init__(
            Euclidean(dim), torch.zeros(dim), inputs, sensors, context_dim=context_dim, chart=EuclideanChart()
        )

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input):
        return input if len(input) else 0 * state

    def output(self, state, context):
        return state.repeat(self.signature.output_dim // len(state))


class Ranger(Drifter):
    """Reads the range to a beacon whose place is the context."""

    def __init__(self):
        super().__init__(Sensor("range", 1), dim=2, context_dim=2)

    def output(self, state, context):
        return (state - context).square().sum()[None].sqrt()


def clock(length, dt=0.05):
    return torch.arange(length, dtype=torch.float64) * dt


def nothing(length, size=1):
    return torch.full((length, size), torch.nan, dtype=torch.float64)


def rms(values):
    return float(values.detach().square().mean().sqrt())
