"""Zero velocity and zero turn rate at standstill (ZUPT)."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import choose, zeros
from ..body import square
from ..numbers import Number
from ..sensor import Channel, Reading, Row, SensorModel, SensorState


class Memory(NamedTuple):
    total: Tensor = zeros(6)
    elapsed: Tensor = zeros()
    """The integral of the IMU's signals over this window so far, and its seconds."""
    mean: Tensor = zeros(6)
    """Their mean over the last whole window."""
    calm_for: Tensor = zeros()
    told: Tensor = zeros()
    """The latest reading, as 1 or -1."""


class Standstill(SensorModel):
    """A zero-velocity update (ZUPT), with a zero angular rate, once the IMU's means over windows agree.

    An IMU cannot tell rest from steady motion. The gate does that, as long as other sensors keep the velocity known,
    and the estimate never gives way to this one. A reading is optional: 1 or 0 says whether the robot stands.

    Args:
        noise: the standard deviations at rest: three of the angular rate in rad/s, then three of the velocity
            in m/s.
        rate_limit: the most by which the gyroscope's mean changes from one window to the next at rest.
        force_limit: the same for the accelerometer.
        speed_limit: while the heading is sought, no rest is declared if the speed may be above this.
        window: the length of each window over which the IMU is averaged.
        wait: how long the means must agree before rest is declared.
    """

    reads = ("at_rest",)
    channels = (Channel("told", 1, 0), Channel("", 0, 6, constraint=True))
    defaults = {
        "noise": Number((2e-3,) * 3 + (0.02,) * 3, "rad/s, m/s"),
        "rate_limit": Number(5e-3, "rad/s", learn=False),
        "force_limit": Number(0.08, "m/s²", learn=False),
        "speed_limit": Number(0.5, "m/s", learn=False),
        "window": Number(0.25, "s", learn=False),
        "wait": Number(1.0, "s", learn=False),
    }
    options = {"patience": None, "gate": 4.0}
    blocks = dict.fromkeys(("lever_arm", "mounting", "delay", "scale"))
    memory = Memory()
    needs_imu = optional = True

    def measure(self, state: SensorState) -> Tensor:
        return (square(state.velocity) + square(state.rate) < 1e-12).to(state.rate.dtype)[None]

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        # The window's mean takes the place of the latest sample in the rate.
        return -torch.cat([state.rate + (reading.memory.mean - state.input)[:3], state.body_velocity])

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        old = reading.memory
        told = torch.where(reading.present[0], 2 * (reading.value[0] > 0.5) - 1, old.told)
        unbroken = row.fresh & (told >= 0) & ~row.restarted
        total, elapsed = (
            (old.total + row.input * row.interval) * unbroken,
            (old.elapsed + row.interval) * unbroken,
        )
        mean, whole = total / elapsed.maximum(self["window"] / 2), elapsed >= self["window"] * 0.99
        turned, pushed = square((mean - old.mean).reshape(2, 3))
        calm = (turned < self["rate_limit"] ** 2) & (pushed < self["force_limit"] ** 2)
        ended = Memory(0 * total, 0 * elapsed, mean, (old.calm_for + elapsed) * calm, told)
        memory = choose(whole, ended, Memory(total, elapsed, old.mean, old.calm_for * unbroken, told))
        # While the first fixes come in, the speed may be so uncertain that the gate would take motion for rest.
        speed = torch.where(row.aligned, row.variances["velocity"].amax(), square(state.velocity))
        vague = row.searching & (speed > self["speed_limit"] ** 2)
        resting = whole & ((told > 0) | ((memory.calm_for >= self["wait"]) & ~vague))
        return Reading(reading.value, torch.stack([reading.present[0], resting]), reading.deviation, memory)
