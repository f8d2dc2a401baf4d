"""NAME_selftest.c: samples, Python's results for them, and how closely C must agree."""

import math
import warnings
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
from .samples import example
from .traced import converted

_CHECKS = 16
_TIGHTEST = {torch.float64: 1e-9, torch.float32: 2e-3}
_LOOSEST = 0.05
_MARGIN = 10
"""On the estimate of the rounding error, which is one random draw."""


def selftest(layer: EqF, name: str, float32: bool, samples: Recording | None) -> str:
    layer, dtype = converted(layer, torch.float64), torch.float32 if float32 else torch.float64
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
        tolerance=literal(_tolerance(layer, run, results, dtype), float32),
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
    for calm in (1.0, 0.01):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # they would be about samples that the user has never seen
                run = _as_in_c(layer, example(layer, calm), dtype)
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
    outputs = run.outputs.double().clone()
    for coarse, fine in degrees.split_angles(raw_names(layer.system, layer.frontend, "output")):
        whole = (outputs[:, coarse] * degrees.COARSE).trunc() / degrees.COARSE
        outputs[:, fine] = outputs[:, coarse] - whole + outputs[:, fine].nan_to_num()
        outputs[:, coarse] = whole
    origin = layer.system.origin if run.origin is None and layer.origin is None else run.origin
    signals = {
        "inputs": run.inputs,
        "outputs": outputs,
        "context": run.context,
        "accuracy": run.accuracy,
        "origin": origin,
    }
    rounded: dict[str, Any] = {
        key: None if x is None else x.detach().to(dtype).double() for key, x in signals.items()
    }
    return replace(run, times=_intervals(run.times).to(dtype).double().cumsum(0), **rounded)


@torch.no_grad()
def _results(layer: EqF, run: Recording) -> Tensor:
    """For each sample, the state, the variances and the NIS."""
    if layer.noise is not None:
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
    signals = run.inputs, run.outputs, run.inputs[:, :0] if run.context is None else run.context.nan_to_num()
    together, middle = layer.noise.features(*signals), len(run) // 2
    if together is not None:
        alone = layer.noise.features(*(values[middle : middle + 1] for values in signals))
        if alone is None or not torch.allclose(alone[0], together[middle], 1e-9, 1e-12):
            raise NotFusable(
                f"The filter cannot be exported: the features of its {type(layer.noise).__name__} mix samples; "
                "use StepNoise, or keep the memory in a Frontend"
            )


@torch.no_grad()
def _tolerance(layer: EqF, run: Recording, results: Tensor, dtype: torch.dtype) -> float:
    """Nudge the gains and inputs in their last bits. How far the results then move shows what rounding does."""
    eps = torch.finfo(torch.float64).eps
    for gain in layer.modules():
        if isinstance(gain, Gain):
            gain.change.add_(2 * eps)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moved = _results(layer, replace(run, inputs=run.inputs * (1 + eps)))
    scale, variances = results.abs() + 1, slice(-1 - layer.system.dim, -1)
    scale[:, variances] = results[:, variances]
    rounding = float(((moved - results).abs() / scale).max()) * torch.finfo(dtype).eps / eps
    if rounding > _LOOSEST:
        advice = "export it in double, or " * (dtype == torch.float32)
        warnings.warn(
            f"rounding in {str(dtype).removeprefix('torch.')} may move this filter's results by {rounding:.0%}; "
            f"{advice}bring its initial covariance and its measurement noise closer together",
            RuntimeWarning,
            stacklevel=4,
        )
    if _MARGIN * rounding <= _TIGHTEST[dtype]:
        return _TIGHTEST[dtype]
    return min(10.0 ** math.ceil(math.log10(_MARGIN * rounding)), _LOOSEST)
