"""A system and a front end that judge by thresholds what carries the sensor."""

import torch
from torch import Tensor

from ...groups import SO3
from ...hints import usually, when
from ...symmetry import Frontend, Sample
from ...symmetry.records import flat, unflat, zeros
from ...systems.attitude.field import FieldMemory, track_field
from ...systems.attitude.frontend import ImuFrontend, held_input, system_sample
from ...systems.attitude.lost import LostMemory, track_loss
from ...systems.attitude.motion import FORCE_SPAN, track_pace
from ...systems.attitude.rest import USUAL_BIAS, RestMemory, track_rest
from ...systems.attitude.signals import GRAVITY, TICK, seen_after, square, upward
from ...systems.attitude.system import Attitude
from .travel import Travel, TravelMemory, track_travel

_ROTATIONS = SO3()
# A vehicle that rides this level, and has not been still for this long, keeps its tilt over a gap of this length.
_LEVEL, _STOPPED, _BRIDGED = 0.25, 2.0, 3.0
_DRIFTED = 2.0  # s
_KNOWN = 1.0  # s of rest
_NARROWING = 0.4  # s for which a usual bias is measured
_SHOWN, _YOUNG = 6.0, 20.0  # s in which a large bias shows, and s from the start in which it is found
_REST = (RestMemory()[:7], zeros(), RestMemory()[7:])  # stored beliefs hold `narrowed_for` in the middle
_MEMORY = (zeros(6), zeros(), zeros(), LostMemory(), _REST, TravelMemory(), FieldMemory())


class AdaptiveImuFrontend(ImuFrontend):
    """`ImuFrontend` for vehicles and cheap sensors too.

    It takes a bias of up to 20°/s on each axis, asks the field whether a steady rate is a turn, and counts a
    gyroscope at the end of its range as lost. Its further features are:

    - road_gap: what `lost` would be in a gap, for a vehicle that hardly tilts, and so loses only its heading.
    - shaken: from 0 on a table to 1 on a road.
    - guessed: 1 where the bias is measured from the field, or from what is usual, and not by a rest alone.
    - new_bias: the squared distance from the estimated bias to one that a rest has proven.
    - thrust: the squared horizontal acceleration that has lasted for seconds, if it is more than a person's.
    - surge: the same for its mean over the last minute of motion.
    - ride: that mean however small, if the sensor hardly tilts, as in a car.
    - doubt: 1 when such a sensor first moves, and the mean is not yet known.

    The last four fall to zero when the sensor lies still.

    Args:
        latency, fading: as for `ImuFrontend`.
        euler: shift the force so that `Sampled("euler")` moves the estimate as the dearer midpoint rule would.
    """

    def __init__(self, latency: float = 0.0, fading: float = 0.02, euler: bool = False) -> None:
        super().__init__(latency, fading)
        self.euler = euler

    def initial_memory(self) -> Tensor:
        return flat(_MEMORY, torch.get_default_dtype())

    def forward(self, memory: Tensor, sample: Sample, state: Tensor) -> tuple[Tensor, Sample]:
        previous, mean_turn, speed, before, (head, narrowed_for, tail), travel, compass = unflat(
            _MEMORY, memory
        )
        rest = RestMemory(*head, *tail)
        known = rest.rested_for >= _KNOWN
        interval, raw, bias, learned = sample.interval, sample.input, state[7:10], self.readable()
        gyro, force = held_input(previous, raw, interval, learned["latency"]).split(3)
        latest = torch.where((interval > 0) | (before.intervals == 0), raw, previous)
        rate, up_before = gyro - bias, upward(state[:4])
        up = seen_after(rate * interval, up_before)

        loss, in_gap, lost = track_loss(before, previous, raw, interval, rate, up)
        mean_turn, speed, pace = track_pace(
            mean_turn, speed, square(rate), state, interval, before.age, loss.age
        )
        compass, field = track_field(compass, sample.output, interval, rate, up, pace.turning)
        # The rows of a gap repeat one sample, which would pass for stillness.
        missing = loss.gap > 0
        usually(missing, False)
        observed = torch.where(missing, 0, interval)
        for rested in (
            False,
            True,
        ):  # known at once, so a shorter step for the other case is not begun in vain
            usually(rest.away_for == 0, rested)
        rest, found = track_rest(
            rest, raw, observed, before.elapsed, narrowed_for == 0, bias, up, field.direction, pace.turning
        )
        usual = _seems_usual(
            narrowed_for, rest.slow[:3], bias, before.elapsed, before.age, pace.turning > 0.5
        )
        usual = usual & ~found.measured
        found = found._replace(measured=found.measured | usual, guessed=found.guessed + usual)

        smooth_rate = rest.fast[:3] - bias
        tilting = square(smooth_rate) - (smooth_rate @ up).square()
        push = _ROTATIONS.rotate(state[:4], before.mean_force)[:2]
        # While the filter is lost, or may be far off in the bias, the force that it sees is its own tilt.
        trusted = (known | (narrowed_for > 0) | (before.elapsed > _YOUNG)) & (loss.age > FORCE_SPAN)
        travel, carried = track_travel(travel, push, trusted, tilting, observed, rest.still_for, found.shaken)

        # Held over a gap, one sample's vibration would tilt a vehicle far more than the road does.
        on_road = missing & (travel.level > _LEVEL) & (rest.still_for < _STOPPED) & (loss.gap < _BRIDGED)
        if self.euler:
            force = force - GRAVITY / 2 * (up - up_before)
        level = torch.cat([bias + (rate @ up_before) * up_before, GRAVITY * up_before])
        input = when(on_road, level, torch.cat([gyro, force]))
        road_gap = torch.where(on_road, in_gap, 0)

        input = torch.cat([input, (learned["fading"] * pace.turning)[None]])
        # The orientation has drifted by a bias that was wrong, unless the new one is only a bend in the road.
        drift = (1 - found.shaken) * _DRIFTED**2 * found.new_bias / (interval + TICK)
        drift = when(found.new_bias > 0, drift, found.new_bias)
        motion = *pace, lost + (in_gap - road_gap) + drift
        more = road_gap, found.shaken, found.guessed, found.new_bias, *carried
        measured = torch.where(found.measured, observed, 0) > 0
        rests = rest[:7], narrowed_for + usual * observed, rest[7:]
        memory = flat((latest, mean_turn, speed, loss, rests, travel, compass), memory.dtype)
        return memory, system_sample(interval, input, measured, found.bias, field, motion, more)


def _seems_usual(
    narrowed_for: Tensor, rate: Tensor, bias: Tensor, elapsed: Tensor, age: Tensor, lively: Tensor
) -> Tensor:
    """Whether to measure the bias as zero, which for a moment gives the filter a narrow prior after all.

    Σ₀ allows for any bias. A small mean rate shows that it is a usual one, and so does an estimate that stays
    small through some seconds of lively motion.
    """
    open_question = (elapsed > 0) & (elapsed < _YOUNG) & (narrowed_for < _NARROWING)
    hinted = torch.where(lively, age > _SHOWN, square(rate) < USUAL_BIAS**2)
    return when(open_question, hinted & (square(bias) < USUAL_BIAS**2), open_question)


class AdaptiveAttitude(Attitude):
    """`Attitude` with the features of an `AdaptiveImuFrontend` in its context. The model is the same."""

    context_names = (*Attitude.context_names, "road_gap", "shaken", "guessed", "new_bias", *Travel._fields)

    def default_frontend(self) -> Frontend:
        return AdaptiveImuFrontend()
