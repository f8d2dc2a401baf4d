"""From a recording of an IMU with its aids to what `Navigation` and `Car` take, and the same at a lower rate."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..systems.aids import SENSORS, raw_columns
from .journey import AIDS
from .recording import Recording, RecordingError
from .resample import mean_imu
from .writer import clock_ns, csv_output

_DECIMALS = {f"{sensor}_{axis}": decimals for sensor, decimals in (("gyr", 6), ("acc", 4)) for axis in "xyz"}
_DECIMALS |= {"lat": 9, "lon": 9, "alt": 3, "sd_h": 3, "sd_v": 3}
_WIDTHS = [len(names) for names in SENSORS.values()]


def navigation_signals(recording: Recording) -> Recording:
    """The filter's outputs, from a recording that was read or simulated with every aid.

    Latitude and longitude are split in two, so that they lose nothing in float32.
    """
    if recording.outputs.shape[-1] == sum(_WIDTHS):
        return recording
    if recording.outputs.shape[-1] != sum(AIDS.values()) or recording.context is None:
        raise RecordingError(f"{recording.name} is not a navigation log; read it with aids={tuple(AIDS)}")
    reported = recording.outputs * torch.nan if recording.accuracy is None else recording.accuracy
    (position, velocity, *others), sizes = (
        recording.outputs.split(list(AIDS.values()), -1),
        list(AIDS.values()),
    )
    position_sd, velocity_sd, *_ = reported.split(sizes, -1)
    coarse = position[:, :2].float().double()
    age = torch.where(coarse[:, :1].isnan(), torch.nan, recording.context[:, :1])
    across = [sd[:, :2].square().mean(-1, keepdim=True).sqrt() for sd in (position_sd, velocity_sd)]
    fix = coarse, position[:, 2:], position[:, :2] - coarse, across[0], position_sd[:, 2:], age
    outputs = torch.cat([*fix, velocity, across[1], *others], -1)
    truth = recording.truth
    if truth is not None and truth.shape[1:] == (4,):
        truth = torch.nn.functional.pad(truth, (3, 3), value=torch.nan)
    return replace(recording, outputs=outputs, truth=truth, context=None, accuracy=None)


def of_fixes(recording: Recording, columns: Tensor) -> Recording:
    """The filter's signals from the rows of a model file with an IMU, and these columns of its receiver."""
    sampled, fixes = recording.inputs.isfinite().all(1), recording.outputs[:, columns]
    rows, times = fixes[:, 0].isfinite(), recording.times[sampled]
    at = torch.searchsorted(times, recording.times[rows]).clamp(max=len(times) - 1)
    raw = raw_columns(outputs := fixes.new_full((len(times), sum(_WIDTHS)), torch.nan))
    raw["fix"][at], raw["altitude"][at], raw["fix_fine"][at] = fixes[rows].split([2, 1, 2], 1)
    raw["fix_age"][at, 0] = (times[at] - recording.times[rows]).clamp(min=0)
    return Recording(times, recording.inputs[sampled], outputs)


def fix_places(outputs: Tensor) -> Tensor:
    """The latitude, longitude and height of each row's fix; NaN where it has none."""
    raw = raw_columns(outputs.double())
    return torch.cat([raw["fix"] + raw["fix_fine"].nan_to_num(), raw["altitude"]], -1)


def thin_journey(recording: Recording, rate: float = 20.0) -> Recording:
    """The filter's signals with the IMU at about this many Hz, which trains faster to much the same gains.

    Each new sample moves the IMU as those that it stands for did. It has the latest reading of each sensor.
    """
    recording = navigation_signals(recording)
    times, steps = recording.times, recording.times.diff(prepend=recording.times[:1])
    group = round(1 / rate / float(steps.median()))
    if group < 2:
        return recording
    # A sample after a gap, and the one before it, each end a group.
    index, late = torch.arange(len(times)), steps > 1 / rate
    ends = index[(index % group == 0) | late | late.roll(-1) | (index == len(times) - 1)]
    owner = torch.searchsorted(ends, index)
    inputs = mean_imu(times, recording.inputs, ends)

    outputs = recording.outputs.new_full((len(ends), sum(_WIDTHS)), torch.nan)
    old, new = raw_columns(recording.outputs), raw_columns(outputs)
    for name in SENSORS:
        leader = "fix" if name.startswith(("fix", "altitude")) else name
        latest = torch.where(old[leader][:, 0].isfinite(), index, -1).cummax(0).values[ends]
        fresh = (latest >= 0) & (owner[latest] == torch.arange(len(ends)))
        values = old[name][latest]
        if name == "fix_age":
            values = values.nan_to_num() + (times[ends] - times[latest])[:, None]
        new[name][fresh] = values[fresh]
    truth, scored = (None if part is None else part[ends] for part in (recording.truth, recording.scored))
    return replace(recording, times=times[ends], inputs=inputs, outputs=outputs, truth=truth, scored=scored)


def write_journey(recording: Recording, path: str | Path) -> None:
    """Write the IMU and the fixes as the CSV file that `eqf-run navigation` documents. A fix has a row of its own."""
    recording = navigation_signals(recording)
    raw, ticks = raw_columns(recording.outputs), clock_ns(recording)
    fixed = raw["fix"][:, 0].isfinite()
    fixes = torch.cat([fix_places(recording.outputs), raw["fix_sd"], raw["altitude_sd"]], 1)[fixed]
    values = torch.block_diag(recording.inputs, fixes).numpy()
    values[: len(ticks), 6:] = values[len(ticks) :, :6] = np.nan
    ticks = np.r_[
        ticks, ticks[fixed] - (raw["fix_age"][fixed, 0].nan_to_num() * 1e6).round().long().numpy() * 1000
    ]
    order = np.argsort(ticks, kind="stable")
    columns = {
        name: values[order, index].round(decimals) for index, (name, decimals) in enumerate(_DECIMALS.items())
    }
    with csv_output(path, digits=13) as output:
        output.write(ticks[order], columns)
