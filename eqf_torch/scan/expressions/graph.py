"""Expressions. Equal ones are shared and constants are folded, which removes the zeros of Jacobians.

Every value is a floating-point number. Truth values are 0 and 1, and integers are whole numbers.

A node is a scalar, or a *block* of `size` numbers in a row. A pointwise operation takes blocks of one size, and
scalars, which it repeats. These operations are for blocks alone, with matrices stored by rows:

    entry(b)        value k                           the scalar b[k]
    pack(*scalars)                                    the scalars in a row
    gather(*blocks) value.places                      those entries of the blocks joined; -1 is any number
    product(A, B)   value (m, k, n, transposed)       A B, m by n; A is stored as Aᵀ if transposed
    sparse(a, B)    value (m, k, n, table)            the same for an A that is zero but for a, at table.places
    solve(T, B)     value (n, k, upper, transposed)   T⁻¹ B, n by k, from one triangle of T, stored likewise
    cholesky(S)     value n                           U with UᵀU = S; of both, only the upper triangle counts
    eliminate(A)    value (n, w)                      A, n by w, made upper triangular with row pivoting
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

COMPARISONS = frozenset({"lt", "le", "eq"})
LOGICAL = COMPARISONS | {"and", "or", "not", "guard"}
ROUNDINGS = frozenset({"floor", "ceil", "trunc", "rint"})
_STEPWISE = LOGICAL | ROUNDINGS | {"eliminate"}
STRUCTURAL = frozenset({"entry", "pack", "gather", "product", "sparse", "solve", "cholesky", "eliminate"})

LARGE = 256
INDEX_SHIFT, PLACE_BITS, FIRST_ENTRY = 32, 2**32 - 1, 2
"""A reference holds a node's index, and below it 0 for a constant, 1 for another scalar, or 2 + k for entry k."""

_EVALUATE: dict[str, Callable[..., Any]] = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "reciprocal": np.reciprocal,
    "quotient": np.divide,
    "erf": math.erf,
}


