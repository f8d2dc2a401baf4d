"""Saying where a filter failed."""

import torch
from torch import Tensor, nn

from .arguments import Call
from .checks import check_finite, first_true
from .covariance import cushion, unpack
from .estimate import DivergenceError
from .mapping import Tensors


def count_faults(carry: Tensors, results: Tensors, batch: tuple[int, ...]) -> Tensor:
    """The step's count of rows from the first fault on, with the checks too dear to make at every step."""
    faults = carry["faults"].detach()
    failed = torch.linalg.cholesky_ex(cushion(unpack(carry["covariance"].detach()))).info != 0
    for values in results.values():
        failed = failed | ~values.detach().reshape(*batch, -1).sum(-1).isfinite()
    return torch.maximum(faults, failed.to(faults.dtype))


def divergence(layer: nn.Module, call: Call, faults: Tensor) -> DivergenceError:
    for name, parameter in layer.named_parameters():
        check_finite(f"the filter's parameter {name}", parameter, "an optimiser step has spoilt it")
    sequence, length = first_true(faults > 0), call.times.shape[-1]
    if call.grid is None:
        sample = max(length - int(faults[sequence]), 0)
    else:
        source = call.grid.source.expand(*call.batch, -1)[sequence]
        sample = int(source[max(len(source) - int(faults[sequence]), 0)])
    time = call.times.expand(*call.batch, -1)[(*sequence, sample)].item()
    where = (
        f"in sequence {list(sequence)} ({int((faults > 0).sum())} of {faults.numel()} failed) "
        if sequence
        else ""
    )
    return DivergenceError(
        f"the filter diverged {where}at sample {sample}, time {time}: the estimate or Σ is no longer finite and "
        "positive definite. Check the origin (it must be a regular point of the state space), the units of the "
        "signals and the gains, or lower the integrator's max_step",
        faults > 0,
    )
