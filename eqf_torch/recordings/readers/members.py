"""The files that make up one recording: those in a folder, an archive or a workbook, or kinds of row in a file."""

import csv
import gzip
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

from .. import limits
from ..recording import RecordingError
from ..tables.columns import Columns
from ..tables.layout import split
from ..tables.names import is_header, is_lone_axis
from ..tables.table import Table
from ..tables.text import TextFile
from .android import TAGGED_HEADER, android_rows
from .robots import rtklib, tlog, ubx
from .robots.bag import is_split
from .robots.library import damage, library

TEXT = (".csv", ".tsv", ".txt", ".gcsv", ".dat", ".log", ".pos", ".nmea", ".nma", ".llh", ".ubx")
_SIGNATURES = {
    b"#ROSBAG": "ros",
    b"SQLite format 3": "ros",
    b"\x89MCAP": "ros",
    b"ULog\x01\x12\x35": "ulog",
    b"\xa3\x95\x80": "dataflash",
    b"FMT, 128, 89": "dataflash",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
}
_ENDINGS = {
    ".bag": "ros",
    ".db3": "ros",
    ".mcap": "ros",
    ".ulg": "ulog",
    ".bin": "dataflash",
    ".tlog": "tlog",
    ".nmea": "nmea",
    ".ubx": "ubx",
    ".pos": "rtklib",
    ".llh": "rtklib",
}
_MOST_PARTS = 200


@dataclass(frozen=True)
class Member:
    """A file to read, the name that messages give it, and its kind: ``table``, or a robot's format.

    ``about`` is what a ``Metadata.csv`` beside it holds. ``ours`` marks a table that we wrote, in our own form.
    """

    file: Path
    label: Path
    kind: str
    about: str = ""
    ours: bool = False


def is_bag(folder: Path) -> bool:
    """Whether a folder is a ROS 2 bag, or the pieces of a ROS 1 bag."""
    files = [x.name for x in folder.iterdir() if re.search(r"\.(?:db3|mcap)(?:\.zstd)?$", x.name)]
    pieces = {re.sub(r"_\d+\..*", "", name) for name in files}
    if not files:
        return is_split(folder)
    return (folder / "metadata.yaml").is_file() or (len(pieces) == 1 and files[0] not in pieces)


def is_dataflash(path: Path) -> bool:
    """Whether a ``.bin`` file, which could be anything, is an autopilot's log."""
    if path.suffix.lower() != ".bin" or not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURES.get(file.read(3)) == "dataflash"


def kind_of(path: Path) -> str:
    """The format of a file, by what it starts with, and only then by its name."""
    if path.is_dir():
        return "ros" if is_bag(path) else "folder"
    limits.check_file(path)
    with path.open("rb") as file:
        head = file.read(2**14)
    if kind := next((kind for start, kind in _SIGNATURES.items() if head.startswith(start)), None):
        return kind
    if tlog.PACKET.match(head) and len(tlog.PACKET.findall(head)) > len(head) / 400:
        return "tlog"
    if (
        ubx.SOLUTION.search(head)
        or head.startswith(b"\xb5\x62")
        or len(re.findall(b"\xb5\x62[\1\2]", head)) > 5
    ):
        return "ubx"
    text = head.replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xfe\xff")
    if rtklib.HEADER.search(text) or rtklib.BARE.match(text):
        return "rtklib"
    lines = text.splitlines()
    # A table may keep each sentence in a column, beside its numbers.
    if len(re.findall(r"\$[A-Z]{5},", text)) > 0.3 * len(lines):
        rows = (line.split(mark) for line in lines[:50] if "$" not in line for mark in ",;\t| ")
        return "table" if any(is_header(row, 3) for row in rows) else "nmea"
    return _ENDINGS.get(path.suffix.lower(), "table")


