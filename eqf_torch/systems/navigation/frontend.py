"""The stage before a navigation filter: it starts the filter, finds standstill, and judges the sensors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ...symmetry import Frontend, Sample, Signature
from ...symmetry.first_values import FirstValues
from . import alignment, earth
from .alignment import Alignment, Hint
from .motion import BLOCK, Motion, bridged, follow_motion
from .receiver import Accuracy, Receiver, accuracy, follow_receiver
from .records import NO, choose, flat, unflat, zeros
from .signals import (
    RAW_SENSORS,
    SENSORS,
    STANDARD_GRAVITY,
    Causes,
    Context,
    Handover,
    Reading,
    State,
    across_and_up,
    readings,
    square,
)
from .trust import Judgement, Refusals, count_fix, judge, wait

_HEADING_FLOOR, _TILT_FLOOR = 0.05, 0.004  # rad, for the errors that the alignment leaves out
_REST = 0.6  # s of calm
_LARGEST_BIAS, _BIAS_DRIFT = 0.1, 0.015  # rad/s
_RESTING_SPEED = 0.02  # m/s
_UNREPORTED_SPEED = 0.3  # m/s
_JUDGED = 6.0  # the farthest that the logarithm of the IMU's factor goes


class Memory(NamedTuple):
    motion: Motion = Motion()
    receiver: Receiver = Receiver()
    alignment: Alignment = Alignment()
    imu: Judgement = Judgement()
    refusals: Refusals = Refusals()
    aligned: Tensor = NO
    """Whether the filter runs by itself. Until then it repeats the alignment's estimate."""
    blind: Tensor = NO
    """Whether it was set going with no heading, because the fixes had stopped."""
    was_lost: Tensor = NO
    resting: Tensor = NO
    fixed: Tensor = NO
    """Whether the filter was offered a fix at this sample."""
    wander_size: Tensor = zeros()
    restless: Tensor = zeros()
    """What recent changes in the reported accuracy have still to add to the variance of the slow error."""


class Situation(NamedTuple):
    """What a platform's own stage is told."""

    memory: Memory
    state: State
    raw: Mapping[str, Reading]
    interval: Tensor
    causes: Causes


class Aiding(NamedTuple):
    """What it answers: its memory, its part of the context, and its sensors."""

    memory: Any
    context: Any
    output: Tensor
    measured: Tensor


