"""What a column's name says that it holds."""

import re
from dataclasses import dataclass

from .units import UNITS, squashed

_SENSORS = {
    "gyro": (
        "gyroscope|gyros?|gyr|angular(?:velocity|vel|rate|speed)|ang(?:vel|rate)|rotationrate|omega",
        "g|w|ω",
    ),
    "acc": ("accelerometer|(?:linear)?acceleration|accel|accl|acce?", "a|gf"),
    "mag": ("magnetometer|magnetic(?:field)?|magfield|magneto?|magn?|compass", "m"),
    "quaternion": ("quaternion|quat|orientation", "q"),
}
_PREFIX = r"(?:imu\d?|field|sensor|body|raw|true|truth|gt|ref|opt)*"
_FILLER = "(?:rs[sr]?|raw|cal|calibrated|data|body|axis|in)*"  # ASL writes w_RS_S_x
_TIMES = (
    "(?:unix|epoch|sample|elapsed|relative|sensor|imu)?(?:timestamp|time)|t|ts|secondselapsed",
    "datetime|date|stamp|epoch|elapsed|utc|zeit|temps|tiempo|tempo|",  # a bare unit, such as millis, too
)
_BRACKETS = re.compile(r"[\[({]([^\])}]*)[\])}]")
_GENERIC = re.compile(r"(input|output|truth|context|origin|scored)s?((?:[\W_]*\d{1,9}){0,2})\W*")


@dataclass(frozen=True)
class Meaning:
    """A column's role, its axis or indices in that role, and its unit as written.

    Of two columns with the same meaning, the one with less ``doubt`` is taken.
    """

    role: str
    axis: str | tuple[int, ...] = ""
    unit: str = ""
    doubt: int = 0


def written_unit(name: str) -> str:
    """What a name has in its last brackets, unless that is an index or an axis."""
    return next((text for text in reversed(_BRACKETS.findall(name)) if not _is_axis(text)), "").strip()


def bare(name: str) -> str:
    """A name without its unit."""
    return _BRACKETS.sub(lambda match: f" {match[1]} " if _is_axis(match[1]) else " ", name).strip()


def meaning(name: str) -> Meaning | None:
    """Recognise ``gx``, ``Gyroscope X (deg/s)``, ``acc_y_g``, ``time_ms``, ``output_6_1`` and the like."""
    if len(name) > 200:
        return None
    word, unit = squashed(bare(name)), written_unit(name)
    if generic := _GENERIC.fullmatch(bare(name).casefold()):
        return Meaning(generic[1], tuple(map(int, re.findall(r"\d+", generic[2]))))
    if word in ("movement", "moving"):
        return Meaning("scored", ())
    for doubt, names in enumerate(_TIMES):
        if word and (match := re.fullmatch(f"(?:{names})(?:in)?({_spellings('time')})?", word)):
            return Meaning("time", unit=unit or match[1] or "", doubt=2 * doubt + (word == "t"))

    for role, (words, letters) in _SENSORS.items():
        axes, units = "[wxyz]" if role == "quaternion" else "[xyz]", f"(?P<unit>{_spellings(role)})?"
        either, numbered = f"(?:{words}|{letters})", words + "|q" * (role == "quaternion")
        forms = [
            (0, f"{_PREFIX}{either}{_FILLER}(?P<axis>{axes}){_FILLER}{units}"),
            (0, f"{_PREFIX}(?P<axis>{axes}){_FILLER}(?:{words}){_FILLER}{units}"),
            (0, f"{_PREFIX}(?:{numbered}){_FILLER}{units}(?P<axis>{axes}|[0-4])"),
            (1, f".*?(?:{words}){_FILLER}(?P<axis>{axes}){_FILLER}{units}"),
        ]
        for doubt, form in forms:
            if match := re.fullmatch(form, word):
                # A logger's own estimate of its orientation gives way to one that is marked as the truth.
                marked = role == "quaternion" and word.startswith(("true", "truth", "gt", "ref", "opt"))
                return Meaning(role, match["axis"], unit or match["unit"] or "", doubt - marked)
    return None


def _is_axis(text: str) -> bool:
    return bool(re.fullmatch(r"\d+|[xyzXYZ]", text))


def _spellings(kind: str) -> str:
    return "|".join(spelling for _, spelling in UNITS.get(kind, {}).values())
