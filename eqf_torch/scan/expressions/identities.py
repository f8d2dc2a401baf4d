"""Finds expressions that are equal as rational functions, by evaluating them at a random point of a finite field.

Two different ones of degree d agree there with a probability of about d / 2¹²⁷.
"""

import itertools
import math
import random

from .graph import Graph, Node

_PRIME = 2**127 - 25
_STEPS = 256
"""A value that is a small number of such parts of 1 is that constant."""


class Identities:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._draw, self._seen = graph, random.Random(0), 0
        self._values: dict[Node, int] = {}
        self._risks: dict[Node, int] = {}
        """A bit for each input, function and reciprocal that could make the node NaN or infinite."""
        self._bits = (1 << k for k in itertools.count())
        self._first: dict[int, Node] = {}
        self._chosen: dict[Node, int] = {}

    def on_sphere(self, nodes: list[Node]) -> None:
        """Their squares add up to one, so they take a random point where that holds, by stereographic projection."""
        if len({x for x in nodes if x.args and x.index >= self._seen} - self._chosen.keys()) == len(nodes):
            plane = [self._draw.randrange(_PRIME) for _ in nodes[1:]]
            scale = 2 * pow(1 + sum(x * x for x in plane), -1, _PRIME)
            self._chosen.update(zip(nodes, [1 - scale, *(scale * x for x in plane)], strict=True))

    def _evaluate(self, node: Node) -> int | None:
        values = [self._values[arg] for arg in node.args]
        match "block" if node.size else node.op:
            case "constant" if math.isfinite(node.value):
                above, below = node.value.as_integer_ratio()
                return above * pow(below, -1, _PRIME)
            case "add":
                return values[0] + values[1]
            case "sub":
                return values[0] - values[1]
            case "mul":
                return values[0] * values[1]
            case "neg":
                return -values[0]
            case "reciprocal" if values[0]:
                return pow(values[0], -1, _PRIME)
        return None

    def earliest(self, node: Node) -> Node:
        """The first node that equals this one, up to sign, and is finite whenever this one is."""
        for new in self._graph.nodes[self._seen :]:
            value, risks = self._chosen.get(new) or self._evaluate(new), 0
            for arg in new.args:
                risks |= self._risks[arg]
            self._risks[new] = risks | next(self._bits) if value is None or new.op == "reciprocal" else risks
            self._values[new] = value = self._draw.randrange(_PRIME) if value is None else value % _PRIME
            self._first.setdefault(min(value, _PRIME - value), new)
        self._seen = len(self._graph.nodes)
        value = self._values[node]
        if (whole := (value * _STEPS + _PRIME // 2) % _PRIME - _PRIME // 2) ** 2 < _STEPS**4:
            return self._graph.lift(whole / _STEPS)
        first = self._first[min(value, _PRIME - value)]
        if self._risks[first] & ~self._risks[node]:
            return node
        return first if self._values[first] == value else -first
