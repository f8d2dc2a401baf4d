"""Figures of docs/results.md: `python -m benchmarks.composed [bags] [flights] [consistency] [compiling]`.

The first two need EQF_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation, Slerp

from eqf_torch import Estimate, models
from eqf_torch.models import Imu, compose
from eqf_torch.models.body import ROTATIONS
from eqf_torch.recordings import from_arrays, read_log, simulate_model

HUSKY = {"imu_link": {"xyz": [0, -0.3, 0.52], "rpy": [1.570796, 0, -1.570796]}}
BAGS = {
    "test1.bag": ("husky", HUSKY, (-40.0454, -76.9988, -2.6974), 1.045),
    "test2.bag": ("jackal", None, (1.0206, 3.4292, 0.7419), 0.138),
}
"""With the end and the tolerance of robot_localization's own tests."""
FLIGHTS = ("euroc/V1_02_medium", "drone/V2_01_easy", "tumvi/room1", "tumvi/room2")
_BEACONS = ([300, 0, 30], [-200, 250, 80], [-150, -300, 0], [50, 50, 250])
_ANYWHERE = {"lever_arm": {"sd": 0.3}}
MODELS = {
    "gnss": lambda: (Imu(), {"gnss": models.Gnss(noise=0.3)}),
    "velocity": lambda: (Imu(), {"gnss": models.Gnss(), "velocity": models.Velocity()}),
    "heading": lambda: (Imu(), {"gnss": models.Gnss(noise=0.3), "heading": models.Heading()}),
    "wheels": lambda: (Imu(), {"gnss": models.Gnss(), "wheels": models.Wheels()}),
    "body_velocity": lambda: (Imu(), {"gnss": models.Gnss(), "log": models.BodyVelocity()}),
    "position": lambda: (Imu(), {"prism": models.Position(**_ANYWHERE)}),
    "pose": lambda: (Imu(), {"slam": models.Pose(**_ANYWHERE)}),
    "orientation": lambda: (Imu(), {"gnss": models.Gnss(), "ahrs": models.Orientation(mounting=[0, 0, 0])}),
    "odometry": lambda: (Imu(), {"gnss": models.Gnss(), "odometry": models.Odometry()}),
    "range": lambda: (Imu(), {f"beacon{k}": models.Range(beacon=x) for k, x in enumerate(_BEACONS)}),
    "barometer": lambda: (Imu(), {"gnss": models.Gnss(noise=0.3), "barometer": models.Barometer()}),
    "magnetometer": lambda: (Imu(), {"gnss": models.Gnss(), "compass": models.Magnetometer()}),
    "standstill": lambda: (Imu(), {"gnss": models.Gnss(noise=0.3), "rest": models.Standstill()}),
    "wheel motion": lambda: (models.WheelOdometry(slope=0.03), {"gnss": models.Gnss()}),
    "constant velocity": lambda: (
        models.ConstantVelocity(acceleration=0.5, rate={"sd": 0.1}),
        {"slam": models.Pose()},
    ),
}
SWEEP = [
    (0.03, {"platform": "car", "rate": 25, "sensor_rate": 5, "rest": 3}),
    (0.003, {"platform": "car", "rate": 50, "sensor_rate": 1, "rest": 0}),
    (0.01, {"platform": "robot", "rate": 30, "sensor_rate": 10, "rest": 3}),
]
"""The deviation of the gyroscope's bias in rad/s, and the run."""


def bag_miss(data: Path, name: str) -> float:
    robot, frames, end, _ = BAGS[name]
    sensors = {
        "wheels": models.Wheels(source=f"/{robot}_velocity_controller/odom"),
        "ahrs": models.Orientation(source="/imu/data"),
    }
    eqf = compose(Imu(source="/imu/data"), sensors, frames=frames)
    run = read_log(data / "formats" / "ros1" / name, eqf.system)
    estimate = eqf(run.times, run.inputs, run.outputs, accuracy=run.accuracy, keep="state")
    return float((eqf.system.position(estimate.state[-1]) - torch.tensor(end)).norm())


