"""A log of a composed system in fewer rows, which its filter makes the same of."""

from dataclasses import replace

import torch
from torch import Tensor

from ..filter import EqF
from ..models import Composed
from ..models.supervision.intake import Pace
from ..recordings import Recording
from ..recordings.resample import IMU_GAP, mean_imu

_UNEVEN = 1.5
"""No interval is longer than so many of those between readings, or the filter would take it for a gap."""


def thinned(eqf: EqF, recording: Recording, rows: int) -> Recording:
    """With the readings that the filter takes, and between them the means of the IMU's samples."""
    system, times = eqf.system, recording.times
    assert isinstance(system, Composed)
    sampled, index = recording.inputs.isfinite().all(1), torch.arange(len(times))
    if system.motion.quantity != "imu" or len(recording) <= rows or sampled.sum() < 3:
        return recording
    outputs = _paced(system, times, recording.outputs)
    read, steps = outputs.isfinite().any(1), times.diff(prepend=times[:1])
    latest = torch.where(sampled, index, index[sampled][0]).cummax(0).values
    silence = (times - times[latest.roll(1)]).abs()
    late = (silence > IMU_GAP * times[sampled].diff().median()) | (index <= index[sampled][0])

    between = times[read].diff()
    usual = float(between[between <= 3 * between.quantile(0.9)].mean()) if len(between) else torch.inf
    step = min(float(times[-1] - times[0]) / rows * _UNEVEN, _UNEVEN * usual, eqf.integrator.max_step / 1.1)
    kept = read | late | late.roll(-1)
    before, after = times[torch.where(kept, index, 0).cummax(0).values], times[kept]
    span = after[torch.searchsorted(after, times)] - before
    share = ((times - before) / span.clamp(min=1e-9) * (span / step - 0.05).ceil() + steps / step / 2).floor()
    ends = index[kept | (share.diff(prepend=share[:1]) > 0) & (span + before - times > step / 3)]

    inputs = mean_imu(times, recording.inputs[latest], ends)
    inputs[(late & ~sampled)[ends]] = torch.nan
    accuracy = None if recording.accuracy is None else recording.accuracy[ends]
    return replace(
        recording,
        times=times[ends],
        inputs=inputs,
        outputs=outputs[ends],
        accuracy=accuracy,
        truth=None,
        scored=None,
    )


def least_rate(eqf: EqF, recording: Recording) -> float:
    """About the fewest rows in a second that it can be thinned to."""
    system, seconds = eqf.system, float(recording.times[-1] - recording.times[0])
    assert isinstance(system, Composed)
    if system.motion.quantity != "imu":
        return len(recording) / seconds
    readings = int(_paced(system, recording.times, recording.outputs).isfinite().any(1).sum())
    return max(readings / seconds, 1.1 / eqf.integrator.max_step)


def _paced(system: Composed, times: Tensor, outputs: Tensor) -> Tensor:
    """Without the readings that no sensor takes."""
    taken = torch.zeros_like(outputs, dtype=torch.bool)
    for name, sensor in system.sensors.items():
        rows = system.by_sensor(outputs)[name].isfinite().any(1).nonzero()[:, 0]
        if interval := sensor.option("interval"):
            ticks = Pace.ticks(times[rows] - times[0], interval)
            rows = rows[ticks.diff(prepend=ticks[:1] - 1) > 0]
        taken[rows] |= system.columns(name)
    return outputs.where(taken, torch.nan)
