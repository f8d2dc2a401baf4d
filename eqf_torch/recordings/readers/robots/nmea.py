"""NMEA 0183 sentences from a receiver, through ``pynmeagps``. Times are UTC."""

import re
from array import array
from collections.abc import Collection, Iterator
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from ...recording import warn
from ...streams import Fixes, Stream, along_course
from ...tables.text import TextFile
from ...tables.units import UNITS
from .library import library

_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|GNS|RMC|GST|VTG|ZDA),[^$\r\n*]*(?:\*[0-9A-Fa-f]{2})?")
_FIELDS = ["time", "day", "none", "lat", "lon", "sea", "separation", "sd_e", "sd_n", "sd_v"]
_FIELDS += ["speed", "course", "vtg", "vtg_speed", "vtg_course"]
_NAN = float("nan")


def nmea_streams(path: Path, source: str, wanted: Collection[str]) -> list[Stream]:
    """The sentences with one time make one fix. Anything else on a line, such as a terminal's stamp, is ignored."""
    rows, damaged, enclosed = array("d"), 0, 0
    epoch: dict[str, float] = {}
    for fields in _sentences(path, source):
        if fields is None:
            damaged += 1
            continue
        if "time" in fields and fields["time"] != epoch.get("time"):
            rows.extend(epoch.get(name, _NAN) for name in _FIELDS)
            epoch = {}
        enclosed += "time" in fields and "vtg" in epoch
        epoch |= fields
    rows.extend(epoch.get(name, _NAN) for name in _FIELDS)
    if damaged:
        warn(f"{source}: {damaged} cut or damaged sentence(s) were left out")
    data = dict(zip(_FIELDS, np.frombuffer(rows).reshape(-1, len(_FIELDS)).T, strict=True))
    own, vtg = (
        along_course(data[f"{x}speed"] * UNITS["speed"]["knots"][0], data[f"{x}course"]) for x in ("", "vtg_")
    )
    if enclosed < np.nansum(data["vtg"]) / 2 and _leads(vtg, data):
        vtg = np.r_[vtg[:1] * _NAN, vtg[:-1]]
    timed = np.isfinite(data["time"])
    velocity, data = np.where(np.isnan(own[:, :1]), vtg, own)[timed], {x: data[x][timed] for x in data}

    days: ndarray = np.cumsum(np.diff(data["time"], prepend=data["time"][:1]) < -43_200)  # past midnight
    dated = np.isfinite(data["day"])
    days += int(np.median((data["day"] - days)[dated])) if dated.any() else 0
    ticks = days * 86_400 * 10**9 + np.rint(data["time"] * 1e6).astype(np.int64) * 1000
    separation = np.nan_to_num(data["separation"]) if np.isfinite(data["separation"]).any() else _NAN
    place = np.c_[data["lat"], data["lon"], data["sea"] + separation]
    spread = np.c_[data["sd_e"], data["sd_n"], data["sd_v"]]
    fixes = Fixes(ticks, 3 * (data["none"] != 1), place, data["sea"], spread, velocity, velocity * _NAN)
    return fixes.streams(source, Path(source).stem, wanted, "" if dated.any() else "day")


def _leads(vtg: ndarray, data: dict[str, ndarray]) -> bool:
    """Whether each VTG, which has no time, is of the fix after it. The track tells, or else how the file starts."""
    metres = (
        np.c_[data["lon"] * np.cos(np.radians(np.nanmax(data["lat"], initial=-90))), data["lat"]] * 111_200
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        track = (metres[2:] - metres[:-2]) / np.c_[data["time"][2:] - data["time"][:-2]]
    misses = np.c_[tuple(np.linalg.norm(x[:, :2] - track, axis=1) for x in (vtg[:-2], vtg[1:-1]))]
    leading, trailing = misses[np.isfinite(misses).all(axis=1)].clip(max=10).sum(axis=0)
    return bool(leading < trailing * (1.3 if data["vtg"][0] == 1 else 0.7) + 1e-9 * (data["vtg"][0] == 1))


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

    kind, moment = message.msgID, getattr(message, "time", None)
    said: dict[str, float] = {"vtg": 1} if kind == "VTG" else {}
    if isinstance(moment, time) and kind != "ZDA":  # which tells when it was sent
        said["time"] = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    elif kind in ("GGA", "GNS", "RMC"):  # an epoch with no time, which says nothing of the one before
        said["time"] = _NAN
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
        numbers(vtg_speed="sogn", vtg_course="cogt") if kind == "VTG" else numbers(speed="spd", course="cog")
    )
