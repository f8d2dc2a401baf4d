"""Plans the forward and backward time loops: what is computed before, at and after the steps, and where it lives.

Memory is in named regions of cells, a cell holding one number for each SIMD lane. "carry" and "adjoint" are read
by a step, which writes "next". A *timed* region has a row for each step.
"""

import itertools
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import torch

from .derivative import pull_back
from .graph import Node, ancestors
from .trace import Trace

Cell = tuple[str, int]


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
    """Straight-line code: store these nodes, given that the `known` ones can be loaded."""

    stores: list[tuple[Cell, Node]]
    known: dict[Node, Cell]
    checks: list[Node] = field(default_factory=list)
    """Truth values that must hold for the stores to be right."""

    def nodes(self) -> list[Node]:
        known, roots = self.known, [*self.checks, *(node for _, node in self.stores)]
        return ancestors(roots, lambda node: () if node in known else node.operands())

    def operations(self) -> Counter[str]:
        free = ("constant", "surrogate", "neg")
        return Counter(node.op for node in self.nodes() if node not in self.known and node.op not in free)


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
        self.links = [
            (self.loads.get((number, k)), node)
            for number in range(self.carried)
            for k, node in enumerate(trace.values[number])
        ]
        """Each number of the carry, before and after a step."""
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
        cells = {node: ("hoisted", k) for k, node in enumerate(kept)}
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
                old for old, new in self.links if old is not None and new in varied and old not in varied
            }
            if not fresh:
                return varied
            varied |= fresh

    def _useful(self, given: Collection[int]) -> list[int]:
        """The numbers of the carry that some output with a cotangent depends on."""
        useful = {k for i in given if i < self.carried for k in range(self.starts[i], self.starts[i + 1])}
        roots = [node for number in given for node in self.trace.values[number]]
        reached: set[Node] = set()
        while roots:
            reached.update(ancestors(roots, lambda node: () if node in reached else node.sources()))
            fresh = {k for k, (old, _) in enumerate(self.links) if old in reached} - useful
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

        def load(cell: Cell) -> Node:
            node = graph.load(cell)
            known[node] = cell
            return node

        seeds = [(self.links[k][1], ("adjoint", k)) for k in useful]
        for number in sorted(given):
            if number >= self.carried:
                seeds += [(node, (f"cotangent{number}", k)) for k, node in enumerate(trace.values[number])]
        seeds = [(node, cell) for node, cell in seeds if node in varied]
        active = ancestors((node for node, _ in seeds), lambda node: varied.intersection(node.sources()))
        inner, outer = ([node for node in active if (node in changing) == side] for side in (True, False))

        # The cotangents of hoisted values add up over the steps, and go through the hoisted work once.
        border = {source for node in inner for source in node.sources()} | {node for node, _ in seeds}
        sums = {node: load(("sum", k)) for k, node in enumerate(node for node in outer if node in border)}
        cotangents = dict(sums)
        for node, cell in seeds:
            cotangents[node] = cotangents.get(node, graph.zero) + load(cell)
        pull_back(reversed(inner), cotangents, varied)
        stores = [(known[total], cotangents[node]) for node, total in sums.items()]
        stores += [(("next", k), cotangents.get(self.links[k][0], graph.zero)) for k in useful]  # type: ignore[arg-type]
        pull_back(reversed(outer), sums, varied)

        last: list[tuple[Cell, Node]] = []
        for number in sorted(wanted):
            found, section = (cotangents, stores) if number in self.timed else (sums, last)
            for k in range(trace.inputs[number].size if number >= self.carried else 0):
                section.append(((f"gradient{number}", k), found.get(self.loads.get((number, k)), graph.zero)))  # type: ignore[arg-type]
        ports = [
            self._input_port(number, "carry", "input", False)
            for number in range(self.carried, len(trace.inputs))
        ]
        ports += [self._output_port(number, "adjoint", "cotangent", False) for number in sorted(given)]
        ports += [self._input_port(number, "adjoint", "gradient", True) for number in sorted(wanted)]
        return Program(
            trace.dtype, True, self.starts[-1], ports, *self._hoist(stores, known), Section(last, known)
        )
