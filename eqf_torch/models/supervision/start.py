"""Starting the estimate from whatever is measured: at the first row, after a gap, and when it has gone wrong."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ...groups.tensors import eye
from ..body import ROTATIONS, about_vertical, angle_of, from_angles, length, levelling, upwards
from ..component import Blocks
from ..fusion import Fusion
from ..layout import COURSE, HEADING, SHIFT
from ..sensor import Reading, SensorModel, SensorState
from ..worlds import STANDARD_GRAVITY
from .heading.search import LINEAR, SURPRISE
from .revision import LEAST, Revision, dilates
from .sight import Sight

ANY_HEADING = math.pi / math.sqrt(3)
ANY_SPEED, ANYWHERE = 30.0, 1e6
"""The standard deviations of a velocity and a position of which nothing is known."""
UNLOCATED = 1e4
NEARBY, _ARM = 5.0, 0.5
"""A position that a reading has just given has so many times its deviation and a lever arm's metres, so that the
reading can then be used as any other."""
GIVEN = {"rotation": 0.05, "velocity": 0.5, "position": 1.0, HEADING: LEAST, COURSE: LEAST, SHIFT: LEAST}
_FREE = 0.05  # rad of deviation, above which a mounting is a guess


class Start:
    """The changes that one row makes to the belief. Each method takes the condition on which it acts."""

    def __init__(
        self, system: Fusion, sights: Sequence[Sight], revision: Revision, input: Tensor, is_first: Tensor
    ) -> None:
        """`is_first` says that the motion has had no sample before this row."""
        self.is_first = is_first
        self.system, self.sights, self.revision, self.input = system, sights, revision, input
        self.moves = "velocity" in system.motion.core
        self.placed = [any(x.places and x.axes[k] for x in sights) for k in range(3)]
        self.across = eye(3, input)[2] == 0

    def from_given_state(self, given: Tensor) -> None:
        """The filter's `initial_covariance` is a factor on these variances."""
        for key, deviation in GIVEN.items():
            if key in self.revision.state:
                self.revision.scale(given, key, deviation)
        for owner, component in self.system.components.items():
            for key, name in self.system.estimated(owner):
                self.revision.scale(given, key, component.first_deviation(name).clamp(min=LEAST))

    def after_jump(self, jump: Tensor, steered: Tensor) -> None:
        """A sensor in the body's axes that has just changed the velocity was linearised at the old one."""
        if self.moves:
            self.revision.widen(steered & (jump != 0).any(), "velocity", LINEAR * length(jump))

    def afresh(self, now: Tensor, first: Tensor) -> None:
        """Every block but the rotation. The position is kept, unless it is the `first` row."""
        for owner in self.system.components:
            self.own_blocks(now, owner)
        if self.moves:
            self.revision.forget(now, "velocity", ANY_SPEED)
        if dilates(self.system):  # or the world would be as large as the wrong speed makes it
            self.revision.move(now, "velocity", torch.zeros_like(self.revision.state["velocity"]))
        placed = self.input.new_tensor([ANYWHERE if placed else LEAST for placed in self.placed])
        self.revision.forget(first, "position", placed)
        for key in (HEADING, COURSE, SHIFT):
            self.revision.forget(first, key, LEAST)

    def own_blocks(self, now: Tensor, owner: str, names: Sequence[str] | None = None) -> None:
        component = self.system.components[owner]
        for key, name in self.system.estimated(owner):
            if names is None or name in names:
                self.revision.move(now, key, component.first_value(name))
                self.revision.forget(now, key, component.first_deviation(name).clamp(min=LEAST))

    def level(self, now: Tensor, lost: Tensor) -> None:
        """The tilt from one sample of the motion, unless that is `lost`.

        The first time, the robot's base is at the origin, facing x.
        """
        system, revision, first = self.system, self.revision, now & self.is_first
        offset, mounting = system.base_offset(), from_angles(system.base_angles())
        up = system.motion.up(self.input, mounting)
        tilt = levelling(ROTATIONS.rotate(revision.state["rotation"], up))
        rotation = torch.where(
            lost & ~first, revision.state["rotation"], ROTATIONS.compose(tilt, revision.state["rotation"])
        )
        facing = ROTATIONS.rotate(ROTATIONS.compose(rotation, mounting), eye(3, up)[0])
        rotation = ROTATIONS.compose(about_vertical(-angle_of(facing) * first), rotation)
        revision.move(now, "rotation", rotation)
        revision.forget(now & self.across, "rotation", system.motion.first_tilt)
        revision.pin(first & ~first.new_tensor(self.placed), offset)
        defined = first.new_tensor([not self.placed[k] for k in system.world.axes])
        revision.move(first & defined, "position", system.world.place(-ROTATIONS.rotate(rotation, offset)))

    def first_values(self, now: Tensor) -> None:
        for name, sensor in self.system.sensors.items():
            self._set(now, name, sensor.first_values(self._met_by(name)))

    def later_values(self, name: str, memory: Any) -> Tensor:
        """It says whether the sensor has given any."""
        now, values = self.system.sensors[name].later_values(self._met_by(name), memory) or (
            torch.zeros_like(self.is_first),
            {},
        )
        self._set(now, name, values)
        for key, block in self.system.estimated(name):
            if block in values and self.system.sensors[name].own[block].direction:
                self.revision.flatten(now, key)
        return now

    def _set(self, now: Tensor, name: str, values: Blocks) -> None:
        for block, value in values.items():
            change = self.revision.move if block in self.system.sensors[name].own else self.revision.forget
            change(now, f"{name}.{block.removesuffix('_sd')}", value)

    def heading_is(self, now: Tensor, deviation: Tensor | float, offset: Tensor | float) -> None:
        self.revision.forget(now & ~self.across, "rotation", deviation)
        self.revision.forget(now, HEADING, offset)

    def locate(self, name: str, reading: Reading) -> Tensor:
        """Along the axes where the position is still unknown. It says whether there were any."""
        sensor, state, world = self.system.sensors[name], self._met_by(name), self.system.world
        unknown = self.revision.variance("position") > UNLOCATED**2
        seen = [
            reading.present[x.channel] & unknown.new_tensor(x.axes) for x in self.sights if x.sensor == name
        ]
        axes = unknown & torch.stack(seen).any(0)
        if (found := sensor.locate(state, reading)) is not None:
            place = world.group.project(found[0])
            self.revision.move(torch.stack([axes[k] for k in world.axes]), "position", place)
            self.revision.forget(axes, "position", NEARBY * (found[1] + _ARM))
        return axes.any()

    def orient(
        self,
        name: str,
        reading: Reading,
        meets: Tensor,
        leads: Tensor,
        adrift: Tensor,
        steered: Tensor,
        unsure: Tensor,
    ) -> None:
        """Agree with a sensor of the rotation that the filter `meets`.

        If the sensor `leads`, the body takes its heading, which is `unsure` if a search has yet to check it. A tilt
        that is far off is put down to the mounting if that is a guess, unless the body's is `adrift`.
        """
        sensor, revision, state = self.system.sensors[name], self.revision, self._met_by(name)
        target, key = sensor.orient(state, reading), f"{name}.mounting"
        rough = max(self.system.motion.first_tilt, LINEAR)
        assert target is not None
        tilt, angle = _tilt_and_turn(target, state.rotation)
        misfit = 2 * length(tilt[1:]) > 2 * LINEAR
        remounts = meets & self.is_mounting_a_guess(name) & ~adrift & (misfit | ~leads)
        tips = leads & ~remounts & (misfit | adrift)
        revision.move(tips, "rotation", ROTATIONS.compose(tilt, revision.state["rotation"]))
        revision.forget(tips & self.across, "rotation", rough)
        self.turn(leads, angle, steered)
        self.heading_is(leads, ANY_HEADING, torch.where(unsure | remounts, ANY_HEADING, LEAST))
        if key in revision.state:
            frame = ROTATIONS.compose(self._met_by(name).rotation, ROTATIONS.inverse(revision.state[key]))
            revision.move(remounts, key, ROTATIONS.compose(ROTATIONS.inverse(frame), target))
            revision.forget(remounts, key, rough)

    def turn_towards(self, name: str, reading: Reading) -> Tensor:
        """The angle about the vertical at which the body agrees with a sensor of the rotation."""
        state = self._met_by(name)
        return _tilt_and_turn(self.system.sensors[name].orient(state, reading), state.rotation)[1]

    def is_mounting_a_guess(self, name: str) -> Tensor:
        if (key := f"{name}.mounting") not in self.revision.state:
            return torch.zeros_like(self.is_first)
        return self.revision.variance(key).amax() > _FREE**2

    def turn(self, now: Tensor, angle: Tensor, steered: Tensor) -> None:
        """The body about the vertical, with as much of its path as was reckoned from its heading."""
        self.revision.turn(now, "rotation", angle)
        if self.moves:
            self.revision.turn(now & steered, "velocity", angle)
        if not any(self.placed[:2]) and self.system.world.is_flat:
            self.revision.turn(now, "position", angle)

    def admit(self, steered: Tensor, slack: Tensor) -> None:
        """Say what is unknown of the course and the position for as long as the heading is."""
        for key, variance in ((COURSE, self.revision.variance(HEADING)[0] * steered), (SHIFT, slack)):
            changed = (self.revision.variance(key)[0] - variance).abs() > 1e-6 + variance / 10
            self.revision.forget(changed, key, (variance + LEAST**2).sqrt())

    def give_way(self, now: Tensor, sight: Sight, miss: Tensor, seconds: Tensor) -> None:
        """Doubt what a channel sees, by so much that a reading which misses by `miss` is taken."""
        speed: Tensor | float = ANY_SPEED
        if sight.places:
            metres, now = miss / sight.slope, now & self.across.new_tensor(sight.axes)
            speed = (metres / seconds.clamp(min=1e-3)).clamp(max=ANY_SPEED)
            self.revision.widen(now, "position", SURPRISE * metres)
        elif (
            sight.copies > 1
        ):  # a camera is linearised about the speed, so it could not find one that may be anything
            speed = length(self.revision.state["velocity"]) + STANDARD_GRAVITY * LINEAR * seconds
        if self.moves and (sight.places or sight.velocity):
            self.revision.widen(now, "velocity", speed)
        elif sight.rotation:
            self.revision.widen(now, "rotation", LINEAR)

    def catch_up(self, now: Tensor, miss: Tensor) -> None:
        if self.moves:
            self.revision.widen(now, "velocity", miss)

    def doubt(self, now: Tensor, owner: str) -> None:
        """A sensor's own blocks keep their estimates, and are as uncertain as they were at first."""
        for key, name in self.system.estimated(owner):
            self.revision.widen(now, key, self.system.components[owner].first_deviation(name))

    def _met_by(self, name: str) -> SensorState:
        return self.system.met_by(name, self.revision.state, self.input)


def _tilt_and_turn(target: Tensor, rotation: Tensor) -> tuple[Tensor, Tensor]:
    """The tilt, and then the angle about the vertical, that take a rotation to the target."""
    whole = ROTATIONS.compose(target, ROTATIONS.inverse(rotation))
    tilt = levelling(ROTATIONS.rotate(ROTATIONS.inverse(whole), upwards(whole)))
    return tilt, 2 * angle_of(ROTATIONS.compose(whole, ROTATIONS.inverse(tilt))[::3])


def orients(sensor: SensorModel) -> bool:
    return type(sensor).orient is not SensorModel.orient
