"""Follows a step as it runs on real tensors, keeping a scalar node for every number in memory.

The nodes belong to storages, not to tensors, so views and in-place operators need no rules. A storage without
nodes is *known*: it does not depend on the inputs, and PyTorch's own result stands as a constant.
"""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from .. import internals
from ..errors import NotFusable
from ..expressions.graph import Graph, Node
from ..expressions.identities import Identities
from .linalg import Array
from .operators import map_tensors, tensors_in, translate
from .rules import each

LARGEST_GRAPH = 4_000_000
FLOATS = (torch.float32, torch.float64)
_SHAPE_ONLY = frozenset(
    "zeros_like ones_like full_like empty_like new_zeros new_ones new_full new_empty new_empty_strided "  # noqa: SIM905
    "_new_zeros_with_same_feature_meta _has_same_storage_numel is_same_size".split()
)
# A kernel cannot raise. A failed factorisation gives NaN there.
_CHECKS = frozenset({"_linalg_check_errors", "_assert_tensor_metadata"})


def _places(tensor: Tensor) -> Array:
    """Where each entry lies in the storage."""
    return _layout(tuple(tensor.shape), tensor.stride()) + int(tensor.storage_offset())


@functools.lru_cache(maxsize=512)
def _layout(shape: tuple[int, ...], strides: tuple[int, ...]) -> Array:
    places = np.zeros((), dtype=np.intp)
    for size, stride in zip(shape, strides, strict=True):
        places = places[..., None] + np.arange(size) * stride
    return places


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
        self._nodes: dict[torch.UntypedStorage, Array | None] = {}
        self._read_only: set[torch.UntypedStorage] = set()
        self._stand_ins: dict[int, Tensor] = {}
        self._detached: dict[int, Tensor] = {}
        self._cut: dict[int, Tensor] = {}
        self._decomposing: list[Any] = []

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason  # the step might catch the exception
        raise NotFusable(reason)

    def declare(self, tensor: Tensor, number: int, zeros: Sequence[int] = ()) -> None:
        """Make the tensor input `number`."""
        loads = [self.graph.load((number, k), tensor.requires_grad) for k in range(tensor.numel())]
        for k in zeros:
            loads[k] = self.graph.zero
        self._nodes[tensor.untyped_storage()] = None
        self._write(tensor, np.array(loads, dtype=object).reshape(tensor.shape))
        self._read_only.add(tensor.untyped_storage())

    def admit(self, tensor: Tensor) -> Tensor:
        """The tensor itself, or for one from outside the step a copy with a storage of its own."""
        if tensor.is_meta or internals.is_symbolic_zero(tensor):
            return tensor
        if tensor.layout != torch.strided or not tensor.is_cpu or tensor.is_complex():
            self.refuse(f"it uses a {tensor.dtype}, {tensor.layout} tensor on {tensor.device}")
        if tensor.untyped_storage() in self._nodes:
            return tensor
        if id(tensor) not in self._stand_ins:
            copy = self._stand_ins[id(tensor)] = tensor.detach().clone()
            if tensor.dtype in FLOATS:
                place, zeros = len(self.captured), (copy.flatten() == 0).nonzero()[:, 0]
                if self.sparse and tensor.ndim == 2 and len(zeros) and not tensor.requires_grad:
                    self.zeros[place] = zeros
                constant = zeros.tolist() if place in self.zeros else ()
                self.declare(copy.requires_grad_(tensor.requires_grad), self._inputs + place, constant)
                self.captured.append((tensor, copy))
            elif tensor.is_floating_point():
                self.refuse(f"it uses a {tensor.dtype} tensor; kernels take float32 and float64")
            else:
                self._nodes[copy.untyped_storage()] = None
                self._read_only.add(copy.untyped_storage())
                self.frozen.append((tensor, copy))
        return self._stand_ins[id(tensor)]

    def known(self, tensor: Tensor) -> bool:
        return (
            tensor.is_meta
            or internals.is_symbolic_zero(tensor)
            or self._nodes[tensor.untyped_storage()] is None
        )

    def _stops(self, tensor: Tensor) -> bool:
        """Whether it is a view that passes no gradient on. Autograd detaches what it saves, but then rejoins it."""
        return id(tensor) in self._cut or (id(tensor) in self._detached and tensor.is_leaf)

    def read(self, tensor: Tensor) -> Array:
        """The nodes of a tensor."""
        return each(Node.detach, self._stored(tensor)) if self._stops(tensor) else self._stored(tensor)

    def _stored(self, tensor: Tensor) -> Array:
        if internals.is_symbolic_zero(tensor):
            return np.full(tensor.shape, self.graph.zero)
        nodes = self._nodes[tensor.untyped_storage()]
        if nodes is None:
            return each(self.graph.lift, np.array(tensor.tolist(), dtype=float).reshape(tensor.shape))
        return np.asarray(nodes[_places(tensor)], dtype=object)

    def simplify(self, tensor: Tensor) -> None:
        """Give a tensor that was just made the simplest nodes for its values."""
        if tensor.numel() and not self.known(tensor):
            self._write(tensor, each(self._identities.earliest, self.read(tensor)))

    def expect(self, pairs: Tensor) -> None:
        """Note that the first of each pair usually equals the second, where that is a constant."""
        for node, expected in self._stored(pairs).reshape(-1, 2):
            if expected.op == "constant":
                self.usual.append((node, expected.value))

    def _write(self, tensor: Tensor, nodes: Array) -> None:
        storage = tensor.untyped_storage()
        stored = self._nodes[storage]
        if stored is None:
            size = storage.nbytes() // tensor.element_size()
            whole = tensor.detach().as_strided((size,), (1,), 0)
            stored = np.empty(size, dtype=object) if size == tensor.numel() else self.read(whole)
        stored[_places(tensor).ravel()] = np.broadcast_to(nodes, tensor.shape).ravel()
        self._nodes[storage] = stored

    def __call__(self, operator: Any, args: Any, kwargs: Any) -> Any:
        schema = internals.schema(operator)
        name = schema.name.partition("::")[2]
        if name in _CHECKS:
            return None
        if torch.Tag.nondeterministic_seeded in operator.tags:
            self.refuse(f"it draws random numbers ({name})")
        if name == "lift_fresh":
            self._nodes.setdefault(args[0].untyped_storage(), None)
        args, kwargs = map_tensors(self.admit, args), map_tensors(self.admit, kwargs)
        given = tensors_in([*args, *kwargs.values()])
        target = tensors_in([kwargs.get("out", args[:1])]) if schema.is_mutable else []
        if any(tensor.untyped_storage() in self._read_only for tensor in target):
            self.refuse(f"it changes an argument or a held tensor in place ({name})")

        if name in _SHAPE_ONLY or all(map(self.known, given)) or kwargs.get("device") == torch.device("meta"):
            result = operator(*args, **kwargs)
            for tensor in tensors_in(result):
                if not (tensor.is_meta or internals.is_symbolic_zero(tensor)):
                    self._nodes.setdefault(tensor.untyped_storage(), None)
                    if "empty" in name:
                        tensor.zero_()
            return result
        if operator.is_view or name == "_unsafe_view" or torch.Tag.inplace_view in operator.tags:
            return self._view(operator, name, args, kwargs)
        if target and self._stops(target[0]) and torch.is_grad_enabled():
            self.refuse(f"it changes a detached tensor in place ({name})")

        nodes = translate(self, operator, name, args, kwargs)
        if nodes is NotImplemented:
            nodes = self.decompose(operator, args, kwargs)
        if len(self.graph.nodes) > LARGEST_GRAPH:
            self.refuse(f"it has more than {LARGEST_GRAPH:,} scalar operations")
        result = operator(*args, **kwargs)
        parts = list(nodes) if isinstance(nodes, tuple | list) else [nodes]
        for number, tensor in enumerate(tensors_in(result)):
            # Results beyond a rule's are workspace for PyTorch's own derivative.
            part = parts[number] if number < len(parts) else self.graph.make("unknown", self.graph.load(name))
            part = each(self.graph.lift, part)
            if not torch.is_grad_enabled():  # a tensor changed in place keeps the gradient that it had
                part = each(Node.with_gradient_of, part, self._stored(tensor) if target else 0)
            self._store(tensor, part, fresh=not target)
        return result

    def _view(self, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
        result = operator(*args, **kwargs)
        for tensor in tensors_in(result):
            if tensor.untyped_storage() not in self._nodes:  # it may be a view, but this time it copied
                self._store(tensor, self.decompose(operator, args, kwargs)[0], fresh=True)
            elif tensor.dtype != args[0].dtype:
                self.refuse(f"it reinterprets memory ({operator})")
            if name == "detach":
                self._detached[id(tensor)] = tensor
            elif name == "detach_" or not torch.is_grad_enabled() or self._stops(args[0]):
                self._cut[id(tensor)] = tensor
        return result

    def _store(self, tensor: Tensor, nodes: Array, fresh: bool) -> None:
        if tensor.is_complex() or (tensor.is_floating_point() and tensor.dtype not in FLOATS):
            self.refuse(f"it computes in {tensor.dtype}; kernels take float32 and float64")
        if tensor.dtype == torch.bool:
            nodes = each(Node.truth, nodes)
        self._nodes.setdefault(tensor.untyped_storage(), None)
        if fresh and all(node.op == "constant" for node in nodes.flat):
            values = np.array([node.value for node in nodes.flat]).reshape(nodes.shape)
            tensor.copy_(torch.from_numpy(values))
        elif tensor.numel():
            self._write(tensor, nodes)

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
                    result = internals.decomposition(operator)(*args, **kwargs)
                if result is not NotImplemented:
                    return [self.read(self.admit(tensor)) for tensor in tensors_in(result)]
            finally:
                self._decomposing.pop()
        self.refuse(f"the operator {outermost} has no fused form")
