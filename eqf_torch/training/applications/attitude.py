"""The loss and the metrics for `Attitude`, which treat heading and inclination apart, and its mixture of data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ...filter import Estimate
from ...recordings import Recording, average_imu, find_recordings, read_recording
from ...symmetry import System
from ...systems import Attitude, attitude_errors
from ..batch import Batch
from ..data import RecordingData
from ..losses import Loss
from ..metrics import Metric
from ..truth import Samples

_PARTS = ("total", "heading", "inclination")
_SPACING = 0.1  # s between the samples that a loss looks at, since the errors change slowly


def _compared(estimate: Estimate, batch: Batch, stride: int = 1) -> tuple[Tensor, Tensor, Tensor]:
    """Every `stride`-th state and truth, and which of them count."""
    if not isinstance(estimate.system, Attitude):
        raise TypeError(
            f"the system is a {type(estimate.system).__name__}; this loss or metric is for Attitude"
        )
    if batch.truth is None or batch.scored is None:
        raise ValueError(f"{batch.names[0]} has no ground truth; give it the columns qw, qx, qy and qz")
    scored = batch.scored & estimate.started[..., 0]
    return estimate.state[:, ::stride], batch.truth[:, ::stride], scored[:, ::stride]


def _has_heading(batch: Batch) -> Tensor:
    """Where the truth knows north and a magnetometer lets the filter know it too, `(B,)`."""
    return batch.true_heading & (batch.outputs.abs() > 0).flatten(1).any(1)


def _axis_errors(estimate: Estimate, batch: Batch, stride: int = 1) -> tuple[Tensor, Tensor, Tensor]:
    """The squared errors about east, north and up, their variances by Σ, and which count; each `(B, T, 3)`."""
    state, truth, scored = _compared(estimate, batch, stride)
    heading = estimate.system.error(state, truth)[..., 2:]
    error = torch.cat([Attitude.tilt_error(state, truth)[..., :2], heading], -1)
    known = _has_heading(batch)[:, None, None] | torch.tensor([True, True, False], device=error.device)
    variance = estimate.covariance[:, ::stride].diagonal(dim1=-2, dim2=-1)[..., :3]
    return error.square(), variance, scored[..., None] & known


class AttitudeLoss(Loss):
    """log(1 + RMS error / scale) for the total error and for the inclination, and a term that keeps Σ honest.

    The logarithm stops a recording that no filter can get right from setting the gains for all the others.

    Args:
        total, inclination: the two scales, in degrees.
        honesty: the weight of the truth's negative log-density, by Student's t on each axis.
        tails: the degrees of freedom of that density.
        margin: the density is this much narrower than Σ, whose deviations have to cover its tails too.
    """

    keep = frozenset({"state", "covariance"})

    def __init__(
        self,
        total: float = 1.0,
        inclination: float = 0.3,
        honesty: float = 0.3,
        tails: float = 5.0,
        margin: float = 1.5,
    ) -> None:
        for name, value in {
            "total": total,
            "inclination": inclination,
            "tails": tails,
            "margin": margin,
        }.items():
            if not value > 0:
                raise ValueError(f"{name} is {value}; it must be positive")
        if not honesty >= 0:
            raise ValueError(f"honesty is {honesty}; it must be zero or more")
        self.total, self.inclination = math.radians(total), math.radians(inclination)
        self.honesty, self.tails, self.margin = honesty, tails, margin

    def __call__(self, estimate: Estimate, batch: Batch) -> Tensor:
        square, variance, mask = _axis_errors(estimate, batch, _stride(batch))
        axes = torch.where(mask, square, 0).sum(1) / mask.sum(1).clamp(min=1)
        total, inclination = ((x.sum(-1) + 1e-16).sqrt() for x in (axes, axes[:, :2]))
        surprise = (self.tails + 1) * torch.log1p(self.margin**2 * square / (self.tails * variance))
        density = Samples(surprise + (variance / self.inclination**2).log(), mask).mean() / 2
        loss = (
            (total / self.total).log1p() + (inclination / self.inclination).log1p() + self.honesty * density
        )
        return loss * mask.flatten(1).any(1)


def _stride(batch: Batch) -> int:
    """1 if the truth is sparse, as from a slower sensor, since a stride could then miss all of it."""
    if batch.scored is None or (batch.scored[:, 1:] & batch.scored[:, :-1]).sum() < 0.9 * batch.scored.sum():
        return 1
    span = (batch.times.amax(-1) - batch.times[:, 0]).sum()
    return max(1, int(_SPACING * batch.lengths.sum() / span.clamp(min=_SPACING)))


class AttitudeMetric(Metric):
    """BROAD's score in degrees: the RMS of the "total", "heading" or "inclination" error, then the mean."""

    def __init__(self, part: str = "total") -> None:
        if part not in _PARTS:
            raise ValueError(f"part is {part!r}; use one of {', '.join(_PARTS)}")
        super().__init__("rms", per_recording=True, scale=math.degrees(1))
        self.part = part

    def unit_for(self, system: System) -> str:
        return "°"

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        """Where no heading can be compared, the total error is the inclination."""
        state, truth, scored = _compared(estimate, batch)
        total, heading, inclination = attitude_errors(state, truth).unbind(-1)
        if self.part == "heading":
            return Samples(heading, scored & _has_heading(batch)[:, None])
        return Samples(
            torch.where(_has_heading(batch)[:, None] & (self.part == "total"), total, inclination), scored
        )


class AttitudeCoverage(Metric):
    """The share of the errors about east, north and up that are within two reported standard deviations."""

    keep = frozenset({"state", "covariance"})

    def samples(self, estimate: Estimate, batch: Batch) -> Samples:
        square, variance, mask = _axis_errors(estimate, batch)
        return Samples((square <= 4 * variance).to(square.dtype), mask)


class AttitudeData(RecordingData):
    """Several data sets under one root, and simulations. Each recording is named SET/NAME.

    Args:
        sets: by the name of its folder, the `rate` in Hz that a set is averaged to, and its `repeats` in a pass.
        simulated: further recordings, as the set "simulated".
        options: as for `RecordingData`.
    """

    def __init__(
        self,
        root: str | Path,
        sets: Mapping[str, Mapping[str, float]],
        simulated: Sequence[Recording] = (),
        **options: Any,
    ) -> None:
        recordings = []
        for name, about in sets.items():
            if not (folder := Path(root).expanduser() / name).is_dir():
                raise FileNotFoundError(
                    f"there is no recording named like {name}/* under {root}; it must hold {', '.join(sets)}"
                )
            found = (average_imu(read_recording(path), about["rate"]) for path in find_recordings(folder))
            recordings += [replace(one, name=f"{name}/{one.name}") for one in found]
        recordings += [replace(one, name=f"simulated/{one.name}") for one in simulated]
        super().__init__(recordings, **options)
        self.parts["train"] = [
            stretch
            for stretch in self.parts["train"]
            for _ in range(int(sets.get(stretch.recording.name.partition("/")[0], {}).get("repeats", 1)))
        ]
