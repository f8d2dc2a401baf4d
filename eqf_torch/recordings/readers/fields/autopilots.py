"""The topics of PX4's and ArduPilot's logs, and the fixes in a receiver's file."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ...frames import swap_enu_ned
from ...recording import RecordingError
from ...streams import Stream
from ..options import Topics, listed
from ..parts import Part
from ..robots import READERS, dataflash, ulog
from ..robots.library import Messages
from .file import File, Later, by_column, some
from .source import SENSORS, Source


class _Autopilot(File):
    """Both formats are read whole when they are opened, and differ only in these three functions."""

    _offers: Callable[[dict[str, Messages], str], Collection[str]]
    _streams: Callable[[str, str, dict[str, Messages], Sequence[str]], list[Stream]]
    _ticks: Callable[[Messages], ndarray]

    def __init__(self, source: str, data: dict[str, Messages]) -> None:
        super().__init__(source, dict.fromkeys(data, ""))
        self._data = data

    def contents(self) -> str:
        return f"{self.source} has the topics {listed(self.topics)}"

    def numbers(self, topic: str) -> str:
        return some(name for name in self._data[topic] if "_padding" not in name)

    def quantity(self, topic: str, source: Source) -> Later | None:
        sensors = SENSORS.get(source.quantity or "", ("speed",))
        if "speed" in sensors or not all(topic in self._offers(self._data, x) for x in sensors):
            return None
        return lambda: self._streams(self.source, topic, self._data, sensors)

    def fields(self, topic: str, names: Sequence[str], kinds: Sequence[str]) -> Later:
        data = self._data[topic]
        for name in names:
            if name not in data:
                raise self.no_field(topic, name)
        try:
            ticks = self._ticks(data)
        except KeyError:
            raise RecordingError(f"{topic} in {self.source} has no times") from None
        return lambda: by_column(self.stream(topic, ticks, np.stack([data[name] for name in names], axis=1)))


class UlogFile(_Autopilot):
    _offers = staticmethod(ulog.ulog_offers)
    _streams = staticmethod(ulog.topic_streams)
    _ticks = staticmethod(ulog.ulog_ticks)

    def __init__(self, part: Part) -> None:
        super().__init__(str(part.label), ulog.ulog_topics(part.file, str(part.label)))

    def quantity(self, topic: str, source: Source) -> Later | None:
        if source.quantity != "orientation" or "attitude" not in topic or "q[3]" not in self._data[topic]:
            return super().quantity(topic, source)
        columns = self.fields(topic, [f"q[{k}]" for k in range(4)], source.kinds)

        def streams() -> list[Stream]:
            """Only the world is turned. The body's axes stay those of the IMU."""
            parts = columns()
            return [replace(parts[0], values=swap_enu_ned(np.hstack([x.values for x in parts])))]

        return streams


class DataFlashFile(_Autopilot):
    """``items`` are all that will be asked for, since to keep every field of every message is slow."""

    _offers = staticmethod(dataflash.dataflash_offers)
    _streams = staticmethod(dataflash.message_streams)
    _ticks = staticmethod(dataflash.dataflash_ticks)

    def __init__(self, part: Part, items: Collection[str]) -> None:
        whole = {item.lstrip("-/").partition(".")[0].partition("[")[0] for item in items}
        super().__init__(str(part.label), dataflash.dataflash_messages(part.file, str(part.label), whole))


class ReceiverFile(File):
    """NMEA sentences or an RTKLIB solution: one topic, which has the name of the file."""

    def __init__(self, part: Part) -> None:
        super().__init__(str(part.label), {part.label.stem: part.kind.upper()})
        self._part = part
        self._wanted: set[str] = set()
        self._found: list[Stream] = []

    def topic(self, name: str) -> str | None:
        label = self._part.label
        return label.stem if name in (label.stem, label.name, str(label)) else None

    def contents(self) -> str:
        return f"{self.source} gives a fix and a velocity, under the name {self._part.label.stem}"

    def quantity(self, topic: str, source: Source) -> Later | None:
        if source.quantity not in ("fix", "velocity"):
            return None
        (sensor,) = SENSORS[source.quantity]
        self._wanted.add(sensor)
        return lambda: [stream for stream in self._found if stream.sensor == sensor]

    def read(self) -> None:
        if self._wanted:
            self._found = READERS[self._part.kind](self._part.file, self.source, self._wanted, Topics([]))
