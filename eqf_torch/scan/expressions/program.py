"""Plans the forward and backward time loops: what is computed before, at and after the steps, and where it lives.

Memory is in named regions of cells, a cell holding one number for each SIMD lane. "carry" and "adjoint" are read
by a step, which writes "next". A *timed* region has a row for each step.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch

from .arrays import block, refs_of, sizes_of
from .derivative import Cotangents
from .graph import STRUCTURAL, Node
from .trace import Trace, ancestors

Cell = tuple[str, int]

_MULTIPLICATIONS: dict[str, Callable[[Any], int]] = {
    "product": lambda shape: math.prod(shape[:3]),
    "sparse": lambda shape: len(shape[3].places) * shape[2],
    "solve": lambda shape: shape[0] ** 2 * shape[1] // 2,
    "cholesky": lambda size: size**3 // 6,
    "eliminate": lambda shape: shape[0] ** 2 * shape[1] // 2,
}


def room(node: Node) -> int:
    """The cells that a node takes. Blocks are rounded up, which keeps most of them aligned."""
    return node.size + -node.size % 8 or 1


def operations(nodes: Iterable[Node]) -> Counter[str]:
    """The scalar operations, by kind, that these nodes stand for. Copies count as "move"."""
    counts: Counter[str] = Counter()
    for node in nodes:
        if node.op in _MULTIPLICATIONS:
            counts.update(dict.fromkeys(("mul", "add"), _MULTIPLICATIONS[node.op](node.value)))
        elif node.op not in ("constant", "load", "surrogate", "neg", "entry"):
            counts["move" if node.op in STRUCTURAL else node.op] += node.size or 1
    return counts


class Port(NamedTuple):
    """A tensor that the kernel copies into cells, or out of them."""

    region: str
    start: int
    size: int
    dtype: torch.dtype
    timed: bool
    outgoing: bool


@dataclass
class Section:
    """Code for one pass: store these nodes, given that the `known` ones can be loaded. A block fills a run of cells."""

    stores: list[tuple[Cell, Node]]
    known: dict[Node, Cell]
    checks: list[Node] = field(default_factory=list)
    """Truth values that must hold for the stores to be right."""

    def nodes(self) -> list[Node]:
        known, roots = self.known, [*self.checks, *(node for _, node in self.stores)]
        return ancestors(roots, lambda node: () if node in known else node.operands())

    def operations(self) -> Counter[str]:
        return operations(node for node in self.nodes() if node not in self.known)

    def extent(self, region: str) -> int:
        """How many cells of the region the stores reach."""
        return max((cell[1] + room(node) for cell, node in self.stores if cell[0] == region), default=0)


@dataclass
class Program:
    """The ports are the inputs, and then the outputs or else the cotangents and the gradients."""

    dtype: torch.dtype
    backward: bool
    carry_size: int
    ports: list[Port]
    before: Section
    step: Section
    after: Section = field(default_factory=lambda: Section([], {}))
    usual: list[tuple[Node, float]] = field(default_factory=list)


class Planner:
    """`timed` are the inputs that change from step to step. Work on the others alone is done once."""

    def __init__(self, trace: Trace, timed: Collection[int]) -> None:
        self.trace, self.timed, self.carried = trace, timed, trace.counts[0]
        self.starts = [0, *itertools.accumulate(field.size for field in trace.inputs[: self.carried])]
        self.loads = {node.value: node for node in trace.nodes if node.op == "load"}
        self.cells = {
            node: self._cell(number, k, "carry", "input") for (number, k), node in self.loads.items()
        }
        self.links = {
            self.starts[number] + k: (self.loads.get((number, k)), node)
            for number in range(self.carried)
            for k, node in enumerate(trace.values[number])
        }
        """Each scalar or block of the carry, by its first cell, before and after a step."""
        self.changing = {node for (i, _), node in self.loads.items() if i < self.carried or i in timed}

    def _cell(self, number: int, k: int, carry: str, other: str) -> Cell:
        return (carry, self.starts[number] + k) if number < self.carried else (f"{other}{number}", k)

    def _input_port(self, number: int, carry: str, other: str, outgoing: bool) -> Port:
        field, cell = self.trace.inputs[number], self._cell(number, 0, carry, other)
        return Port(*cell, field.size, field.dtype, number in self.timed, outgoing)

    def _output_port(self, number: int, carry: str, other: str, outgoing: bool) -> Port:
        field, cell = self.trace.outputs[number], self._cell(number, 0, carry, other)
        return Port(*cell, field.size, field.dtype, number >= self.carried, outgoing)

    def _hoist(self, stores: list[tuple[Cell, Node]], known: dict[Node, Cell]) -> tuple[Section, Section]:
        """Split into the work that is the same at every step, and the rest."""
        nodes = Section(stores, known).nodes()
        changing = self.changing | (known.keys() - self.cells.keys())
        border = [node for _, node in stores]
        for node in nodes:
            if not changing.isdisjoint(node.operands()):
                changing.add(node)
                border.extend(node.operands())
        kept = [
            n for n in dict.fromkeys(border) if n not in changing and n not in known and n.op != "constant"
        ]
        starts = itertools.accumulate((room(node) for node in kept), initial=0)
        cells = {node: ("hoisted", start) for node, start in zip(kept, starts, strict=False)}
        return Section([(cell, node) for node, cell in cells.items()], known), Section(stores, known | cells)

    def forward(self) -> Program:
        trace = self.trace
        ports = [self._input_port(number, "carry", "input", False) for number in range(len(trace.inputs))]
        ports += [self._output_port(number, "carry", "result", True) for number in range(len(trace.outputs))]
        stores = [
            (self._cell(number, k, "next", "result"), node)
            for number, row in enumerate(trace.values)
            for k, node in enumerate(row)
        ]
        before, step = self._hoist(stores, self.cells)
        return Program(trace.dtype, False, self.starts[-1], ports, before, step, usual=trace.usual)

    def varied(self, wanted: Collection[int]) -> set[Node]:
        """The nodes that depend differentiably on the `wanted` inputs, after any number of steps."""
        varied = {node for (number, _), node in self.loads.items() if number in wanted}
        while True:
            for node in self.trace.nodes:
                if not varied.isdisjoint(node.sources()):
                    varied.add(node)
            fresh = {
                old
                for old, new in self.links.values()
                if old is not None and new in varied and old not in varied
            }
            if not fresh:
                return varied
            varied |= fresh

    def _useful(self, given: Collection[int]) -> list[int]:
        """The numbers of the carry that some output with a cotangent depends on."""
        useful = {k for i in given if i < self.carried for k in range(self.starts[i], self.starts[i + 1])}
        useful &= self.links.keys()
        roots = [node for number in given for node in self.trace.values[number]]
        reached: set[Node] = set()
        while roots:
            reached.update(ancestors(roots, lambda node: () if node in reached else node.sources()))
            fresh = {k for k, (old, _) in self.links.items() if old in reached} - useful
            useful |= fresh
            roots = [self.links[k][1] for k in fresh]
        return sorted(useful)

    def backward(self, wanted: Collection[int], given: Collection[int]) -> Program:
        """Gradients for the `wanted` inputs, from cotangents of the `given` outputs. Each step is recomputed."""
        trace, graph, known = self.trace, self.trace.graph, dict(self.cells)
        varied, useful = self.varied(wanted), self._useful(given)
        changing = set(self.changing)
        for node in trace.nodes:
            if not changing.isdisjoint(node.args):
                changing.add(node)

        def load(cell: Cell, size: int) -> Node:
            node = graph.load(cell, size=size)
            known[node] = cell
            return node

        def gradient(cotangents: Cotangents, node: Node | None, size: int) -> Node:
            if size:
                return block(graph, np.zeros(size, np.int64) if node is None else cotangents.take(node))
            return graph.zero if node is None else cotangents.take(node)

        seeds = [(self.links[k][1], ("adjoint", k)) for k in useful]
        for number in sorted(given):
            if number >= self.carried:
                seeds += [(node, (f"cotangent{number}", k)) for k, node in enumerate(trace.values[number])]
        seeds = [(node, cell) for node, cell in seeds if node in varied]
        active = ancestors(
            (node for node, _ in seeds), lambda node: filter(varied.__contains__, node.sources())
        )
        each, once = Cotangents(varied), Cotangents(varied)
        for node, cell in seeds:
            each.add(node, refs_of(load(cell, node.size)) if node.size else load(cell, 0))
        each.pull_back(node for node in reversed(active) if node in changing)

        # The cotangents of hoisted values add up over the steps, and go through the hoisted work once.
        outer, start = [node for node in active if node not in changing], 0
        stores: list[tuple[Cell, Node]] = []
        for node in outer:
            share = each.take(node)
            if node.size and len(live := np.flatnonzero(share)):
                added, old = block(graph, share[live]), load(("sum", start), len(live))
                share[live] = refs_of(old)
            elif not node.size and share is not graph.zero:
                added, share = share, (old := load(("sum", start), 0))
            else:
                continue
            once.add(node, share)
            stores.append((("sum", start), old + added))
            start += room(old)
        once.pull_back(reversed(outer))
        stores += [(("next", k), gradient(each, self.links[k][0], self.links[k][1].size)) for k in useful]

        last: list[tuple[Cell, Node]] = []
        for number in sorted(number for number in wanted if number >= self.carried):
            found, section = (each, stores) if number in self.timed else (once, last)
            size = trace.inputs[number].size
            for k, own in enumerate(sizes_of(graph, size)):
                section.append(((f"gradient{number}", k), gradient(found, self.loads.get((number, k)), own)))
        ports = [
            self._input_port(number, "carry", "input", False)
            for number in range(self.carried, len(trace.inputs))
        ]
        ports += [self._output_port(number, "adjoint", "cotangent", False) for number in sorted(given)]
        ports += [self._input_port(number, "adjoint", "gradient", True) for number in sorted(wanted)]
        return Program(
            trace.dtype, True, self.starts[-1], ports, *self._hoist(stores, known), Section(last, known)
        )
