"""Follows a step as it runs on real tensors, keeping a scalar node for every number in memory.

The nodes belong to storages, not to tensors, so views and in-place operators need no rules. A storage without
nodes is *known*: it does not depend on the inputs, and PyTorch's own result stands as a constant.
"""

import functools
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from . import internals
from .errors import NotFusable
from .graph import Graph, Node
from .linalg import Array
from .pointwise import POINTWISE
from .rules import ENTRIES, MOVES, RULES, accumulate, each, pointwise

LARGEST_GRAPH = 4_000_000
FLOATS = (torch.float32, torch.float64)
_SHAPE_ONLY = frozenset(
    "zeros_like ones_like full_like empty_like new_zeros new_ones new_full new_empty new_empty_strided "  # noqa: SIM905
    "_new_zeros_with_same_feature_meta _has_same_storage_numel is_same_size".split()
)
# A kernel cannot raise. A failed factorisation gives NaN there.
_CHECKS = frozenset({"_linalg_check_errors", "_assert_tensor_metadata"})
_READS = frozenset({"_local_scalar_dense", "equal", "allclose", "is_nonzero", "nonzero"})
BRANCH_ADVICE = (
    "it reads a tensor's value in Python (`if`, .item(), .tolist(), a boolean index); use torch.where"
)


def _places(tensor: Tensor) -> Array:
    """Where each entry lies in the storage."""
    return _layout(tuple(tensor.shape), tensor.stride()) + int(tensor.storage_offset())


@functools.lru_cache(maxsize=512)
def _layout(shape: tuple[int, ...], strides: tuple[int, ...]) -> Array:
    places = np.zeros((), dtype=np.intp)
    for size, stride in zip(shape, strides, strict=True):
        places = places[..., None] + np.arange(size) * stride
    return places


def _tensors(values: Any) -> list[Tensor]:
    if isinstance(values, Tensor):
        return [values]
    return (
        [tensor for value in values for tensor in _tensors(value)] if isinstance(values, list | tuple) else []
    )


def _map(function: Any, values: Any) -> Any:
    if isinstance(values, Tensor):
        return function(values)
    if isinstance(values, dict):
        return {key: _map(function, value) for key, value in values.items()}
    return [_map(function, value) for value in values] if isinstance(values, list | tuple) else values


