"""Finding the heading from the path, by a small Kalman filter that is linear however wrong the heading is.

Until the heading is known, the main filter's rotation has one of its own. Write horizontal vectors as complex numbers,
and let F be the acceleration that the main filter believes. The true velocity V then follows

    V̇ = z F + a,    ȧ = j,

where z = exp(iψ) is the turn that is sought, a is the gravity that leaks through the error in tilt, and j comes from
the gyroscope's bias. With P the error of the main filter's position, that is linear in (P, V, a, j, z), so one filter
that starts from z = 0 does the work of a bank of filters with different headings. The main filter's corrections are
known inputs. Where wheels or the like give the velocity v in the main filter's own frame, V = z v is a measurement too.

The bias about the vertical turns z, a and j steadily. It is a last state r, in its own standard deviations, and
the only one that is linearised.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ....filter.maths.covariance import pack, transform, unpack
from ....groups.tensors import cross, eye
from ....symmetry.algebra import cholesky, whiten
from ....symmetry.records import zeros
from ...body import Body, angle_of, square, upwards
from ...motions.base import Drift
from ...worlds import STANDARD_GRAVITY

SPAN = 1.0
"""The seconds for which an error that is modelled as white noise really stays the same."""
LINEAR = 0.2
"""The standard deviation, in radians, below which the main filter may linearise a heading."""
SURPRISE = 3.0
"""The standard deviations beyond which an innovation is more than noise."""
SHARPEST = 0.02
"""One reading shrinks a deviation to no less than this share. After a step that large the model has to be linearised
anew, and float32 could not hold the result."""
_P, _V, _A, _J, _Z = (slice(2 * k, 2 * k + 2) for k in range(5))
_R, _SIZE = slice(10, 11), 11
_SHORT, _LONG = 0.5, 2.0  # squared lengths of z
_FADING = 100.0  # s


class Search(NamedTuple):
    mean: Tensor = zeros(_SIZE)
    covariance: Tensor = zeros(_SIZE * (_SIZE + 1) // 2)
    """Packed."""
    place: Tensor = zeros(3)
    velocity: Tensor = zeros(3)
    """The main filter's, as the search last met them."""


class Finding(NamedTuple):
    """Each pairs a horizontal vector with the variance of its parts."""

    turn: Tensor
    variance: Tensor
    """ψ and its variance. Noise draws z to zero, so one that is far from unit length shows little."""
    mismatch: Tensor
    """The mean of |z - 1|², by which share of its square the main filter misses a vector of the body."""
    shift: tuple[Tensor, Tensor]
    velocity: tuple[Tensor, Tensor]
    leak: tuple[Tensor, Tensor]
    leaking: tuple[Tensor, Tensor]
    """P and V; and a and j in the main filter's own frame."""


def finding(search: Search) -> Finding:
    z, variances = search.mean[_Z], unpack(search.covariance).diagonal()[:10].reshape(5, 2).amax(1)
    size = square(z) + 1e-6
    shift, velocity, leak, leaking = search.mean[:8].reshape(4, 2)
    variance = variances[4] / size * (_SHORT / size).maximum(size / _LONG).clamp(min=1) ** 2
    vectors = [shift, velocity, _times(z).mT @ leak / size, _times(z).mT @ leaking / size]
    spreads = [variances[0], variances[1], variances[2] / size, variances[3] / size]
    pairs = [(torch.nn.functional.pad(x, (0, 1)), spread) for x, spread in zip(vectors, spreads, strict=True)]
    return Finding(angle_of(z), variance, (z[0] - 1) ** 2 + z[1] ** 2 + 2 * variances[4], *pairs)


def begun(body: Body, position: Tensor, speed: float, leak: Tensor, leaking: Tensor) -> Search:
    """From the variances of P, V, a and j."""
    variances = torch.stack([position, 0 * leak + speed, leak, leaking, 0 * leak + 0.5]) + 1e-12
    return Search(leak.new_zeros(_SIZE), pack(_twice(variances, 1)), body.place, body.velocity)


def _twice(variances: Tensor, last: float) -> Tensor:
    return torch.nn.functional.pad(variances[:, None].expand(5, 2).flatten(), (0, 1), value=last).diag()


def _times(number: Tensor) -> Tensor:
    """The matrix that multiplies by the complex number in the first two entries."""
    return torch.stack([torch.stack([number[0], -number[1]]), torch.stack([number[1], number[0]])])


def _row(like: Tensor, *blocks: tuple[slice, Tensor]) -> Tensor:
    padded = [torch.nn.functional.pad(block, (place.start, _SIZE - place.stop)) for place, block in blocks]
    return sum(padded, like.new_zeros(()))


def _moved(old: Search, rows: list[Tensor], noise: Tensor | float, body: Body) -> Search:
    """P counts from the main filter's place, wherever that has gone."""
    transition, travelled = torch.cat(rows), body.world.offset(body.place, old.place)[:2]
    mean = transition @ old.mean - torch.nn.functional.pad(travelled, (0, _SIZE - 2))
    return Search(
        mean, pack(transform(transition, unpack(old.covariance)) + noise), body.place, body.velocity
    )


