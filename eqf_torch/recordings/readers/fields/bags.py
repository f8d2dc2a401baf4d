"""The topics of a bag, of standard types or of any other whose definition it holds."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy import ndarray

from ...recording import RecordingError
from ...streams import Stream, from_messages, without_unset_climb
from ...vision.bags import IMAGES, bag_calibration, bag_feed, checksum
from ...vision.feed import GivenCalibration
from ..members import Member
from ..robots.bag import Bag
from ..robots.messages import DECODERS, Decoder, deviations
from .cameras import camera_streams
from .file import File, Later, by_column
from .source import Source

# The types whose header names the sensor, as that of a type of one's own may. A pose's or a point's names the world.
_OWN_FRAME = re.compile("Imu|NavSatFix|GPSFix|MagneticField|FluidPressure|Range|Twist.*|.*Image")
_IN_BODY = ("imu", "twist", "speed", "body_velocity", "field")
_PATH = re.compile(r"\w+(?:\[\d+\])?(?:\.\w+(?:\[\d+\])?)*")


class BagFile(File):
    def __init__(self, member: Member, stack: ExitStack, calibration: GivenCalibration = None) -> None:
        self.bag = Bag(member.file, str(member.label), stack)
        super().__init__(str(member.label), self.bag.types)
        self._decoders: dict[str, list[Decoder]] = {}
        self._read: dict[str, tuple[ndarray, list[ndarray]]] = {}
        self._calibration = calibration
        self._imu: str | None = None

    def numbers(self, topic: str) -> str:
        return self.bag.listed_numbers(topic)

    def quantity(self, topic: str, source: Source) -> Later | None:
        if source.quantity == "tracks":
            return self._camera(topic, source) if self.bag.standard(topic) in IMAGES else None
        numbers = self.bag.numbers(topic)
        decoder = DECODERS.get(source.quantity or "", {}).get(self.bag.standard(topic))
        if decoder is None:
            if "data" in numbers and source.size == 1:
                return self.fields(topic, ["data"], [""])
            if "data[k]" in numbers and [len(x.data) for x in self.bag.head(topic, 1)] == [source.size]:
                return self.fields(topic, [f"data[{k}]" for k in range(source.size)], source.kinds)
            return None
        index = self._ask(topic, decoder)
        if source.quantity == "imu":
            self._imu = self._imu or topic

        def streams() -> list[Stream]:
            ticks, rows = self._rows(topic, index)
            values, variances = np.hsplit(rows, 2)
            if source.quantity == "imu":
                return from_messages(self.source, topic, ticks, {"gyro": values[:, :3], "acc": values[:, 3:]})
            stream = self.stream(topic, ticks, values, deviations(variances))
            of_gnss = source.quantity == "velocity" and self.bag.standard(topic) != "Odometry"
            return [without_unset_climb(stream) if of_gnss else stream]

        return streams

    def fields(self, topic: str, names: Sequence[str], kinds: Sequence[str]) -> Later:
        numbers, paths = self.bag.numbers(topic), []
        for name in names:
            indices = [int(k) for k in re.findall(r"\[(\d+)\]", name)]
            sizes = numbers.get(re.sub(r"\[\d+\]", "[k]", name)) if _PATH.fullmatch(name) else None
            if sizes is None or any(0 < size <= k for k, size in zip(indices, sizes, strict=True)):
                raise self.no_field(topic, name)
            paths.append([int(step) if step.isdecimal() else step for step in re.findall(r"\w+", name)])
        index = self._ask(topic, lambda message: [_follow(message, path) for path in paths])
        return lambda: by_column(self.stream(topic, *self._rows(topic, index)))

    def read(self) -> None:
        self._read = self.bag.read(self._decoders, next(iter(self._decoders), None))

    def frame(self, topic: str, source: Source) -> str:
        message, kind = self.bag.first[topic], self.bag.standard(topic)
        if isinstance(getattr(message, "child_frame_id", None), str):
            return message.child_frame_id.lstrip("/")
        if not kind or _OWN_FRAME.fullmatch(kind) or source.quantity in _IN_BODY:
            return self.bag.frame(topic)
        return ""

    def _camera(self, topic: str, source: Source) -> Later:
        calibration = bag_calibration(self.bag, topic, self._imu, self._calibration)
        index = self._ask(topic, checksum)

        def streams() -> list[Stream]:
            feed = bag_feed(self.bag, topic, calibration, *self._rows(topic, index), self._calibration)
            self.sources += feed.files
            return camera_streams(feed, self.source, topic, source)

        return streams

    def _ask(self, topic: str, decoder: Decoder) -> int:
        self._decoders.setdefault(topic, []).append(decoder)
        return len(self._decoders[topic]) - 1

    def _rows(self, topic: str, index: int) -> tuple[ndarray, ndarray]:
        if topic not in self._read:
            raise RecordingError(f"no message of {topic} in {self.source} could be read")
        ticks, tables = self._read[topic]
        return ticks, tables[index]


def _follow(value: Any, path: Sequence[str | int]) -> float:
    try:
        for step in path:
            value = getattr(value, step) if isinstance(step, str) else value[step]
    except IndexError:  # this message's array is shorter
        return np.nan
    return float(value)
