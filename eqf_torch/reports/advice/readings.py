"""The ways in which a log may have been meant, and the flags that read it so."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from ...errors import Argument, Message
from ...recordings import Recording
from ...recordings.checks.motion import AXES
from ...recordings.checks.units import COUNTS_PER_DEGREE, COUNTS_PER_G
from ...recordings.recording import AsRead
from ...recordings.tables.columns import column
from ...recordings.tables.units import DEGREE, GRAVITY, UNITS

_FASTEST = 40.0  # rad/s, where common gyroscopes saturate
_WEIGHT = (0.7, 3.0)  # g, between which a platform's usual force lies
_SHIFTS = [0.3 * k for k in range(-10, 11)]  # s


class Unit(NamedTuple):
    size: float
    name: str = ""
    note: str = ""


class Reading(NamedTuple):
    gyro: Unit
    acc: Unit
    axes: tuple = AXES[0]
    """The order and the signs of the gyroscope's."""
    offset: float = 0.0
    """The seconds that are added to the stamps of the fixes, as they were read."""
    noise: float = 1.0
    """A factor on the IMU's."""

    def inputs(self, numbers: Tensor) -> Tensor:
        gyro = numbers[:, self.axes[0]] * numbers.new_tensor(self.axes[1])
        return torch.cat([gyro * self.gyro.size, numbers[:, 3:] * self.acc.size], 1)


class Readings:
    def __init__(self, log: Recording, offsets: list[float]) -> None:
        """`offsets` are worth trying beside the small ones."""
        self.read, self._offsets = log.as_read or AsRead(), offsets
        self.given = Reading(Unit(self.read.gyro), Unit(self.read.acc))
        self.numbers = numbers = log.inputs / log.inputs.new_tensor(
            [self.read.gyro] * 3 + [self.read.acc] * 3
        )
        rate, counts = (
            float(1 / log.times.diff().median()),
            bool((numbers - numbers.round()).abs().max() < 1e-6),
        )
        spin, force = (x.norm(dim=1)[:: 1 + len(x) // 100_000] for x in numbers.split(3, 1))

        gyros = [self.given.gyro, *(Unit(size, name) for name, (size, _) in UNITS["gyro"].items())]
        gyros += [Unit(rate * size, note="for increments of angle") for size in (1, DEGREE)]
        gyros += [Unit(DEGREE / x, note=f"for {x} counts to a °/s") for x in COUNTS_PER_DEGREE * counts]
        gyros += [Unit(self.read.gyro * 2.0**k, note="for another range") for k in (-3, -2, -1, 1, 2, 3)]
        self._gyros = _distinct(x for x in gyros if abs(x.size) * spin.quantile(0.99) < _FASTEST)

        accs = [self.given.acc, *(Unit(size, name) for name, (size, _) in UNITS["acc"].items())]
        accs += [Unit(rate, note="for increments of velocity")]
        accs += [Unit(GRAVITY / x, note=f"for {x} counts to a g") for x in COUNTS_PER_G * counts]
        accs += [Unit(self.read.acc * 2.0**k, note="for another range") for k in (-1, 1)]
        accs += [x._replace(size=-x.size, name=x.name and f"-{x.name}") for x in accs]
        self._accs = _distinct(
            x for x in accs if _WEIGHT[0] < abs(x.size) * force.median() / GRAVITY < _WEIGHT[1]
        )

    def near(self, reading: Reading) -> Iterator[Reading]:
        """Those that differ from it in their units, in their axes or in their clock."""
        yield from (reading._replace(gyro=gyro, acc=acc) for gyro, acc in product(self._gyros, self._accs))
        yield from (reading._replace(axes=axes) for axes in AXES)
        yield from (reading._replace(offset=x) for x in (*_SHIFTS, *self._offsets))

    def flags(self, reading: Reading) -> Message:
        """What changes, as flags where the log takes them."""
        changes, flagged = list[object](), bool(self.read.axes)
        units = (
            ("gyro", "gyroscope", reading.gyro, self.given.gyro),
            ("acc", "accelerometer", reading.acc, self.given.acc),
        )
        for role, word, unit, given in units:
            if unit.size != given.size:
                flag = Argument(f"{role}_unit", unit.name or f"{unit.size:.5g}")
                note = f" ({unit.note})" * bool(unit.note)
                changes.append(
                    Message(flag, note) if flagged else f"the {word} times {unit.size / given.size:.4g}"
                )
        if reading.axes != AXES[0]:
            names = (
                "-" * (sign < 0) + (self.read.axes or "xyz")[k] for k, sign in zip(*reading.axes, strict=True)
            )
            listed = ",".join(name.removeprefix("--") for name in names)
            changes.append(column("gyro", listed) if flagged else f"the gyroscope's axes as {listed}")
        if reading.offset:
            late = f"the fixes are stamped {abs(reading.offset):.2f} s {'early' if reading.offset > 0 else 'late'}"
            flag = Argument("gnss_offset", f"{self.read.offset + reading.offset:.2f}")
            changes.append(Message(flag, f" ({late})") if flagged else f"another clock: {late}")
        return Message(changes[0], *(Message(" and ", change) for change in changes[1:]))


def _distinct(units: Iterator[Unit]) -> list[Unit]:
    """Of those that the filter could not tell apart, the first."""
    kept: list[Unit] = []
    for unit in units:
        kept += [unit] * (not any(math.isclose(unit.size, x.size, rel_tol=0.03) for x in kept))
    return kept
