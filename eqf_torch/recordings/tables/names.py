"""What a column's name says that it holds."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from .loggers import Logger
from .units import spellings, squashed, unit_size

LOOSE = 4  # the doubt from which on a name only resembles one that we know

# The words for each sensor, and the letters that may stand for it before an axis.
_SENSORS = {
    "mag_offset": ("magoffset", "magoffset"),
    "gravity": ("gravity|grav", "grav"),
    "gyro": (
        "gyroscope|gyros?|gyr|angular(?:velocity|vel|rate|speed)|ang(?:vel|rate)|rotationrate|rateofturn|omega"
        "|gyroskop|giro(?:scopi?o)?|drehrate|winkelgeschwindigkeit|角速度|陀螺仪",
        "g|w|ω|gy",
    ),
    "acc": (
        "accelerometer|(?:linear)?acceleration|accel|accl|acce?|gforce"
        "|accélération|acel(?:era(?:ci[oó]n|ção|cao))?|beschleunigung|加速度",
        "a|gf|ac",
    ),
    "mag": ("magnetometer|magnetic(?:field)?|magfield|magneto?|magn?|compass|magnetfeld|磁场|地磁気", "m"),
    "quaternion": ("quaternion|quat|orientation", "q"),
}
_PREFIX = r"(?:imu\d?|field|sensor|body|raw|true|truth|gt|ref|opt)*"
_FILLER = "(?:rs[sr]?|raw|adc|cal|calibrated|data|body|axis|in)*"  # ASL writes w_RS_S_x
_NOT_A_READING = re.compile(
    "bias|offset|drift|cov|var|std|sigma|noise|err|accuracy|clip|angularacc|earth|world|global|mean|min|max"
    "|angle|euler|pos|integr|jerk|magnitude|range|scale|delta|fft|rms"
)
_SECOND_BEST = re.compile("uncal|raw|lin|free|user|highg|watch|wrist|headphone")
# The better names first. A message's own stamp goes before the time at which it arrived.
_TIMES = (
    ".*headerstamp(?:secs?)?",
    "(?:unix|epoch|sample|elapsed|relative|sensor|imu)?(?:timestamp|time)|ts",
    "t|secondselapsed",
    "datetime|date|stamp|epoch|elapsed|utc|zeit|temps|tiempo|tempo|时间|時間|時刻|",  # a bare unit, such as millis, too
    "(?!.*(?:delta|diff|interval|duration|period|step|loop|lap(?!sed)|zone|relative)).*?(?:time|stamp).*?",
)
_GNSS = r"(?:field|gps\d?|gnss|location|fix|position|pos|nav)*"
_SD, _SPEED = "(?:sd|std|stddev|sigma|accuracy|acc)", "(?:velocity|vel|v|speed)"
# Roles of one column each: the kind of its unit, and its names.
SCALARS = {
    "lat": ("angle", "lat|latitude"),
    "lon": ("angle", "lon|long|lng|longitude"),
    "alt": ("length", "(?:ellipsoid(?:al)?)?(?:alt|altitude|height|hgt|h)(?:ellipsoid(?:al)?|wgs84)?|hae"),
    "alt_msl": ("length", "(?:alt|altitude|height|h)a?msl|msl(?:alt|altitude|height)|elevation|ele"),
    "sd_h": ("length", f"{_SD}(?:h|hor|horizontal)|(?:h|hor|horizontal){_SD}|eph|accuracy"),
    "sd_e": ("length", f"{_SD}(?:e|east)"),
    "sd_n": ("length", f"{_SD}(?:n|north)"),
    "sd_v": ("length", f"{_SD}(?:v|u|d|up|ver|vert|vertical|alt)|(?:v|ver|vert|vertical|altitude){_SD}|epv"),
    **{f"var_{x}": ("", f"covariance{k}") for x, k in (("e", 0), ("n", 4), ("v", 8))},
    **{
        f"vel_{word[0]}": ("speed", f"{_SPEED}(?:{word[0]}|{word})|(?:{word[0]}|{word})(?:velocity|vel)")
        for word in ("east", "north", "up", "down")
    },
    "sd_vel": ("speed", f"{_SD}(?:velocity|vel|speed)|(?:velocity|vel|speed|s){_SD}"),
    "ground_speed": ("speed", "(?:ground|gnd|g)?(?:speed|spd)|sog"),
    "course": ("angle", "course|cog|bearing|direction|track|gcrs|(?<=gps)heading|(?<=gnss)heading"),
    "fix": ("", "fix|quality|valid"),  # 0 is none
    "fix_type": ("", "(?<=fix)type"),  # 2 has no height, and less is none
    "fix_status": ("", "statusstatus"),  # ROS: -1 is none
    "fix_time": ("time", "timeoffix"),  # Unix time, where a row has the latest fix
    "orientation_variance": ("", "orientationcovariance0?"),  # ROS: -1 is none
    "pressure": ("pressure", "(?:baro(?:meter|metric)?|air|static|fluid)?(?:pressure|press)"),
    "baro_alt": ("length", "(?:baro(?:meter|metric)?|pressure)(?:alt|altitude|height)|(?:alt|hgt)baro|baro"),
    "wheel_speed": ("speed", "(?:wheels?|odo(?:m|meter|metry)?|vehicle)(?:speed|velocity|vel)"),
    "counter": ("", "(?:packet|sample)?counter|packet(?:number)?"),
    "device": ("", "device(?:name|id)?"),
    "sensor": ("", "sensor(?:type|name)?|(?:message)?type"),
}
_BRACKETS = re.compile(r"[\[({（]([^\])}）]*)[\])}）]")
_GENERIC = re.compile(
    r"(input|output|truth|context|origin|scored|accuracy(?=[\W_]*\d))s?((?:[\W_]*\d{1,9}){0,2})\W*"
)
_LONE_AXIS = re.compile("(?:measurement|values?|axis)?([xyz])(?:axis)?")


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


def is_second_best(name: str) -> bool:
    """Whether the name of a column or a file marks it as uncalibrated, gravity-free or another device's."""
    return bool(_SECOND_BEST.search(squashed(name)))


