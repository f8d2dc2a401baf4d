"""Starting the estimate from whatever is measured: at the first row, after a gap, and when it has gone wrong."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...groups.tensors import cross, eye
from ..body import ROTATIONS, about_vertical, angle_of, from_angles, length, levelling, square, upwards
from ..fusion import MOTION, Fusion
from ..layout import COURSE, HEADING, SHIFT
from ..motions.base import Drift
from ..sensor import Reading, SensorModel, SensorState
from ..worlds import STANDARD_GRAVITY
from .revision import LEAST, Revision
from .search import LINEAR, Finding
from .sight import Sight
from .standing import RECENT

ANY_HEADING = math.pi / math.sqrt(3)
ANY_SPEED, ANYWHERE = 30.0, 1e6
"""The standard deviations of a velocity and a position of which nothing is known."""
UNLOCATED = 1e4
NEARBY, _ARM = 5.0, 0.5
"""A position that a reading has just given has so many times its deviation and a lever arm's metres, so that the
reading can then be used as any other."""
_GIVEN = {"rotation": 0.05, "velocity": 0.5, "position": 1.0, HEADING: LEAST, COURSE: LEAST, SHIFT: LEAST}
_FREE = 0.05  # rad of deviation, above which a mounting is a guess
SURPRISE = 3.0
_LEVELLING = 1.0  # s
_SWAY = 0.1  # rad, by which a robot's accelerations tilt the apparent gravity


class Start:
    """The changes that one row makes to the belief. Each method takes the condition on which it acts."""

    def __init__(
        self, system: Fusion, sights: Sequence[Sight], revision: Revision, input: Tensor, is_first: Tensor
    ) -> None:
        """`is_first` says that the motion has had no sample before this row."""
        self.is_first = is_first
        self._system, self._sights, self.revision, self._input = system, sights, revision, input
        self._moves = "velocity" in system.motion.core
        self._placed = [any(x.places and x.axes[k] for x in sights) for k in range(3)]
        self._level, self._up = (eye(3, input)[2] == k for k in (0, 1))

    def from_given_state(self, given: Tensor) -> None:
        """The filter's `initial_covariance` is a factor on these variances."""
        for key, deviation in _GIVEN.items():
            if key in self.revision.state:
                self.revision.scale(given, key, deviation)
        for owner, part in self._system.components.items():
            for key, name in self._system.estimated(owner):
                self.revision.scale(given, key, part.first_deviation(name).clamp(min=LEAST))

    def after_jump(self, jump: Tensor, steered: Tensor) -> None:
        """A sensor in the body's axes that has just changed the velocity was linearised at the old one."""
        if self._moves:
            self.revision.widen(steered & (jump != 0).any(), "velocity", LINEAR * length(jump))

    def afresh(self, now: Tensor, first: Tensor) -> None:
        """Every block but the rotation. The position is kept, unless it is the `first` row."""
        for owner in self._system.components:
            self.own_blocks(now, owner)
        if self._moves:
            self.revision.forget(now, "velocity", ANY_SPEED)
        placed = self._input.new_tensor([ANYWHERE if placed else LEAST for placed in self._placed])
        self.revision.forget(first, "position", placed)
        for key in (HEADING, COURSE, SHIFT):
            self.revision.forget(first, key, LEAST)

    def own_blocks(self, now: Tensor, owner: str, names: Sequence[str] | None = None) -> None:
        part = self._system.components[owner]
        for key, name in self._system.estimated(owner):
            if names is None or name in names:
                self.revision.move(now, key, part.first_value(name))
                self.revision.forget(now, key, part.first_deviation(name).clamp(min=LEAST))

    def level(self, now: Tensor) -> None:
        """The tilt from one sample of the motion. The first time, the robot's base is at the origin, facing x."""
        system, revision, first = self._system, self.revision, now & self.is_first
        offset, mounting = system.base_offset(), from_angles(system.base_angles())
        up = system.motion.up(self._input, mounting)
        rotation = ROTATIONS.compose(
            levelling(ROTATIONS.rotate(revision.state["rotation"], up)), revision.state["rotation"]
        )
        facing = ROTATIONS.rotate(ROTATIONS.compose(rotation, mounting), eye(3, up)[0])
        rotation = ROTATIONS.compose(about_vertical(-angle_of(facing) * first), rotation)
        revision.move(now, "rotation", rotation)
        revision.forget(now & self._level, "rotation", system.motion.first_tilt)
        revision.pin(first & ~first.new_tensor(self._placed), offset)
        defined = first.new_tensor([not self._placed[k] for k in system.world.axes])
        revision.move(first & defined, "position", system.world.place(-ROTATIONS.rotate(rotation, offset)))

    def first_values(self, now: Tensor) -> None:
        for name, sensor in self._system.sensors.items():
            for block, value in sensor.first_values(self._met_by(name)).items():
                self.revision.move(now, f"{name}.{block}", value)

    def heading_is(self, now: Tensor, deviation: Tensor | float, offset: Tensor | float) -> None:
        self.revision.forget(now & self._up, "rotation", deviation)
        self.revision.forget(now, HEADING, offset)

    def locate(self, name: str, reading: Reading) -> Tensor:
        """Along the axes where the position is still unknown. It says whether there were any."""
        sensor, state, world = self._system.sensors[name], self._met_by(name), self._system.world
        unknown = self.revision.variance("position") > UNLOCATED**2
        seen = [
            reading.present[x.channel] & unknown.new_tensor(x.axes) for x in self._sights if x.sensor == name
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
        sensor, revision, state = self._system.sensors[name], self.revision, self._met_by(name)
        target, key, first_tilt = (
            sensor.orient(state, reading),
            f"{name}.mounting",
            self._system.motion.first_tilt,
        )
        assert target is not None
        whole = ROTATIONS.compose(target, ROTATIONS.inverse(state.rotation))
        tilt = levelling(ROTATIONS.rotate(ROTATIONS.inverse(whole), upwards(whole)))
        angle = 2 * angle_of(ROTATIONS.compose(whole, ROTATIONS.inverse(tilt))[::3])
        misfit = 2 * length(tilt[1:]) > 2 * LINEAR
        remounts = meets & self.is_mounting_a_guess(name) & ~adrift & (misfit | ~leads)
        tips = leads & ~remounts & (misfit | adrift)
        revision.move(tips, "rotation", ROTATIONS.compose(tilt, revision.state["rotation"]))
        revision.forget(tips & self._level, "rotation", max(first_tilt, LINEAR))
        self.turn(leads, angle, steered)
        self.heading_is(leads, ANY_HEADING, torch.where(unsure | remounts, ANY_HEADING, LEAST))
        if key in revision.state:
            frame = ROTATIONS.compose(self._met_by(name).rotation, ROTATIONS.inverse(revision.state[key]))
            revision.move(remounts, key, ROTATIONS.compose(ROTATIONS.inverse(frame), target))
            revision.forget(remounts, key, max(first_tilt, LINEAR))

    def is_mounting_a_guess(self, name: str) -> Tensor:
        if (key := f"{name}.mounting") not in self.revision.state:
            return torch.zeros_like(self.is_first)
        return self.revision.variance(key).amax() > _FREE**2

    def turn(self, now: Tensor, angle: Tensor, steered: Tensor) -> None:
        """The body about the vertical, with as much of its path as was reckoned from its heading."""
        self.revision.turn(now, "rotation", angle)
        if self._moves:
            self.revision.turn(now & steered, "velocity", angle)
        if not any(self._placed[:2]) and self._system.world.is_flat:
            self.revision.turn(now, "position", angle)

    def follow(self, now: Tensor, found: Finding, steered: Tensor) -> None:
        """The horizontal position of the search, and its velocity unless that is `steered`."""
        revision, ((shift, spread), (velocity, variance)) = self.revision, found[2:4]
        located = now & (revision.variance("position")[:2].amax() < UNLOCATED**2)
        revision.move(located, "position", self._system.world.moved(revision.state["position"], shift))
        revision.forget(located & self._level, "position", spread.sqrt())
        if self._moves:
            revision.move(now & ~steered & self._level, "velocity", velocity)
            revision.forget(now & ~steered & self._level, "velocity", variance.sqrt())
        for name in {
            x.sensor: None for x in self._sights if x.tracks
        }:  # the search has taken up their errors
            self.own_blocks(
                now, name, [key for key, x in self._system.sensors[name].own.items() if not x.rotation]
            )

    def admit(self, steered: Tensor, slack: Tensor) -> None:
        """Say what is unknown of the course and the position for as long as the heading is."""
        for key, variance in ((COURSE, self.revision.variance(HEADING)[0] * steered), (SHIFT, slack)):
            changed = (self.revision.variance(key)[0] - variance).abs() > 1e-6 + variance / 10
            self.revision.forget(changed, key, (variance + LEAST**2).sqrt())

    def right(self, now: Tensor, found: Finding, done: Tensor, interval: Tensor, drift: Drift) -> None:
        """Towards the tilt and the gyroscope's bias of the search, as far as it knows the heading; else to gravity."""
        system, revision, g = self._system, self.revision, STANDARD_GRAVITY
        body, up = system.body(revision.state, self._input), upwards(interval)
        share = torch.where(done, 1, 1 / (1 + (found.variance / LINEAR) ** 2))
        gain = torch.where(done, 1, interval / (interval + _LEVELLING))
        levelled = -(1 - share) * gain * cross(up, body.acceleration) / g
        tilt = levelled + share * gain * cross(up, found.leak[0]) / g
        revision.move(now, "rotation", ROTATIONS.compose(ROTATIONS.exp(tilt), body.rotation))
        spread = share * (2 * found.leak[1] + drift.force) / g**2 + (1 - share) * _SWAY**2
        revision.forget(now & self._level, "rotation", spread.sqrt())
        # A tilt takes its square from gravity, which must not pass for the accelerometer's bias.
        revision.widen(now & self._up, "velocity", g * spread * (RECENT * interval + 1e-18).sqrt())
        self.own_blocks(now & done, MOTION, ["acc_bias"])
        if (key := f"{MOTION}.gyro_bias") not in revision.state:
            return
        # What has to be levelled again and again is a bias. Its estimate settles as a running mean does.
        steady = 1 / (
            1 + square(body.to_world(body.rate)[:2]) * RECENT**2
        )  # a tumbling body shows no one bias
        own, across = revision.variance(key), 1 - body.to_body(up).square()
        pace, variance = steady * (own @ across / 2).sqrt() / (2 * _SWAY), found.leaking[1] / g**2
        shown = steady * gain * share * own / (own + variance) * body.to_body(cross(up, found.leaking[0])) / g
        revision.move(now, key, revision.state[key] - shown - pace * body.to_body(levelled))
        revision.scale(now, key, 1 - pace * interval * across / 2)
        revision.forget(
            now & done, key, (own * (1 - across) + own.minimum(2 * variance / steady) * across).sqrt()
        )

    def hand_over(
        self, now: Tensor, angle: Tensor, variance: Tensor, oriented: Tensor, slack: Tensor
    ) -> None:
        """The search has ended, and the body has been turned by `angle`. Sensors that held its heading turn back."""
        revision = self.revision
        self.heading_is(now, (3 * variance).sqrt(), LEAST)
        rotation = revision.state["rotation"]
        back = ROTATIONS.compose(
            ROTATIONS.inverse(rotation), ROTATIONS.compose(about_vertical(-angle), rotation)
        )
        for name, sensor in self._system.sensors.items():
            if orients(sensor) and (key := f"{name}.mounting") in revision.state:
                revision.move(now & oriented, key, ROTATIONS.compose(back, revision.state[key]))
                revision.forget(now & oriented, key, LINEAR)
            if sensor.relative:
                self.doubt(now, name)
        revision.widen(now & now.new_tensor(self._placed), "position", (2 * slack).sqrt())

    def give_way(self, now: Tensor, sight: Sight, miss: Tensor, seconds: Tensor) -> None:
        """Doubt what a channel sees, by so much that a reading which misses by `miss` is taken."""
        speed: Tensor | float = ANY_SPEED
        if sight.places:
            metres, now = miss / sight.slope, now & self._level.new_tensor(sight.axes)
            speed = (metres / seconds.clamp(min=1e-3)).clamp(max=ANY_SPEED)
            self.revision.widen(now, "position", SURPRISE * metres)
        if self._moves and (sight.places or sight.velocity):
            self.revision.widen(now, "velocity", speed)
        elif sight.rotation:
            self.revision.widen(now, "rotation", LINEAR)

    def catch_up(self, now: Tensor, miss: Tensor) -> None:
        if self._moves:
            self.revision.widen(now, "velocity", miss)

    def doubt(self, now: Tensor, owner: str) -> None:
        """A sensor's own blocks keep their estimates, and are as uncertain as they were at first."""
        for key, name in self._system.estimated(owner):
            self.revision.widen(now, key, self._system.components[owner].first_deviation(name))

    def _met_by(self, name: str) -> SensorState:
        return self._system.met_by(name, self.revision.state, self._input)


def orients(sensor: SensorModel) -> bool:
    return type(sensor).orient is not SensorModel.orient
