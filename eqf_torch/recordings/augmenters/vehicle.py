"""Drives and flights as a cheaper IMU would have logged them, and one augmenter for a mixture of recordings."""

import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import torch
from torch import Generator

from ..recording import Recording
from ..simulators.signals import normal

Augmenter = Callable[[Recording, random.Random], Recording]


@dataclass(frozen=True)
class VehicleVariants:
    """Draws a stretch of a drive or flight, with the errors of some consumer IMU added.

    Each error has a size of its own, evenly in the logarithm between a tenth of the given one and the whole.

    Args:
        length: The most seconds that are kept.
        bias: The standard deviation of the gyroscope's bias, in rad/s.
        drift: The random walk of that bias, in rad/s/√s.
        scale: The standard deviation of the errors in the gyroscope's scale and axes.
        shaking: That of the vibration on each accelerometer sample, in m/s².
    """

    length: float = 150.0
    bias: float = 0.02
    drift: float = 1e-4
    scale: float = 0.01
    shaking: float = 0.2

    def __call__(self, recording: Recording, draw: random.Random) -> Recording:
        times, generator = recording.times, Generator().manual_seed(draw.getrandbits(63))
        start = float(times[0]) + draw.uniform(0, max(float(times[-1] - times[0]) - self.length, 0))
        first, last = torch.searchsorted(times.contiguous(), times.new_tensor([start, start + self.length]))
        recording = recording[int(first) : int(last) + 1]
        bias, drift, scale, shaking = (
            most * math.exp(draw.uniform(math.log(0.1), 0))
            for most in (self.bias, self.drift, self.scale, self.shaking)
        )
        gyro, acc = recording.inputs.split(3, -1)
        intervals = recording.times.diff(prepend=recording.times[:1])[:, None]
        gyro = gyro + scale * gyro @ normal((3, 3), generator) + bias * normal((3,), generator)
        gyro = gyro + drift * (intervals.sqrt() * normal(gyro.shape, generator)).cumsum(0)
        return replace(recording, inputs=torch.cat([gyro, acc + shaking * normal(acc.shape, generator)], -1))


@dataclass(frozen=True)
class VariantsByName:
    """Gives a recording to the first of `augmenters` whose key matches its name; `*` is a wildcard."""

    augmenters: Mapping[str, Augmenter]

    def __call__(self, recording: Recording, draw: random.Random) -> Recording:
        for pattern, augmenter in self.augmenters.items():
            if fnmatchcase(recording.name, pattern):
                return augmenter(recording, draw)
        return recording
