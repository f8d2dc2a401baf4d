"""Saying where a filter failed, took a step too long for its motion, or let its estimate run off."""

import math
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from ...scan import Tensors
from ..belief import DivergenceError
from ..checks import check_finite, first_true
from ..maths.covariance import cushion, packed_places, unpack
from .arguments import Call

DIVERGED = "the estimate or Σ is no longer finite and positive definite"
DOUBTS = {
    "inaccurate": "the prediction is inaccurate {}: the motion is too fast for the step, as it is near a singular "
    "point (such as a landmark at the camera); lower the integrator's max_step",
    "run_off": "the estimate has run off {}, as it can after an outlier or a bad first guess; give the filter "
    "robust= or gate=, or a landmark a depth_range",
    "wrapped": "an output is 2π from its prediction {}; if it is an angle, declare it as Sensor(..., angle=True)",
}
"""The kinds of fault after divergence, in the order of `Carry.faults`, each with a place for where it happened."""


def _is_plainly_definite(packed: Tensor) -> bool:
    """For the usual call, on the CPU and under no transform. NumPy takes a third of the time."""
    try:
        factor = np.linalg.cholesky(packed.numpy()[..., packed_places(packed.shape[-1])])
    except (np.linalg.LinAlgError, RuntimeError, TypeError):
        return False
    return math.isfinite(factor.sum())


def review(module: nn.Module, call: Call, carry: Tensors, smoothed: Tensors, on_divergence: str) -> Tensor:
    """Raise or warn for what the run met, and give the counts that the next call starts from."""
    # These checks are too dear to make at every step.
    faults, packed = carry["faults"].detach(), carry["covariance"].detach()
    if not (smoothed or faults.any()) and _is_plainly_definite(packed):
        return faults
    failed = torch.linalg.cholesky_ex(cushion(unpack(packed))).info != 0
    for values in smoothed.values():
        failed = failed | ~values.detach().reshape(*call.batch, -1).sum(-1).isfinite()
    if not (faults.any() or failed.any()):
        return faults
    broken, *doubts = faults.unbind(-1)
    broken = torch.maximum(broken, failed.to(broken.dtype))
    if on_divergence == "raise" and broken.any():
        for name, parameter in module.named_parameters():
            check_finite(f"the filter's parameter {name}", parameter, "an optimiser step has spoilt it")
        raise DivergenceError(
            f"the filter diverged {_where(call, broken)}: {DIVERGED}. Check that the origin and the estimate "
            "keep clear of singular points (such as a landmark at the camera), check the units of the signals and "
            "the gains, or lower the integrator's max_step",
            broken > 0,
        )
    for message, rows_since in zip(DOUBTS.values(), doubts, strict=True):
        if rows_since.any() and (rows_since := torch.where(broken > 0, 0, rows_since)).any():
            warnings.warn(message.format(_where(call, rows_since)), RuntimeWarning, stacklevel=2)
    return torch.nn.functional.pad(broken[..., None], (0, len(doubts)))


def _where(call: Call, rows_since: Tensor) -> str:
    sequence = first_true(rows_since > 0)
    rows = call.times if call.grid is None else call.grid.source
    sample = max(rows.shape[-1] - int(rows_since[sequence]), 0)
    if call.grid is not None:
        sample = int(rows.expand(*call.batch, -1)[(*sequence, sample)])
    time = call.times.expand(*call.batch, -1)[(*sequence, sample)].item()
    share = f"{int((rows_since > 0).sum())} of {rows_since.numel()} sequences"
    return (
        f"in sequence {list(sequence)} ({share}) " if sequence else ""
    ) + f"at sample {sample}, time {time}"
