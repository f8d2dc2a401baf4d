"""The preset's system and front end, which weigh from the log what carries the sensor."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ...groups import SO3
from ...hints import usually, when
from ...symmetry import Frontend, Sample
from ...symmetry.records import choose, flat, unflat, zeros
from ...symmetry.signals import Condition
from ...symmetry.ties import Repeats
from .carrier import NUMBERS, Carrier, CarrierMemory, how_moving, level, track_carrier
from .field import FieldMemory, track_field
from .frontend import ImuFrontend, held_input, system_sample
from .lost import PIECE, LostMemory, track_loss
from .motion import LONGEST_GAP, track_pace
from .rest import RestMemory, track_rest
from .signals import GRAVITY, TICK, average, seen_after, square, upward
from .system import Attitude

_ROTATIONS = SO3()
# A road vehicle that has not been still for this many seconds keeps its tilt over a gap of this many.
_STOPPED, _BRIDGED = 2.0, 3.0
_DRIFTED = 2.0  # s
_CLIPPED = 2.5  # samples at the end of the range, which a smooth peak does not give
_ENDLESS = 1e12  # far short of overflow in float32
_MEMORY = (
    Repeats(zeros(6)),
    zeros(6),
    zeros(),
    zeros(),
    zeros(),
    LostMemory(),
    RestMemory(),
    CarrierMemory(),
    FieldMemory(),
)


class CarrierImuFrontend(ImuFrontend):
    """`ImuFrontend` for vehicles and cheap sensors too.

    It takes a bias of up to 20°/s on each axis, asks the field whether a steady rate is a turn, and counts a
    gyroscope at the end of its range as lost. Its further features are:

    - road_gap: what `lost` would be in a gap, for a vehicle that hardly tilts, and so loses only its heading.
    - shaken: from 0 on a table to 1 under vibration, over the probability of a road vehicle, since only that
      mostly goes straight.
    - guessed: 1 where the bias is measured from the field or in motion, and not by a rest alone.
    - unrest: where it is measured in motion, the squared turn rate that stands for the noise of that reading.
    - new_bias: the squared distance from the estimated bias to one that a rest has proven.
    - road: the probability of a vehicle that hardly tilts.
    - doubt: the same, fading as the sway becomes known. release: its mean over the last seconds.
    - sway: the mean squared swing of the velocity over the last minute of motion.
    - ride, surge: the sway times the probability of a road vehicle, and of an aircraft.
    - thrust: the present squared swing times the probability of either.

    Those from `road` on fall to zero when the sensor lies still.

    Args:
        latency, fading: as for `ImuFrontend`.
        euler: shift the force so that `Sampled("euler")` moves the estimate as the dearer midpoint rule would.
        carrier: by name, values in place of those in `carrier.NUMBERS`.
        learn_carrier: learn those numbers too, starting from these values.
    """

    first_values = (*ImuFrontend.first_values, "carrier_values")
    _longest_gap = 1000.0

    def __init__(
        self,
        latency: float = 0.0,
        fading: float = 0.02,
        euler: bool = False,
        carrier: Mapping[str, float] | None = None,
        learn_carrier: bool = False,
    ) -> None:
        super().__init__(latency, fading)
        self.euler, self.carrier, self.learn_carrier = euler, {**NUMBERS, **(carrier or {})}, learn_carrier
        for name, value in self.carrier.items():
            if name not in NUMBERS:
                raise ValueError(f"carrier names {name!r}; use {', '.join(NUMBERS)}")
            if not 0 < value < math.inf:
                raise ValueError(f"carrier[{name!r}] is {value}; give a positive number")
        if learn_carrier:
            self.carrier_change = nn.Parameter(torch.zeros(len(NUMBERS)))

    @property
    def carrier_values(self) -> list[float]:
        return list(self.carrier.values())

    @carrier_values.setter
    def carrier_values(self, values: Sequence[float]) -> None:
        self.carrier = dict(zip(NUMBERS, values, strict=True))

    def readable(self) -> dict[str, Tensor]:
        """The learned latency and fading rate, and the carrier's numbers if they are learned."""
        return super().readable() | (self._numbers() if self.learn_carrier else {})

    def _numbers(self) -> dict[str, Tensor]:
        values = self.fading_change.new_tensor(self.carrier_values)
        values = values * self.carrier_change.exp() if self.learn_carrier else values
        return dict(zip(NUMBERS, values.unbind(), strict=True))

    def initial_memory(self) -> Tensor:
        return flat(_MEMORY, torch.get_default_dtype())

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        repeats, previous, mean_turn, speed, unrest, before, rest, carrier, compass = unflat(_MEMORY, memory)
        interval, raw, bias, learned = sample.interval, sample.input, state[7:10], self.readable()
        gyro, force = held_input(previous, raw, interval, learned["latency"]).split(3)
        latest = torch.where((interval > 0) | (before.intervals == 0), raw, previous)
        rate, up_before = gyro - bias, upward(state[:4])
        up = seen_after(rate * interval, up_before)

        repeats = choose(interval <= PIECE, repeats.after(raw.detach(), interval, before.gap == 0), repeats)
        loss, in_gap, lost = track_loss(before, previous, raw, interval, rate, up, repeats.is_stuck())
        mean_turn, speed, pace = track_pace(
            mean_turn, speed, square(rate), state, interval, before.age, loss.age
        )
        compass, field = track_field(compass, sample.output, interval, rate, up, pace.turning)
        # The rows of a gap repeat one sample, which would pass for stillness.
        missing = loss.gap > 0
        usually(missing, False)
        observed = torch.where(missing, 0, interval)
        for rested in (False, True):  # known at once, so a shorter step for the other is not begun in vain
            usually(rest.away_for == 0, rested)
        rest, found = track_rest(
            rest, raw, observed, before.elapsed, rest.rested_for == 0, bias, up, field.direction, pace.turning
        )

        numbers, smooth = self._numbers(), rest.fast[:3]
        leveller, swing = level(
            carrier.leveller, rate, force, observed, before.age, numbers["levelling_time"]
        )
        tilting = square(torch.linalg.cross(smooth - bias, up))
        moving = how_moving(rest.still_for, _ROTATIONS.rotate(state[:4], before.mean_force)[:2])
        # A sensor that is steady and quiet looks the same whatever carries it.
        stirred = torch.where(rest.steady_for > 0, found.shaken, 1)
        carrier = carrier._replace(leveller=leveller)
        carrier, carried = track_carrier(carrier, numbers, tilting, swing, observed, moving, stirred)

        # A road vehicle's rate is zero on average. So until a rest gives the bias, the gyroscope's reading does,
        # with its own size for its noise. Its distance from the estimate would let the estimate chase a turn.
        unrest = torch.where(before.elapsed > 0, unrest, numbers["first_rate"].square())
        unrest = torch.maximum(
            square(smooth), average(unrest, square(smooth), observed, numbers["unrest_time"])
        )
        guessing = ~found.measured & (rest.rested_for == 0)
        measured = torch.where(found.measured | guessing, observed, 0) > 0
        over_road = 1 + numbers["tilting_odds"] * carrier.free.exp()  # the inverse of its probability
        # A small rate is the road's, and passes at once. A large one is a turn, which may last for ever.
        lasting = (1 + (unrest / numbers["turn_rate"].square()).square()).square().clamp(max=_ENDLESS)
        # Most biases are small, so zero is a reading too, as long as the estimate is small. The two are merged.
        unusual = (1 + (square(bias) / numbers["usual_bias"].square()).square()).square()
        of_rate, of_zero = unrest * over_road * lasting, numbers["zero_rate"].square() * unusual
        weight = of_zero / (of_rate + of_zero)
        reading = torch.where(guessing, weight * smooth, found.bias)
        guess = torch.where(guessing, 1, found.guessed), guessing * weight * of_rate

        # Held over a gap, one sample's vibration would tilt a vehicle far more than the road does.
        on_road = missing & (carried.road > 0.5) & (rest.still_for < _STOPPED) & (loss.gap < _BRIDGED)
        if self.euler:
            force = force - GRAVITY / 2 * (up - up_before)
        upright = torch.cat([bias + (rate @ up_before) * up_before, GRAVITY * up_before])
        input = when(on_road, upright, torch.cat([gyro, force]))
        road_gap = torch.where(on_road, in_gap, 0)

        input = torch.cat([input, (learned["fading"] * pace.turning)[None]])
        # The orientation has drifted by a bias that was wrong, unless the new one is only a bend in the road.
        drift = (1 - found.shaken) * _DRIFTED**2 * found.new_bias / (interval + TICK)
        drift = when(found.new_bias > 0, drift, found.new_bias)
        motion = *pace, lost + (in_gap - road_gap) + drift
        more = road_gap, found.shaken * over_road, *guess, found.new_bias, *carried
        memory = flat((repeats, latest, mean_turn, speed, unrest, loss, rest, carrier, compass), memory.dtype)
        return memory, system_sample(interval, input, measured, reading, field, motion, more)

    def _condition(self, system: Any, memory: Any, sample: Sample, known: Condition) -> Condition:
        repeats, *_, loss, _, _, _ = unflat(_MEMORY, memory)
        stuck, clipped = repeats.is_stuck(), loss.clipped_for > _CLIPPED * loss.usual_interval
        lost = (loss.age == 0) & (loss.elapsed > 0)
        input = stuck, clipped, (loss.gap >= LONGEST_GAP) & ~stuck
        return known._replace(ready=known.ready & ~lost, input=input)


class CarrierAttitude(Attitude):
    """`Attitude` with the features of a `CarrierImuFrontend` in its context. The model is the same."""

    context_names = (
        *Attitude.context_names,
        *("road_gap", "shaken", "guessed", "unrest", "new_bias"),
        *Carrier._fields,
    )

    def default_frontend(self) -> Frontend:
        return CarrierImuFrontend()
