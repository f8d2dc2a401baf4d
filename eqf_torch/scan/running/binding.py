"""A trace together with the way to find, at each call, the tensors that it took from outside its arguments."""

import operator
from array import array

import torch
from torch import Tensor

from .. import host
from ..changes.probe import Probe
from ..changes.snapshot import Snapshot
from ..expressions.trace import Trace
from ..native.kernel import Kernel
from ..tracing.recorder import Recorder
from .fused import Fused
from .packed import Layout, Packed

describe = operator.attrgetter("shape", "dtype", "requires_grad", "is_cpu")
_NONE: list[Tensor] = []


def _places(tensors: list[Tensor]) -> dict[int, int]:
    """The first place of each."""
    return {id(tensors[place]): place for place in reversed(range(len(tensors)))}


class Binding:
    def __init__(self, trace: Trace, recorder: Recorder, snapshot: Snapshot, probe: Probe | None) -> None:
        self.fused, self._probe = Fused(trace), probe
        probed = [] if probe is None else probe.tensors
        places = _places([*snapshot.tensors, *probed])
        outside = [host.original(tensor) for tensor, _ in recorder.captured + recorder.frozen]
        self._sources = [places.get(id(tensor), tensor) for tensor in outside]
        self._shared = [places[id(tensor)] for tensor in probed]
        self._descriptions = list(map(describe, outside))
        self._frozen = [values for _, values in recorder.frozen]
        self._count, self._zeros = len(recorder.captured), recorder.zeros
        self._found: tuple[Snapshot | None, list[Tensor], list[Tensor]] = None, [], []
        self.trainable = any(tensor.requires_grad for tensor in outside)
        self.outgrown = False
        """Whether an entry that was compiled in as zero has been something else."""

        carried, constants, sampled = trace.counts
        self._timed = tuple(range(carried + constants, carried + constants + sampled))
        self._carry = Layout(trace.outputs[:carried])
        self._results = Layout(trace.outputs[carried:], self._carry.end)
        self._may_have_gaps = any(tensor.numel() > 1 for tensor in outside)
        self._single: Kernel | None = None
        self._offsets = self._carry.offsets + self._results.offsets
        self._blank = array("d", bytes(self._results.end + 8))

    def captured(self, snapshot: Snapshot, thorough: bool) -> list[Tensor] | None:
        """The tensors as they are now, or None if they, or the step, no longer fit the trace."""
        probed = _NONE if self._probe is None else self._probe.check(snapshot, thorough)
        if probed is None:
            return None
        seen, seen_probed, tensors = self._found
        if seen is not snapshot or seen_probed is not probed:
            places = _places(held := [*snapshot.tensors, *probed])
            if [places[id(tensor)] for tensor in probed] != self._shared:
                return None
            tensors = [held[source] if isinstance(source, int) else source for source in self._sources]
            self._found = snapshot, probed, tensors
        if list(map(describe, tensors)) != self._descriptions:
            return None
        if self._zeros and any(tensors[place].take(zeros).any() for place, zeros in self._zeros.items()):
            self.outgrown = True
            return None
        if not self._frozen:
            return tensors
        return tensors[: self._count] if all(map(torch.equal, tensors[self._count :], self._frozen)) else None

    def single(self, addresses: list[int], captured: list[Tensor]) -> tuple[Packed, Packed]:
        """One step of one sequence, from the addresses of its contiguous arguments."""
        if self._may_have_gaps:
            captured = [tensor if tensor.is_contiguous() else tensor.contiguous() for tensor in captured]
        if self._single is None:
            self._single = self.fused.kernel(1, self._timed)
        buffer = self._blank[:]
        base = buffer.buffer_info()[0]
        results = [base + offset for offset in self._offsets]
        self._single([0, 0, 1, 1, 0, 0, *addresses, *map(Tensor.data_ptr, captured), *results])
        return Packed(self._carry, buffer), Packed(self._results, buffer)
