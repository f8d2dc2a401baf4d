"""Moving between sensors, their outputs, and the tangent spaces in which outputs are compared."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...symmetry import Sample, Sensor
from ...symmetry.algebra import eye


def spread(values: Tensor, sizes: Sequence[int]) -> Tensor:
    """Repeat each entry of the last axis as many times as its size."""
    index = [position for position, size in enumerate(sizes) for _ in range(size)]
    return values[..., torch.tensor(index, device=values.device)]


def per_output(values: Tensor, sensors: Sequence[Sensor]) -> Tensor:
    return spread(values, [sensor.dim for sensor in sensors])


def per_dof(values: Tensor, sensors: Sequence[Sensor]) -> Tensor:
    return spread(values, [sensor.dof for sensor in sensors])


def per_copy(mask: Tensor, values: Tensor, otherwise: Tensor | float = 0) -> Tensor:
    """`values` in the copies of a joint system that `mask` picks. Each is an equal share of the first axis."""
    rows = mask[:, None].expand(-1, values.numel() // len(mask)).reshape(values.shape)
    return torch.where(rows, values, otherwise)


def completed(sample: Sample, predicted: Tensor, sensors: Sequence[Sensor]) -> Sample:
    """The sample with the predicted outputs in place of those that were not measured."""
    return sample._replace(output=torch.where(per_output(sample.measured, sensors), sample.output, predicted))


def measured_sensors(output: Tensor, sensors: Sequence[Sensor]) -> Tensor:
    """One NaN makes its whole sensor missing, or its copy."""
    each = zip(sensors, _measured_copies(output, sensors), strict=True)
    return torch.stack([own.any(-1) if sensor.copies > 1 else own[..., 0] for sensor, own in each], -1)


def measured_outputs(output: Tensor, sensors: Sequence[Sensor]) -> Tensor:
    return spread(torch.cat(_measured_copies(output, sensors), -1), copy_sizes(sensors, "dim"))


def _measured_copies(output: Tensor, sensors: Sequence[Sensor]) -> list[Tensor]:
    missing = output.isnan().split([sensor.dim for sensor in sensors], -1)
    return [~own.unflatten(-1, (x.copies, -1)).any(-1) for x, own in zip(sensors, missing, strict=True)]


def copy_sizes(sensors: Sequence[Sensor], size: str = "dof") -> list[int]:
    return [getattr(sensor, size) // sensor.copies for sensor in sensors for _ in range(sensor.copies)]


def has_copies(sensors: Sequence[Sensor]) -> bool:
    return any(sensor.copies > 1 for sensor in sensors)


def _direction(vector: Tensor, fallback: Tensor) -> Tensor:
    usable = vector.square().sum() > 1e-6
    vector = torch.where(usable, vector, fallback)
    return vector * vector.square().sum().rsqrt()


def tangent_basis(unit: Tensor) -> Tensor:
    """Orthonormal rows perpendicular to a unit vector."""
    if len(unit) == 2:
        return torch.stack([-unit[1], unit[0]])[None]
    # A reflection that swaps the vector with the farther pole of the last axis.
    pole = torch.where(unit[-1:] < 0, unit[-1:] - 1, unit[-1:] + 1)
    return eye(len(unit), unit)[:-1] - torch.outer(unit[:-1], torch.cat([unit[:-1], pole])) / pole.abs()


def output_bases(
    sensors: Sequence[Sensor], predicted: Tensor, output: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Rows spanning the output space's tangent and normal directions.

    They are taken at ŷ, or, given y too, half way to it, which is where the columns of C* lie.
    """
    sizes = [sensor.dim for sensor in sensors]
    sums = (predicted if output is None else predicted + output).split(sizes)
    tangents, normals = [], []
    for sensor, point, total in zip(sensors, predicted.split(sizes), sums, strict=True):
        if sensor.unit:
            point = point if output is None else _direction(total, point)
        tangents.append(tangent_basis(point) if sensor.unit else eye(sensor.dim, point)[: sensor.dof])
        normals.append(point[None] if sensor.unit else point.new_zeros(0, sensor.dim))
    return torch.block_diag(*tangents), torch.block_diag(*normals)


def without_radial(noise: Tensor, sensors: Sequence[Sensor]) -> Tensor:
    """A covariance that is isotropic for each sensor, in any orthonormal basis of the tangent space."""
    index: list[int] = []
    first = 0
    for sensor in sensors:
        index += range(first, first + sensor.dof)
        first += sensor.dim
    return torch.diag(noise.diagonal()[torch.tensor(index, device=noise.device)])
