"""Each sensor against SciPy, the laws of a system, and its own statistics."""

from pathlib import Path

import numpy as np
import pymap3d
import pytest
import torch
from scipy.spatial.transform import Rotation

from benchmarks.composed import pose_nees, stacked
from eqf_torch import check_system, models
from eqf_torch.models import ConstantVelocity, Imu, WheelOdometry, compose
from eqf_torch.models.sensor import Reading
from eqf_torch.models.sensors import SENSORS
from eqf_torch.recordings import simulate_model
from tests.models.scenes import KEEP, Depth

ATTITUDE, MOUNTING = (Rotation.from_euler("xyz", x) for x in ([0.3, -0.2, 2.0], [1.0, 0.4, -0.7]))
PLACE, SPEED, RATE, PUSH, ARM = np.array(
    [[4, -3, 2], [2, 1, -0.5], [0.1, -0.3, 0.4], [1, -2, 0.5], [0.3, -0.1, 0.6]]
)
DELAY, DATUM = 0.2, [48.0, 11.0, 500.0]
THEN = ATTITUDE * Rotation.from_rotvec(-DELAY * RATE)
POSITION = PLACE - DELAY * SPEED + DELAY**2 / 2 * PUSH + THEN.apply(ARM)
VELOCITY = SPEED - DELAY * PUSH + THEN.apply(np.cross(RATE, ARM))
AXES = THEN * MOUNTING
WXYZ, FORWARD = np.roll(AXES.as_quat(), 1), AXES.apply([1, 0, 0])
YAW = np.arctan2(FORWARD[1], FORWARD[0])
ANYWHERE = {"lever_arm": {"sd": 0.3}}


@pytest.mark.parametrize(
    ("kind", "settings", "reading"),
    [
        (models.Position, {"scale": 1.1, "bias": [1, 2, 3]}, 1.1 * POSITION + [1, 2, 3]),
        (models.Velocity, {}, VELOCITY),
        (models.BodyVelocity, {}, AXES.inv().apply(VELOCITY)),
        (models.Orientation, {}, WXYZ),
        (models.Orientation, {}, -WXYZ),
        (models.Pose, {}, [*POSITION, *WXYZ]),
        (models.Heading, {}, [YAW - 2 * np.pi]),
        (models.Heading, {"compass": True, "degrees": True}, [90 - np.degrees(YAW)]),
        (models.Range, {"beacon": [9, 8, 7]}, [np.linalg.norm(POSITION - [9, 8, 7])]),
        (models.Barometer, {"bias": 100}, [POSITION[2] + 100]),
        (
            models.Magnetometer,
            {"declination": 0.2, "hard_iron": [5, 6, 7]},
            AXES.inv().apply([20 * np.sin(0.2), 20 * np.cos(0.2), -44]) + np.array([5, 6, 7]),
        ),
        (models.Gnss, {}, [*pymap3d.enu2geodetic(*POSITION, *DATUM), 0, 0]),
        (Depth, {"offset": 0.25}, [0.25 - POSITION[2]]),
    ],
)
def test_a_true_reading_has_no_residual_at_a_lever_arm_and_mounting_and_with_a_delay(kind, settings, reading):
    shared = {"lever_arm": ARM, "mounting": MOUNTING.as_euler("xyz"), "delay": DELAY}
    sensor = kind(**{key: x for key, x in shared.items() if kind.blocks.get(key, True)} | settings)
    system = models.Composed(Imu(), {"one": sensor}, datum=DATUM if kind.geographic else None).double()
    blocks = system.first_blocks(system.origin)
    blocks |= {"rotation": torch.tensor(np.roll(ATTITUDE.as_quat(), 1)), "velocity": torch.tensor(SPEED)}
    blocks["position"] = system.world.place(torch.tensor(PLACE))
    input = torch.tensor([*RATE, *ATTITUDE.inv().apply(PUSH + np.array([0, 0, 9.80665]))])
    state, value = system.met_by("one", blocks, input), torch.tensor(reading).double()
    residual = sensor.residual(state, Reading(value, value > 0, sensor.default_deviations(), sensor.memory))
    assert residual.abs().max() < (1e-4 if kind.geographic else 1e-9)
    assert (
        sensor.residual(state, Reading(value.roll(1) + 1, value > 0, residual, sensor.memory)).abs().max()
        > 0.01
    )


