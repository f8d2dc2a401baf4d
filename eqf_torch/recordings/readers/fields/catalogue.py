"""The files of one recording, and which of them has each topic, field or column."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ....errors import Message
from ...recording import Recording, RecordingError
from ...streams import Stream
from ...tables.columns import column, roles_given
from ...vision.folder import camera_folders
from ..datasets.asl import imu_file
from ..logs import named, open_tables
from ..members import Member, Unpacker
from ..options import OF_TABLES, Options, as_list
from ..robots import AUTOPILOTS
from .autopilots import AutopilotFile, ReceiverFile
from .bags import BagFile
from .cameras import CameraFolder
from .file import File, Later
from .source import Source
from .tables import TableFile


class Item(NamedTuple):
    """What a name means. ``field`` is "" for a whole topic."""

    file: File
    topic: str
    field: str
    sign: int = 1


class Catalogue:
    """Opens a path and ``options.also`` until ``stack`` is closed. ``items`` are all the names to be asked for."""

    def __init__(self, path: Path, options: Options, items: Sequence[str], stack: ExitStack) -> None:
        self._paths = [path, *map(Path, as_list(options.also))]
        unpacker = Unpacker(stack, options.encoding)
        self._parts = [
            member for one in self._paths for file in _expanded(one) for member in unpacker.members(file)
        ]
        sought = [
            name for item in items for name in (item, item.partition(".")[2], item.rpartition(".")[2]) if name
        ]
        opened, self._passed = open_tables(self._paths, self._parts, options, unpacker, sought)
        self._tables = [TableFile(one, options) for one in opened]
        self.files: list[File] = [_file(x, items, options, stack) for x in self._parts if x.kind != "table"]
        self.files += self._tables
        self.files += [CameraFolder(x, options.calibration) for one in self._paths for x in _cameras(one)]
        if not self.files:
            raise self._passed[0] if self._passed else RecordingError(f"{path} holds no log that can be read")
        if not opened:
            options.refuse([*OF_TABLES, "columns"], f"{path}, which is not a table")
        for role, names in roles_given(options.columns).items():
            if not any(role in one.columns.given for one in opened):
                raise RecordingError(column(role, ",".join(names)), f" fits no table in {path}")

    def contents(self) -> Message:
        """All that there is to choose from."""
        passed = (". Also, ", self._passed[0]) if self._passed else ()
        return Message("; ".join(file.contents() for file in self.files), *passed)

    def topic(self, name: str) -> Item | None:
        """The topic or file with this name."""
        found = [Item(file, topic, "") for file in self.files if (topic := file.topic(name))]
        if len(found) > 1:
            raise RecordingError(f"{name} is in both {found[0].file.source} and {found[1].file.source}")
        return found[0] if found else None

    def items(self, names: Sequence[str]) -> list[Item]:
        """What each name of a list means. A column that several tables have is of the one that has them all."""
        meanings = [self._meanings(name) for name in names]
        common = [file for file in self.files if all(any(x.file is file for x in own) for own in meanings)]
        items = []
        for name, own in zip(names, meanings, strict=True):
            if len(own := [x for x in own if x.file in common] or own) > 1:
                example = f"{own[0].topic}.{own[0].field}"
                both = " and ".join(x.file.source for x in own[:2])
                raise RecordingError(f"both {both} have a column {name!r}; choose one, as in {example}")
            items.append(own[0])
        return items

    def quantity(self, item: Item, source: Source) -> Later | None:
        """Ask for what a topic is known to hold."""
        self._lead(item.file)
        return item.file.quantity(item.topic, source)

    def fields(self, items: Sequence[Item], kinds: Sequence[str]) -> Later:
        """Ask for a stream for each item. Those of one topic share their ticks."""
        groups: dict[tuple[File, str], list[int]] = {}
        for index, item in enumerate(items):
            self._lead(item.file)
            groups.setdefault((item.file, item.topic), []).append(index)
        asked = [
            (indices, file.fields(topic, [items[k].field for k in indices], [kinds[k] for k in indices]))
            for (file, topic), indices in groups.items()
        ]

        def streams() -> list[Stream]:
            found = {k: x for indices, later in asked for k, x in zip(indices, later(), strict=True)}
            return [replace(found[k], values=found[k].values * item.sign) for k, item in enumerate(items)]

        return streams

    def read(self) -> None:
        for file in self.files:
            file.read()

    def named(self, recording: Recording) -> Recording:
        """The recording with its name, and the files that it came from."""
        recording = named(recording, self._paths, self._parts)
        further = [path for file in self.files for path in file.sources]
        recording = replace(recording, sources=tuple(dict.fromkeys([*recording.sources, *further])))
        if imu := imu_file(self._paths[0]):
            sensors = imu.resolve().parent.parent
            return replace(recording, name=(sensors.parent if sensors.name == "mav0" else sensors).name)
        return recording

    def _lead(self, file: File) -> None:
        if isinstance(file, TableFile) and not any(table.leads for table in self._tables):
            file.leads = True

    def _meanings(self, name: str) -> list[Item]:
        name = name.strip().replace("\N{MINUS SIGN}", "-")
        literal = any(name in table.columns.names for table in self._tables)
        sign, name = (-1, name[1:]) if name.startswith("-") and not literal else (1, name)
        dots = [] if literal else [k for k, letter in enumerate(name) if letter == "."]
        for dot in reversed(dots):  # a file's name may have dots too
            if item := self.topic(name[:dot]):
                return [item._replace(field=name[dot + 1 :], sign=sign)]
        # A number alone is of the table that was given first.
        first = [table for table in self._tables if table.table.path == self._paths[0]] or self._tables
        tables = [x for x in self._tables if x.columns.find(name, by_number=x in first) is not None]
        if tables:
            return [Item(table, table.name, name, sign) for table in tables]
        if item := self.topic(name):
            return [item._replace(sign=sign)]
        what = (
            "topic"
            if not self._tables
            else "single column"
            if len(self._tables) == len(self.files)
            else "topic or column"
        )
        wanted = name if self._tables else name.partition(".")[0]
        raise RecordingError(f"there is no {what} {wanted!r}; ", self.contents())


def _expanded(path: Path) -> list[Path]:
    """A sequence in the ASL layout has a folder for each sensor."""
    path.stat()
    if (imu := imu_file(path)) is None:
        return [path]
    others = sorted(imu.resolve().parent.parent.glob("*/data.csv"))
    others = [file for file in others if file.parent not in _cameras(path)]
    return [imu, *(file for file in others if file.stat().st_size and file != imu.resolve())]


def _cameras(path: Path) -> list[Path]:
    imu = imu_file(path)
    return list(camera_folders(imu.resolve().parent.parent).values()) if imu else []


def _file(member: Member, items: Sequence[str], options: Options, stack: ExitStack) -> File:
    if member.kind == "ros":
        return BagFile(member, stack, options.calibration)
    return AutopilotFile(member, items) if member.kind in AUTOPILOTS else ReceiverFile(member)
