"""What the main filter takes from the search, at each revision during it and at its end."""

import torch
from torch import Tensor

from ....groups.tensors import cross
from ...body import ROTATIONS, square, upwards
from ...fusion import MOTION
from ...motions.base import Drift
from ...worlds import STANDARD_GRAVITY
from ..revision import LEAST
from ..standing import RECENT
from ..start import UNLOCATED, Start, orients
from .search import LINEAR, SURPRISE, Finding

_LEVELLING = 1.0  # s
_SWAY = 0.1  # rad, by which a robot's accelerations tilt the apparent gravity


def follow(start: Start, now: Tensor, found: Finding, steered: Tensor, read: Tensor, swung: Tensor) -> None:
    """The horizontal position of the search, and its velocity.

    One that is `steered` keeps its velocity, and reckons by it until a position has been `read`.
    """
    system, revision, ((shift, spread), (velocity, variance)) = start.system, start.revision, found[3:5]
    tracking = {x.sensor: system.sensors[x.sensor] for x in start.sights if x.tracks}
    located = now & (revision.variance("position")[:2].amax() < UNLOCATED**2)
    revision.move(
        located & (read | ~steered), "position", system.world.moved(revision.state["position"], shift)
    )
    spread = spread + square(shift) * (steered & ~read)
    revision.forget(
        located & start.across, "position", _root(spread + swung)
    )  # the gate must let the readings in
    if start.moves:
        revision.move(now & ~steered & start.across, "velocity", velocity)
        revision.forget(now & ~steered & start.across, "velocity", _root(variance))
    for name, sensor in tracking.items():  # the search has taken up their errors
        start.own_blocks(now, name, [key for key, block in sensor.own.items() if not block.rotation])


def take_speed(start: Start, now: Tensor, found: Finding, course: Tensor) -> None:
    """Along this course, while the search knows the speed far better. It is forwards, if in doubt."""
    revision, (velocity, variance) = start.revision, found.velocity
    own = revision.variance("velocity").amax()
    along, now = revision.state["velocity"] @ course, now & (own > SURPRISE**2 * variance)
    sign = torch.where(along < -SURPRISE * _root(own), -1, 1)
    revision.move(now, "velocity", sign * _root(square(velocity)) * course)
    revision.forget(now, "velocity", _root(2 * variance))


def right(
    start: Start, now: Tensor, found: Finding, done: Tensor, interval: Tensor, input: Tensor, drift: Drift
) -> None:
    """Towards the tilt and the gyroscope's bias of the search, as far as it knows the heading; else to gravity."""
    revision, g = start.revision, STANDARD_GRAVITY
    body, up = start.system.body(revision.state, input), upwards(interval)
    share = torch.where(done, 1, 1 / (1 + (found.variance / LINEAR) ** 2))
    gain = torch.where(done, 1, interval / (interval + _LEVELLING))
    levelled = -(1 - share) * gain * cross(up, body.acceleration) / g
    tilt = levelled + share * gain * cross(up, found.leak[0]) / g
    revision.move(now, "rotation", ROTATIONS.compose(ROTATIONS.exp(tilt), body.rotation))
    spread = share * (2 * found.leak[1] + drift.force) / g**2 + (1 - share) * _SWAY**2
    revision.forget(now & start.across, "rotation", _root(spread))
    # A tilt takes its square from gravity, which must not pass for the accelerometer's bias.
    revision.widen(now & ~start.across, "velocity", g * spread * _root(RECENT * interval))
    start.own_blocks(now & done, MOTION, ["acc_bias"])
    if (key := f"{MOTION}.gyro_bias") not in revision.state:
        return

    # What has to be levelled again and again is a bias, unless the body tumbles. It settles as a running mean does.
    steady = 1 / (1 + square(body.to_world(body.rate)[:2]) * RECENT**2)
    own, across = revision.variance(key), 1 - body.to_body(up).square()
    pace, variance = steady * _root(own @ across / 2) / (2 * _SWAY), found.leaking[1] / g**2
    shown = steady * gain * share * own / (own + variance) * body.to_body(cross(up, found.leaking[0])) / g
    revision.move(now, key, revision.state[key] - shown - pace * body.to_body(levelled))
    revision.scale(now, key, 1 - pace * interval * across / 2)
    last = own * (1 - across) + own.minimum(2 * variance / steady) * across
    revision.forget(now & done, key, _root(last))


def hand_over(start: Start, now: Tensor, variance: Tensor, oriented: Tensor, slack: Tensor) -> None:
    """The search ends when chance has made its variance small, so its errors are some three times that."""
    revision = start.revision
    start.heading_is(now, _root(3 * variance), LEAST)
    for name, sensor in start.system.sensors.items():
        if orients(sensor) and (key := f"{name}.mounting") in revision.state:
            revision.forget(now & oriented, key, LINEAR)
        if sensor.relative:
            start.doubt(now, name)
    revision.widen(now & now.new_tensor(start.placed), "position", _root(2 * slack))


def _root(variance: Tensor) -> Tensor:
    """It has a slope at zero too, where a row that discards it would otherwise make the gradient NaN."""
    return (variance + LEAST**2).sqrt()