def meaning_in(name: str, logger: Logger, title: str) -> Meaning | None:
    """The meaning of a name in a file of this logger. The file's title may tell what a lone axis measures."""
    word, unit = squashed(bare(name)), written_unit(name)
    for rank, (pattern, usual) in enumerate(logger.names.items()):
        if len(name) <= 200 and (match := re.fullmatch(pattern, word)):
            found = meaning(match.expand(usual))
            return found and replace(found, unit=unit or found.unit, doubt=rank - 100)
    if axis := _LONE_AXIS.fullmatch(word):
        if unit_size("pressure", unit):
            return Meaning("pressure", unit=unit)
        words = {
            "gyro": "gyr|angular|rotation ?rate",
            "mag": "magn|mag(?![a-z])",
            "gravity": "grav",
            "acc": "acc",
        }
        roles = [role for role, word in words.items() if re.search(word, title.casefold())]
        if roles:
            return Meaning(roles[0], axis[1], unit)
    return meaning(name)


def is_sure(name: str) -> bool:
    """Whether a name is one that we know, and does not only resemble one."""
    found = meaning(name)
    return found is not None and found.doubt < LOOSE


def is_header(cells: Iterable[str], least: int) -> bool:
    """Whether a row has this many names that we know."""
    return sum(map(is_sure, cells)) >= least


def is_lone_axis(name: str) -> bool:
    """Whether a name gives an axis but no sensor, as ``x`` and ``X (rad/s)`` do."""
    return bool(_LONE_AXIS.fullmatch(squashed(bare(name))))


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """Recognise ``gx``, ``Gyroscope X (deg/s)``, ``acc_y_g``, ``time_ms``, ``output_6_1`` and the like."""
    if len(name) > 200:
        return None
    word, unit = squashed(bare(name)), written_unit(name)
    if generic := _GENERIC.fullmatch(bare(name).casefold()):
        return Meaning(generic[1], tuple(map(int, re.findall(r"\d+", generic[2]))))
    if word in ("movement", "moving"):
        return Meaning("scored", ())
    if not word:
        return None
    return (
        _time(word, unit, _TIMES[:-1])
        or _axis(name, word, unit)
        or _scalar(word, unit)
        or _time(word, unit, _TIMES)
    )


