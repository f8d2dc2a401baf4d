"""Tracks from a camera's images, which are kept in the user's cache for the next run."""

import hashlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray
from tqdm import tqdm

from ...scan.native import cache
from ..recording import RecordingError, warn
from .calibration import Calibration
from .tracks import Tracks


class Images(NamedTuple):
    """A camera's images, none of which is held in memory.

    Attributes:
        source: The folder or the topic, for messages.
        stamps: Nanoseconds that rise.
        identity: Changes if any image does.
        each: Gives for each stamp the image's name, and its file, its ROS message or its array.
    """

    source: str
    stamps: ndarray
    identity: bytes
    each: Callable[[], Iterator[tuple[str, Any]]]


def tracked(images: Images, calibration: Calibration) -> Tracks:
    """The tracks. An image that cannot be read has no frame, so tracks go on across it."""
    lens = calibration.intrinsics, calibration.resolution, calibration.model, calibration.distortion
    about = repr([lens, cache.sources(Path(__file__).with_name("tracker"))]).encode()
    key = hashlib.sha256(about + images.identity + images.stamps.tobytes()).hexdigest()
    if (stored := cache.read(key)) is None:
        buffer = io.BytesIO()
        np.savez(buffer, **_run(images, calibration))
        cache.write(key, stored := buffer.getvalue())
    found = np.load(io.BytesIO(stored))
    if lost := len(images.stamps) - len(found["stamps"]):
        warn(f"{found['damage']}; {lost:,} of the {len(images.stamps):,} images were left out as unreadable")
    if not len(found["ids"]):
        warn(f"{images.source}: no feature could be tracked; the images are dark or blank")
    return Tracks(found["stamps"], found["frames"], found["ids"], torch.from_numpy(found["pixels"]).double())


def _run(images: Images, calibration: Calibration) -> dict[str, Any]:
    try:
        from .tracker import DamagedImageError, Tracker, grey
    except ImportError as error:
        raise RecordingError(
            f"the images of {images.source} are tracked with OpenCV, which cannot be imported ({error}); "
            'it comes with the extra: pip install "eqf-torch[vision]"'
        ) from None
    tracker, total = Tracker(calibration), len(images.stamps)
    stamps, damage = list[int](), ""
    with tqdm(desc="Tracking", total=total, unit=" images", leave=False, disable=None) as progress:
        for stamp, (name, stored) in zip(images.stamps.tolist(), images.each(), strict=False):
            progress.update()
            try:
                image = grey(stored)
            except DamagedImageError as error:
                damage = damage or f"{name} {error}"
                continue
            except ValueError as error:
                raise RecordingError(f"{name} {error}") from None
            if image.shape[::-1] != tuple(calibration.resolution):
                sizes = [" × ".join(map(str, x)) for x in (image.shape[::-1], calibration.resolution)]
                raise RecordingError(
                    f"{name} is {sizes[0]} pixels, but the calibration's resolution is {sizes[1]}; give the "
                    "calibration of these images"
                )
            tracker.add(stamp, image)
            stamps.append(stamp)
    if 2 * len(stamps) <= total:
        raise RecordingError(
            f"{damage}; only {len(stamps):,} of the {total:,} images of {images.source} can be read"
        )
    return {"stamps": np.array(stamps, np.int64), "damage": damage, **tracker.sightings()}
