"""RTKLIB's solution files, in degrees, in degrees, minutes and seconds, or in ECEF. Times become UTC."""

import re
from array import array
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy import ndarray

from ... import gps_time
from ...recording import RecordingError, warn
from ...streams import Fixes, Stream
from ...tables.cells import Notation
from ...tables.text import TextFile

HEADER = re.compile(r"%\W*(GPST|UTC|JST)\W+(latitude\(d.|x-ecef|e-baseline)")
# The start of a file with no header: a date, a position, its quality, the satellites, and eight more numbers.
BARE = re.compile(
    r"\W*\d{4}/\d\d/\d\d\W[\d:.]+(?:[ \t,;]+[-.\d]+){3}[ \t,;]+[0-7][ \t,;]+\d\d?(?:[ \t,;]+[-.\d]+){8}"
)
_DEAD_RECKONING = 7  # as the quality; 0 is no solution


def rtklib_streams(path: Path, source: str, wanted: Collection[str]) -> list[Stream]:
    head, ticks, table = _rows(TextFile(path, label=Path(source)))
    system, form = (HEADER.findall(head) or [("GPST", _likely_form(table))])[-1]
    if form == "e-baseline":
        raise RecordingError(
            f"{source} holds baselines; write the solution as latitude and longitude, or as ECEF"
        )
    if form == "latitude(d'":
        angles = [
            np.copysign(abs(x[:, 0]) + x[:, 1] / 60 + x[:, 2] / 3600, x[:, 0])
            for x in (table[:, :3], table[:, 3:6])
        ]
        table = np.c_[(*angles, table[:, 6:])]
    if table.shape[1] < 11:
        raise RecordingError(
            f"{source} has {table.shape[1]} numbers after the time; a solution of RTKLIB has 13 or more"
        )
    table = np.c_[table, np.full((len(table), max(22 - table.shape[1], 0)), np.nan)]
    # After the position: quality, satellites, its covariance, age, ratio, the velocity and its covariance.
    place, spread, velocity, velocity_spread = table[:, :3], table[:, 5:11], table[:, 13:16], table[:, 16:22]
    if form == "x-ecef":
        import pymap3d  # slow to import

        place = np.stack(pymap3d.ecef2geodetic(*place.T), axis=1)
        turns = np.stack(
            [np.stack(pymap3d.ecef2enuv(*axis, place[:, 0], place[:, 1]), axis=1) for axis in np.eye(3)],
            axis=2,
        )
        velocity = np.einsum("tij,tj->ti", turns, velocity)
        spread, velocity_spread = _deviations(turns, spread), _deviations(turns, velocity_spread)
    else:
        spread, velocity, velocity_spread = (x[:, [1, 0, 2]] for x in (spread, velocity, velocity_spread))
    velocity = np.where(np.c_[np.nan_to_num(np.c_[velocity, velocity_spread]).any(axis=1)], velocity, np.nan)
    ticks -= {"GPST": gps_time.ahead(ticks[0] / 1e9), "UTC": 0, "JST": 9 * 3600}[system] * 10**9
    dimensions, sea = 3 * ~np.isin(table[:, 3], (0, _DEAD_RECKONING)), place[:, 2]
    if re.search(r"height=\w+/geodetic", head):
        place = place * [1, 1, np.nan]
    fixes = Fixes(ticks, dimensions, place, sea, spread, velocity, velocity_spread)
    return fixes.streams(source, Path(source).stem, wanted, "gps" * (system == "GPST"))


def _likely_form(table: ndarray) -> str:
    """With no header, the numbers have to tell. Metres have four decimals, and degrees nine."""
    if np.median(np.linalg.norm(table[:, :3], axis=1)) > 6e6:
        return "x-ecef"
    if table.shape[1] in (17, 26) and not (table[:, [0, 1, 3, 4]] % 1).any():
        return "latitude(d'"
    metres = (table[:, :2] == table[:, :2].round(4)).all() and np.ptp(table[:, :2], axis=0).any()
    return "e-baseline" if metres else "latitude(de"


def _rows(file: TextFile) -> tuple[str, ndarray, ndarray]:
    """The header, and the time and the numbers of each whole row."""
    head, ticks, numbers, width, damaged = "", array("q"), array("d"), 0, []
    for number, line in enumerate(file.lines(), 1):
        if line.lstrip().startswith("%"):
            head += line * (len(head) < 10_000)
        elif cells := re.sub("[,;]", " ", line).split():
            try:
                values = array("d", map(float, cells[2:]))
                if (
                    len(values) != (width or len(values))
                    or len(values) < 3
                    or (line[-1] != "\n" and len(cells[-1]) < 3)
                ):
                    raise ValueError
                if ":" in cells[1]:
                    moment = Notation().date(f"{cells[0]} {cells[1]}")
                else:
                    moment = gps_time.EPOCH + gps_time.WEEK * int(cells[0]) + Decimal(cells[1])
                ticks.append(round(moment * 10**9))
            except (ValueError, ArithmeticError):
                damaged.append(number)
                continue
            numbers.extend(values)
            width = len(values)
    if not ticks:
        raise RecordingError(f"{file.path} has no position fixes in the form that RTKLIB writes")
    if damaged:
        warn(f"{file.path}, line {damaged[0]}: {len(damaged)} cut or damaged row(s) were left out")
    return head, np.array(ticks), np.array(numbers).reshape(-1, width)


def _deviations(turns: ndarray, roots: ndarray) -> ndarray:
    """East, north and up from the signed square roots of xx, yy, zz, xy, yz and zx."""
    covariance = (roots * abs(roots))[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
    return np.sqrt(np.einsum("tij,tjk,tik->ti", turns, covariance, turns).clip(0))