class Recorder:
    def __init__(self, graph: Graph, inputs: int) -> None:
        self.graph, self.refusal = graph, ""
        self.captured: list[tuple[Tensor, Tensor]] = []
        """Float tensors that came from outside, with their stand-ins. They are inputs after the first `inputs`."""
        self.frozen: list[tuple[Tensor, Tensor]] = []
        """Integer and boolean tensors from outside, such as tables of indices, with the values that were used."""
        self._inputs = inputs
        self._nodes: dict[torch.UntypedStorage, Array | None] = {}
        self._read_only: set[torch.UntypedStorage] = set()
        self._stand_ins: dict[int, Tensor] = {}
        self._detached: dict[int, Tensor] = {}
        self._cut: dict[int, Tensor] = {}
        self._decomposing: list[Any] = []

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason  # the step might catch the exception
        raise NotFusable(reason)

    def declare(self, tensor: Tensor, number: int) -> Array:
        """Make the tensor input `number`."""
        loads = [self.graph.load((number, k), tensor.requires_grad) for k in range(tensor.numel())]
        nodes = np.array(loads, dtype=object).reshape(tensor.shape)
        self._nodes[tensor.untyped_storage()] = None
        self._write(tensor, nodes)
        self._read_only.add(tensor.untyped_storage())
        return nodes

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
                self.declare(copy.requires_grad_(tensor.requires_grad), self._inputs + len(self.captured))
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
        if internals.is_symbolic_zero(tensor):
            return np.full(tensor.shape, self.graph.zero)
        nodes = self._nodes[tensor.untyped_storage()]
        if nodes is None:
            return each(self.graph.lift, np.array(tensor.tolist(), dtype=float).reshape(tensor.shape))
        nodes = np.asarray(nodes[_places(tensor)], dtype=object)
        return each(Node.detach, nodes) if self._stops(tensor) else nodes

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
        args, kwargs = _map(self.admit, args), _map(self.admit, kwargs)
        given = _tensors([*args, *kwargs.values()])
        target = _tensors([kwargs.get("out", args[:1])]) if schema.is_mutable else []
        if any(tensor.untyped_storage() in self._read_only for tensor in target):
            self.refuse(f"it changes an argument or a held tensor in place ({name})")

        if name in _SHAPE_ONLY or all(map(self.known, given)) or kwargs.get("device") == torch.device("meta"):
            result = operator(*args, **kwargs)
            for tensor in _tensors(result):
                if not (tensor.is_meta or internals.is_symbolic_zero(tensor)):
                    self._nodes.setdefault(tensor.untyped_storage(), None)
                    if "empty" in name:
                        tensor.zero_()
            return result
        if operator.is_view or name == "_unsafe_view" or torch.Tag.inplace_view in operator.tags:
            return self._view(operator, name, args, kwargs)
        if target and (self._stops(target[0]) or (target[0].requires_grad and not torch.is_grad_enabled())):
            self.refuse(f"it changes a tensor in place behind autograd's back ({name})")

        nodes = self._evaluate(operator, name, args, kwargs)
        if self.graph.size > LARGEST_GRAPH:
            self.refuse(f"it has more than {LARGEST_GRAPH:,} scalar operations")
        result = operator(*args, **kwargs)
        parts = list(nodes) if isinstance(nodes, tuple | list) else [nodes]
        for number, tensor in enumerate(_tensors(result)):
            # Results beyond a rule's are workspace for PyTorch's own derivative.
            part = parts[number] if number < len(parts) else self.graph.make("unknown", self.graph.load(name))
            part = each(self.graph.lift, part)
            self._store(
                tensor, part if torch.is_grad_enabled() else each(Node.detach, part), fresh=not target
            )
        return result

    def _view(self, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
        result = operator(*args, **kwargs)
        for tensor in _tensors(result):
            if tensor.dtype != args[0].dtype or tensor.untyped_storage() not in self._nodes:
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

    def _evaluate(self, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
        name, kwargs = name.removesuffix("_"), {key: value for key, value in kwargs.items() if key != "out"}
        if name in _READS:
            self.refuse(BRANCH_ADVICE)
        if name in ("_to_copy", "copy"):
            source, dtype = (args[1], args[0].dtype) if name == "copy" else (args[0], kwargs.get("dtype"))
            whole = (
                source.is_floating_point() and dtype and not (dtype.is_floating_point or dtype == torch.bool)
            )
            return each(lambda node: node.apply("trunc"), self.read(source)) if whole else self.read(source)
        nodes = NotImplemented
        if operator.namespace == "aten":
            if name in MOVES:
                nodes = self._move(operator, name, args, kwargs)
            elif name in POINTWISE and not (name.startswith("bitwise") and args[0].dtype != torch.bool):
                nodes = pointwise(self.graph, name, *_map(self.read, args), **_map(self.read, kwargs))
            if nodes is NotImplemented and name in RULES:
                with np.errstate(all="ignore"):
                    nodes = RULES[name](*_map(self.read, args), **_map(self.read, kwargs))
        return self._decompose(operator, args, kwargs) if nodes is NotImplemented else nodes

    def _move(self, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
        """Run the operator on the positions of the nodes in a table."""
        names = [argument.name for argument in internals.schema(operator).arguments]
        given, table = dict(zip(names, args, strict=False)) | kwargs, [self.graph.zero]

        def numbered(tensor: Tensor) -> Tensor:
            table.extend(self.read(tensor).flat)
            return torch.arange(len(table) - tensor.numel(), len(table)).reshape(tensor.shape)

        for index in _tensors([value for key, value in given.items() if key not in ENTRIES]):
            if not self.known(index):
                return self.refuse(BRANCH_ADVICE) if index.dtype == torch.bool else NotImplemented
        if "reduce" in given:
            return NotImplemented
        if given.get("accumulate"):
            places = torch.ops.aten.index(torch.arange(args[0].numel()).reshape(args[0].shape), args[1])
            return accumulate(self.read(args[0]), places.numpy(), self.read(args[2]))
        given = {key: _map(numbered, value) if key in ENTRIES else value for key, value in given.items()}
        if "value" in given:
            table.append(self.graph.lift(given["value"]))
            given["value"] = len(table) - 1
        moved = operator(*(given[key] for key in names[: len(args)]), **{key: given[key] for key in kwargs})
        return np.array(table, dtype=object)[moved.numpy()]

    def _decompose(self, operator: Any, args: Any, kwargs: Any) -> Any:
        """Follow PyTorch's definition of the operator in terms of others."""

        def private(tensor: Tensor) -> Tensor:
            copy = torch.empty(tensor.shape, dtype=tensor.dtype).copy_(tensor.detach())
            self._store(copy, self.read(tensor), fresh=True)
            return copy

        result, outermost = NotImplemented, (self._decomposing or [operator])[0]
        if operator not in self._decomposing:
            args, kwargs = _map(private, args), _map(private, kwargs)
            self._decomposing.append(operator)
            try:
                with internals.Interceptor(self):
                    result = internals.decomposition(operator)(*args, **kwargs)
                if result is not NotImplemented:
                    return [self.read(self.admit(tensor)) for tensor in _tensors(result)]
            finally:
                self._decomposing.pop()
        self.refuse(f"the operator {outermost} has no fused form")
