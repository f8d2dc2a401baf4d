"""The order in which a section is computed, what of it can be skipped, and where its blocks lie."""

import heapq
from collections import Counter
from typing import NamedTuple

import numpy as np

from .bundles import Bundle, find_bundles, runs, side_by_side
from .graph import STRUCTURAL, Node, position
from .program import Cell, Section, room

_WORTH_SKIPPING = 100
"""Fewer operations than this save less, when they are skipped, than their branch costs when they are not."""

Guards = frozenset[Node]
_ALWAYS: Guards = frozenset()


class Stage(NamedTuple):
    """Nodes that are needed only where all the guards hold. Elsewhere any numbers may stand for them."""

    guards: list[Node]
    nodes: list[Node]


def is_loop(node: Node) -> bool:
    """Whether it is a pointwise operation on blocks."""
    return bool(node.size) and node.op not in STRUCTURAL


def is_choice(node: Node) -> bool:
    """Whether it is a `when`."""
    return node.op == "select" and node.args[0].op == "guard"


def _originals(node: Node) -> list[Node]:
    """The blocks whose entries this one keeps where they are, if it keeps them at all. The likeliest comes first."""
    if is_choice(node):
        return [node.args[2], node.args[1]]
    if node.op != "gather":
        return []
    places, first = node.value.places, node.args[0]
    own = np.flatnonzero((places >= 0) & (places < first.size))
    return [first] if np.array_equal(places[own], own) else []


def first_gap(taken: list[tuple[int, int, int]], size: int) -> int:
    """Where a block fits among others, each of which is its start, its end and the time of its last use."""
    start = 0
    for low, high, _ in sorted(taken):
        if start + size <= low:
            break
        start = high
    return start


