"""The motion model's samples: the latest, how rough they are, and whether the next is overdue."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, choose, zeros
from ..motions.base import Signal

_BRIDGED = 2.0  # s without samples, after which the filter coasts
_SAMPLES = 50  # in a running mean
_BLOCK = 0.03  # s, in which vibration that is sampled fast enough averages out


class Roughness(NamedTuple):
    """The variance of the white noise that would give a series its second differences."""

    latest: Tensor
    slope: Tensor
    variance: Tensor
    run: Tensor = zeros()
    """How many values have come since the last gap."""

    def after(self, value: Tensor, unbroken: Tensor) -> "Roughness":
        run, slope = (self.run * unbroken + 1).clamp(max=_SAMPLES), value - self.latest
        share = (run > 2) / (run - 2).clamp(min=1)
        return Roughness(
            value, slope, self.variance + ((slope - self.slope).square() / 6 - self.variance) * share, run
        )


class Watch(NamedTuple):
    samples: Roughness
    blocks: Roughness
    total: Tensor
    summed: Tensor = zeros()
    size: Tensor = zeros()
    """The sum of the samples of this block, how many they are, and how many the block before had."""
    usual: Tensor = zeros() + 0.1
    """The seconds between samples."""
    silence: Tensor = zeros()
    heard: Tensor = NO
    """Whether there has been a sample since the signal was last lost."""

    @classmethod
    def blank(cls, size: int) -> "Watch":
        return cls(Roughness(*[zeros(size)] * 3), Roughness(*[zeros(size)] * 3), zeros(size))

    @property
    def density(self) -> Tensor:
        """Vibration makes the samples rougher than their noise, and motion does so to the blocks."""
        blocks = torch.where(self.blocks.run > 4, self.blocks.variance * self.size, self.samples.variance)
        return self.samples.variance.minimum(blocks) * self.usual


def watched(old: Watch, input: Tensor, interval: Tensor) -> tuple[Watch, Signal, Tensor]:
    """The watch after a row whose input may be NaN, the signal there, and whether it has just come back."""
    if not len(input):
        always = torch.ones_like(old.heard)
        return old._replace(heard=always), Signal(input, input, 0 * interval, ~always), ~old.heard
    sampled, silence = ~input.isnan().all(), old.silence + interval
    overdue = (silence - 2 * old.usual).clamp(min=0)
    heard, input = old.heard & (overdue < _BRIDGED), torch.where(sampled, input, old.samples.latest)

    samples = old.samples.after(input, heard)
    usual = old.usual + (silence.minimum(3 * old.usual) - old.usual) * (samples.run > 1) / (
        samples.run - 1
    ).clamp(min=1)
    total, summed = old.total * heard + input, old.summed * heard + 1
    new = Watch(samples, old.blocks, total, summed, old.size, usual.clamp(min=1e-4), 0 * silence, sampled)
    ended = new._replace(
        blocks=old.blocks.after(total / summed, heard), total=0 * total, summed=0 * summed, size=summed
    )
    watch = choose(
        sampled, choose(summed * usual > _BLOCK * 0.9, ended, new), old._replace(silence=silence, heard=heard)
    )
    return watch, Signal(input, watch.density, overdue, ~watch.heard), sampled & ~heard
