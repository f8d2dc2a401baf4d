"""Navigation on wheels, which roll along the body and do not slide."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ...groups.tensors import eye
from ...symmetry import Frame, Frontend, Sample, Sensor
from ...symmetry.records import NO, choose, flat, unflat, zeros
from ...symmetry.signals import FreshStart
from .alignment import Hint
from .frontend import Aiding, InertialFrontend, Situation
from .inertial import SHARED_CONTEXT, Inertial
from .motion import BLOCK
from .signals import OWN, ROTATIONS, VELOCITY, Context, State, square, toward, unit
from .start import Memory
from .trust import Judgement, judge

_LEVEL_SPAN = 30.0  # s over which the road is level on the whole
_UNSETTLED, _SETTLING = 4000.0, 5.0  # the first factor on sliding for each m/s of doubt in the speed, and s
_MOVING = 0.3  # m/s
_FIRST_DIRECTION = 0.5  # rad by which the velocity may differ from the direction of the wheels
_COURSE = 0.05  # rad, likewise, when that direction is given
_SLIP, _SQUAT = 0.004, 0.002  # rad for each m/s², where learning starts, and the units of their parameters
_FORWARD_UNIT, _ARM_UNIT = 0.01, 0.5
_HEIGHT = 0.5  # m, where learning starts


class Chassis(NamedTuple):
    """The state's own part: what differs from one vehicle, and one place in it, to the next."""

    forward: Tensor = zeros(3)
    """The direction of travel in the IMU's axes. Its length is the factor in the wheel speed."""
    axle: Tensor = zeros()
    """How far the IMU is ahead of the axle that does not steer."""
    height: Tensor = zeros()
    """How far it is above the line about which the body rolls."""
    slip: Tensor = zeros()
    """The angle by which the tyres give for each m/s² to the side."""
    squat: Tensor = zeros()
    """The angle by which the nose lifts for each m/s² ahead."""


class Wheels(NamedTuple):
    mounted: Tensor = NO
    rolled_for: Tensor = zeros()
    age: Tensor = zeros()
    up: Tensor = zeros(3)
    waited: Tensor = zeros()
    rolling: Tensor = NO
    sliding: Judgement = Judgement()


class Ride(NamedTuple):
    """The causes of sliding are squares, and hold its judged factor."""

    slide: Tensor = zeros()
    slide_speed: Tensor = zeros()
    slide_yaw: Tensor = zeros()
    slide_rocking: Tensor = zeros()
    slide_cornering: Tensor = zeros()
    """The speed times the force to the side."""
    slide_surge: Tensor = zeros()
    """The speed times the force ahead."""
    mounts: Tensor = NO
    """Whether the direction of the wheels is taken from the velocity at this sample."""
    car_up: Tensor = zeros(3)
    force: Tensor = zeros(3)


def _axes(forward: Tensor, up: Tensor) -> Tensor:
    """The car's forward, left and up as rows."""
    ahead = unit(forward)
    left = unit(torch.linalg.cross(up, ahead))
    return torch.stack([ahead, left, torch.linalg.cross(ahead, left)])


def _give(speed: Tensor, turn: Tensor, push: Tensor) -> Tensor:
    """What a unit of the axle, the height, the slip and the squat each add to the speeds sideways and upwards."""
    zero = torch.zeros_like(speed)
    sideways, upwards = (
        [-turn[2], turn[0], speed.abs() * push[1], zero],
        [turn[1], zero, zero, speed * push[0]],
    )
    return torch.stack([*sideways, *upwards]).reshape(2, 4)


