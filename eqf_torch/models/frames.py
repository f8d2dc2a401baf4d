"""Lever arms and mountings from the poses of a robot's frames."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .body import ROTATIONS, from_angles, to_angles
from .component import Component, unknown_key
from .fusion import MOTION, Fusion
from .numbers import vector
from .sensor import SensorModel

BASE = "base_link"
_EXACT = 1e-5  # the deviation of the place of a sensor that comes in the motion's own messages


class Pose(NamedTuple):
    """A frame in its `root`, which is `base_link` wherever it is tied to that."""

    root: str
    offset: Tensor
    rotation: Tensor

    @classmethod
    def of(cls, root: str, numbers: Any = (0, 0, 0, 1, 0, 0, 0)) -> "Pose":
        return cls(root, *torch.tensor(numbers, dtype=torch.float64).split([3, 4]))

    def seen_from(self, other: "Pose") -> tuple[Tensor, Tensor]:
        """The lever arm, and the roll, pitch and yaw."""
        back = ROTATIONS.inverse(other.rotation)
        return ROTATIONS.rotate(back, self.offset - other.offset), to_angles(
            ROTATIONS.compose(back, self.rotation)
        )


def checked_frames(frames: Any) -> dict[str, dict[str, list[float]]]:
    if not isinstance(frames, Mapping | None):
        raise ValueError(
            f"frames is {frames!r}; give poses by name, as in imu_link: {{xyz: [0, 0, 0.2], rpy: [0, 0, 0]}}"
        )
    checked = {}
    for name, pose in (frames or {}).items():
        if not isinstance(pose, Mapping):
            raise ValueError(f"frames.{name} is {pose!r}; give its xyz and rpy in {BASE}, as in URDF")
        if unknown := [key for key in pose if key not in ("xyz", "rpy")]:
            raise unknown_key(f"frames.{name}.{unknown[0]}", ("xyz", "rpy"))
        own = {key: vector(f"frames.{name}.{key}", pose.get(key, [0] * 3), 3) for key in ("xyz", "rpy")}
        if max(map(abs, own["rpy"])) > 2 * torch.pi + 0.01:
            raise ValueError(f"frames.{name}.rpy is {own['rpy']}; give radians")
        if str(name).lstrip("/") == BASE and any(own["xyz"] + own["rpy"]):
            raise ValueError(f"frames.{name} cannot be moved, since the other frames are given in it")
        checked[str(name).lstrip("/")] = own
    return checked


def mount(
    system: Fusion, frames: Mapping[str, Any], named: Mapping[str, str], tree: Mapping[str, Pose]
) -> set[str]:
    """Set the first values of the lever arms and mountings that the user has not, and give the frames that were used.

    `frames` are the model's own, and go before the log's `tree`. `named` has each component's frame in the log.
    """
    poses = {BASE: Pose.of(BASE), **tree}
    for name, pose in frames.items():
        offset, angles = (torch.tensor(pose[key], dtype=torch.float64) for key in ("xyz", "rpy"))
        poses[name] = Pose(BASE, offset, from_angles(angles))
    names = {
        owner: _frame_of(owner, component, named.get(owner), poses)
        for owner, component in system.components.items()
    }
    if not system.motion.reads and not names[MOTION]:  # such a motion has no frame but that of its sensors
        first = next(iter(system.sensors))
        names[MOTION] = names[first] = names[first] or first
        names[MOTION] = BASE if poses.get(names[first], Pose.of("")).root == BASE else names[first]
    own = poses.get(names[MOTION], Pose.of(names[MOTION]))
    base = poses[BASE].seen_from(own if own.root == BASE else poses[BASE])
    if own.root == BASE:
        system.base_offset.start_at(base[0])
        system.base_angles.start_at(base[1])

    for name, sensor in system.sensors.items():
        source, pose = sensor.option("source"), poses.get(names[name])
        same_topic = isinstance(source, str) and source == system.motion.option("source")
        if same_topic or (names[name] and names[name] == names[MOTION]):
            pose = own
        if pose is not None and pose.root == own.root:
            _place(sensor, pose.seen_from(own), True, same_topic)
        elif own.root == BASE or not named:  # a log that says nothing leaves what another has said
            _place(sensor, (0 * base[0], base[1] * (sensor.quantity != "field")), False, False)
    return set(names.values())


def _frame_of(owner: str, component: Component, logged: str | None, poses: Mapping[str, Pose]) -> str:
    """The setting `frame`, or else the log's, or else the one that is called after it."""
    if chosen := component.option("frame"):
        return str(chosen).lstrip("/")
    stem = "imu" if component.quantity == "imu" else owner
    called = [name for name in (f"{stem}_link", stem) if name in poses]
    if logged in poses:
        return str(logged)
    return called[0] if called else BASE if component.quantity in ("twist", "speed") else logged or ""


def _place(sensor: SensorModel, pose: tuple[Tensor, Tensor], surveyed: bool, exact: bool) -> None:
    for name, block in sensor.own.items():
        setting = sensor.settings.get(name, {})
        if block.shared or not isinstance(setting, Mapping) or "value" in setting:
            continue
        if name in ("lever_arm", "mounting"):
            sensor.parameter(name).start_at(pose[name == "mounting"])
        if block.tail:
            sensor.parameter(f"{name}_tail").start_at(0.0 if surveyed else block.tail)
        if block.surveyed is not None:
            # A direction, such as the wheels' `direction`, is known wherever the mounting is.
            known = surveyed or (
                name != "lever_arm" and not isinstance(sensor.settings.get("mounting", {}), Mapping)
            )
            sensor.parameter(f"{name}_sd").start_at(
                _EXACT if exact else block.surveyed if known else block.sd
            )
