"""A camera and an IMU as the rows that the preset `vio` takes."""

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...models import VisualInertial
from ..recording import Recording, RecordingError
from ..resample import IMU_GAP, interpolate, interpolate_quaternions, mean_imu, seconds
from ..writer import clock_ns
from .calibration import Calibration
from .tracks import Tracks, camera_readings

_TRUTH_GAP = 0.12  # s, the longest that is bridged
_SPAN = 0.05  # s, the step of the differences that give the true velocity


def visual_signals(
    system: VisualInertial,
    imu: Recording,
    tracks: Tracks,
    calibration: Calibration,
    poses: tuple[ndarray, ndarray] | None = None,
    step: float = 0.03,
) -> Recording:
    """A row for each frame within the IMU's time, and between them rows of at most `step` seconds.

    The IMU is preintegrated to those, with coning and sculling. Gradients reach the tracks. `poses` are stamps and true
    rows of x, y, z, qw, qx, qy, qz, which with the velocity become the truth.
    """
    if calibration.pose is None:
        raise RecordingError("the calibration does not say where the camera is on the IMU; give it a pose")
    samples, stamps = clock_ns(imu), tracks.stamps - round(calibration.delay * 1e9)
    inside = (stamps >= samples[0]) & (stamps <= samples[-1])
    if inside.sum() < 2:
        own, other = (f"{x[0] / 1e9:.3f} to {x[-1] / 1e9:.3f} s" for x in (stamps, samples))
        raise RecordingError(f"the camera runs from {own}, and the IMU from {other}; put both on one clock")
    frames = stamps[inside]
    usual = float(np.median(np.diff(samples))) / 1e9
    pieces = np.ceil(np.diff(frames) / 1e9 / max(step, 1.05 * usual) - 0.05).clip(1).astype(int)
    ticks = np.concatenate(
        [
            *(a + (b - a) * np.arange(n) // n for a, b, n in zip(frames, frames[1:], pieces, strict=False)),
            frames[-1:],
        ]
    )

    readings = camera_readings(tracks, calibration, system.sensors[system.camera].option("slots"))[inside]
    rows, columns = torch.from_numpy(np.searchsorted(ticks, frames)), system.columns(system.camera)
    outputs = readings.new_full((len(ticks), len(columns)), torch.nan)
    outputs = outputs.index_put((rows[:, None], columns.nonzero()[:, 0]), readings)
    truth = None if poses is None else _truth(ticks, *poses)
    inputs = _means(ticks, samples, imu.inputs.numpy(), IMU_GAP * usual)
    times = torch.from_numpy(seconds(ticks))
    return Recording(
        times, inputs, outputs, truth, name=imu.name, start_ns=int(ticks[0]), sources=imu.sources
    )


def _truth(ticks: ndarray, stamps: ndarray, poses: ndarray) -> Tensor:
    def place(shift: float) -> ndarray:
        return interpolate(ticks + round(shift * 1e9), stamps, poses[:, :3], _TRUTH_GAP)

    slopes = [(place(k * _SPAN) - place(-k * _SPAN)) / (2 * k * _SPAN) for k in (1, 2)]
    turned = interpolate_quaternions(ticks, stamps, poses[:, 3:], _TRUTH_GAP)
    return torch.from_numpy(np.c_[place(0), turned, (4 * slopes[0] - slopes[1]) / 3])


def _means(ticks: ndarray, samples: ndarray, values: ndarray, gap: float) -> Tensor:
    """Over the interval before each tick. It is NaN where most of that lies in a gap."""
    fine = np.union1d(ticks, samples[(samples > ticks[0]) & (samples < ticks[-1])])
    middles = np.r_[fine[:1], fine[:-1] + np.diff(fine) // 2]
    ends = torch.from_numpy(np.searchsorted(fine, ticks))
    means = mean_imu(
        torch.from_numpy(seconds(fine)), torch.from_numpy(interpolate(middles, samples, values, np.inf)), ends
    )
    longest = max(gap, float(np.median(np.diff(ticks))) / 1e9)
    missing = np.isnan(
        interpolate(np.r_[ticks[:1], ticks[:-1] + np.diff(ticks) // 2], samples, values[:, :1], longest)
    )
    return means.masked_fill(torch.from_numpy(missing), torch.nan)
