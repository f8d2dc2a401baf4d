"""Where values live: which variables outlast their braces, and each block's place in one scratch array."""

from collections.abc import Collection, Iterator, Sequence

from ..expressions.graph import Node
from .branches import Assign, Plan, Statement

Braces = tuple[int, ...]


def _accesses(
    plan: Plan, statements: Sequence[Statement], braces: Braces
) -> Iterator[tuple[Node | None, list[Node], Braces]]:
    """What each statement writes and reads, in the order of the text."""
    for statement in statements:
        if isinstance(statement, Assign):
            yield statement.target, plan.reads(statement), braces
            continue
        yield None, list(plan.operands([statement.condition])), braces
        yield from ((target, [], braces) for target in statement.targets if not target.size)
        for side in statement.sides:
            yield from _accesses(plan, side, (*braces, id(side)))


class Places:
    """`roots` are read at the end, and the `placed` nodes are written straight to where they are wanted."""

    def __init__(self, plan: Plan, roots: Sequence[Node], placed: Collection[Node]) -> None:
        accesses = [*_accesses(plan, plan.statements, ()), (None, list(plan.operands(roots)), ())]
        last = {node: k for k, (_, reads, _) in enumerate(accesses) for node in reads}
        self.offsets: dict[Node, int] = {}
        self.scratch = 0
        declared: dict[Node, Braces] = {}
        shared: dict[Node, int] = {}
        live: list[Node] = []
        for k, (target, reads, braces) in enumerate(accesses):
            for node in reads:
                while node in declared and braces[: (depth := shared[node])] != declared[node][:depth]:
                    shared[node] -= 1
            if target is None or target in placed or target in self.offsets:
                continue
            if target.size:
                live = [*(node for node in live if last[node] >= k), target]
                self.offsets[target] = self._first_fit(live[:-1], target.size)
                self.scratch = max(self.scratch, self.offsets[target] + target.size)
            elif target not in declared:
                declared[target], shared[target] = braces, len(braces)
        self.lasting: dict[int, list[Node]] = {}
        """Scalars that are set under one `if` and used under a later one, by the id of the side that they outlast."""
        for node, braces in declared.items():
            if shared[node] < len(braces):
                self.lasting.setdefault(braces[shared[node]], []).append(node)

    def _first_fit(self, live: list[Node], size: int) -> int:
        start = 0
        for node in sorted(live, key=self.offsets.__getitem__):
            if start + size <= self.offsets[node]:
                break
            start = self.offsets[node] + node.size
        return start
