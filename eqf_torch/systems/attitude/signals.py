"""The small operations that the IMU's front end is built from. Each takes one sample."""

import torch
from torch import Tensor

GRAVITY = 9.81
"""In m/s². Its local value does not matter, as it moves only the vertical velocity."""
TICK = 1e-9
"""Seconds added to both sides of a ratio of times, so that the first sample counts in full."""


def square(vector: Tensor) -> Tensor:
    return vector.square().sum()


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The quotient, or zero if the denominator is not positive."""
    positive = denominator > 0
    return torch.where(positive, numerator / torch.where(positive, denominator, 1), 0)


def share(interval: Tensor, span: Tensor | float) -> Tensor:
    """The weight of a new value in a mean that stands for `span` seconds."""
    return (interval + TICK) / (span + interval + TICK)


def average(mean: Tensor, value: Tensor, interval: Tensor, span: Tensor | float) -> Tensor:
    """Update a mean that stands for `span` seconds. At a constant span this is a first-order low-pass."""
    return mean + share(interval, span) * (value - mean)


def seen_after(turn: Tensor, vector: Tensor) -> Tensor:
    """A vector that is fixed in the world, in the sensor's axes after they turn by this rotation vector.

    Cayley's form keeps the length exactly, and the angle to fifth order, with no sine or cosine.
    """
    half = turn * (1 / 2 + square(turn) / 24)
    once = torch.linalg.cross(vector, half)
    return vector + 2 / (1 + square(half)) * torch.linalg.cross(vector + once, half)


def upward(rotation: Tensor) -> Tensor:
    """The world's vertical in the sensor's axes."""
    w, x, y, z = rotation
    return torch.stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])
