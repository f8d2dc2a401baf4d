"""Where values live: which variables outlast their braces, and the places of the others in one scratch array."""

import heapq
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ..expressions.graph import Node
from ..expressions.schedule import first_gap
from .branches import Assign, Plan, Statement

_ROW = 16
"""The shortest gap in the scratch array that is filled."""

Braces = tuple[tuple[int, int], ...]
"""The ids of each branch that a statement lies in, and of its side."""


class _Access(NamedTuple):
    target: Node | None
    reads: list[Node]
    braces: Braces
    source: Node | None = None
    """The value, if the target is a choice."""


def _accesses(plan: Plan, statements: Sequence[Statement], braces: Braces) -> Iterator[_Access]:
    """What each statement writes and reads, in the order of the text."""
    for statement in statements:
        if isinstance(statement, Assign):
            target, value = statement
            yield _Access(target, plan.reads(statement), braces, None if value is target else value)
            continue
        yield _Access(None, list(plan.operands([statement.condition])), braces)
        for side in statement.sides:
            yield from _accesses(plan, side, (*braces, (id(statement), id(side))))


def _exclusive(first: Braces, second: Braces) -> bool:
    return any(a[0] == b[0] and a[1] != b[1] for a, b in zip(first, second, strict=False))


class Places:
    """`roots` are read at the end. The `placed` nodes are written straight to where they are wanted.

    Blocks go into the scratch array, and so do the `addressed` scalars.
    """

    def __init__(
        self, plan: Plan, roots: Sequence[Node], placed: Collection[Node], addressed: Collection[Node]
    ) -> None:
        self._accesses = [
            *_accesses(plan, plan.statements, ()),
            _Access(None, list(plan.operands(roots)), ()),
        ]
        self._reads: dict[Node, list[int]] = {}
        self._writes: dict[Node, list[int]] = {}
        for k, (target, reads, _, _) in enumerate(self._accesses):
            for node in reads:
                self._reads.setdefault(node, []).append(k)
            if target is not None and target not in placed:
                self._writes.setdefault(target, []).append(k)
        self.offsets: dict[Node, int] = {}
        self.scratch = 0
        self._place_blocks(self._sharing([node for node in self._writes if node.size]))
        self._place_scalars(self._sharing([node for node in self._writes if node in addressed]))
        self.lasting: dict[int, list[Node]] = {}
        """Variables that are set under one `if` and used under a later one, by the id of the branch they outlast."""
        for node in self._writes.keys() - self.offsets.keys():
            self._check_lasting(node)
        for nodes in self.lasting.values():
            nodes.sort(key=self._writes.__getitem__)

    def _check_lasting(self, node: Node) -> None:
        first = self._accesses[self._writes[node][0]]
        declared = first.braces if first.source is None else first.braces[:-1]
        for depth, brace in enumerate(declared):
            if any(self._accesses[k].braces[depth : depth + 1] != (brace,) for k in self._reads[node]):
                self.lasting.setdefault(brace[0], []).append(node)
                return

    def _place_blocks(self, groups: list[list[Node]]) -> None:
        live: list[tuple[int, int, int]] = []
        for group in groups:
            live, size = [x for x in live if x[2] >= self._writes[group[0]][0]], group[0].size
            start = first_gap(live, size)
            live.append((start, start + size, max(self._reads[node][-1] for node in group)))
            self.offsets |= dict.fromkeys(group, start)
            self.scratch = max(self.scratch, start + size)

    def _sharing(self, nodes: list[Node]) -> list[list[Node]]:
        """A choice takes over the place of one of its sides where it can, so a skipped update copies nothing."""
        groups: dict[Node | None, list[Node]] = {}
        for node in nodes:
            writes = {k: self._accesses[k] for k in self._writes[node]}
            groups[node] = []
            for group in [groups[write.source] for write in writes.values() if write.source in groups]:
                changes = [(k, write.braces) for k, write in writes.items() if write.source not in group]
                reads = [later for member in group for later in self._reads[member]]
                if all(
                    j <= k or _exclusive(self._accesses[j].braces, at) for k, at in changes for j in reads
                ):
                    groups[node] = group
                    break
            groups[node].append(node)
        return [group for node, group in groups.items() if group[0] is node]

    def _place_scalars(self, groups: list[list[Node]]) -> None:
        """Side by side where they can be, so that one entry of a table can stand for a whole row of sums."""
        start, offset = self.scratch, -1
        taken, expiring = bytearray(len(groups) + _ROW), list[tuple[int, int]]()
        for group in groups:
            while (
                expiring and expiring[0][0] <= self._writes[group[0]][0]
            ):  # a statement reads before it writes
                taken[heapq.heappop(expiring)[1]] = 0
            offset += 1
            if taken[offset] or start + offset >= self.scratch:
                offset = taken.find(bytes(_ROW))
            taken[offset], self.scratch = 1, max(self.scratch, start + offset + 1)
            heapq.heappush(expiring, (max(self._reads[node][-1] for node in group), offset))
            self.offsets |= dict.fromkeys(group, start + offset)
