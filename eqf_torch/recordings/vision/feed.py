"""A camera in a recording, of any format. Its tracks come last, since making them may take minutes."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..recording import RecordingError, warn
from .calibration import Calibration
from .tracks import Tracks

GivenCalibration = str | Path | Calibration | None


class Feed(NamedTuple):
    """``source`` names it in messages, and ``files`` are those that it reads, but for the images."""

    source: str
    calibration: Calibration
    stamps: ndarray
    files: tuple[Path, ...]
    tracks: Callable[[], Tracks]

    def taken(self, stamps: ndarray) -> ndarray:
        """When the images with these stamps were taken."""
        return stamps - round(self.calibration.delay * 1e9)

    def check_overlap(self, imu: ndarray) -> None:
        """Refuse a camera that has no frame between the first and the last of the IMU's ticks."""
        ticks = self.taken(self.stamps)
        own, other = (f"{x[0] / 1e9:.3f} to {x[-1] / 1e9:.3f} s" for x in (ticks, imu))
        spans = f"{self.source} runs from {own}, and the IMU from {other}"
        shared = float(np.mean((ticks >= imu[0]) & (ticks <= imu[-1])))
        if not shared:
            raise RecordingError(
                f"the clocks do not overlap: {spans}; put both on one clock, or give the difference as "
                "timeshift_cam_imu in the calibration"
            )
        if shared < 0.5:
            warn(f"{spans}, so only {shared:.0%} of the frames can be used; are they on one clock?")
