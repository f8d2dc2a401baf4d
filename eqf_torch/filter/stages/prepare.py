"""From a row to the interval that ends there and the measurement at its end."""

import torch
from torch import Tensor

from ...hints import usually
from ...symmetry import Sample
from ..maths.covariance import as_matrix
from ..maths.sensors import measured_sensors, per_output
from ..model import Model
from ..parts.gain import Gain
from ..parts.noise import rescale
from ..values import Carry, Row, named
from .correct import Measurement
from .predict import Motion
from .start import Start, begin

_ORDINARY = 0.618
"""Stands for a context that is missing, and so unused. Zero is too often where an output has no derivative."""


def prepare(model: Model, before: Carry, row: Row) -> tuple[Carry, Motion, Measurement, Start]:
    system = model.system
    belief, sample = _read(model, before, row)
    time = None if row.time is None else row.time.to(sample.input.dtype)
    if model.delay is not None and before.lag is not None:
        lag = model.delay.follow(
            before.lag, sample.interval, sample.input - before.input, model.interpolation
        )
        belief = belief._replace(lag=lag)
    belief, sample, start = begin(model, belief, sample, row.valid, time)
    state, frame = system.act(belief.observer, belief.origin), system.chart.frame(system, belief.origin)
    features = state.new_zeros(0) if row.features is None else row.features

    first = sample.input
    if model.interpolation != "backward":
        first = torch.where(row.interval > 0, before.input, first)
    change = sample.input - first if model.interpolation == "linear" else None
    gains = _process_noise(model, row, state, sample, features)
    motion = Motion(frame, row.interval, first, change, *gains, start.moving, sample.context, row.time)

    noise, informative = _output_noise(model, row, sample.measured)
    return (
        belief,
        motion,
        Measurement(frame, sample, time, informative, start.guessed_from, noise, features),
        start,
    )


def _read(model: Model, belief: Carry, row: Row) -> tuple[Carry, Sample]:
    """The system's sample, through the frontend if there is one."""
    sensors = model.signature.sensors
    measured = measured_sensors(row.output, sensors)
    output = torch.where(per_output(measured, sensors), row.output, 0)
    context = output.new_zeros(0) if row.context is None else row.context
    sample = Sample(
        row.interval.to(belief.observer.dtype),
        row.input,
        output,
        measured,
        torch.where(context.isnan(), _ORDINARY, context),
    )
    usually(row.interval > 0, True)
    if model.frontend is not None:
        memory, sample = model.frontend(
            belief.memory, sample, model.system.act(belief.observer, belief.origin)
        )
        belief = belief._replace(memory=memory, raw_input=row.input)
        # A frontend may measure where the outputs are missing, but not in the padding.
        if row.valid is not None:
            sample = sample._replace(measured=sample.measured & row.valid)
    return belief._replace(input=sample.input), sample


def _process_noise(
    model: Model, row: Row, state: Tensor, sample: Sample, features: Tensor
) -> tuple[Tensor, Tensor | None]:
    """P and M as matrices."""
    exact = model.noise is not None and model.noise._plain_factors
    on_state, on_input = (None, None) if model.noise is None else model.noise.process(state, sample, features)
    state_gain = _in_force(row.state_gain, model.state_gain, row)
    input_gain = _in_force(row.input_gain, model.input_gain, row)
    assert state_gain is not None
    if input_gain is not None:
        input_gain = rescale(as_matrix(input_gain, len(sample.input)), on_input, "input_gain", exact)
    return rescale(as_matrix(state_gain, model.system.dim), on_state, "state_gain", exact), input_gain


def _output_noise(model: Model, row: Row, measured: Tensor) -> tuple[Tensor, Tensor]:
    """R, as a scalar, a diagonal or a matrix, and which sensors carry information."""
    name, sensors = model.output_noise_name(named(row)), model.system.signature.sensors
    noise, timely = _in_force(getattr(row, name), getattr(model, name), row), None
    if noise is None:  # every output that is measured reports its accuracy
        noise = row.interval.new_ones(())
    if name == "output_gain":  # a density, which carries no information in no time
        exposure = row.interval if row.exposure is None else row.exposure
        noise, timely = noise / torch.where(exposure > 0, exposure, 1), row.interval > 0
    if row.accuracy is not None:
        reported = row.accuracy.isfinite() & (row.accuracy > 0)
        deviation = torch.where(reported, row.accuracy, 0).to(noise.dtype)
        deviation = deviation if model.accuracy is None else deviation * model.accuracy.learned_scale
        own = torch.where(reported[:, None] | reported, 0, as_matrix(noise, len(reported)))
        noise = own + torch.diag(deviation.square())
        timely = None if timely is None else timely | measured_sensors(row.accuracy, sensors)
    return noise, measured if timely is None else measured & timely


def _in_force(given: Tensor | None, own: Gain | None, row: Row) -> Tensor | None:
    """A scalar, diagonal or matrix: the call's if it gave one, and otherwise the filter's."""
    gain = own.precise() if given is None and own is not None else given
    return None if gain is None else gain.to(row.interval.dtype)
