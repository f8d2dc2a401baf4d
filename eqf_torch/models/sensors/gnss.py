"""The position fixes of a satellite receiver."""

from typing import Any

from torch import Tensor

from ..blocks import GaussMarkov
from ..body import length
from ..numbers import Number
from ..sensor import UNKNOWN_LEVER_ARM, Channel, Reading, SensorModel, SensorState


class Gnss(SensorModel):
    """Latitude and longitude in degrees, and the height above the ellipsoid. Its errors are metres east, north and up.

    A fine part may be added to each angle, so that float32 loses nothing. Much of a receiver's error is slow, and
    averaging does not remove it: that is the block `wander`, which counts in the standard deviations of each fix.
    """

    reads = ("lat (deg)", "lon (deg)", "alt (m)", "lat_fine (deg)", "lon_fine (deg)")
    quantity = "fix"
    geographic = True
    channels = (Channel("", 2, 2), Channel("height", 1, 1, "height_noise"), Channel("fine", 2, 0))
    defaults = {"noise": Number(2.0, "m"), "height_noise": Number(4.0, "m")}
    options = {"patience": 5.0}
    blocks = {
        "lever_arm": UNKNOWN_LEVER_ARM,
        "wander": GaussMarkov(1.0, 60.0, size=3),
        "mounting": None,
        "scale": None,
    }
    source_size = 3

    def __init__(self, **settings: Any) -> None:
        """A `noise` that is given for the horizontal stands for twice as much in height."""
        if isinstance(noise := settings.get("noise"), int | float) and noise > 0:
            settings.setdefault("height_noise", 2 * noise)
        super().__init__(**settings)

    def measure(self, state: SensorState) -> Tensor:
        return state.place

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        return -state.world.offset(state.place, reading.value) - reading.deviation * state.wander

    def locate(self, state: SensorState, reading: Reading) -> tuple[Tensor, Tensor]:
        return reading.value, length(reading.deviation)
