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


def prepare(model: Model, before: Carry, row: Row) -> tuple[Carry, Motion, Measurement, Start]:
    system = model.system
    belief, sample = _read(model, before, row)
    belief, sample, start = begin(model, belief, sample, row.valid)
    state, frame = system.act(belief.observer, belief.origin), system.chart.frame(system, belief.origin)
    features = state.new_zeros(0) if row.features is None else row.features

    first = sample.input
    if model.interpolation != "backward":
        first = torch.where(row.interval > 0, before.input, first)
    change = sample.input - first if model.interpolation == "linear" else None
    motion = Motion(
        frame, row.interval, first, change, *_process_noise(model, row, state, sample, features), start.moving
    )

    name = model.output_noise_name(named(row))
    noise, informative = _in_force(getattr(row, name), getattr(model, name), row), sample.measured
    assert noise is not None
    if name == "output_gain":  # a density, which carries no information in no time
        exposure = row.interval if row.exposure is None else row.exposure
        noise, informative = noise / torch.where(exposure > 0, exposure, 1), informative & (row.interval > 0)
    return belief, motion, Measurement(frame, sample, informative, start.guessed_from, noise, features), start


def _read(model: Model, belief: Carry, row: Row) -> tuple[Carry, Sample]:
    """The system's sample, through the frontend if there is one."""
    sensors = model.signature.sensors
    measured = measured_sensors(row.output, sensors)
    output = torch.where(per_output(measured, sensors), row.output, 0)
    context = output.new_zeros(0) if row.context is None else row.context
    sample = Sample(row.interval.to(belief.observer.dtype), row.input, output, measured, context)
    usually(row.interval > 0, True)
    if model.frontend is not None:
        memory, sample = model.frontend(
            belief.memory, sample, model.system.act(belief.observer, belief.origin)
        )
        belief = belief._replace(memory=memory, raw_input=row.input)
        if (
            row.valid is not None
        ):  # a frontend may measure where the outputs are missing, but not in the padding
            sample = sample._replace(measured=sample.measured & row.valid)
    return belief._replace(input=sample.input), sample


def _process_noise(
    model: Model, row: Row, state: Tensor, sample: Sample, features: Tensor
) -> tuple[Tensor, Tensor | None]:
    """P and M as matrices."""
    on_state, on_input = (None, None) if model.noise is None else model.noise.process(state, sample, features)
    state_gain = _in_force(row.state_gain, model.state_gain, row)
    input_gain = _in_force(row.input_gain, model.input_gain, row)
    assert state_gain is not None
    if input_gain is not None:
        input_gain = rescale(as_matrix(input_gain, len(sample.input)), on_input, "input_gain")
    return rescale(as_matrix(state_gain, model.system.dim), on_state, "state_gain"), input_gain


def _in_force(given: Tensor | None, own: Gain | None, row: Row) -> Tensor | None:
    """A scalar, diagonal or matrix: the call's if it gave one, and otherwise the filter's."""
    gain = own.precise() if given is None and own is not None else given
    return None if gain is None else gain.to(row.interval.dtype)
