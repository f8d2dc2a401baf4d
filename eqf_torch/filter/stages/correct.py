"""The correction at a sample: the exact flow of the Riccati equation's quadratic part, for a held output."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...hints import when
from ...symmetry import Frame, Sample
from ...symmetry.algebra import eye
from ..maths.covariance import as_matrix, cushion, restrict, transform
from ..maths.residuals import (
    Mask,
    Residual,
    along_arcs,
    condition,
    past_quarter_turn,
    residuals,
    score,
    temper,
)
from ..maths.sensors import output_bases, per_dof, per_output
from ..model import Model
from ..parts.noise import rescale
from ..values import Carry, Scores, named
from .guard import shifted
from .observe import looks_wrapped, observe


class Measurement(NamedTuple):
    frame: Frame
    sample: Sample
    time: Tensor | None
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
    variance: Tensor
    """The diagonal of S."""
    scores: Scores
    wrapped: Tensor
    """Whether an output looks like an angle that has jumped by 2π."""


def correct(
    model: Model, belief: Carry, measurement: Measurement, keep: frozenset[str]
) -> tuple[Carry, Correction]:
    """The Kalman update, applied as X̂ ← exp(Δ) X̂."""
    system, frame, sensors = model.system, measurement.frame, model.system.signature.sensors
    sample, dtype = measurement.sample._replace(measured=measurement.informative), belief.observer.dtype
    covariance, wide = cushion(belief.covariance, share=model.cushion_share), belief.covariance.dtype
    measured, plain = _mask(sample.measured), not model.equivariant_output

    # y - ŷ, C and R.
    seen = observe(model, frame, belief.observer, sample, measurement.time, belief.lag)
    innovation = _or_zero(measured, seen.residual, [sensor.dim for sensor in sensors])
    noise, isotropic = _output_noise(
        model, measurement, system.act(belief.observer, frame.origin), sample, innovation
    )

    # S, in the tangent space of the output, and each sensor's weight.
    output, predicted, matrix = seen.output.to(wide), seen.predicted.to(wide), seen.matrix.to(wide)
    bases = output_bases(sensors, predicted, None if plain else output)
    scored, applied = residuals(sensors, innovation.to(wide), matrix, covariance, noise, bases, isotropic)
    if plain and any(sensor.unit for sensor in sensors):
        excess = past_quarter_turn(sensors, scored, output, predicted)
        scored, applied = scored._replace(excess=excess), applied._replace(excess=excess)
    used, weight = measured, sample.measured.to(wide)
    if model.gate is not None or model.robust is not None:
        applied, weight = temper(sensors, applied, model.gate, model.robust, dtype)
        weight = _or_zero(measured, weight, [1] * len(sensors))
        used = measured if model.gate is None else _mask(sample.measured, weight > 0)
    if plain and any(sensor.geodesic for sensor in sensors):
        applied = along_arcs(sensors, applied, output, predicted)

    # The update, which a row with no measurement skips.
    shift, updated = condition(sensors, applied, covariance, used)
    observer, shift = shifted(system, frame, belief.observer, shift)
    anything, reset = partial(when, sample.measured.any()), None
    if model.reset:
        reset = anything(system.reset_matrix(frame, shift.to(dtype)).to(wide), eye(system.dim, shift))
        updated = transform(reset, updated)
    belief = belief._replace(
        observer=anything(observer, belief.observer), covariance=anything(updated, covariance)
    )

    def or_zero(values: Tensor) -> Tensor:
        return anything(values, torch.zeros_like(values))

    scores = _scores(model, measurement, scored, innovation, weight.to(dtype), keep)
    scores = Scores(**{name: or_zero(values) for name, values in named(scores).items()})
    variance = _or_zero(measured, scored.covariance.diagonal(), [sensor.dof for sensor in sensors])
    wrapped = looks_wrapped(sensors, output, innovation, variance)
    return belief, Correction(or_zero(shift), reset, noise, or_zero(variance), scores, or_zero(wrapped))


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
    noise, isotropic = as_matrix(measurement.noise, len(innovation)), measurement.noise.ndim == 0
    if model.noise is not None:
        factors = model.noise.measurement(state, sample, innovation, measurement.features)
        if factors is not None and factors.shape == (len(sensors),):
            factors = per_output(factors, sensors)
        elif factors is not None and factors.ndim:
            isotropic = False
        noise = rescale(noise, factors, model.output_noise_name(()), model.noise._plain_factors)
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
    counts = _mask(measured, ~guessed if guessed is not None and model.system.parts > 1 else None)
    nis, log_volume = torch.where(counted.any(), score(sensors, residual, counts), 0)
    values = {"nis": nis, "log_likelihood": -nis / 2 - log_volume, "log_volume": log_volume}
    return scores._replace(**{name: value.to(weight.dtype) for name, value in values.items()})
