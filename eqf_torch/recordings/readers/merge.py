"""Streams on their own clocks to one recording, with a row for each sample of the IMU."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from ...errors import Argument, Message
from ..checks.clock import check_clock, spread_bursts
from ..checks.fixes import checked_aids
from ..checks.imu import check_imu
from ..placing import placed, side_by_side
from ..recording import AsRead, ImplausibleError, Recording, RecordingError, warn
from ..resample import at_ticks, held, interpolate_quaternions, seconds
from ..streams import AIDS, ONBOARD, Stream
from .choice import chosen
from .options import WORDS, Options, Topics


def merged(path: Path, streams: list[Stream], options: Options, topics: Topics) -> Recording:
    """The recording that ``read_csv`` describes."""
    found = chosen(path, streams, options, topics)
    onboard = [x for x in streams if x.sensor in ONBOARD and x.source == found["gyro"].source]
    aids: dict[str, Stream] = {}
    streams.clear()  # frees those that were not chosen
    found = evenly(found)
    rows, gyro, acc = imu_rows(found["gyro"], found["acc"], every_row=not options.aids)
    ticks = gyro.ticks

    def beside(stream: Stream) -> ndarray | None:
        return stream.values[rows] if stream.ticks is found["gyro"].ticks else None

    mag = None
    if "mag" in found:
        field = beside(found["mag"]) if not options.aids else None
        field = placed(ticks, found["mag"].measured())[0] if field is None else field
        mag = replace(found["mag"], ticks=ticks, values=field)
        if np.isnan(field).all() and not np.isnan(found["mag"].values).all():
            warn(f"{mag.source}: the magnetometer covers none of the gyroscope's times, so it was not used")
    truth = None
    if "quaternion" in found and len((poses := found["quaternion"].measured()).ticks):
        truth = beside(found["quaternion"])
        if truth is None:
            gap = max(0.05, 2.5 * float(np.median(np.diff(poses.ticks, append=poses.ticks[-1]))) / 1e9)
            truth = interpolate_quaternions(ticks, poses.ticks, poses.values, gap)
    vouched = options.vouched
    fixes = found["position"].measured().values[:, 0] if "position" in found else np.empty(0)
    refusal = None
    try:
        check_imu(gyro, acc, mag, truth, vouched, latitude=float(np.median(fixes)) if len(fixes) else None)
    except RecordingError as error:
        if not len(fixes):
            raise
        refusal = error

    inputs = np.hstack([gyro.in_si(), acc.in_si()])
    scored = beside(found["scored"]) if "scored" in found else None
    fields = {"times": seconds(ticks), "inputs": inputs, "truth": truth}
    fields |= {"scored": None if scored is None else scored[:, 0] != 0}
    if options.aids:
        aids = {sensor: found[sensor].measured() for sensor in options.outputs if sensor in found}
        if "position" in options.outputs:
            sure = "acc" in vouched or options.gnss_offset is not None or refusal is not None
            aids = checked_aids(path, aids, gyro, inputs, options.gnss_offset, sure)
        fields |= side_by_side(ticks, [(AIDS[sensor], aids.get(sensor)) for sensor in options.outputs])
    else:
        fields["outputs"] = np.full((len(ticks), 3), np.nan) if mag is None else mag.in_si()
    tensors: dict[str, Any] = {
        name: torch.from_numpy(np.ascontiguousarray(x)) for name, x in fields.items() if x is not None
    }
    heading = bool(options.aids) or (mag is not None and bool(np.isfinite(mag.values).any()))
    recording = Recording(**tensors, start_ns=int(ticks[0]), true_heading=heading)
    if "position" in aids:
        recording = replace(
            recording, as_read=AsRead(gyro.size, acc.size, gyro.axes, aids["position"].shift / 1e9)
        )
    if refusal:
        raise ImplausibleError(refusal, recording=recording)
    return beyond_sensors(recording, aids.get("position"), onboard)


def beyond_sensors(recording: Recording, fixes: Stream | None, onboard: list[Stream]) -> Recording:
    """With the autopilot's own estimate, and with the date, if the fixes had one before they were moved."""
    estimate = {
        x.sensor.removeprefix("onboard_"): (
            torch.from_numpy((x.ticks - recording.start_ns) / 1e9),
            torch.from_numpy(x.values),
        )
        for x in map(Stream.measured, onboard)
    }
    dated = fixes is not None and len(fixes.ticks) and fixes.ticks[0] - fixes.shift > 9e17
    return replace(recording, onboard=estimate or None, to_utc_ns=-fixes.shift if fixes and dated else 0)


