"""Finding the heading from nothing, by a Kalman filter that is linear however wrong the heading is.

The gyroscope carries a level frame with a heading of its own. Write horizontal vectors as complex numbers, with f
the specific force in that frame. The acceleration over the ground is then

    p̈ = z f + a,    ȧ = j + z f λ,

where z = exp(iψ) turns the frame to the north, a is the gravity that its tilt leaks, j comes from the gyroscope's
bias, and λ is the rate at which the frame is levelled by f. That is linear in (p, ṗ, a, j, z), so one filter that
starts from z = 0 does the work of a bank of filters with different headings.

A complex array holds its real and imaginary parts on its first axis. A variance is that of each part.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ...groups.tensors import eye
from ...symmetry.records import choose, zeros
from ...systems import earth
from .receiver import Accuracy
from .signals import ROTATIONS, STANDARD_GRAVITY, across_and_up, square, unit
from .trust import LEAST_JUMP

_P, _V, _A, _J, _Z = range(5)
_FIRST = (10.0**2, 60.0**2, 2.5**2, 0.2**2, 0.5)
_FIRST_HEIGHT = (30.0**2, 10.0**2)
_KNOWN_HEADING, _KNOWN_TILT = 0.3, 0.07  # rad
_LEVELLING = 5.0  # s
_GATE, _PATIENCE = 7.0, 5.0  # standard deviations, and the seconds after which a refused fix is believed
_UNMODELLED = 0.03**2  # m², for the lever arm and the timing


class Track(NamedTuple):
    mean: Tensor
    covariance: Tensor


class Alignment(NamedTuple):
    level: Tensor = zeros(4)
    """The quaternion from the IMU to the level frame; zero before the first sample."""
    age: Tensor = zeros()
    gyro_bias: Tensor = zeros(3)
    anchor: Tensor = zeros(5)
    """The place that the tracks are measured from: the last fix that was believed."""
    ground: Track = Track(zeros(2, 5), torch.stack([torch.tensor(_FIRST, device="cpu").diag(), zeros(5, 5)]))
    height: Track = Track(
        zeros(2, 2), torch.stack([torch.tensor(_FIRST_HEIGHT, device="cpu").diag(), zeros(2, 2)])
    )
    doubted_for: Tensor = zeros()

    @property
    def velocity(self) -> tuple[Tensor, Tensor]:
        """Over the ground, and its variance."""
        return self.ground.mean[:, _V], self.ground.covariance[0, _V, _V]


class Hint(NamedTuple):
    """A horizontal direction that is known both in the level frame and in the world."""

    level: Tensor
    world: Tensor
    variance: Tensor
    present: Tensor


def _times(left: Tensor, right: Tensor, product: Callable[[Tensor, Tensor], Tensor] = torch.mul) -> Tensor:
    (a, b), (c, d) = left, right
    return torch.stack([product(a, c) - product(b, d), product(a, d) + product(b, c)])


def _conjugate(number: Tensor) -> Tensor:
    return torch.stack([number[0], -number[1]])


def _hermitian(matrix: Tensor) -> Tensor:
    real, below = matrix[0].tril(), matrix[1].tril(-1)
    return torch.stack([real + real.tril(-1).mT, below - below.mT])


def _widened(track: Track, variances: Tensor) -> Track:
    real, imaginary = track.covariance
    return Track(track.mean, torch.stack([real + variances.diag(), imaginary]))


def _predicted(track: Track, transition: Tensor, noise: Tensor) -> Track:
    half = _times(transition, track.covariance, torch.matmul)
    covariance = _hermitian(_times(half, _conjugate(transition).mT, torch.matmul))
    return _widened(Track(_times(transition, track.mean, torch.matmul), covariance), noise)


def _corrected(track: Track, index: int, value: Tensor, variance: Tensor) -> Track:
    cross = track.covariance[:, :, index]
    gain = cross / (cross[0, index] + variance)
    explained = _hermitian(_times(gain[:, :, None], _conjugate(cross)[:, None]))
    mean = track.mean + _times(gain, value - track.mean[:, index])
    # What float32 could round away is put back, so that no variance becomes negative.
    return _widened(Track(mean, track.covariance - explained), 1e-6 * explained[0].diagonal())


def _levelled(force: Tensor) -> Tensor:
    """The least rotation that takes the force upwards. Each of its two forms vanishes at one pole."""
    x, y, z = unit(force)
    zero = torch.zeros_like(x)
    return unit(torch.where(z > -0.9, torch.stack([1 + z, y, -x, zero]), torch.stack([y, 1 - z, zero, x])))


def advance(
    old: Alignment,
    input: Tensor,
    gyro_bias: Tensor,
    interval: Tensor,
    gap: Tensor,
    wander: Tensor,
    located: Tensor,
    grade: Tensor,
) -> Alignment:
    """Follow the IMU over one interval. `wander` is the density of the receiver's drift.

    `grade` is the size of the gyroscope's errors over that of a consumer's.
    """
    level = torch.where(square(old.level) > 0.5, old.level, _levelled(input[3:]))
    rate = input[:3] - gyro_bias
    half = ROTATIONS.first_order_exp(rate * interval / 2)
    level = unit(ROTATIONS.compose(level, half))
    force, turn = ROTATIONS.rotate(level, input[3:])[:2], ROTATIONS.rotate(level, rate)[2]
    share = interval / (old.age + interval + 1e-9)
    righting = torch.stack([force[1], -force[0], torch.zeros_like(turn)]) * share / STANDARD_GRAVITY
    level = unit(ROTATIONS.compose(ROTATIONS.first_order_exp(righting), ROTATIONS.compose(level, half)))

    # While there is no acceleration, the IMU's noise draws z to zero, and that must not count as knowledge.
    fading = 0.05 * (1 - square(old.ground.mean[:, _Z])).clamp(min=0).square() * interval
    zero, one = torch.zeros_like(interval), torch.ones_like(interval)
    pushes = torch.stack([interval.square() / 2, interval, share, zero, zero])
    rows = [[one, interval, pushes[0], zero], [zero, one, interval, zero], [zero, zero, one, interval]]
    rows += [[zero, zero, zero, 1 - (turn * interval).square() / 2], [zero] * 4]
    axes = eye(5, interval)
    real = torch.cat([torch.stack([torch.stack(row) for row in rows]), (1 - fading) * axes[:, _Z:]], 1)
    transition = torch.stack([real, turn * interval * axes[_J].diag()])
    transition = transition + force[:, None, None] * torch.outer(pushes, axes[_Z])
    spin, lost = square(rate), gap.square()
    densities = [wander, 1e-3 + 3e-3 * square(force) + lost, (1e-4 + 1e-2 * spin) * grade + lost]
    densities.append((1e-6 + 1e-4 * spin) * grade.square())
    noise = torch.stack([*densities, 1e-4 + 0.1 * lost]) * interval + fading * axes[_Z]
    noise = noise + STANDARD_GRAVITY**2 * square(gyro_bias - old.gyro_bias) * axes[_J]

    climbing = torch.stack(
        [eye(2, interval) + interval * eye(2, interval).roll(1, 1).triu(), interval.new_zeros(2, 2)]
    )
    height = _predicted(old.height, climbing, torch.stack([wander, 0.05 * one]) * interval)
    first = Track(old.ground.mean, old.ground.covariance * (1 - axes[_J]))
    first = _widened(first, _FIRST[_J] * grade.square() * axes[_J])
    return old._replace(
        level=level,
        age=(old.age + interval).clamp(max=_LEVELLING),
        gyro_bias=gyro_bias,
        ground=choose(located, _predicted(old.ground, transition, noise), first),
        height=choose(located, height, old.height),
    )


def take_fix(
    old: Alignment, fix: Tensor, age: Tensor, step: Tensor, accuracy: Accuracy, first: Tensor
) -> Alignment:
    """Correct by a fix that is `age` seconds old and `step` seconds after the one before."""
    way = torch.where(first, 0, earth.offset(fix, old.anchor))
    ways = way[:2], torch.stack([way[2], torch.zeros_like(age)])
    miss = square(ways[0] + age * old.velocity[0] - old.ground.mean[:, _P])
    expected = old.ground.covariance[0, _P, _P] + accuracy.white[0] + _UNMODELLED
    surprising = miss > _GATE**2 * expected + LEAST_JUMP**2
    # A smaller surprise comes from what is left out here, such as the delay, and the track gives way to it.
    slack = (miss / 9 - expected).clamp(min=0)
    doubted_for = torch.where(surprising, old.doubted_for + step, 0)
    tracks = []
    for track, shift, white in zip((old.ground, old.height), ways, accuracy.white, strict=True):
        axes = eye(track.mean.shape[1], age)
        track = Track(track.mean - torch.outer(shift, axes[_P]), track.covariance)
        jump = square(track.mean[:, _P]) * (axes[_P] + axes[_V] / _PATIENCE**2)
        doubt = torch.where(surprising, jump, slack * (axes[_P] + axes[_V] / step.clamp(min=0.3).square()))
        tracks.append(_corrected(_widened(track, doubt), _P, age * track.mean[:, _V], white + _UNMODELLED))
    new = old._replace(anchor=fix, ground=tracks[0], height=tracks[1], doubted_for=torch.zeros_like(age))
    return choose(surprising & (doubted_for < _PATIENCE), old._replace(doubted_for=doubted_for), new)


def take_velocity(old: Alignment, velocity: Tensor, variance: Tensor) -> Alignment:
    miss = square(velocity - old.velocity[0])
    return old._replace(
        ground=_corrected(old.ground, _V, velocity, variance.maximum(miss / _GATE**2 - old.velocity[1]))
    )


def take_hint(old: Alignment, hint: Hint) -> Alignment:
    turn = _times(unit(hint.world), _conjugate(unit(hint.level)))
    return old._replace(ground=_corrected(old.ground, _Z, turn, hint.variance))


def heading_variance(alignment: Alignment) -> Tensor:
    """Only a z of about unit length shows a heading. With none, the variance is that of a uniform angle."""
    size, variance = square(alignment.ground.mean[:, _Z]), alignment.ground.covariance[0, _Z, _Z]
    return 1 / (size / variance * (size / 0.4).minimum(2 / (size + 1e-6)).clamp(max=1) ** 3 + 3 / torch.pi**2)


class Conclusion(NamedTuple):
    pose: Tensor
    """Attitude, velocity and place."""
    drift: Tensor
    """The gyroscope's bias that was left over, in east-north-up."""
    covariance: Tensor
    """Of the turn, the velocity, the position in metres, and the drift."""


