"""NAME_selftest.c: samples, Python's results for them, and how closely C must agree."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..filter import DivergenceError, EqF, Gain
from ..recordings import Recording
from ..scan import NotFusable
from ..scan.c import literal, rows_of
from ..symmetry.names import raw_names
from . import degrees
from .fill import filled
from .samples import examples
from .traced import converted, cushion_share

_CHECKS = 16
_TIGHTEST = {torch.float64: 1e-9, torch.float32: 2e-3}
_LOOSEST = 0.05
_OFF_BEAT = 1 - math.sqrt(2) / 1000
"""Round intervals add up to a front end's round waiting times exactly, where rounding would decide."""
_MARGIN = 10
"""On the estimate of the rounding error, which is one random draw."""


def selftest(layer: EqF, name: str, float32: bool, samples: Recording | None) -> str:
    layer, dtype = converted(layer, torch.float64), torch.float32 if float32 else torch.float64
    if float32:  # the exported filter's cushion, so that only rounding is left to differ
        layer.cushion_share = (
            cushion_share(layer, dtype) * torch.finfo(dtype).eps / torch.finfo(layer.dtype).eps
        )
    run, results = _with_results(layer, samples, dtype)
    stride = max(len(run) // _CHECKS, 1)
    signals = [_intervals(run.times)[:, None], run.inputs, run.outputs, run.context, run.accuracy]
    rows = torch.cat([values for values in signals if values is not None], 1)

    def table(rows: Tensor) -> str:
        texts = ("\n".join(rows_of((literal(x, float32) for x in row), " " * 5)) for row in rows.tolist())
        return "\n".join(f"    {{{text[5:-1]}}}," for text in texts)

    origin = f"static const {name}_real *const {name}_origin = NULL;"
    if run.origin is not None:
        origin = (
            f"static const {name}_real {name}_origin[] = {table(run.origin.reshape(1, -1)).strip()[:-1]};"
        )
    return filled(
        "selftest.c",
        name,
        count=len(run),
        stride=stride,
        tolerance=literal(_tolerance(layer, run, results, dtype, stride - 1), float32),
        origin=origin,
        columns=rows.shape[1],
        samples=table(rows),
        results=table(results[stride - 1 :: stride]),
        accuracy="NULL" if run.accuracy is None else f"context + {name.upper()}_CONTEXT_SIZE",
        f="f" * float32,
    )


def _intervals(times: Tensor) -> Tensor:
    return times.diff(prepend=times[:1])


def _with_results(layer: EqF, samples: Recording | None, dtype: torch.dtype) -> tuple[Recording, Tensor]:
    if samples is not None:
        run = _as_in_c(layer, samples, dtype)
        return run, _results(layer, run)
    for example in examples(layer):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # they would be about samples that the user has never seen
                run = _as_in_c(layer, example(), dtype)
                return run, _results(layer, run)
        except (DivergenceError, ValueError, NotImplementedError) as error:
            reason = error
    raise ValueError(
        f"the filter does not run on simulated samples ({reason}); give the self-test a short recording, with "
        "samples= in Python or --samples"
    )


def _as_in_c(layer: EqF, run: Recording, dtype: torch.dtype) -> Recording:
    """The recording in float64, with numbers that the target holds exactly, and time starting at zero."""
    if run.copies:
        run = run.joined()
    outputs = degrees.split(run.outputs, raw_names(layer.system, layer.frontend, "output"))
    origin = layer.system.origin if run.origin is None and layer.origin is None else run.origin
    times = (_intervals(run.times) * _OFF_BEAT).to(dtype).double().cumsum(0)
    run = replace(run, times=times, outputs=outputs, origin=origin)
    return _each_signal(run, lambda values: values.detach().to(dtype).double())


def _each_signal(run: Recording, change: Callable[[Tensor], Tensor]) -> Recording:
    signals = {key: getattr(run, key) for key in ("inputs", "outputs", "context", "accuracy", "origin")}
    changed: dict[str, Any] = {key: change(values) for key, values in signals.items() if values is not None}
    return replace(run, **changed)


@torch.no_grad()
def _results(layer: EqF, run: Recording) -> Tensor:
    """For each sample, the state, the variances and the NIS."""
    if layer.noise is not None and layer.dtype == torch.float64:
        _check_each_sample_stands_alone(layer, run)
    estimate = layer(
        run.times, run.inputs, run.outputs, run.origin, context=run.context, accuracy=run.accuracy
    )
    if not estimate.started.any():
        raise ValueError(f"the filter does not start within the {len(run):,} samples of the self-test")
    variances = estimate.covariance.diagonal(dim1=-2, dim2=-1)
    return torch.cat([estimate.state.reshape(len(run), -1), variances, estimate.nis[:, None]], 1)


def _check_each_sample_stands_alone(layer: EqF, run: Recording) -> None:
    assert layer.noise is not None
    signals = run.inputs, run.outputs, run.inputs[:, :0] if run.context is None else run.context
    together, middle = layer.noise.features(*signals), len(run) // 2
    if together is not None:
        alone = layer.noise.features(*(values[middle : middle + 1] for values in signals))
        if alone is None or not torch.allclose(alone[0], together[middle], 1e-9, 1e-12, equal_nan=True):
            raise NotFusable(
                f"The filter cannot be exported: the features of its {type(layer.noise).__name__} mix samples; "
                "use StepNoise, or keep the memory in a Frontend"
            )


def _tolerance(layer: EqF, run: Recording, results: Tensor, dtype: torch.dtype, first: int) -> float:
    """From the `first` row that C is checked at. The start, where Σ falls by orders of magnitude, lies before it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rounded = _rounded_otherwise(layer, run, dtype)
    except (DivergenceError, ValueError):
        rounded = results + math.inf
    scale, variances = results.abs() + 1, slice(-1 - layer.system.dim, -1)
    scale[:, variances] = results[:, variances]
    rounding = float(((rounded - results).abs() / scale)[first:].max())
    if rounding > _LOOSEST:
        advice = "export it in double, or " * (dtype == torch.float32)
        warnings.warn(
            f"rounding in {str(dtype).removeprefix('torch.')} moves this filter's results by over {_LOOSEST:.0%}; "
            f"{advice}bring its initial covariance and its measurement noise closer together",
            RuntimeWarning,
            stacklevel=4,
        )
    return float(f"{min(max(_MARGIN * rounding, _TIGHTEST[dtype]), _LOOSEST):.0e}")


@torch.no_grad()
def _rounded_otherwise(layer: EqF, run: Recording, dtype: torch.dtype) -> Tensor:
    """The results in float32, or else after a nudge to the last bits of the gains and inputs."""
    if dtype == torch.float32:
        return _results(converted(layer, dtype), _each_signal(run, Tensor.float))
    eps = torch.finfo(dtype).eps
    for gain in layer.modules():
        if isinstance(gain, Gain):
            gain.change.add_(2 * eps)
    return _results(layer, replace(run, inputs=run.inputs * (1 + eps)))
