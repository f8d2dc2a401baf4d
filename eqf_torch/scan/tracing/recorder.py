"""Follows a step as it runs on real tensors, keeping a reference to a node for every number in memory.

They belong to storages, not to tensors, so views and in-place operators need no rules. A storage without
them is *known*: it does not depend on the inputs, and PyTorch's own result stands as a constant.
"""

import functools
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from .. import internals
from ..errors import NotFusable
from ..expressions import arrays
from ..expressions.arrays import Refs, decode, encode, pointwise
from ..expressions.graph import Graph, Node, is_truth
from ..expressions.identities import Identities
from .convolution import convolution
from .operators import map_tensors, tensors_in, translate

LARGEST_GRAPH = 4_000_000
MOST_ENTRIES = 400_000_000
"""Of all the tensors that a step makes. Each takes 16 bytes until the trace ends."""
FLOATS = (torch.float32, torch.float64)
_META = torch.device("meta")
_SHAPE_ONLY = frozenset(
    "zeros_like ones_like full_like empty_like new_zeros new_ones new_full new_empty new_empty_strided "  # noqa: SIM905
    "_new_zeros_with_same_feature_meta _has_same_storage_numel is_same_size".split()
)
# A kernel cannot raise. A failed factorisation gives NaN there.
_CHECKS = frozenset({"_linalg_check_errors", "_assert_tensor_metadata"})


@functools.cache
def _traits(operator: Any) -> tuple[str, bool, bool, bool]:
    """Its name, and whether it writes, makes a view, or draws. PyTorch is slow to tell."""
    schema, tags = internals.schema(operator), operator.tags
    name = schema.name.partition("::")[2]
    views = operator.is_view or name == "_unsafe_view" or torch.Tag.inplace_view in tags
    return name, schema.is_mutable, views, torch.Tag.nondeterministic_seeded in tags


def _laid_out(stored: Refs, tensor: Tensor) -> Refs:
    """The tensor's view of its storage's references."""
    if 0 in (shape := tuple(tensor.shape)):
        return np.zeros(shape, np.int64)
    strides = None if tensor.is_contiguous() else [8 * stride for stride in tensor.stride()]
    return np.ndarray(shape, np.int64, stored, 8 * int(tensor.storage_offset()), strides)


