"""The columns of a pose, its velocity and an IMU's biases."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...groups import SO3
from ..panels import Curve

ONBOARD = "the autopilot's own estimate"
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


def pose_curves(
    times: ndarray, columns: Mapping[str, ndarray], onboard: Mapping[str, tuple[Tensor, Tensor]] | None = None
) -> Iterator[Curve]:
    (x, y, z), height = ("enu", "alt") if "alt" in columns else ("xyz", "z")
    theirs = onboard_columns(times, onboard) if "alt" in columns else {}

    def curve(panel: str, label: str, name: str, spread: ndarray, style: str = "line") -> Curve:
        return Curve(panel, label, times, columns[name], spread, theirs.get(name, np.nan), style, ONBOARD)

    yield curve("height (m)", "", height, columns[f"sd_{z}"])
    for axis in (x, y, z):
        yield curve("velocity\n(m/s)", axis, f"vel_{axis}", columns[f"sd_vel_{axis}"])
    for name in ("roll", "pitch"):
        yield curve(
            "tilt (°)", name, name, np.fmax(columns[f"sd_tilt_{x}"], columns[f"sd_tilt_{y}"]), "angle"
        )
    yield curve("yaw (°)", "", "yaw", columns["sd_yaw"], "angle")
    for axis in "xyz" if np.isfinite(columns.get("bias_gyr_x", np.nan)).any() else ():
        gyro = (np.degrees(columns[f"{prefix}bias_gyr_{axis}"]) for prefix in ("", "sd_"))
        yield Curve("gyro bias\n(°/s)", axis, times, *gyro)
        yield curve("acc. bias\n(m/s²)", axis, f"bias_acc_{axis}", columns[f"sd_bias_acc_{axis}"])


def onboard_columns(
    times: ndarray, onboard: Mapping[str, tuple[Tensor, Tensor]] | None
) -> dict[str, ndarray]:
    """An autopilot's own angles and height at these times, as far as it logged them."""
    found = {}
    for kind, (stamps, values) in (onboard or {}).items():
        own = {"roll pitch yaw": _roll_pitch_yaw(values)} if kind == "attitude" else {"alt": values[:, 2:]}
        for name, column in as_columns(own).items() if len(stamps) else ():
            column = np.unwrap(column, period=360) if kind == "attitude" else column
            found[name] = np.interp(times, stamps, column, np.nan, np.nan)
    return found


def _roll_pitch_yaw(rotation: Tensor) -> Tensor:
    """Degrees, with R = Rz(yaw) Ry(pitch) Rx(roll). Yaw is anticlockwise from east, or from x."""
    (xx, _, _), (yx, _, _), (zx, zy, zz) = SO3().matrix(rotation).movedim(0, -1)
    return torch.stack(
        [torch.atan2(zy, zz), torch.atan2(-zx, zy.hypot(zz)), torch.atan2(yx, xx)], -1
    ).rad2deg()
