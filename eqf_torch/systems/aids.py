"""The signals that the navigation presets take beside the IMU."""

from torch import Tensor

from ..symmetry import Sensor

SENSORS = {
    "fix": ("lat (deg)", "lon (deg)"),
    "altitude": ("alt (m)",),
    "fix_fine": ("lat_fine (deg)", "lon_fine (deg)"),
    "fix_sd": ("sd_h (m)",),
    "altitude_sd": ("sd_v (m)",),
    "fix_age": ("fix_age (s)",),
    "velocity": ("vel_e (m/s)", "vel_n (m/s)"),
    "climb": ("vel_u (m/s)",),
    "velocity_sd": ("sd_vel (m/s)",),
    "barometer": ("baro (m)",),
    "magnetometer": ("mag_x", "mag_y", "mag_z"),
    "wheel_speed": ("wheel_speed (m/s)",),
}
"""The filter's outputs, in order. Any of these may be missing from any sample."""
RAW_SENSORS = tuple(Sensor(name, len(parts)) for name, parts in SENSORS.items())


def raw_columns(outputs: Tensor) -> dict[str, Tensor]:
    """A filter's outputs by sensor, with any leading axes. They are views, so writing to one changes `outputs`."""
    return dict(zip(SENSORS, outputs.split([sensor.dim for sensor in RAW_SENSORS], -1), strict=True))
