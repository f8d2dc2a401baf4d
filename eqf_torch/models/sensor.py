"""A sensor model, and all that every sensor can have."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from ..filter.parts.robust import Cauchy, Huber, RobustWeight
from .blocks import Block
from .body import Body
from .component import Blocks, Component
from .numbers import Number, checked

_WEIGHTS = {"huber": Huber, "cauchy": Cauchy}


class Channel(NamedTuple):
    """A run of a sensor's numbers that are missing, weighed and rejected together."""

    name: str
    """Empty for the first, which goes by the sensor's name. The others are called "SENSOR.NAME"."""
    reads: int
    """How many numbers of the reading it takes. With none, it is there whenever the first channel is, unless
    `follow` says otherwise."""
    size: int
    """How many numbers of the residual it gives. With none, it is zero when missing."""
    noise: str = "noise"
    """The number that is their standard deviation, where none is reported."""
    constraint: bool = False
    copies: int = 1
    """Equal shares of it that are missing and rejected each by itself. Those of the reading come as zeros, and
    `follow` marks those of the residual by a negative deviation."""


class Reading(NamedTuple):
    """What a sensor has at one row."""

    value: Tensor
    present: Tensor
    """For each channel."""
    deviation: Tensor
    """For each number of the residual."""
    memory: Any


class Row(NamedTuple):
    """What else a sensor may know at a row, before the prediction."""

    interval: Tensor
    """Seconds since the row before."""
    input: Tensor
    fresh: Tensor
    """The motion model's input, and whether its samples come on time."""
    variances: Blocks
    """Of the motion's blocks and its own."""
    restarted: Tensor
    """Whether its own blocks start at this row."""
    aligned: Tensor
    """Whether the velocity is known in the body's axes, as it is not while the heading is sought."""
    searching: Tensor
    """Whether the heading is being sought from the path."""
    idle: Tensor
    """Whether one of its `interval`s has just passed with no reading."""
    grade: Tensor | float = 1.0
    """The factor on the variance of its noise, if it is `adaptive`."""


class Renewal(NamedTuple):
    """New values for some of a sensor's blocks, and the variance that each coordinate gains."""

    now: Tensor
    values: Blocks
    variances: Blocks


class SensorState:
    """The state as a sensor meets it: at its lever arm, in its axes, and as long ago as its delay.

    It has the attributes of a `Body` (`position`, `rotation`, `velocity`, `body_velocity`, `rate`, `to_world`, ...),
    the motion's `input`, and each of the sensor's own blocks by its name. `state["gnss.wander"]` is any other block.
    """

    def __init__(self, body: Body, own: Blocks, everything: Blocks) -> None:
        self.body, self._own, self._everything = body, own, everything

    def __getattr__(self, name: str) -> Any:
        if name in self._own:
            return self._own[name]
        if not hasattr(self.body, name):
            raise AttributeError(f"the state has no {name}; the sensor's blocks are {', '.join(self._own)}")
        return getattr(self.body, name)

    def __getitem__(self, name: str) -> Tensor:
        return self._everything[name]


