"""A height from the air's pressure."""

from torch import Tensor

from ..blocks import RandomWalk
from ..sensor import SensorModel, SensorState


class Barometer(SensorModel):
    """Its `bias`, which the weather moves, may be of any size, so only its changes say anything of the height."""

    reads = ("height (m)",)
    quantity = "height"
    noise = 0.5
    relative = True
    blocks = {"bias": RandomWalk(3000.0, 0.05, unit="m"), "mounting": None}

    def measure(self, state: SensorState) -> Tensor:
        return state.position[2:]
