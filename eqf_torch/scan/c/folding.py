"""Shorter expressions, from what is known: fixed values, and the conditions under which a value is needed."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from ..expressions.graph import LOGICAL, Graph, Node
from ..expressions.shortcut import as_large_as, rebuilt
from ..expressions.trace import ancestors

Facts = frozenset[tuple[Node, bool]]
_NO_FACTS: Facts = frozenset()


def is_choice(node: Node) -> bool:
    """Whether it is a select that one `if` can make."""
    return node.op == "select" and not node.args[0].size


def _implied(condition: Node, holds: bool) -> Iterator[tuple[Node, bool]]:
    yield condition, holds
    if condition.op == "not" or (condition.op, holds) in (("and", True), ("or", False)):
        for arg in condition.args:
            yield from _implied(arg, holds != (condition.op == "not"))


def _facts(nodes: Sequence[Node], roots: Sequence[Node]) -> dict[Node, Facts]:
    """For each node, what is true whenever its value matters."""
    facts = dict.fromkeys(roots, _NO_FACTS)
    arms: dict[tuple[Facts, Node], list[Facts]] = {}
    for node in reversed(nodes):
        own = facts[node]
        handed = [own] * len(node.args)
        if is_choice(node):
            if (key := (own, node.args[0])) not in arms:
                arms[key] = [own, *(own.union(_implied(node.args[0], side)) for side in (True, False))]
            handed = arms[key]
        for arg, new in zip(node.args, handed, strict=True):
            old = facts.setdefault(arg, new)
            if old and old is not new:
                facts[arg] = old & new
    return facts


def _settled(node: Node, facts: Facts) -> bool | None:
    if node.op == "not":
        inner = _settled(node.args[0], facts)
        return None if inner is None else not inner
    return True if (node, True) in facts else False if (node, False) in facts else None


def copied(
    roots: Sequence[Node],
    load: Callable[[Node], Node] | None = None,
    facts: Mapping[Node, Facts] | None = None,
) -> list[Node]:
    """The roots in a new graph, without what serves only gradients. `load` may replace each new load."""
    graph, copies = Graph(), dict[Node, Node]()

    def operand(arg: Node, known: Facts) -> Node:
        value = _settled(arg, known) if known and arg.op in LOGICAL else None
        return copies[arg] if value is None else graph.lift(value)

    for node in ancestors(roots, Node.operands):
        if node.op == "load":
            copy = graph.load(node.value, size=node.size)
            copy = copy if load is None else load(copy)
        elif node.op in ("surrogate", "guard"):
            copy = copies[node.args[0]]
        else:
            known = facts[node] if facts else _NO_FACTS
            copy = rebuilt(graph, node, [operand(arg, known) for arg in node.args])
        copies[node] = copy
    return [as_large_as(copies[root], root) for root in roots]


def specialised(roots: Sequence[Node]) -> list[Node]:
    """Within each side of a choice its condition is a constant, so masks that repeat it fall away."""
    nodes, before = ancestors(roots, Node.operands), None
    while before is None or len(nodes) < 0.98 * before:
        roots, before = copied(roots, facts=_facts(nodes, roots)), len(nodes)
        nodes = ancestors(roots, Node.operands)
    return list(roots)
