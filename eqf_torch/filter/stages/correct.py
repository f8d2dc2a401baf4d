"""The correction at a sample: the exact flow of the Riccati equation's quadratic part, for a held output."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry import Frame, Sample
from ..maths.covariance import as_matrix, cushion, restrict, symmetric, transform
from ..maths.residuals import (
    Residual,
    along_arcs,
    condition,
    only,
    past_quarter_turn,
    residuals,
    score,
    temper,
)
from ..maths.sensors import completed, output_bases, per_dof, per_output, reach
from ..model import Model
from ..parts.noise import rescale
from ..values import Carry, Scores
from .guard import shifted


class Measurement(NamedTuple):
    frame: Frame
    sample: Sample
    informative: Tensor
    """Which sensors were measured, and for some time if their noise is a density."""
    guessed_from: Tensor | None
    """Which made a first guess. They were not predicted, so they say nothing about the gains."""
    noise: Tensor
    """R before the noise model's factors: a scalar, a diagonal or a matrix."""
    features: Tensor


class Correction(NamedTuple):
    shift: Tensor
    """K (y - ŷ), in the chart."""
    reset: Tensor | None
    """The change of error coordinates that Σ was carried through, if any."""
    noise: Tensor
    """R."""
    scores: Scores


def correct(
    model: Model, belief: Carry, measurement: Measurement, keep: frozenset[str]
) -> tuple[Carry, Correction]:
    """The Kalman update, applied as X̂ ← exp(Δ) X̂."""
    system, frame, sensors = model.system, measurement.frame, model.system.signature.sensors
    sample, dtype = measurement.sample._replace(measured=measurement.informative), belief.observer.dtype
    covariance, wide = cushion(belief.covariance), belief.covariance.dtype

    # y - ŷ, C and R.
    state = system.act(belief.observer, frame.origin)
    predicted = system.output(state, sample.context)
    output = completed(sample, predicted, sensors).output
    innovation = torch.where(per_output(sample.measured, sensors), sample.output - predicted, 0)
    matrix = output_matrix(model, frame, belief.observer, output, predicted, sample.context).to(wide)
    noise, isotropic = _output_noise(model, measurement, state, sample, innovation)

    # S, in the tangent space of the output, and each sensor's weight.
    output, predicted, plain = output.to(wide), predicted.to(wide), not model.equivariant_output
    bases = output_bases(sensors, predicted, None if plain else output)
    scored, applied = residuals(sensors, innovation.to(wide), matrix, covariance, noise, bases, isotropic)
    if plain and any(sensor.unit for sensor in sensors):
        excess = past_quarter_turn(sensors, scored, output, predicted)
        scored, applied = scored._replace(excess=excess), applied._replace(excess=excess)
    used, weight = sample.measured, sample.measured.to(wide)
    if model.gate is not None or model.robust is not None:
        applied, weight = temper(sensors, applied, model.gate, model.robust, dtype)
        used, weight = used & (weight > 0), torch.where(used, weight, 0)
    if plain and any(sensor.geodesic for sensor in sensors):
        applied = along_arcs(sensors, applied, output, predicted)

    # The update.
    shift, explained = condition(
        only(applied, per_dof(used, sensors)), reach(sensors, system.dim, used.device)
    )
    observer, shift = shifted(system, frame, belief.observer, shift)
    covariance, reset = symmetric(covariance - explained), None
    if model.reset:
        reset = system.reset_matrix(frame, shift.to(dtype)).to(wide)
        covariance = transform(reset, covariance)
    scores = _scores(model, measurement, scored, innovation, weight.to(dtype), keep)
    return belief._replace(observer=observer, covariance=covariance), Correction(shift, reset, noise, scores)


def output_matrix(
    model: Model, frame: Frame, observer: Tensor, output: Tensor, predicted: Tensor, context: Tensor
) -> Tensor:
    """C, or C* for EqF*."""
    if model.equivariant_output:
        return model.system.equivariant_output_matrix(frame, observer, output, predicted)
    return model.system.output_matrix(frame, observer, context)


def _output_noise(
    model: Model, measurement: Measurement, state: Tensor, sample: Sample, innovation: Tensor
) -> tuple[Tensor, bool]:
    """R, and whether it is isotropic for each sensor."""
    sensors = model.system.signature.sensors
    noise, isotropic = as_matrix(measurement.noise, len(innovation)), measurement.noise.ndim == 0
    if model.noise is not None:
        factors = model.noise.measurement(state, sample, innovation, measurement.features)
        if factors is not None and factors.shape == (len(sensors),):
            factors = per_output(factors, sensors)
        elif factors is not None and factors.ndim:
            isotropic = False
        noise = rescale(noise, factors, model.output_noise_name(()))
    return restrict(noise, per_output(sample.measured, sensors)), isotropic


def _scores(
    model: Model,
    measurement: Measurement,
    residual: Residual,
    innovation: Tensor,
    weight: Tensor,
    keep: frozenset[str],
) -> Scores:
    sensors, measured, guessed = (
        model.system.signature.sensors,
        measurement.informative,
        measurement.guessed_from,
    )
    counted = per_dof(measured if guessed is None else measured & ~guessed, sensors)
    scores = Scores(innovation, weight, counted.to(weight.dtype).sum())
    if not keep & {"nis", "log_likelihood"}:
        return scores
    # With one part all rows count or none, so the fused path can reuse the correction's factorisation.
    values = score(residual, counted if model.system.parts > 1 else per_dof(measured, sensors))
    nis, log_likelihood = (torch.where(counted.any(), value, 0).to(weight.dtype) for value in values)
    return scores._replace(nis=nis, log_likelihood=log_likelihood)
