"""A height from the air's pressure."""

from torch import Tensor

from ..blocks import RandomWalk
from ..sensor import SensorModel, SensorState


class Barometer(SensorModel):
    """A height from the air's pressure. Its `bias` may be of any size, so only its changes count.

    Args:
        bias: the offset of the barometric height, which the weather moves.
    """

    reads = ("height (m)",)
    quantity = "height"
    noise = 0.5
    relative = True
    options = {"allowance": 3.0}  # the dynamic pressure of 7 m/s of wind
    blocks = {"bias": RandomWalk(3000.0, 0.05, unit="m"), "mounting": None}

    def measure(self, state: SensorState) -> Tensor:
        return state.position[2:]
