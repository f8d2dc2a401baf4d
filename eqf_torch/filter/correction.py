"""The correction at a sample: the exact flow of the Riccati equation's quadratic part, for a held output."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..symmetry import Sensor
from ..symmetry.algebra import cholesky, whiten
from .covariance import cushion, restrict, symmetric, transform
from .robust import RobustWeight
from .sensors import per_dof, without_radial


class Residual(NamedTuple):
    """A linear observation r = Cε + noise, in the tangent space of the output."""

    value: Tensor
    cross: Tensor
    """CΣ."""
    covariance: Tensor
    """S = CΣCᵀ + R."""


def condition(residual: Residual, reach: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Gaussian conditioning: the shift of the mean, and what comes off the covariance.

    `reach` says which coordinates each row may change. The whitened rows are uncorrelated, so each can be
    withheld on its own.
    """
    factor = cholesky(residual.covariance)
    gain = whiten(factor, residual.cross)
    if reach is None:
        return gain.mT @ whiten(factor, residual.value), gain.mT @ gain
    applied, withheld = torch.where(reach, gain, 0), torch.where(reach, 0, gain)
    return applied.mT @ whiten(factor, residual.value), applied.mT @ gain + withheld.mT @ applied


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
    scored = Residual(tangent @ innovation, cross, cushion(spread + flat_noise))
    if isotropic or not len(normal):
        return scored, scored
    shift, explained = condition(
        Residual(normal @ innovation, normal @ noise @ tangent.mT, transform(normal, noise))
    )
    return scored, Residual(scored.value - shift, cross, symmetric(scored.covariance - explained))


def only(residual: Residual, rows: Tensor) -> Residual:
    """The residual with all other rows made inert."""
    return Residual(
        torch.where(rows, residual.value, 0),
        torch.where(rows[:, None], residual.cross, 0),
        restrict(residual.covariance, rows),
    )


def score(residual: Residual, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The NIS and the Gaussian log-density of these rows."""
    residual = only(residual, rows)
    factor = cholesky(residual.covariance)
    nis = whiten(factor, residual.value).square().sum()
    log_volume = torch.where(rows, factor.diagonal().log() + math.log(2 * math.pi) / 2, 0).sum()
    return nis, -nis / 2 - log_volume


def temper(
    sensors: Sequence[Sensor],
    residual: Residual,
    gate: float | None,
    robust: RobustWeight | None,
    dtype: torch.dtype,
) -> tuple[Residual, Tensor]:
    """Weigh each sensor by its own NIS; zero beyond the gate.

    The sensor's block of S is divided by the weight. Dividing only R would leave an outlier its full pull
    whenever Σ is large, which is when it does most harm.
    """
    blocks, surprises, first = [], [], 0
    for sensor in sensors:
        rows = slice(first, first + sensor.dof)
        first = rows.stop
        blocks.append(residual.covariance[rows, rows])
        surprises.append(whiten(cholesky(blocks[-1]), residual.value[rows]).square().sum())
    nis = torch.stack(surprises)
    weight = torch.ones_like(nis)
    if robust is not None:
        weight = robust(nis.to(dtype)).to(nis.dtype)
        extra = per_dof(1 / weight - 1, sensors)[:, None] * torch.block_diag(*blocks)
        residual = residual._replace(covariance=residual.covariance + extra)
    return residual, weight if gate is None else torch.where(nis > gate**2, 0, weight)
