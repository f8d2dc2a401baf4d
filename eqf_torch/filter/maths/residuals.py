"""Linear observations of the error: conditioning on them, scoring them and weighing them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry import Sensor
from ...symmetry.algebra import cholesky, diagonal_blocks, eye, whiten
from .covariance import cushion, restrict, symmetric, transform
from .sensors import copy_sizes, spread, without_radial

_SHUT_OUT = 1e-14
"""The weight that stands for zero in a copy, which cannot be skipped."""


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
    present: Tensor | None = None
    """Which rows were measured, if a sensor has copies."""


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
    own = symmetric(cross @ matrix.mT)
    flat_noise = without_radial(noise, sensors) if isotropic else transform(tangent, noise)
    scored = Residual(tangent @ innovation, cross, cushion(own + flat_noise), own.diagonal())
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
    if residual.present is not None:
        residual = residual._replace(covariance=restrict(residual.covariance, residual.present))
    for index, own in enumerate(whitened(sensors, residual._replace(cross=residual.cross[:, :0]), counts)):
        nis = own.value.square().sum() + (0 if residual.excess is None else residual.excess[own.rows].sum())
        total = counts(index, total + torch.stack([nis, _log_volume(own.factor, residual, own.rows)]), total)
    return total


class Alone(NamedTuple):
    """One sensor, whatever the others read. Each tensor has a first axis for its copies."""

    rows: slice
    block: Tensor
    """Of S."""
    factor: Tensor
    nis: Tensor


def _alone(sensors: Sequence[Sensor], residual: Residual) -> Iterator[Alone]:
    first = 0
    for sensor in sensors:
        rows = slice(first, first := first + sensor.dof)
        factor = cholesky(block := diagonal_blocks(residual.covariance[rows, rows], sensor.copies))
        squares = whiten(factor, residual.value[rows].reshape(sensor.copies, -1)).square()
        squares = (
            squares if residual.excess is None else squares + residual.excess[rows].reshape(squares.shape)
        )
        yield Alone(rows, block, factor, squares.sum(-1))


def score_each(sensors: Sequence[Sensor], residual: Residual, counts: Mask) -> Tensor:
    """The `score` of each sensor by itself, `(2, sensors)`.

    For copies it is the sum of their own. Some are always wrong, so none counts for more than it would at the gate.
    """
    scores = []
    for sensor, own in zip(sensors, _alone(sensors, residual), strict=True):
        nis = own.nis.clamp(max=sensor.gate**2) if sensor.gate and sensor.copies > 1 else own.nis
        scores.append(torch.stack([nis.sum(), _log_volume(own.factor, residual, own.rows)]))
    return torch.stack([counts(k, own, torch.zeros_like(own)) for k, own in enumerate(scores)], -1)


def _log_volume(factor: Tensor, residual: Residual, rows: slice) -> Tensor:
    each = factor.diagonal(dim1=-2, dim2=-1).flatten().log() + math.log(2 * math.pi) / 2
    return (each if residual.present is None else torch.where(residual.present[rows], each, 0)).sum()


def temper(sensors: Sequence[Sensor], residual: Residual, dtype: torch.dtype) -> tuple[Residual, Tensor]:
    """Weigh each sensor by its own NIS; zero beyond its gate. The weight of copies is given as their mean.

    The sensor's block of S is divided by the weight. Dividing only R would leave an outlier its full pull
    whenever Σ is large, which is when it does most harm.
    """
    alone, each = list(_alone(sensors, residual)), [x for x in sensors for _ in range(x.copies)]
    nis = torch.cat([own.nis for own in alone])
    weight = torch.ones_like(nis)
    for robust in dict.fromkeys(sensor.robust for sensor in sensors if sensor.robust):
        chosen = torch.tensor([sensor.robust is robust for sensor in each], device=nis.device)
        weight = torch.where(chosen, robust(nis.to(dtype)).to(nis.dtype), weight)
    gated = torch.where(nis > nis.new_tensor([(x.gate or math.inf) ** 2 for x in each]), 0, weight)
    weights, means = (list(x.split([sensor.copies for sensor in sensors])) for x in (weight, gated))
    for k, (sensor, own) in enumerate(zip(sensors, alone, strict=True)):
        if sensor.copies > 1:
            here = (
                nis.new_ones(sensor.dof, dtype=torch.bool)
                if residual.present is None
                else residual.present[own.rows]
            )
            here = here[:: sensor.dof // sensor.copies]
            weights[k] = torch.where(here & (means[k] > 0), weights[k], _SHUT_OUT)
            means[k] = torch.where(here.any(), (means[k] * here).sum() / here.sum().clamp(min=1), 1)[None]
    blocks = torch.block_diag(*(block for own in alone for block in own.block))
    extra = spread(1 / torch.cat(weights) - 1, copy_sizes(sensors))[:, None] * blocks
    return residual._replace(covariance=residual.covariance + extra), torch.cat(means)
