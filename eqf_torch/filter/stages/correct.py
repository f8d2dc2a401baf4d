"""The correction at a sample: the exact flow of the Riccati equation's quadratic part, for a held output."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry import Frame, Sample, Sensor
from ...symmetry.algebra import eye
from ...symmetry.signals import Outcome
from ..maths.covariance import as_matrix, cushion, restrict, symmetric, transform
from ..maths.residuals import (
    Mask,
    Residual,
    along_arcs,
    condition,
    past_quarter_turn,
    residuals,
    score,
    score_each,
    temper,
    whitened,
)
from ..maths.sensors import output_bases, per_dof, per_output
from ..model import Model
from ..parts.noise import rescale
from ..values import Carry, Move, Scores, named
from .guard import shifted
from .observe import Observation, looks_wrapped, observe


class Measurement(NamedTuple):
    frame: Frame
    sample: Sample
    time: Tensor | None
    informative: Tensor
    """Which sensors were measured, and for some time if their noise is a density."""
    guessed_from: Tensor
    """Which made a first guess. They were not predicted, so they say nothing about the gains."""
    noise: Tensor
    """R before any factors: a scalar, a diagonal or a matrix."""
    factors: Tensor | None
    """The frontend's, on each output's standard deviation."""
    features: Tensor
    present: Tensor | None = None
    """Which outputs were measured, if a sensor has copies."""


class Correction(NamedTuple):
    shift: Tensor
    """K (y - ŷ), in the chart."""
    resets: list[Move]
    """The change of error coordinates that Σ was carried through, if any."""
    outcome: Outcome
    scores: Scores
    wrapped: Tensor
    """Whether an output looks like an angle that has jumped by 2π."""
    residual: Tensor
    """The innovation in the tangent space of the output, where the outcome's variance is."""
    compared: Tensor
    """Which sensors had a reading and a prediction."""


def correct(
    model: Model,
    belief: Carry,
    measurement: Measurement,
    keep: frozenset[str],
    propagated: Tensor,
) -> tuple[Carry, Correction]:
    """The Kalman update, applied as X̂ ← exp(Δ) X̂."""
    system, frame, sensors = model.system, measurement.frame, model.sensors
    sample, dtype = measurement.sample._replace(measured=measurement.informative), belief.observer.dtype
    covariance, wide = cushion(belief.covariance, share=model.cushion_share), belief.covariance.dtype
    covariance = when(propagated, covariance, belief.covariance)
    measured, plain = _mask(sample.measured), not model.equivariant_output
    present = _per_dof(measurement.present, sensors)

    # y - ŷ, C and R.
    seen = observe(model, frame, belief.observer, sample, measurement.time, belief.lag)

    def missed(seen: Observation) -> Tensor:
        own = (
            seen.residual
            if measurement.present is None
            else torch.where(measurement.present, seen.residual, 0)
        )
        return _or_zero(measured, own, [sensor.dim for sensor in sensors])

    innovation = missed(seen)
    state = system.act(belief.observer, frame.origin)
    noise, isotropic = _output_noise(model, measurement, state, sample, innovation)

    # S, in the tangent space of the output, and each sensor's weight.
    def compared(seen: Observation, residual: Tensor) -> tuple[Residual, Residual]:
        bases = output_bases(sensors, seen.predicted.to(wide), None if plain else seen.output.to(wide))
        both = residuals(
            sensors, residual.to(wide), seen.matrix.to(wide), covariance, noise, bases, isotropic
        )
        return both[0]._replace(present=present), both[1]._replace(present=present)

    scored, applied = compared(seen, innovation)
    for _ in range(model.iterations - 1):
        seen = _relinearised(model, belief, measurement, condition(sensors, applied, covariance, measured)[0])
        scored, applied = compared(seen, missed(seen))
    output, predicted = seen.output.to(wide), seen.predicted.to(wide)
    if plain and any(sensor.unit for sensor in sensors):
        excess = past_quarter_turn(sensors, scored, output, predicted)
        scored, applied = scored._replace(excess=excess), applied._replace(excess=excess)
    used, weight = measured, sample.measured.to(wide)
    if any(sensor.gate or sensor.robust or sensor.copies > 1 for sensor in sensors):
        applied, weight = temper(sensors, applied, dtype)
        weight = _or_zero(measured, weight, [1] * len(sensors))
        used = _mask(sample.measured, weight > 0) if any(sensor.gate for sensor in sensors) else measured
    if plain and any(sensor.geodesic for sensor in sensors):
        applied = along_arcs(sensors, applied, output, predicted)

    # The update, which a row with no measurement skips.
    shift, updated = condition(sensors, applied, covariance, used)
    if model.gain_correction is not None:  # K ← K + ΔK, which adds ΔK S ΔKᵀ to Σ
        dofs, gained = [sensor.dof for sensor in sensors], covariance.diagonal() - updated.diagonal()
        white = _or_zero(used, torch.cat([one.value for one in whitened(sensors, applied, used)]), dofs)
        memory, extra = model.gain_correction(belief.gain_memory, sample, seen.predicted, white, gained)
        extra = _or_zero(used, extra.mT, dofs).mT
        shift, updated = shift + extra @ white, updated + symmetric(extra @ extra.mT)
        belief = belief._replace(gain_memory=memory)
    observer, shift = shifted(system, frame, belief.observer, shift)
    anything, resets = partial(when, sample.measured.any()), []
    if model.reset:
        reset = anything(system.reset_matrix(frame, shift.to(dtype)).to(wide), eye(system.dim, shift))
        updated, resets = transform(reset, updated), [Move(reset, torch.zeros_like(reset))]
    belief = belief._replace(
        observer=anything(observer, belief.observer), covariance=anything(updated, covariance)
    )

    def or_zero(values: Tensor) -> Tensor:
        return anything(values, torch.zeros_like(values))

    scores = _scores(model, measurement, scored, innovation, weight.to(dtype), keep)
    scores = Scores(**{name: or_zero(values) for name, values in named(scores).items()})
    variance = _or_zero(measured, scored.covariance.diagonal(), [sensor.dof for sensor in sensors])
    variance = variance if present is None else torch.where(present, variance, 0)
    wrapped = looks_wrapped(sensors, output, innovation, variance)
    states = state, system.act(belief.observer, frame.origin)
    change = or_zero(shift), or_zero(covariance.diagonal() - updated.diagonal())
    outcome = Outcome(
        *states, scores.innovation, seen.matrix, noise, or_zero(variance), scores.weight, *change
    )
    residual = or_zero(_or_zero(measured, scored.value, [sensor.dof for sensor in sensors]))
    tested = sample.measured & ~measurement.guessed_from
    return belief, Correction(or_zero(shift), resets, outcome, scores, or_zero(wrapped), residual, tested)


