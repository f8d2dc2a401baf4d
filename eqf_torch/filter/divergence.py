"""Saying where a filter failed, or took a step too long for its motion.

The step carries two counts, `faults`: the rows since the belief first went bad, and since the first such step.
They tell the place with no pass over the results.
"""

import warnings

import torch
from torch import Tensor, nn

from .arguments import Call
from .checks import check_finite, first_true
from .covariance import cushion, unpack
from .estimate import DivergenceError
from .mapping import Tensors


def review(layer: nn.Module, call: Call, carry: Tensors, smoothed: Tensors, on_divergence: str) -> Tensor:
    """Raise or warn for what the run met, and give the counts that the next call starts from."""
    broken, coarse = carry["faults"].detach().unbind(-1)
    # These checks are too dear to make at every step.
    failed = torch.linalg.cholesky_ex(cushion(unpack(carry["covariance"].detach()))).info != 0
    for values in smoothed.values():
        failed = failed | ~values.detach().reshape(*call.batch, -1).sum(-1).isfinite()
    broken = torch.maximum(broken, failed.to(broken.dtype))
    if on_divergence == "raise" and broken.any():
        for name, parameter in layer.named_parameters():
            check_finite(f"the filter's parameter {name}", parameter, "an optimiser step has spoilt it")
        raise DivergenceError(
            f"the filter diverged {_where(call, broken)}: the estimate or Σ is no longer finite and positive "
            "definite. Check that the origin and the estimate keep clear of singular points (such as a landmark "
            "at the camera), check the units of the signals and the gains, or lower the integrator's max_step",
            broken > 0,
        )
    coarse = torch.where(broken > 0, 0, coarse)
    if coarse.any():
        warnings.warn(
            f"the prediction is inaccurate {_where(call, coarse)}: the motion is too fast for the step, as it is "
            "near a singular point (such as a landmark at the camera); lower the integrator's max_step",
            RuntimeWarning,
            stacklevel=2,
        )
    return torch.stack([broken, torch.zeros_like(broken)], -1)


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