def every_sensor():
    settings = {"range": {"beacon": [9, 8, 7]}, "camera": {"slots": 4}}
    return {name: kind(**settings.get(name, {})) for name, kind in SENSORS.items()}


@pytest.mark.parametrize(
    ("motion", "names"),
    [
        (Imu, list(SENSORS)),
        (WheelOdometry, ["pose", "velocity"]),
        (ConstantVelocity, ["odometry", "position"]),
    ],
)
def test_the_systems_obey_the_laws(motion, names):
    sensors = every_sensor()
    datum = [0.3, -0.2, 0] if "gnss" in names else None  # near the random states
    report = check_system(models.Composed(motion(), {name: sensors[name] for name in names}, datum=datum))
    assert report and "Dφ, A, B, C and the reset match" in str(report), report


def test_no_sensor_spoils_the_gradient_as_the_filter_starts():
    """Eagerly, since the fused step skips some of the work that would."""
    eqf = compose(Imu(), every_sensor(), datum=DATUM)
    eqf.backend = "eager"
    run = simulate_model(eqf.system, duration=1, rate=10, sensor_rate=5)[:3]
    eqf(run.times, run.inputs, run.outputs, keep="log_likelihood").log_likelihood.backward()
    gradients = {name: x.grad for name, x in eqf.named_parameters() if x.grad is not None}
    assert [name for name, x in gradients.items() if not x.isfinite().all()] == []
    assert any(x.any() for x in gradients.values())


def test_each_sensor_is_one_small_file():
    for name in SENSORS.keys() - {"camera"}:  # which has a folder of its own
        assert SENSORS[name].__module__.endswith(f".sensors.{name}")
        assert len((Path(models.__file__).parent / "sensors" / f"{name}.py").read_text().splitlines()) < 100


GROUPS = {
    "car": lambda: (
        Imu(),
        {
            "gnss": models.Gnss(),
            "velocity": models.Velocity(),
            "antennas": models.Heading(),
            "barometer": models.Barometer(),
            "rest": models.Standstill(),
            "wheels": models.Wheels(),
            "compass": models.Magnetometer(),
        },
    ),
    "diver": lambda: (
        Imu(),
        {
            "acoustic": models.Position(noise=0.5, **ANYWHERE),
            "log": models.BodyVelocity(),
            "ahrs": models.Orientation(mounting=[0, 0, 0]),
            "beacon": models.Range(beacon=[300, 200, -50]),
            "depth": Depth(),
        },
    ),
    "indoors": lambda: (Imu(), {"slam": models.Pose(**ANYWHERE), "lidar": models.Odometry()}),
    "wheels": lambda: (WheelOdometry(slope=0.03), {"gnss": models.Gnss()}),
    "no input": lambda: (ConstantVelocity(acceleration=0.5, rate={"sd": 0.1}), {"slam": models.Pose()}),
}
GENEROUS = {"wheels", "slam", "slam.orientation"}
"""Their filters allow for slip, or for a motion that is rougher than the simulator's."""


@pytest.mark.parametrize("group", GROUPS)
def test_the_errors_and_the_innovations_are_as_large_as_the_filter_says(group):
    eqf = compose(*GROUPS[group]()).requires_grad_(False)
    eqf.backend = "fused"
    times, inputs, outputs, truth = stacked(
        [
            simulate_model(eqf.system, platform="car", rate=20, sensor_rate=4, rest=3 * (k % 2), seed=k)
            for k in range(16)
        ]
    )
    estimate = eqf(times, inputs, outputs, keep=KEEP)
    assert 0.7 < pose_nees(eqf.system, estimate, truth).mean() < 1.4
    for sensor in eqf.system.signature.sensors:
        scores = estimate.sensors[sensor.name]
        late = scores.nis[scores.measured & (times > 30)] / scores.dof
        if not sensor.constraint:
            assert (0.15 if sensor.name in GENEROUS else 0.8) < late.mean() < 1.2, sensor.name
