"""IMU logs of vehicles and turntables, from their orientation and acceleration."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import Recording

TIMES = np.arange(3000) / 25


def imu_log(times, orientation, acceleration=0.0, *, gyro_noise=0.002, acc_noise=0.03, field=True):
    draw, shape = np.random.default_rng(0), (len(times), 3)
    turns = (orientation[:-1].inv() * orientation[1:]).as_rotvec() / np.diff(times)[:, None]
    gyro = np.r_[turns[:1], turns] + [0.0005, -0.001, 0.001] + draw.normal(0, gyro_noise, shape)
    acc = orientation.inv().apply(np.add(acceleration, [0, 0, 9.81])) + draw.normal(0, acc_noise, shape)
    mag = orientation.inv().apply([0, 20, -44]) + (draw.normal(0, 0.3, shape) if field else np.nan)
    parts = times, np.c_[gyro, acc], mag, orientation.as_quat(scalar_first=True)
    return Recording(*map(torch.from_numpy, parts), true_heading=field)


def steps(*spans):
    """A signal with a value for each (start, end, value), and smooth edges."""
    return gaussian_filter1d(
        sum(value * ((start < TIMES) & (end > TIMES)) for start, end, value in spans), 20
    )


def _moving(speed, turn, bank, **options):
    heading = np.cumsum(turn) / 25
    velocity = speed[:, None] * np.c_[np.cos(heading), np.sin(heading), 0 * heading]
    orientation = Rotation.from_euler("xyz", np.c_[bank, 0 * bank, heading])
    return imu_log(TIMES, orientation, np.gradient(velocity, TIMES, axis=0), **options)


def car(field=True):
    """It starts under way, changes its speed all the time, and takes three corners."""
    speed = 11 + 4 * np.sin(TIMES / 5.5) + 1.5 * np.sin(TIMES / 2.3 + 1)
    turn = steps((24, 30, 0.26), (68, 74, -0.26), (93, 99, 0.26))
    return _moving(speed, turn, 0.006 * np.sin(2 * TIMES), gyro_noise=0.008, acc_noise=0.3, field=field)


def banking_plane():
    """It takes off, and flies two long coordinated turns at a bank of 35°."""
    speed, bank = 1e-3 + np.cumsum(steps((8, 15, 3.0))) / 25, steps((26, 50, 0.61), (63, 80, -0.61))
    return _moving(speed, -9.81 * np.tan(bank) / speed.clip(5), bank, gyro_noise=0.008, acc_noise=0.25)


def turntable(rate, rest):
    """A steady turn about the vertical in degrees a second, after some seconds of rest."""
    angles = np.outer(rate * (TIMES - rest).clip(0), [0, 0, 1])
    return imu_log(TIMES, Rotation.from_rotvec(angles, degrees=True))


def flip():
    """A roll of 225° in about half a second, with a gyroscope whose range is 250°/s."""
    times = np.arange(2000) / 50
    angle = np.radians(225) * (1 + np.tanh((times - 10) / 0.2)) / 2
    log = imu_log(times, Rotation.from_rotvec(np.outer(angle, [1, 0, 0])))
    limit = np.radians(250)
    return replace(log, inputs=torch.cat([log.inputs[:, :3].clamp(-limit, limit), log.inputs[:, 3:]], -1))
