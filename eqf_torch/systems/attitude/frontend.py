"""The stage that turns an IMU's raw samples into the signals of `Attitude`."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ...hints import usually
from ...symmetry import Frontend, Sample, Sensor, Signature
from ...symmetry.first_values import FirstValues
from ...symmetry.records import flat, unflat, zeros
from .field import Field, FieldMemory, track_field
from .motion import MotionMemory, track_motion
from .signals import ratio, seen_after, upward

FEATURES = ("turn", "turning", "speed", "settling", "lost", "disturbance", "strong_disturbance", "new_field")

_MEMORY = (zeros(6), MotionMemory(), FieldMemory())
_LATENCY_UNIT = 0.002  # s for each unit of the parameter, so that it learns at the rate of the gains


class ImuFrontend(Frontend, FirstValues):
    """Takes inputs (gyroscope in rad/s, accelerometer in m/s²) and outputs (magnetometer, in any unit).

    A sample is taken for the mean over the interval that it ends, so use `interpolation="backward"`. The
    features in its context are never negative, and do not depend on the mounting, the units or the rate:

    - turn: the squared turn rate. turning: from 0 at rest to 1 in a turn.
    - speed: the recent mean of the squared horizontal velocity.
    - settling: 1 at the start and after a gap, falling to a quarter in 8 s.
    - lost: about the variance in rad² that the orientation gains each second in a gap, or while it is far off.
    - disturbance: the field's squared relative distance from the local one. strong_disturbance: its square.
    - new_field: an impulse of that size when another field is accepted as the local one.

    Args:
        latency: the seconds by which gyroscope and accelerometer lag the motion; where learning starts.
        fading: the rate in 1/s at which a turning sensor leaves its compass's deviation behind; likewise.
    """

    first_values: tuple[str, ...] = ("latency", "fading")
    input_names = (*(f"gyr_{axis} (rad/s)" for axis in "xyz"), *(f"acc_{axis} (m/s2)" for axis in "xyz"))
    output_names = tuple(f"mag_{axis} (any unit)" for axis in "xyz")

    def __init__(self, latency: float = 0.0, fading: float = 0.02) -> None:
        super().__init__()
        if not abs(latency) <= 0.1:
            raise ValueError(f"latency is {latency}; give seconds, from -0.1 to 0.1")
        if not 0 < fading <= 1:
            raise ValueError(f"fading is {fading}; give a rate above 0 and at most 1 per second")
        self.latency, self.fading = latency, fading
        self.latency_change = nn.Parameter(torch.zeros(()))
        self.fading_change = nn.Parameter(torch.zeros(()))

    def readable(self) -> dict[str, Tensor]:
        """The learned latency and fading rate."""
        fading = (self.fading * self.fading_change.exp()).clamp(max=1)
        return {"latency": self.latency + _LATENCY_UNIT * self.latency_change, "fading": fading}

    def signature(self, system: Signature) -> Signature:
        return Signature(6, (Sensor("magnetometer", 3),))

    def initial_memory(self) -> Tensor:
        return flat(_MEMORY, torch.get_default_dtype())

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        previous, motion, compass = unflat(_MEMORY, memory)
        interval, bias, learned = sample.interval, state[7:10], self.readable()
        input = held_input(previous, sample.input, interval, learned["latency"])
        previous = torch.where((interval > 0) | (motion.intervals == 0), sample.input, previous)

        rate = input[:3] - bias
        up = seen_after(rate * interval, upward(state[:4]))
        motion, resting, pace, lost = track_motion(motion, sample.input, interval, rate * interval, up, state)
        compass, field = track_field(compass, sample.output, interval, rate, up, pace.turning)

        input = torch.cat([input, (learned["fading"] * pace.turning)[None]])
        read = torch.where(resting, motion.fast[:3], 0)
        memory = flat((previous, motion, compass), memory.dtype)
        return memory, system_sample(interval, input, resting, read, field, (*pace, lost))

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value.item():.3g}" for name, value in self.readable().items())


def system_sample(
    interval: Tensor,
    input: Tensor,
    resting: Tensor,
    bias: Tensor,
    field: Field,
    motion: Sequence[Tensor],
    more: Sequence[Tensor] = (),
) -> Sample:
    """What `Attitude` is given. `motion` holds the features before the field's, and `more` any after them."""
    for common in (False, True):
        usually(resting, common)
    features = *motion, field.disturbance, field.disturbance.square(), field.change, *more
    context = torch.cat([field.direction, torch.stack([field.horizontal_share, *features])])
    zeros = input.new_zeros(3)
    measured = torch.stack([torch.ones_like(field.present), resting, field.present])
    return Sample(interval, input, torch.cat([zeros, bias, zeros[:1]]), measured, context)


def held_input(previous: Tensor, input: Tensor, interval: Tensor, latency: Tensor) -> Tensor:
    """The constant input that moves the sensor as one changing at this slope does, `latency` later."""
    (rate_before, force_before), (rate, force) = previous.split(3), input.split(3)
    coning = torch.linalg.cross(rate_before, rate)
    sculling = torch.linalg.cross(rate_before, force) + torch.linalg.cross(force_before, rate)
    return (
        input + ratio(latency, interval) * (input - previous) + interval / 12 * torch.cat([coning, sculling])
    )
