"""From a row to the interval that ends there and the measurement at its end."""

from typing import Any

import torch
from torch import Tensor

from ...hints import usually
from ...symmetry import Sample
from ...symmetry.signals import ORDINARY, Prepared, Prior
from ..maths.covariance import as_matrix
from ..maths.sensors import has_copies, measured_outputs, measured_sensors
from ..model import Model
from ..parts.noise import rescale
from ..values import Carry, Move, Row, named
from .correct import Measurement
from .predict import Motion, is_due
from .restart import restart
from .start import begin


def prepare(model: Model, before: Carry, row: Row) -> tuple[Carry, Motion, Measurement, list[Move]]:
    system = model.system
    valid = row.input.new_ones((), dtype=torch.bool) if row.valid is None else row.valid
    belief, prepared = _read(model, before, row, valid)
    sample, time = prepared.sample, None if row.time is None else row.time.to(row.input.dtype)
    if model.delay and before.lag is not None:
        lag = model.delay.follow(
            before.lag, sample.interval, sample.input - before.input, model.interpolation
        )
        belief = belief._replace(lag=lag)
    belief, sample, start = begin(model, belief, sample, valid, time)
    belief, restarts = restart(belief, start.restarts + prepared.restarts)
    state, frame = system.act(belief.observer, belief.origin), system.chart.frame(system, belief.origin)
    features = state.new_zeros(0) if row.features is None else row.features
    if belief.noise_memory is not None:
        features = torch.cat([features, belief.noise_memory])

    first, moving, later = sample.input, start.moving, row.interval > 0
    if belief.begun is not None:
        moving, later, belief = moving & belief.begun, belief.begun, belief._replace(begun=later | True)
    if model.interpolation != "backward":
        first = torch.where(later, before.input, first)
    change = sample.input - first if model.interpolation == "linear" else torch.zeros_like(first)
    gains = _process_noise(model, row, prepared, model.any_noise.process(state, sample, features))
    motion = Motion(
        frame, row.interval, first, change, *gains, moving, sample.context, row.time, prepared.due
    )

    noise, informative = _output_noise(model, row._replace(accuracy=prepared.accuracy), sample.measured)
    measurement = Measurement(
        frame,
        sample,
        time,
        informative,
        start.guessed_from,
        noise,
        prepared.output_factors,
        features,
        prepared.present,
    )
    return belief, motion, measurement, restarts


def _read(model: Model, belief: Carry, row: Row, valid: Tensor) -> tuple[Carry, Prepared]:
    """The system's sample, through the frontend."""
    system, sensors = model.system, model.signature.sensors
    measured, present = measured_sensors(row.output, sensors), measured_outputs(row.output, sensors)
    output = torch.where(present, row.output, 0)
    context = output.new_zeros(0) if row.context is None else row.context
    raw = Sample(
        row.interval.to(belief.observer.dtype),
        row.input,
        output,
        measured,
        torch.where(context.isnan(), ORDINARY, context),
    )
    usually(row.interval > 0, True)
    state, due = system.act(belief.observer, belief.origin), is_due(model, belief, row.interval)
    prior = Prior(state, belief.covariance, belief.has_started(system), due)
    prepared = model.any_frontend._prepare_row(system, belief.memory, raw, row.accuracy, prior)
    sample, prepared = (
        prepared.sample,
        prepared._replace(due=due if prepared.due is None else due | prepared.due),
    )
    if has_copies(sensors) and sensors == system.signature.sensors:
        prepared = prepared._replace(present=present)
    if model.frontend is not None:  # it may measure where the outputs are missing, but not in the padding
        belief, sample = (
            belief._replace(raw_input=row.input),
            sample._replace(measured=sample.measured & valid),
        )
    return belief._replace(input=sample.input, memory=prepared.memory), prepared._replace(sample=sample)


def _process_noise(
    model: Model, row: Row, prepared: Prepared, factors: tuple[Tensor | None, Tensor | None]
) -> tuple[Tensor, Tensor | None]:
    """P and M as matrices, with the frontend's factors and the noise model's."""

    def scaled(name: str, size: int, own: Tensor | None, learned: Tensor | None) -> Any:
        if (gain := _in_force(name, model, row)) is None:
            return None
        gain = rescale(as_matrix(gain, size), own, name, exact=True)
        return rescale(gain, learned, name, model.any_noise._plain_factors)

    return (
        scaled("state_gain", model.system.dim, prepared.state_factors, factors[0]),
        scaled("input_gain", len(prepared.sample.input), prepared.input_factors, factors[1]),
    )


def _output_noise(model: Model, row: Row, measured: Tensor) -> tuple[Tensor, Tensor]:
    """R, as a scalar, a diagonal or a matrix, and which sensors carry information."""
    name, sensors = model.output_noise_name(named(row)), model.system.signature.sensors
    noise, timely = _in_force(name, model, row), torch.ones_like(measured)
    if noise is None:  # every output that is measured reports its accuracy
        noise = row.interval.new_ones(())
    if model.noise_is_density(named(row)):  # it carries no information in no time
        exposure = row.interval if row.exposure is None else row.exposure
        noise, timely = noise / torch.where(exposure > 0, exposure, 1), row.interval > 0
    if row.accuracy is not None:
        reported = row.accuracy.isfinite() & (row.accuracy > 0)
        deviation = torch.where(reported, row.accuracy, 0).to(noise.dtype)
        deviation = deviation * model.accuracy.learned_scale if model.accuracy else deviation
        own = torch.where(reported[:, None] | reported, 0, as_matrix(noise, len(reported)))
        noise, timely = own + torch.diag(deviation.square()), timely | measured_sensors(row.accuracy, sensors)
    return noise, measured & timely


def _in_force(name: str, model: Model, row: Row) -> Tensor | None:
    """A scalar, diagonal or matrix: the call's if it gave one, and otherwise the filter's."""
    if name in (given := named(row)):
        return given[name].to(row.interval.dtype)
    own = getattr(model, name)
    return None if own is None else own.precise().to(row.interval.dtype)
