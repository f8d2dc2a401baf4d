"""Changes to named blocks of the belief, gathered into one restart Σ ← J Σ Jᵀ + N."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ...filter.maths.covariance import transform
from ...groups.tensors import eye
from ...hints import when
from ...symmetry.records import zeros
from ...symmetry.signals import Outcome, Restart
from ..body import ROTATIONS, about_vertical, square, unit
from ..component import Blocks
from ..fusion import MOTION, Fusion
from ..sensor import SensorModel
from .heading.search import SURPRISE

_JUMP = 1.0  # m/s, a correction after which Σ is carried to the new velocity
LEAST = 1e-6
"""The standard deviation of what is known by definition. Σ has to be definite."""


class Correction(NamedTuple):
    turn: Tensor = zeros(3)
    """In the body's axes."""
    push: Tensor = zeros(3)
    """Of the velocity."""
    dilation: Tensor = zeros(0)
    """What it has changed in the direction along which the whole world grows, if a sensor cannot see that."""

    @property
    def jump(self) -> Tensor:
        return self.push * (square(self.push) > _JUMP**2)


def dilation_change(system: Fusion, outcome: Outcome, input: Tensor) -> Tensor:
    if not dilates(system):
        return input[:0]
    changes = system.layout.split_chart(outcome.shift.to(input.dtype))
    # The acceleration is as large as the world too, and its estimate changes with the tilt and the bias.
    changes = {
        key: changes[key] for key in ("position", "velocity", f"{MOTION}.acc_bias") if key in changes
    } | {"rotation": changes["rotation"] * input.new_tensor([1, 1, 0])}
    for name, sensor in system.sensors.items():
        before, after = (
            sensor.dilation(system.met_by(name, system.layout.split(x), input)) for x in outcome[:2]
        )
        changes |= {f"{name}.{key}": after[key] - before[key] for key in after}
    return system.layout.vector(changes, input)


def dilates(system: Fusion) -> bool:
    return any(type(x).dilation is not SensorModel.dilation for x in system.sensors.values())