class InertialFrontend(Frontend, FirstValues):
    """Takes the IMU as inputs and the `SENSORS` as outputs. A subclass adds what its platform knows.

    Args:
        tuning: first values, by name, in place of those in `TUNING`. Each is positive, and is learned.
    """

    TUNING: ClassVar[dict[str, float]] = {
        "least_white": 0.002,  # the least share of a fix's reported variance that is white noise
        "wander": 0.3,  # the density of its slow error over that noise, in 1/s
        "force_bias": 0.1,  # m/s², the first deviation of the accelerometer's bias
        "judging_span": 1.5,  # s
        "judging_rate": 0.03,  # 1/s
        "judging_aim": 1.0,
    }
    first_values = ("first_tuning",)
    input_names = (*(f"gyr {axis} (rad/s)" for axis in "xyz"), *(f"acc {axis} (m/s²)" for axis in "xyz"))
    output_names = tuple(name for names in SENSORS.values() for name in names)
    _blank: ClassVar[tuple]
    """The platform's first memory."""

    def __init__(self, tuning: Mapping[str, float] | None = None) -> None:
        super().__init__()
        for name, value in (tuning or {}).items():
            if name not in self.TUNING or not 0 < value < math.inf:
                raise ValueError(
                    f"tuning has {name}: {value}; give positive numbers for {', '.join(self.TUNING)}"
                )
        self.tuning = {**self.TUNING, **(tuning or {})}
        self.change = nn.Parameter(torch.zeros(len(self.tuning)))

    @property
    def first_tuning(self) -> list[float]:
        return list(self.tuning.values())

    @first_tuning.setter
    def first_tuning(self, values: Sequence[float]) -> None:
        self.tuning = dict(zip(self.tuning, values, strict=True))

    def readable(self) -> dict[str, Tensor]:
        factors = self.change.exp()
        return {name: value * factors[index] for index, (name, value) in enumerate(self.tuning.items())}

    def signature(self, system: Signature) -> Signature:
        return Signature(6, RAW_SENSORS)

    def initial_memory(self) -> Tensor:
        return torch.cat([flat(Memory(), torch.float32), flat(self._blank, torch.float32)])

    def _recalled(self, memory: Tensor) -> tuple[Memory, Any]:
        return unflat(Memory(), memory), unflat(self._blank, memory[_SHARED:])

    # What a platform adds.

    def _hint(self, own: Any, memory: Memory, state: State) -> Hint:
        raise NotImplementedError

    def _aid(self, own: Any, situation: Situation) -> Aiding:
        raise NotImplementedError

    def _review(self, own: Any, scores: Tensor, weight: Tensor) -> Any:
        """The platform's memory, given the innovations over their deviations and the weights of its sensors."""
        return own

    @property
    def _starts_blind(self) -> bool:
        """Whether dead reckoning with an unknown heading is worth more than the alignment's estimate."""
        return False

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        (old, own), raw, now = self._recalled(memory), readings(sample), State.of(state)
        tuning, interval, fixed = self.readable(), sample.interval, raw["fix"].present
        receiver = follow_receiver(old.receiver, raw, interval)
        errors = accuracy(receiver, tuning["least_white"], tuning["wander"])
        motion = follow_motion(old.motion, sample.input, interval, now.up.detach())
        new = old._replace(motion=motion, receiver=receiver, refusals=wait(old.refusals, interval))
        new, handover = self._start(new, own, old.receiver.fixes > 0, sample, now, errors)

        located, blocks = receiver.fixes > 0, motion.blocks
        frame_turn, frame_acceleration = earth.frame_motion(now.place, now.velocity.detach())
        rate = blocks.recent[:3] - now.gyro_bias
        acceleration = now.to_world(blocks.recent[3:] - now.force_bias) + frame_acceleration
        rate, acceleration = (torch.where(blocks.age > 0, x.detach(), 0) for x in (rate, acceleration))
        resting = _resting(new, now, rate, acceleration)
        # A change in the reported accuracy means that the error has changed by about as much.
        size = errors.slow.sqrt()
        change = torch.where(old.receiver.fixes > 0, (1 - old.wander_size / size[0]).square().clamp(max=1), 0)
        restless = (old.restless * (1 - interval / BLOCK / 2).clamp(min=0) + change).detach()
        new = new._replace(resting=resting, fixed=fixed & new.aligned, wander_size=size[0], restless=restless)

        imu = (_JUDGED * (new.imu.level / _JUDGED).tanh()).exp()
        reported = raw["velocity_sd"].value
        speed_error = torch.where(
            resting, _RESTING_SPEED, torch.where(reported > 0, reported, _UNREPORTED_SPEED)
        )
        causes = Causes(
            *(imu * cause for cause in (1, square(rate), square(acceleration), *blocks.roughness)),
            motion.gap.square(),
            *(square(x) for x in (rate, acceleration, now.velocity.detach())),
            blocks.roughness[0],
            *errors.white,
            speed_error.square(),
            2 * errors.fading + restless / BLOCK / 2,
        )
        aiding = self._aid(own, Situation(new, now, raw, interval, causes))
        age = raw["fix_age"].value
        context = Context(
            causes, handover, located, receiver.place, age, across_and_up(*size), rate, acceleration
        )

        still = resting & motion.ticked
        velocity = torch.where(resting, 0, torch.cat([raw["velocity"].value, raw["climb"].value[None]]))
        bias = blocks.last[:3] - now.to_body(earth.spin(now.place)).detach()
        moving = [
            new.aligned & torch.where(resting, still, raw[name].present) for name in ("velocity", "climb")
        ]
        dtype = memory.dtype
        return torch.cat([flat(new, dtype), flat(aiding.memory, dtype)]), Sample(
            interval,
            torch.cat([bridged(motion, sample.input), frame_turn, frame_acceleration, errors.fading[None]]),
            torch.cat([velocity.new_zeros(3), velocity, bias, aiding.output]),
            torch.cat([torch.stack([new.fixed, new.fixed, *moving, still]), aiding.measured]),
            torch.cat([flat(context, dtype), flat(aiding.context, dtype)]),
        )

    def _start(
        self, memory: Memory, own: Any, located: Tensor, sample: Sample, state: State, errors: Accuracy
    ) -> tuple[Memory, Handover]:
        """Run the alignment, and decide whether the filter follows it, goes on from it, or is left alone."""
        raw, receiver, refusals = readings(sample), memory.receiver, memory.refusals
        fixed, errors = raw["fix"].present, Accuracy(*(part.detach() for part in errors))
        state = State(*(part.detach() for part in state))
        wander = 2 * errors.fading * errors.slow[0]
        found = alignment.advance(
            memory.alignment,
            bridged(memory.motion, sample.input),
            state.gyro_bias,
            sample.interval,
            memory.motion.gap,
            wander,
            located,
        )
        taken = alignment.take_fix(
            found, receiver.place, receiver.silent_for, receiver.steps[0], errors, ~located
        )
        found = choose(fixed, taken, found)
        noise = raw["velocity_sd"].otherwise(_UNREPORTED_SPEED).square() + 0.1**2
        still = memory.resting & memory.motion.ticked & ~memory.aligned
        moving = torch.where(still, 0, raw["velocity"].value), torch.where(still, 0.1**2, noise)
        found = choose(
            (still | raw["velocity"].present) & located, alignment.take_velocity(found, *moving), found
        )
        lost = memory.aligned & (refusals.lost | (memory.blind & fixed))
        running = memory.aligned & ~lost
        memory = memory._replace(was_lost=memory.was_lost | refusals.lost)
        hint = self._hint(own, memory._replace(alignment=found), state)
        hinted = hint.present & fixed & ~running
        found = choose(hinted, alignment.take_hint(found, hint), found)

        ready = fixed & ~running & alignment.knows_heading(found)
        pose, variances, swing = alignment.conclude(found, errors, ready)
        blind = located & ~running & (receiver.silent_for > 2 * receiver.steps[0] + 0.5) & self._starts_blind
        # The filter then takes this fix afresh, and so learns how it ties the position to the receiver's errors.
        loose = 25 * across_and_up(*(receiver.variances + 1))
        floors = across_and_up(
            torch.full_like(wander, _TILT_FLOOR**2), _HEADING_FLOOR**2 + hinted * hint.variance
        )
        lag = (0.1 * STANDARD_GRAVITY * 0.1) ** 2
        extra = [floors, variances.new_full((3,), lag) * ready, torch.where(ready, loose, 0.1**2)]
        starting = torch.cat(
            [
                variances + torch.cat(extra),
                variances.new_full((3,), 3e-5) * refusals.lost,
                self.readable()["force_bias"].square().expand(3),
            ]
        )
        due = running & refusals.due & fixed
        variances = torch.where(
            running, torch.where(due, _doubts(state, receiver, refusals, loose), 0), starting
        )
        refusals = choose(running, refusals, unflat(Refusals(), variances.new_zeros(len(Refusals()))))
        memory = memory._replace(
            alignment=found,
            refusals=refusals,
            aligned=running | ready | blind,
            blind=torch.where(running, memory.blind, blind),
        )
        return memory, Handover(~running, pose, variances, swing)

    def after_correction(
        self, memory: Tensor, innovation: Tensor, variance: Tensor, weight: Tensor
    ) -> Tensor:
        (old, own), tuning, scores = (
            self._recalled(memory),
            self.readable(),
            innovation * (variance + 1e-12).rsqrt(),
        )
        used = weight[0] > 0
        # Noisy fixes say little about the IMU, and at rest its errors are not those of the journey.
        telling = 1 / (1 + old.receiver.scatter.clamp(max=1) * old.receiver.variances[0])
        rate = tuning["judging_rate"] * telling
        imu = judge(
            old.imu, scores[:2], old.receiver.steps[0], tuning["judging_span"], rate, tuning["judging_aim"]
        )
        new = old._replace(
            imu=choose(old.fixed & (used | old.refusals.due) & ~old.resting, imu, old.imu),
            refusals=choose(old.fixed, count_fix(old.refusals, scores[:2].detach(), used), old.refusals),
        )
        return torch.cat(
            [flat(new, memory.dtype), flat(self._review(own, scores[9:], weight[5:]), memory.dtype)]
        )

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value.item():.3g}" for name, value in self.readable().items())


