"""The columns of a pose, its velocity and an IMU's biases."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...groups import SO3
from ..panels import Curve

Groups = dict[str, Tensor]
"""Values `(T, k)` by their k names, with spaces between."""


def pose_groups(
    position: Tensor, rotation: Tensor, velocity: Tensor, spread: Tensor, on_earth: bool
) -> tuple[Groups, Groups]:
    """The estimates and their deviations. `spread` has those of the turn, the velocity and the position."""
    x, y, z = "enu" if on_earth else "xyz"
    values = {"lat lon alt" if on_earth else "x y z": position, "qw qx qy qz": rotation}
    values |= {f"vel_{x} vel_{y} vel_{z}": velocity, "roll pitch yaw": _roll_pitch_yaw(rotation)}
    spreads = {f"sd_{x} sd_{y} sd_{z}": spread[:, 6:], f"sd_vel_{x} sd_vel_{y} sd_vel_{z}": spread[:, 3:6]}
    return values, spreads | {f"sd_tilt_{x} sd_tilt_{y} sd_yaw": spread[:, :3].rad2deg()}


def bias_groups(gyro: Tensor, acc: Tensor, prefix: str = "") -> Groups:
    return {
        " ".join(f"{prefix}bias_{name}_{x}" for x in "xyz"): value
        for name, value in (("gyr", gyro), ("acc", acc))
    }


def as_columns(groups: Groups) -> dict[str, ndarray]:
    return {
        name: column.numpy()
        for names, values in groups.items()
        for name, column in zip(names.split(), values.T, strict=True)
    }


def pose_curves(times: ndarray, columns: Mapping[str, ndarray]) -> Iterator[Curve]:
    (x, y, z), height = ("enu", "alt") if "alt" in columns else ("xyz", "z")
    yield Curve("height (m)", "", times, columns[height], columns[f"sd_{z}"])
    for axis in (x, y, z):
        yield Curve("velocity (m/s)", axis, times, columns[f"vel_{axis}"], columns[f"sd_vel_{axis}"])
    yield Curve("yaw (°)", "", times, columns["yaw"], columns["sd_yaw"])
    yield Curve("horizontal deviation (m)", "", times, np.hypot(columns[f"sd_{x}"], columns[f"sd_{y}"]))


def _roll_pitch_yaw(rotation: Tensor) -> Tensor:
    """Degrees, with R = Rz(yaw) Ry(pitch) Rx(roll). Yaw is anticlockwise from east, or from x."""
    (xx, _, _), (yx, _, _), (zx, zy, zz) = SO3().matrix(rotation).movedim(0, -1)
    return torch.stack(
        [torch.atan2(zy, zz), torch.atan2(-zx, zy.hypot(zz)), torch.atan2(yx, xx)], -1
    ).rad2deg()
