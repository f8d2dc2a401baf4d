"""Reverse-mode differentiation of expressions."""

import math
import operator
from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any

import numpy as np

from .arrays import ZERO, Refs, contents, decode, pointwise, refs_of
from .graph import Node, position
from .matrices import accumulate, product, solve, total

Guards = frozenset[Node]
Shares = Iterator[tuple[Node, Any]]
"""Sources with their parts of a cotangent: a node for a scalar, and references for a block."""


def _select(g: Node, _: Node, condition: Node, *__: Node) -> tuple[Node, ...]:
    """A guard masks the cotangent later, where it leaves the work that is guarded."""
    return g if condition.op == "guard" else condition.where(g, 0), condition.where(0, g)


def _arctan2(g: Node, _: Node, y: Node, x: Node) -> tuple[Node, ...]:
    square = x * x + y * y
    scale = g * square.equals(0).where(0, 1 / square)
    return scale * x, -scale * y


def _power(g: Node, result: Node, x: Node, y: Node) -> tuple[Node, ...]:
    by_base = y.equals(0).where(0, g * y * x.apply("power", y - 1))
    return by_base, g * (x.equals(0) & (y >= 0)).where(0, result * x.apply("log"))


# From the cotangent, the result and the arguments to the cotangent of each of `Node.sources`.
_RULES: dict[str, Callable[..., tuple[Node, ...]]] = {
    "add": lambda g, r, x, y: (g, g),
    "sub": lambda g, r, x, y: (g, -g),
    "mul": lambda g, r, x, y: (g * y, g * x),
    "neg": lambda g, r, x: (-g,),
    "select": _select,
    "surrogate": lambda g, r, x, y: (g,),
    "reciprocal": lambda g, r, x: (-(g * r) * r,),
    "quotient": lambda g, r, x, y: (g / y, -g * r / y),
    "abs": lambda g, r, x: (g * ((x > 0) - (x < 0)),),
    "sqrt": lambda g, r, x: (g * (0.5 / r),),
    "sin": lambda g, r, x: (g * x.apply("cos"),),
    "cos": lambda g, r, x: (-g * x.apply("sin"),),
    "exp": lambda g, r, x: (g * r,),
    "expm1": lambda g, r, x: (g * (r + 1),),
    "log": lambda g, r, x: (g / x,),
    "log1p": lambda g, r, x: (g / (x + 1),),
    "tanh": lambda g, r, x: (g * (1 - r * r),),
    "erf": lambda g, r, x: (g * (2 / math.sqrt(math.pi)) * (-x * x).apply("exp"),),
    "arctan2": _arctan2,
    "power": _power,
    "fmod": lambda g, r, x, y: (g, -g * (x / y).apply("trunc")),
}


# What a rule reads besides the cotangent, for each source, by its place among the result and the arguments.
_READS = {
    "add": ((), ()),
    "sub": ((), ()),
    "neg": ((),),
    "surrogate": ((),),
    "mul": ((2,), (1,)),
    "select": ((1,), (1,)),
}


def _scalar(node: Node, g: Node, varied: Container[Node]) -> Iterable[tuple[Node, Node]]:
    if node.op == "mul":
        x, y = node.args
        return [(x, g * (x + x))] if x is y else [(a, g * b) for a, b in ((x, y), (y, x)) if a in varied]
    return zip(node.sources(), _RULES[node.op](g, node, *node.args), strict=True)


def _pointwise(node: Node, g: Refs, varied: Container[Node]) -> Shares:
    graph, live, given = node.graph, np.flatnonzero(g), (node, *node.args)
    for number, source in enumerate(node.sources()):
        reads = _READS[node.op][number] if node.op in _READS else range(len(given))

        def rule(g: Node, *read: Node, number: int = number, reads: Any = reads) -> Node:
            values = dict(zip(reads, read, strict=True))
            return _RULES[node.op](g, *(values.get(k, graph.zero) for k in range(len(given))))[number]

        share = np.zeros_like(g)
        if source in varied:
            operands = (np.broadcast_to(refs_of(given[k]), g.shape)[live] for k in reads)
            share[live] = pointwise(graph, rule, g[live], *operands)
        yield source, share if source.size else graph.scalar(int(total(graph, share)))


def _pack(node: Node, g: Refs, _: Container[Node]) -> Shares:
    return zip(node.args, decode(node.graph, g), strict=True)


def _gather(node: Node, g: Refs, varied: Container[Node]) -> Shares:
    places = node.value.places
    for source in node.args:
        if source in varied:
            own = (places >= 0) & (places < source.size)
            if source.op == "pack":  # a constant may fill most of a matrix
                own[own] = np.array([scalar in varied for scalar in source.args])[places[own]]
            yield source, accumulate(node.graph, source.size, places[own], g[own])
        places = places - source.size


