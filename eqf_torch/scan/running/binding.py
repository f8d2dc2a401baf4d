"""A trace together with the way to find, at each call, the tensors that it took from outside its arguments."""

import operator
from array import array

import torch
from torch import Tensor

from ..expressions.trace import Trace
from ..held import Snapshot
from ..tracing.recorder import Recorder
from .fused import Fused
from .packed import Layout, Packed

describe = operator.attrgetter("shape", "dtype", "requires_grad", "is_cpu")


class Binding:
    def __init__(self, trace: Trace, recorder: Recorder, snapshot: Snapshot) -> None:
        self.fused = Fused(trace)
        places = {id(tensor): place for place, tensor in enumerate(snapshot.tensors)}
        outside = [tensor for tensor, _ in recorder.captured + recorder.frozen]
        self._sources = [places.get(id(tensor), tensor) for tensor in outside]
        self._descriptions = list(map(describe, outside))
        self._frozen = [values for _, values in recorder.frozen]
        self._count, self._zeros = len(recorder.captured), recorder.zeros
        self._found: tuple[Snapshot | None, list[Tensor]] = None, []
        self.trainable = any(tensor.requires_grad for tensor in outside)
        self.outgrown = False
        """Whether an entry that was compiled in as zero has been something else."""

        carried, constants, sampled = trace.counts
        self._timed = tuple(range(carried + constants, carried + constants + sampled))
        self._carry = Layout(trace.outputs[:carried])
        self._results = Layout(trace.outputs[carried:], self._carry.end)
        self._offsets = self._carry.offsets + self._results.offsets
        self._blank = array("d", bytes(self._results.end + 8))

    def captured(self, snapshot: Snapshot) -> list[Tensor] | None:
        """The tensors as they are now, or None if they no longer fit the trace."""
        seen, tensors = self._found
        if seen is not snapshot:
            tensors = [
                snapshot.tensors[source] if isinstance(source, int) else source for source in self._sources
            ]
            self._found = snapshot, tensors
        if list(map(describe, tensors)) != self._descriptions:
            return None
        if self._zeros and any(tensors[place].take(zeros).any() for place, zeros in self._zeros.items()):
            self.outgrown = True
            return None
        if not self._frozen:
            return tensors
        return tensors[: self._count] if all(map(torch.equal, tensors[self._count :], self._frozen)) else None

    def single(self, addresses: list[int]) -> tuple[Packed, Packed]:
        """One step of one sequence, from the addresses of its contiguous inputs."""
        buffer = self._blank[:]
        base = buffer.buffer_info()[0]
        self.fused.kernel(1, self._timed)([0, 0, 1, 1, 0, 0, *addresses, *[base + k for k in self._offsets]])
        return Packed(self._carry, buffer), Packed(self._results, buffer)
