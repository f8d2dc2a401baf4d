"""An open ROS 1 or ROS 2 bag, through ``rosbags``: its topics, their messages, and their clocks."""

import re
import shutil
import tempfile
from array import array
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...recording import RecordingError, warn
from ...tables.text import ZSTD
from ..options import some
from .library import damage, library
from .messages import Decoder

_ADVICE = "; rosbag reindex, ros2 bag reindex or mcap recover may mend it"
_STANDARD = ("geometry_msgs", "sensor_msgs", "nav_msgs", "gps_msgs", "gps_common")
_OTHER_CLOCK = 2e9  # nanoseconds; no transport takes this long


class Bag:
    """It stays open until ``stack`` is closed.

    Attributes:
        source: Its name in messages.
        types: The type of each topic that has messages, such as ``sensor_msgs/msg/Imu``.
        definitions: The constants and the fields of each type that is known.
        first: The first message of each topic that was read.
    """

    def __init__(self, path: Path, source: str, stack: ExitStack) -> None:
        reading = library("rosbags.highlevel", source)
        self._path, self.source = path, source
        with damage(source, "a ROS bag", _ADVICE):
            store = _store("LATEST")  # ROS 2 bags before Iron hold no definitions
            self._bag = stack.enter_context(reading.AnyReader(_files(path, stack), default_typestore=store))
            self.types: dict[str, str] = {x.topic: x.msgtype for x in self._bag.connections if x.msgcount}
        self.definitions = self._bag.typestore.fielddefs
        self.first: dict[str, Any] = {}

    def standard(self, topic: str) -> str:
        """The short name of a topic's type, or "" if it is the user's own, which may have any name."""
        package, *_, name = self.types[topic].split("/")
        return name if package in _STANDARD else ""

    def frame(self, topic: str) -> str:
        """The frame in the header of a topic that was read."""
        return getattr(getattr(self.first[topic], "header", None), "frame_id", "").lstrip("/")

    def undefined(self, topic: str) -> str:
        """Why a topic cannot be read, if its type is not known."""
        return (self.types[topic] not in self.definitions) * (
            f"{self.source} does not hold the definition of {self.types[topic]}, the type of {topic}. "
            "Bags of ROS 2 before Iron have none; convert it to MCAP with ros2 bag convert, where the type "
            "is installed"
        )

    def numbers(self, topic: str) -> dict[str, tuple[int, ...]]:
        """Each numeric field, such as ``poses[k].x``, and the lengths of the arrays on the way; 0 if they vary."""
        if self.undefined(topic):
            raise RecordingError(self.undefined(topic))
        return dict(self._leaves(self.types[topic], "", ()))

    def listed_numbers(self, topic: str) -> str:
        return some(
            _shown(*pair) for pair in self.numbers(topic).items() if not pair[0].startswith("header.")
        )

    def head(self, topic: str, count: int) -> list[Any]:
        """The first messages of a topic."""
        with damage(self.source, "a ROS bag", _ADVICE):
            messages = self._bag.messages(self._connections([topic]))
            found = [
                self._message(data, x.msgtype)
                for _, (x, _, data) in zip(range(count), messages, strict=False)
            ]
            messages.close()
        return found

    def each(self, topic: str) -> Iterator[Any]:
        """The messages of a topic that ``read`` could read, which has warned of any others."""
        with suppress(Exception):
            for one, _, data in self._bag.messages(self._connections([topic])):
                with suppress(Exception):
                    yield self._message(data, one.msgtype)

    def visit(self, topics: Collection[str], take: Callable[[str, int, Any], None]) -> None:
        """Call ``take`` with the topic, the time of arrival and the content of each sound message."""
        connections, failure, read = self._connections(topics), None, 0
        try:
            for one, arrived, data in self._bag.messages(connections) if connections else ():
                try:
                    take(one.topic, arrived, self._message(data, one.msgtype))
                    read += 1
                except Exception as error:  # one damaged message need not cost the rest
                    failure = failure or error
        except Exception as error:  # the library raises whatever its storage does
            failure = error
        if failure and not read:
            with damage(self.source, "a ROS bag", _ADVICE):
                raise failure
        held = sum(one.msgcount for one in connections)
        if failure or read < held:
            warn(f"{self.source} is cut short or damaged; {read:,} of its {held:,} messages were read")

    def read(
        self, decoders: Mapping[str, Sequence[Decoder]], reference: str | None
    ) -> dict[str, tuple[ndarray, list[ndarray]]]:
        """For each topic that could be read: its times on the clock of ``reference``, and each decoder's rows."""
        stamps = {topic: array("q") for topic in decoders}
        rows = {topic: [array("d") for _ in own] for topic, own in decoders.items()}

        def take(topic: str, arrived: int, message: Any) -> None:
            values, stamp = [decode(message) for decode in decoders[topic]], _stamp(message)
            stamps[topic].extend(array("q", (arrived if stamp is None else stamp, arrived)))
            self.first.setdefault(topic, message)
            for table, row in zip(rows[topic], values, strict=True):
                table.extend(row)

        self.visit(decoders, take)
        # SQLite fills a page that is cut short with zeros, and says nothing.
        files = self._path.iterdir() if self._path.is_dir() else [self._path]
        if any(file.suffix == ".db3" and file.stat().st_size % 512 for file in files):
            warn(f"{self.source} is cut short; what could be read of it was used")
        times = {topic: np.frombuffer(x, np.int64).reshape(-1, 2).T for topic, x in stamps.items() if x}
        return {
            topic: (ticks, [np.frombuffer(table).reshape(len(ticks), -1) for table in rows[topic]])
            for topic, ticks in self._on_one_clock(times, reference).items()
        }

    def _on_one_clock(self, times: Mapping[str, ndarray], reference: str | None) -> dict[str, ndarray]:
        """A driver may stamp with its device's clock, or not at all. The times of arrival tie the topics together."""
        ticks, lags = {}, {}
        for topic, (own, arrived) in times.items():
            if not own.any() or (len(own) > 1 and (np.diff(own) == 0).mean() > 0.9):
                warn(f"{self.source}: {topic} has no stamps of its own, so the times of arrival were used")
            elif _stamp(self.first[topic]) is not None:
                ticks[topic], lags[topic] = own, int(np.sort(arrived - own)[len(own) // 2])
            ticks.setdefault(topic, arrived)
        if reference is None or reference not in times:
            return ticks
        # With no stamps on the reference, a short lag of the others is their latency, and a long one is the clock's.
        least = min(lags.values(), key=abs, default=0)
        usual = lags.get(reference, least if abs(least) > _OTHER_CLOCK else 0)
        for topic in times:
            shift = lags.get(topic, 0) - usual
            if topic not in lags:
                ticks[topic] = ticks[topic] + shift
            elif abs(shift) > _OTHER_CLOCK:
                ticks[topic] = ticks[topic] + shift
                warn(
                    f"{self.source}: {topic} is stamped by another clock than {reference}, "
                    f"so it was moved by {shift / 1e9:.3f} s, going by when the messages arrived"
                )
        return ticks

    def _leaves(
        self, kind: str, prefix: str, sizes: tuple[int, ...]
    ) -> Iterator[tuple[str, tuple[int, ...]]]:
        for name, (node, detail) in self.definitions[kind][1]:
            path, own = prefix + name, sizes
            if node.name in ("ARRAY", "SEQUENCE"):
                path, own = f"{path}[k]", (*sizes, detail[1] if node.name == "ARRAY" else 0)
                node, detail = detail[0]
            if node.name == "NAME":
                yield from self._leaves(detail, f"{path}.", own)
            elif "string" not in detail[0]:
                yield path, own

    def _connections(self, topics: Collection[str]) -> list[Any]:
        return [one for one in self._bag.connections if one.topic in topics]

    def _message(self, data: bytes, kind: str) -> Any:
        try:
            return self._bag.deserialize(data, kind)
        except Exception:
            if bytes(data[:4]) == ZSTD:
                raise RecordingError(
                    f"{self.source} has messages compressed with zstd; give the folder, with its metadata.yaml"
                ) from None
            if kind != "sensor_msgs/msg/Range" or not self._bag.is2:
                raise
            return _store("ROS2_HUMBLE").deserialize_cdr(data, kind)  # it had no variance yet


def is_split(folder: Path) -> bool:
    """Whether a folder's ROS 1 bags are the pieces of one, as ``rosbag record --split`` numbers them."""
    files = sorted(folder.glob("*.bag"))
    if len(files) > 1 and all(re.search(r"_\d+$", file.stem) for file in files):
        with suppress(RecordingError), damage(folder, "a ROS bag"):
            spans = sorted(_span(file, file.stat().st_mtime_ns) for file in files)
            return all(-0.5e9 < after[0] - before[1] < _OTHER_CLOCK for before, after in pairwise(spans))
    return False


@cache
def _span(file: Path, _changed: int) -> tuple[int, int]:
    with library("rosbags.rosbag1", file).Reader(file) as bag:
        return bag.start_time, bag.end_time


def _shown(path: str, sizes: tuple[int, ...]) -> str:
    for size in sizes:
        path = path.replace("[k]", f"[0..{size - 1}]" if size else "[0..]", 1)
    return path


@cache
def _store(name: str) -> Any:
    types = library("rosbags.typesys", "a bag")
    return types.get_typestore(getattr(types.Stores, name))


def _stamp(message: Any) -> int | None:
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return stamp.sec * 10**9 + stamp.nanosec if stamp is not None and hasattr(stamp, "nanosec") else None


def _files(path: Path, stack: ExitStack) -> list[Path]:
    """The library goes by a file's ending, and a folder's index is missing if the recorder was killed."""
    if path.is_dir():
        pieces = [file for file in sorted(path.iterdir()) if file.suffix in (".db3", ".mcap")]
        if is_split(path):
            return sorted(path.glob("*.bag"))
        return [path] if (path / "metadata.yaml").is_file() else pieces
    with path.open("rb") as file:
        ending = {b"#": ".bag", b"S": ".db3", b"\x89": ".mcap"}.get(file.read(1), path.suffix)
    if ending == path.suffix:
        return [path]
    return [
        Path(shutil.copyfile(path, Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"bag{ending}"))
    ]
