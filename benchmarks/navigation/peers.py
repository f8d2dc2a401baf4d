"""python-ins and GTSAM, told their first state. Each gives its latitude and longitude at the rows asked for."""

from typing import NamedTuple

import numpy as np
import pymap3d
import torch
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import Recording
from eqf_torch.recordings.navigation import fix_places, raw_columns
from eqf_torch.systems import earth


class Noise(NamedTuple):
    """Root densities of the white noise and of the bias's walk, and the bias's first deviation, in SI units."""

    gyro: float
    force: float
    gyro_walk: float
    force_walk: float
    gyro_bias: float
    force_bias: float


SETTINGS = {
    "survey": Noise(1e-4, 5e-3, 2e-6, 1e-4, 2e-4, 0.02),
    "industrial": Noise(3e-4, 1e-2, 1e-5, 5e-4, 2e-3, 0.05),
    "consumer": Noise(1e-3, 3e-2, 5e-5, 1e-3, 5e-3, 0.1),
    "rough": Noise(3e-3, 1e-1, 2e-4, 3e-3, 1e-2, 0.2),
}
_FIRST = {"position": 1.0, "velocity": 0.3, "tilt": np.radians(1), "heading": np.radians(3)}
_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


def _fixes(recording: Recording) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rows, ages, places and horizontal deviations."""
    raw, places = raw_columns(recording.outputs), fix_places(recording.outputs).numpy()
    rows = np.flatnonzero(np.isfinite(places[1:, 0])) + 1
    deviations = raw["fix_sd"][rows, 0].nan_to_num(1.0).clamp(min=0.05).numpy()
    return rows, raw["fix_age"][rows, 0].numpy(), places[rows], deviations


def python_ins(recording: Recording, first: np.ndarray, noise: Noise, rows: np.ndarray) -> np.ndarray:
    """Its feedback Kalman filter. `first` is laid out as a truth."""
    import pandas as pd
    from pyins import filters, inertial_sensor, measurements, strapdown

    times, (fixed, ages, places, deviations) = recording.times.numpy(), _fixes(recording)
    # Its Euler angles want a level body, so the IMU's axes are turned to north, east and down at the start.
    turn = _NED @ Rotation.from_quat(np.roll(first[3:7], -1)).as_matrix()
    pieces = recording.inputs.numpy() @ np.kron(np.eye(2), turn.T) * np.diff(times, prepend=times[0])[:, None]
    imu = pd.DataFrame(pieces, times, [f"{name}_{axis}" for name in ("gyro", "accel") for axis in "xyz"])
    names = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
    result = filters.run_feedback_filter(
        pd.Series([*first[:3], *_NED @ first[7:], 0, 0, 0], names, name=times[0]),
        *(_FIRST["position"], _FIRST["velocity"], *np.degrees([_FIRST["tilt"], _FIRST["heading"]])),
        strapdown.compute_increments_from_imu(imu, "increment"),
        inertial_sensor.EstimationModel(noise.gyro_bias, noise.gyro, noise.gyro_walk),
        inertial_sensor.EstimationModel(noise.force_bias, noise.force, noise.force_walk),
        [
            measurements.Position(
                pd.DataFrame(places, times[fixed] - ages, names[:3]), float(np.median(deviations))
            )
        ],
        time_step=1.0,
    )
    return result.trajectory[["lat", "lon"]].to_numpy()[rows]


def gtsam(recording: Recording, first: np.ndarray, noise: Noise, rows: np.ndarray) -> np.ndarray:
    """iSAM2 with a preintegrated factor between fixes, in the tangent plane at the start."""
    import gtsam as gt
    from gtsam.symbol_shorthand import B, V, X

    steps, imu = recording.times.diff(prepend=recording.times[:1]).numpy(), recording.inputs.numpy()
    fixed, ages, places, deviations = _fixes(recording)
    fixes = dict(
        zip(
            fixed,
            zip(ages, np.stack(pymap3d.geodetic2enu(*places.T, *first[:3]), 1), deviations, strict=True),
            strict=True,
        )
    )
    parameters = gt.PreintegrationCombinedParams.MakeSharedU(float(earth.gravity(torch.from_numpy(first))))
    for name, density in {
        "Gyroscope": noise.gyro,
        "Accelerometer": noise.force,
        "BiasOmega": noise.gyro_walk,
        "BiasAcc": noise.force_walk,
        "Integration": 1e-3,
    }.items():
        getattr(parameters, f"set{name}Covariance")(density**2 * np.eye(3))
    sigmas, rotation = gt.noiseModel.Diagonal.Sigmas, gt.Rot3.Quaternion(*first[3:7])
    state, bias = gt.NavState(rotation, np.zeros(3), first[7:]), gt.imuBias.ConstantBias()
    settings = gt.ISAM2Params()
    settings.setFactorization("QR")  # Cholesky can fail after an outage
    graph, values, solver, key, found = gt.NonlinearFactorGraph(), gt.Values(), gt.ISAM2(settings), 0, {}
    graph.add(
        gt.PriorFactorPose3(
            X(0), state.pose(), sigmas(np.repeat([2 * _FIRST["tilt"], _FIRST["position"]], 3))
        )
    )
    graph.add(gt.PriorFactorVector(V(0), state.velocity(), sigmas(np.full(3, _FIRST["velocity"]))))
    graph.add(
        gt.PriorFactorConstantBias(B(0), bias, sigmas(np.repeat([noise.force_bias, noise.gyro_bias], 3)))
    )

    def insert(state: object) -> None:
        for name, value in ((X, state.pose()), (V, state.velocity()), (B, bias)):
            values.insert(name(key), value)

    insert(state)
    summed, wanted = gt.PreintegratedCombinedMeasurements(parameters, bias), set(rows.tolist())
    for row in range(1, max(rows) + 1):
        summed.integrateMeasurement(imu[row, 3:], imu[row, :3], steps[row])
        if row in wanted:
            found[row] = summed.predict(state, bias).position()
        if row in fixes and summed.deltaTij() > 0.05:
            (age, position, deviation), guess, key = fixes[row], summed.predict(state, bias), key + 1
            graph.add(
                gt.CombinedImuFactor(X(key - 1), V(key - 1), X(key), V(key), B(key - 1), B(key), summed)
            )
            graph.add(
                gt.GPSFactor(
                    X(key), position + age * guess.velocity(), sigmas(deviation * np.array([1, 1, 2.0]))
                )
            )
            insert(guess)
            solver.update(graph, values)
            graph, values, bias = (
                gt.NonlinearFactorGraph(),
                gt.Values(),
                solver.calculateEstimateConstantBias(B(key)),
            )
            state = gt.NavState(solver.calculateEstimatePose3(X(key)), solver.calculateEstimateVector(V(key)))
            summed.resetIntegrationAndSetBias(bias)
    return np.stack(pymap3d.enu2geodetic(*np.transpose([found[row] for row in rows]), *first[:3])[:2], 1)


def three_states(recording: Recording, first: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A textbook EKF of east, north and the course, driven by the wheels and the gyroscope, with no tuning."""
    times, (fixed, _, places, deviations) = recording.times.numpy(), _fixes(recording)
    metres = np.stack(pymap3d.geodetic2enu(*places.T, *first[:3])[:2], 1)
    fixes = dict(zip(fixed, zip(metres, deviations, strict=True), strict=True))
    up, speed = (
        recording.inputs[:, 3:].mean(0).numpy(),
        raw_columns(recording.outputs)["wheel_speed"][:, 0].numpy(),
    )
    turn = recording.inputs[:, :3].numpy() @ up / np.linalg.norm(up)
    speed = np.interp(times, times[np.isfinite(speed)], speed[np.isfinite(speed)])
    away = metres[np.argmax(np.linalg.norm(metres, axis=1) > 5)]
    state, covariance, track = np.array([0, 0, np.arctan2(*away[::-1])]), np.eye(3), [np.zeros(2)]
    for row, step in enumerate(np.diff(times), 1):
        along = np.array([np.cos(state[2]), np.sin(state[2])]) * speed[row] * step
        state, transition = state + np.r_[along, turn[row] * step], np.eye(3)
        transition[:2, 2] = -along[1], along[0]
        covariance = transition @ covariance @ transition.T + np.diag([0.01, 0.01, 1e-4]) * step
        if row in fixes:
            gain = covariance[:, :2] @ np.linalg.inv(covariance[:2, :2] + fixes[row][1] ** 2 * np.eye(2))
            state, covariance = state + gain @ (fixes[row][0] - state[:2]), covariance - gain @ covariance[:2]
        track.append(state[:2])
    return np.stack(pymap3d.enu2geodetic(*np.array(track)[rows].T, 0 * rows, *first[:3])[:2], 1)


PEERS = {"python-ins": python_ins, "GTSAM": gtsam}
