"""A velocity in the world's axes, as a satellite receiver has from the Doppler shift."""

from torch import Tensor

from ..sensor import UNKNOWN_LEVER_ARM, Channel, SensorModel, SensorState


class Velocity(SensorModel):
    """East, north and up; or along x, y and z of a local frame. The last may be missing alone."""

    reads = ("vel_e (m/s)", "vel_n (m/s)", "vel_u (m/s)")
    quantity = "velocity"
    noise = 0.2
    channels = (Channel("", 2, 2), Channel("climb", 1, 1))
    blocks = {"lever_arm": UNKNOWN_LEVER_ARM, "mounting": None}

    def measure(self, state: SensorState) -> Tensor:
        return state.velocity
