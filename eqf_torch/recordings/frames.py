"""Changes of frame: from a sensor's to the world's, and from our east-north-up to north-east-down."""

import numpy as np
from numpy import ndarray


def swap_enu_ned(quaternions: ndarray) -> ndarray:
    """Sensor-to-world quaternions, wxyz, in the other world frame: a half turn about north-east."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    return np.stack([x + y, -w - z, z - w, x - y], axis=-1) / np.sqrt(2)


def from_frame(quaternions: ndarray, frame: str) -> ndarray:
    """Sensor-to-world quaternions, wxyz, from the world frame ENU, NED or NWU to ours."""
    if frame.upper() == "NWU":  # a quarter turn about the vertical
        w, x, y, z = np.moveaxis(quaternions, -1, 0)
        return np.stack([w - z, x - y, y + x, z + w], axis=-1) / np.sqrt(2)
    return swap_enu_ned(quaternions) if frame.upper() == "NED" else quaternions


def rotated(quaternions: ndarray, vectors: ndarray) -> ndarray:
    """Each vector turned by its wxyz quaternion."""
    w, axis = quaternions[:, :1], quaternions[:, 1:]
    return vectors + 2 * np.cross(axis, np.cross(axis, vectors) + w * vectors)


def yaw(quaternions: ndarray) -> ndarray:
    """The angle of each sensor's x axis, anticlockwise from the world's as seen from above."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