class Revision:
    """Its variances are those of plain errors: a turn about the world's axes, a velocity and metres.

    Every change takes the condition on which it is made: one truth value, or one for each coordinate.

    Args:
        steered: whether the velocity was measured in the body's axes, so that it turns with the heading.
        correction: what corrections have changed, which Σ has yet to follow.
    """

    def __init__(
        self, system: Fusion, state: Blocks, covariance: Tensor, steered: Tensor, correction: Correction
    ) -> None:
        self._system, self._steered, self._turn, self.state = system, steered, correction.turn, dict(state)
        self._linearised = state | (
            {"velocity": state["velocity"] - correction.jump * ~steered} if "velocity" in state else {}
        )
        like = state["rotation"]
        self._variances = system.layout.split_chart(covariance.diagonal().to(like.dtype))
        self._variances["position"] = (
            self._variances["position"] * system.world.stretch(state["position"]) ** 2
        )
        self._kept = {key: like.new_ones(dim) for key, dim in system.layout.dims.items()}
        self._added = {key: like.new_zeros(dim) for key, dim in system.layout.dims.items()}
        self._angles: Blocks = {}
        self._push, self._flattened = correction.push, dict[tuple[str, str], Tensor]()
        self._dilation, self._covariance = correction.dilation, covariance.to(like.dtype)
        self._pivot, self._pinned = like.new_zeros(3), like.new_zeros(3)
        self.due = (torch.cat(correction) != 0).any()
        self._before = [dict(x) for x in (self.state, self._kept, self._added)]

    def only_if(self, condition: Tensor) -> None:
        """Otherwise the changes so far are not made, nor worked out."""
        for now, before in zip((self.state, self._kept, self._added), self._before, strict=True):
            now |= {key: when(condition, now[key], before[key]) for key in now}
        self.due = when(condition, self.due, False)

    def variance(self, key: str) -> Tensor:
        """As it is after the changes so far, and in the chart for the velocity."""
        return self._variances[key] * self._kept[key].square() + self._added[key]

    def move(self, condition: Tensor, key: str, value: Tensor) -> None:
        choose = torch.where if condition.ndim else when
        self.state[key], self.due = choose(condition, value, self.state[key]), self.due | condition.any()

    def scale(self, condition: Tensor, key: str, factor: Tensor | float) -> None:
        self._kept[key] = torch.where(condition, self._kept[key] * factor, self._kept[key])
        self._added[key] = torch.where(condition, self._added[key] * factor**2, self._added[key])
        self.due = self.due | condition.any()

    def widen(self, condition: Tensor, key: str, deviation: Tensor | float) -> None:
        added = self._added[key]
        self._added[key], self.due = (
            torch.where(condition, added + deviation**2, added),
            self.due | condition.any(),
        )

    def forget(self, condition: Tensor, key: str, deviation: Tensor | float) -> None:
        """Its error is then of this size, and independent of all others."""
        self.scale(condition, key, 0.0)
        self.widen(condition, key, deviation)

    def turn(self, condition: Tensor, key: str, angle: Tensor) -> None:
        """The rotation, the velocity or the position about the vertical, with its error."""
        turn, old = about_vertical(angle), self.state[key]
        self.move(condition, key, (ROTATIONS.compose if key == "rotation" else ROTATIONS.rotate)(turn, old))
        self._angles[key] = self._angles.get(key, 0) + torch.where(condition, angle, 0)

    def flatten(self, condition: Tensor, key: str) -> None:
        """A direction has next to no error along itself."""
        along = unit(self.state[key])
        self._flattened[key, key] = eye(3, along) - condition * (1 - LEAST**0.5) * along[:, None] * along

    def pin(self, axes: Tensor, offset: Tensor) -> None:
        """Along these axes, the position's variance is that of the point at this offset on the body."""
        self._pivot, self._pinned, self.due = offset, axes.to(offset.dtype), self.due | axes.any()

    def restart(self) -> Restart:
        layout, like = self._system.layout, self.state["rotation"]
        turns = {(key, key): ROTATIONS.matrix(about_vertical(angle)) for key, angle in self._angles.items()}
        turns |= {(key, key): back for key, back in self._attached()}
        if delay := self._system.path_delay:  # or the correction would pass for an acceleration that shows it
            turns["position", delay] = self._push[:, None]
        change = layout.vector(self._kept, like)[:, None] * layout.matrix(turns, like)
        to_chart, to_plain = self._chart(self.state, 1), self._chart(self._linearised, -1)
        arm = self._pinned[:, None] * ROTATIONS.ad(ROTATIONS.rotate(like, self._pivot))
        to_chart = to_chart @ layout.matrix({("position", "rotation"): arm} | self._flattened, like)
        noise = transform(to_chart, layout.vector(self._added, like).diag())
        return Restart(
            self.due, layout.join(self.state), to_chart @ change @ to_plain @ self._dilated(), noise
        )

    def _dilated(self) -> Tensor:
        """An error of the world's size stays one after a correction.

        Otherwise the corrections themselves would seem to show the size, even at a steady velocity.
        """
        layout, like = self._system.layout, self.state["rotation"]
        if not len(self._dilation):
            return eye(layout.group.dim, like)
        size = layout.vector({"velocity": self._size(self.state["velocity"] - self._push)}, like)
        return eye(layout.group.dim, like) + self._dilation[:, None] * size

    def _size(self, velocity: Tensor) -> Tensor:
        """From an error of the velocity to one of the world's size, as far as its direction is known."""
        rows = self._system.layout.rows["velocity"]
        spread, along = self._covariance[rows, rows], unit(velocity)
        across = spread.trace() - along @ spread @ along
        return velocity / (square(velocity) + SURPRISE * across + square(self._push) + LEAST)

    def at_known_size(self, dilation: Blocks) -> Blocks:
        """The variances of the velocity and of these blocks, less what an error of the world's size explains."""
        rows, velocity = self._system.layout.rows, self.state["velocity"]
        size = self._size(velocity)
        shared = self._covariance[:, rows["velocity"]] @ size
        own = size @ shared[rows["velocity"]]
        return {
            key: (self.variance(key) + self._kept[key] * x * (x * own - 2 * shared[rows[key]])).clamp(min=0)
            for key, x in (dilation | {"velocity": velocity}).items()
        }

    def _attached(self) -> Iterator[tuple[str, Tensor]]:
        for owner, component in self._system.components.items():
            for key, name in self._system.estimated(owner):
                if component.own[name].attached:
                    turn = -self._turn
                    if "mounting" in component.own and name not in (
                        "lever_arm",
                        "mounting",
                    ):  # it is in the sensor's axes
                        turn = ROTATIONS.rotate(ROTATIONS.inverse(component.first_value("mounting")), turn)
                    yield key, ROTATIONS.matrix(ROTATIONS.exp(turn))

    def _chart(self, state: Blocks, power: int) -> Tensor:
        """From plain errors to the chart (1), or back (-1)."""
        system, level = self._system, state["rotation"].new_tensor([1, 1, 0])
        coupled = {
            key: power * x * (level + (1 - level) * ~self._steered)
            for key, x in system.motion.to_chart(state).items()
        }
        metres = system.world.stretch(state["position"])
        return system.layout.matrix(coupled | {("position", "position"): (metres**-power).diag()}, level)
