"""Whether an IMU's units can be right, and if not, under which units the log passes the same tests."""

import numpy as np
from numpy import ndarray

from ...errors import Argument, Message
from ..resample import unit
from ..streams import Stream
from ..tables.units import DEGREE, GRAVITY, UNITS
from .agreement import either
from .motion import LARGEST_BIAS, Motion, means

_WINDOW = 0.1  # seconds: long enough to average vibration out, short enough for small angles
_ENOUGH = 200_000  # samples that a check looks at
_COUNTS_PER_G = [2**k for k in range(7, 17)]
_COUNTS_PER_DEGREE = (262, 131, 114.3, 65.5, 57.1, 32.8, 28.6, 16.4, 14.3, 8.2)  # the ranges of common chips


def gravity_share(acc: ndarray, size: float | None = None) -> float:
    """The share of samples that are about as long as gravity, in the given unit or the one that fits best."""
    lengths = np.linalg.norm(acc[:: len(acc) // _ENOUGH + 1], axis=1)
    ones = [GRAVITY / abs(size)] if size else [GRAVITY, 1, 1000, *_COUNTS_PER_G * _are_counts(acc)]
    return max(float((abs(lengths / one - 1) < 0.2).mean()) for one in ones) if len(lengths) else 0.0


def doubt_accelerometer(acc: Stream, motion: Motion, gyro_sizes: list[float]) -> Message | None:
    """Gravity should be most of what is measured."""
    values = acc.values[:: len(acc.values) // _ENOUGH + 1]
    calm, typical, brisk = np.quantile(np.linalg.norm(values * (acc.unit or 1), axis=1), [0.1, 0.5, 0.9])
    if typical > 0.5 * GRAVITY and calm < 2.5 * GRAVITY and not _is_raw(acc):
        return None
    complaint = (
        _unknown(acc) or f"the accelerometer reads about {typical:.3g} m/s², where gravity alone is 9.81"
    )
    one = typical / abs(acc.size)  # gravity, in the file's numbers
    if calm < 0.7 * brisk:  # it moves hard, or has no gravity: see what stays when the turning is taken out
        pulls = [motion.pulls(rates) for size in (*gyro_sizes, 0) for rates in motion.rates(size)]
        low, one, high = max(
            (np.quantile(np.linalg.norm(x, axis=1), [0.25, 0.5, 0.75]) for x in pulls), key=min
        )
        if high - low > 0.25 * one or one < 0.4 * typical / abs(acc.size):
            one = np.nan
    sizes = {name: size for name, (size, _) in UNITS["acc"].items() if 0.85 < one * size / GRAVITY < 1.2}
    flags = [_with_signs(name, acc) for name in sizes]
    if _are_counts(values) and one > 100:
        count = min(_COUNTS_PER_G, key=lambda count: abs(np.log(one / count)))
        count = count if abs(one / count - 1) < 0.1 else round(one)
        counted = Message(Argument("acc_unit", f"{GRAVITY / count:.5g}"), f" for {count} counts to a g")
        flags = [counted, *flags * bool(abs(one / 1000 - 1) < 0.05)]
        return Message(f"{complaint}; these look like raw counts, so pass ", either(flags))
    if flags:
        return Message(f"{complaint}; if it is in {next(iter(sizes))}, pass ", flags[0])
    free = f"{complaint}, and in no unit does it hold gravity; it must include gravity"
    if np.isnan(one):
        return Message(f"{free}, and this looks like a gravity-free (linear) acceleration; log the raw one")
    return Message(f"{free}, and any other unit needs ", Argument("acc_unit"), " with the factor to m/s²")


def doubt_scale(acc: Stream) -> str | None:
    """A wrong range that is close enough to pass the test above."""
    lengths = np.linalg.norm(acc.in_si()[:: len(acc.values) // _ENOUGH + 1], axis=1) / GRAVITY
    low, high = np.quantile(lengths, [0.05, 0.95])
    if len(lengths) < 100 or (low < 1.6 and high > 0.7):
        return None
    return f"the accelerometer stays near {np.median(lengths):.2g} g; check its range and its unit"


def doubt_gyroscope(
    gyro: Stream, acc: ndarray, times: ndarray, motion: Motion
) -> tuple[Message | None, list[float]]:
    """A complaint if the gyroscope does not turn about as fast as gravity does; and the units that pass."""
    tilts = _Tilts(times, gyro.values, acc, motion.bias)
    complaint = _unknown(gyro) if _is_raw(gyro) else tilts.fault(gyro.size)
    if not complaint and gyro.unit is None and tilts.like_degrees(motion) == 2:
        complaint = "the gyroscope spins fast and is as noisy as one in degrees, while gravity hardly tilts"
    if not complaint:
        return None, [gyro.size]

    counts = _are_counts(gyro.values)
    readings = {name: size for name, (size, _) in UNITS["gyro"].items() if size != gyro.size or _is_raw(gyro)}
    if gyro.unit and gyro.size not in (
        size for size, _ in UNITS["gyro"].values()
    ):  # a scale, perhaps to degrees
        readings = {f"{gyro.size * DEGREE:.5g}": gyro.size * DEGREE}
    per_degree = {f"{DEGREE / count:.5g}": count for count in _COUNTS_PER_DEGREE * counts}
    readings |= {name: float(name) for name in per_degree}
    passing = {name: size for name, size in readings.items() if not tilts.fault(size)}
    if motion.long_enough and passing:
        wanders = {name: motion.wander(size) for name, size in passing.items()}
        passing = {
            name: passing[name]
            for name in sorted(wanders, key=wanders.__getitem__)
            if wanders[name] < 1.2 * min(wanders.values()) + 0.01
            or (not counts and name == "deg/s" and wanders[name] < 2.5 * min(wanders.values()))
        }
    # Rare units fit any log that hardly turns, so they are named only if no common one does.
    common = {
        name: size for name, size in passing.items() if name in ("rad/s", "deg/s") or name in per_degree
    }
    passing = common or passing
    if not passing:
        advice = "no usual unit makes the two agree, so check the columns and the clock, or state it with "
        return Message(f"{complaint}; {advice}", Argument("gyro_unit")), []
    flags = either(
        [
            Message(
                Argument("gyro_unit", name),
                f" for {per_degree[name]} counts to a °/s" if name in per_degree else "",
            )
            for name in passing
        ]
    )
    lead = "these look like raw counts, so" if per_degree.keys() & passing else "the log fits if you"
    insist = (
        Message("; to insist, ", Argument("gyro_unit", "rad/s")) if gyro.unit is None and not counts else ""
    )
    return Message(f"{complaint}; {lead} pass ", flags, insist), list(passing.values())


def hint_degrees(gyro: Stream, acc: ndarray, times: ndarray, motion: Motion) -> Message | None:
    """A vehicle hardly tilts, so gravity cannot prove its unit wrong; but there are signs."""
    if gyro.unit is not None or not _Tilts(times, gyro.values, acc, motion.bias).like_degrees(motion):
        return None
    return Message(
        "the gyroscope was read as rad/s, but it spins or shakes like one in degrees per second; if it is, pass ",
        Message(Argument("gyro_unit", "deg/s"), "; to insist, ", Argument("gyro_unit", "rad/s")),
    )


class _Tilts:
    """How fast the direction of gravity turns from window to window: by the gyroscope, and as measured."""

    def __init__(self, times: ndarray, gyro: ndarray, acc: ndarray, bias: ndarray) -> None:
        self._speed = np.linalg.norm(gyro[:: len(gyro) // _ENOUGH + 1], axis=1)
        self._bias = float(np.linalg.norm(bias))
        self._noise, self._shake = (_noise(values[:_ENOUGH]) for values in (gyro, acc))
        self._shake *= GRAVITY / max(float(np.median(np.linalg.norm(acc[:_ENOUGH], axis=1))), 1e-12)
        when, rate, force = (means(times // _WINDOW, x) for x in (times[:, None], gyro, acc))
        up, steps = unit(force), np.diff(when, axis=0)
        seen = np.diff(up, axis=0) / steps
        usable = np.isfinite(seen[:, 0]) & (steps[:, 0] < 3 * _WINDOW)
        self._seen = seen[usable]
        turning = [np.cross(up, rate - offset) for offset in (0, bias)]
        self._predicted = [((x[1:] + x[:-1]) / 2)[usable] for x in turning]
        spin = np.nan_to_num((up * rate).sum(axis=1, keepdims=True))
        self._spin = float(abs(means(when[:, 0] // 3, spin)[:-1]).max(initial=0))

    def fault(self, size: float) -> str | None:
        """What is impossible about the log if the gyroscope's unit has this size."""
        # Common gyroscopes saturate at 35 rad/s on each axis.
        if (peak := size * np.quantile(self._speed, 0.99)) > 40 or size * np.median(self._speed) > 15:
            return f"the gyroscope reaches {peak:.3g} rad/s, {peak / 2 / np.pi:.0f} turns a second"
        if len(self._seen) < 3:
            return None
        claimed, actual, agreement = self._compared(size)
        rates = (
            f"the gyroscope tilts at {claimed:.2g} rad/s while the accelerometer tilts at {actual:.2g} rad/s"
        )
        too_slow = size < 1 and actual > max(0.1, 20 * claimed) and agreement > 0.5
        return rates if claimed > max(0.2, 6 * actual) or too_slow else None

    def like_degrees(self, motion: Motion) -> int:
        """How many signs of degrees a log shows whose tilting does not confirm radians."""
        if len(self._seen) < 30:
            return 0
        claimed, actual, agreement = self._compared(1)
        if agreement > 0.4 and claimed < 2.5 * actual:
            return 0
        # Noise and vibration come to several m/s² for each rad/s, and a vehicle turns at under 2 rad/s.
        return int(self._noise > 0.025 and self._shake < 1.5 * self._noise) + int(self._spin > 2.5)

    def _compared(self, size: float) -> tuple[float, float, float]:
        """The RMS of each rate of tilt, and their correlation. A quiet gyroscope may have a large bias."""
        biased = self._bias * size < LARGEST_BIAS and self._noise * size < 0.02
        predicted = size * min(self._predicted[: 1 + biased], key=_rms)
        claimed, actual = _rms(predicted), _rms(self._seen)
        return (
            claimed,
            actual,
            float((predicted * self._seen).sum(axis=1).mean()) / max(claimed * actual, 1e-300),
        )


def _rms(vectors: ndarray) -> float:
    return float(np.sqrt((vectors**2).sum(axis=1).mean()))


def _noise(values: ndarray) -> float:
    """The deviation of white noise on each axis in the calmer parts of a signal. Held samples do not count."""
    values = values[np.r_[True, np.diff(values, axis=0).any(axis=1)]]
    if len(values) < 22:
        return 0.0
    bends = np.diff(values, 2, axis=0) ** 2
    return float(np.sqrt(np.quantile(means(np.arange(len(bends)) // 20, bends).mean(axis=1), 0.25) / 6))


def _are_counts(values: ndarray) -> bool:
    head = values[:_ENOUGH]
    return bool((head == head.round()).all() and len(np.unique(head[:5000])) > 8)


def _is_raw(stream: Stream) -> bool:
    return stream.unknown.strip("[]() ").lower() in (
        "lsb",
        "raw",
        "count",
        "counts",
        "adc",
        "ticks",
        "v",
        "mv",
    )


def _unknown(stream: Stream) -> str:
    return f"the {stream.sensor} unit {stream.unknown[:40]!r} is not known" * _is_raw(stream)


def _with_signs(name: str, acc: Stream) -> Message:
    """A sensor that reads -1 g upwards looks like one that is upside down, so both readings pass."""
    plain, reverse = Argument("acc_unit", name), Argument("acc_unit", f"-{name}")
    if acc.size < 0 or acc.signed:
        return Message(reverse if acc.size < 0 else plain)
    return Message(plain, ", or ", reverse, " if the axis that points up reads negative, as on an iPhone")