class SensorModel(Component):
    """Subclass this, set `reads`, and write `measure`. Methods take one sample, and do not branch on its values.

    Every sensor takes these settings, beside those of its own `defaults` and `blocks`. Each of `lever_arm` to
    `error` is a value that is known, or a mapping of `value`, `sd`, `walk` and `time` to have it estimated;
    see `Block`. Or it is the name of a sensor whose block it shares.

    Args:
        noise: the standard deviation of a reading that reports none.
        accuracy: the columns or fields in which a log reports its standard deviations; False to ignore what
            is reported.
        accuracy_scale: a factor on the standard deviations that are reported.
        lever_arm: from the motion model's frame to the sensor, in that frame's axes.
        mounting: the roll, pitch and yaw of the sensor's axes in the motion model's frame.
        delay: the latency: how much older a reading is than its stamp.
        scale: the scale factor: a reading is `scale` times the truth, plus `bias` and `error`.
        bias: an offset of the readings that is constant, or a random walk.
        error: a time-correlated error of the readings, as a Gauss-Markov process.
        interval: it takes one reading in so many seconds, for those of a fast sensor share their errors.
        gate: the innovation gate: a reading more standard deviations than this from its prediction is
            rejected; None for no gate.
        patience: after this many seconds of rejections the estimate is reset to the sensor; None for never.
        allowance: an error, in the reading's unit, that `Health` takes for no fault, though the noise does
            not cover it.
        robust: the weight on outliers: "huber", "cauchy" or None.
        robust_scale: the standard deviations at which that weight starts to fall.
    """

    noise: ClassVar[float] = 1.0
    channels: ClassVar[tuple[Channel, ...]] = ()
    """By default one, of all that it `reads`."""
    memory: ClassVar[tuple] = ()
    """The first value of what `follow` keeps: a named tuple of tensors."""
    relative: ClassVar[bool] = False
    """True if it measures from a reference of its own, so that it does not say where the world is."""
    geographic: ClassVar[bool] = False
    """True if it reads latitude and longitude, which puts the whole system on the Earth."""
    renewed: ClassVar[tuple[str, ...]] = ()
    """Blocks that start again after each reading."""
    needs_reference: ClassVar[bool] = False
    """True if only another sensor of position or velocity can show its `scale`. Without one that is not estimated,
    and its deviation is added to the reported pose's."""
    needs_imu: ClassVar[bool] = False
    optional: ClassVar[bool] = False
    """True if it works with no readings, and so needs no `from`."""

    def __init__(self, **settings: Any) -> None:
        if not self.reads:
            raise TypeError(f'{type(self).__name__} must set reads, such as ("depth (m)",)')
        super().__init__(**settings)
        for name in ("gate", "patience", "robust_scale", "interval", "allowance"):
            if (value := self.option(name)) is not None and not checked(name, value, least=0):
                raise ValueError(f"{name} is {value!r}; give a number above zero, or null for none")
        for name in self._noises() & settings.keys():
            if not self[name].all():
                raise ValueError(f"{name} is {settings[name]!r}; a standard deviation must be above zero")
        for name, default in self.options.items():
            if isinstance(default, bool) and name != "accuracy" and not isinstance(self.option(name), bool):
                raise ValueError(f"{name} is {self.option(name)!r}; give true or false")
        if not isinstance(self.option("accuracy"), bool | str | list | None):
            raise ValueError(
                f"accuracy is {self.option('accuracy')!r}; name the columns or fields that report it, or give noise"
            )
        if self.option("robust") not in (None, *_WEIGHTS):
            raise ValueError(f"robust is {self.option('robust')!r}; use {', '.join(_WEIGHTS)} or null")
        weight = _WEIGHTS.get(self.option("robust"))
        self.robust: RobustWeight | None = weight and weight(self.option("robust_scale") or 3.0, learn=False)

    # The model.

    def measure(self, state: Any) -> Tensor:
        """What a perfect sensor would read in this `SensorState`."""
        raise NotImplementedError(f"{type(self).__name__} must define measure(state)")

    def compare(self, state: Any, reading: Reading) -> Tensor:
        """The reading less its prediction. Override it where that is not a plain difference."""
        return reading.value - state.scale * self.measure(state)

    def follow(self, state: Any, reading: Reading, row: Row) -> Reading:
        """The reading as `compare` takes it, with the new memory. It is called at every row."""
        return reading

    def graded(self, reading: Reading, grade: Tensor) -> Reading:
        """What `follow` has given, with that factor."""
        return reading._replace(deviation=reading.deviation * grade.sqrt())

    def white_noises(self) -> Collection[str]:
        """The numbers that such a factor stands for."""
        return self._noises() | {"accuracy_scale"}

    def rates(self, state: Any) -> Blocks:
        """The rates of any blocks of its own that follow the motion."""
        return {}

    def renewal(self, state: Any, reading: Reading) -> Renewal | None:
        """What becomes of its blocks just before a reading is used. Σ follows the derivative by its own blocks."""
        return None

    def is_lost(self, state: Any) -> Tensor | bool:
        """Whether its blocks show that the estimate has gone wrong, so that all must start afresh."""
        return False

    def dilation(self, state: Any) -> Blocks:
        """If it cannot see the size of the world: how its blocks change with the logarithm of that."""
        return {}

    # What one reading says by itself. Each of these is optional, and lets the filter start from it.

    def locate(self, state: Any, reading: Reading) -> tuple[Tensor, Tensor] | None:
        """The sensor's place, and about how far off that may be."""
        return None

    def orient(self, state: Any, reading: Reading) -> Tensor | None:
        """The sensor's rotation: the nearest to that of the state which explains the reading."""
        return None

    def course(self, state: Any, variances: Blocks) -> tuple[Tensor, Tensor] | None:
        """Whether it holds the body to a known direction of travel, whatever the speed; and that in the world."""
        return None

    def first_values(self, state: Any) -> Blocks:
        """Where any blocks of its own start, and their deviations as "NAME_sd", if those depend on the motion."""
        return {}

    def later_values(self, state: Any, memory: Any) -> tuple[Tensor, Blocks] | None:
        """Whether some blocks start again at this row, by what `follow` has kept; and how, as for `first_values`."""
        return None

    # The rest is for the composed system.

    @property
    def followed_size(self) -> int:
        """Of the value that `follow` gives."""
        return len(self.reads)

    def all_channels(self) -> tuple[Channel, ...]:
        return self.channels or (Channel("", len(self.reads), len(self.reads)),)

    def _noises(self) -> set[str]:
        return {channel.noise for channel in self.all_channels() if channel.size}

    def residual_size(self, constraints: bool = True) -> int:
        return sum(one.size for one in self.all_channels() if constraints or not one.constraint)

    def reported_at(self) -> list[int | None]:
        """For each number of the residual, the number of the reading whose reported accuracy is its own."""
        places: list[int | None] = []
        first = 0
        for channel in self.all_channels():
            own = [k for k in range(first, first + channel.reads) if self.reads[k] != "qw"]
            first += channel.reads
            places += own if len(own) == channel.size else [None] * channel.size
        return places

    def _size(self, number: str) -> int | None:
        return sum(channel.size for channel in self.all_channels() if channel.noise == number) or None

    def _numbers(self) -> dict[str, Number]:
        noise = {"noise": Number(self.noise, self._unit())} if "noise" in self._noises() else {}
        return noise | {"accuracy_scale": Number(1.0)} | dict(self.defaults)

    def _blocks(self) -> dict[str, Block]:
        offset = Block(size=self.residual_size(constraints=False), unit=self._unit())
        shared = {
            "lever_arm": LEVER_ARM,
            "mounting": MOUNTING,
            "delay": DELAY,
            "scale": Block(1.0, lasts=True),
        }
        shared |= {"bias": offset, "error": replace(offset, time=60.0)} if offset.size else {}
        return {name: block for name, block in {**shared, **self.blocks}.items() if block}

    def _option_defaults(self) -> dict[str, Any]:
        shared = {"gate": 7.0, "patience": 2.0, "robust": "huber", "robust_scale": 3.0, "accuracy": None}
        return shared | {"interval": None, "allowance": None} | super()._option_defaults()

    def _unit(self) -> str:
        if "noise" in self.defaults:
            return self.defaults["noise"].unit
        return self.reads[0].partition("(")[2].removesuffix(")")

    @property
    def states_noise(self) -> bool:
        """Whether the user has given the noise of a channel that reads."""
        return any(one.reads and one.noise in self.settings for one in self.all_channels())

    def default_deviations(self) -> Tensor:
        """For each number of the residual."""
        left = {name: list(self[name].expand(self._size(name) or 1)) for name in sorted(self._noises())}
        return torch.stack([left[one.noise].pop(0) for one in self.all_channels() for _ in range(one.size)])

    def residual(self, state: Any, reading: Reading) -> Tensor:
        """`compare`, less the bias and the error, which a constraint has not."""
        residual = self.compare(state, reading)
        if residual.shape != (self.residual_size(),):
            raise ValueError(
                f"{type(self).__name__} gave shape {tuple(residual.shape)}, but it must give ({self.residual_size()},)"
            )
        if "bias" not in self.own:
            return residual
        offset = state.bias + state.error
        return residual - torch.nn.functional.pad(offset, (0, len(residual) - len(offset)))


LEVER_ARM = Block(size=3, unit="m", spread=0.3, attached=True, lasts=True)
MOUNTING = Block(size=3, unit="rad", spread=0.1, rotation=True, attached=True, lasts=True)
DELAY = Block(unit="s", spread=0.1, lasts=True)
UNKNOWN_LEVER_ARM = replace(LEVER_ARM, sd=0.3, surveyed=0.01)
LIKELY_NO_LEVER_ARM = replace(UNKNOWN_LEVER_ARM, sd=0.02, tail=0.3)
"""Localisation often reports the place of the IMU itself."""
UNKNOWN_MOUNTING = replace(MOUNTING, sd=0.1, surveyed=0.002)