class CarFrontend(InertialFrontend):
    """The front end of `Car`. It does not use the barometer or the magnetometer.

    Args:
        tuning: first values, by name, in place of those in `TUNING`.
        mounted: whether the `Car` was told its forward direction.
    """

    TUNING: ClassVar[dict[str, float]] = {**InertialFrontend.TUNING, "sliding_aim": 3.0}
    _blank = Wheels()

    def __init__(self, tuning: Mapping[str, float] | None = None, mounted: bool = False) -> None:
        super().__init__(tuning)
        self.mounted = mounted

    @property
    def _starts_blind(self) -> bool:
        return self.mounted

    def _hint(self, own: Wheels, memory: Memory, state: State) -> Hint:
        """A car whose mounting is known points where it goes, unless that has misled before."""
        velocity, variance = memory.alignment.velocity
        forward = ROTATIONS.rotate(memory.alignment.level, state.own[:3])[:2]
        present = (square(velocity) > 9 * variance + _MOVING**2) & ~memory.was_lost & self.mounted
        return Hint(forward, velocity, _COURSE**2 + variance / (square(velocity) + _MOVING**2), present)

    def _aid(self, own: Wheels, situation: Situation) -> Aiding:
        memory, state, raw, interval, causes = situation
        blocks = memory.motion.blocks
        age = torch.where(memory.aligned, own.age + interval, 0).clamp(max=_LEVEL_SPAN)
        up = toward(own.up, state.up, interval, age)
        velocity, variance = memory.alignment.velocity
        moving = memory.fixed & (square(velocity).minimum(causes.speed) > 4 * variance + _MOVING**2)
        mounts = moving & ~own.mounted & (not self.mounted)
        mounted = memory.aligned & (own.mounted | mounts | self.mounted)

        axes, force = _axes(state.own[:3], up), blocks.recent[3:] - state.force_bias
        rate, push = (axes @ (blocks.recent[:3] - state.gyro_bias)).square(), (axes @ force).square()
        # While the heading and the mounting are being found, errors of second order would pass for knowledge.
        settling = (
            _UNSETTLED * variance.sqrt() / (1 + own.rolled_for / _SETTLING).square() * (not self.mounted)
        )
        slide = own.sliding.level.exp() + settling
        sizes = 1, causes.speed, rate[2], rate[0] + rate[1], causes.speed * push[1], causes.speed * push[0]
        ride = Ride._make([*(slide * size for size in sizes), mounts, up, force])

        rolling = mounted & own.mounted & memory.motion.ticked & ~memory.resting
        speed, waited = raw["wheel_speed"], own.waited + interval
        counted = speed.present & mounted & own.mounted & (waited > 0.93 * BLOCK)
        rolled_for = torch.where(mounted, own.rolled_for + interval * ~memory.resting, 0)
        new = Wheels(mounted, rolled_for, age, up, torch.where(counted, 0, waited), rolling, own.sliding)
        output = nn.functional.pad(speed.value.abs()[None], (2, 0))
        return Aiding(new, ride, output, torch.stack([rolling, rolling, counted]))

    def _review(self, own: Wheels, scores: Tensor, weight: Tensor) -> Wheels:
        """Wheels may slide more than a car's do, as on a skid-steered robot, but are never taken to slide less."""
        step, span, rate = scores.new_tensor([BLOCK, 0.5, 0.1])
        sliding = judge(own.sliding, scores[:2], step, span, rate, self.readable()["sliding_aim"])
        sliding = sliding._replace(level=sliding.level.clamp(0, 12))
        return own._replace(sliding=choose(own.rolling, sliding, own.sliding))


