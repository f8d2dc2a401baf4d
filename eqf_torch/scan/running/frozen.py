"""One step of one sequence on fixed NumPy buffers, with nothing looked up or checked between calls."""

from array import array
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..expressions.trace import Field
from ..types import Tensors
from .binding import Binding

Arrays = dict[str, np.ndarray]


def _arrays(tensors: Tensors) -> Arrays:
    return {name: np.array(values.detach().cpu().numpy(), order="C") for name, values in tensors.items()}


def _blank(fields: Sequence[Field]) -> Arrays:
    return _arrays(
        {field.name: torch.zeros(field.shape, dtype=field.dtype, device="cpu") for field in fields}
    )


class Frozen:
    """Write into `sample` and call `run`. It reads `carry`, and fills `next_carry` and `next_results`.

    Only `accept` makes those the present ones, so a step that went wrong leaves no mark.
    """

    def __init__(
        self, binding: Binding, captured: list[Tensor], carry: Tensors, constants: Tensors, sample: Tensors
    ) -> None:
        fused = binding.fused
        self.carry, self.next_carry, self.constants, self.sample = map(
            _arrays, (carry, carry, constants, sample)
        )
        self.results, self.next_results = (_blank(fused.trace.outputs[fused.carried :]) for _ in range(2))
        self._captured = _arrays({str(place): values for place, values in enumerate(captured)})
        self._kernel = fused.kernel(1, tuple(range(fused.explicit - len(sample), fused.explicit)))

        def table(carry: Arrays, next_carry: Arrays, results: Arrays) -> "array[int]":
            groups = carry, self.constants, self.sample, self._captured, next_carry, results
            return array(
                "q", [0, 0, 1, 1, 0, 0, *(x.ctypes.data for group in groups for x in group.values())]
            )

        self._table = table(self.carry, self.next_carry, self.next_results)
        self._next_table = table(self.next_carry, self.carry, self.results)

    def run(self) -> None:
        self._kernel(self._table)  # type: ignore[arg-type]

    def accept(self) -> None:
        self.carry, self.next_carry = self.next_carry, self.carry
        self.results, self.next_results = self.next_results, self.results
        self._table, self._next_table = self._next_table, self._table

    def __reduce__(self) -> tuple[object, ...]:
        raise TypeError("a frozen step holds addresses, so it cannot be copied or pickled")