class Schedule:
    """The `stages` hold the nodes that take work, each after those that it `reads`.

    Signs, surrogates and entries take none: they are applied to their `source` where they are used.
    With a `span` above one, up to that many scalars may form one of the `bundles`, and are then neighbours.
    """

    def __init__(self, section: Section, span: int = 1) -> None:
        self.section, self._sources, nodes = section, {}, []
        for node in section.nodes():
            if node in section.known or node.op == "constant":
                continue
            alias = node.op == "surrogate" and node.size == node.args[0].size
            if alias or node.op == "entry" or (node.op == "neg" and not node.size):
                self._sources[node] = self.source(node.args[0])
            else:
                nodes.append(node)
        find = self._sources.get
        self.reads: dict[Node, list[Node]] = {node: [find(x, x) for x in node.operands()] for node in nodes}
        self.loops: dict[Node, list[Node]] = {}
        """For a pointwise block, the nodes of its loop, itself last. The others are never in memory."""
        roots = [*section.checks, *(self.source(node) for _, node in section.stores)]
        guarded = any(map(is_choice, nodes))
        guards = self._guards(roots) if guarded else {}
        self._fuse(set(roots), guards)
        order = self._as_trees()
        self.stages = self._stages(order, guards) if guards else [Stage([], order)]
        self.bundles: dict[Node, Bundle] = {}
        if span > 1:
            work = [stage.nodes for stage in self.stages]
            self.bundles = find_bundles(work, self.reads, self.source, set(section.checks), span)
            for nodes in work if self.bundles else ():
                nodes[:] = side_by_side(nodes, self.reads, self.bundles)

    def source(self, node: Node) -> Node:
        return self._sources.get(node, node)

    def unsigned(self, node: Node) -> tuple[Node, bool]:
        """A scalar without its signs and surrogates, and whether they negate it."""
        negated = False
        while node in self._sources and node.op != "entry":
            node, negated = node.args[0], negated != (node.op == "neg")
        return node, negated

    def _guards(self, roots: list[Node]) -> dict[Node, Guards]:
        """For each node, the guards that all its uses share."""
        guards = dict.fromkeys(roots, _ALWAYS)
        for node, reads in reversed(self.reads.items()):
            own, guarded = guards[node], is_choice(node)
            for number, read in enumerate(reads):
                use = own | {node.args[0]} if guarded and number == 1 else own
                others = guards.setdefault(read, use)
                if others is not use:
                    guards[read] = others if others <= use else others & use
        work = Counter[Guards]()
        for node in self.reads:
            work[guards[node]] += node.size or 1
        worth = {
            x
            for x in _ALWAYS.union(*work)
            if sum(n for own, n in work.items() if x in own) >= _WORTH_SKIPPING
        }
        kept = {own: own & worth for own in work}
        return {node: kept[guards[node]] for node in self.reads}

    def _fuse(self, roots: set[Node], guards: dict[Node, Guards]) -> None:
        """Compute a pointwise block within the loop that uses it, if there is just one."""
        users: dict[Node, set[Node]] = {}
        for node in [
            node for node in reversed(self.reads) if node.size or any(x.size for x in self.reads[node])
        ]:
            owner, (user, *others) = node, users.get(node) or [node]
            if is_loop(node):
                if (
                    is_loop(user)
                    and not others
                    and node not in roots
                    and guards.get(user) == guards.get(node)
                ):
                    owner = user
                self.loops.setdefault(owner, []).insert(0, node)
            for operand, read in zip(node.operands(), self.reads[node], strict=True):
                if read.size:  # an entry is read from memory, even by a loop
                    users.setdefault(read, set()).update({owner} if operand.size else {owner, read})
        for owner, nodes in self.loops.items():
            reads = [read for node in nodes for read in self.reads[node]]
            self.reads[owner] = [read for read in reads if read not in nodes]
            for node in nodes[:-1]:
                del self.reads[node]

    def _as_trees(self) -> list[Node]:
        """Put off each value that is used once until that use, so that a sum stays in a register while it grows."""
        work = list(self.reads)
        uses = Counter(read for reads in self.reads.values() for read in set(reads))
        waiting = {node for node in work if uses[node] == 1 and node.op != "guard"} - set(self.section.checks)
        for run in runs(work).values():
            waiting -= {*run, *(self.reads[node][0] for node in run)}
        order: list[Node] = []
        for root in [node for node in work if node not in waiting]:
            tree, pending = [], [root]
            while pending:
                tree.append(pending.pop())
                below = waiting.intersection(self.reads[tree[-1]])
                pending += sorted(below, key=position) if len(below) > 1 else below
            order += reversed(tree)
        return order

    def _stages(self, order: list[Node], guards: dict[Node, Guards]) -> list[Stage]:
        """Go on under the same guards for as long as any node is ready, and otherwise keep to the order."""
        numbers = {node: number for number, node in enumerate(order)}
        users: list[list[int]] = [[] for _ in order]
        missing, ready = [0] * len(order), dict[Guards, list[int]]()
        for number, node in enumerate(order):
            for read in (*self.reads[node], *guards[node]):
                if read in numbers:
                    users[numbers[read]].append(number)
                    missing[number] += 1
            if not missing[number]:
                ready.setdefault(guards[node], []).append(number)
        stages: list[tuple[Guards, list[Node]]] = []
        while ready:
            own, nodes = min(ready, key=lambda each: (len(each), ready[each][0])), []
            while ready[own]:
                number = heapq.heappop(ready[own])
                nodes.append(order[number])
                for user in users[number]:
                    missing[user] -= 1
                    if not missing[user]:
                        heapq.heappush(ready.setdefault(guards[order[user]], []), user)
            del ready[own]
            small = sum(node.size or 1 for node in nodes) < _WORTH_SKIPPING
            if stages and (stages[-1][0] == own or (small and stages[-1][0] <= own)):
                stages[-1][1].extend(nodes)
            else:
                stages.append((own, nodes))
        return [Stage(sorted(own, key=position), nodes) for own, nodes in stages]

    def places(self) -> tuple[dict[Node, Cell], int]:
        """Where each block lies, and the size of the region "scratch", which they use in turn.

        A block that the section stores is made in place. A pack is filled as its scalars are computed.
        A block that is mostly a copy of another takes its place if it is the last to read it, and saves the copy.
        """
        places: dict[Node, Cell] = {}
        for cell, node in self.section.stores:
            if node.size and self.source(node) in self.reads:
                places.setdefault(self.source(node), cell)
        order = [node for stage in self.stages for node in stage.nodes]
        times = {node: time for time, node in enumerate(order)}
        ends = {read: time for time, node in enumerate(order) for read in self.reads[node] if read.size}
        read = {region for region, _ in self.section.known.values()}
        firsts: dict[Node, Node] = {}
        lives: dict[Node, tuple[int, int]] = {}
        for time, node in enumerate(order):
            if not node.size or (node in places and places[node][0] in read):
                continue
            originals = [self.source(x) for x in _originals(node) if x.size == node.size]
            old = next(
                (x for x in originals if x in firsts and x.size == node.size and ends[x] == time), None
            )
            if old is not None and node not in places:
                firsts[node] = firsts[old]
                lives[firsts[node]] = lives[firsts[node]][0], ends.get(node, time)
            elif old is not None:
                places[firsts[old]] = places[node]
                del lives[firsts[old]]
            elif node not in places:
                early = [
                    times[x] for x in self.reads[node] if node.op == "pack" and x in times and not x.size
                ]
                firsts[node], lives[node] = node, (min(early, default=time), ends.get(node, time))
        taken: list[tuple[int, int, int]] = []
        size = 0
        for node, (first, last) in sorted(lives.items(), key=lambda life: life[1]):
            taken = [each for each in taken if each[2] >= first]
            start = first_gap(taken, node.size)
            taken.append((start, start + room(node), last))
            places[node], size = ("scratch", start), max(size, start + room(node))
        return places | {node: places[first] for node, first in firsts.items()}, size