class Unpacker:
    """Finds the members of a path. Those that have to be unpacked last until ``stack`` is closed."""

    def __init__(self, stack: ExitStack, encoding: str | None = None) -> None:
        self._stack, self._encoding = stack, encoding
        self._folder: Path | None = None
        self._count = self._bytes = 0

    def members(self, path: Path, label: Path | None = None) -> list[Member]:
        packed, label, kind = label is not None, label or path, kind_of(path)
        if kind == "folder":
            return self._together((file, file) for file in files_in(path))
        if kind in ("zip", "gzip") and not packed:
            try:
                return self._archive(path) if kind == "zip" else self._gunzipped(path)
            except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
                raise RecordingError(f"{path} is damaged and cannot be unpacked ({error})") from None
        if kind == "table":
            text = TextFile(path, self._encoding, label)
            heads = [line for line, _ in zip(text.lines(), range(100), strict=False)]
            if sum(bool(TAGGED_HEADER.match(line)) for line in heads) > 1:
                return self._tables(text.path, android_rows(text))
            beside = [file for file in [path.with_name("Metadata.csv")] if file.is_file() and not packed]
            return [Member(path, label, kind, "".join(map(_about, beside)))]
        return [Member(path, label, kind if kind not in ("zip", "gzip") else "table")]

    def by_tag(self, table: Table, columns: Columns) -> list[Member]:
        """A table whose rows say which sensor or device they are from, as one member for each; or else none."""
        role = "sensor" if sum(map(is_lone_axis, columns.names)) >= 3 and columns.has("sensor") else "device"
        place = next((k for _, k in columns.candidates(role)), None)
        tags = set() if place is None else set(columns.cells(place))
        if (
            place is None
            or len(tags) < 2 - (role == "sensor")
            or not all(re.search("[^\\W\\d]", x) for x in tags)
        ):
            return []
        lines = (line for number, line in enumerate(table.lines()) if number >= table.layout.skip)
        try:
            rows = (
                (row[place].strip(), row) for row in split(lines, table.layout.delimiter) if len(row) > place
            )
            names = [name for k, name in enumerate(columns.names) if k != place]
            kept = ((tag, row[:place] + row[place + 1 :]) for tag, row in rows if row != columns.names)
            return self._tables(table.path, kept, names)
        except csv.Error as error:
            raise RecordingError(f"{table.path}: the quotes do not pair up ({error})") from None

    def _together(self, files: Iterable[tuple[Path, Path]]) -> list[Member]:
        listed = [(file, label) for file, label in files if file.is_dir() or file.stat().st_size]
        about = "".join(_about(file) for file, label in listed if label.name == "Metadata.csv")
        members = []
        for file, label in listed:
            try:
                members += [
                    replace(member, about=about)
                    for member in self.members(file, None if file == label else label)
                ]
            except RecordingError:  # it is not text; say so only if a sensor turns out to be missing
                members.append(Member(file, label, "table"))
        return members

    def _archive(self, path: Path) -> list[Member]:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                self._spend(path, sum(member.file_size for member in archive.infolist()))
                return self._workbook(path)
            members = {PurePosixPath(member.filename): member for member in archive.infolist()}
            names = [
                x for x in members if x.suffix.lower() in TEXT and not any(y[0] in "._" for y in x.parts)
            ]
            top = min((len(name.parts) for name in names), default=0)
            files = []
            for name in sorted(name for name in names if len(name.parts) == top):
                with archive.open(members[name]) as member:
                    files.append((self._copied(path, member, name.suffix), Path(f"{path}/{name}")))
        return self._together(files)

    def _gunzipped(self, path: Path) -> list[Member]:
        with gzip.open(path) as file:
            return self.members(self._copied(path, file, Path(path.stem).suffix), path / path.stem)

    def _workbook(self, path: Path) -> list[Member]:
        openpyxl = library("openpyxl", path)
        with damage(path, "a workbook"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)

            def rows() -> Iterator[tuple[str, list]]:
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some programs state too few rows
                    width = 0
                    for row in sheet.iter_rows(values_only=True):
                        width = max(width, len(row))
                        yield sheet.title, [*row, *[None] * (width - len(row))]

            return self._tables(path, rows())

    def _tables(
        self, source: Path, rows: Iterable[tuple[str, list]], header: list | None = None
    ) -> list[Member]:
        writers, members = {}, []
        with ExitStack() as files:
            for tag, row in rows:
                if tag not in writers:
                    members.append(
                        Member(
                            self._new(source, ".csv"),
                            source / (re.sub(r"[/\\]", "_", tag) + ".csv"),
                            "table",
                            ours=True,
                        )
                    )
                    writers[tag] = csv.writer(
                        files.enter_context(members[-1].file.open("w", encoding="utf-8", newline=""))
                    )
                    writers[tag].writerows(filter(None, [header]))
                self._spend(source, writers[tag].writerow(row))
        return members

    def _copied(self, source: Path, file: IO[bytes] | gzip.GzipFile, suffix: str) -> Path:
        with (target := self._new(source, suffix)).open("wb") as output:
            while block := file.read(2**20):
                self._spend(source, output.write(block))
        return target

    def _new(self, source: Path, suffix: str) -> Path:
        self._folder = self._folder or Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        self._count += 1
        if self._count > _MOST_PARTS:
            raise RecordingError(f"{source} has over {_MOST_PARTS} tables; give those of one recording")
        return self._folder / f"{self._count}{suffix}"

    def _spend(self, source: Path, size: int) -> None:
        self._bytes += size
        if self._bytes > limits.FILE_BYTES:
            raise RecordingError(f"{source} unpacks to more than the limit of {limits.FILE_BYTES:,} bytes")


def files_in(folder: Path) -> list[Path]:
    """What a folder holds that could be a part of a recording."""
    return [
        path
        for path in sorted(folder.iterdir())
        if not path.name.startswith(".")
        and (is_bag(path) if path.is_dir() else path.suffix.lower() in (*TEXT, *_ENDINGS, ".xlsx"))
        and (path.suffix.lower() != ".bin" or is_dataflash(path))
        and (path.is_dir() or (path.is_file() and not _is_result(path)))
    ]


def _is_result(path: Path) -> bool:
    """Whether ``eqf-run`` wrote it. Its columns would pass for sensors in the next run."""
    with path.open("rb") as file:
        return file.read(40).startswith((b"time,qw,qx,qy,qz,bias_x", b"time,lat,lon,alt,qw,qx,qy,qz,"))


def _about(file: Path) -> str:
    with file.open(encoding="utf-8", errors="replace") as text:
        return text.read(2000)
