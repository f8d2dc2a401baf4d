"""Sensors whose readings are older than their timestamps."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from ...symmetry import Sample, System
from ...symmetry.first_values import FirstValues
from ...symmetry.moment import at
from .gain import sensor_names

_UNIT = 0.1  # seconds for each unit of the parameter, which makes a gain's learning rate suit it


class Delay(FirstValues):
    """A constant delay τ, so that a reading stamped t is y = h(ξ(t - τ)). It may be negative.

    The estimate stays that at t. To predict a reading it is taken back by one midpoint step of the dynamics, under
    the recent mean of the input, so τ should be short beside the time in which the motion changes. Noise on
    that mean draws a learned τ towards zero, most of all a negative one, for which only the latest input is used.

    Args:
        seconds: the first value: one that all sensors share, or one for each delayed sensor by its name.
        learn: whether an optimiser may change it.
    """

    first_values = ("first_seconds",)

    def __init__(self, seconds: float | Mapping[str, float] = 0.0, learn: bool = True) -> None:
        super().__init__()
        self.sensors = list(seconds) if isinstance(seconds, Mapping) else None
        values = list(seconds.values()) if isinstance(seconds, Mapping) else [seconds]
        if not values or not all(isinstance(value, int | float) and math.isfinite(value) for value in values):
            raise ValueError(
                f"seconds is {seconds!r}; give a number, or a number for each delayed sensor by name"
            )
        self.first_seconds, self.learn = [float(value) for value in values], learn
        self.change = nn.Parameter(torch.zeros(len(values)), requires_grad=learn)

    @property
    def seconds(self) -> float | dict[str, float]:
        """The first value, as it was given."""
        first = self.first_seconds
        return first[0] if self.sensors is None else dict(zip(self.sensors, first, strict=True))

    def bind(self, system: System) -> None:
        """Puts the sensors in the system's order, so that a `state_dict` means the same however they were listed."""
        if self.sensors is None:
            return
        names = list(dict.fromkeys(name for aliases in sensor_names(system) for name in aliases))
        if unknown := [name for name in self.sensors if name not in names]:
            raise ValueError(f"delay names {unknown[0]!r}, but the system's sensors are {', '.join(names)}")
        order = [self.sensors.index(name) for name in names if name in self.sensors]
        self.sensors, self.first_seconds = (
            [self.sensors[k] for k in order],
            [self.first_seconds[k] for k in order],
        )
        self.change.data = self.change.data[order]

    def forward(self) -> Tensor:
        """The present delays in seconds, in the order of the system's sensors."""
        return self.change.new_tensor(self.first_seconds) + _UNIT * self.change

    def readable(self) -> dict[str, Tensor]:
        return dict(zip(self.sensors or ["seconds"], self(), strict=True))

    def follow(self, lag: Tensor, interval: Tensor, change: Tensor, interpolation: str) -> Tensor:
        """For each delay, the mean of the input over the last τ less the input now, after it changed by `change`.

        The mean is a first-order lag of τ / 2, its Padé approximant, which needs no history. For τ < 0 the input
        is held, since extrapolating it would amplify its noise. A last column is 1 once there has been an input.
        """
        ratio = (torch.where(interval > 0, interval, 1) / (self().clamp(min=0) / 2 + 1e-6))[:, None]
        decay, seen = (-ratio).exp(), lag[:, -1:].detach()
        unfollowed = {"linear": -torch.expm1(-ratio) / ratio, "hold": 1, "backward": decay}[interpolation]
        lag = torch.where(
            interval > 0, lag[:, :-1] * decay - change * unfollowed, lag[:, :-1] - change * seen
        )
        return torch.cat([lag, torch.ones_like(seen)], -1)

    def output(
        self, system: System, state: Tensor, sample: Sample, time: Tensor | None, lag: Tensor
    ) -> Tensor:
        """What the sensors read now, if `state` is the state now."""
        sensors, group, readings = system.signature.sensors, system.group, []

        def earlier(seconds: Tensor | float, input: Tensor) -> System:
            return at(
                system, time=None if time is None else time - seconds, context=sample.context, input=input
            )

        for seconds, offset in zip(self(), lag[:, : len(sample.input)] * (self() > 0)[:, None], strict=True):
            mean = sample.input + offset
            lift = earlier(seconds / 2, mean).lift
            halfway = system.act(group.exp(-seconds / 2 * lift(state, mean)), state)
            then = system.act(group.exp(-seconds * lift(halfway, mean)), state)
            readings.append(earlier(seconds, mean + offset).output(then, sample.context))
        if self.sensors is None:
            return readings[0]
        readings.append(earlier(0.0, sample.input).output(state, sample.context))
        sizes, own = [sensor.dim for sensor in sensors], {name: k for k, name in enumerate(self.sensors)}
        chosen = [own.get(names[0], own.get(names[-1], -1)) for names in sensor_names(system)]
        return torch.cat([readings[delay].split(sizes)[k] for k, delay in enumerate(chosen)])

    def extra_repr(self) -> str:
        return ", ".join(
            [
                *(f"{name}={value.item():.3g}" for name, value in self.readable().items()),
                f"learn={self.learn}",
            ]
        )
