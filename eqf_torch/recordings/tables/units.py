"""Units as headers and users spell them."""

import math
import re
import unicodedata

from ...errors import Argument
from ..recording import RecordingError

GRAVITY = 9.80665
DEGREE = math.pi / 180
_PER_SECOND = "(?:per|p)?s(?:ec|econd)?1?"

# For each kind of column: the unit's name, its size and its squashed spellings.
# Sizes are in SI, but for times in ns and angles in degrees.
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
        "deg/s": (DEGREE, f"dps|deg(?:rees?)?(?:{_PER_SECOND})?"),
        "mrad/s": (1e-3, f"mrad{_PER_SECOND}"),
        "mdeg/s": (DEGREE / 1000, f"mdps|mdeg{_PER_SECOND}"),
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
    "angle": {
        "deg": (1.0, "deg(?:rees?)?"),
        "rad": (1 / DEGREE, "rad(?:ians?)?"),
        "1e-7 deg": (1e-7, "(?:deg)?1?e7(?:deg)?"),
    },
    "length": {
        "m": (1.0, "m|met(?:er|re)s?"),
        "cm": (0.01, "cm"),
        "mm": (1e-3, "mm"),
        "ft": (0.3048, "ft|feet"),
    },
    "speed": {
        "m/s": (1.0, f"m{_PER_SECOND}"),
        "cm/s": (0.01, f"cm{_PER_SECOND}"),
        "mm/s": (1e-3, f"mm{_PER_SECOND}"),
        "km/h": (1 / 3.6, "kmp?hr?|kph"),
        "mph": (0.44704, "mph"),
        "knots": (1852 / 3600, "kn|kts?|knots?"),
    },
    "pressure": {"Pa": (1.0, "pa"), "hPa": (100.0, "hpa|mbar|mb|millibars?"), "kPa": (1e3, "kpa")},
}
UNITS["gravity"], UNITS["mag_offset"] = UNITS["acc"], UNITS["mag"]
# °, µ and ², also as they look when a DOS or Mac code page, or UTF-8, is read as Windows-1252.
_SIGNS = str.maketrans(dict.fromkeys("°º˚ø¡", "deg") | dict.fromkeys("µμΜæ", "u") | {"ý": "2", "Â": ""})


def squashed(text: str) -> str:
    """Only the letters and digits, in lower case: ``m/s²``, ``m s^-2`` and ``M_S2`` are all ``ms2``."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text.translate(_SIGNS)).casefold())


def unit_size(kind: str, text: str) -> float | None:
    """The size of a unit, or None if it is not one of this kind."""
    units = UNITS.get(kind, {}).values()
    return next((size for size, spelling in units if re.fullmatch(spelling, squashed(text))), None)


def spellings(kind: str) -> str:
    """A pattern for any squashed unit of this kind."""
    return "|".join(spelling for _, spelling in UNITS.get(kind, {}).values())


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