def _phase(angle: Tensor) -> Tensor:
    return _times(torch.stack([angle.cos(), angle.sin()]))


def renewal(rate: Tensor) -> Tensor:
    """The share of a bias's variance that a turning body renews in a second. A fast turn comes round again."""
    return square(rate) * SPAN / (1 + square(rate) * SPAN**2)


def advanced(
    old: Search, predicted: Body, interval: Tensor, drift: Drift, wander: Tensor, gravity: float
) -> Search:
    """Over one interval. `wander` is the density of the drift in the position that the sensors give."""
    one, dt, rate = eye(2, interval), interval, predicted.to_world(predicted.rate)
    gained = _times(predicted.velocity - old.velocity)
    swung = (
        (old.mean[:10].reshape(5, 2).flip(1) * dt.new_tensor([-1, 1])).reshape(10, 1)
        * (drift.rate + 1e-18).sqrt()
        * dt
    )
    rows = [
        _row(dt, (_P, one), (_V, dt * one), (_A, dt**2 / 2 * one), (_Z, dt / 2 * gained)),
        _row(dt, (_V, one), (_A, dt * one), (_Z, gained)),
        _row(dt, (_A, one), (_J, dt * one), (_R, swung[_A])),
        _row(dt, (_J, _phase(rate[2] * dt)), (_R, swung[_J])),
        _row(dt, (_Z, one), (_R, swung[_Z])),
        eye(_SIZE, dt)[_R],
    ]
    # A body that turns shows its biases from other sides. While z is short, what the IMU's noise says of it must fade.
    leak = gravity**2 * drift.turn + drift.force * renewal(rate)
    leaking = gravity**2 * drift.rate * renewal(rate[:2])
    turning = drift.turn + (1 - square(old.mean[_Z]) / _SHORT).clamp(min=0).square() / _FADING
    return _moved(
        old, rows, _twice(torch.stack([wander, drift.velocity, leak, leaking, turning]) * dt, 0), predicted
    )


def corrected(old: Search, before: Body, after: Body, turn: Tensor, gravity: float) -> Search:
    """After a change to the main filter's state, which included this turn about the vertical."""
    one, back = eye(2, turn), _phase(-turn)
    tipping = [gravity * cross(body.to_world(body.rate), upwards(turn))[:2] for body in (before, after)]
    righted = _times(before.acceleration[:2] - back @ after.acceleration[:2]) * bool(gravity)
    rows = [
        eye(_SIZE, turn)[:4],
        _row(turn, (_A, one), (_Z, righted)),
        _row(turn, (_J, one), (_Z, _times(tipping[0] - back @ tipping[1]))),
        _row(turn, (_Z, back)),
        eye(_SIZE, turn)[_R],
    ]
    return _moved(old, rows, 0.0, after)._replace(velocity=old.velocity + after.velocity - before.velocity)


def _updated(old: Search, matrix: Tensor, value: Tensor, variance: Tensor) -> Search:
    # Float32's cushion in any dtype, so that the search ends at the same row in each.
    covariance = unpack(old.covariance) * (1 + _SIZE * torch.finfo(torch.float32).eps * eye(_SIZE, variance))
    innovation, link = value - matrix @ old.mean, matrix @ covariance
    spread = link @ matrix.mT
    factor = cholesky(spread + (variance + SHARPEST**2 * spread.diagonal()).diag())
    white, gain = whiten(factor, innovation), whiten(factor, link)
    weight = (square(white) / (SURPRISE**2 * len(white))).clamp(min=1).rsqrt()
    return old._replace(
        mean=old.mean + weight * gain.mT @ white, covariance=pack(covariance - weight * gain.mT @ gain)
    )


def with_reading(
    old: Search, body: Body, sensor: Body, slopes: tuple[Tensor, Tensor], innovation: Tensor, variance: Tensor
) -> Search:
    """From the main filter's innovation, and its slopes by the horizontal position and velocity.

    The lever arm from the `body` to the `sensor` is turned by z too, so two antennas show the heading at rest. The
    tilt that leaks gravity tips it.
    """
    (by_position, by_velocity), arm = slopes, body.world.offset(sensor.place, body.place)
    swing = by_position @ _times(arm) + by_velocity @ _times(sensor.velocity - body.velocity)
    tipping = by_position * arm[2] / STANDARD_GRAVITY
    matrix = _row(variance, (_P, by_position), (_V, by_velocity), (_A, tipping), (_Z, swing))
    return _updated(old, matrix, innovation + by_velocity @ old.velocity[:2] + swing[:, 0], variance)


def with_own_velocity(old: Search, variance: Tensor) -> Search:
    matrix = _row(variance, (_V, eye(2, variance)), (_Z, -_times(old.velocity)))
    return _updated(old, matrix, variance.new_zeros(2), variance.expand(2))