class Recorder:
    """Called with each operator. `inputs` is how many tensors the step is given.

    If `sparse`, the zeros of a fixed matrix from outside, such as a model's A, count as constants.
    """

    def __init__(self, graph: Graph, inputs: int, sparse: bool) -> None:
        self.graph, self.sparse, self.refusal = graph, sparse, ""
        self.captured: list[tuple[Tensor, Tensor]] = []
        """Float tensors that came from outside, with their stand-ins. They are inputs after the first `inputs`."""
        self.frozen: list[tuple[Tensor, Tensor]] = []
        """Integer and boolean tensors from outside, such as tables of indices, with the values that were used."""
        self.zeros: dict[int, Tensor] = {}
        """For such a matrix, by its place in `captured`, the entries that must stay zero."""
        self.usual: list[tuple[Node, float]] = []
        self._inputs, self._identities = inputs, Identities(graph)
        self._refs: dict[torch.UntypedStorage, Refs | None] = {}
        self._read_only: set[torch.UntypedStorage] = set()
        self._stand_ins: dict[int, Tensor] = {}
        self._detached: dict[int, Tensor] = {}
        self._cut: dict[int, Tensor] = {}
        self._decomposing: list[Any] = []
        self._entries = 0

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason  # the step might catch the exception
        raise NotFusable(reason)

    def declare(self, tensor: Tensor, number: int, zeros: Any = ()) -> None:
        """Make the tensor input `number`."""
        sizes = enumerate(arrays.sizes_of(self.graph, tensor.numel()))
        loads = [self.graph.load((number, k), tensor.requires_grad, size) for k, size in sizes]
        refs = np.hstack([np.zeros(0, np.int64), *map(arrays.refs_of, loads)])
        refs[np.asarray(zeros, int)] = arrays.ZERO
        self._refs[tensor.untyped_storage()] = None
        self._write(tensor, refs.reshape(tensor.shape))
        self._read_only.add(tensor.untyped_storage())

    def admit(self, tensor: Tensor) -> Tensor:
        """The tensor itself, or for one from outside the step a copy with a storage of its own."""
        if tensor.is_meta:
            return tensor
        if internals.is_symbolic_zero(tensor):
            tensor = torch.zeros(tensor.shape, dtype=tensor.dtype, device="cpu")
            self._refs[tensor.untyped_storage()] = None
        if tensor.layout != torch.strided or not tensor.is_cpu or tensor.is_complex():
            self.refuse(f"it uses a {tensor.dtype}, {tensor.layout} tensor on {tensor.device}")
        if tensor.untyped_storage() in self._refs:
            return tensor
        if id(tensor) not in self._stand_ins:
            copy = self._stand_ins[id(tensor)] = tensor.detach().clone()
            if tensor.dtype in FLOATS:
                place, zeros = len(self.captured), (copy.flatten() == 0).nonzero()[:, 0]
                if self.sparse and tensor.ndim == 2 and len(zeros) and not tensor.requires_grad:
                    self.zeros[place] = zeros
                constant = zeros.numpy() if place in self.zeros else ()
                self.declare(copy.requires_grad_(tensor.requires_grad), self._inputs + place, constant)
                self.captured.append((tensor, copy))
            elif tensor.is_floating_point():
                self.refuse(f"it uses a {tensor.dtype} tensor; kernels take float32 and float64")
            else:
                self._refs[copy.untyped_storage()] = None
                self._read_only.add(copy.untyped_storage())
                self.frozen.append((tensor, copy))
        return self._stand_ins[id(tensor)]

    def known(self, tensor: Tensor) -> bool:
        return (
            tensor.is_meta
            or internals.is_symbolic_zero(tensor)
            or self._refs[tensor.untyped_storage()] is None
        )

    def _stops(self, tensor: Tensor) -> bool:
        """Whether it is a view that passes no gradient on. Autograd detaches what it saves, but then rejoins it."""
        return id(tensor) in self._cut or (id(tensor) in self._detached and tensor.is_leaf)

    def read(self, tensor: Tensor) -> Refs:
        refs = self._stored(tensor)
        return pointwise(self.graph, Node.detach, refs) if self._stops(tensor) else refs

    def _stored(self, tensor: Tensor) -> Refs:
        if internals.is_symbolic_zero(tensor):
            return np.zeros(tensor.shape, np.int64)
        stored = self._refs[tensor.untyped_storage()]
        if stored is not None:
            return _laid_out(stored, tensor).copy()
        with internals.outside_transforms():
            if tensor.numel() < self.graph.large:
                return arrays.constants(self.graph, np.array(tensor.tolist()).reshape(tensor.shape))
            return arrays.constants(self.graph, tensor.numpy(force=True))

    def simplify(self, tensor: Tensor) -> None:
        """Give a tensor that was just made the simplest nodes for its scalars."""
        if tensor.numel() and not self.known(tensor):
            refs = self.read(tensor)
            scalars = (refs != arrays.ZERO) & ~arrays.in_blocks(refs)
            refs[scalars] = encode(
                self.graph, list(map(self._identities.earliest, decode(self.graph, refs[scalars])))
            )
            self._write(tensor, refs)

    def on_sphere(self, tensor: Tensor) -> None:
        """Note that the vectors of a tensor that was just made have unit length."""
        for row in decode(self.graph, self._stored(tensor)).reshape(-1, tensor.shape[-1]):
            self._identities.on_sphere(list(row))

    def guard(self, tensor: Tensor) -> None:
        """Make guards of the truth values in a tensor that was just made."""
        if tensor.numel() and not self.known(tensor):
            self._write(tensor, pointwise(self.graph, Node.guard, self.read(tensor)))

    def expect(self, pairs: Tensor) -> None:
        """Note that the first of each pair usually equals the second, where that is a constant."""
        for node, expected in decode(self.graph, self._stored(pairs)).reshape(-1, 2):
            if expected.op == "constant":
                self.usual.append((node, expected.value))

    def _write(self, tensor: Tensor, refs: Refs) -> None:
        storage = tensor.untyped_storage()
        stored = self._refs[storage]
        if stored is None:
            size = storage.nbytes() // tensor.element_size()
            self._entries += size
            if self._entries > MOST_ENTRIES:
                self.refuse(f"its tensors have more than {MOST_ENTRIES:,} entries in all")
            filled = size == tensor.numel()
            stored = (
                np.empty(size, np.int64)
                if filled
                else self.read(tensor.detach().as_strided((size,), (1,), 0))
            )
        _laid_out(stored, tensor)[...] = refs
        self._refs[storage] = stored

    def __call__(self, operator: Any, args: Any, kwargs: Any) -> Any:
        name, writes, views, draws = _traits(operator)
        if name in _CHECKS:
            return None
        if draws:
            self.refuse(f"it draws random numbers ({name})")
        if name == "lift_fresh":
            self._refs.setdefault(args[0].untyped_storage(), None)
        args, kwargs = map_tensors(self.admit, args), kwargs and map_tensors(self.admit, kwargs)
        given = tensors_in([*args, *kwargs.values()])
        target = tensors_in([kwargs.get("out", args[:1])]) if writes else []
        if writes and any(tensor.untyped_storage() in self._read_only for tensor in target):
            self.refuse(f"it changes an argument or a held tensor in place ({name})")

        if name in _SHAPE_ONLY or all(map(self.known, given)) or kwargs.get("device") == _META:
            result = operator(*args, **kwargs)
            for tensor in tensors_in(result):
                if not (tensor.is_meta or internals.is_symbolic_zero(tensor)):
                    self._refs.setdefault(tensor.untyped_storage(), None)
                    if "empty" in name:
                        tensor.zero_()
            return result
        if views:
            return self._view(operator, name, args, kwargs)
        if target and self._stops(target[0]) and torch.is_grad_enabled():
            self.refuse(f"it changes a detached tensor in place ({name})")

        refs = translate(self, operator, name, args, kwargs)
        if refs is NotImplemented:
            refs = self.decompose(operator, args, kwargs)
        if len(self.graph.nodes) > LARGEST_GRAPH:
            self.refuse(f"it has more than {LARGEST_GRAPH:,} operations that cannot be made loops")
        result, graph = operator(*args, **kwargs), self.graph
        parts = list(refs) if isinstance(refs, tuple | list) else [refs]
        for number, tensor in enumerate(tensors_in(result)):
            # Results beyond a rule's are workspace for PyTorch's own derivative.
            part = (
                parts[number]
                if number < len(parts)
                else encode(graph, graph.make("unknown", graph.load(name)))
            )
            if not torch.is_grad_enabled():  # a tensor changed in place keeps the gradient that it had
                part = pointwise(
                    graph, Node.with_gradient_of, part, self._stored(tensor) if target else arrays.ZERO
                )
            self._store(tensor, np.asarray(part), fresh=not target)
        return result

    def _view(self, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
        result = operator(*args, **kwargs)
        for tensor in tensors_in(result):
            if tensor.untyped_storage() not in self._refs:  # it may be a view, but this time it copied
                self._store(tensor, self.decompose(operator, args, kwargs)[0], fresh=True)
            elif tensor.dtype != args[0].dtype:
                self.refuse(f"it reinterprets memory ({operator})")
            if name == "detach":
                self._detached[id(tensor)] = tensor
            elif name == "detach_" or not torch.is_grad_enabled() or self._stops(args[0]):
                self._cut[id(tensor)] = tensor
        return result

    def _store(self, tensor: Tensor, refs: Refs, fresh: bool) -> None:
        if tensor.is_complex() or (tensor.is_floating_point() and tensor.dtype not in FLOATS):
            self.refuse(f"it computes in {tensor.dtype}; kernels take float32 and float64")
        if tensor.dtype == torch.bool and not all(map(is_truth, arrays.owners(self.graph, refs))):
            refs = pointwise(self.graph, Node.truth, refs)
        self._refs.setdefault(tensor.untyped_storage(), None)
        if fresh and arrays.are_constant(refs):
            tensor.copy_(torch.from_numpy(arrays.values_of(self.graph, refs)))
        elif tensor.numel():
            self._write(tensor, refs)

    def decompose(self, operator: Any, args: Any, kwargs: Any) -> Any:
        """Follow PyTorch's definition of the operator in terms of others."""

        def private(tensor: Tensor) -> Tensor:
            copy = torch.empty(tensor.shape, dtype=tensor.dtype).copy_(tensor.detach())
            self._store(copy, self.read(tensor), fresh=True)
            return copy

        result, outermost = NotImplemented, (self._decomposing or [operator])[0]
        if operator not in self._decomposing:
            args, kwargs = map_tensors(private, args), map_tensors(private, kwargs)
            self._decomposing.append(operator)
            try:
                with internals.Interceptor(self):
                    own = operator is torch.ops.aten.convolution.default
                    result = (convolution if own else internals.decomposition(operator))(*args, **kwargs)
                if result is not NotImplemented:
                    return [self.read(self.admit(tensor)) for tensor in tensors_in(result)]
            finally:
                self._decomposing.pop()
        self.refuse(f"the operator {outermost} has no fused form")
