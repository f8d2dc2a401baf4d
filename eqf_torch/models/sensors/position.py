"""A position in the world's frame, as from a total station or motion capture."""

from torch import Tensor

from ..body import length
from ..sensor import LIKELY_NO_LEVER_ARM, Reading, SensorModel, SensorState


class Position(SensorModel):
    """A position in the world's frame, as from a total station or motion capture.

    Args:
        noise: the standard deviation along each axis, for a reading that reports none.
    """

    reads = ("x (m)", "y (m)", "z (m)")
    quantity = "position"
    noise = 0.1
    blocks = {"lever_arm": LIKELY_NO_LEVER_ARM, "mounting": None}

    def measure(self, state: SensorState) -> Tensor:
        return state.position

    def locate(self, state: SensorState, reading: Reading) -> tuple[Tensor, Tensor]:
        return state.world.place(reading.value / state.scale), length(reading.deviation)
