"""Units as headers and users spell them, and the unit of a clock that names none."""

import math
import re
import unicodedata

import numpy as np

from ...errors import Argument, Message
from ..recording import RecordingError, warn
from .table import Rows

GRAVITY = 9.80665
_DEGREE = math.pi / 180
_PER_SECOND = "(?:per|p)?s(?:ec|econd)?1?"

# For each kind of column: the unit's name, its size (times in ns, the rest in SI) and its squashed spellings.
UNITS: dict[str, dict[str, tuple[float, str]]] = {
    "time": {
        "s": (1e9, "s|secs?|seconds?"),
        "ms": (1e6, "ms|msecs?|millis|millisec(?:ond)?s?"),
        "us": (1e3, "us|usecs?|micros|microsec(?:ond)?s?"),
        "ns": (1.0, "ns|nsecs?|nanos|nanosec(?:ond)?s?"),
        "min": (60e9, "mins?|minutes?"),
    },
    "gyro": {
        "rad/s": (1.0, f"rad(?:ians?)?(?:{_PER_SECOND})?"),
        "deg/s": (_DEGREE, f"dps|deg(?:rees?)?(?:{_PER_SECOND})?"),
        "mrad/s": (1e-3, f"mrad{_PER_SECOND}"),
        "mdeg/s": (_DEGREE / 1000, f"mdps|mdeg{_PER_SECOND}"),
        "rpm": (math.pi / 30, "rpm"),
    },
    "acc": {
        "m/s2": (1.0, "m(?:per|p)?s(?:ec)?(?:2|s|sq)"),
        "g": (GRAVITY, "gs?"),
        "mg": (GRAVITY / 1000, "mg|millig"),
        "ft/s2": (0.3048, "f(?:t|p)s(?:ec)?2"),
    },
    "mag": {
        "uT": (1e-6, "ut|microtesla"),
        "nT": (1e-9, "nt|nanotesla"),
        "mT": (1e-3, "mt"),
        "T": (1.0, "t|tesla"),
        "G": (1e-4, "g|ga|gs|gauss"),
        "mG": (1e-7, "mg|mgauss|milligauss"),
    },
}
# °, µ and ², also as they look when a DOS or Mac code page, or UTF-8, is read as Windows-1252.
_SIGNS = str.maketrans(dict.fromkeys("°º˚ø¡", "deg") | dict.fromkeys("µμΜæ", "u") | {"ý": "2", "Â": ""})


def squashed(text: str) -> str:
    """Only the letters and digits, in lower case: ``m/s²``, ``m s^-2`` and ``M_S2`` are all ``ms2``."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text.translate(_SIGNS)).casefold())


def unit_size(kind: str, text: str) -> float | None:
    """The size of a unit, or None if it is not one of this kind."""
    return next(
        (size for size, spelling in UNITS[kind].values() if re.fullmatch(spelling, squashed(text))), None
    )


def given_unit(kind: str, unit: str | float) -> float:
    """The size of a unit that the user gave: a name, or a number that takes the file's values to SI.

    An accelerometer's may be a name with a minus, such as ``-g``, for a log that has gravity pointing down.
    """
    try:
        size: float | None = float(unit) * (1e9 if kind == "time" else 1)
    except ValueError:
        size = unit_size(kind, str(unit))
        if size and str(unit).lstrip().startswith(("-", "\N{MINUS SIGN}")):
            if kind == "acc":
                return -size
            size = None
    if size is None or not 0 < size < math.inf:
        sign = [". To reverse the sign, put a minus before a name, as in ", Argument("acc_unit", "-g")]
        advice = f"give {unit_choices(kind)}", *sign * (kind == "acc")
        raise RecordingError(Argument(f"{kind}_unit"), f" is {unit!r}; ", *advice)
    return size


def unit_choices(kind: str) -> str:
    """What a unit flag takes, for messages."""
    return f"{', '.join(UNITS[kind])}, or the factor to {next(iter(UNITS[kind]))}"


def infer_time_unit(rows: Rows, *, imu: bool) -> float:
    """The unit of a clock that names none, from its size as a Unix time and an IMU's usual rates."""
    assert rows.clock is not None
    sizes = {name: UNITS["time"][name][0] for name in ("s", "ms", "us", "ns")}
    unix = [name for name, size in sizes.items() if 0.9e18 < float(rows.clock.first) * size < 4e18]
    steps = np.diff(rows.clock.offsets)
    if not imu or not (steps > 0).any():
        return sizes[unix[0] if unix else "s"]
    step = float(np.median(steps[steps > 0]))
    rates = {name: 1e9 / (step * size) for name, size in sizes.items()}
    likely = [name for name, rate in rates.items() if 1.9 < rate < 10_500]
    if unix and (unix[0] in likely or step == 1):
        return sizes[unix[0]]
    if "s" in likely:
        return sizes["s"]
    place = rows.table.place(column=rows.clock.column)
    if len(likely) == 1 and step != 1:  # steps of one may as well count samples
        reading = f"{likely[0]}, giving {rates[likely[0]]:.4g} Hz"
        warn(f"{place} names no unit and was read as {reading}; see ", Argument("time_unit"))
        return sizes[likely[0]]
    readings = ", ".join(f"{rate:.4g} Hz in {name}" for name, rate in rates.items() if 0.01 < rate < 1e5)
    raise RecordingError(
        f"{place} names no unit, and its steps of {step:.6g} are ambiguous ({readings or 'no usual rate'}); ",
        Message("pass ", Argument("time_unit"), ", or ", Argument("rate"), " if it counts samples"),
    )
