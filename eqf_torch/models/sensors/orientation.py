"""An orientation in the world's frame, as from an attitude and heading reference system."""

from torch import Tensor

from ..body import turn_between, unit
from ..numbers import Number
from ..sensor import UNKNOWN_MOUNTING, Channel, Reading, SensorModel, SensorState


class Orientation(SensorModel):
    """A quaternion from the sensor's axes to the world's. Its errors are turns about the world's axes."""

    reads = ("qw", "qx", "qy", "qz")
    quantity = "orientation"
    channels = (Channel("", 4, 3),)
    defaults = {"noise": Number(0.02, "rad")}
    blocks = {"mounting": UNKNOWN_MOUNTING, "lever_arm": None, "scale": None}

    def measure(self, state: SensorState) -> Tensor:
        return state.rotation

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        return turn_between(self.orient(state, reading), state.rotation)

    def orient(self, state: SensorState, reading: Reading) -> Tensor:
        return unit(reading.value)
