"""Figures of docs/results.md: `python -m benchmarks.vio [real made aside simulated faults speed] [--filter FILTER]`.

$EQF_DATA is the folder that holds visual/, euroc/, drone/ and tumvi/. `speed` needs the extra `peers`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import load
from eqf_torch.models.vision.odometry import aligned
from eqf_torch.recordings import (
    first_estimate,
    read_asl,
    read_visual,
    simulate_tracks,
    simulate_visual,
    visual_signals,
)
from eqf_torch.recordings.readers.datasets.asl import true_poses
from eqf_torch.recordings.recording import Visual
from eqf_torch.recordings.simulators.visual import CAMERA

DATA = Path(os.environ.get("EQF_DATA", "data"))


@torch.no_grad()
def scores(eqf, visual, look_ahead=True, **options):
    """The position's RMSE after alignment, and the mean NEES of an axis of the velocity, at the frames."""
    rows, system = visual_signals(eqf.system, *visual, **options), eqf.system
    start, found = first_estimate(eqf, rows) if look_ahead else {}, []
    for first in range(0, len(rows), 400):
        part = rows[first : first + 400]
        estimate = eqf(
            part.times, part.inputs, part.outputs, keep=("state", "covariance"), on_divergence="flag", **start
        )
        start, kept = (
            {"belief": estimate.belief},
            part.outputs[:, 0].isfinite() & part.truth.isfinite().all(1),
        )
        error, spread = system.velocity_error(estimate.state, estimate.covariance, part.truth)
        nees = (error[kept] * torch.linalg.solve(spread[kept], error[kept])).mean(1, True)
        found.append(torch.cat([system.position(estimate.state[kept]), part.truth[kept, :3], nees], 1))
    path, truth, nees = torch.cat(found).split(3, 1)
    return float((aligned(path, truth) - truth).square().sum(1).mean().sqrt()), float(nees.mean())


def with_made_tracks(folder, calibration=None, **faults):
    """EuRoC's camera on a real IMU, with 50 tracks of 1 px."""
    poses, camera = true_poses(DATA / folder / "mav0"), read_visual(DATA / "visual/euroc_V1_01").calibration
    tracks = simulate_tracks(poses, calibration(camera) if calibration else camera, **faults)
    return Visual(read_asl(DATA / folder), tracks, camera, poses)


def _row(eqf, name, visual):
    (error, nees), causal = scores(eqf, visual), scores(eqf, visual, False)[0]
    print(f"| {name} | {error:.3g} | {nees:.2g} | {causal:.3g} |", flush=True)


def real(eqf, names=("euroc_V1_01", "kitti_0009", "kitti_0039", "kitti_0039_images")):
    for name in names:
        _row(eqf, name, read_visual(DATA / "visual" / name))


def made(eqf, folders=("euroc/V1_02_medium", "tumvi/room1")):
    for folder in folders:
        _row(eqf, folder, with_made_tracks(folder))


def aside(eqf):
    real(eqf, ["kitti_0022"])
    made(eqf, ["drone/V2_01_easy", "tumvi/room2"])


def simulated(eqf):
    """The error as a share of the path's length, over platforms, IMUs, trackers, frame rates and starts."""
    for platform in ("drone", "hand", "car"):
        found = []
        for seed, (grade, noise, rest) in enumerate(product((0.5, 3.0), (0.3, 1.0), (0.0, 2.0))):
            faults = {"drift": 0.05, "false": 0.1} if seed % 3 == 1 else {}
            rate, settings = (20.0, 10.0, 30.0)[seed % 3], {"imu_noise": grade, "noise": noise, "rest": rest}
            run = simulate_visual(platform, duration=25, rate=rate, seed=100 + seed, **settings, **faults)
            length = np.linalg.norm(np.diff(run.poses[1][:, :3], axis=0), axis=1).sum() / 100
            (error, nees), causal = scores(eqf, run), scores(eqf, run, False)[0]
            found.append([error / length, nees, causal / length])
        cells = (f"{np.median(x):.2g} ({min(x):.2g} to {max(x):.2g})" for x in zip(*found, strict=True))
        print(f"| {platform} | {' | '.join(cells)} |", flush=True)


def askew(camera, degrees=2.0, delay=0.02):
    turn = Rotation.from_quat(np.roll(camera.pose[3:], -1)) * Rotation.from_rotvec(
        np.radians(degrees / 3**0.5 * np.ones(3))
    )
    return replace(camera, pose=(*camera.pose[:3], *np.roll(turn.as_quat(), 1)), delay=delay)


