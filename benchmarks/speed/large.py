"""The larger filters, written as a user would: no lift and no Jacobians by hand."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from eqf_torch import EqF, Sampled, Sensor, System
from eqf_torch.groups import SE23, SO3, Euclidean, Product
from eqf_torch.systems import Bearing3D, Joint

from .work import DT, clock, noise

GRAVITY = (0.0, 0.0, -9.81)
ROTATIONS = SO3()


class Latent(System):
    """ẋ = tanh(Wx) - x + u and y = Cx, with W learned, and `count` sensors of `dim` outputs each."""

    def __init__(self, size: int, count: int, dim: int) -> None:
        sensors = [Sensor(f"y{k}", dim) for k in range(count)]
        super().__init__(Euclidean(size), torch.zeros(size).double(), size, sensors)
        self.weight = nn.Parameter(noise(size, size) / size**0.5)
        self.register_buffer("readout", noise(count * dim, size) / size**0.5)

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return state + element

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return (self.weight @ state).tanh() - state + input

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return self.readout @ state


class Inertial(System):
    """Attitude, velocity, position and both biases, from an IMU and fixes of the position."""

    def __init__(self) -> None:
        group = Product(SE23(), Euclidean(6))
        super().__init__(group, group.identity(), 6, [Sensor("position", 3)])

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.group.compose(state, element)

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        attitude, velocity, _, bias = state.split([4, 3, 3, 6])
        rate, force = (input - bias).split(3)
        turning = ROTATIONS.compose(attitude, torch.cat([rate.new_zeros(1), rate / 2]))
        acceleration = ROTATIONS.rotate(attitude, force) + state.new_tensor(GRAVITY)
        return torch.cat([turning, acceleration, velocity, torch.zeros_like(bias)])

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return state[7:10]


@dataclass
class Job:
    layer: EqF
    inputs: Tensor
    outputs: Tensor
    origin: Tensor

    def loss(self) -> Tensor:
        times = clock(self.inputs.shape[-2])
        estimate = self.layer(times, self.inputs, self.outputs, self.origin, keep=("state", "log_likelihood"))
        return estimate.state.square().sum() - estimate.log_likelihood.sum()

    def gradient(self) -> Tensor:
        """The loss, then its derivatives by all parameters."""
        loss, parameters = self.loss(), [p for p in self.layer.parameters() if p.requires_grad]
        gradients = torch.autograd.grad(loss, parameters)
        return torch.cat([loss.detach()[None], *(gradient.flatten() for gradient in gradients)])


def watched(size: int, count: int, dim: int, batch: int, steps: int = 3, backend: str = "fused") -> Job:
    system = Latent(size, count, dim)
    layer = EqF(system, 0.1, output_covariance=0.1, integrator=Sampled("midpoint"), backend=backend)
    layer.initial_covariance.requires_grad_(False)
    return Job(
        layer.double(), noise(batch, steps, size), noise(batch, steps, count * dim), noise(batch, size)
    )


def dense(size: int, batch: int, steps: int = 200, backend: str = "fused") -> Job:
    """One sensor, with a quarter as many outputs as there are states."""
    return watched(size, 1, size // 4, batch, steps, backend)


def inertial(batch: int, steps: int = 1000, backend: str = "fused") -> Job:
    """At rest, with a fix on one row in 100."""
    system = Inertial()
    layer = EqF(system, 1e-6, output_covariance=0.25, input_gain=1e-4, backend=backend).double()
    inputs = 0.01 * noise(batch, steps, 6) - torch.tensor((0, 0, 0, *GRAVITY))
    outputs = torch.where(torch.arange(steps)[:, None] % 100 == 1, 0.5 * noise(batch, steps, 3), torch.nan)
    return Job(layer, inputs, outputs, system.origin.expand(batch, -1))


def landmarks(count: int, batch: int, steps: int = 100, backend: str = "fused") -> Job:
    """A camera that slides past landmarks in space. Noise on its velocity correlates them all."""
    layer = EqF(Joint(Bearing3D(), count), 1e-4, 1e-4, 1.0, input_gain=1e-4, backend=backend).double()
    velocity, places = torch.tensor([0.5, 0, 0]), noise(batch, 1, count, 3) + torch.tensor([0, 0, 6])
    seen = nn.functional.normalize(places - DT * torch.arange(steps)[:, None, None] * velocity, dim=-1)
    inputs = torch.cat([torch.zeros(3), velocity]) + 0.01 * noise(batch, steps, 6)
    return Job(layer, inputs, seen.flatten(-2), 1.2 * places[:, 0])
