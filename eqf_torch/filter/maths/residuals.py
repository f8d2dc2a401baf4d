"""Linear observations of the error: conditioning on them, scoring them and weighing them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry import Sensor
from ...symmetry.algebra import cholesky, eye, whiten
from .covariance import cushion, symmetric, transform
from .sensors import per_dof, without_radial


class Residual(NamedTuple):
    """A linear observation r = Cε + noise, in the tangent space of the output."""

    value: Tensor
    cross: Tensor
    """CΣ."""
    covariance: Tensor
    """S = CΣCᵀ + R."""
    own_variance: Tensor | None = None
    """The diagonal of CΣCᵀ."""
    excess: Tensor | None = None
    """What each row adds to the NIS besides its value; see `past_quarter_turn`."""


class Whitened(NamedTuple):
    """One sensor's rows of a residual, given the sensors before it, and scaled to unit covariance."""

    rows: slice
    factor: Tensor
    value: Tensor
    gain: Tensor


Mask = Callable[[int, Tensor, Tensor], Tensor]
"""`(sensor, then, otherwise)`: a choice by whether a sensor counts, whose work is skipped where it does not."""


def whitened(sensors: Sequence[Sensor], residual: Residual, counts: Mask) -> Iterator[Whitened]:
    """Cholesky's elimination, a sensor at a time. It equals that of all at once, however they are correlated."""
    both, covariance, first = torch.cat([residual.value[:, None], residual.cross], -1), residual.covariance, 0
    for index, sensor in enumerate(sensors):
        size, own = sensor.dof, covariance[: sensor.dof, : sensor.dof]
        factor = cholesky(counts(index, own, eye(size, own)))
        white = whiten(factor, both[:size])
        yield Whitened(slice(first, first := first + size), factor, white[:, 0], white[:, 1:])
        if index + 1 < len(sensors):
            link, both, rest = (
                whiten(factor, covariance[size:, :size].mT),
                both[size:],
                covariance[size:, size:],
            )
            both, covariance = (
                counts(index, both - link.mT @ white, both),
                counts(index, rest - link.mT @ link, rest),
            )


def condition(
    sensors: Sequence[Sensor], residual: Residual, covariance: Tensor, counts: Mask
) -> tuple[Tensor, Tensor]:
    """Gaussian conditioning: the shift of the mean, and the new covariance.

    The whitened sensors are uncorrelated, so each can be withheld from the coordinates that it must not correct.
    """
    shift = covariance.new_zeros(len(covariance))
    for index, (_, _, value, gain) in enumerate(whitened(sensors, residual, counts)):
        applied, explained = gain, symmetric(gain.mT @ gain)
        if (corrects := sensors[index].corrects) is not None:
            reach = torch.tensor([k in corrects for k in range(len(shift))], device=shift.device)
            applied, explained = (
                torch.where(reach, gain, 0),
                torch.where(reach[:, None] | reach, explained, 0),
            )
        shift = counts(index, shift + applied.mT @ value, shift)
        covariance = counts(index, covariance - explained, covariance)
    return shift, covariance


def residuals(
    sensors: Sequence[Sensor],
    innovation: Tensor,
    matrix: Tensor,
    covariance: Tensor,
    noise: Tensor,
    bases: tuple[Tensor, Tensor],
    isotropic: bool,
) -> tuple[Residual, Residual]:
    """The residual that is scored, and the one that corrects.

    They differ only for a unit sensor whose noise is not isotropic. The paper weighs the whole of y - ŷ by
    Q⁻¹, which amounts to conditioning on its radial part; the likelihood leaves that part out.
    """
    tangent, normal = bases
    matrix = tangent @ matrix
    cross = matrix @ covariance
    spread = symmetric(cross @ matrix.mT)
    flat_noise = without_radial(noise, sensors) if isotropic else transform(tangent, noise)
    scored = Residual(tangent @ innovation, cross, cushion(spread + flat_noise), spread.diagonal())
    if isotropic or not len(normal):
        return scored, scored
    factor = cholesky(transform(normal, noise))
    gain = whiten(factor, normal @ noise @ tangent.mT)
    value = scored.value - gain.mT @ whiten(factor, normal @ innovation)
    return scored, scored._replace(value=value, covariance=symmetric(scored.covariance - gain.mT @ gain))


