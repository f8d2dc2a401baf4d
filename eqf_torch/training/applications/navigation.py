"""Dead reckoning against a true track: KITTI's score as a metric and as a loss, and the outage that never ends."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...filter import Estimate
from ...models.body import ROTATIONS
from ...recordings.outages import Outages
from ...symmetry import System
from ...systems import earth
from ..batch import Batch
from ..losses import Loss
from ..metrics import Metric
from ..truth import Samples

_LENGTHS = range(100, 900, 100)  # m
_SPACING = 1.0  # s between the starts of segments
_USUAL_COUNT = 200  # segments, about those of a minute in a town


@dataclass(frozen=True)
class FirstFixesOnly(Outages):
    """The receiver is hidden for good after `first` seconds."""

    sensors: tuple[str, ...] = ("fix*", "altitude*", "velocity*", "climb")
    first: float = 10.0
    runs: int = 1

    def starts(self, seconds: Tensor, delay: Tensor | float = 0.0) -> Tensor:
        return torch.where(torch.atleast_2d(seconds) > self.first, self.first, torch.nan).to(seconds.dtype)


def _track(place: Tensor) -> Tensor:
    """Metres from the first of `(..., T, 5)` places."""
    return earth.offset(place[..., 1:, :], place[..., :-1, :]).cumsum(-2)


def segment_errors(estimate: Estimate, batch: Batch, first: float) -> Samples:
    """For each segment of 100, 200, ... 800 m after `first` seconds, the displacement's error over its length.

    Each displacement is taken in the IMU's axes at its own start, so only the drift within the segment counts.
    """
    assert batch.truth is not None and batch.scored is not None
    now, truth = estimate.system.present(estimate.state, batch.inputs), batch.truth  # type: ignore[operator]
    found, true = _track(now.place), _track(torch.nn.functional.pad(truth[..., :3], (0, 2)))
    seconds = (batch.times - batch.times[..., :1]).expand(found.shape[:-2] + batch.times.shape[-1:])[..., 1:]
    known = (batch.scored & estimate.started[..., 0])[..., 1:]
    way = torch.where(known, true.diff(dim=-2, prepend=true[..., :1, :]).norm(dim=-1), 0).cumsum(-1)
    clock = torch.where(known, seconds, 0).cummax(-1).values
    starts = torch.arange(first, max(float(clock.max()), first) + _SPACING, _SPACING).to(clock)
    starts = torch.searchsorted(clock, starts.expand(*clock.shape[:-1], -1).contiguous())
    lengths = way.new_tensor(_LENGTHS).repeat(starts.shape[-1])
    last = way.shape[-1] - 1
    starts = starts.repeat_interleave(len(_LENGTHS), -1).clamp(max=last)
    ends = torch.searchsorted(way, way.gather(-1, starts) + lengths)

    def displacement(track: Tensor, rotation: Tensor) -> Tensor:
        begin, end, turn = (
            values.take_along_dim(rows[..., None], -2)
            for values, rows in (
                (track, starts),
                (track, ends.clamp(max=last)),
                (rotation[..., 1:, :], starts),
            )
        )
        return ROTATIONS.rotate(ROTATIONS.inverse(turn), end - begin)

    error = displacement(found, now.rotation) - displacement(true, truth[..., 3:7])
    return Samples(100 * error.norm(dim=-1) / lengths, ends <= last)


class RelativeError(Loss):
    """The logarithm of KITTI's relative translation error, so that one bad drive cannot rule the others.

    A recording weighs as the root of its number of segments, which overlap and so share their errors.
    """

    def __init__(self, first: float = 10.0) -> None:
        self.first, self.outages = first, FirstFixesOnly(first=first)

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        errors = segment_errors(estimate, batch, self.first)
        weight = (errors.mask.flatten(1).sum(1).to(errors.values.dtype) / _USUAL_COUNT).sqrt()
        return weight * errors.mean().log1p()


class RelativeTranslation(Metric):
    """KITTI's relative translation error in per cent, with no fixes after `first` seconds."""

    def __init__(self, first: float = 10.0, statistic: str = "mean", per_recording: bool = False) -> None:
        super().__init__(statistic, per_recording)
        self.first, self.outages = first, FirstFixesOnly(first=first)

    def unit_for(self, system: System) -> str:
        return "%"

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        return segment_errors(estimate, batch, self.first)
