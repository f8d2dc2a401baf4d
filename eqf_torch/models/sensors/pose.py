"""A position and an orientation in the world's frame, as from localisation in a map."""

from typing import Any

import torch
from torch import Tensor

from ..body import length, turn_between, unit
from ..numbers import Number
from ..sensor import LIKELY_NO_LEVER_ARM, UNKNOWN_MOUNTING, Channel, Reading, SensorModel, SensorState


class Pose(SensorModel):
    """A position and an orientation in the world's frame, as from localisation. `scale` is the position's.

    Args:
        position_noise: the standard deviation along each axis, for a reading that reports none. `noise`
            stands for it.
        orientation_noise: the same about each axis.
    """

    reads = ("x (m)", "y (m)", "z (m)", "qw", "qx", "qy", "qz")
    quantity = "pose"
    channels = (Channel("", 3, 3, "position_noise"), Channel("orientation", 4, 3, "orientation_noise"))
    defaults = {"position_noise": Number(0.05, "m"), "orientation_noise": Number(0.02, "rad")}
    blocks = {"lever_arm": LIKELY_NO_LEVER_ARM, "mounting": UNKNOWN_MOUNTING}

    def __init__(self, **settings: Any) -> None:
        if "noise" in settings:
            if "position_noise" in settings:
                raise ValueError("noise stands for position_noise; give one of the two")
            settings["position_noise"] = settings.pop("noise")
        super().__init__(**settings)

    def measure(self, state: SensorState) -> Tensor:
        return torch.cat([state.position, state.rotation])

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        turn = turn_between(self.orient(state, reading), state.rotation)
        return torch.cat([reading.value[:3] - state.scale * state.position, turn])

    def locate(self, state: SensorState, reading: Reading) -> tuple[Tensor, Tensor]:
        return state.world.place(reading.value[:3] / state.scale), length(reading.deviation[:3])

    def orient(self, state: SensorState, reading: Reading) -> Tensor:
        return unit(reading.value[3:])
