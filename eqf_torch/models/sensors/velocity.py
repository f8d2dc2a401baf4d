"""A velocity in the world's axes, as a satellite receiver has from the Doppler shift."""

from torch import Tensor

from ..body import square
from ..numbers import Number
from ..sensor import UNKNOWN_LEVER_ARM, Channel, Reading, Row, SensorModel, SensorState


class Velocity(SensorModel):
    """East, north and up; or along x, y and z of a local frame. The last may be missing alone.

    Args:
        smoothing: further noise for a velocity that is filtered or differenced: this lag times the
            acceleration.
    """

    reads = ("vel_e (m/s)", "vel_n (m/s)", "vel_u (m/s)")
    quantity = "velocity"
    noise = 0.2
    defaults = {"smoothing": Number(0.01, "s")}
    channels = (Channel("", 2, 2), Channel("climb", 1, 1))
    blocks = {"lever_arm": UNKNOWN_LEVER_ARM, "mounting": None}

    def measure(self, state: SensorState) -> Tensor:
        return state.velocity

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        lagging = self["smoothing"] ** 2 * square(state.acceleration)
        return reading._replace(deviation=(reading.deviation.square() + lagging).sqrt())