def conclude(alignment: Alignment, accuracy: Accuracy, known: Tensor) -> Conclusion:
    """The estimate. Once the heading is `known`, z is taken to have unit length."""
    (mean, covariance), zero, pad = alignment.ground, torch.zeros_like(alignment.age), torch.nn.functional.pad
    cos, sin = direction = unit(mean[:, _Z] + 1e-4 * eye(2, mean)[0])
    forms = torch.stack([1 + cos, zero, zero, sin]), torch.stack([sin, zero, zero, 1 - cos])
    heading = unit(torch.where(cos > 0, *forms))
    mean, given = choose(known, _corrected(alignment.ground, _Z, direction, zero), alignment.ground)
    position, velocity, leak, leaking, turn = mean.mT

    # The leak is a tilt only as far as z is known.
    share = square(turn) / (square(turn) + 2 * given[0, _Z, _Z])
    tilt, drift = (torch.stack([-x[1], x[0], zero]) / STANDARD_GRAVITY for x in (leak, -leaking))
    righting = unit(ROTATIONS.first_order_exp(share * tilt))
    rotation = ROTATIONS.compose(righting, ROTATIONS.compose(heading, alignment.level))
    (height, climb), upward = alignment.height.mean[0], alignment.height.covariance[0].diagonal()
    place = earth.moved(alignment.anchor, torch.cat([position, height[None]]))

    # From the real and then the imaginary parts of (p, ṗ, a, j, z) to the errors that the filter has.
    (real, imaginary), nothing = eye(10, zero).split(5), zero.new_zeros(10)
    rows = [-imaginary[_A] / STANDARD_GRAVITY, real[_A] / STANDARD_GRAVITY, nothing, real[_V], imaginary[_V]]
    rows += [*[nothing] * 4, imaginary[_J] / STANDARD_GRAVITY, -real[_J] / STANDARD_GRAVITY, nothing]
    errors, (even, odd) = torch.stack(rows), given
    spread = errors @ torch.cat([torch.cat([even, -odd], 1), torch.cat([odd, even], 1)]) @ errors.mT
    swing = _times(covariance[:, :, _Z] / covariance[0, _Z, _Z], torch.stack([-sin, cos]))
    swing = known * (errors @ swing.flatten()) + eye(12, zero)[2]
    others = (
        across_and_up((1 - share) * square(tilt), zero),
        pad(upward[_V, None], (2, 0)),
        across_and_up(covariance[0, _P, _P] + accuracy.slow[0], upward[_P] + accuracy.slow[1]),
    )
    spread = (
        spread
        + heading_variance(alignment) * torch.outer(swing, swing)
        + pad(torch.cat(others), (0, 3)).diag()
    )
    return Conclusion(torch.cat([rotation, velocity, climb[None], place]), drift, spread)


def with_vertical(found: Conclusion, up: Tensor) -> Conclusion:
    """The same, but for a tilt that is known from elsewhere: `up` in the IMU's axes."""
    rotation = found.pose[:4]
    rotation = ROTATIONS.compose(_levelled(ROTATIONS.rotate(rotation, up)), rotation)
    covariance = torch.nn.functional.pad(found.covariance[2:, 2:], (2, 0, 2, 0))
    return Conclusion(torch.cat([rotation, found.pose[4:]]), found.drift, covariance)


def knows_heading(alignment: Alignment) -> Tensor:
    """Whether the filter itself can go on from here."""
    covariance = alignment.ground.covariance
    leak = covariance[0, _A, _A] - square(covariance[:, _A, _Z]) / covariance[0, _Z, _Z]
    level = leak < (_KNOWN_TILT * STANDARD_GRAVITY) ** 2
    return (heading_variance(alignment) < _KNOWN_HEADING**2) & level & (alignment.doubted_for == 0)
