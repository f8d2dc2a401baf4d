"""Other IMU recordings that a real one could have been, so that a filter does not learn one laboratory."""

import math
import random
from dataclasses import dataclass, replace

import torch
from torch import Generator, Tensor

from ...groups import SO3
from ..recording import Recording
from ..simulators.signals import Waves, normal

_ROTATIONS = SO3()
_LEAD = 20.0  # s that are kept before the first scored sample
_SETTLING = 5.0  # s that are not scored after a start in motion
_SHORTEST = 30.0  # s that a later start leaves


def average_imu(recording: Recording, rate: float) -> Recording:
    """Means of blocks of samples, at about `rate` Hz, each with the time and the truth of its last sample."""
    if not 0 < rate < math.inf:
        raise ValueError(f"rate is {rate}; give a positive number of samples a second")
    span = float(recording.times[-1] - recording.times[0])
    size = round((len(recording) - 1) / (span * rate)) if span else 1
    if size <= 1:
        return recording
    last = slice(size - 1, None, size)

    def blocks(values: Tensor) -> Tensor:
        return values[: len(values) // size * size].unflatten(0, (-1, size))

    return replace(
        recording,
        times=recording.times[last],
        inputs=blocks(recording.inputs).mean(1),
        outputs=blocks(recording.outputs).nanmean(1),
        truth=None if recording.truth is None else recording.truth[last],
        scored=None if recording.scored is None else recording.scored[last],
        accuracy=None if recording.accuracy is None else blocks(recording.accuracy).nanmean(1),
    )


@dataclass(frozen=True)
class ImuVariants:
    """Draws a variant of an IMU recording with ground truth, for `RecordingData(augment=...)`.

    Every variant is cut to its scored part and the seconds before it. The changes are made independently.

    Args:
        moving_start: The chance of starting in the middle of the motion, with a larger gyroscope bias.
        walk: The chance of adding a slow horizontal motion, as of a person who walks about a room.
        magnet: The chance of adding a magnet for a while, fixed in the room or to the sensor.
        bias: The standard deviation of the added bias, in rad/s.
        speed: The greatest RMS velocity of the walk on each axis, in m/s.
    """

    moving_start: float = 0.15
    walk: float = 0.3
    magnet: float = 0.2
    bias: float = 0.02
    speed: float = 0.6

    def __post_init__(self) -> None:
        for name in ("moving_start", "walk", "magnet"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} is {getattr(self, name)}; it is a chance, from 0 to 1")

    def __call__(self, recording: Recording, draw: random.Random) -> Recording:
        if recording.truth is None:
            return recording
        scored = recording.truth.isfinite().all(-1)
        scored = scored if recording.scored is None else scored & recording.scored
        if not scored.any():
            return recording
        generator = Generator().manual_seed(draw.getrandbits(63))
        first, last = recording.times[scored][[0, -1]].tolist()
        recording, start = replace(recording, scored=scored), first - _LEAD
        if draw.random() < self.moving_start and last - first > _SHORTEST:
            start = draw.uniform(first, last - _SHORTEST)
            bias = torch.nn.functional.pad(self.bias * normal((3,), generator), (0, 3))
            scored = scored & (recording.times > start + _SETTLING)
            recording = replace(recording, inputs=recording.inputs + bias, scored=scored)
        if draw.random() < self.walk:
            recording = _with_walk(recording, draw.uniform(0, self.speed), first, generator)
        if draw.random() < self.magnet:
            recording = _with_magnet(recording, max(first, start + _LEAD), draw, generator)
        kept = ((recording.times >= start) & (recording.times <= last)).nonzero()
        return recording[int(kept[0]) : int(kept[-1]) + 1]


def _sensed(recording: Recording, vectors: Tensor) -> Tensor:
    """World vectors in the sensor's axes. In a gap of the truth the last known orientation stands in."""
    assert recording.truth is not None
    known = recording.truth.isfinite().all(-1)
    index = torch.where(known, torch.arange(len(known)), known.byte().argmax()).cummax(0).values
    return _ROTATIONS.rotate(_ROTATIONS.inverse(recording.truth[index]), vectors)


def _with_walk(recording: Recording, speed: float, start: float, generator: Generator) -> Recording:
    times = recording.times
    velocity = Waves.random((2,), speed, generator, band=(0.3, 1.5))(times)
    velocity = velocity * torch.tanh((times - start).clamp(min=0))[:, None]
    acceleration = velocity.diff(dim=0, prepend=velocity[:1]) / times.diff(prepend=times[:1])[:, None]
    force = _sensed(recording, torch.nn.functional.pad(acceleration.nan_to_num(), (0, 1)))
    return replace(recording, inputs=recording.inputs + torch.nn.functional.pad(force, (3, 0)))


def _with_magnet(recording: Recording, start: float, draw: random.Random, generator: Generator) -> Recording:
    attached = draw.random() < 0.5
    start += draw.uniform(0, 30)
    end = start + (draw.uniform(20, 60) if attached else draw.uniform(5, 20))
    strength = recording.outputs.norm(dim=-1).nanmedian() * math.exp(draw.uniform(math.log(0.07), 0))
    field = strength * torch.nn.functional.normalize(normal((3,), generator), dim=0)
    near = torch.minimum(recording.times - start, end - recording.times).clamp(0, 1)[:, None]
    return replace(
        recording, outputs=recording.outputs + near * (field if attached else _sensed(recording, field))
    )
