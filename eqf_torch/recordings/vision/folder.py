"""A camera's folder in the ASL layout, with tracks or with images."""

import re
from pathlib import Path

import numpy as np

from ...errors import Argument
from ..recording import RecordingError
from .calibration import Calibration
from .feed import Feed, GivenCalibration
from .track_files import read_frames, read_tracks
from .tracking import Images, tracked
from .yaml_files import read_yaml


def camera_folders(sensors: Path) -> dict[str, Path]:
    """Those in a ``mav0``, by their names."""
    folders = (x for x in sorted(sensors.iterdir()) if x.is_dir())
    return {x.name: x for x in folders if re.fullmatch(r"cam\d*", x.name) or (x / "tracks.csv").is_file()}


def calibration_file(folder: Path) -> Path:
    """TUM-VI has no ``sensor.yaml``, but a camchain in ``dso/`` beside ``mav0``."""
    places = (folder.parent, folder.parent.parent / "dso", folder.parent.parent)
    # Kalibr's camchain-imucam has the pose, which its camchain of the cameras alone lacks.
    chains = (
        x
        for name in ("*imucam*.yaml", "*camchain*.yaml")
        for place in places
        for x in sorted(place.glob(name))
    )
    if (own := folder / "sensor.yaml").is_file():
        return own
    if chain := next(chains, None):
        return chain
    raise RecordingError(
        f"the camera has no calibration: {own} is missing; add it, or give it or Kalibr's camchain with ",
        Argument("calibration", "FILE"),
    )


def folder_feed(folder: Path, given: GivenCalibration) -> Feed:
    """Its ``tracks.csv`` if it has one, and otherwise its images."""
    own, listing = folder / "tracks.csv", folder / "data.csv"
    if not own.is_file() and not listing.is_file():
        raise RecordingError(f"{folder} has neither a tracks.csv nor a data.csv that lists its images")
    files = [x for x in (own, listing, folder.parent / "imu0/sensor.yaml") if x.is_file()]
    if isinstance(given, Calibration):
        calibration = given
    else:
        files.append(calibration_file(folder) if given is None else Path(given))
        calibration = read_yaml(files[-1], folder.name)
    if own.is_file():
        tracks = read_tracks(own, calibration)
        return Feed(str(own), calibration, tracks.stamps, tuple(files), lambda: tracks)
    images = _images(listing)
    return Feed(str(listing), calibration, images.stamps, tuple(files), lambda: tracked(images, calibration))


def _images(listing: Path) -> Images:
    if not (frames := read_frames(listing)):
        raise RecordingError(
            f"{listing} lists no images; each row is a time in nanoseconds and a file's name"
        )
    files = [listing.parent / "data" / name for name in frames.values()]
    identity = repr([listing.resolve(), *map(_identity, files)]).encode()
    stamps = np.array(list(frames), np.int64)
    return Images(str(listing.parent), stamps, identity, lambda: ((str(file), file) for file in files))


def _identity(file: Path) -> tuple:
    try:
        status = file.stat()
    except (OSError, ValueError):
        return (file.name,)
    return file.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns
