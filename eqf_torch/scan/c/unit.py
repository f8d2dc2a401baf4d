"""One C file: a function is traced once, and any set of its results can then be written as a routine."""

import math
from collections.abc import Callable, Mapping, Sequence
from string import Template
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..expressions.arrays import contents, refs_of
from ..expressions.graph import LOGICAL, Node
from ..expressions.program import Section, operations
from ..expressions.shortcut import shortcuts
from ..expressions.trace import Trace, ancestors
from ..lock import building
from ..tracing.recorder import Recorder
from ..tracing.tracer import trace
from ..types import Tensors
from .folding import copied, specialised
from .formulas import Cell, Dialect
from .helpers import FUNCTIONS
from .printer import Printer
from .table import Source, Table

_LONGEST_STRAIGHT = {True: 6_000, False: 12_000}
"""The scalar operations beyond which a routine is written compactly, in float and in double."""
_WORTH_ITS_FLASH = {True: 0.5, False: 0.9}
"""Likewise, the largest share of the step's operations that a shorter step may keep."""
_MOST_COPIES, _MOST_CHANGED = 200, 512
_USUAL, _CHECKS = "usual", ".checks"
_UNROLLING, _MOST_UNROLLED = 4096, 200_000
LABEL = "label:"
"""A result whose name starts so is not computed. The rest of its name stands beside its value in the table."""
_TABLE = "/* Every number that training can change, in the form in which the code uses it. */"


class Routine(NamedTuple):
    body: list[str]
    operations: int
    """Arithmetic and calls of math.h, over all branches."""
    always: int
    """Those outside any branch."""
    scratch: int
    """The numbers in its scratch array, which is on the stack."""


