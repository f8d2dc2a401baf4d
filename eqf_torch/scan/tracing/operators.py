"""Finds the expressions for one ATen operator."""

from typing import Any, NoReturn, Protocol

import numpy as np
import torch
from torch import Tensor

from .. import internals
from ..expressions.arrays import Refs, decode, encode, pointwise
from ..expressions.graph import Graph, Node
from ..expressions.matrices import accumulate
from .linalg import LINALG
from .pointwise import POINTWISE, clamp_rule
from .rules import RULES

# These only move entries about or fill with zeros, so PyTorch itself can apply them to the references.
_MOVES = frozenset(
    "cat stack clone repeat flip roll tril triu diag_embed block_diag index index_select gather take "  # noqa: SIM905
    "index_put _index_put_impl index_copy scatter scatter_add slice_scatter select_scatter diagonal_scatter "
    "slice_backward select_backward diagonal_backward constant_pad_nd embedding "
    "masked_select view_copy permute_copy expand_copy diagonal_copy".split()
)
# The arguments of those that hold entries. Any other tensor is an index.
_ENTRIES = frozenset({"self", "tensors", "values", "src", "source", "grad_output", "weight"})
_READS = frozenset({"_local_scalar_dense", "equal", "allclose", "is_nonzero", "nonzero"})
_SEQUENCES, _NUMBERS = (list, tuple), frozenset({int, float, bool})
BRANCH_ADVICE = (
    "it reads a tensor's value in Python (`if`, .item(), .tolist(), a boolean index); use torch.where"
)


class Reader(Protocol):
    graph: Graph

    def read(self, tensor: Tensor) -> Refs: ...
    def known(self, tensor: Tensor) -> bool: ...
    def refuse(self, reason: str) -> NoReturn: ...


def tensors_in(values: Any) -> list[Tensor]:
    if isinstance(values, _SEQUENCES):
        return [x for value in values if type(value) not in _NUMBERS for x in tensors_in(value)]
    return [values] if isinstance(values, Tensor) else []


def map_tensors(function: Any, values: Any) -> Any:
    if isinstance(values, _SEQUENCES):
        return [x if type(x) in _NUMBERS else map_tensors(function, x) for x in values]
    if isinstance(values, dict):
        return {key: map_tensors(function, value) for key, value in values.items()}
    return function(values) if isinstance(values, Tensor) else values


def _fills_a_mask(_: Tensor, indices: list[Any], values: Tensor, accumulate: bool = False) -> bool:
    """Whether this is `x[mask] = number`, whose shapes do not depend on the mask."""
    return len(indices) == 1 and indices[0].dtype == torch.bool and not values.ndim and not accumulate


def translate(recorder: Reader, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
    """The references of the operator's result, a sequence of them for several results, or NotImplemented."""
    name, kwargs = name.removesuffix("_"), {key: value for key, value in kwargs.items() if key != "out"}
    graph, read = recorder.graph, recorder.read
    if name in _READS:
        recorder.refuse(BRANCH_ADVICE)
    if name in ("_to_copy", "copy"):
        source, dtype = (args[1], args[0].dtype) if name == "copy" else (args[0], kwargs.get("dtype"))
        whole = source.is_floating_point() and dtype and not (dtype.is_floating_point or dtype == torch.bool)
        return pointwise(graph, lambda node: node.apply("trunc"), read(source)) if whole else read(source)
    if operator.namespace != "aten":
        return NotImplemented
    if name == "index_put" and _fills_a_mask(*args, **kwargs):
        mask = read(args[1][0])
        mask = mask.reshape(mask.shape + (1,) * (args[0].ndim - mask.ndim))
        return pointwise(graph, Node.where, mask, read(args[2]), read(args[0]))
    if name in _MOVES and (moved := _move(recorder, operator, name, args, kwargs)) is not NotImplemented:
        return moved
    if name in ("clamp", "clamp_min", "clamp_max"):
        rule = clamp_rule(name, by_tensors=bool(tensors_in([*args[1:], *kwargs.values()])))
        return _pointwise(graph, rule, map_tensors(read, args), map_tensors(read, kwargs))
    if name in POINTWISE and not (name.startswith("bitwise") and args[0].dtype != torch.bool):
        return _pointwise(graph, POINTWISE[name], map_tensors(read, args), map_tensors(read, kwargs))
    if name in LINALG:
        return LINALG[name](graph, *map_tensors(read, args), **map_tensors(read, kwargs))
    if name not in RULES:
        return NotImplemented
    args, kwargs = map_tensors(lambda tensor: decode(graph, read(tensor)), (args, kwargs))
    with np.errstate(all="ignore"):
        nodes = RULES[name](*args, **kwargs)
    if isinstance(nodes, tuple):
        return [encode(graph, part) for part in nodes]
    return nodes if nodes is NotImplemented else encode(graph, nodes)


def _pointwise(graph: Graph, function: Any, args: Any, kwargs: Any) -> Refs:
    given: dict[Any, Any] = dict([*enumerate(args), *kwargs.items()])
    keys = [key for key, value in given.items() if value is not None and type(value) is not str]
    arrays = [x if isinstance(x := given[key], np.ndarray) else np.array(graph.lift(x).ref) for key in keys]

    def by_keys(*nodes: Node) -> Node:
        values = given | dict(zip(keys, nodes, strict=True))
        return function(*(values[key] for key in range(len(args))), **{key: values[key] for key in kwargs})

    return pointwise(graph, function if keys == list(given) and not kwargs else by_keys, *arrays)


def _add_at(graph: Graph, x: Refs, places: Tensor, values: Refs) -> Refs:
    """`x` with `values` added at the flat `places`."""
    added = accumulate(graph, x.size, places.numpy().ravel(), np.broadcast_to(values, places.shape).ravel())
    return pointwise(graph, Node.__add__, x, added.reshape(x.shape))


def _move(recorder: Reader, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
    names = [argument.name for argument in internals.schema(operator).arguments]
    given, graph, read = dict(zip(names, args, strict=False)) | kwargs, recorder.graph, recorder.read
    for index in tensors_in([value for key, value in given.items() if key not in _ENTRIES]):
        if not recorder.known(index):
            return recorder.refuse(BRANCH_ADVICE) if index.dtype == torch.bool else NotImplemented
    if "reduce" in given:
        return NotImplemented
    if name == "scatter_add":
        places = torch.arange(args[0].numel()).reshape(args[0].shape).gather(args[1], args[2])
        return _add_at(graph, read(args[0]), places, read(args[3])[tuple(map(slice, places.shape))])
    if given.get("accumulate"):
        places = torch.ops.aten.index(torch.arange(args[0].numel()).reshape(args[0].shape), args[1])
        return _add_at(graph, read(args[0]), places, read(args[2]))
    for key in [key for key in given if key in _ENTRIES]:
        given[key] = map_tensors(lambda tensor: torch.from_numpy(read(tensor)), given[key])
    if "value" in given:
        given["value"] = graph.lift(given["value"]).ref
    return operator(
        *(given[key] for key in names[: len(args)]), **{key: given[key] for key in kwargs}
    ).numpy()
