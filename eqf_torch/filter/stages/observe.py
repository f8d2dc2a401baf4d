"""What the sensors should read, and how their readings differ from that."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry import Frame, Sample, Sensor
from ...symmetry.algebra import eye, jacobian
from ..maths.sensors import completed
from ..model import Model


class Observation(NamedTuple):
    output: Tensor
    """y, with ŷ where it was not measured."""
    predicted: Tensor
    """ŷ."""
    residual: Tensor
    """y - ŷ, as each sensor takes it."""
    matrix: Tensor
    """C, or C* for EqF*: the residual's derivative by the error."""


def observe(
    model: Model,
    frame: Frame,
    observer: Tensor,
    sample: Sample,
    time: Tensor | None,
    lag: Tensor | None = None,
) -> Observation:
    system = model.system_at("output", time, sample.input, sample.context)
    sensors, state = system.signature.sensors, system.act(observer, frame.origin)
    if model.delay is None or lag is None:
        predicted = system.output(state, sample.context)
        output = completed(sample, predicted, sensors).output
        if model.equivariant_output:
            matrix = system.equivariant_output_matrix(frame, observer, output, predicted)
        else:
            matrix = system.output_matrix(frame, observer, sample.context)
    else:
        read = partial(model.delay.output, model.system, sample=sample, time=time, lag=lag)
        predicted = read(state)
        output = completed(sample, predicted, sensors).output
        matrix = jacobian(
            lambda error: read(system.act(observer, system.chart.near(system, frame, error))),
            observer.new_zeros(system.dim),
        )
    if any(sensor.residual for sensor in sensors):
        matrix = _slope(sensors, predicted) @ matrix
    return Observation(output, predicted, difference(sensors, output, predicted), matrix)


def difference(sensors: Sequence[Sensor], output: Tensor, predicted: Tensor) -> Tensor:
    if not any(sensor.angle or sensor.residual for sensor in sensors):
        return output - predicted
    sizes = [sensor.dim for sensor in sensors]
    each = zip(sensors, output.split(sizes), predicted.split(sizes), strict=True)
    return torch.cat([sensor.difference(*pair) for sensor, *pair in each])


def unwrapped(sensors: Sequence[Sensor], output: Tensor, near: Tensor) -> Tensor:
    """`output`, in a form from which a straight line leads to `near`.

    An angle is moved by whole turns. No such line is known for a residual of the user's own, so that is held.
    """

    def beside(sensor: Sensor, own: Tensor, other: Tensor) -> Tensor:
        return other if sensor.residual else other + sensor.difference(own, other) if sensor.angle else own

    sizes = [sensor.dim for sensor in sensors]
    return torch.cat(list(map(beside, sensors, output.split(sizes), near.split(sizes))))


def _slope(sensors: Sequence[Sensor], predicted: Tensor) -> Tensor:
    """The residual's derivative by y at y = ŷ, which is the identity unless a sensor has one of its own."""
    readings = zip(sensors, predicted.split([sensor.dim for sensor in sensors]), strict=True)
    blocks = [
        jacobian(partial(s.difference, predicted=y), y) if s.residual else eye(s.dim, y) for s, y in readings
    ]
    return torch.block_diag(*blocks)


def looks_wrapped(sensors: Sequence[Sensor], outputs: Tensor, residuals: Tensor, variances: Tensor) -> Tensor:
    """Whether a plain sensor reads a whole turn from a confident prediction, just where an angle would jump."""
    wrapped, sizes = outputs.new_zeros((), dtype=torch.bool), [sensor.dim for sensor in sensors]
    each = outputs.split(sizes), residuals.split(sizes), variances.split([sensor.dof for sensor in sensors])
    for sensor, output, residual, variance in zip(sensors, *each, strict=True):
        if not (sensor.unit or sensor.angle or sensor.residual):
            middle = output - residual / 2  # 0 for a jump between ±π, and π for one from 2π to 0
            at_jump = (middle.abs() < 0.3) | (((middle - math.pi).abs() < 0.3) & (residual < 0))
            wrapped = wrapped | (at_jump & ((residual.abs() - math.tau).abs() < 0.3) & (variance < 1)).any()
    return wrapped
