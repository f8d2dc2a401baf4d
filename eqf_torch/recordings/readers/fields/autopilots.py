"""The topics of an autopilot's log, and the fixes in a receiver's file."""

from collections.abc import Collection, Sequence

from ...frames import swap_enu_ned
from ...recording import RecordingError
from ...streams import Stream
from ..members import Member
from ..options import some
from ..robots import AUTOPILOTS, RECEIVERS
from .file import File, Later, by_column
from .source import SENSORS, Source


class AutopilotFile(File):
    """``items`` are all that will be asked for, since to keep every field of every message is slow."""

    def __init__(self, member: Member, items: Collection[str]) -> None:
        whole = {item.lstrip("-/").partition(".")[0].partition("[")[0] for item in items}
        self.log = AUTOPILOTS[member.kind](member.file, str(member.label), whole)
        super().__init__(str(member.label), dict.fromkeys(self.log.data, ""))

    def numbers(self, topic: str) -> str:
        return some(name for name in self.log.data[topic] if "_padding" not in name)

    def quantity(self, topic: str, source: Source) -> Later | None:
        if source.quantity == "orientation" and "attitude" in topic and "q[3]" in self.log.data[topic]:
            # Only the world is turned. The body's axes stay those of the IMU.
            turns = swap_enu_ned(self.log.columns(topic, *(f"q[{k}]" for k in range(4))))
            return lambda: [self.stream(topic, self.log.ticks(topic), turns)]
        sensors = SENSORS.get(source.quantity or "", ("speed",))
        if "speed" in sensors or not all(topic in self.log.offers(x) for x in sensors):
            return None
        return lambda: self.log.streams(topic, sensors)

    def fields(self, topic: str, names: Sequence[str], kinds: Sequence[str]) -> Later:
        for name in names:
            if name not in self.log.data[topic]:
                raise self.no_field(topic, name)
        try:
            ticks = self.log.ticks(topic)
        except KeyError:
            raise RecordingError(f"{topic} in {self.source} has no times") from None
        return lambda: by_column(self.stream(topic, ticks, self.log.columns(topic, *names)))


class ReceiverFile(File):
    """NMEA, UBX or an RTKLIB solution: one topic, which has the name of the file."""

    def __init__(self, member: Member) -> None:
        super().__init__(str(member.label), {member.label.stem: member.kind.upper()})
        self._member = member
        self._wanted: set[str] = set()
        self._found: list[Stream] = []

    def topic(self, name: str) -> str | None:
        label = self._member.label
        return label.stem if name in (label.stem, label.name, str(label)) else None

    def contents(self) -> str:
        return f"{self.source} gives a fix and a velocity, under the name {self._member.label.stem}"

    def quantity(self, topic: str, source: Source) -> Later | None:
        if source.quantity not in ("fix", "velocity"):
            return None
        (sensor,) = SENSORS[source.quantity]
        self._wanted.add(sensor)
        return lambda: [stream for stream in self._found if stream.sensor == sensor]

    def read(self) -> None:
        if self._wanted:
            self._found = RECEIVERS[self._member.kind](self._member.file, self.source, self._wanted)
