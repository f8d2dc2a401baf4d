"""The solutions in a u-blox receiver's UBX messages, through ``pyubx2``. Times are UTC."""

import re
from array import array
from calendar import timegm
from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...recording import RecordingError, warn
from ...streams import Fixes, Stream
from .library import library, mapped
from .nmea import nmea_streams

# The headers of NAV-PVT, which was shorter on u-blox 7, and of NAV-HPPOSLLH. The fifth byte is the length.
SOLUTION = re.compile(rb"\xb5\x62\x01(?:\x07[\x54\x5c]|\x14\x24)\0")
_PLACE = ("lat", "lon", "height", "hAcc", "hAcc", "vAcc")
_VELOCITY = ("velE", "velN", "velD", "sAcc", "sAcc", "sAcc")
_DIMENSIONS = {2: 2, 3: 3, 4: 3}  # of each fixType that is not dead reckoning alone, or only a time


def ubx_streams(path: Path, source: str, wanted: Collection[str]) -> list[Stream]:
    """A fix for each NAV-PVT, with the finer place of its epoch's NAV-HPPOSLLH. Any NMEA stands in for them."""
    module = library("pyubx2", source)
    rows, finer, damaged = array("d"), {}, 0
    with mapped(path) as data:
        for match in SOLUTION.finditer(data):
            try:
                x = module.UBXReader.parse(data[match.start() : match.end() + match[0][4] + 2])
                where = [getattr(x, name) for name in _PLACE]
                if x.identity == "NAV-PVT":
                    fixed = x.gnssFixOk and not getattr(x, "invalidLlh", 0) and _DIMENSIONS.get(x.fixType, 0)
                    second = timegm((x.year, x.month, x.day, x.hour, x.min, x.second)) if fixed else np.nan
                    rows.extend(
                        [x.iTOW, second, x.nano, fixed, *where, *(getattr(x, name) for name in _VELOCITY)]
                    )
                elif not x.invalidLlh:
                    finer[x.iTOW] = where
            except Exception:  # the library has an error for each fault, and lets others through
                damaged += 1
        table = np.frombuffer(rows).reshape(-1, 4 + len(_PLACE) + len(_VELOCITY))
        if sum(1 for _ in re.finditer(rb"\$G[A-Z](?:GGA|RMC),", data)) > 4 * len(table):
            return nmea_streams(path, source, wanted)
        if not len(table):
            kinds = Counter(module.UBX_MSGIDS.get(x[1]) for x in re.finditer(rb"(?s)\xb5\x62(..)", data))
            names = ", ".join(name for name, _ in kinds.most_common(12) if name) or "no UBX message"
            raise RecordingError(
                f"{source} has {names}; of UBX only a sound NAV-PVT is read. Turn that message on in the receiver, "
                "or solve raw observations with RTKLIB and give its .pos"
            )
    if damaged:
        warn(f"{source}: {damaged} cut or damaged message(s) were left out")
    table = table[table[:, 3] > 0]
    table[:, 4:10] = np.reshape([finer.get(row[0], row[4:10]) for row in table], (-1, 6))
    ticks = table[:, 1].astype(np.int64) * 10**9 + table[:, 2].astype(np.int64)
    place, spread, velocity, velocity_spread = np.hsplit(table[:, 4:] / np.r_[1, 1, [1e3] * 10], 4)
    fixes = Fixes(ticks, table[:, 3], place, place[:, 2], spread, velocity * [1, 1, -1], velocity_spread)
    return fixes.streams(source, Path(source).stem, wanted)
