"""From the velocity that a wheeled robot was told to have to the one that it had."""

import math

import torch
from torch import Tensor, nn

from ..symmetry import Frontend, Sample, Signature
from ..symmetry.first_values import FirstValues

# These values are known to a tenth or so before any learning, and gains only to a factor of e. Scaling
# their parameters to match lets one learning rate suit both.
_FINE = 0.1


class Odometry(Frontend, FirstValues):
    """A learnable lag and calibration of the commands (vx, vy, ω), for `Bearing2D(turning=True)`.

    Use it with `interpolation="backward"`. It takes each input as held over the interval that ends at its
    sample, and gives the exact mean of the response over that interval, so the rate of samples does not
    matter. The robot starts at rest.

    Args:
        lag: the time constant of a first-order response, in seconds.
        speed_scale, turn_scale: the true speed and turn rate over the commanded ones.
        turn_loss: the forward speed that is lost for each rad/s of turning, in metres. A drive that turns by
            slowing its inner wheel loses half its track.
        veer: the turn that nobody asked for, in radians for each metre forward.
        learn: whether an optimiser may change these.
    """

    always_reads_context = False
    first_values = ("lag", "speed_scale", "turn_scale", "turn_loss", "veer")

    def __init__(
        self,
        lag: float = 0.1,
        speed_scale: float = 1.0,
        turn_scale: float = 1.0,
        turn_loss: float = 0.0,
        veer: float = 0.0,
        learn: bool = True,
    ) -> None:
        super().__init__()
        for name, value in {"lag": lag, "speed_scale": speed_scale, "turn_scale": turn_scale}.items():
            if not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}; it must be positive")
        for name, value in {"turn_loss": turn_loss, "veer": veer}.items():
            if not math.isfinite(value):
                raise ValueError(f"{name} is {value}; it must be finite")
        self.lag, self.speed_scale, self.turn_scale = float(lag), float(speed_scale), float(turn_scale)
        self.turn_loss, self.veer, self.learn = float(turn_loss), float(veer), learn
        self.change = nn.Parameter(torch.zeros(5), requires_grad=learn)

    def readable(self) -> dict[str, Tensor]:
        """The present values, under the names of the arguments that gave the first ones."""
        lag, speed, turn, loss, veer = self.change.unbind()
        return {
            "lag": self.lag * lag.exp(),
            "speed_scale": self.speed_scale * (_FINE * speed).exp(),
            "turn_scale": self.turn_scale * (_FINE * turn).exp(),
            "turn_loss": self.turn_loss + _FINE * loss,
            "veer": self.veer + _FINE * veer,
        }

    def signature(self, system: Signature) -> Signature:
        if system.input_dim != 3:
            raise ValueError(
                f"Odometry gives (vx, vy, ω), but the system takes {system.input_dim} inputs; "
                "use Bearing2D(turning=True)"
            )
        return system

    def initial_memory(self) -> Tensor:
        return torch.zeros(3)

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        values = self.readable()
        forward, sideways, turn = sample.input.unbind()
        # Turning can stop the robot but not reverse it.
        loss = values["turn_loss"] * turn.abs()
        forward = torch.where(forward.abs() >= loss, forward - forward.sign() * loss, 0)
        forward, sideways = values["speed_scale"] * forward, values["speed_scale"] * sideways
        target = torch.stack([forward, sideways, values["turn_scale"] * turn + values["veer"] * forward])
        elapsed, behind = sample.interval / values["lag"], memory - target
        mean = target + behind * _mean_decay(elapsed)
        return target + behind * (-elapsed).exp(), sample._replace(input=mean)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value.item():.3g}" for name, value in self.readable().items())


def _mean_decay(x: Tensor) -> Tensor:
    """The mean of exp(-s) from 0 to x. The quotient is 0/0 at a repeated time, and its slope is noise near it."""
    small = x < torch.finfo(x.dtype).eps ** 0.25
    safe = torch.where(small, 1, x)
    return torch.where(small, 1 - x / 2 * (1 - x / 3 * (1 - x / 4)), -torch.expm1(-safe) / safe)
