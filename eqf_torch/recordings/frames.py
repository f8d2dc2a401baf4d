"""North-east-down, for users who do not work in our east-north-up."""

import numpy as np
from numpy import ndarray


def swap_enu_ned(quaternions: ndarray) -> ndarray:
    """Sensor-to-world quaternions, wxyz, in the other world frame: a half turn about north-east."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    return np.stack([x + y, -w - z, z - w, x - y], axis=-1) / np.sqrt(2)
