"""Attitude, gyroscope bias and one sensor's calibration, defined here and compared with GTSAM's own EqF.

The system is that of Fornasier et al., "Overcoming Bias: Equivariant Filter Design for Biased Attitude
Estimation with Online Calibration", 2022. The recording is the one that ships in the `gtsam` wheel.
Run: python examples/attitude_bias_calibration.py
"""

import gtsam
import numpy as np
import torch

from eqf_torch import EqF, Sampled, Sensor, System, check_system
from eqf_torch.groups import SE3, SO3, Euclidean, Product
from eqf_torch.symmetry import Chart

ROTATIONS = SO3()
STATES = Product(ROTATIONS, Euclidean(3), ROTATIONS)


class PartwiseChart(Chart):
    """A rotation vector, a difference and a rotation vector: the coordinates of GTSAM's Σ."""

    def point(self, system, origin, coordinates):
        return STATES.compose(origin, STATES.exp(coordinates))


class AttitudeBiasCalibration(System):
    """The state is (R, b, C). Two sensors see known directions, and the first is mounted at the angle C."""

    def __init__(self):
        sensors = [Sensor("mounted", 3, unit=True), Sensor("aligned", 3, unit=True)]
        group = Product(SE3(), ROTATIONS)
        super().__init__(group, STATES.identity(), 3, sensors, context_dim=6, chart=PartwiseChart())

    def act(self, element, state):
        (turn, shift, remount), (attitude, bias, mount) = STATES.split(element), STATES.split(state)
        undo = ROTATIONS.inverse(turn)
        return STATES.join(
            ROTATIONS.compose(attitude, turn),
            ROTATIONS.rotate(undo, bias - shift),
            ROTATIONS.compose(undo, ROTATIONS.compose(mount, remount)),
        )

    def dynamics(self, state, input):
        attitude, bias, _ = STATES.split(state)
        turning = ROTATIONS.compose(attitude, torch.cat([state.new_zeros(1), input - bias])) / 2
        return torch.cat([turning, state.new_zeros(7)])

    def output(self, state, context):
        attitude, _, mount = STATES.split(state)
        frames = torch.stack([ROTATIONS.compose(attitude, mount), attitude])
        directions = torch.nn.functional.normalize(context.reshape(2, 3), dim=-1)
        return ROTATIONS.rotate(ROTATIONS.inverse(frames), directions).flatten()


def read_table():
    return np.genfromtxt(gtsam.findExampleDataFile("EqFdata.csv"), delimiter=",", skip_header=1)


def ours(table, method="rk4"):
    """(R, b, C) after each row."""
    # GTSAM corrects with one sensor and then the other, so each gets a row of its own, at the same time.
    rows = torch.tensor(table).repeat_interleave(2, 0)
    outputs = torch.nn.functional.normalize(rows[:, 21:27].unflatten(1, (2, 3)), dim=-1).flatten(1)
    outputs[0::2, 3:] = outputs[1::2, :3] = torch.nan
    eqf = EqF(
        AttitudeBiasCalibration(),
        state_gain=[*table[0, 15:21] ** 2, 1e-9, 1e-9, 1e-9],
        output_covariance=list(table[0, 27:33] ** 2),
        initial_covariance=1.0,
        origin=STATES.identity(),
        interpolation="backward",
        integrator=Sampled(method),
    ).double()
    with torch.no_grad():
        estimate = eqf(
            rows[:, 0], rows[:, 12:15], outputs, context=rows[:, 33:39].nan_to_num(1), keep="state"
        )
    return estimate.state[1::2]


def theirs(table, substeps=1):
    """The same from GTSAM, with each of its predictions cut into `substeps`."""
    peer, states = gtsam.abc.AbcEquivariantFilter1(), []
    for row, interval in zip(table, np.diff(table[:, 0], prepend=table[0, 0]), strict=True):
        noise = np.diag(row[15:21] ** 2)
        for _ in range(substeps):
            peer.predict(row[12:15], noise, interval / substeps)
        for first, calibration in ((21, 0), (24, -1)):
            seen, deviation, known = (row[start : start + 3] for start in (first, first + 6, first + 12))
            if np.isfinite(seen).all():
                peer.update(gtsam.Unit3(seen), gtsam.Unit3(known), np.diag(deviation**2), calibration)
        states.append((peer.attitude().matrix(), np.ravel(peer.bias()), peer.calibration(0).matrix()))
    attitude, bias, mount = (torch.tensor(np.array(part)) for part in zip(*states, strict=True))
    return STATES.join(ROTATIONS.from_matrix(attitude), bias, ROTATIONS.from_matrix(mount))


def gaps(states, others):
    """The distances in attitude (rad), bias (rad/s) and calibration (rad), `(T, 3)`."""
    return STATES.log(STATES.compose(STATES.inverse(others), states)).unflatten(1, (3, 3)).norm(dim=-1)


if __name__ == "__main__":
    print(check_system(AttitudeBiasCalibration()))
    table = read_table()
    estimate = ours(table)
    print("substeps   largest gap in attitude, bias, calibration   at the end")
    for substeps in (1, 4, 16):
        gap = gaps(estimate, theirs(table, substeps))
        largest, last = (" ".join(f"{x:.1e}" for x in values) for values in (gap.amax(0), gap[-1]))
        print(f"{substeps:8}   {largest:42}   {last}")
