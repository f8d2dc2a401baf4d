"""NMEA 0183 sentences from a receiver, through ``pynmeagps``. Times are UTC."""

import re
from array import array
from collections.abc import Collection, Iterator
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np

from ...recording import warn
from ...streams import SEA_LEVEL, Stream, along_course, from_messages, with_fixes
from ...tables.text import TextFile
from ...tables.units import UNITS
from ..options import Topics
from .library import library

_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|GNS|RMC|GST|VTG|ZDA),[^$\r\n*]*(?:\*[0-9A-Fa-f]{2})?")
_FIELDS = (
    "time",
    "day",
    "lat",
    "lon",
    "sea",
    "separation",
    "sd_e",
    "sd_n",
    "sd_v",
    "speed",
    "course",
    "none",
)
_NAN = float("nan")


def nmea_streams(path: Path, source: str, wanted: Collection[str], topics: Topics) -> list[Stream]:
    """The sentences with one time make one fix. Anything else on a line, such as a terminal's stamp, is ignored."""
    rows, damaged = array("d"), 0
    epoch: dict[str, float] = {}
    for fields in _sentences(path, source):
        if fields is None:
            damaged += 1
            continue
        if "time" in epoch and fields.get("time", epoch["time"]) != epoch["time"]:
            rows.extend(epoch.get(name, _NAN) for name in _FIELDS)
            epoch = {}
        epoch |= fields
    rows.extend(epoch.get(name, _NAN) for name in _FIELDS)
    if damaged:
        warn(f"{source}: {damaged} cut or damaged sentence(s) were left out")
    table = np.frombuffer(rows).reshape(-1, len(_FIELDS))
    data = dict(zip(_FIELDS, table[np.isfinite(table[:, 0])].T, strict=True))

    days = np.cumsum(np.diff(data["time"], prepend=data["time"][:1]) < -43_200)  # past midnight
    dated = np.isfinite(data["day"])
    days += int(np.median((data["day"] - days)[dated])) if dated.any() else 0
    ticks = days * 86_400 * 10**9 + np.rint(data["time"] * 1e6).astype(np.int64) * 1000
    fixed = np.c_[data["none"] != 1]
    place = np.where(
        fixed, np.c_[data["lat"], data["lon"], data["sea"] + np.nan_to_num(data["separation"])], np.nan
    )
    velocity = np.where(
        fixed, along_course(data["speed"] * UNITS["speed"]["knots"][0], data["course"]), np.nan
    )
    found: dict[str, Any] = {
        "position": (place, np.c_[data["sd_e"], data["sd_n"], data["sd_v"]]),
        "velocity": velocity,
    }
    name = Path(source).stem
    topics.named([name])
    found = {sensor: values for sensor, values in found.items() if sensor in wanted}
    streams = from_messages(source, name, ticks, found, clock="" if dated.any() else "day")
    note = SEA_LEVEL * bool(np.isfinite(data["sea"]).any() and np.isnan(data["separation"]).all())
    return with_fixes(streams, source, name, "position" in wanted, note)


def _sentences(path: Path, source: str) -> Iterator[dict[str, float] | None]:
    """What each sentence says, or None for one that is damaged."""
    module = library("pynmeagps", source)
    with path.open("rb") as file:
        wide = b"$\0" in file.read(2**14)
    # A receiver may mix its binary messages in, so this need not be text.
    with path.open(encoding=TextFile(path).encoding if wide else "latin-1", errors="replace") as file:
        for line in iter(lambda: file.readline(100_000), ""):
            for text in _SENTENCE.findall(line):
                try:
                    yield _said(module.NMEAReader.parse(f"{text}\r\n".encode("latin-1")))
                except Exception:  # the library has an error for each fault, and lets others through
                    yield None


def _said(message: Any) -> dict[str, float]:
    def numbers(**names: str) -> dict[str, float]:
        values = {ours: getattr(message, theirs, "") for ours, theirs in names.items()}
        return {name: float(value) for name, value in values.items() if value != ""}

    kind, said = message.msgID, {}
    if (
        isinstance(moment := getattr(message, "time", None), time) and kind != "ZDA"
    ):  # which tells when it was sent
        said["time"] = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    day = (
        date(message.year, message.month, message.day)
        if kind == "ZDA" and message.year
        else getattr(message, "date", None)
    )
    if isinstance(day, date):
        said["day"] = (day - date(1970, 1, 1)).days
    # Dead reckoning and a position typed in are no fixes either.
    mode = set(getattr(message, "posMode", "") or "A")
    if (
        getattr(message, "quality", 1) in ("", 0, 6, 7)
        or getattr(message, "status", "A") == "V"
        or mode <= set("NEM")
    ):
        return said | ({} if kind == "VTG" else {"none": 1})
    said |= numbers(
        lat="lat", lon="lon", sea="alt", separation="sep", sd_e="stdLong", sd_n="stdLat", sd_v="stdAlt"
    )
    return said | (
        numbers(speed="sogn", course="cogt") if kind == "VTG" else numbers(speed="spd", course="cog")
    )
