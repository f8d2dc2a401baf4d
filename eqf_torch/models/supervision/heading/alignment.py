"""Where the heading comes from: a sensor of the rotation, or the search; and what holds until it is known.

A filter that linearises about a wrong heading soon believes it. So during the search the main filter takes its
horizontal position from the search at every revision, and learns nothing else from the readings of that. If a
sensor gives the velocity in the body's axes, the estimate is `steered`: it reckons in a frame of its own, and finds its
tilt and biases there. It is steered too by an axle whose direction is known, with the speed from the search.
Otherwise it takes its velocity and its tilt from the search too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ....hints import when
from ....symmetry import Sample
from ....symmetry.records import NO, choose, zeros
from ....symmetry.signals import Outcome
from ...body import Body, square
from ...component import Blocks
from ...fusion import MOTION, Fusion
from ...motions.base import Drift, Signal
from ...sensor import Reading, SensorModel
from ...worlds import STANDARD_GRAVITY
from ..revision import LEAST
from ..sight import Sight
from ..standing import RECENT, Standing
from ..start import ANY_HEADING, ANY_SPEED, UNLOCATED, Start, orients
from . import search
from .guidance import follow, hand_over, right, take_speed
from .search import LINEAR, Search

_STILL = 0.05  # m/s, below which a velocity's direction does not matter
_FIRST_TICKS = 0.5  # s


class Heading(NamedTuple):
    search: Any
    """A `Search`, or nothing if the model has no use for one."""
    unmet: Tensor
    """For each channel, whether its mounting is to be set anew from its next reading."""
    drift: Drift = Drift(*[zeros()] * 4)
    known: Tensor = NO
    oriented: Tensor = NO
    """Whether a sensor of the rotation holds it, perhaps through a mounting that is a guess."""
    searched: Tensor = NO
    tracked: Tensor = NO
    """Whether the search has given it, and whether there has been a reading to search by."""
    steered: Tensor = NO
    guided: Tensor = NO
    """Whether a sensor knows the direction of travel."""
    read: Tensor = NO
    """Whether the row before had a reading for the search."""
    speed_variance: Tensor = zeros()
    swung: Tensor = zeros()
    """The variance by which a wrong heading misplaces the end of a lever arm."""
    slack: Tensor = zeros() + LEAST**2
    wander: Tensor = zeros()
    swing: Tensor = zeros()
    """The variance of the slow error in the sensed position, the density of its drift, and the lever arm's variance."""

    @classmethod
    def blank(cls, system: Fusion, searches: bool) -> "Heading":
        return cls(
            Search(place=zeros(len(system.world.axes))) if searches else (),
            zeros(len(system.signature.sensors)).bool(),
        )

    @property
    def searching(self) -> Tensor:
        return self.tracked & ~self.known


class News(NamedTuple):
    """What has happened at this row."""

    interval: Tensor
    input: Tensor
    """The seconds since the last revision, and the mean of the motion's input over them."""
    given: Tensor
    """The caller gave the state."""
    levelled: Tensor
    adrift: Tensor
    """The rotation has started afresh, and will again at the next row."""
    moved: Tensor
    steered: Tensor
    due: Tensor
    backed: Tensor
    """For each channel, whether it has run out of patience, and whether others contradict it."""


