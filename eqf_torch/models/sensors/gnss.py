"""The position fixes of a satellite receiver."""

from collections.abc import Collection
from typing import Any, NamedTuple

from torch import Tensor

from ...hints import when
from ...symmetry.records import zeros
from ..blocks import GaussMarkov
from ..body import length, square
from ..numbers import Number
from ..sensor import UNKNOWN_LEVER_ARM, Channel, Reading, Row, SensorModel, SensorState


class Memory(NamedTuple):
    slow: Tensor = zeros(3)
    """The standard deviations of the slow error."""
    jitter: Tensor = zeros()
    """The variance that the errors of its stamps give a fix."""


class Gnss(SensorModel):
    """Latitude and longitude in degrees, and the height above the ellipsoid. Its errors are metres east, north and up.

    A fine part may be added to each angle, so that float32 loses nothing. Much of a receiver's error is slow, and
    averaging does not remove it: that is the block `wander`.

    Args:
        noise: the standard deviation to the east and to the north, for a fix that reports none.
        height_noise: the same for the height; twice `noise`, if only that is given.
        white: the standard deviation of the white error, over that of the slow one.
        floor: a standard deviation that is added in quadrature to each fix's.
        jitter: the standard deviation of the time stamps, which adds noise in proportion to the speed.
        wander: the slow, Gauss-Markov error east, north and up, in units of its standard deviation at each
            fix.
    """

    reads = ("lat (deg)", "lon (deg)", "alt (m)", "lat_fine (deg)", "lon_fine (deg)")
    quantity = "fix"
    geographic = True
    channels = (Channel("", 2, 2), Channel("height", 1, 1, "height_noise"), Channel("fine", 2, 0))
    defaults = {
        # A log hardly shows how large a slow error is, so these keep near to what is stated.
        "noise": Number(2.0, "m", log_spread=0.3),
        "height_noise": Number(4.0, "m", log_spread=0.3),
        "accuracy_scale": Number(1.0, log_spread=0.3),
        "white": Number(1.0),
        "floor": Number(0.01, "m"),
        "jitter": Number(1e-3, "s"),
    }
    memory = Memory()
    options = {"patience": 5.0, "allowance": 0.6}  # any receiver leaps as its satellites change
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
        return -state.world.offset(state.place, reading.value) - reading.memory.slow * state.wander

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        whole = (reading.deviation.square() + self["floor"] ** 2).sqrt()
        jitter = when(reading.present.any(), self["jitter"] ** 2 * square(state.velocity), 0)
        return reading._replace(memory=Memory(whole, jitter))

    def graded(self, reading: Reading, grade: Tensor) -> Reading:
        """The white error takes its share from the slow one, which keeps half of what is stated in any case."""
        odds = self["white"] ** 2 * grade
        slow = reading.memory.slow * (1 / (1 + odds)).clamp(min=0.5).sqrt()
        return reading._replace(
            deviation=(slow.square() * odds + reading.memory.jitter).sqrt(), memory=Memory(slow)
        )

    def white_noises(self) -> Collection[str]:
        return ("white",)

    def locate(self, state: SensorState, reading: Reading) -> tuple[Tensor, Tensor]:
        return reading.value, length(reading.deviation)
