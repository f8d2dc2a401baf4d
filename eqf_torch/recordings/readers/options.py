"""What the user says of a log, checked once. ``read_csv`` describes each option."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import Argument, Message
from .. import limits
from ..recording import RecordingError, warn
from ..streams import AIDS
from ..tables.columns import ColumnSpec, roles_given
from ..vision.calibration import Calibration

WORDS = {"gyro": "gyroscope", "acc": "accelerometer", "mag": "magnetometer", "speed": "wheel speed"}
OF_TABLES = ("rate", "time_unit", "time_format", "quaternion_order", "delimiter", "decimal", "encoding")
_AIDS = {"magnetometer" if sensor == "mag" else sensor: sensor for sensor in AIDS}


@dataclass(frozen=True)
class Options:
    columns: ColumnSpec | None = None
    rate: float | None = None
    time_unit: str | float | None = None
    time_format: str | None = None
    gyro_unit: str | float | None = None
    acc_unit: str | float | None = None
    quaternion_order: str | None = None
    truth_frame: str = "ENU"
    truth_shape: Sequence[int] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    aids: Sequence[str] | None = None
    also: str | Path | Sequence[str | Path] = ()
    topic: str | Sequence[str] = ()
    gnss_offset: float | None = None
    hard_iron: bool = False
    calibration: str | Path | Calibration | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            limits.check_rate(self.rate)
        for name, value, choices in (
            ("quaternion_order", self.quaternion_order or "wxyz", ("wxyz", "xyzw")),
            ("truth_frame", self.truth_frame.upper(), ("ENU", "NED", "NWU")),
            *(("aids", aid, tuple(_AIDS)) for aid in as_list(self.aids or ())),
        ):
            if value not in choices:
                advice = f"{', '.join(choices[:-1])} or {choices[-1]}"
                raise RecordingError(Argument(name), f" is {value!r}; it must be {advice}")
        if self.gnss_offset is not None and not (
            math.isfinite(self.gnss_offset) and abs(self.gnss_offset) < 4e9
        ):
            raise RecordingError(Argument("gnss_offset"), f" is {self.gnss_offset}; give a number of seconds")

    def refuse(self, names: Collection[str], what: str) -> None:
        """Raise an error if any of these was given, since it does not apply to ``what``."""
        for name in names:
            if getattr(self, name) not in (getattr(Options, name), []):
                raise RecordingError(Argument(name), f" does not apply to {what}")

    @property
    def outputs(self) -> list[str]:
        """The sensors whose readings stand side by side in the outputs."""
        return [_AIDS[aid] for aid in as_list(self.aids)] if self.aids else ["mag"]

    @property
    def vouched(self) -> set[str]:
        """What the user spoke for, so that a doubt about it is only a warning."""
        given = {"gyro": self.gyro_unit, "acc": self.acc_unit, "time": self.rate or self.time_unit}
        return {
            role for role, value in (given | {"mag": self.hard_iron or None}).items() if value is not None
        }

    @property
    def wanted(self) -> set[str]:
        """The sensors to read: the IMU, and the outputs that were not left out."""
        left_out = {role for role, names in roles_given(self.columns).items() if not names}
        roles = {"velocity": {"vel_e", "ground_speed"}, "speed": {"wheel_speed"}, "barometer": {"baro_alt"}}
        return {"gyro", "acc"} | {x for x in self.outputs if not roles.get(x, {x}) & left_out}


@dataclass
class Topics:
    """Chooses among the topics or files that offer one sensor, by the names that the user gave."""

    asked: list[str]
    seen: set[str] = field(default_factory=set)
    contents: list[str] = field(default_factory=list)  # what to say of each log, if none has an IMU

    def named(self, names: Collection[str]) -> list[str]:
        """Those of these that the user asked for."""
        self.seen |= set(names)
        return [name for name in names if any(_same(name, other) for other in self.asked)]

    def best(self, offers: Mapping[str, float]) -> list[str]:
        """Those that were asked for; or else those with the least doubt."""
        return self.named(offers) or [name for name, doubt in offers.items() if doubt == min(offers.values())]

    def pick(self, source: object, offers: Mapping[str, Mapping[str, float]]) -> dict[str, list[str]]:
        """The sensors to take from each topic, given the doubt about each topic that offers a sensor.

        Where several are alike, an optional sensor is left out, and any other is refused.
        """
        best = {sensor: self.best(topics) for sensor, topics in offers.items() if topics}
        tied = {sensor: names for sensor, names in best.items() if len(names) > 1}
        if needed := [sensor for sensor in tied if sensor in ("gyro", "acc", "position")]:
            raise RecordingError(_several(source, {sensor: tied[sensor] for sensor in needed}, ""))
        if tied:
            warn(_several(source, tied, ", so none was used"))
        picked: dict[str, list[str]] = {}
        for sensor, names in best.items():
            if sensor not in tied:
                picked.setdefault(names[0], []).append(sensor)
        return picked

    def check(self, source: object) -> None:
        """Refuse a name that nothing has."""
        for name in self.asked:
            if not any(_same(name, other) for other in self.seen):
                there = f"there are {', '.join(sorted(self.seen))}"
                raise RecordingError(Argument("topic", name), f" names no sensor in {source}; {there}")


def _several(source: object, tied: dict[str, list[str]], result: str) -> Message:
    if "gyro" in tied and tied["gyro"] == tied.get("acc"):
        tied = {
            "IMU" if sensor == "gyro" else sensor: names for sensor, names in tied.items() if sensor != "acc"
        }
    lists = " and ".join(
        f"{WORDS.get(sensor, sensor)} ({', '.join(names)})" for sensor, names in tied.items()
    )
    flags = [Message(" ", Argument("topic", x[0] if " " not in x[0] else f'"{x[0]}"')) for x in tied.values()]
    return Message(f"{source} has more than one {lists}{result}; choose, as in", *flags)


def listed(types: Mapping[str, str]) -> str:
    """Topics with their types, for a message."""
    return ", ".join(
        f"{name} ({kind.replace('/msg/', '/')})" if kind else name for name, kind in sorted(types.items())
    )


def some(names: Iterable[str], most: int = 80) -> str:
    """Names for a message, without the end of a very long list."""
    names = list(names)
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def as_list(items: str | Path | Sequence) -> list:
    return [items] if isinstance(items, str | Path) else list(items)


def _same(one: str, other: str) -> bool:
    return one.strip("/").casefold().removesuffix(".csv") == other.strip("/").casefold().removesuffix(".csv")
