"""A user's own log, of any form: its members are found, read into streams, and merged."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import Argument, Message
from ..recording import Recording, RecordingError
from ..streams import ONBOARD, Stream
from ..tables.cells import is_clock
from ..tables.columns import Columns, column, is_axis_order, roles_given
from ..tables.table import Table
from .csv.aids import check_named
from .csv.generic import read_generic
from .csv.guess import no_sensor
from .csv.imu import table_streams
from .csv.log import AID_RATES, IMU_RATES, Log
from .members import Member, Unpacker, files_in, kind_of
from .merge import merged
from .options import OF_TABLES, WORDS, Options, Topics, as_list
from .robots import READERS, RECEIVERS
from .robots.ulog import ulog2csv_files

_DENSE = ("gyro", "acc", "mag", "gravity")


@dataclass(frozen=True)
class Opened:
    table: Table
    columns: Columns

    def has(self, *roles: str) -> bool:
        return all(map(self.columns.has, roles))

    @property
    def generic(self) -> bool:
        return self.has("input") or (self.has("output") and not self.has("gyro", "acc"))


def read_log(path: Path, options: Options) -> Recording:
    """Read a file or a folder, and the files in ``options.also``."""
    paths = [path, *map(Path, as_list(options.also))]
    with ExitStack() as stack:
        unpacker = Unpacker(stack, options.encoding)
        members = [member for one in paths for member in _as_ulog(one, options) or unpacker.members(one)]
        return named(_read(paths, members, options, unpacker), paths, members)


def _as_ulog(path: Path, options: Options) -> list[Member]:
    """A folder from ulog2csv is read as the log itself, unless the user speaks of its tables."""
    files = ulog2csv_files(path) if path.is_dir() else {}
    named = [x for x in roles_given(options.columns).values() if x and not is_axis_order(x)]
    named += [
        name
        for name in as_list(options.topic)
        if name.removesuffix(".csv") in {x.stem for x in files.values()}
    ]
    return (
        [Member(path, path, "ulog")]
        if files and not (named or any(getattr(options, x) for x in OF_TABLES))
        else []
    )


def named(recording: Recording, paths: list[Path], members: list[Member]) -> Recording:
    """The recording with its name, and the files that it came from."""
    bags = [member.file for member in members if member.file.is_dir()]
    files = [member.file for member in members if member.file.is_file()]
    endings = (".db3", ".mcap", ".yaml", ".bag")
    files += [file for bag in bags for file in sorted(bag.iterdir()) if file.suffix in endings]
    files += [file for folder in bags for file in ulog2csv_files(folder).values()]
    sources = tuple(dict.fromkeys([*paths, *files]))
    name = paths[0].resolve().name if paths[0].is_dir() else paths[0].stem
    return replace(recording, name=name, sources=sources)


def is_one_log(folder: Path) -> bool:
    """Whether the files in a folder are the sensors of one recording, rather than a recording each."""
    if ulog2csv_files(folder):
        return True
    whole, found, others = 0, set(), 0
    for file in files_in(folder):
        with suppress(RecordingError):
            if (kind := kind_of(file)) in RECEIVERS:
                others += 1
                continue
            if kind != "table":
                return False
            opened = _open(Member(file, file, kind), Options())
            roles = {role for role in (*_DENSE, "lat", "pressure") if opened.has(role)}
            whole += {"gyro", "acc"} <= roles
            others += bool(roles) and not {"gyro", "acc"} <= roles
            found |= roles
            if whole > 1 or opened.generic:
                return False
    return bool(others) and {"gyro", "acc"} <= found


def is_whole(path: Path) -> bool:
    """Whether a file is a recording by itself."""
    with suppress(RecordingError):
        if (kind := kind_of(path)) != "table":
            return kind not in RECEIVERS
        opened = _open(Member(path, path, kind), Options())
        return (
            opened.generic
            or opened.has("gyro", "acc")
            or (not opened.columns.names and opened.table.layout.filled > 5)
        )
    return False


def open_tables(
    paths: list[Path], members: list[Member], options: Options, unpacker: Unpacker, asked: Sequence[str] = ()
) -> tuple[list[Opened], list[RecordingError]]:
    """The tables, and why any that were only found, in a folder or an archive, could not be opened."""
    tables, passed = [], []
    main = next((member for member in members if member.label == paths[0] and member.kind == "table"), None)
    for member in (member for member in members if member.kind == "table"):
        try:
            by_place = member is main if main else len(members) == 1 or None
            opened = _open(member, options, len(members) > 1, by_place, asked)
        except RecordingError as error:
            if member.label in paths or len(members) == 1:
                raise
            passed.append(error)
            continue
        pieces = [] if opened.generic else unpacker.by_tag(opened.table, opened.columns)
        tables += [] if pieces else [opened]
        for piece in pieces:
            with suppress(RecordingError):  # such as rows of notes
                tables.append(_open(replace(piece, about=member.about), options, True, False, asked))
    return tables, passed


def _read(paths: list[Path], members: list[Member], options: Options, unpacker: Unpacker) -> Recording:
    path, (tables, passed) = paths[0], open_tables(paths, members, options, unpacker)
    robots = [member for member in members if member.kind != "table"]
    generic = [one for one in tables if one.generic]
    if generic and not robots and not any(one.has("gyro") and not one.generic for one in tables):
        return _generic(path, generic, options)
    if robots and not tables:
        options.refuse(OF_TABLES, f"{path}, which is not a table")
    for role, names in roles_given(options.columns).items():
        if names and not is_axis_order(names) and not any(role in one.columns.given for one in tables):
            raise RecordingError(column(role, ",".join(names)), f" fits no table in {path}")
    alone = len(tables) == 1 and not robots
    if alone and (lacking := [role for role in ("gyro", "acc") if not tables[0].has(role)]):
        raise no_sensor(tables[0].table, tables[0].columns, lacking)
    check_named(path, [one.columns for one in tables], options.wanted)

    topics, streams = Topics(as_list(options.topic)), []
    for member in robots:
        if member.kind in RECEIVERS:
            topics.named([member.label.stem])
            streams += RECEIVERS[member.kind](member.file, str(member.label), options.wanted)
        else:
            streams += READERS[member.kind](member.file, str(member.label), options.wanted, topics)
    for one in tables:
        dense = any(map(one.has, _DENSE))
        own = options if dense else replace(options, rate=None, time_unit=None)
        log = Log(one.table, one.columns, own, IMU_RATES if one.has("gyro") or one.has("acc") else AID_RATES)
        streams += table_streams(log, options, alone)
    _require_imu(path, streams, tables, passed, topics)
    return merged(path, streams, options, topics)


def _open(
    member: Member,
    options: Options,
    shared: bool = False,
    by_place: bool | None = True,
    asked: Sequence[str] = (),
) -> Opened:
    def table(time_format: str | None) -> Table:
        delimiter, encoding = (",", "utf-8") if member.ours else (options.delimiter, options.encoding)
        form = {"delimiter": delimiter, "encoding": encoding, "decimal": options.decimal}
        return Table(member.file, time_format=time_format, label=member.label, **form)

    opened = table(options.time_format)
    if shared and options.time_format and not any(map(is_clock, opened.layout.sample[0])):
        opened = table(None)
    return Opened(opened, Columns(opened, options.columns, member.about, shared, by_place, asked))


def _generic(path: Path, tables: list[Opened], options: Options) -> Recording:
    topics = Topics(as_list(options.topic))
    by_name = {one.table.path.stem: one for one in tables}
    if len(names := topics.best(dict.fromkeys(by_name, 0))) > 1:
        raise RecordingError(f"{path} holds several runs; choose one, as in ", Argument("topic", names[0]))
    topics.check(path)
    for name in ("gyro_unit", "acc_unit", "aids", "also", "gnss_offset"):
        if getattr(options, name):
            units = Message(Argument("gyro_unit"), " and ", Argument("acc_unit"), " do")
            what = units if name.endswith("unit") else Message(Argument(name), " does")
            raise RecordingError(f"{path} has input and output columns, to which ", what, " not apply")
    one = by_name[names[0]]
    return read_generic(Log(one.table, one.columns, options, None), options.truth_shape)


def _require_imu(
    path: Path, streams: list[Stream], tables: list[Opened], passed: list[RecordingError], topics: Topics
) -> None:
    found = {stream.sensor for stream in streams} - set(ONBOARD)
    if not (lacking := [WORDS[role] for role in ("gyro", "acc") if role not in found]):
        return
    for one in tables:
        if not one.columns.names and one.table.layout.filled >= 6:
            raise no_sensor(one.table, one.columns, ["gyro", "acc"])
    if bare := next((one for one in tables if not one.columns.names and one.table.layout.filled == 4), None):
        order = "name each file's columns in order, such as ", Argument("columns", "time,x,y,z")
        raise bare.columns.missing(lacking[0], *order, ", and each file after its sensor")
    holds = f"; it has {', '.join(sorted(WORDS.get(x, x) for x in found))}" if found else ""
    advice: tuple = ()
    if not tables and not path.is_dir() and (kind := kind_of(path)) in RECEIVERS:
        esf = ". An IMU in UBX's ESF messages is not read" * (kind == "ubx")
        holds, advice = ", only fixes", ("; give the IMU's log, and add ", Argument("also", str(path)), esf)
    elif topics.contents:
        advice = ". ", ". ".join(topics.contents)
    elif passed:
        advice = ". Also, ", passed[0]
    raise RecordingError(f"{path}: found no {' or '.join(lacking)}{holds}", *advice)