class Unit:
    """`function` maps named tensors like the `examples` to named tensors, and may use those that `owner` holds.

    In C each is a flat array of `PREFIX_real`, or a variable if it has no axes. Truth values are 0 and 1.
    """

    def __init__(
        self,
        function: Callable[[Tensors], Tensors],
        examples: Tensors,
        owner: nn.Module,
        prefix: str,
        float32: bool,
    ) -> None:
        names = {id(x): name for name, x in (*owner.named_buffers(), *owner.named_parameters())}
        traced, recorder = _traced(function, examples, [*owner.parameters(), *owner.buffers()], float32)
        self._dialect, self._inputs, self._calls = Dialect(prefix, float32), traced.inputs, set[str]()
        self._largest_word = -1
        self._sources = {
            number: Source(
                names.get(id(tensor), "a tensor of the model"),
                tensor.detach().double().numpy(),
                isinstance(tensor, nn.Parameter),
            )
            for number, (tensor, _) in enumerate(recorder.captured, len(examples))
        }
        self.shapes = {field.name: field.shape for field in traced.outputs}
        """Of the results."""
        self._values = dict(zip(self.shapes, traced.values, strict=True))
        self._values[_USUAL], self._usual = [x for x, _ in traced.usual], [x for _, x in traced.usual]
        self._values = self._mapped(lambda roots: copied(roots, self._plainly))
        self._table: Table | None = None

    def _mapped(self, change: Callable[[list[Node]], list[Node]]) -> dict[str, list[Node]]:
        new = iter(change([node for row in self._values.values() for node in row]))
        return {name: [next(new) for _ in row] for name, row in self._values.items()}

    def _plainly(self, load: Node) -> Node:
        """A truth value as one, and a buffer's zeros and ones as constants. No parameter's value shapes the code."""
        number, k = load.value
        if self._inputs[number].dtype == torch.bool:
            return load.truth()
        source = self._sources.get(number)
        if source and not (source.is_parameter or load.size) and source.values.flat[k] in (-1, 0, 1):
            return load.graph.lift(source.values.flat[k])
        return load

    def same(self, first: str, second: str) -> bool:
        """Whether two results are always equal."""
        return self._values[first] == self._values[second]

    def settle(self, carried: str, starts: Sequence[str], following: str) -> None:
        """Fold in those entries of the argument `carried` that never change.

        It is first one of the results `starts`, and from then on the result `following`.
        """
        number = [field.name for field in self._inputs].index(carried)
        columns = enumerate(zip(*(self._values[name] for name in starts), strict=True))
        fixed = {
            (number, k): a.value for k, (a, *others) in columns if a.op == "constant" and {*others} <= {a}
        }

        def load(node: Node) -> Node:
            return node.graph.lift(fixed[node.value]) if node.value in fixed else node

        while fixed:
            after = copied(self._values[following], load)
            moved = [(n, k) for (n, k), value in fixed.items() if after[k] is not after[k].graph.lift(value)]
            if not moved:
                self._values = self._mapped(lambda roots: copied(roots, load))
                return
            fixed = {cell: value for cell, value in fixed.items() if cell not in moved}

    def shorten(self, results: Mapping[str, str | None]) -> dict[str, list[tuple[str, int]]]:
        """Add results for the usual cases of these, each of which takes the place of an argument, or of none.

        It gives their names, with the entries that each holds: those that differ from the arguments.
        """
        usual, found = zip(self._values.pop(_USUAL), self._usual, strict=True), {}
        stores = [((name, k), node) for name in results for k, node in enumerate(self._values[name])]
        loads = [node for node in ancestors((x for _, x in stores), Node.operands) if node.op == "load"]
        graph, places = loads[0].graph, dict[int, Any]()
        for load in loads:
            number, first = load.value
            places |= {ref: (self._inputs[number].name, k) for k, ref in enumerate(refs_of(load).flat, first)}
        step, share = Section(stores, {x: x.value for x in loads}), _WORTH_ITS_FLASH[self._dialect.float32]
        for number, short in enumerate(shortcuts(step, usual, graph, share)):
            entries = (
                ((name, k), int(ref))
                for (name, first), x in short.stores
                for k, ref in enumerate(contents(x).flat, first)
            )
            changed = {(name, k): ref for (name, k), ref in entries if places.get(ref) != (results[name], k)}
            if len(changed) <= _MOST_CHANGED:
                found[name := f"usual{number}"], self.shapes[name] = list(changed), (len(changed),)
                self._values |= {
                    name: list(map(graph.scalar, changed.values())),
                    name + _CHECKS: short.checks,
                }
        return found

    def _finished(self) -> Table:
        if self._table is None:
            self._values.pop(_USUAL, None)
            self._values = self._mapped(specialised)
            labels = {
                row[0]: name[len(LABEL) :] for name, row in self._values.items() if name.startswith(LABEL)
            }
            roots = [node for name, row in self._values.items() if not name.startswith(LABEL) for node in row]
            self._table = Table(roots, self._sources, labels)
        return self._table

    def routine(self, reads: Mapping[str, str], writes: Mapping[str, str]) -> Routine:
        """The statements that put results where `writes` says, from arguments that are where `reads` says.

        Those for a usual case return 0 as soon as they find that it does not hold.
        """
        table = self._finished()
        known = {node: Cell(f"{self._dialect.prefix}_learned", k) for node, k in table.offsets.items()}
        stores = [
            (Cell(place, k if self.shapes[name] else None), node)
            for name, place in writes.items()
            for k, node in enumerate(self._values[name])
        ]
        checks = [node for name in writes for node in self._values.get(name + _CHECKS, ())]
        nodes = Section(stores, known, checks).nodes()  # type: ignore[arg-type]
        for node in nodes:
            if node.op == "load" and node not in known:
                field = self._inputs[node.value[0]]
                known[node] = Cell(reads[field.name], node.value[1] if field.shape else None)
        scalars = _arithmetic([node for node in nodes if not node.size and node not in known])
        compact = scalars > _LONGEST_STRAIGHT[self._dialect.float32] or len(stores) > scalars + _MOST_COPIES
        printer = Printer(self._dialect, stores, known, compact, checks)
        body, plan = printer.lines(), printer.plan
        self._calls |= printer.calls
        self._largest_word = max(self._largest_word, printer.largest_word)
        counts = (_arithmetic(nodes) for nodes in (plan.nodes, plan.always()))
        return Routine(body, next(counts), next(counts), printer.places.scratch)

    def preamble(self) -> str:
        """What the routines written so far rely on: the table and the helpers."""
        (prefix, float32), real, table = self._dialect, self._dialect.real, self._finished()
        words = {"prefix": prefix, "real": real, "f": "f" * float32}
        parts = [Template(text).substitute(words) for name, text in FUNCTIONS.items() if name in self._calls]
        if self._largest_word >= 0:
            parts.insert(
                0, f"typedef unsigned {'short' if self._largest_word < 2**16 else 'long'} {prefix}_word;"
            )
        if table.size:
            opening = f"{_TABLE}\nstatic const {real} {prefix}_learned[{table.size}] = {{"
            parts.insert(0, "\n".join([opening, *table.lines(float32), "};"]))
        return "\n\n".join(parts)


def _traced(
    function: Callable[[Tensors], Tensors], examples: Tensors, held: list[Tensor], small: bool
) -> tuple[Trace, Recorder]:
    """A block holds its zeros, and both halves of a symmetric matrix. A `small` target has no room for that."""

    def attempt(large: int | None) -> tuple[Trace, Recorder, int]:
        with building():
            traced, recorder = trace(
                lambda _, __, x: ({}, function(x)), ({}, {}, examples), False, held, True, large
            )
        zeros = sum(2 * math.prod(node.value[:3]) for node in traced.nodes if node.op == "sparse")
        return traced, recorder, _arithmetic(traced.nodes) + zeros

    best = attempt(None)
    if small and best[2] < _MOST_UNROLLED and any(node.size for node in best[0].nodes):
        unrolled = attempt(_UNROLLING)
        best = unrolled if 2 * unrolled[2] < best[2] else best
    return best[:2]


def _arithmetic(nodes: Sequence[Node]) -> int:
    counts = operations(nodes)
    return sum(count for kind, count in counts.items() if kind not in {*LOGICAL, "select", "move"})
