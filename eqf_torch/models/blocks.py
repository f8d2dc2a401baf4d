"""Named blocks of state, such as a bias or a lever arm, and how each is expected to change."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from .numbers import Number, Values, checked, vector

BLOCK_KEYS = ("value", "sd", "walk", "time")


@dataclass(frozen=True)
class Block:
    """A quantity that a model may estimate. With no `sd` and no `walk` it is known, and is not in the state.

    Args:
        value: its first estimate.
        sd: the standard deviation of that.
        walk: the density of the noise that it integrates, in its unit for each √s.
        time: makes it a Gauss-Markov process, which keeps the deviation `sd` and forgets over these seconds.
        size: how many numbers it has.
        unit: for people.
        spread: if `value` is learned, the standard deviation of its prior.
        surveyed: its `sd` when the robot's frames say where the sensor is.
        tail: a wider `sd`, which takes the place of that once the evidence contradicts it.
        rotation: it is a rotation, whose `value` is a roll, a pitch and a yaw.
        attached: it is a vector in the body's axes, whose error is held fixed in the world's when a correction
            turns the body. Otherwise that turn would pass for a motion that shows it, as it does in a plain EKF.
        direction: only its direction counts, and not its length.
        lasts: it is the same in the next log, as a lever arm is and a bias is not. A fit keeps what it learns of it.
        shared: the sensor whose block of the same name it is.
        scratch: only its sensor's `rates` and `renewal` change it. It has no numbers, and is not reported.
    """

    value: Values = 0.0
    sd: Values = 0.0
    walk: Values = 0.0
    time: float | None = None
    size: int = 1
    unit: str = ""
    spread: float | None = None
    surveyed: Values | None = None
    tail: float = 0.0
    rotation: bool = False
    attached: bool = False
    direction: bool = False
    lasts: bool = False
    shared: str | None = None
    scratch: bool = False

    @property
    def estimated(self) -> bool:
        return self.scratch or _any(self.sd) or _any(self.walk)

    def given(self, key: str, setting: Any) -> "Block":
        """As it was set: any of `value`, `sd`, `walk` and `time`; another sensor's; or known, by default for None."""
        if isinstance(setting, str):
            return replace(self.given(key, None), shared=setting)
        if not isinstance(setting, Mapping):
            value = self.value if setting is None or setting is False else vector(key, setting, self.size)
            return replace(self, value=value, sd=0.0, walk=0.0, time=None, surveyed=None, tail=0.0)
        if unknown := [name for name in setting if name not in BLOCK_KEYS]:
            raise ValueError(f"{key}.{unknown[0]} is not a setting; there are {', '.join(BLOCK_KEYS)}")
        changes: dict[str, Any] = {
            name: checked(f"{key}.{name}", setting[name], self.size, 0)
            for name in ("sd", "walk")
            if name in setting
        }
        if "value" in setting:
            changes["value"] = vector(f"{key}.value", setting["value"], self.size)
        if "sd" in setting:
            changes |= {"surveyed": None, "tail": 0.0}
        if "walk" in setting:
            changes["time"] = None
        if "time" in setting:
            if "walk" in setting:
                raise ValueError(f"{key} has both walk and time; a Gauss-Markov process takes sd and time")
            changes |= {"time": checked(f"{key}.time", setting["time"], least=0), "walk": 0.0}
        block = replace(self, **changes)
        if block.time is not None and not (block.time >= 0.2 and _any(block.sd)) and "time" in setting:
            raise ValueError(
                f"{key} needs an sd above zero, and a time of 0.2 s or more; a faster error is noise"
            )
        if block.rotation and block.time is not None:
            raise ValueError(f"{key}.time does not apply to a rotation; give walk")
        return block

    def numbers(self, name: str) -> Iterator[tuple[str, Number]]:
        """What can be learned of it."""
        value, sd = (
            [x] * self.size if isinstance(x, int | float) else list(x) for x in (self.value, self.sd)
        )
        if self.shared or self.scratch:
            return
        yield name, Number(value, self.unit, self.spread or 1.0, self.spread is not None)
        if self.estimated:
            yield f"{name}_sd", Number(sd, self.unit, apart=name == "error")
        if self.estimated and self.tail:
            yield f"{name}_tail", Number(self.tail, self.unit, learn=False)
        if _any(self.walk):
            yield f"{name}_walk", Number(self.walk, f"{self.unit or 1}/√s")
        if self.estimated and self.time is not None:
            yield f"{name}_time", Number(self.time, "s", log_spread=1.0)


def _any(values: Values) -> bool:
    return bool(values) if isinstance(values, int | float) else any(values)


def _size(values: Values, size: int | None) -> int:
    return size or (1 if isinstance(values, int | float) else len(values))


def Constant(sd: Values, value: Values = 0.0, size: int | None = None, unit: str = "") -> Block:
    """A block that never changes, such as a scale factor."""
    return Block(value, sd, size=_size(sd, size), unit=unit, lasts=True)


def RandomWalk(
    sd: Values, walk: Values, value: Values = 0.0, size: int | None = None, unit: str = ""
) -> Block:
    """A block that starts within `sd` of `value`, and drifts by `walk` in each √s."""
    return Block(value, sd, walk, size=_size(sd, size), unit=unit)


def GaussMarkov(
    sd: Values, time: float, value: Values = 0.0, size: int | None = None, unit: str = ""
) -> Block:
    """A block that stays within about `sd` of `value`, and forgets where it was over `time` seconds."""
    return Block(value, sd, time=time, size=_size(sd, size), unit=unit)
