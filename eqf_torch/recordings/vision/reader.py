"""A camera and an IMU from one recording."""

from pathlib import Path
from typing import Any

from ..readers.formats import read_recording
from ..recording import Visual
from .calibration import Calibration
from .feed import GivenCalibration
from .yaml_files import read_yaml

__all__ = ["Visual", "read_calibration", "read_visual"]


def read_visual(path: str | Path, *, calibration: GivenCalibration = None, **options: Any) -> Visual:
    """The IMU, the tracks and the calibration of a ROS bag or of a folder in the ASL layout.

    Images are tracked, unless the camera's folder has a ``tracks.csv``.

    Args:
        path: The bag, or the sequence's folder or its ``mav0``.
        calibration: A ``sensor.yaml``, a camchain or a ``Calibration``, in place of the recording's own.
        options: As for ``read_recording``. ``topic`` also chooses among cameras.
    """
    visual = read_recording(path, visual=True, calibration=calibration, **options).visual
    assert visual is not None
    return visual


def read_calibration(path: str | Path, camera: str | None = None) -> Calibration:
    """From ASL's ``sensor.yaml`` or Kalibr's camchain."""
    return read_yaml(Path(path), camera)