_SHARED = len(flat(Memory(), torch.float32))


def _resting(memory: Memory, state: State, rate: Tensor, acceleration: Tensor) -> Tensor:
    """An IMU cannot tell rest from steady motion, so the filter and the fixes must both allow it."""
    blocks, silent_for = memory.motion.blocks, memory.receiver.silent_for
    velocity, variance = memory.alignment.velocity
    fixes_allow = (square(velocity) < 9 * variance + 0.05**2) & (memory.aligned | (variance < 1))
    filter_allows = square(state.velocity[:2]) < (0.5 + 0.1 * silent_for).clamp(max=2.5).square()
    level = (square(acceleration[:2]) < 0.25**2) & (square(rate) < _BIAS_DRIFT**2)
    unturned = torch.where(
        memory.aligned, level & filter_allows, square(blocks.steady[:3]) < _LARGEST_BIAS**2
    )
    return (blocks.calm_for > _REST) & unturned & fixes_allow & (memory.motion.gap < BLOCK)


def _doubts(state: State, receiver: Receiver, refusals: Refusals, loose: Tensor) -> Tensor:
    """The variances that would each explain how far the filter is from the fix."""
    miss, time = earth.offset(state.place, receiver.place).square(), refusals.unused_for.clamp(min=1).square()
    miss = across_and_up(miss[:2].sum(), miss[2])
    tilt = (miss[0] / (time * STANDARD_GRAVITY).square()).clamp(max=0.05**2)
    heading = (miss[0] / time / (square(state.velocity) + 1)).clamp(max=0.1**2)
    return torch.cat(
        [across_and_up(tilt, heading), (miss / time).clamp(max=100), miss + loose, miss.new_zeros(6)]
    )
