"""A velocity in the sensor's own axes, as from a Doppler log or a radar."""

from torch import Tensor

from ..sensor import UNKNOWN_LEVER_ARM, UNKNOWN_MOUNTING, SensorModel, SensorState


class BodyVelocity(SensorModel):
    """A velocity in the sensor's own axes, as from a Doppler log or a radar.

    Args:
        noise: the standard deviation along each axis, for a reading that reports none.
    """

    reads = ("vel_x (m/s)", "vel_y (m/s)", "vel_z (m/s)")
    quantity = "body_velocity"
    noise = 0.05
    blocks = {"lever_arm": UNKNOWN_LEVER_ARM, "mounting": UNKNOWN_MOUNTING}

    def measure(self, state: SensorState) -> Tensor:
        return state.body_velocity