def flight(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The IMU's rows while there is ground truth, and the truth's, in seconds."""
    truths = [*folder.glob("**/state_groundtruth_estimate0/data.csv"), *folder.glob("**/mocap0/data.csv")]
    imu, truth = (
        np.loadtxt(path, delimiter=",") for path in (next(folder.glob("**/imu0/data.csv")), truths[0])
    )
    for table in (imu, truth)[::-1]:
        table[:, 0] = (table[:, 0] - imu[0, 0]) / 1e9
    return imu[(imu[:, 0] >= truth[0, 0]) & (imu[:, 0] <= truth[-1, 0])], truth


def made_positions(truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truth in a world with any heading, and the times and readings of a sensor of 5 Hz and 2 cm in it."""
    draw, truth = np.random.default_rng(seed), truth[:, :8].copy()
    world = Rotation.from_euler("z", draw.uniform(0, 2 * np.pi))
    truth[:, 1:4] = world.apply(truth[:, 1:4])
    truth[:, [5, 6, 7, 4]] = (world * Rotation.from_quat(truth[:, [5, 6, 7, 4]])).as_quat()
    rows = np.unique(np.searchsorted(truth[:, 0], np.arange(truth[0, 0] + 0.05, truth[-1, 0], 0.2)))
    return truth, truth[rows, 0], truth[rows, 1:4] + draw.normal(0, 0.02, (len(rows), 3))


def pose_errors(truth: np.ndarray, times: np.ndarray, poses: np.ndarray) -> tuple[float, float]:
    """The RMS error in metres and in degrees from 30 s on, wherever the truth has no gap."""
    later = np.searchsorted(truth[:, 0], times).clip(1, len(truth) - 1)
    scored = (times > times[0] + 30) & (times <= truth[-1, 0]) & (np.diff(truth[:, 0])[later - 1] < 0.06)
    times, poses = times[scored], poses[scored]
    position = np.stack([np.interp(times, truth[:, 0], truth[:, k]) for k in (1, 2, 3)], 1)
    true = Slerp(truth[:, 0], Rotation.from_quat(truth[:, [5, 6, 7, 4]]))(times)
    angle = (true * Rotation.from_quat(poses[:, [4, 5, 6, 3]]).inv()).magnitude()
    return float(np.square(poses[:, :3] - position).sum(1).mean() ** 0.5), float(
        np.degrees(np.mean(angle**2) ** 0.5)
    )


def stacked(runs: list) -> list[torch.Tensor]:
    return [
        torch.stack([getattr(run, key) for run in runs]) for key in ("times", "inputs", "outputs", "truth")
    ]


def pose_nees(system: models.Composed, estimate: Estimate, truth: torch.Tensor) -> torch.Tensor:
    """Of the pose and its velocity, for each degree of freedom: the mean of each run over its second half."""
    late = slice(truth.shape[1] // 2, None, 5)
    found, true = system.pose(estimate.state[:, late]), system.pose(truth[:, late])
    turn = ROTATIONS.log(ROTATIONS.compose(true.rotation, ROTATIONS.inverse(found.rotation)))
    error = torch.cat(
        [turn, true.velocity - found.velocity, system.world.offset(true.place, found.place)], -1
    )
    covariance = system.pose_covariance(estimate.state[:, late], estimate.covariance[:, late])
    kept = [k for k in range(9) if "velocity" in system.motion.core or not 3 <= k < 6]
    error, covariance = error[..., kept], covariance[..., kept, :][..., kept]
    return (error * torch.linalg.solve(covariance, error)).mean((1, 2))


def bags() -> None:
    for name, (*_, allowed) in BAGS.items():
        print(f"{name}: {bag_miss(Path(os.environ['EQF_DATA']), name):.3f} m, of {allowed} allowed")


def flights() -> None:
    eqf = compose(Imu(), {"prism": models.Position(noise=0.02)})
    for name in FLIGHTS:
        (imu, original), errors = flight(Path(os.environ["EQF_DATA"]) / name), []
        for seed in range(8):
            truth, *readings = made_positions(original, seed)
            run = from_arrays(eqf.system, {"motion": (imu[:, 0], imu[:, 1:]), "prism": readings})
            pose = eqf.system.pose(eqf(run.times, run.inputs, run.outputs, keep="state").state)
            errors.append(pose_errors(truth, run.times.numpy(), np.c_[pose.position, pose.rotation]))
        (metres, degrees), worst = np.median(errors, 0), np.max(errors, 0)
        print(
            f"{name}: {100 * metres:.1f} cm and {degrees:.1f}°; at worst {100 * worst[0]:.1f} cm and {worst[1]:.1f}°"
        )


def consistency() -> None:
    """The mean and the median over the runs, and how many are over 3."""
    for name, parts in MODELS.items():
        eqf, found = compose(*parts()), []
        for bias, options in SWEEP:
            if isinstance(eqf.system.motion, Imu):
                eqf.system.motion.parameter("gyro_bias_sd").start_at(bias)
            runs = [simulate_model(eqf.system, duration=120, seed=k, **options) for k in range(16)]
            *signals, truth = stacked(runs)
            found.append(pose_nees(eqf.system, eqf(*signals, keep=("state", "covariance")), truth))
        print(
            f"{name:18}", *(f"{x.mean():5.2f} {x.median():.2f} {(x > 3).sum()} |" for x in found), flush=True
        )


def first_gradient() -> None:
    eqf = compose(Imu(), {"gnss": models.Gnss(), "wheels": models.Wheels(), "compass": models.Magnetometer()})
    run = simulate_model(eqf.system, platform="car", rate=100)
    for name in ("first", "second"):
        start = time.perf_counter()
        with torch.enable_grad():
            eqf(run.times, run.inputs, run.outputs).log_likelihood.backward()
        print(
            f"{name} gradient, {eqf.system.dim} states and {len(run):,} rows: {time.perf_counter() - start:.2f} s"
        )


def compiling() -> None:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "benchmarks.composed", "first_gradient"]
        subprocess.run(command, env=os.environ | {"EQF_CACHE_DIR": cache}, check=True)


if __name__ == "__main__":
    with torch.no_grad():
        for part in sys.argv[1:] or ("bags", "flights", "consistency", "compiling"):
            globals()[part]()
