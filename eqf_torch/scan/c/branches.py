"""Turns expressions into statements. Work that only one side of a choice needs goes inside its `if`."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..expressions.graph import STRUCTURAL, Node
from ..expressions.trace import ancestors
from .folding import is_choice

FREE = frozenset({"neg", "not", "entry"})
"""These cost nothing, so they are written out wherever they are used."""
_DEEPEST = 8
_LONGEST, _LONGEST_FLAT = 8, 80
"""The most operations in one statement."""

Side = tuple[Node, int]
"""A condition, and which argument of a select on it: 1 or 2."""
Scope = tuple[Side, ...]
"""The sides that every use of a node lies behind, outermost first."""


class Assign(NamedTuple):
    """Give `target` the value of `value`: its own operation, or one side of its choice."""

    target: Node
    value: Node


class Branch(NamedTuple):
    condition: Node
    targets: list[Node]
    sides: tuple[list["Assign | Branch"], ...]


Statement = Assign | Branch


def _bracketed(node: Node) -> Sequence[Node]:
    """The arguments that could not stand in a plain sum of products."""
    if node.op == "mul" or (node.op in ("add", "sub") and all(arg.op in ("add", "sub") for arg in node.args)):
        return node.args[: 2 if node.op == "mul" else 1]
    return ()


class Plan:
    """The statements that compute the roots. Constants and the `known` nodes need none.

    If `flat`, a statement is a plain sum of products wherever it can be, however long. Each of the `checks` comes as
    early as it can, as a branch with no sides.
    """

    def __init__(
        self, roots: Sequence[Node], known: Collection[Node], flat: bool = False, checks: Sequence[Node] = ()
    ) -> None:
        roots = [*checks, *roots]
        self.known, self._roots = known, set(roots)
        reached = ancestors(roots, lambda node: () if node in known else node.args)
        self.nodes = [node for node in reached if node not in known and node.op != "constant"]
        self._scopes = self._find_scopes()
        self.inlined = self._find_inlined(flat)
        """The nodes that have no variable, but stand in the expression that uses them."""
        self._done = {*reached} - {*self.nodes}
        self.statements = [x for one in checks for x in (*self._statements([one], ()), Branch(one, [], ()))]
        self.statements += self._statements(roots, ())

    def _branches(self, node: Node) -> bool:
        return is_choice(node) and len(self._scopes[node]) < _DEEPEST

    def _find_scopes(self) -> dict[Node, Scope]:
        scopes = self._scopes = dict.fromkeys(self._roots, ())
        for node in reversed(self.nodes):
            own, branches = scopes[node], self._branches(node)
            for slot, arg in enumerate(node.args):
                new = (*own, (node.args[0], slot)) if branches and slot else own
                old = scopes.setdefault(arg, new)
                if old and old is not new:
                    scopes[arg] = tuple(side for side in old if side in new)
        return scopes

    def _find_inlined(self, flat: bool) -> set[Node]:
        uses, tied = Counter(dict.fromkeys(self._roots, 2)), set()
        for node in reversed(self.nodes):
            for arg in node.args:
                uses[arg] += uses[node] if node.op in FREE and not node.size else 1
                # A scalar would be computed again in each round of a loop, and only loops read a block in order.
                if (node.op in STRUCTURAL) if arg.size else (node.size and node.op != "pack"):
                    tied.add(arg)
            if flat and not node.size:
                tied.update(_bracketed(node))
        # A loop may write over the block that an entry is from.
        looped = {
            x for node in self.nodes if node.size and node.op != "pack" for x in node.args if not x.size
        }
        lengths: dict[Node, int] = {}
        for node in self.nodes:
            length = 1 + sum(lengths.get(arg, 0) for arg in node.args)
            once = uses[node] == 1 and node not in tied and node.op not in STRUCTURAL
            if node.op in FREE and not node.size and node not in looped:
                lengths[node] = length - 1
            elif once and length < (_LONGEST_FLAT if flat else _LONGEST) and not self._branches(node):
                lengths[node] = length
        return set(lengths)

    def operands(self, nodes: Iterable[Node]) -> Iterator[Node]:
        """The variables, constants and known nodes that the expressions for these nodes read."""
        for node in nodes:
            yield from self.operands(node.args) if node in self.inlined else [node]

    def reads(self, statement: Assign) -> list[Node]:
        target, value = statement
        return list(self.operands(value.args if value is target else [value]))

    def _missing(self, nodes: Iterable[Node]) -> list[Node]:
        """What has yet to be computed for these nodes, and for the conditions that they lie behind."""
        found = [node for node in self.operands(nodes) if node not in self._done]
        conditions = self.operands({side[0]: None for node in found for side in self._scopes[node]})
        return [*found, *(node for node in conditions if node not in self._done)]

    def _statements(self, roots: Sequence[Node], scope: Scope) -> list[Statement]:
        """Compute the roots, which lie in this scope or deeper. Choices on one condition wait, and share an `if`."""
        done, statements = self._done, list[Statement]()
        waiting: dict[Node, list[Node]] = {}
        passed: set[Node] = set()

        def is_own(node: Node) -> bool:
            return len(self._scopes[node]) == len(scope) and node not in self.inlined

        def choose(condition: Node) -> None:
            targets = waiting.pop(condition)
            values = {slot: [target.args[slot] for target in targets] for slot in (1, 2)}
            for slot, own in values.items():
                statements.extend(self._elsewhere(own, (*scope, (condition, slot))))
            sides = (
                [*self._statements(own, (*scope, (condition, slot))), *map(Assign, targets, own)]
                for slot, own in values.items()
            )
            statements.append(Branch(condition, targets, tuple(sides)))
            done.update(targets)

        needed = ancestors(self._missing(roots), lambda node: () if node in done else node.args)
        for node in [node for node in needed if node not in done and is_own(node)]:
            pending = list(node.args)
            while pending:
                source = pending.pop()
                if source in done or source in passed:
                    continue
                if is_own(source):
                    choose(source.args[0])
                else:
                    passed.add(source)
                    pending += source.args
            if self._branches(node):
                waiting.setdefault(node.args[0], []).append(node)
            else:
                statements.append(Assign(node, node))
                done.add(node)
        for condition in list(waiting):
            choose(condition)
        return statements + self._guarded(self._missing(roots), scope)

    def _elsewhere(self, roots: Sequence[Node], scope: Scope) -> list[Statement]:
        """Before the scope is entered, compute what its roots share with other branches, behind an `if` of its own."""

        def is_inside(node: Node) -> bool:
            return node not in self._done and (
                node in self.inlined or self._scopes[node][: len(scope)] == scope
            )

        reached = ancestors(self._missing(roots), lambda node: node.args if is_inside(node) else ())
        return self._guarded([node for node in reached if not is_inside(node)], scope[:-1])

    def _guarded(self, nodes: Sequence[Node], scope: Scope) -> list[Statement]:
        """Compute nodes that lie deeper than this scope."""
        groups: dict[Side, list[Node]] = {}
        for node in nodes:
            if node not in self._done:
                groups.setdefault(self._scopes[node][len(scope)], []).append(node)
        statements: list[Statement] = []
        for side, members in groups.items():
            statements += self._elsewhere(members, (*scope, side))
            if inner := self._statements(members, (*scope, side)):
                statements.append(Branch(side[0], [], (inner, []) if side[1] == 1 else ([], inner)))
        return statements

    def always(self) -> list[Node]:
        """The nodes that are computed whichever way the choices go."""
        return [node for node in self.nodes if not self._scopes[node]]
