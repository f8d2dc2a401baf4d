"""What the simulators share: a clock, smooth random motion, and the faults of real sensors."""

import math
from dataclasses import dataclass

import torch
from torch import Generator, Tensor


def clock(duration: float, dt: float) -> Tensor:
    """The times 0, dt, ..., duration."""
    if not 0 < dt <= duration < math.inf:
        raise ValueError(f"dt = {dt} and duration = {duration}; they must satisfy 0 < dt <= duration")
    return torch.arange(round(duration / dt) + 1, dtype=torch.float64) * dt


def uniform(shape: tuple[int, ...], low: float, high: float, generator: Generator) -> Tensor:
    """Draws from [low, high)."""
    return low + (high - low) * torch.rand(shape, generator=generator, dtype=torch.float64)


def normal(shape: tuple[int, ...], generator: Generator) -> Tensor:
    """Standard normal draws."""
    return torch.randn(shape, generator=generator, dtype=torch.float64)


@dataclass(frozen=True)
class Waves:
    """A sum of cosines, whose integral is known exactly. Each field is ``(*batch, dim, terms)``."""

    amplitude: Tensor
    frequency: Tensor
    phase: Tensor

    @classmethod
    def random(
        cls, shape: tuple[int, ...], rms: float, generator: Generator, band: tuple[float, float] = (0.5, 3.0)
    ) -> "Waves":
        """Smooth signals of shape ``(*batch, dim)`` with the given RMS, in a band of rad/s."""
        terms = (*shape, 3)
        amplitude = torch.nn.functional.normalize(normal(terms, generator), dim=-1) * rms * math.sqrt(2)
        return cls(amplitude, uniform(terms, *band, generator), uniform(terms, 0, 2 * math.pi, generator))

    def __call__(self, times: Tensor) -> Tensor:
        """The signal, ``(*batch, T, dim)``."""
        return (self.amplitude[..., None] * self._angle(times).cos()).sum(-2).mT

    def integral(self, times: Tensor) -> Tensor:
        """Its integral from time zero, ``(*batch, T, dim)``."""
        rise = self._angle(times).sin() - self.phase.sin()[..., None]
        return ((self.amplitude / self.frequency)[..., None] * rise).sum(-2).mT

    def _angle(self, times: Tensor) -> Tensor:
        return self.frequency[..., None] * times + self.phase[..., None]


def white_noise(shape: tuple[int, ...], density: float | Tensor, dt: float, generator: Generator) -> Tensor:
    """Samples, dt apart, of white noise whose spectral density is ``density``²."""
    if not (torch.as_tensor(density) >= 0).all():
        raise ValueError(f"a noise level is {density}; it must be zero or more")
    return normal(shape, generator) * density / math.sqrt(dt)


def with_dropouts(outputs: Tensor, share: float, generator: Generator) -> Tensor:
    """Lose a share of the samples of one sensor, ``(..., p)``, to NaN."""
    return outputs.masked_fill(_chosen(outputs, "dropouts", share, generator), math.nan)


def with_outliers(outputs: Tensor, share: float, generator: Generator) -> Tensor:
    """Point a share of the samples, ``(..., p)``, in a random direction, keeping their length."""
    direction = torch.nn.functional.normalize(normal(outputs.shape, generator), dim=-1)
    wild = direction * outputs.norm(dim=-1, keepdim=True)
    return torch.where(_chosen(outputs, "outliers", share, generator), wild, outputs)


def _chosen(outputs: Tensor, name: str, share: float, generator: Generator) -> Tensor:
    if not 0 <= share <= 1:
        raise ValueError(f"{name} = {share}; it is a share of the samples, from 0 to 1")
    return uniform((*outputs.shape[:-1], 1), 0, 1, generator) < share
