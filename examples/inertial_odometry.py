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

GRAVITY, MEAN_OF = 9.81, 6  # samples, which leaves 47.6 Hz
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
    """Causal convolutions with no padding, which use up the pipeline's `history` of 126 rows."""

    def __init__(self, width=32):
        super().__init__()
        self.first, self.last = nn.Conv1d(6, width, 1), nn.Conv1d(width, 6, 1)
        self.layers = nn.ModuleList(nn.Conv1d(width, 2 * width, 3, dilation=2**k) for k in range(6))

    def forward(self, inputs):
        hidden = self.first((inputs / inputs.new_tensor([3, 3, 3, 10, 10, 10])).mT)
        for layer in self.layers:
            change = nn.functional.glu(layer(hidden), 1)
            hidden = hidden[..., -change.shape[-1] :] + change
        velocity, doubt = self.last(hidden).mT.split(3, -1)
        return {"outputs": velocity, "variances": (6 * torch.tanh(doubt / 3) - 1).exp()}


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


def remounted(recording, draw):
    """The same motion, with the IMU mounted in another way."""
    turn = nn.functional.normalize(torch.tensor([draw.gauss(0, 1) for _ in range(4)]).double(), dim=0)
    inputs = TURN.rotate(TURN.inverse(turn), recording.inputs.unflatten(1, (2, 3))).flatten(1)
    truth = torch.cat([TURN.compose(recording.truth[:, :4], turn), recording.truth[:, 4:]], 1)
    return replace(recording, inputs=inputs, truth=truth)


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
