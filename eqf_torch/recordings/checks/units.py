"""Whether an IMU's units can be right, and if not, under which units the log passes the same tests."""

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..streams import Stream
from ..tables.units import DEGREE, GRAVITY, UNITS
from .agreement import either
from .magnetometer import field_miss
from .motion import Motion
from .tilts import Tilts

_ENOUGH = 200_000  # samples that a check looks at
GRAVITY_FREE = "gravity-free, like a linear acceleration, and must include gravity; log the raw accelerometer"
COUNTS_PER_G = [2**k for k in range(7, 17)]
# The ranges of common chips.
COUNTS_PER_DEGREE = (262.4, 131, 114.3, 65.5, 57.1, 32.8, 28.6, 16.4, 14.3, 8.2)
_RAW = ("lsb", "raw", "count", "counts", "adc", "ticks", "v", "mv")
_DEGREES, _RADIANS = Argument("gyro_unit", "deg/s"), Argument("gyro_unit", "rad/s")


def gravity_share(acc: ndarray, size: float | None = None) -> float:
    """The share of samples that are about as long as gravity, in the given unit or the one that fits best."""
    lengths = np.linalg.norm(acc[:: len(acc) // _ENOUGH + 1], axis=1)
    ones = [GRAVITY / abs(size)] if size else [GRAVITY, 1, 1000, *COUNTS_PER_G * _are_counts(acc)]
    return max(float((abs(lengths / one - 1) < 0.2).mean()) for one in ones) if len(lengths) else 0.0


def doubt_accelerometer(acc: Stream, motion: Motion, gyro_sizes: list[float]) -> Message | None:
    """Gravity should be most of what is measured."""
    values = acc.values[:: len(acc.values) // _ENOUGH + 1]
    calm, typical, brisk = np.quantile(np.linalg.norm(values * (acc.unit or 1), axis=1), [0.1, 0.5, 0.9])
    one = typical / abs(acc.size)  # gravity, in the file's numbers
    usual = typical > 0.5 * GRAVITY and calm < 2.5 * GRAVITY and not _is_raw(acc)
    if calm < 0.7 * brisk:  # it moves hard, or has no gravity: see what stays when the turning is taken out
        pulls = [motion.pulls(rates) for size in (*gyro_sizes, 0) for rates in motion.rates(size)]
        low, one, high = max(
            (np.quantile(np.linalg.norm(x, axis=1), [0.25, 0.5, 0.75]) for x in pulls), key=min
        )
        usual &= not (motion.long_enough and high * abs(acc.size) < 0.2 * GRAVITY)
        if high - low > 0.25 * one or one < 0.4 * typical / abs(acc.size):
            one = np.nan
    return None if usual else _accelerometer_advice(acc, typical, one)


def _accelerometer_advice(acc: Stream, typical: float, one: float) -> Message:
    """``typical`` is its usual length as it was read, and ``one`` is gravity in its own numbers, or NaN."""
    complaint = (
        _unknown(acc) or f"the accelerometer reads about {typical:.3g} m/s², where gravity alone is 9.81"
    )
    names = [name for name, (size, _) in UNITS["acc"].items() if 0.85 < one * size / GRAVITY < 1.2]
    flags = [_with_signs(name, acc) for name in names]
    if _are_counts(acc.values) and one > 100:
        count = min(COUNTS_PER_G, key=lambda count: abs(np.log(one / count)))
        count = count if abs(one / count - 1) < 0.15 else round(one)
        counted = Message(Argument("acc_unit", f"{GRAVITY / count:.5g}"), f" for {count} counts to a g")
        flags = [counted, *flags * bool(abs(one / 1000 - 1) < 0.015)]
        return Message(f"{complaint}; these look like raw counts, so pass ", either(flags))
    if flags:
        return Message(f"{complaint}; if it is in {names[0]}, pass ", flags[0])
    if acc.unit and 0.85 < one * abs(acc.size) / GRAVITY**2 < 1.2:  # a stated scale that leads to m/s², not g
        return Message(
            f"{complaint}; the log fits if you pass ", Argument("acc_unit", f"{acc.size / GRAVITY:.6g}")
        )
    if np.isnan(one):
        return Message(f"{complaint}, and in no unit does it hold gravity: it looks {GRAVITY_FREE}")
    return Message(
        f"{complaint}; it must include gravity, and any other unit needs ",
        Argument("acc_unit"),
        " with the factor to m/s²",
    )


def doubt_scale(acc: Stream) -> str | None:
    """A wrong range that is close enough to pass the test above."""
    lengths = np.linalg.norm(acc.in_si()[:: len(acc.values) // _ENOUGH + 1], axis=1) / GRAVITY
    low, high = np.quantile(lengths, [0.05, 0.95])
    if len(lengths) < 100 or (low < 1.6 and high > 0.7):
        return None
    return f"the accelerometer stays near {np.median(lengths):.2g} g; check its range and its unit"


def doubt_gyroscope(gyro: Stream, tilts: Tilts, motion: Motion) -> tuple[Message | None, list[float]]:
    """A complaint if the gyroscope does not turn about as fast as gravity does; and the units that pass."""
    complaint: str | None = _unknown(gyro) or tilts.fault(gyro.size)
    if not complaint and gyro.unit is None and tilts.signs_of_degrees() == 2:
        complaint = "the gyroscope spins fast and is as noisy as one in degrees, while gravity hardly tilts"
    if not complaint:
        return None, [gyro.size]
    counts = COUNTS_PER_DEGREE if _are_counts(gyro.values) else ()
    notes = {f"{DEGREE / count:.5g}": f" for {count} counts to a °/s" for count in counts}
    passing = _likeliest(_passing(gyro, tilts, {name: float(name) for name in notes}), motion)
    flag, raw = Argument("gyro_unit"), "these look like raw counts"
    if not passing:
        advice = Message("no usual unit passes, so check the columns and the clock, or state it with ", flag)
    elif len(passing) > 3:
        ranges = ", ".join(name + notes.get(name, "") for name in passing)
        advice = Message(
            f"{raw}, and the log cannot tell its range, so pass ", flag, f" as it was set: {ranges}"
        )
    else:
        flags = either([Message(Argument("gyro_unit", name), notes.get(name, "")) for name in passing])
        advice = Message(f"{raw}, so pass " if notes.keys() & passing else "the log fits if you pass ", flags)
        advice = Message(advice, "; to insist, ", _RADIANS) if gyro.unit is None and not counts else advice
    return Message(f"{complaint}; ", advice), list(passing.values())


def hint_degrees(gyro: Stream, tilts: Tilts) -> Message | None:
    """A vehicle hardly tilts, so gravity cannot prove its unit wrong; but there are signs."""
    if gyro.unit is not None or not tilts.signs_of_degrees():
        return None
    complaint = "the gyroscope was read as rad/s, but it spins or shakes like one in degrees per second"
    return Message(f"{complaint}; if it is, pass ", _DEGREES, "; to insist, ", _RADIANS)


def _passing(gyro: Stream, tilts: Tilts, of_counts: dict[str, float]) -> dict[str, float]:
    """The other units that the tilting allows. A rare one fits any log that hardly turns, so those come last."""
    named = {name: size for name, (size, _) in UNITS["gyro"].items()}
    usual = {name: named[name] for name in ("rad/s", "deg/s")}
    if gyro.size not in named.values():  # a stated scale, which may lead to degrees
        usual = {f"{gyro.size * DEGREE:.5g}": gyro.size * DEGREE}
    for units in (usual | of_counts, named):
        others = {name: size for name, size in units.items() if size != gyro.size or _is_raw(gyro)}
        if passing := {name: size for name, size in others.items() if not tilts.fault(size)}:
            return passing
    return {}


def _likeliest(sizes: dict[str, float], motion: Motion) -> dict[str, float]:
    """Those under which the field or gravity stays stillest, best first, if that does far better than no turning.

    A drone's accelerometer points along its thrust however it tilts, so there the slowest would always win.
    """
    for miss in (field_miss, Motion.wander) if len(sizes) > 1 and motion.long_enough else ():
        misses = {name: miss(motion, size) for name, size in sizes.items()}
        if (least := min(misses.values())) < 0.5 * miss(motion, 0):
            return {
                name: sizes[name]
                for name in sorted(sizes, key=misses.__getitem__)
                if misses[name] <= 1.2 * least
            }
    return sizes


def _are_counts(values: ndarray) -> bool:
    head = values[:_ENOUGH]
    return bool((head == head.round()).all() and len(np.unique(head[:5000])) > 8)


def _is_raw(stream: Stream) -> bool:
    return stream.unknown.strip("[]() ").lower() in _RAW


def _unknown(stream: Stream) -> str:
    return f"the {stream.sensor} unit {stream.unknown[:40]!r} is not known" * _is_raw(stream)


def _with_signs(name: str, acc: Stream) -> Message:
    """A sensor that reads -1 g upwards looks like one that is upside down, so both readings pass."""
    plain, reverse = Argument("acc_unit", name), Argument("acc_unit", f"-{name}")
    if acc.size < 0 or acc.signed:
        return Message(reverse if acc.size < 0 else plain)
    return Message(plain, ", or ", reverse, " if the axis that points up reads negative, as on an iPhone")
