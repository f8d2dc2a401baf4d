"""The work that every contender does: the same filter, on the same data, with the same loss."""

from dataclasses import dataclass

import torch
from torch import Tensor

from eqf_torch import EqF, Sensor, System
from eqf_torch.groups import SO3, Euclidean, Product
from eqf_torch.recordings import simulate_bearings
from eqf_torch.symmetry import GroupChart
from eqf_torch.systems import Bearing2D, Linear

DT = 0.01
REFERENCES = ((0.0, 0.0, 1.0), (0.0, 0.6, -0.8))
ROTATIONS = SO3()


class BiasedAttitude(System):
    """Attitude and gyro bias from two known directions, as a user would write it: no Jacobians by hand."""

    def __init__(self) -> None:
        group = Product(ROTATIONS, Euclidean(3))
        sensors = [Sensor("gravity", 3, unit=True), Sensor("field", 3, unit=True)]
        super().__init__(group, group.identity(), 3, sensors, chart=GroupChart())

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.group.compose(state, element)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        return torch.cat([input - state[4:], torch.zeros_like(input)])

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return ROTATIONS.rotate(ROTATIONS.inverse(state[:4]), state.new_tensor(REFERENCES)).flatten()


@dataclass
class Work:
    system: System
    gains: tuple[float, float, float]
    """P, Q and Σ₀."""
    times: Tensor
    inputs: Tensor
    outputs: Tensor
    origin: Tensor

    def filter(self, backend: str = "fused") -> EqF:
        return EqF(self.system, *self.gains, backend=backend).double()

    def results(self, layer: EqF) -> tuple[Tensor, Tensor]:
        estimate = layer(self.times, self.inputs, self.outputs, self.origin, keep=("state", "log_likelihood"))
        return estimate.state, estimate.log_likelihood

    def gradient(self, layer: EqF) -> Tensor:
        """The loss, then its derivatives by the logarithms of the gains' standard deviations."""
        state, log_likelihood = self.results(layer)
        loss = state.square().sum() - log_likelihood.sum()
        layer.zero_grad()
        loss.backward()
        return torch.stack([loss.detach(), *(p.grad for p in layer.parameters() if p.grad is not None)])


def noise(*shape: int) -> Tensor:
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(sum(shape)))


def clock(steps: int) -> Tensor:
    return torch.arange(steps, dtype=torch.float64) * DT


def landmark(batch: int, steps: int, landmarks: int = 1) -> Work:
    runs = simulate_bearings(
        batch,
        landmarks=landmarks,
        duration=steps * DT,
        input_noise=0.02,
        bearing_noise=0.002,
        origin_offset=0.3,
    )
    inputs = torch.stack([run.inputs[None, :steps] for run in runs])
    outputs = torch.stack([run.outputs[:, :steps] for run in runs])
    origin = torch.stack([run.origin for run in runs if run.origin is not None])
    return Work(Bearing2D(), (0.02**2, 0.01**2, 1.0), clock(steps), inputs, outputs, origin)


def attitude(batch: int, steps: int) -> Work:
    """Each sensor spins about an axis of its own."""
    times, rate, system = clock(steps), noise(batch, 1, 3), BiasedAttitude()
    truth = ROTATIONS.exp(times[:, None] * rate)
    seen = ROTATIONS.rotate(ROTATIONS.inverse(truth)[..., None, :], times.new_tensor(REFERENCES))
    outputs = torch.nn.functional.normalize(seen + 0.05 * noise(batch, steps, 2, 3), dim=-1).flatten(-2)
    inputs = rate + 0.02 + 0.05 * noise(batch, steps, 3)
    origin = system.group.exp(0.1 * noise(batch, 6))
    return Work(system, (0.01**2, 0.01**2, 0.1), times, inputs, outputs, origin)


def linear(batch: int, steps: int) -> Work:
    """Constant velocity in the plane, with the position measured."""
    identity = torch.eye(4)
    system = Linear(torch.diag(torch.ones(2), 2), torch.zeros(4, 1), identity[:2])
    outputs = 0.05 * noise(batch, steps, 2).cumsum(1)
    inputs = outputs.new_zeros(steps, 1)
    return Work(system, (0.5, 0.01**2, 1.0), clock(steps), inputs, outputs, noise(batch, 4))