class Car(Inertial):
    """An IMU and a GNSS receiver on a vehicle with wheels, with its wheel speed if there is one.

    The state's own part is a `Chassis`, whose first values are learned. The sensors "sideways" and "upwards" are
    the speeds of the axle that does not steer, measured as zero.

    Args:
        lever_arm, delay: as for `Navigation`.
        ahead: the direction of travel in the IMU's axes, if it is known to a few degrees. The filter then
            has its heading as soon as the car moves. By default it finds the direction.
    """

    def __init__(
        self,
        lever_arm: Sequence[float] = (0.0, 0.0, 0.0),
        delay: float = 0.0,
        ahead: Sequence[float] | None = None,
    ) -> None:
        if ahead is not None and not (len(ahead) == 3 and 0 < math.hypot(*ahead) < math.inf):
            raise ValueError(f"ahead is {ahead}; give a direction in the IMU's axes, such as [1, 0, 0]")
        own = (
            *(f"forward {x}" for x in "xyz"),
            "axle (m)",
            "height (m)",
            "slip (rad s²/m)",
            "squat (rad s²/m)",
        )
        sensors = [Sensor("sideways", 1), Sensor("upwards", 1), Sensor("wheel_speed", 1)]
        super().__init__(lever_arm, delay, own, sensors, Ride())
        self.ahead = None if ahead is None else [value / math.hypot(*ahead) for value in ahead]
        self.slip_change, self.squat_change = nn.Parameter(torch.zeros(())), nn.Parameter(torch.zeros(()))
        self.height_change = nn.Parameter(torch.zeros(()))
        if ahead is not None:
            self.mounting_change = nn.Parameter(torch.zeros(4))

    def default_frontend(self) -> Frontend:
        return CarFrontend(mounted=self.ahead is not None)

    def readable(self) -> dict[str, Tensor]:
        learned = {"slip": _SLIP * (1 + self.slip_change), "squat": _SQUAT * (1 + self.squat_change)}
        learned["height"] = _HEIGHT + _ARM_UNIT * self.height_change
        if self.ahead is not None:
            change = self.mounting_change
            learned["forward"] = change.new_tensor(self.ahead) + _FORWARD_UNIT * change[:3]
            learned["axle"] = _ARM_UNIT * change[3]
        return super().readable() | learned

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        now, axes, velocity, turn, push = self._ride(state, context)
        wheels = velocity[1:] + _give(velocity[0], turn, push) @ now.own[3:]
        rolling = (now.own[:3] @ axes[0] * velocity[0]).abs()
        return torch.cat([super().output(state, context), wheels, rolling[None]])

    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        """The slopes of the small terms by the speed and the axes are left out."""
        now, axes, (speed, _, _), turn, push = self._ride(observer, context)
        length, sign = (square(now.own[:3]) + 1e-12).sqrt(), speed.sign()
        by_velocity = (
            torch.stack([axes[1], axes[2], sign * length * axes[0]]) @ ROTATIONS.matrix(now.rotation).mT
        )
        by_forward = torch.stack(
            [-speed / length * axes[1], -speed / length * axes[2], speed.abs() * axes[0]]
        )
        others = nn.functional.pad(_give(speed, turn, push), (0, 0, 0, 1))
        wheels = self.rows({VELOCITY: by_velocity, OWN: by_forward, OWN + 3: others})
        return torch.cat([super().output_matrix(frame, observer, context), wheels])

    def _ride(self, state: Tensor, context: Tensor) -> tuple[State, Tensor, Tensor, Tensor, Tensor]:
        """The state, the car's axes, and along them its velocity, its turn rate and its specific force."""
        now, ride = State.of(state), unflat(Ride(), context[SHARED_CONTEXT:])
        axes = _axes(now.own[:3], ride.car_up)
        turn = axes @ unflat(Context(), context).rate
        return now, axes, axes @ now.to_body(now.velocity), turn, axes @ ride.force

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        guess = super().first_guess(sample, scale)
        first = {"forward": eye(3, guess)[0], "axle": guess.new_zeros(())} | self.readable()
        own = flat(Chassis._make(first[name] for name in Chassis._fields), guess.dtype)
        return torch.cat([guess[: -len(own)], own])

    def fresh_start(self, state: Tensor, sample: Sample) -> FreshStart:
        due, state, kept, covariance = super().fresh_start(state, sample)
        now, mounts = State.of(state), unflat(Ride(), sample.context[SHARED_CONTEXT:]).mounts
        course = unit(now.to_body(nn.functional.pad(now.velocity[:2], (0, 1))))
        state = torch.cat([state[: -len(now.own)], torch.where(mounts, course, now.own[:3]), now.own[3:]])
        forgotten = nn.functional.pad(mounts.expand(3), (OWN, len(now.own) - 3))
        return FreshStart(
            due | mounts,
            state,
            kept & ~forgotten,
            covariance + (forgotten * state.new_tensor(_FIRST_DIRECTION**2)).diag(),
        )
