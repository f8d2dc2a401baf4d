"""A traced step: what goes in, what comes out, and the expressions between them."""

import hashlib
import math
import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch

from .graph import STRUCTURAL, Graph, Node, position

_EXPRESSIONS = ("graph", "values", "usual")


def ancestors(roots: Iterable[Node], parents: Callable[[Node], Iterable[Node]]) -> list[Node]:
    """The roots and all that they come from, arguments first."""
    roots = list(roots)
    if not roots:
        return []
    nodes, found = roots[0].graph.nodes, []
    marks = bytearray(len(nodes))
    for root in roots:
        marks[root.index] = 1
    index = len(marks)
    while (index := marks.rfind(1, 0, index)) >= 0:
        found.append(nodes[index])
        for parent in parents(nodes[index]):
            marks[parent.index] = 1
    return found[::-1]


class Field(NamedTuple):
    """A tensor that goes into or comes out of one step."""

    name: str
    shape: tuple[int, ...]
    dtype: torch.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass
class Trace:
    """Inputs are the carry, constants, sample and captured tensors; outputs are the new carry and the results.

    Entry k of input i is loaded from the cell `(i, k)`. A large input or output is one block, and not scalars.
    """

    graph: Graph
    inputs: list[Field]
    counts: tuple[int, ...]
    """How many inputs belong to the carry, the constants and the sample."""
    outputs: list[Field]
    values: list[list[Node]]
    """The entries of each output."""
    dtype: torch.dtype
    """The type of all arithmetic."""
    usual: list[tuple[Node, float]]
    """The values that these nodes are said to have at most samples."""
    summary: Any = None
    """What `Fused` needs to find and run its kernels."""

    @cached_property
    def nodes(self) -> list[Node]:
        return ancestors((node for row in self.values for node in row), lambda node: node.args)

    def __getstate__(self) -> dict[str, Any]:
        """Only the nodes that count, as rows: the graph is too deep for pickle's recursion."""
        nodes = ancestors([*self.nodes, *(node for node, _ in self.usual)], lambda node: node.args)
        rows = [(x.index, x.op, x.value, x.size, x.differentiable, *map(position, x.args)) for x in nodes]
        values = [list(map(position, row)) for row in self.values]
        usual = [(node.index, value) for node, value in self.usual]
        rest = {name: x for name, x in vars(self).items() if name not in (*_EXPRESSIONS, "nodes")}
        return rest | {"_stored": pickle.dumps((self.graph.large, rows, values, usual))}

    def __getattr__(self, name: str) -> Any:
        """The expressions are rebuilt when they are first needed, which they are not if the kernel is cached."""
        if name not in _EXPRESSIONS:
            raise AttributeError(name)
        vars(self).update(zip(_EXPRESSIONS, _restored(*pickle.loads(self._stored)), strict=True))
        return vars(self)[name]

    def digest(self, gradients: bool) -> str:
        """Equal for traces that compute the same values and, if asked, the same gradients."""
        roots = [node for row in self.values for node in row]
        numbers: dict[Node, int] = {}
        lines: list[Any] = [[field[1:] for field in self.inputs + self.outputs], self.counts, self.dtype]
        lines.append(self.graph.large)
        for node in self.nodes if gradients else ancestors(roots, Node.operands):
            if node.op == "surrogate" and not gradients and node.size == node.args[0].size:
                numbers[node] = numbers[node.args[0]]
            else:
                numbers[node] = len(lines)
                lines.append(
                    (
                        node.op,
                        node.value,
                        node.size,
                        *map(numbers.get, node.args if gradients else node.operands()),
                    )
                )
        lines += [(numbers.get(node), value) for node, value in self.usual]
        return hashlib.sha256(repr((lines, [numbers[node] for node in roots])).encode()).hexdigest()


def _restored(large: int, rows: Any, values: Any, usual: Any) -> tuple[Graph, Any, Any]:
    graph, nodes = Graph(large), dict[int, Node]()
    for index, op, value, size, differentiable, *places in rows:
        args = [nodes[place] for place in places]
        if not args:
            nodes[index] = graph.load(value, differentiable, size) if op == "load" else graph.lift(value)
        elif op == "entry":
            nodes[index] = graph.scalar(args[0].ref + value)
        else:
            nodes[index] = graph.block(op, args, value, size) if op in STRUCTURAL else graph.make(op, *args)
    return graph, [[nodes[k] for k in row] for row in values], [(nodes[k], value) for k, value in usual]