def _product(node: Node, g: Refs, varied: Container[Node]) -> Shares:
    (m, k, n, turned), (left, right) = node.value, node.args
    g = g.reshape(m, n)
    if left in varied:
        share = product(node.graph, g, contents(right).reshape(k, n).T)
        yield left, (share.T if turned else share).ravel()
    if right in varied:
        matrix = contents(left).reshape(k, m) if turned else contents(left).reshape(m, k).T
        yield right, product(node.graph, matrix, g).ravel()


def _sparse(node: Node, g: Refs, varied: Container[Node]) -> Shares:
    (m, k, n, table), (left, right), graph = node.value, node.args, node.graph
    g, rows, (i, j) = g.reshape(m, n), contents(right).reshape(k, n), divmod(table.places, k)
    if left in varied and 8 * len(i) < m * k:
        yield left, total(graph, pointwise(graph, operator.mul, g[i], rows[j]))
    elif left in varied:
        yield left, product(graph, g, rows.T)[i, j]
    if right in varied:
        matrix = np.zeros((k, m), np.int64)
        matrix[j, i] = contents(left)
        yield right, product(graph, matrix, g).ravel()


def _solve(node: Node, g: Refs, varied: Container[Node]) -> Shares:
    (n, k, upper, turned), (triangle, values), graph = node.value, node.args, node.graph
    matrix = contents(triangle).reshape(n, n)
    share = solve(graph, matrix if turned else matrix.T, g.reshape(n, k), not upper)
    yield values, share.ravel()
    if triangle in varied:
        outer = product(graph, share, refs_of(node).reshape(n, k).T)
        outer = pointwise(graph, operator.neg, np.triu(outer) if upper else np.tril(outer))
        yield triangle, (outer.T if turned else outer).ravel()


def _cholesky(node: Node, g: Refs, _: Container[Node]) -> Shares:
    """With P the upper triangle of Ū Uᵀ mirrored, S̄ = U⁻¹ P U⁻ᵀ, halved on the diagonal."""
    n, graph = node.value, node.graph
    factor = np.triu(refs_of(node).reshape(n, n))
    inner = product(graph, g.reshape(n, n), factor.T)
    inner = np.triu(inner) + np.triu(inner, 1).T
    share = np.triu(solve(graph, factor, solve(graph, factor, inner, True).T, True))
    np.fill_diagonal(share, pointwise(graph, lambda x: x * 0.5, share.diagonal()))
    yield node.args[0], share.ravel()


_BLOCKS = {rule.__name__[1:]: rule for rule in (_pack, _gather, _product, _sparse, _solve, _cholesky)}


class Cotangents:
    """Cotangents as they add up. Each part counts only where its guards hold.

    A part is masked as late as can be, so that the work on it stays under its guards, and can be skipped.
    """

    def __init__(self, varied: Container[Node]) -> None:
        self._varied = varied
        self._parts: dict[Node, dict[Guards, Any]] = {}

    def add(self, node: Node, share: Any, guards: Guards = frozenset()) -> None:
        if node in self._varied and (share.any() if node.size else share is not node.graph.zero):
            parts = self._parts.setdefault(node, {})
            if guards in parts:
                parts[guards] = _sum(node, parts[guards], share)
            else:
                parts[guards] = share.copy() if node.size else share

    def take(self, node: Node, guards: Guards = frozenset()) -> Any:
        """The whole cotangent, given that these guards hold."""
        parts, graph = self._parts.pop(node, {}), node.graph
        whole = parts.pop(guards, None)
        for own, part in parts.items():
            for guard in sorted(own - guards, key=position):
                part = (
                    pointwise(graph, Node.where, refs_of(guard), part, ZERO)
                    if node.size
                    else guard.where(part, 0)
                )
            whole = part if whole is None else _sum(node, whole, part)
        return whole if whole is not None else np.zeros(node.size, np.int64) if node.size else graph.zero

    def pull_back(self, nodes: Iterable[Node]) -> None:
        """Carry the cotangents back through `nodes`, given last first."""
        for node in nodes:
            parts = self._parts.get(node)
            if parts is None or not node.sources():
                continue
            guards = frozenset.intersection(*parts) if len(parts) > 1 else next(iter(parts))
            g = self.take(node, guards)
            if node.op == "entry":
                parts = self._parts.setdefault(node.args[0], {})
                if guards not in parts:
                    parts[guards] = np.zeros(node.args[0].size, np.int64)
                parts[guards][node.value] = (node.graph.scalar(int(parts[guards][node.value])) + g).ref
                continue
            rule: Any = _BLOCKS.get(node.op, _pointwise) if node.size else _scalar
            guarded = node.op == "select" and node.args[0].op == "guard"
            for number, (source, share) in enumerate(rule(node, g, self._varied)):
                self.add(source, share, guards | {node.args[0]} if guarded and not number else guards)


def _sum(node: Node, first: Any, second: Any) -> Any:
    return pointwise(node.graph, operator.add, first, second) if node.size else first + second
