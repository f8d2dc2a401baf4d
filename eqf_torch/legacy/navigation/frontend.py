"""The stage before a navigation filter: it starts the filter, finds standstill, and judges the sensors."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ...symmetry import Frontend, Sample, Signature
from ...symmetry.first_values import FirstValues
from ...symmetry.records import choose, flat, unflat
from ...systems import earth
from .alignment import Hint
from .motion import BLOCK, follow_motion
from .receiver import Accuracy, accuracy, follow_receiver
from .signals import (
    RAW_SENSORS,
    SENSORS,
    Causes,
    Context,
    Reading,
    State,
    across_and_up,
    readings,
    square,
)
from .start import CONSUMER_BIAS, UNREPORTED_SPEED, Memory, align, at_rest, hand_over
from .trust import count_fix, judge, wait

_RESTING_SPEED = 0.02  # m/s
_LAG = 0.2  # s; a velocity is often smoothed or differenced, and its lag does not average out
_JUDGED = 5.0  # the farthest that the logarithm of the IMU's factor goes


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
        "wander": 0.4,  # the density of its slow error over that noise, in 1/s
        "gyro_bias": CONSUMER_BIAS,  # rad/s, the deviation of a bias that has not been seen at rest
        "force_bias": 0.1,  # m/s², that of the accelerometer's
        "judging_span": 1.2,  # s
        "judging_rate": 0.02,  # 1/s
        "judging_aim": 0.7,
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
        # Nothing is learned through the alignment.
        held, given = State.of(state.detach()), Accuracy(*(part.detach() for part in errors))
        motion, (gap, input, swerve) = follow_motion(old.motion, sample.input, interval, held)
        new = old._replace(motion=motion, receiver=receiver, refusals=wait(old.refusals, interval))
        new = align(new, raw, input, interval, held, given, old.receiver.fixes > 0, tuning["gyro_bias"])
        hint = partial(self._hint, own, state=held)
        new, handover = hand_over(new, fixed, held, given, hint, tuning, self._starts_blind)

        located, blocks = receiver.fixes > 0, motion.blocks
        frame_turn, frame_acceleration = earth.frame_motion(now.place, now.velocity.detach())
        rate = blocks.recent[:3] - now.gyro_bias
        acceleration = now.to_world(blocks.recent[3:] - now.force_bias) + frame_acceleration
        rate, acceleration = (torch.where(blocks.age > 0, x.detach(), 0) for x in (rate, acceleration))
        resting = at_rest(new, now, rate, acceleration)
        # A change in the reported accuracy means that the error has changed by about as much.
        size = errors.slow.sqrt()
        change = torch.where(old.receiver.fixes > 0, (1 - old.wander_size / size[0]).square().clamp(max=1), 0)
        restless = (old.restless * (1 - interval / BLOCK / 2).clamp(min=0) + change).detach()
        new = new._replace(resting=resting, fixed=fixed & new.aligned, wander_size=size[0], restless=restless)

        imu = (_JUDGED * (new.imu.level / _JUDGED).tanh()).exp()
        reported = raw["velocity_sd"].value
        motions = [square(x) for x in (rate, acceleration, held.velocity)]
        speed_noise = torch.where(reported > 0, reported, UNREPORTED_SPEED).square() + _LAG**2 * motions[1]
        speed_noise = torch.where(resting, _RESTING_SPEED**2, speed_noise)
        judged = imu * torch.stack([torch.ones_like(imu), *motions[:2], *blocks.roughness])
        receiving = *errors.white, speed_noise, 2 * errors.fading + restless / BLOCK / 2
        missed = (square(change) for change in (sample.input - gap.before).split(3))
        silence = gap.length * torch.stack([torch.ones_like(imu), gap.length, *missed, blocks.roughness[0]])
        causes = Causes._make([*judged, *silence, *motions, blocks.roughness[0], *receiving])
        aiding = self._aid(own, Situation(new, held, raw, interval, causes))
        age = raw["fix_age"].value
        context = Context(
            causes, handover, located, resting, receiver.place, age, across_and_up(*size), rate, acceleration
        )

        swerve = nn.functional.pad(swerve[None], (2, 0))
        frame = frame_turn - swerve, frame_acceleration + torch.linalg.cross(swerve, now.velocity)
        still = resting & motion.ticked
        velocity = torch.where(resting, 0, torch.cat([raw["velocity"].value, raw["climb"].value[None]]))
        bias = blocks.last[:3] - now.to_body(earth.spin(now.place)).detach()
        moving = [
            new.aligned & torch.where(resting, still, raw[name].present) for name in ("velocity", "climb")
        ]
        dtype = memory.dtype
        return torch.cat([flat(new, dtype), flat(aiding.memory, dtype)]), Sample(
            interval,
            torch.cat([input, *frame, errors.fading[None]]),
            torch.cat([velocity.new_zeros(3), velocity, bias, aiding.output]),
            torch.cat([torch.stack([new.fixed, new.fixed, *moving, still]), aiding.measured]),
            torch.cat([flat(context, dtype), flat(aiding.context, dtype)]),
        )

    def after_correction(
        self, memory: Tensor, innovation: Tensor, variance: Tensor, weight: Tensor
    ) -> Tensor:
        (old, own), tuning = self._recalled(memory), self.readable()
        scores = innovation * (variance + 1e-12).rsqrt()
        used = weight[0] > 0
        # Noisy fixes say little about the IMU, and at rest its errors are not those of the journey.
        telling = 1 / (1 + old.receiver.scatter.clamp(max=1) * old.receiver.variances[0])
        rate = tuning["judging_rate"] * telling
        imu = judge(
            old.imu, scores[:2], old.receiver.steps[0], tuning["judging_span"], rate, tuning["judging_aim"]
        )
        refusals = count_fix(
            old.refusals, innovation[:3].detach(), scores[:2].detach(), used & (weight[1] > 0)
        )
        new = old._replace(
            imu=choose(old.fixed & (used | old.refusals.due) & ~old.resting, imu, old.imu),
            refusals=choose(old.fixed, refusals, old.refusals),
        )
        return torch.cat(
            [flat(new, memory.dtype), flat(self._review(own, scores[9:], weight[5:]), memory.dtype)]
        )

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value.item():.3g}" for name, value in self.readable().items())


_SHARED = len(flat(Memory(), torch.float32))
