"""A composed system on the signals of a camera and an IMU."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from ..body import ROTATIONS, about_vertical
from ..composed import Composed
from ..motions.base import MotionModel
from ..sensor import SensorModel
from .camera import Camera

_TRUTH = ("position", "rotation", "velocity")


class VisualInertial(Composed):
    """Its rows are those of `visual_signals`, so no component needs a `source`. Each input is a mean up to its row."""

    reporter = "eqf_torch.reports.visual:VisualReporter"
    interpolation = "backward"

    def __init__(
        self,
        motion: MotionModel,
        sensors: Mapping[str, SensorModel],
        frames: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
        datum: Sequence[float] | None = None,
    ) -> None:
        super().__init__(motion, sensors, frames, datum)
        reading = [name for name, sensor in sensors.items() if not sensor.optional]
        named = any(component.option("source") is not None for component in self.components.values())
        if named or len(reading) != 1 or not isinstance(sensors[reading[0]], Camera):
            raise ValueError(
                "signals: vio finds an imu and one camera in the log; for any other sensors, or to name the topics, "
                "leave out signals and give each component a from"
            )
        self.camera = reading[0]

    def state_from(self, known: Tensor) -> Tensor:
        """From a true position, quaternion and velocity."""
        if known.shape[-1] != 10:
            return known
        blocks = self.first_blocks(known) | dict(zip(_TRUTH, known.split([3, 4, 3], -1), strict=True))
        return self.layout.join({key: x.expand(*known.shape[:-1], -1) for key, x in blocks.items()})

    def velocity_error(self, state: Tensor, covariance: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
        """The error of the velocity in the body's axes, which no heading changes, and its covariance.

        Both are turned into the estimate's world. `truth` is a position, a quaternion and a velocity.
        """
        blocks, rows = self.blocks(state), self.layout.rows["velocity"]
        turn = ROTATIONS.compose(blocks["rotation"], ROTATIONS.inverse(truth[..., 3:7]))
        return ROTATIONS.rotate(turn, truth[..., 7:]) - blocks["velocity"], covariance[..., rows, rows]


def aligned(path: Tensor, target: Tensor) -> Tensor:
    """Positions `(T, 3)` after the shift and the turn about the vertical that bring them nearest to the target."""
    own, other = path - path.mean(0), target - target.mean(0)
    across = torch.linalg.cross(own, other)[:, 2].sum()
    angle = torch.atan2(across, (own * other)[:, :2].sum() + 1e-30)
    return ROTATIONS.rotate(about_vertical(angle), own) + target.mean(0)
