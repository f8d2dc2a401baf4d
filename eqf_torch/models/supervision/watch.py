"""The motion model's samples: the latest, how rough they are, and whether the next is overdue."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry.records import NO, choose, zeros
from ..component import Blocks
from ..fusion import Fusion
from ..motions.base import MEMORY, Gap, Signal
from .revision import Revision

_SAMPLES = 50  # in a running mean
_SMOOTH = 0.2  # s
_BLOCK = 0.03  # s, in which vibration that is sampled fast enough averages out
_JOLT, _JOLTS = 0.1, 6  # s, which any rate resolves, and how many are in a running mean


class Roughness(NamedTuple):
    """The variance of the white noise that would give a series its second differences."""

    latest: Tensor
    slope: Tensor
    variance: Tensor
    run: Tensor = zeros()
    """How many values have come since the last gap."""

    def after(self, value: Tensor, unbroken: Tensor, most: int = _SAMPLES) -> "Roughness":
        run, slope = (self.run * unbroken + 1).clamp(max=most), value - self.latest
        share = (run > 2) / (run - 2).clamp(min=1)
        return Roughness(
            value, slope, self.variance + ((slope - self.slope).square() / 6 - self.variance) * share, run
        )


class Means(NamedTuple):
    """The roughness of the means over successive spans of time."""

    roughness: Roughness
    total: Tensor
    elapsed: Tensor = zeros()
    """The integral over this span so far, and its seconds."""
    span: Tensor = zeros()
    """Those of the span before."""

    def after(self, value: Tensor, seconds: Tensor, unbroken: Tensor, span: float, most: int) -> "Means":
        total, elapsed = self.total * unbroken + value * seconds, self.elapsed * unbroken + seconds
        before = self.roughness._replace(run=self.roughness.run * unbroken)
        ended = Means(before.after(total / elapsed, unbroken, most), 0 * total, 0 * elapsed, elapsed)
        return choose(elapsed > 0.9 * span, ended, Means(before, total, elapsed, self.span))

    @property
    def density(self) -> Tensor:
        return self.roughness.variance * self.span

    @property
    def slope(self) -> Tensor:
        return self.roughness.slope / self.span.clamp(min=1e-3) * (self.roughness.run > 1)


class Watch(NamedTuple):
    samples: Roughness
    blocks: Means
    jolts: Means
    smooth: Tensor
    gap: Gap
    """The latest, until the slope after it is known."""
    usual: Tensor = zeros() + 0.1
    """The seconds between samples."""
    silence: Tensor = zeros()
    heard: Tensor = NO
    """Whether there has been a sample since the signal was last lost."""

    @classmethod
    def blank(cls, size: int) -> "Watch":
        roughness = Roughness(*[zeros(size)] * 3)
        return cls(
            roughness,
            Means(roughness, zeros(size)),
            Means(roughness, zeros(size)),
            zeros(size),
            Gap(*[zeros(size)] * 2),
        )

    @property
    def bends(self) -> Tensor:
        """Whether the slope after a gap has just become known."""
        return (self.gap.seconds > 0) & (self.jolts.roughness.run > 1) & (self.silence == 0)

    @property
    def density(self) -> Tensor:
        """Vibration makes the samples rougher than their noise, and motion does so to the blocks."""
        own = self.samples.variance * self.usual
        return torch.where(self.blocks.roughness.run > 4, own.minimum(self.blocks.density), own)


def watched(old: Watch, input: Tensor, interval: Tensor) -> tuple[Watch, Signal, Tensor]:
    """The watch after a row whose input may be NaN, the signal there, and whether it has just come back."""
    if not len(input):
        always = torch.ones_like(old.heard)
        return (
            old._replace(heard=always),
            Signal(input, input, input, input, 0 * interval, ~always),
            ~old.heard,
        )
    sampled, silence = ~input.isnan().all(), old.silence + interval
    overdue = (silence - 2 * old.usual).clamp(min=0)
    heard, input = old.heard & (overdue < MEMORY), torch.where(sampled, input, old.samples.latest)

    samples = old.samples.after(input, heard)
    usual = old.usual + (silence.minimum(3 * old.usual) - old.usual) * (samples.run > 1) / (
        samples.run - 1
    ).clamp(min=1)
    usual, smooth = usual.clamp(min=1e-4), input + (old.smooth - input) * heard * (-silence / _SMOOTH).exp()
    blocks = old.blocks.after(input, usual, heard, _BLOCK, _SAMPLES)
    jolts = old.jolts.after(input, usual, heard & (overdue == 0), _JOLT, _JOLTS)
    noise = 2 * old.jolts.density / _JOLT**3
    gap = choose(overdue > 0, Gap(old.jolts.slope, noise, silence * heard), old.gap)
    gap = gap._replace(seconds=gap.seconds * ((overdue > 0) | (old.jolts.roughness.run < 2)))
    new = Watch(samples, blocks, jolts, smooth, gap, usual, 0 * silence, sampled)
    watch = choose(sampled, new, old._replace(silence=silence, heard=heard))
    return (
        watch,
        Signal(input, watch.smooth, watch.density, watch.jolts.density, overdue, ~watch.heard),
        sampled & ~heard,
    )


def standing_in(system: Fusion, blocks: Blocks, watch: Watch, signal: Signal) -> Signal:
    """With the input that the motion model goes by while its samples are overdue, or lost."""
    motion, overdue = system.motion, (watch.silence > 0) & (signal.overdue > 0)
    held = when(overdue, motion.lasting(system.world, blocks, signal.input), signal.input)
    lost = signal.lost | (watch.samples.run == 0)
    return signal._replace(input=when(lost, motion.coasting(system.world, blocks), held))


def bridge(
    system: Fusion,
    revision: Revision,
    blocks: Blocks,
    old: Watch,
    new: Watch,
    signal: Signal,
    returned: Tensor,
) -> None:
    """Mend the path over a short gap, by the sample that ends it and later by the slope after it."""
    resumes = (old.silence > 0) & (new.silence == 0) & ~returned & (signal.overdue > 0)
    mended = system.motion.bridged(system.world, blocks, old.samples.latest, signal.input, old.silence)
    for key, value in mended.items():
        revision.move(resumes, key, value)
    for key, value in system.motion.bent(revision.state, new.gap, new.jolts.slope).items():
        revision.move(new.bends, key, value)
