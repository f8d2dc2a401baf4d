"""The recording of a model: its motion's samples and its sensors' readings, each at its own time."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from numpy import ndarray

from ... import limits
from ...checks.fixes import checked_aids, on_earth, usual_shift
from ...recording import Recording, RecordingError
from ...resample import seconds
from ...streams import Stream
from ...tables.columns import column, roles_given
from ..merge import beyond_sensors
from ..options import Options
from ..robots.transforms import frame_in, static_tree
from .autopilots import AutopilotFile
from .bags import BagFile
from .catalogue import Catalogue
from .readings import checked_imu, readings
from .request import Request
from .source import Source, about

_EARLIEST = 10**9  # nanoseconds before the motion's first sample, within which a reading still counts


def read_sources(
    path: str | Path, motion: Source | None, sensors: Sequence[Source], options: Options
) -> Recording:
    """A recording with a row for each distinct time of any source, from the motion's first sample to its last.

    ``inputs`` is the motion's sample, and all NaN on rows where it has none. ``outputs`` has the sensors side by
    side. A sensor's last reading in the second before the first row is moved onto it, unless that has its own.
    A quaternion's ``accuracy`` is NaN at w, and has the rotation's deviations in radians at x, y and z.
    """
    path, sources = Path(path), [motion, *sensors] if motion else list(sensors)
    _check_options(sources, options)
    with ExitStack() as stack:
        names = [str(name) for source in sources for name in (*source.items, *source.accuracy)]
        catalogue, requests = Catalogue(path, options, names, stack), []
        for source in sources:
            with about(source.key):
                requests.append(Request(catalogue, source))
        catalogue.read()
        streams = _streams(requests, options, motion is not None)
        tree = static_tree(file.bag for file in catalogue.files if isinstance(file, BagFile))
        frames = {x.source.name: frame_in(tree, x.item.file.frame(x.item.topic, x.source)) for x in requests}
        streams = _on_the_motions_clock(path, sources, streams, options.gnss_offset)
        fixes = next(
            (x for x, source in zip(streams, sources, strict=True) if source.quantity == "fix"), None
        )
        logs = [file for file in catalogue.files if isinstance(file, AutopilotFile)]
        onboard = [x for file in logs if file.source == streams[0].source for x in file.log.onboard()]
        recording = beyond_sensors(
            _merged(path, streams.pop(0) if motion else None, streams, sensors), fixes, onboard
        )
        return catalogue.named(replace(recording, frames=frames, tree=tree or None))


def _check_options(sources: Sequence[Source], options: Options) -> None:
    if not sources:
        raise ValueError("there is nothing to read; give a motion or a sensor")
    quantities = {source.quantity for source in sources}
    unused = ("aids", "topic", "quaternion_order", "truth_frame", "truth_shape")
    options.refuse(unused, "a model file, whose `from` says what to read")
    if "imu" not in quantities:
        options.refuse(("gyro_unit", "acc_unit"), "a model with no IMU")
    if not quantities & {"fix", "velocity"}:
        options.refuse(["gnss_offset"], "a model with no GNSS")
    for role in roles_given(options.columns).keys() - {"time"}:
        raise RecordingError(column(role), " does not apply to a model file; name the columns in its `from`")


def _streams(requests: Sequence[Request], options: Options, has_motion: bool) -> list[Stream]:
    streams: list[Stream] = []
    spread: list[tuple[Stream, ndarray]] = []
    for request in requests:
        source = request.source
        with about(source.key):
            stream, *acc = request.streams()
            if acc:
                stamped, (stream, ticks) = stream, checked_imu(stream, acc[0], options)
                spread.append((stamped, ticks))
            for stamped, ticks in (
                () if acc else spread
            ):  # what came in the IMU's own messages moves with them
                if stream.name == stamped.name and np.array_equal(stream.ticks, stamped.ticks):
                    stream = replace(stream, ticks=ticks)
            stream = readings(stream, source, has_motion and not streams)
            streams.append(on_earth(stream) if source.quantity == "fix" else stream)
    return streams


def _on_the_motions_clock(
    path: Path, sources: Sequence[Source], streams: list[Stream], offset: float | None
) -> list[Stream]:
    """A receiver has a clock of its own, which whatever else is in its file shares."""
    first, shifts = streams[0], {}
    for source, stream in zip(sources, streams, strict=True):
        if source.quantity in ("fix", "velocity") and stream.source not in shifts:
            shifts[stream.source] = (
                usual_shift(stream, first.ticks) if offset is None else round(offset * 1e9)
            )
        if source.quantity == "fix" and sources[0].quantity == "imu":
            with about(source.key):  # for its advice on a clock that is off, or a track that is mirrored
                fixes = replace(stream, sensor="position", named=True)
                checked_aids(
                    path, {"position": fixes}, first, first.values, shifts[stream.source] / 1e9, True
                )
    return [
        stream.moved(shifts.get(stream.source, 0))
        if source.quantity in ("fix", "velocity") or stream.source != first.source
        else stream
        for source, stream in zip(sources, streams, strict=True)
    ]


def _merged(path: Path, motion: Stream | None, streams: list[Stream], sensors: Sequence[Source]) -> Recording:
    if motion is not None:
        streams = [_within(motion, stream, source) for stream, source in zip(streams, sensors, strict=True)]
    ticks = np.unique(np.concatenate([x.ticks for x in (motion, *streams) if x is not None]))
    limits.check_span(path, (int(ticks[-1]) - int(ticks[0])) / 1e9)
    limits.check_size(path, len(ticks), 6 + 2 * sum(source.size for source in sensors))
    nothing = np.empty((len(ticks), 0))
    inputs = nothing if motion is None else on_rows(ticks, motion)
    outputs = np.hstack([nothing, *(on_rows(ticks, x) for x in streams)])
    reported = (replace(x, values=x.values * np.nan if x.accuracy is None else x.accuracy) for x in streams)
    accuracy = np.hstack([nothing, *(on_rows(ticks, x) for x in reported)])
    return Recording(
        torch.from_numpy(seconds(ticks)),
        torch.from_numpy(inputs),
        torch.from_numpy(outputs),
        accuracy=None if np.isnan(accuracy).all() else torch.from_numpy(accuracy),
        start_ns=int(ticks[0]),
    )


def on_rows(ticks: ndarray, stream: Stream) -> ndarray:
    """A stream's values on the rows that have its ticks, and NaN on the others."""
    values = np.full((len(ticks), stream.values.shape[1]), np.nan)
    values[np.searchsorted(ticks, stream.ticks)] = stream.values
    return values


def _within(motion: Stream, stream: Stream, source: Source) -> Stream:
    start, end = motion.ticks[0], motion.ticks[-1]
    earliest = 0 if source.quantity == "tracks" else _EARLIEST  # an image is of one instant
    first = max(np.searchsorted(stream.ticks, start, side="right") - 1, 0)
    kept = (
        (np.arange(len(stream.ticks)) >= first) & (stream.ticks >= start - earliest) & (stream.ticks <= end)
    )
    if not kept.any():
        own, other = (f"{x.ticks[0] / 1e9:.3f} to {x.ticks[-1] / 1e9:.3f} s" for x in (stream, motion))
        raise RecordingError(
            f"{source.key}: {stream.name} in {stream.source} runs from {own}, and the motion from {other}, "
            "so it has no reading in that time; put both on one clock"
        )
    stream = stream.only(kept)
    return replace(stream, ticks=stream.ticks.clip(start))
