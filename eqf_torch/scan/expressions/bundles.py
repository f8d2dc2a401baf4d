"""Scalars that are computed alike, and so can share the lanes that a single sequence leaves idle.

A model that repeats itself, as one of many landmarks does, unrolls into many copies of the same few expressions.
Nodes are of one *kind* if they apply one operation to operands of the same kinds, so none depends on another.
A kind is divided by how its nodes are used, put in the order of their uses, and cut into bundles.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from .graph import COMPARISONS, Node

ELEMENTARY = frozenset({"sin", "cos", "exp", "expm1", "log", "log1p", "tanh"})
_COMMUTATIVE = frozenset({"add", "mul", "and", "or"})
_COSTS = {
    **dict.fromkeys(_COMMUTATIVE | COMPARISONS | {"sub", "abs", "not", "select"}, 1),
    **dict.fromkeys(("reciprocal", "quotient", "sqrt"), 2),
    **dict.fromkeys(ELEMENTARY, 8),
}
"""The operations that can be bundled, in rough numbers of instructions."""
_TOGETHER = 8
FEWEST = 6
"""The smallest kind that is bundled. Shorter vectors, such as those of space, take more shuffles than they save."""
_WORTHWHILE = 0.5
"""The largest share of the instructions that bundles may keep, shuffles included."""


@dataclass(eq=False)
class Bundle:
    nodes: list[Node]
    operands: list[tuple[Node, ...]]
    """Each operand, lane by lane."""


def runs(nodes: list[Node]) -> dict[Node, list[Node]]:
    """Neighbours that apply one elementary function to earlier scalars. Even two are worth a vector."""
    found: list[list[Node]] = []
    for previous, node in zip([None, *nodes], nodes, strict=False):
        if node.op in ELEMENTARY and not node.size:
            run = found[-1] if found and found[-1][-1] is previous else []
            if 0 < len(run) < _TOGETHER and run[0].op == node.op and node.args[0].index < run[0].index:
                run.append(node)
            else:
                found.append([node])
    return {run[0]: run for run in found if len(run) > 1}


def find_bundles(
    stages: Sequence[list[Node]],
    reads: Mapping[Node, list[Node]],
    source: Callable[[Node], Node],
    alone: Collection[Node],
    span: int,
) -> dict[Node, Bundle]:
    """The bundle of each node that has one. None is longer than `span`, or reaches into two stages."""
    kinds: list[list[Node]] = []
    operands: dict[Node, tuple[Node, ...]] = {}
    for nodes in stages:
        kinds += _kinds(nodes, source, alone, operands)
    bundles = {}
    for group in _divided(kinds, operands, source):
        for start in range(0, len(group), span):
            if len(nodes := group[start : start + span]) > 1:
                bundle = Bundle(nodes, list(zip(*map(operands.__getitem__, nodes), strict=True)))
                bundles.update(dict.fromkeys(nodes, bundle))
    unpacked = {x for node, own in reads.items() if node not in bundles and node.op != "pack" for x in own}
    return {
        node: bundle
        for family in _families(bundles, source)
        if _pays(family, bundles, source, unpacked)
        for bundle in family
        for node in bundle.nodes
    }


def _kinds(
    nodes: list[Node],
    source: Callable[[Node], Node],
    alone: Collection[Node],
    operands: dict[Node, tuple[Node, ...]],
) -> list[list[Node]]:
    """The large kinds of one stage, each after those that it reads. Fills in `operands`, alike for a kind."""
    numbers: dict[Node, int] = {}
    kinds: dict[Hashable, list[Node]] = {}
    for node in nodes:
        key: Hashable = node
        if not node.size and node not in alone:
            args, own = node.args, [numbers.get(source(arg), -1) for arg in node.args]
            if node.op in _COMMUTATIVE and own[0] > own[1]:
                args, own = args[::-1], own[::-1]
            operands[node], key = args, (node.op, *own)
        kind = kinds.setdefault(key, [])
        kind.append(node)
        numbers[node] = kind[0].index
    return [kind for kind in kinds.values() if len(kind) >= FEWEST and kind[0].op in _COSTS]


def _divided(
    kinds: list[list[Node]], operands: Mapping[Node, tuple[Node, ...]], source: Callable[[Node], Node]
) -> Iterator[list[Node]]:
    """Last first, each node goes with the others that fill the same operand of its largest group of users."""
    uses: dict[Node, tuple[int, int, int, int]] = {}
    for kind in reversed(kinds):
        groups: dict[Hashable, list[Node]] = {}
        for node in sorted(kind, key=lambda node: uses.get(node) or (0, 0, 0, node.index)):
            groups.setdefault(uses.get(node, ())[:3], []).append(node)
        rest = [node for group in groups.values() if len(group) < FEWEST for node in group]
        for group in (*groups.values(), rest):
            if len(group) >= FEWEST:
                yield group
                for lane, node in enumerate(group):
                    for place, read in enumerate(map(source, operands[node])):
                        use = -len(group), group[0].index, place, lane
                        uses[read] = min(use, uses.get(read, use))


def _families(bundles: Mapping[Node, Bundle], source: Callable[[Node], Node]) -> Iterator[list[Bundle]]:
    """The sets of bundles that pass values to one another."""
    links: dict[Bundle, list[Bundle]] = {bundle: [] for bundle in bundles.values()}
    for bundle, own in links.items():
        for other in {bundles.get(source(node)) for lanes in bundle.operands for node in lanes}:
            if other is not None:
                own.append(other)
                links[other].append(bundle)
    while links:
        family, pending = [], [next(reversed(links))]
        while pending:
            if (bundle := pending.pop()) in links:
                family.append(bundle)
                pending += links.pop(bundle)
        yield family


def _pays(
    family: list[Bundle],
    bundles: Mapping[Node, Bundle],
    source: Callable[[Node], Node],
    unpacked: Collection[Node],
) -> bool:
    """Whether it saves enough, after putting operands into lanes and taking out the results that scalars read."""
    before = sum(_COSTS[bundle.nodes[0].op] * len(bundle.nodes) for bundle in family)
    after = sum(_COSTS[bundle.nodes[0].op] + sum(x in unpacked for x in bundle.nodes) for bundle in family)
    for lanes in {lanes for bundle in family for lanes in bundle.operands}:
        reads = list(map(source, lanes))
        if reads[0] not in bundles or bundles[reads[0]].nodes != reads:
            after += len({bundles.get(x) or (x.op if x.op in ("load", "constant") else x) for x in reads})
    return after <= _WORTHWHILE * before


def side_by_side(
    nodes: list[Node], reads: Mapping[Node, list[Node]], bundles: Mapping[Node, Bundle]
) -> list[Node]:
    """A stage with each bundle where its first node was, and whatever that needs brought forward."""
    left, order = set(nodes), []

    def needs(unit: Iterable[Node]) -> Iterator[Node]:
        return (read for node in unit for read in reads[node] if read in left)

    pending: list[tuple[list[Node], Iterator[Node]]] = [([], (node for node in nodes if node in left))]
    while pending:
        if (node := next(pending[-1][1], None)) is None:
            order += pending.pop()[0]
        else:
            unit = bundles[node].nodes if node in bundles else [node]
            left.difference_update(unit)
            pending.append((unit, needs(unit)))
    return order