def evenly(found: dict[str, Stream]) -> dict[str, Stream]:
    """With the times of samples that were stamped in bursts, as they arrived, spread out again."""
    mended: dict[int, ndarray] = {}
    for sensor in ("gyro", "acc", "mag"):
        if sensor in found and id((stream := found[sensor]).ticks) not in mended:
            mended[id(stream.ticks)] = ticks = spread_bursts(stream.ticks, stream.values)
            if sensor == "gyro" and ticks is not stream.ticks:
                rate = 1e9 / np.median(np.diff(ticks[~np.isnan(stream.values[:, 0])]))
                warn(
                    f"{stream.source}: the samples were stamped in bursts, as they arrived, ",
                    Message(
                        f"so their times were spread evenly, at about {rate:.4g} Hz; see ", Argument("rate")
                    ),
                )
    return {name: replace(x, ticks=mended.get(id(x.ticks), x.ticks)) for name, x in found.items()}


def imu_rows(gyro: Stream, acc: Stream, every_row: bool) -> tuple[ndarray | slice, Stream, Stream]:
    """The gyroscope's rows that the recording has, and both sensors on them."""
    for stream in (gyro, acc):
        if np.isnan(stream.values).all():
            raise RecordingError(f"{stream.source}: the {WORDS[stream.sensor]} has no values")
    check_clock(gyro, acc)
    rows: ndarray | slice
    turning, pushed = (~np.isnan(stream.values[:, 0]) for stream in (gyro, acc))
    if acc.ticks is gyro.ticks:
        start = int(max(turning.argmax(), pushed.argmax()))
        kept = np.ones(len(turning), bool) if every_row else turning | pushed
        if dropped := int(kept[:start].sum()):
            warn(
                f"{gyro.place(start)}: the {dropped} row(s) above were dropped, as an input has no value yet"
            )
        kept[:start] = False
        rows = slice(start, None) if kept[start:].all() else kept
        gyro, acc = (replace(stream, values=held(stream.values)).only(rows) for stream in (gyro, acc))
        return rows, gyro, acc
    acc = acc.measured()
    slack = max(0.1e9, 2 * float(np.median(np.diff(acc.ticks, append=acc.ticks[-1]))))
    rows = turning & (gyro.ticks >= acc.ticks[0] - slack) & (gyro.ticks <= acc.ticks[-1] + slack)
    spans = [f"{x.source} runs from {x.ticks[0] / 1e9:.3f} to {x.ticks[-1] / 1e9:.3f} s" for x in (gyro, acc)]
    if not rows.any():
        raise RecordingError(f"the clocks of the two sensors do not overlap: {' and '.join(spans)}")
    if np.ptp(gyro.ticks[turning]) - np.ptp(gyro.ticks[rows]) > 2e9:
        warn(f"{' and '.join(spans)}; only the times that both cover were read")
    gyro = gyro.only(rows)
    values = at_ticks(gyro.ticks, acc.ticks, acc.values)
    counts = (acc.values == acc.values.round()).all() and np.median(abs(acc.values).max(axis=1)) > 100
    return rows, gyro, replace(acc, ticks=gyro.ticks, values=values.round() if counts else values, lines=None)
