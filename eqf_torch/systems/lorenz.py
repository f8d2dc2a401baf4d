"""The Lorenz attractor, the usual test of filters whose model is only partly known."""

import torch
from torch import Tensor

from ..groups import Euclidean
from ..symmetry import DiscreteSystem, EuclideanChart, Sample, Sensor

_SIGMA, _RHO, _BETA = 10.0, 28.0, 8 / 3
_LONGEST_STEP = 0.005  # of Runge-Kutta, which is then exact to 1e-6 over a sample


def _linear(at: Tensor, vector: Tensor) -> Tensor:
    """A(at) times a vector, where the equations are ξ̇ = A(ξ) ξ."""
    x, y, z = vector
    return torch.stack([_SIGMA * (y - x), _RHO * x - y - at[0] * z, at[0] * y - _BETA * z])


class Lorenz(DiscreteSystem):
    """Lorenz's equations, with the whole state measured every `dt` seconds.

    Args:
        order: the transition is the Taylor series of exp(A(ξ) dt) ξ to this order, as in Revach et al., "KalmanNet"
            (2022). None solves the equations themselves.
        dt: the seconds in a step.
    """

    state_names = output_names = chart_names = ("x", "y", "z")

    def __init__(self, order: int | None = None, dt: float = 0.02) -> None:
        if not 0 < dt <= 1 or not (order is None or 1 <= order <= 20):
            raise ValueError(f"order is {order} and dt is {dt}; give 1 to 20 or None, and up to 1 s")
        super().__init__(Euclidean(3), [1.0, 1.0, 1.0], 0, [Sensor("state", 3)], chart=EuclideanChart())
        self.order, self.dt = order, dt

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return state + element

    def transition(self, state: Tensor, input: Tensor) -> Tensor:
        if self.order is None:
            steps = max(round(self.dt / _LONGEST_STEP), 1)
            for _ in range(steps):
                state = _runge_kutta(state, self.dt / steps)
            return state
        total = term = state
        for power in range(1, self.order + 1):
            term = _linear(state, term) * (self.dt / power)
            total = total + term
        return total

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return state

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        return sample.output


def _runge_kutta(state: Tensor, step: float) -> Tensor:
    rates = [_linear(state, state)]
    for share in (0.5, 0.5, 1.0):
        point = state + share * step * rates[-1]
        rates.append(_linear(point, point))
    return state + step / 6 * (rates[0] + 2 * rates[1] + 2 * rates[2] + rates[3])