class Node:
    """`value` is the number of a constant, or the first memory cell of a load. A scalar's `size` is 0."""

    __slots__ = ("args", "differentiable", "graph", "index", "op", "ref", "size", "value")

    def __init__(
        self, graph: Graph, op: str, args: tuple[Node, ...], value: Any = None, size: int = 0
    ) -> None:
        self.graph, self.op, self.args, self.value, self.index = graph, op, args, value, len(graph.nodes)
        self.size, self.ref = size, (self.index << INDEX_SHIFT) + (FIRST_ENTRY if size else op != "constant")
        graph.nodes.append(self)
        self.differentiable: bool = False
        for arg in self.sources():
            if arg.differentiable:
                self.differentiable = True
                break

    def sources(self) -> tuple[Node, ...]:
        """The arguments that a gradient flows to."""
        if self.op == "select" or self.op == "surrogate":
            return self.args[1:]
        return () if self.op in _STEPWISE else self.args

    def operands(self) -> tuple[Node, ...]:
        """The arguments that the value is computed from."""
        return self.args[:1] if self.op == "surrogate" else self.args

    def __add__(self, other: Value) -> Node:
        graph = self.graph
        if type(other) is not Node:
            other = graph.lift(other)
        if other is graph.zero:
            return self
        if self is graph.zero:
            return other
        if self.op == "constant" == other.op:
            return graph.lift(self.value + other.value)
        if other.op == "neg":
            return self - other.args[0]
        if self.op == "neg":
            return other - self.args[0]
        if self.op == "select" == other.op and self.args[1] is graph.zero is other.args[2]:
            guard = self.args[0]
            if guard is other.args[0] and guard.op == "guard":
                return guard.where(other.args[1], self.args[2])
        return graph.make("add", self, other) if self.index < other.index else graph.make("add", other, self)

    def __sub__(self, other: Value) -> Node:
        graph = self.graph
        if type(other) is not Node:
            other = graph.lift(other)
        if other.op == "constant" or other.op == "neg" or self is graph.zero:
            return self + -other
        if self.op == "neg":
            return -(self.args[0] + other)
        return graph.make("sub", self, other)

    def __mul__(self, other: Value) -> Node:
        graph = self.graph
        if type(other) is not Node:
            other = graph.lift(other)
        if self is graph.zero or other is graph.zero:
            return graph.zero
        if other.op == "constant":
            self, other = other, self
        if other.op == "neg":
            return -(self * other.args[0])
        if self.op == "neg":
            return -(self.args[0] * other)
        if self.op != "constant":
            return (
                graph.make("mul", self, other) if self.index < other.index else graph.make("mul", other, self)
            )
        if other.op == "constant":
            return graph.lift(self.value * other.value)
        if self is graph.one:
            return other
        if self.value < 0:
            return -(-self * other)
        if other.op == "mul" and other.args[0].op == "constant":
            factor = self.value * other.args[0].value
            if 1e-20 < factor < 1e20:
                return other.args[1] * factor
        return graph.make("mul", self, other)

    def __neg__(self) -> Node:
        if self.op == "constant":
            return self.graph.lift(-self.value)
        return self.args[0] if self.op == "neg" else self.graph.make("neg", self)

    def __truediv__(self, other: Value) -> Node:
        """A product with the reciprocal, since most divisors are used several times."""
        other = self.graph.lift(other)
        if self.op == "constant" == other.op:
            return self.apply("quotient", other)
        result = self * other.apply("reciprocal")
        if result.index > max(self.index, other.index):
            self.graph.quotients[result] = self, other
        return result

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Node:
        return self.graph.lift(other) - self

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.lift(other) / self

    def __lt__(self, other: Value) -> Node:
        return self.apply("lt", other)

    def __le__(self, other: Value) -> Node:
        return self.apply("le", other)

    def __gt__(self, other: Value) -> Node:
        return self.graph.lift(other) < self

    def __ge__(self, other: Value) -> Node:
        return self.graph.lift(other) <= self

    def equals(self, other: Value) -> Node:
        if self.op in LOGICAL and self.graph.lift(other) is self.graph.zero:
            return ~self
        return self.apply("eq", other)

    def truth(self) -> Node:
        return self if is_truth(self) else ~self.equals(0)

    def guard(self) -> Node:
        """The same truth value. Work that only the first choice of its `where` needs may be skipped."""
        truth = self.truth()
        return truth if truth.size or truth.op in ("constant", "guard") else self.graph.make("guard", truth)

    def __invert__(self) -> Node:
        if self.op == "constant":
            return self.graph.lift(not self.value)
        return self.args[0] if self.op == "not" else self.graph.make("not", self.truth())

    def __and__(self, other: Node) -> Node:
        first, second = sorted((self.truth(), other.truth()), key=position)
        if first.op == "constant" or first is second:
            return first if first is self.graph.zero else second
        return self.graph.make("and", first, second)

    def __or__(self, other: Node) -> Node:
        first, second = sorted((self.truth(), other.truth()), key=position)
        if first.op == "constant" or first is second:
            return first if first is self.graph.one else second
        return self.graph.make("or", first, second)

    def __abs__(self) -> Node:
        return abs(self.args[0]) if self.op in ("neg", "abs") else self.apply("abs")

    def __bool__(self) -> bool:
        raise TypeError("a traced value is not known until the kernel runs")

    def where(self, then: Value, otherwise: Value) -> Node:
        """`then` if this is true, and else `otherwise`."""
        graph, condition = self.graph, self.truth()
        then, otherwise = graph.lift(then), graph.lift(otherwise)
        if condition.op == "constant":
            return then if condition.value else otherwise
        if condition.op == "not":
            condition, then, otherwise = condition.args[0], otherwise, then
        if then.op == "select" and then.args[0] is condition:
            then = then.args[1]
        if otherwise.op == "select" and otherwise.args[0] is condition:
            otherwise = otherwise.args[2]
        if then is otherwise:
            return then
        if is_truth(then) and is_truth(otherwise) and condition.op != "guard":
            return (condition & then) | (~condition & otherwise)
        if then.op == "neg" and otherwise is graph.zero:
            return -condition.where(then.args[0], otherwise)
        return graph.make("select", condition, then, otherwise)

    def apply(self, op: str, *others: Value) -> Node:
        """Any other primitive, by NumPy's name for it."""
        graph = self.graph
        args = [self, *map(graph.lift, others)]
        if all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return graph.lift((_EVALUATE.get(op) or getattr(np, op))(*(arg.value for arg in args)))
        if op in _STEPWISE:
            # 49 * (1 / 49) is below one, which a rounding or a comparison would magnify.
            args = [graph.make("quotient", *graph.quotients[a]) if a in graph.quotients else a for a in args]
        if op == "eq" and self.op == "select" and self.args[1].op == "constant" == args[1].op:
            return _choice_equals(self, args[1])
        if op == "reciprocal" == self.op:
            return self.args[0]
        if op == "reciprocal" and self.op == "neg":
            return -self.args[0].apply(op)
        return graph.make(op, *args)

    def with_gradient_of(self, surrogate: Value) -> Node:
        """This value, differentiated as if it were `surrogate`."""
        surrogate = self.graph.lift(surrogate)
        if surrogate is self or not (self.differentiable or surrogate.differentiable):
            return self
        return self.graph.make("surrogate", self.args[0] if self.op == "surrogate" else self, surrogate)

    def detach(self) -> Node:
        return self.with_gradient_of(0)


