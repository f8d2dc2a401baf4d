"""A composed system on the signals of the navigation presets, which every log of an IMU with GNSS is read into."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..hints import when
from ..symmetry import Frontend, Sample, Signature
from ..symmetry.signals import Prepared, Prior
from ..systems.aids import RAW_SENSORS, SENSORS, raw_columns
from .body import ROTATIONS
from .component import Blocks
from .composed import Composed
from .fusion import MOTION
from .motions.base import MotionModel
from .sensor import Channel, SensorModel
from .supervision.intake import Raw
from .supervision.supervisor import Supervisor

_SIGNALS: dict[str | None, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "fix": (("fix", "altitude", "fix_fine"), ("fix_sd", "fix_sd", "altitude_sd")),
    "velocity": (("velocity", "climb"), ("velocity_sd",) * 3),
    "height": (("barometer",), ()),
    "field": (("magnetometer",), ()),
    "speed": (("wheel_speed",), ()),
}
"""By the quantity that a sensor reads: the signal of each channel, and those that report the accuracy."""
_CHANNELS = {
    "fix": "position",
    "height": "barometer",
    "field": "compass",
    "speed": "wheel_speed",
    None: "rest",
}
_BLOCKS = {
    "fix.wander_x": "wander east",
    "fix.wander_y": "wander north",
    "fix.wander_z": "wander up",
    "height.bias": "barometer offset",
    "field.error": "compass deviation",
    **{f"speed.direction_{axis}": f"forward {axis}" for axis in "xyz"},
    "speed.ahead": "axle",
    "speed.height": "height",
    "speed.slip_angle": "slip",
    "speed.squat": "squat",
}
"""There is one sensor of each kind, so channels and blocks have short names, which are also those in C."""


class Present(NamedTuple):
    rotation: Tensor
    """The wxyz quaternion from the IMU to east-north-up."""
    velocity: Tensor
    place: Tensor
    gyro_bias: Tensor
    force_bias: Tensor
    gyro_scale: Tensor
    lever_arm: Tensor
    delay: Tensor
    wander: Tensor
    """The last three are the receiver's, or zero without one."""
    own: Tensor
    """The blocks of the other sensors, side by side."""

    def to_world(self, vector: Tensor) -> Tensor:
        return ROTATIONS.rotate(self.rotation, vector)

    def to_body(self, vector: Tensor) -> Tensor:
        return ROTATIONS.rotate(ROTATIONS.inverse(self.rotation), vector)

    @property
    def up(self) -> Tensor:
        return self.to_body(self.rotation.new_tensor([0, 0, 1]))


