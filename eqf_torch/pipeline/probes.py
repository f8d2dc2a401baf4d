"""Trying a pipeline's networks on made-up signals, to see what they compute and whether they can be streamed."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .memory import Memory

_ROWS = 12


def sizes_of(pipeline: Any, role: str) -> dict[str, tuple[int, ...]]:
    """The shape of one sample of each thing that a network reads. Those of `before` wait for its first call."""
    if role == "before":
        return dict(pipeline.sizes)
    system, own = pipeline.system, pipeline.system.signature
    sizes = {"state": system.origin.shape, "covariance": (system.dim,) * 2, "observer": (system.group.size,)}
    sizes |= {"innovation": (own.output_dim,), "weight": (len(own.sensors),)}
    return {name: tuple(sizes.get(name.removeprefix("predicted_"), ())) for name in pipeline.after_reads}


def made_up(pipeline: Any, role: str, rows: int = _ROWS) -> dict[str, Tensor]:
    """Signals of one sequence, from 0.1 to 1.1, that no release of PyTorch draws differently."""

    def ripples(size: Sequence[int], phase: int) -> Tensor:
        index = torch.arange(rows * math.prod(size), dtype=torch.float64)
        return (0.6 + 0.5 * (phase + 0.7 * (index % 1009).square()).sin()).reshape(1, rows, *size)

    return {name: ripples(size, k) for k, (name, size) in enumerate(sizes_of(pipeline, role).items())}


def in_dtype(pipeline: Any, dtype: torch.dtype) -> Any:
    """A copy of its networks on the CPU, in which dropout and batch norm stand still, around the same filter."""
    own = copy.deepcopy(pipeline, {id(pipeline.filter): pipeline.filter})
    for network in own.networks().values():
        network.to("cpu", dtype).eval()
    return own


@torch.no_grad()
def probe(pipeline: Any, role: str) -> dict[str, Tensor]:
    return getattr(in_dtype(pipeline, torch.float64), f"_{role}")(made_up(pipeline, role), {})[0]


@torch.no_grad()
def unstreamed(pipeline: Any) -> str | None:
    """The name of a network whose results row by row are not those of a whole sequence, if there is one."""
    exact = in_dtype(pipeline, torch.float64)
    for role, network in exact.networks().items():
        try:
            if not _streams(getattr(exact, f"_{role}"), made_up(pipeline, role)):
                return type(network).__name__
        except ValueError:  # so few rows are too short for it
            return type(network).__name__
    return None


def _streams(call: Any, signals: dict[str, Tensor]) -> bool:
    if not signals:
        return False
    whole, rows = call(signals, {})[0], []
    memory: Memory = {}
    for k in range(_ROWS):
        row, memory = call({name: x[:, k : k + 1] for name, x in signals.items()}, memory)
        rows.append(row)
    pieces = {name: torch.cat([row[name] for row in rows], 1) for name in whole}
    return all(
        torch.allclose(pieces[k].double(), x.double(), 1e-7, 1e-10, equal_nan=True) for k, x in whole.items()
    )