class Alignment:
    def __init__(self, system: Fusion, sights: Sequence[Sight]) -> None:
        self._sights, self._moves = sights, "velocity" in system.motion.core
        self._orienting = [
            k for k, x in enumerate(sights) if x.turns_only and orients(system.sensors[x.sensor])
        ]
        self._guides = [
            name for name, x in system.sensors.items() if type(x).course is not SensorModel.course
        ]
        self._gravity, tracks = STANDARD_GRAVITY * system.motion.senses_gravity, any(x.tracks for x in sights)
        # A channel such as a bearing to a landmark sees the heading, but neither gives it nor suits the search.
        self._linearises = any(
            x.heading and not x.tracks and k not in self._orienting for k, x in enumerate(sights)
        )
        self._absolute = tracks or bool(self._orienting)
        reckons = system.motion.senses_gravity or not self._moves or any(x.travels for x in sights)
        self.searches = tracks and reckons and not self._linearises

    def steered(self, old: Heading, standing: Standing, readings: dict[str, Reading], lost: Tensor) -> Tensor:
        travels = standing.heard.new_tensor([x.travels for x in self._sights])
        guides = standing.heard.new_tensor([x.sensor in self._guides for x in self._sights])
        # An axle may have neither a speed nor a direction, so it is not waited for as long.
        recent = standing.since < torch.where(guides & ~standing.heard, _FIRST_TICKS, RECENT)
        recent = recent | (torch.stack([readings[x.sensor].present[x.channel] for x in self._sights]) & ~lost)
        return (travels & recent).any() | (old.guided & old.steered) | ~old.tracked | (not self._moves)

    def revised(
        self,
        system: Fusion,
        start: Start,
        old: Heading,
        standing: Standing,
        readings: dict[str, Reading],
        news: News,
        signal: Signal,
        noise: Tensor,
    ) -> Heading:
        revision, anew = start.revision, news.levelled
        if self._linearises:
            start.heading_is(anew, ANY_HEADING, LEAST)
        else:
            start.heading_is(
                anew, LEAST, torch.where(start.is_first & (not self._absolute), LEAST, ANY_HEADING)
            )
        present = torch.stack([readings[x.sensor].present[x.channel] for x in self._sights])
        tracked = old.tracked | (present & present.new_tensor([x.tracks for x in self._sights])).any()
        known, oriented, searched = (flag & ~anew for flag in (old.known, old.oriented, old.searched))
        faded = revision.variance("rotation")[2] > (3 * LINEAR) ** 2
        if self.searches:  # with nothing to show it, the heading has grown too uncertain to linearise
            known, oriented, anew = known & ~faded, oriented & ~faded, anew | (known & faded)
            start.heading_is(old.known & ~known, LEAST, ANY_HEADING)
        new = old._replace(known=known | news.given, oriented=oriented, searched=searched, tracked=tracked)
        new, turned = self._oriented(start, new, readings, present, standing.heard, news)
        if not self.searches:
            return new._replace(steered=news.steered)
        news = news._replace(moved=anew | news.moved | turned)
        return self._searched(system, start, old, new, readings, news, signal, noise)

    def _searched(
        self,
        system: Fusion,
        start: Start,
        old: Heading,
        new: Heading,
        readings: dict[str, Reading],
        news: News,
        signal: Signal,
        noise: Tensor,
    ) -> Heading:
        revision, steered = start.revision, news.steered
        before, level = system.body(revision.state, signal.input), steered.new_tensor([True, True, False])
        switched = new.searching & (steered != old.steered) & (old.tracked & self._moves)
        begins, speed_variance = news.moved | switched | ~old.tracked, 0 * news.interval
        if self._moves:
            revision.forget(switched & level, "velocity", ANY_SPEED)
            speed_variance = revision.variance("velocity")[:2].amax()
        variances = {name: revision.variance(key) for key, name in system.estimated(MOTION)}
        drift = system.motion.drift(before, signal, noise, variances)
        tilt, pull = revision.variance("rotation")[:2].amax(), self._gravity**2
        place = revision.variance("position")[:2].amax().clamp(max=UNLOCATED**2)
        first = search.begun(before, place, ANY_SPEED**2, pull * tilt + drift.force, pull * drift.rate)

        found, going = search.finding(old.search), new.searching & ~begins
        variance = found.variance + steered * speed_variance / (square(before.velocity[:2]) + 1e-9)
        done = going & (variance < LINEAR**2)
        if self._gravity:
            right(start, going & ~steered, found, done, news.interval, news.input, drift)
        # A sensor's heading is followed until the search contradicts it.
        taken = torch.where(new.oriented, done & (found.turn.square() > 2**2 * variance), found.variance < 1)
        angle = found.turn * (going & taken)
        for k in self._orienting[::-1]:
            name, channel = self._sights[k][:2]
            leads = going & ~done & new.oriented & readings[name].present[channel]
            angle = when(leads, start.turn_towards(name, readings[name]), angle)
        start.turn(going & (angle != 0), angle, steered)
        arms = [
            system.own(x.sensor, revision.state).get("lever_arm", 0 * angle) for x in self._sights if x.tracks
        ]
        swung = (
            torch.where(going, found.mismatch, 2) * torch.stack([x.square().sum() for x in arms]).amax() / 2
        )
        follow(start, going, found, steered, old.read, swung)
        guided = torch.zeros_like(steered)
        for name in self._guides:
            own = {short: revision.variance(key) for key, short in system.estimated(name)}
            holds, course = system.sensors[name].course(
                system.met_by(name, revision.state, signal.input), own
            )
            take_speed(start, going & steered & holds & ~readings[name].present[0], found, course)
            guided = guided | holds
        revision.forget(new.searching & ~level, "rotation", LEAST)
        hand_over(start, done, variance, new.oriented, old.slack)
        later = search.corrected(
            old.search, before, system.body(revision.state, signal.input), angle, self._gravity
        )
        return new._replace(
            search=choose(going, later, choose(begins, first, old.search)),
            unmet=new.unmet
            | (
                done
                & new.oriented
                & done.new_tensor([k in self._orienting for k in range(len(self._sights))])
            ),
            swung=swung,
            drift=drift,
            guided=guided,
            known=new.known | done,
            searched=new.searched | done,
            steered=steered,
            speed_variance=speed_variance,
        )

    def _oriented(
        self,
        start: Start,
        old: Heading,
        readings: dict[str, Reading],
        present: Tensor,
        heard: Tensor,
        news: News,
    ) -> tuple[Heading, Tensor]:
        """With each sensor of the rotation that is met for the first time, or anew; and whether one turned the body."""
        known, oriented, turned = old.known, old.oriented, torch.zeros_like(old.known)
        for k in self._orienting:
            name = self._sights[k].sensor
            free, yields = start.is_mounting_a_guess(name), news.due[k] & ~news.backed[k]
            meets = present[k] & (~heard[k] | old.unmet[k] | news.due[k] | ~(known | oriented))
            leads = meets & (yields | (~known & ~(oriented & free)))
            start.orient(name, readings[name], meets, leads, news.adrift, news.steered, free & self.searches)
            known, oriented, turned = torch.where(leads, ~free, known), oriented | meets, turned | leads
        return old._replace(known=known, oriented=oriented, unmet=old.unmet & ~present), turned

    def withheld(self, now: Heading, deviation: Tensor) -> Tensor:
        """The roots of R, without what a wrong heading would make false.

        That is a velocity in the world if the estimate is steered, and a rotation through a mounting that is a guess.
        """
        if not self.searches:
            return deviation
        flags = []
        for k, sight in enumerate(self._sights):
            steers = now.searching & now.steered & (sight.tracks and not sight.places)
            flags += [steers | ((now.searching | now.unmet[k]) & (k in self._orienting))] * len(
                sight.by_velocity
            )
        return torch.where(torch.stack(flags), UNLOCATED, deviation)

    def reviewed(
        self, system: Fusion, old: Heading, sample: Sample, outcome: Outcome, predicted: Body, corrected: Body
    ) -> Heading:
        if not self.searches:
            return old
        new, state = old, system.layout.split(outcome.predicted)
        wander = old.wander + old.swing * search.renewal(predicted.rate)
        track = search.advanced(old.search, predicted, sample.interval, old.drift, wander, self._gravity)
        deviation = torch.cat([one.reading.deviation for one in system.known(sample.context).values()])
        metres, used = system.world.stretch(predicted.place)[:2], outcome.weight > 0
        for k, sight in enumerate(self._sights):
            if sight.tracks:
                slopes = system.layout.split_chart(outcome.matrix[sight.rows])
                by_velocity = (
                    slopes["velocity"][:, :2] if self._moves else metres.new_tensor(sight.by_velocity)
                )
                innovation, noise = outcome.innovation[sight.rows], deviation[sight.rows].square()
                sensor = system.met_by(sight.sensor, state, sample.input, delayed=False).body
                across = slopes["position"][:, :2] / metres, by_velocity
                taken = search.with_reading(track, predicted, sensor, across, innovation, noise)
                track = choose(used[k], taken, track)
                if sight.places:
                    new = choose(used[k] & old.searching, _with_slow_errors(system, new, sight, slopes), new)
        moved = search.corrected(track, predicted, corrected, 0 * sample.interval, self._gravity)
        track = choose(sample.measured.any(), moved, track)

        speed, variance = square(corrected.velocity[:2]), old.speed_variance * old.steered
        tracks = (used & used.new_tensor([x.tracks for x in self._sights])).any()
        held = (used & used.new_tensor([x.velocity and x.constraint for x in self._sights])).any()
        directed = torch.where(old.steered, tracks & (variance < LINEAR**2 * speed + _STILL**2), held)
        track = choose(directed, search.with_own_velocity(track, variance + _STILL**2), track)
        return new._replace(search=choose(old.searching, track, old.search), read=tracks)


def _with_slow_errors(system: Fusion, old: Heading, sight: Sight, slopes: Blocks) -> Heading:
    """What the blocks of a sensor add to the error of the position that it gives."""
    sensor, slack, wander = system.sensors[sight.sensor], 0 * old.slack, 0 * old.slack
    for key, name in system.estimated(sight.sensor):
        squares = slopes[key].square().mean(0) / sight.slope**2
        slack, wander = (
            slack + squares @ sensor.first_deviation(name) ** 2,
            wander + squares @ sensor.density(name) ** 2,
        )
    swing = square(sensor["lever_arm_sd"]) / 3 if "lever_arm_sd" in sensor.numbers else 0 * slack
    return old._replace(slack=slack + LEAST**2, wander=wander, swing=swing)
