"""What motion models and sensor models share: settings by name, numbers and blocks."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from .blocks import Block
from .body import ROTATIONS, from_angles
from .numbers import Number, Parameter, checked

Blocks = dict[str, Tensor]
"""Values by the names of their blocks."""
EVIDENCE = {"adaptive": Number(0.0), "caution": Number(1.0), "evidence_span": Number(10.0, "s")}
"""Of a component whose grade is weighed by the evidence: the prior's deviation for the logarithm of the factor on its
noise, a factor on what is observed, and the seconds over which corrections are summed."""


def unknown_key(key: str, known: Collection[str], what: str = "a setting") -> ValueError:
    spelled = {"from" if name == "source" else name: name for name in known}
    close = [spelled[name] for name in difflib.get_close_matches(key.rpartition(".")[2], spelled, n=1)]
    return ValueError(
        f"{key} is not {what}; {f'did you mean {close[0]}? T' if close else 't'}here are {', '.join(known)}"
    )


def by_name(modules: Mapping[str, nn.Module]) -> Any:
    """A `ModuleDict` that takes any names, even "keys" or "train"."""
    found = nn.ModuleDict()
    found._modules.update(modules)
    return found


class Component(nn.Module):
    """Each of its `defaults`, `blocks` and `options` is a setting: an argument in Python, and a key in a model file.

    Args:
        source: `from` in a model file: the topic, or the list of columns or fields, that it reads.
        frame: the name of the frame in which it sits on the robot.
        adaptive: above zero, its noise is scaled online; this is the prior standard deviation of the
            logarithm of that factor.
        caution: if it is `adaptive`, a safety factor on the innovations by which the noise is scaled.
        evidence_span: for an `adaptive` IMU, the time constant over which the filter's corrections are summed
            to judge its noise.
        NAME_sd: the initial standard deviation of the state NAME; for a Gauss-Markov process also the steady
            one.
        NAME_walk: the density of its random walk.
        NAME_time: its correlation time, if it is a Gauss-Markov process.
        NAME_tail: a wider standard deviation, which replaces the initial one if the readings contradict that.
    """

    defaults: ClassVar[Mapping[str, Number]] = {}
    """Its numbers. `self["name"]` is the present value of one."""
    blocks: ClassVar[Mapping[str, Block | None]] = {}
    """None takes away one that every sensor has, where it means nothing."""
    options: ClassVar[Mapping[str, Any]] = {}
    """Settings that are not learned, with their defaults. `option("name")` reads one."""
    reads: ClassVar[tuple[str, ...]] = ()
    """The names of the numbers in a reading, such as "depth (m)"."""
    quantity: str | None = None
    """What the readers take for it from a topic of a standard type."""

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        numbers, blocks, self._options = self._numbers(), self._blocks(), self._option_defaults()
        numbers |= EVIDENCE
        known = [*numbers, *(name for name, block in blocks.items() if not block.scratch), *self._options]
        if unknown := [key for key in settings if key not in known]:
            raise unknown_key(unknown[0], known)
        self.settings = {key: _plain(value) for key, value in settings.items()}
        if not isinstance(self.option("frame"), str | None):
            raise ValueError(f"frame is {self.option('frame')!r}; give the name of a frame")
        source = self.option("source")
        items = source if isinstance(source, list) else [source]
        if source is not None and not (items and all(type(x) in (str, int) for x in items)):
            raise ValueError(f"source is {source!r}; give a topic, or a list of columns or fields")
        if source is not None and not self.reads:
            raise ValueError("source is given, but this motion model reads nothing")
        if isinstance(source, list) and len(source) != self.source_size:
            names = ", ".join(self.reads[: self.source_size])
            raise ValueError(f"source has {len(source)} names, and needs {self.source_size}: {names}")
        self.own = {
            name: block.given(name, self.settings[name]) if name in settings else block
            for name, block in blocks.items()
        }
        for name in numbers.keys() & settings.keys():
            least = 0 if numbers[name].spread is None else -torch.inf
            numbers[name] = replace(
                numbers[name], value=checked(name, settings[name], self._size(name), least)
            )
        if not self.settings.get("adaptive"):
            numbers = {name: number for name, number in numbers.items() if name not in EVIDENCE}
        numbers |= {key: number for name, block in self.own.items() for key, number in block.numbers(name)}
        for name in numbers.keys() & settings.keys():
            _check_size(name, numbers[name], blocks.get(name))
        self.numbers = by_name({name: Parameter(number) for name, number in numbers.items()})

    def _numbers(self) -> dict[str, Number]:
        return dict(self.defaults)

    def _blocks(self) -> dict[str, Block]:
        return {name: block for name, block in self.blocks.items() if block}

    def _option_defaults(self) -> dict[str, Any]:
        """`source` is the model file's `from`, and `frame` names where it sits on the robot."""
        return {"source": None, "frame": None, **self.options}

    def _size(self, number: str) -> int | None:
        """How many entries a number may have in place of one."""
        return None

    @property
    def source_size(self) -> int:
        """How many of the numbers that it `reads` are in a log."""
        return len(self.reads)

    def __getitem__(self, name: str) -> Tensor:
        return self.numbers[name]()

    def option(self, name: str) -> Any:
        return self.settings.get(name, self._options[name])

    def parameter(self, name: str) -> Any:
        return self.numbers[name]

    # Its blocks.

    def first_value(self, name: str) -> Tensor:
        return from_angles(self[name]) if self.own[name].rotation else self[name]

    def first_deviation(self, name: str) -> Tensor:
        return self[f"{name}_sd"]

    def hold(self, name: str) -> None:
        """Take its first value and deviation as if the user had set them, if they are not the defaults."""
        block, value, sd = self.own[name], self[name].tolist(), self.first_deviation(name).tolist()
        if block.lasts and (self[name] != self[name].new_tensor(block.value)).any():
            setting = self.settings.get(name, {})
            self.settings[name] = {**setting, "value": value, "sd": sd}
            self.own[name] = replace(block, value=value, sd=sd, surveyed=None, tail=0.0)
            self.numbers._modules.pop(f"{name}_tail", None)

    def fading(self, name: str, value: Tensor) -> Tensor:
        """The rate of a block that follows nothing but its own process."""
        if self.own[name].time is None:
            return value.new_zeros(ROTATIONS.dim if self.own[name].rotation else len(value))
        return (self[name] - value) / self[f"{name}_time"]

    def density(self, name: str) -> Tensor:
        """The root of the spectral density of the noise that drives it."""
        if self.own[name].time is not None:
            return self.first_deviation(name) * (2 / self[f"{name}_time"]).sqrt()
        if f"{name}_walk" in self.numbers:
            return self[f"{name}_walk"].expand(self.own[name].size)
        return torch.zeros_like(self.first_deviation(name))


def _check_size(name: str, number: Number, block: Block | None) -> None:
    size = float(torch.tensor(number.value).abs().max())
    if number.spread is not None and size > {"rad": 2 * torch.pi + 0.01, "s": 2.0}.get(
        number.unit, torch.inf
    ):
        raise ValueError(
            f"{name} is {number.value}; give {'radians' if number.unit == 'rad' else 'seconds, up to 2'}"
        )
    if block and not size and name in ("scale", "direction"):
        raise ValueError(f"{name} must not be zero")


def _plain(value: Any) -> Any:
    """As a file can hold it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