def _relinearised(model: Model, belief: Carry, measurement: Measurement, shift: Tensor) -> Observation:
    """For the iterated update: the outputs linearised at a corrected estimate, in the prediction's coordinates."""
    frame, sample = measurement.frame, measurement.sample._replace(measured=measurement.informative)
    observer, shift = shifted(model.system, frame, belief.observer, shift)
    seen, shift = (
        observe(model, frame, observer, sample, measurement.time, belief.lag),
        shift.to(observer.dtype),
    )
    matrix = seen.matrix @ model.system.reset_matrix(frame, shift)
    return seen._replace(residual=seen.residual + matrix @ shift, matrix=matrix)


def _per_dof(outputs: Tensor | None, sensors: Sequence[Sensor]) -> Tensor | None:
    """A sensor without copies is skipped when it is missing, so its rows all count here."""
    if outputs is None:
        return None
    each = zip(sensors, outputs.split([sensor.dim for sensor in sensors]), strict=True)
    return torch.cat([own if x.copies > 1 else own.new_ones(x.dof) for x, own in each])


def _mask(measured: Tensor, also: Tensor | None = None) -> Mask:
    def choose(sensor: int, then: Tensor, otherwise: Tensor) -> Tensor:
        return when(
            measured[sensor], then if also is None else when(also[sensor], then, otherwise), otherwise
        )

    return choose


def _or_zero(mask: Mask, values: Tensor, sizes: list[int]) -> Tensor:
    return torch.cat([mask(k, own, torch.zeros_like(own)) for k, own in enumerate(values.split(sizes))])


def _output_noise(
    model: Model, measurement: Measurement, state: Tensor, sample: Sample, innovation: Tensor
) -> tuple[Tensor, bool]:
    """R, and whether it is isotropic for each sensor."""
    sensors = model.system.signature.sensors
    name, learned = model.output_noise_name(()), model.any_noise
    factors = learned.measurement(state, sample, innovation, measurement.features)
    isotropic = measurement.noise.ndim == 0 and measurement.factors is None
    if factors is not None and factors.ndim:
        shared = factors.shape == (len(sensors),)
        factors, isotropic = per_output(factors, sensors) if shared else factors, isotropic and shared
    noise = rescale(as_matrix(measurement.noise, len(innovation)), measurement.factors, name, exact=True)
    noise = rescale(noise, factors, name, learned._plain_factors)
    return restrict(noise, per_output(sample.measured, sensors)), isotropic


def _scores(
    model: Model,
    measurement: Measurement,
    residual: Residual,
    innovation: Tensor,
    weight: Tensor,
    keep: frozenset[str],
) -> Scores:
    sensors, measured = model.system.signature.sensors, measurement.informative
    predicted, dtype = measured & ~measurement.guessed_from, weight.dtype
    evidence = torch.tensor([not sensor.constraint for sensor in sensors], device=measured.device)
    counted = per_dof(predicted & evidence, sensors)
    counted = counted if residual.present is None else counted & residual.present
    values: dict[str, Tensor] = {}
    if keep & {"nis", "log_likelihood"}:
        # With one copy all rows count or none, so the fused path can reuse the correction's factorisation.
        counts = _mask(measured & evidence, ~measurement.guessed_from if model.system.parts > 1 else None)
        nis, log_volume = torch.where(counted.any(), score(sensors, residual, counts), 0)
        values |= {"nis": nis, "log_likelihood": -nis / 2 - log_volume, "log_volume": log_volume}
    if model.health or keep & {"sensor_nis", "sensor_log_likelihood"}:
        nis, log_volume = torch.where(predicted, score_each(model.sensors, residual, _mask(measured)), 0)
        values |= {"sensor_nis": nis, "sensor_log_likelihood": -nis / 2 - log_volume}
    return Scores(innovation, weight, counted.to(dtype).sum(), **{k: x.to(dtype) for k, x in values.items()})
