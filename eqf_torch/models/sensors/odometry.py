"""A pose that drifts, as from wheel, visual or lidar odometry. Only its increments are used."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, choose, zeros
from ..blocks import Block
from ..body import ROTATIONS, length, turn_between, unit
from ..component import Blocks
from ..numbers import Number
from ..sensor import UNKNOWN_LEVER_ARM, UNKNOWN_MOUNTING, Channel, Reading, Row, SensorModel, SensorState
from .pose import Pose


class Memory(NamedTuple):
    last: Tensor = zeros(7)
    """The latest reading."""
    seen: Tensor = NO
    twist: Tensor = zeros(6)
    twist_change: Tensor = zeros(6)
    """The sensor's velocity and rate then, and how they had changed since the reading before."""


class Odometry(SensorModel):
    """A pose that drifts, as from wheel, visual or lidar odometry. Only its increments are used.

    Its own world may lie anywhere. An increment's variance is that of the two poses, and grows with the
    distance and the angle that it covers. A jump of the odometry costs one rejected increment.

    Args:
        noise: the standard deviations of any increment: three of the position in m, then three of the
            rotation in rad.
        drift: the random walk of the position with the distance covered.
        veer: the random walk of the rotation with the distance covered.
        turn_drift: the random walk of the rotation with the angle turned.
        shift: the sensor's displacement since its last reading.
        turn: its rotation since then.
    """

    reads = Pose.reads
    quantity = "pose"
    channels = (Channel("", 7, 6, "noise"),)
    defaults = {
        "noise": Number((2e-3,) * 3 + (1e-3,) * 3, "m, rad"),
        "drift": Number(0.02, "m/√m"),
        "veer": Number(0.005, "rad/√m"),
        "turn_drift": Number(0.02, "rad/√rad"),
    }
    options = {"accuracy": False}  # a covariance that grows with the journey is not that of an increment
    blocks = {
        "shift": Block(sd=1e-6, size=3, unit="m"),
        "turn": Block(sd=1e-6, size=3, unit="rad", rotation=True),
        "lever_arm": UNKNOWN_LEVER_ARM,
        "mounting": UNKNOWN_MOUNTING,
    }
    renewed = ("shift", "turn")
    memory = Memory()

    def measure(self, state: SensorState) -> Tensor:
        """That of an odometry which has not drifted."""
        return torch.cat([state.position, state.rotation])

    def rates(self, state: SensorState) -> Blocks:
        return {"shift": ROTATIONS.rotate(state.turn, state.body_velocity), "turn": state.rate}

    def growth(self, distance: Tensor, angle: Tensor) -> Tensor:
        """The variances that an increment gains."""
        turning = self["veer"] ** 2 * distance + self["turn_drift"] ** 2 * angle
        return torch.cat([(self["drift"] ** 2 * distance).expand(3), turning.expand(3)])

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        old, pose = reading.memory, torch.cat([reading.value[:3], unit(reading.value[3:])])
        back = ROTATIONS.inverse(torch.where(old.seen, old.last, pose)[3:])
        shift, turn = ROTATIONS.rotate(back, pose[:3] - old.last[:3]), ROTATIONS.compose(back, pose[3:])
        deviation = (reading.deviation.square() + self.growth(length(shift), 2 * length(turn[1:]))).sqrt()

        twist = torch.cat([state.body_velocity, state.rate])
        new = Memory(pose, torch.ones_like(old.seen), twist, twist - old.twist)
        waiting = old._replace(seen=old.seen & ~row.restarted)
        present = reading.present & waiting.seen
        return Reading(torch.cat([shift, turn]), present, deviation, choose(reading.present[0], new, waiting))

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        (shift, turn), late = reading.value.split([3, 4]), state.delay * reading.memory.twist_change
        return torch.cat([shift - state.scale * state.shift, turn_between(turn, state.turn)]) + late
