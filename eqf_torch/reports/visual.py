"""What the commands do with `vio`, and other models on its signals."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..filter import EqF, Estimate
from ..models import VisualInertial
from ..models.vision.odometry import aligned
from ..recordings import Recording, RecordingError
from ..recordings.simulators.visual import simulate_visual
from ..recordings.vision.rows import visual_signals
from ..recordings.vision.start import first_estimate
from .composed import ComposedReporter
from .reporter import Table


class VisualReporter(ComposedReporter):
    """A row for each frame."""

    flags: ClassVar[dict[str, Any]] = {
        "--look-ahead": {
            "type": float,
            "metavar": "SECONDS",
            "help": "find the first state from so much of the log (default: 30); with 0, every row is causal",
        }
    }
    system: VisualInertial

    def __init__(self, eqf: EqF, look_ahead: float = 30.0) -> None:
        if not look_ahead >= 0:
            raise ValueError(f"--look-ahead is {look_ahead}; give seconds, or 0")
        super().__init__(eqf)
        self._look_ahead, self._paths = look_ahead, list[Tensor]()

    @property
    def reading(self) -> Mapping[str, Any]:
        return {"visual": True}

    def example(self) -> Recording:
        return visual_signals(self.system, *simulate_visual(duration=3.0, rate=10.0, rest=0.5), step=0.05)

    def _signals(self, recording: Recording) -> Recording:
        if recording.visual is not None:
            return visual_signals(self.system, *recording.visual)
        if recording.outputs.shape[-1] != self.eqf.signature.output_dim:
            raise RecordingError(f"{recording.name} has no camera; give a folder in the ASL layout, or a bag")
        return recording

    def _readings(self, recording: Recording) -> Tensor:
        return self.system.by_sensor(recording.outputs)[self.system.camera]

    def begin(self, recording: Recording) -> str:
        self.recording, readings = recording, self._readings(recording)
        tracks = readings[readings[:, 0].isfinite(), 7::4].isfinite().sum(1).double()
        if not tracks.any():
            raise RecordingError(f"no frame of {recording.name} has a track; are its images dark or blank?")
        return f"{len(tracks):,} frames, with {tracks.mean():.0f} tracks in use on average"

    def first_call(self) -> Mapping[str, Tensor]:
        enough = (
            self._look_ahead and float(self.recording.times[1] - self.recording.times[0]) < self._look_ahead
        )
        return first_estimate(self.eqf, self.recording, self._look_ahead) if enough else {}

    def _rows(self, chunk: Recording) -> Tensor:
        return self._readings(chunk)[:, 0].isfinite()

    def add(self, part: Recording, estimate: Estimate) -> Table:
        table = super().add(part, estimate)
        if part.truth is not None:
            rows = self._rows(part)
            self._paths.append(
                torch.stack([self.system.position(estimate.state[rows]), part.truth[rows, :3]])
            )
        first = ("x", "y", "z", "qw", "qx", "qy", "qz")
        return table._replace(columns={name: table.columns[name] for name in first} | table.columns)

    def _compared(self) -> tuple[Tensor, Tensor] | None:
        """The estimate, and the truth in its world."""
        both = torch.cat(self._paths, 1) if self._paths else torch.zeros(2, 0, 3)
        both = both[:, both.isfinite().all(2).all(0)]
        return (both[0], aligned(both[1], both[0])) if both.shape[1] > 1 else None

    def score(self) -> str | None:
        if (found := self._compared()) is None:
            return None
        error, length = (
            math.sqrt((found[0] - found[1]).square().sum(1).mean()),
            found[1].diff(dim=0).norm(dim=1).sum(),
        )
        return f"Position error: {error:.3g} m RMS over {length:.0f} m, aligned by a shift and a turn about z"

    def _draw_beside(self, axes: Any) -> None:
        if found := self._compared():
            axes.plot(*found[1][:, :2].T, "k--", linewidth=1, label="truth, aligned")