def darkened(visual, begin, end):
    tracks = visual.tracks
    seconds = (tracks.stamps - tracks.stamps[0])[tracks.frames] / 1e9
    lit, ids = (seconds < begin) | (seconds > end), tracks.ids + (seconds > end) * (tracks.ids.max() + 1)
    return visual._replace(
        tracks=replace(tracks, frames=tracks.frames[lit], ids=ids[lit], pixels=tracks.pixels[lit])
    )


def faults(eqf):
    for folder in ("euroc/V1_02_medium", "tumvi/room1"):
        errors = []
        for seed in range(3):
            plain = with_made_tracks(folder, seed=seed)
            runs = plain, with_made_tracks(folder, askew, seed=seed), darkened(plain, 40, 41)
            errors.append([scores(eqf, x)[0] for x in runs])
        print(
            "| {} | {:.3f} | 2° and 20 ms off: {:.3f} | a dark second: {:.3f} |".format(
                folder, *np.mean(errors, 0)
            )
        )


def _gtsam_seconds(visual):
    import gtsam
    from gtsam_unstable import eqvio

    imu, tracks, camera, _ = visual
    rays = camera.rays(tracks.pixels)
    flat, settings = (rays[:, :2] / rays[:, 2:]).numpy(), eqvio.EqVIOFilterParams()
    settings.outlierThresholdAbs, settings.initialPointDepth = 1e9, 4.0
    peer, lens = (
        eqvio.EqVIOFilter(settings),
        gtsam.PinholeCameraCal3_S2(gtsam.Pose3(), gtsam.Cal3_S2(1, 1, 0, 0, 0)),
    )
    samples = [eqvio.IMUInput() for _ in imu.times]
    axes = Rotation.from_quat(np.roll(camera.pose[3:], -1)).inv()  # it takes the camera for the body
    for sample, stamp, values in zip(samples, imu.times.tolist(), imu.inputs.numpy(), strict=True):
        sample.stamp, (sample.gyr, sample.acc) = stamp, axes.apply(values.reshape(2, 3).copy())
    each, held = round(len(samples) / len(tracks.stamps)), []
    frames = [
        dict(zip(tracks.ids[tracks.frames == k].tolist(), flat[tracks.frames == k], strict=True))
        for k in range(len(tracks.stamps))
    ]
    peer.initializeFromIMU(samples[0])
    begin = time.perf_counter()
    for k, seen in enumerate(frames):
        for sample in samples[max(k - 1, 0) * each : k * each]:
            peer.predict(sample, float(imu.times[1]))
        peer.update(seen, lens, np.eye(2 * len(seen)) / camera.intrinsics[0] ** 2)
        held.append(peer.landmarkCount())
    assert np.mean(held) > 45, np.mean(held)
    return (time.perf_counter() - begin) / len(frames)


_FIRST_CALLS = """
import time, torch
from eqf_torch import load
from eqf_torch.recordings import simulate_visual, visual_signals
eqf = load("vio")
rows = visual_signals(eqf.system, *simulate_visual(duration=1.0))
for gradient in (False, True):
    begin = time.perf_counter()
    with torch.set_grad_enabled(gradient):
        total = eqf(rows.times, rows.inputs, rows.outputs).state.sum()
    gradient and total.backward()
    print(f"The first {'gradient' if gradient else 'call'}: {time.perf_counter() - begin:.1f} s")
"""


@torch.no_grad()
def speed(eqf):
    visual, ours, theirs = simulate_visual(duration=10.0, calibration=CAMERA), {0.03: [], 0.005: []}, []
    for _ in range(3):
        theirs.append(_gtsam_seconds(visual))
        for step, seconds in ours.items():
            rows = visual_signals(eqf.system, *visual, step=step)
            for _ in range(3):
                begin = time.perf_counter()
                eqf(rows.times, rows.inputs, rows.outputs, keep="state")
                seconds.append((time.perf_counter() - begin) / len(visual.tracks.stamps))
    print(f"A frame of GTSAM's EqVIOFilter: {1e3 * min(theirs):.1f} ms")
    for step, seconds in ours.items():
        print(
            f"Of ours, with rows of {step} s: {1e3 * min(seconds):.2f} ms, or 1/{min(theirs) / min(seconds):.0f}",
            flush=True,
        )
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run(
            [sys.executable, "-c", _FIRST_CALLS], env=os.environ | {"EQF_CACHE_DIR": cache}, check=True
        )


if __name__ == "__main__":
    parts = {x.__name__: x for x in (real, made, aside, simulated, faults, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--filter", default="vio")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](load(options.filter))
