"""The filter's knowledge between calls, and the error for when it is lost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..scan import Tensors
from .checks import align
from .maths.covariance import cushion, unpack


class DivergenceError(RuntimeError):
    """The belief stopped being finite and positive definite. `sequences` is a mask of where, `(*batch,)`."""

    def __init__(self, message: str, sequences: Tensor | None = None) -> None:
        super().__init__(message)
        self.sequences = sequences


@dataclass(frozen=True, slots=True)
class Belief:
    """All that the filter knows after a sample. Pass it as `belief=` to go on from there."""

    batch: tuple[int, ...]
    _carry: Tensors
    """With `_constants`, the fields of a `Carry`, as the time loop holds them."""
    _constants: Tensors
    _time: Tensor | float
    _unused: Tensor | None = None
    """Which sequences have had nothing but padding, so that their time means nothing; None if none."""
    _owner: tuple[int, torch.dtype] | None = None
    """The id and dtype of the filter that made it, which need not check that it fits."""

    @property
    def time(self) -> Tensor:
        if isinstance(self._time, Tensor):
            return self._time
        dtype = torch.int64 if isinstance(self._time, int) else torch.float64
        return torch.tensor(self._time, dtype=dtype, device=self.observer.device)

    @property
    def observer(self) -> Tensor:
        """X̂, `(*batch, group.size)`."""
        return self._carry["observer"]

    @property
    def covariance(self) -> Tensor:
        """Σ, `(*batch, dim, dim)`."""
        return cushion(unpack(self._carry["covariance"]), self.observer.dtype).to(self.observer.device)

    @property
    def origin(self) -> Tensor:
        """ξ°, with batch axes that broadcast."""
        return self._carry["origin"] if "origin" in self._carry else self._constants["origin"]

    @property
    def last_input(self) -> Tensor:
        return self._carry["raw_input" if "raw_input" in self._carry else "input"]

    def detach(self) -> Belief:
        """The same belief with no gradient, for truncated backpropagation through time."""
        return self._map(Tensor.detach)

    def __getitem__(self, index: Any) -> Belief:
        """The belief of some of the sequences, indexed along the batch axes."""
        axes = len(self.batch)
        order = torch.arange(torch.Size(self.batch).numel()).reshape(self.batch)[index]

        def pick(values: Tensor) -> Tensor:
            own = values.shape[axes:]
            return values.expand(self.batch + own).reshape(torch.Size(self.batch).numel(), *own)[order]

        return replace(
            replace(self, _time=align(self.time, 0, self.batch))._map(pick), batch=tuple(order.shape)
        )

    def _map(self, function: Callable[[Tensor], Tensor]) -> Belief:
        carry, constants = (
            {k: function(v) for k, v in part.items()} for part in (self._carry, self._constants)
        )
        unused = None if self._unused is None else function(self._unused)
        return Belief(self.batch, carry, constants, function(self.time), unused)

    def __reduce__(self) -> tuple[Any, ...]:
        return Belief, (self.batch, dict(self._carry), dict(self._constants), self._time, self._unused)

    def __repr__(self) -> str:
        return f"Belief(batch={self.batch}, time={self.time})"
