"""Shorter steps for the usual cases. Each checks its assumptions as it goes, and hands over if one fails.

Folding an assumption in also simplifies the work that always runs, which skipping cannot. Only the forward kernel
of a single sequence takes shortcuts: in a batch, rounding would then depend on the other sequences.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from .arrays import block, contents
from .graph import LOGICAL, STRUCTURAL, Graph, Node
from .program import Cell, Section
from .trace import ancestors

_FOLDING: dict[str, Callable[..., Node]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "eq": Node.equals,
    "guard": Node.guard,
    "select": Node.where,
    "surrogate": lambda value: value,
}


def _implied(node: Node, value: float) -> Iterator[tuple[Node, float]]:
    """The same assumption about the simplest values, which other work may share."""
    if node.op in ("surrogate", "guard"):
        yield from _implied(node.args[0], value)
    elif (node.op, value) in (("not", 0), ("not", 1), ("and", 1), ("or", 0)):
        for arg in node.args:
            yield from _implied(arg, 1 - value if node.op == "not" else value)
    elif node.op != "constant":
        yield node, value


def shortcuts(
    step: Section, usual: Iterable[tuple[Node, float]], graph: Graph | None = None, share: float = 0.9
) -> list[Section]:
    """The steps to try in turn. The k-th assumes each node's k-th usual value, or its last.

    Each keeps at most this `share` of the operations. It has a graph of its own, which keeps its work in order,
    unless that of the step is given.
    """
    values: dict[Node, dict[float, None]] = {}
    for node, value in (pair for hint in usual for pair in _implied(*hint)):
        values.setdefault(node, {})[value] = None
    count = max(map(len, values.values()), default=0)
    cases = [{node: list(own)[: k + 1][-1] for node, own in values.items()} for k in range(count)]
    most = share * step.operations().total() if cases else 0
    return [
        short
        for case in cases
        if (short := _folded(step, case, graph or Graph())) and short.operations().total() <= most
    ]


def rebuilt(graph: Graph, node: Node, operands: Sequence[Node]) -> Node:
    """The node's operation on other operands, folded. A block may fold to a scalar, which stands for every entry."""
    if node.op == "constant":
        return graph.lift(node.value)
    first, *others = operands
    if node.op == "entry" and first.op == "pack":
        return first.args[node.value]
    if node.op == "entry":
        return graph.scalar(first.ref + node.value) if first.size else first
    if node.op in STRUCTURAL:
        return graph.block(node.op, map(as_large_as, operands, node.args), node.value, node.size)
    copy = _FOLDING[node.op](first, *others) if node.op in _FOLDING else first.apply(node.op, *others)
    if node.op == "select" and copy.op in ("and", "or") and copy not in others:
        return graph.make("select", *operands)  # of truth values, whose work `and` would not skip
    return copy


def as_large_as(copy: Node, node: Node) -> Node:
    """A block again, where one has folded to a scalar."""
    return copy if copy.size == node.size else block(copy.graph, np.full(node.size, copy.ref))


def _folded(step: Section, assumed: Mapping[Node, float], graph: Graph) -> Section | None:
    """The step with these values folded in; None if they contradict each other."""
    known, copies, checks = dict[Node, Cell](), dict[Node, Node](), dict[Node, Node]()
    for node in step.nodes():
        if node in step.known:
            copy = node if node.graph is graph else graph.load(step.known[node], size=node.size)
            known[copy] = step.known[node]
        else:
            copy = rebuilt(graph, node, [copies[arg] for arg in node.operands()])
            if copy.op in ("pack", "gather"):  # most of what it copies may now be in order
                copy = block(graph, contents(copy))
        if node in assumed:
            checks[node] = copy if copy.op in LOGICAL and assumed[node] == 1 else copy.equals(assumed[node])
            copy = graph.lift(assumed[node])
        copies[node] = copy

    def needs(node: Node) -> Sequence[Node]:
        args = () if node in step.known else node.operands()
        if args and node.op == "select" and (condition := copies[args[0]]).op == "constant":
            return args[0], args[1 if condition.value else 2]
        return args

    used = [checks.get(node, graph.one) for node in ancestors((node for _, node in step.stores), needs)]
    stores = [(cell, as_large_as(copies[node], node)) for cell, node in step.stores]
    return None if graph.zero in used else Section(stores, known, [x for x in used if x is not graph.one])