def _time(word: str, unit: str, forms: tuple[str, ...]) -> Meaning | None:
    for doubt, names in enumerate(forms):
        if match := re.fullmatch(f"(?:{names})(?:in)?({spellings('time')})?", word):
            own = match[1] or ""
            if names == _TIMES[-1] and len(own) < 2:  # the s of a plural
                own = ""
            return Meaning("time", unit=unit or own, doubt=doubt)
    return None


def _axis(name: str, word: str, unit: str) -> Meaning | None:
    for role, (words, letters) in _SENSORS.items():
        axes, units = "[wxyz]" if role == "quaternion" else "[xyz]", f"(?P<unit>{spellings(role)})?"
        either, numbered = f"(?:{words}|{letters})", words + "|q" * (role == "quaternion")
        forms = [
            (0, f"{_PREFIX}{either}{_FILLER}(?P<axis>{axes}){_FILLER}{units}"),
            (0, f"{_PREFIX}(?P<axis>{axes}){_FILLER}(?:{words}){_FILLER}{units}"),
            (0, f"{_PREFIX}(?:{numbered}){_FILLER}{units}(?P<axis>{axes}|[0-4])"),
            (2, f".*?(?:{words}){_FILLER}(?P<axis>{axes}){_FILLER}{units}"),
        ]
        for doubt, form in forms:
            if match := re.fullmatch(form, word):
                # A logger's own estimate of its orientation gives way to one that is marked as the truth.
                marked = role == "quaternion" and word.startswith(("true", "truth", "gt", "ref", "opt"))
                lesser = role != "quaternion" and bool(re.search("uncal|raw|highg", word))
                unit = unit or match["unit"] or "g" * bool(re.match("gf", word))
                return Meaning(role, match["axis"], unit, doubt - marked + lesser)
    return None if _NOT_A_READING.search(word) else _axis_among_words(name, unit)


def _axis_among_words(name: str, unit: str) -> Meaning | None:
    """An axis and a sensor among any other words, such as the name of the chip; or an axis and a telling unit."""
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", bare(name)).casefold()
    spaced = re.sub(r"\b([agmwbh])([xyz])(?=\d*\b)", r"\1 \2 ", spaced.replace("_", " "))
    words = re.findall(r"[^\W\d]+", spaced)
    turns = {"roll": "x", "pitch": "y", "yaw": "z"}
    if {"rate", "gyro"} & set(words) and len(about := [x for x in words if x in turns]) == 1:
        return Meaning("gyro", turns[about[0]], unit, LOOSE + 1)
    axes = [index for index, word in enumerate(words) if word in ("x", "y", "z")]
    if len(axes) != 1:
        return None
    axis, before = words[axes[0]], words[axes[0] - 1] if axes[0] else ""
    for role in ("gravity", "gyro", "acc", "mag"):
        names, letters = _SENSORS[role]
        starts = ["".join(words[k : k + count]) for k in range(len(words)) for count in (1, 2)]
        if any(re.fullmatch(names, word) for word in starts) or re.fullmatch(letters, before):
            spelled = next((word for word in words[axes[0] + 1 :] if unit_size(role, word)), "")
            return Meaning(role, axis, unit or spelled, LOOSE + is_second_best(name))
    return next((Meaning(role, axis, unit, LOOSE + 2) for role in _measured_in(unit)), None)


def _measured_in(unit: str) -> list[str]:
    """The sensor that a unit tells. Degrees alone may be an angle, and T or mG may be much else."""
    if unit_size("gyro", unit) and re.search("/|ps$|s.?-1", unit.casefold()):
        return ["gyro"]
    return ["acc"] if unit_size("acc", unit) else ["mag"] * (squashed(unit) in ("ut", "nt", "gauss"))


def _scalar(word: str, unit: str) -> Meaning | None:
    for role, (kind, names) in SCALARS.items():
        if match := re.fullmatch(f"({_GNSS})(?:{names})(?:in)?({spellings(kind)})?", word):
            # A height that is marked as the receiver's, or as above the ellipsoid, goes before any other.
            doubt = -bool(match[1]) - ("ellips" in word) + (word == "h")
            return Meaning(role, unit=unit or match[2] or "", doubt=doubt)
    return None


def _is_axis(text: str) -> bool:
    return bool(re.fullmatch(r"\d+|[xyzXYZ]", text))