class Navigator(Composed):
    """Its outputs are those of `navigation_signals`. Each sensor takes the one of its kind, and needs no `source`."""

    reporter = "eqf_torch.reports.navigator:NavigatorReporter"
    on_time = False
    interpolation = "backward"

    def __init__(
        self,
        motion: MotionModel,
        sensors: Mapping[str, SensorModel],
        frames: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
        datum: Sequence[float] | None = None,
    ) -> None:
        kinds = [getattr(sensor, "quantity", None) for sensor in sensors.values()]
        if twice := [name for name, kind in zip(sensors, kinds, strict=True) if kinds.count(kind) > 1]:
            raise ValueError(
                f"signals: navigation takes one sensor of each kind, but {' and '.join(twice)} are alike"
            )
        super().__init__(motion, sensors, frames, datum)
        _check_components(self)
        self.receiver = next((name for name, sensor in sensors.items() if sensor.quantity == "fix"), None)
        self.needs_fixes = not any(x.quantity == "speed" and not x.optional for x in sensors.values())
        """Without wheels to reckon by, it starts at the first fix."""
        if self.needs_fixes and self.receiver is None:
            raise ValueError("signals: navigation needs a gnss sensor, or wheels")
        self.state_names = tuple(map(self._short, self.state_names))
        tilts = () if self.world.is_flat else ("tilt east (rad)", "tilt north (rad)")
        self.chart_names = (*tilts, *map(self._short, self.chart_names[len(tilts) :]))

    @staticmethod
    def channel_name(key: str, sensor: SensorModel, channel: Channel) -> str:
        return channel.name or _CHANNELS.get(sensor.quantity, sensor.quantity or key)

    def _short(self, name: str) -> str:
        (owner, _, block), unit = name.partition(" (")[0].rpartition("."), "".join(name.partition(" (")[1:])
        kind = self.components[owner].quantity if owner else None
        return (
            _BLOCKS.get(f"{kind}.{block}", block if kind in (None, "imu", "fix") else f"{owner}.{block}")
            + unit
        )

    def default_frontend(self) -> Frontend:
        return NavigatorFrontend(self)

    def can_start(self, sample: Sample) -> Tensor:
        fix = next((k for k, x in enumerate(self.sights) if x.sensor == self.receiver), 0)
        return sample.measured[fix, None] | (not self.needs_fixes)

    def by_sensor(self, outputs: Tensor) -> dict[str, Tensor]:
        """Copies, since two sensors may read the same columns."""
        raw, none = raw_columns(outputs), outputs[..., :1] * torch.nan
        return {
            name: torch.cat([raw[x] for x in _SIGNALS[sensor.quantity][0]], -1) if sensor.quantity else none
            for name, sensor in self.sensors.items()
        }

    def columns(self, name: str) -> Tensor:
        quantity = self.sensors[name].quantity
        own = [x for names in _SIGNALS.get(quantity, ()) for x in names] + ["fix_age"] * (quantity == "fix")
        return torch.tensor([signal in own for signal, names in SENSORS.items() for _ in names])

    def ages(self, outputs: Tensor) -> dict[str, Tensor]:
        age = raw_columns(outputs)["fix_age"].nan_to_num()
        return {name: age * (x.quantity in ("fix", "velocity")) for name, x in self.sensors.items()}

    def lead(self, blocks: Blocks) -> Tensor:
        """No sensor reports the future, so a negative delay of the fixes means that it is the IMU that lags."""
        return (-self._receiver(blocks)["delay"]).clamp(min=0)

    def _receiver(self, blocks: Blocks) -> Blocks:
        if self.receiver is not None:
            return self.own(self.receiver, blocks)
        zero = blocks["rotation"].new_zeros(3)
        return {"lever_arm": zero, "delay": zero[:1], "wander": zero}

    def present(self, state: Tensor, input: Tensor) -> Present:
        """The `pose` and the blocks that most programs want."""
        blocks, pose = self.blocks(state), self.pose(state, input)
        imu, receiver = self.own(MOTION, blocks), self._receiver(blocks)
        named = [imu[x] for x in ("gyro_bias", "acc_bias", "gyro_scale")]
        named += [receiver[x] for x in ("lever_arm", "delay", "wander")]
        others = [
            blocks[key] for name in self.sensors if name != self.receiver for key, _ in self.estimated(name)
        ]
        whole = (x.expand(*state.shape[:-1], -1) for x in named)
        return Present(
            pose.rotation, pose.velocity, pose.place, *whole, torch.cat([state[..., :0], *others], -1)
        )  # type: ignore[call-arg]


class NavigatorFrontend(Supervisor):
    def __init__(self, system: Any) -> None:
        super().__init__(system)
        self._signature = Signature(len(system.motion.reads), RAW_SENSORS)
        self.output_names = tuple(name for names in SENSORS.values() for name in names)

    def _prepare_row(
        self, system: Any, memory: Any, sample: Sample, accuracy: Tensor | None, prior: Prior
    ) -> Prepared:
        """Each row is the first until the filter has started."""
        memory = when(prior.started.all(), memory, self.initial_memory().to(memory))
        return super()._prepare_row(system, memory, sample, accuracy, prior)

    def _raw(self, system: Any, sample: Sample, accuracy: Tensor | None) -> dict[str, Raw]:
        """An accuracy that is missing has come as zero, which is no report."""
        raw, measured = raw_columns(sample.output), dict(zip(SENSORS, sample.measured, strict=True))
        values, ages, found = system.by_sensor(sample.output), system.ages(sample.output), {}
        for name, sensor in system.sensors.items():
            channels, reports = _SIGNALS.get(sensor.quantity, ((), ()))
            present = [measured[x] for x in channels] or [torch.zeros_like(measured["fix"])]
            reported = torch.cat([raw[x] for x in reports]) if reports else None
            found[name] = Raw(values[name] if channels else 0 * ages[name], present, reported, ages[name])
        return found


def _check_components(system: Navigator) -> None:
    if system.motion.quantity != "imu":
        raise ValueError("signals: navigation needs an imu as the motion")
    for name, component in system.components.items():
        key = name if name == MOTION else f"sensors.{name}"
        if component.option("source") is not None:
            raise ValueError(
                f"{key}.from does not go with signals: navigation, which finds each signal in the log"
            )
        if (
            name != MOTION
            and component.quantity not in _SIGNALS
            and not (component.quantity is None and component.optional)
        ):
            raise ValueError(
                f"{key} reads none of the navigation signals; leave out signals, and give each component a from"
            )