Value = Node | float


def _choice_equals(choice: Node, constant: Node) -> Node:
    """Compare each constant of a chain of choices, which may be too long for recursion."""
    chain = []
    while choice.op == "select" and choice.args[1].op == "constant":
        chain.append(choice.args)
        choice = choice.args[2]
    result = choice.equals(constant)
    for condition, then, _ in reversed(chain):
        # A constant leaves a guard no work to skip, and under one this would be another choice to compare.
        bare = condition.args[0] if condition.op == "guard" else condition
        result = bare.where(then.equals(constant), result)
    return result


def is_truth(node: Node) -> bool:
    return node.op in LOGICAL or node is node.graph.zero or node is node.graph.one


def position(node: Node) -> int:
    return node.index


class Graph:
    """Makes nodes, each once. A node comes after its arguments in the order of `Node.index`.

    `large` sets the sizes from which work becomes loops. A smaller one gives shorter code, and usually slower.
    """

    def __init__(self, large: int | None = None) -> None:
        self.large = large or LARGE
        """A tensor with this many entries is a block, and one operation on this many scalars is a loop."""
        self.looped = max(self.large // 8, 2)
        """One operation on this many entries of a block is a loop."""
        self.unrolled = 4 * self.large
        """The most multiplications that a product or factorisation of scalars is unrolled to."""
        self.nodes: list[Node] = []
        self.quotients: dict[Node, tuple[Node, Node]] = {}
        self._shared: dict[Any, Node] = {}
        self._entries: dict[int, Node] = {}
        self.zero, self.one = self.lift(0), self.lift(1)

    def lift(self, value: Any) -> Node:
        if type(value) is Node:
            return value
        key = value if value == value else "nan"
        node = self._shared.get(key)
        if node is None:
            node = self._shared[key] = Node(self, "constant", (), float(value))
        return node

    def make(self, *key: Any) -> Node:
        """The node `(op, *args)`, without simplification."""
        node = self._shared.get(key)
        if node is None:
            size = key[1].size or key[-1].size or (len(key) > 3 and key[2].size)
            node = self._shared[key] = Node(self, key[0], key[1:], None, size or 0)
        return node

    def block(self, op: str, args: Iterable[Node], value: Any, size: int) -> Node:
        """One of the `STRUCTURAL` nodes."""
        args = tuple(args)
        key = op, repr(value), args
        if key not in self._shared:
            self._shared[key] = Node(self, op, args, value, size)
        return self._shared[key]

    def scalar(self, ref: int) -> Node:
        node = self.nodes[ref >> INDEX_SHIFT]
        if not node.size:
            return node
        if ref not in self._entries:
            self._entries[ref] = Node(self, "entry", (node,), ref - node.ref)
            self._entries[ref].ref = ref
        return self._entries[ref]

    def load(self, cell: Any, differentiable: bool = False, size: int = 0) -> Node:
        node = Node(self, "load", (), cell, size)
        node.differentiable = differentiable
        return node
