"""Learned inertial odometry: a network reads an IMU, and gives its velocity and the variance of that to an IMU filter.

The recordings are BROAD's, of an IMU that is moved by hand. From the top of the clone, run

    eqf-train --config-dir examples experiment=inertial_odometry data.recordings.root=FOLDER
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.io import loadmat
from torch import nn

from eqf_torch import Sensor, System
from eqf_torch.groups import SE23, SO3
from eqf_torch.recordings import Recording
from eqf_torch.symmetry import GroupChart
from eqf_torch.training import Metric

GRAVITY = 9.81
MEAN_OF, DT = 6, 0.021  # samples in a row, and its seconds
POSE, TURN = SE23(), SO3()


def in_body(state, vector):
    return TURN.rotate(TURN.inverse(state[..., :4]), vector)


class Strapdown(System):
    """Attitude, velocity and position from an IMU. The output is the velocity along the IMU's axes."""

    error_unit = "m/s"

    def __init__(self):
        super().__init__(POSE, POSE.identity(), 6, [Sensor("velocity", 3)], chart=GroupChart())

    def act(self, element, state):
        return POSE.compose(state, element)

    def lift(self, state, input):
        gravity = in_body(state, input.new_tensor([0, 0, -GRAVITY]))
        return torch.cat([input[:3], input[3:] + gravity, in_body(state, state[4:7])])

    def dynamics(self, state, input):
        return self.action_matrix(state) @ self.lift(state, input)

    def output(self, state, context):
        return in_body(state, state[..., 4:7])

    def error(self, state, truth):
        """Nothing shows the heading or the position, so the score is on what does not depend on them."""
        return self.output(state, None) - self.output(truth, None)


class Velocity(nn.Module):
    """It gives the same velocity however the IMU is mounted. It uses up the pipeline's `history` of 126 rows.

    The gyroscope turns the specific force into axes that stand still. There, filters along time with no mean, which
    leave gravity out, give some vectors. A perceptron reads their lengths, and gives their weights and the variance.
    """

    def __init__(self, width=32, vectors=8, waves=32, rows=127):
        super().__init__()
        order = torch.arange(1.0, waves + 1)[:, None]
        self.register_buffer(
            "waves", torch.cos(torch.pi * order * (torch.arange(rows) + 0.5) / rows) / order * DT
        )
        self.filters = nn.Parameter(torch.randn(vectors, waves) / 2)
        self.weights = nn.Sequential(nn.Linear(vectors + 1, width), nn.SiLU(), nn.Linear(width, vectors + 1))

    def forward(self, inputs):
        gyro, force = inputs.split(3, -1)
        attitude = accumulated(TURN.exp(DT * gyro))
        steady = TURN.rotate(attitude, force + DT / 2 * torch.linalg.cross(force, gyro))
        vectors = (
            steady.unfold(1, self.waves.shape[1], 1) @ (self.filters @ self.waves).T
        )  # (N, T, 3, vectors)
        gyro, attitude = (x[:, -vectors.shape[1] :] for x in (gyro, attitude))
        lengths = (torch.cat([vectors, gyro[..., None]], -1).square().sum(-2) + 1e-3).log() / 4
        weights, doubt = self.weights(lengths).split(len(self.filters), -1)
        velocity = TURN.rotate(TURN.inverse(attitude), (vectors * weights[..., None, :]).sum(-1))
        return {"outputs": velocity, "variances": (6 * torch.tanh(doubt / 3) - 1).exp()}


def accumulated(turns):
    """The running product along time, in log T steps."""
    for k in range(turns.shape[1].bit_length()):
        turns = torch.cat([turns[:, : 2**k], TURN.compose(turns[:, : -(2**k)], turns[:, 2**k :])], 1)
    return turns


def read_trial(path):
    """The means of the IMU, and the optical pose and velocity at the end of each."""
    file = loadmat(path, squeeze_me=True)
    rate, position = float(file["sampling_rate"]), file["opt_pos"]
    ends = np.arange(2 * MEAN_OF, len(position) - MEAN_OF, MEAN_OF)
    imu = np.c_[file["imu_gyr"], file["imu_acc"]][ends[:, None] - np.arange(MEAN_OF)].mean(1)
    velocity = (position[ends + MEAN_OF // 2] - position[ends - MEAN_OF // 2]) * rate / MEAN_OF
    truth = np.c_[file["opt_quat"][ends], velocity, position[ends]]
    truth[np.isnan(truth).any(1)] = np.nan
    signals = (ends - ends[0]) / rate, imu, np.zeros((len(ends), 0)), truth, file["movement"][ends] != 0
    return Recording(*map(torch.from_numpy, signals), name=path.stem)


def trials(root):
    paths = sorted(Path(root).expanduser().rglob("[0-9][0-9]_*disturbed_*.mat"))
    if not paths:
        raise FileNotFoundError(f"there is no recording named like BROAD's trials in or under {root}")
    return [read_trial(path) for path in paths]


def resized(recording, draw):
    """The same turns, on a path of another size."""
    size, (gyro, force), truth = 2 ** draw.uniform(-1, 1), recording.inputs.split(3, 1), recording.truth
    acceleration = (force - in_body(truth, force.new_tensor([0, 0, GRAVITY]))).nan_to_num()
    inputs = torch.cat([gyro, force + (size - 1) * acceleration], 1)
    return replace(recording, inputs=inputs, truth=torch.cat([truth[:, :4], size * truth[:, 4:]], 1))


class Displacement(Metric):
    """The error of the path over `rows` samples, seen from the pose at their start: the relative pose error."""

    def __init__(self, rows=48):
        super().__init__("rms")
        self.rows = rows

    def of(self, state, batch):
        def moved(state):
            start = state[:, : -self.rows]
            return in_body(start, state[:, self.rows :, 7:] - start[..., 7:])

        scored = batch.scored[:, self.rows :] & batch.scored[:, : -self.rows]
        return (moved(state) - moved(batch.truth)).norm(dim=-1), scored

    def samples(self, estimate, batch):
        return self.of(estimate.state, batch)
