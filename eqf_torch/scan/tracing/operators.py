"""Finds the scalar form of one ATen operator."""

from typing import Any, NoReturn, Protocol

import numpy as np
import torch
from torch import Tensor

from .. import internals
from ..expressions.graph import Graph, Node
from .linalg import Array
from .pointwise import POINTWISE
from .rules import ENTRIES, MOVES, RULES, accumulate, each, pointwise

_READS = frozenset({"_local_scalar_dense", "equal", "allclose", "is_nonzero", "nonzero"})
BRANCH_ADVICE = (
    "it reads a tensor's value in Python (`if`, .item(), .tolist(), a boolean index); use torch.where"
)


class Reader(Protocol):
    graph: Graph

    def read(self, tensor: Tensor) -> Array: ...
    def known(self, tensor: Tensor) -> bool: ...
    def refuse(self, reason: str) -> NoReturn: ...


def tensors_in(values: Any) -> list[Tensor]:
    if isinstance(values, Tensor):
        return [values]
    return [x for value in values for x in tensors_in(value)] if isinstance(values, list | tuple) else []


def map_tensors(function: Any, values: Any) -> Any:
    if isinstance(values, Tensor):
        return function(values)
    if isinstance(values, dict):
        return {key: map_tensors(function, value) for key, value in values.items()}
    return [map_tensors(function, value) for value in values] if isinstance(values, list | tuple) else values


def _fills_a_mask(_: Tensor, indices: list[Any], values: Tensor, accumulate: bool = False) -> bool:
    """Whether this is `x[mask] = number`, whose shapes do not depend on the mask."""
    return len(indices) == 1 and indices[0].dtype == torch.bool and not values.ndim and not accumulate


def translate(recorder: Reader, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
    """The nodes of the operator's result, a sequence of them for several results, or NotImplemented."""
    name, kwargs = name.removesuffix("_"), {key: value for key, value in kwargs.items() if key != "out"}
    if name in _READS:
        recorder.refuse(BRANCH_ADVICE)
    if name in ("_to_copy", "copy"):
        source, dtype = (args[1], args[0].dtype) if name == "copy" else (args[0], kwargs.get("dtype"))
        whole = source.is_floating_point() and dtype and not (dtype.is_floating_point or dtype == torch.bool)
        return (
            each(lambda node: node.apply("trunc"), recorder.read(source)) if whole else recorder.read(source)
        )
    nodes: Any = NotImplemented
    if operator.namespace == "aten":
        if name == "index_put" and _fills_a_mask(*args, **kwargs):
            mask = recorder.read(args[1][0])
            mask = mask.reshape(mask.shape + (1,) * (args[0].ndim - mask.ndim))
            nodes = each(Node.where, mask, recorder.read(args[2]), recorder.read(args[0]))
        elif name in MOVES:
            nodes = _move(recorder, operator, name, args, kwargs)
        elif name in POINTWISE and not (name.startswith("bitwise") and args[0].dtype != torch.bool):
            nodes = pointwise(
                recorder.graph, name, *map_tensors(recorder.read, args), **map_tensors(recorder.read, kwargs)
            )
        if nodes is NotImplemented and name in RULES:
            with np.errstate(all="ignore"):
                nodes = RULES[name](*map_tensors(recorder.read, args), **map_tensors(recorder.read, kwargs))
    return nodes


def _move(recorder: Reader, operator: Any, name: str, args: Any, kwargs: Any) -> Any:
    """Run the operator on the positions of the nodes in a table."""
    names = [argument.name for argument in internals.schema(operator).arguments]
    given, table = dict(zip(names, args, strict=False)) | kwargs, [recorder.graph.zero]

    def numbered(tensor: Tensor) -> Tensor:
        table.extend(recorder.read(tensor).flat)
        return torch.arange(len(table) - tensor.numel(), len(table)).reshape(tensor.shape)

    for index in tensors_in([value for key, value in given.items() if key not in ENTRIES]):
        if not recorder.known(index):
            return recorder.refuse(BRANCH_ADVICE) if index.dtype == torch.bool else NotImplemented
    if "reduce" in given:
        return NotImplemented
    if name == "scatter_add":
        places = torch.arange(args[0].numel()).reshape(args[0].shape).gather(args[1], args[2])
        values = recorder.read(args[3])[tuple(map(slice, places.shape))]
        return accumulate(recorder.read(args[0]), places.numpy(), values)
    if given.get("accumulate"):
        places = torch.ops.aten.index(torch.arange(args[0].numel()).reshape(args[0].shape), args[1])
        return accumulate(recorder.read(args[0]), places.numpy(), recorder.read(args[2]))
    given = {key: map_tensors(numbered, value) if key in ENTRIES else value for key, value in given.items()}
    if "value" in given:
        table.append(recorder.graph.lift(given["value"]))
        given["value"] = len(table) - 1
    moved = operator(*(given[key] for key in names[: len(args)]), **{key: given[key] for key in kwargs})
    return np.array(table, dtype=object)[moved.numpy()]