def past_quarter_turn(
    sensors: Sequence[Sensor], residual: Residual, output: Tensor, predicted: Tensor
) -> Tensor:
    """The NIS that the tangent space hides, for each row.

    A unit vector's residual is sin θ, which falls again beyond a quarter turn, so one that points backwards
    would pass for a perfect match. There sin²θ is continued by 1 + cos²θ, which goes on rising.
    """
    products = (output * predicted).split([sensor.dim for sensor in sensors])
    variances = residual.covariance.diagonal().split([sensor.dof for sensor in sensors])
    rows = []
    for sensor, product, variance in zip(sensors, products, variances, strict=True):
        hidden = 2 * product.sum().clamp(max=0).square() / variance.sum() if sensor.unit else 0
        rows.append(torch.zeros_like(variance) + hidden)
    return torch.cat(rows)


def along_arcs(sensors: Sequence[Sensor], residual: Residual, output: Tensor, predicted: Tensor) -> Residual:
    """Stretch each geodesic sensor's residual, sin θ, so that the update ends where the nonlinear flow does.

    Under a held output the flow shrinks tan(θ/2) by 1 - k, with k the Kalman gain on the angle. The linear
    update takes only k sin θ off the angle, and the next sample would blame the rest on what is least known,
    such as depth. The stretch tends to 1 with θ and with k, and so with Δt.
    """
    assert residual.own_variance is not None
    dofs = [sensor.dof for sensor in sensors]
    products = (output * predicted).split([sensor.dim for sensor in sensors])
    variances = residual.own_variance.split(dofs), residual.covariance.diagonal().split(dofs)
    values = []
    for sensor, value, product, own, total in zip(
        sensors, residual.value.split(dofs), products, *variances, strict=True
    ):
        if sensor.geodesic:
            gain = own.sum() / total.sum()
            stretch = 1 / (1 - gain * (1 - product.sum()) / 2).clamp(min=1e-6)
            value = value * stretch * _atan_ratio((gain * stretch / 2).square() * value.square().sum())
        values.append(value)
    return residual._replace(value=torch.cat(values))


def _atan_ratio(square: Tensor) -> Tensor:
    """atan(z) / z from z², by its series where the quotient has no derivative."""
    small = square < 1e-5
    root = torch.where(small, 1, square).sqrt()
    return torch.where(small, 1 - square / 3 + square.square() / 5, root.atan() / root)


def score(sensors: Sequence[Sensor], residual: Residual, counts: Mask) -> Tensor:
    """The NIS and ½ log det 2πS of the sensors that count, stacked."""
    total = residual.value.new_zeros(2)
    for index, own in enumerate(whitened(sensors, residual._replace(cross=residual.cross[:, :0]), counts)):
        nis = own.value.square().sum() + (0 if residual.excess is None else residual.excess[own.rows].sum())
        total = counts(index, total + torch.stack([nis, _log_volume(own.factor)]), total)
    return total


def _alone(sensors: Sequence[Sensor], residual: Residual) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Each sensor's block of S, its Cholesky factor, and the sensor's NIS, whatever the others read."""
    first = 0
    for sensor in sensors:
        rows = slice(first, first := first + sensor.dof)
        factor = cholesky(block := residual.covariance[rows, rows])
        squares = whiten(factor, residual.value[rows]).square()
        yield block, factor, (squares if residual.excess is None else squares + residual.excess[rows]).sum()


def score_each(sensors: Sequence[Sensor], residual: Residual, counts: Mask) -> Tensor:
    """The `score` of each sensor by itself, `(2, sensors)`."""
    scores = [torch.stack([nis, _log_volume(factor)]) for _, factor, nis in _alone(sensors, residual)]
    return torch.stack([counts(k, own, torch.zeros_like(own)) for k, own in enumerate(scores)], -1)


def _log_volume(factor: Tensor) -> Tensor:
    return (factor.diagonal().log() + math.log(2 * math.pi) / 2).sum()


def temper(sensors: Sequence[Sensor], residual: Residual, dtype: torch.dtype) -> tuple[Residual, Tensor]:
    """Weigh each sensor by its own NIS; zero beyond its gate.

    The sensor's block of S is divided by the weight. Dividing only R would leave an outlier its full pull
    whenever Σ is large, which is when it does most harm.
    """
    blocks, _, surprises = zip(*_alone(sensors, residual), strict=True)
    nis = torch.stack(surprises)
    weight = torch.ones_like(nis)
    for robust in dict.fromkeys(sensor.robust for sensor in sensors if sensor.robust):
        own = torch.tensor([sensor.robust is robust for sensor in sensors], device=nis.device)
        weight = torch.where(own, robust(nis.to(dtype)).to(nis.dtype), weight)
    extra = per_dof(1 / weight - 1, sensors)[:, None] * torch.block_diag(*blocks)
    gates = nis.new_tensor([(sensor.gate or math.inf) ** 2 for sensor in sensors])
    return residual._replace(covariance=residual.covariance + extra), torch.where(nis > gates, 0, weight)
