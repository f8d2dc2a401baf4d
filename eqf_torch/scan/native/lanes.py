"""Bundles of scalars as vectors: putting operands into their lanes, and taking single values out."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ..expressions.bundles import Bundle
from ..expressions.graph import LOGICAL, Node
from .assembly import Function, vector
from .values import MASKED, Values, instruction


class Place(NamedTuple):
    """A scalar in memory is cell `offset` of `size` in a row, which begin at `address` and belong to `owner`."""

    owner: Hashable
    address: str
    offset: int
    size: int


class Lanes(Values):
    """`unsigned` gives the value behind a node, and whether it is negated. `find` gives its place, if it has one.

    The lanes that a short bundle leaves over repeat its last, so that they meet no slow or special case of their own.
    """

    def __init__(
        self,
        code: Function,
        fetch: Callable[[Node], str | None],
        find: Callable[[Node], Place | None],
        unsigned: Callable[[Node], tuple[Node, bool]],
        bundles: Mapping[Node, Bundle],
    ) -> None:
        super().__init__(code, fetch)
        self.find, self.unsigned, self.bundles, self.span = find, unsigned, bundles, code.module.span
        self.vector_type, self.masks_type = vector(self.real, self.span), vector("i1", self.span)
        self.vectors: dict[Bundle, str] = {}

    def _held(self, node: Node) -> Bundle | None:
        return bundle if (bundle := self.bundles.get(node)) in self.vectors else None

    def _padded(self, lanes: Sequence[Any]) -> list[Any]:
        return [*lanes, *[lanes[-1]] * (self.span - len(lanes))]

    def _whole(self, bundle: Bundle) -> str:
        value = self.vectors[bundle]
        logical = bundle.nodes[0].op in LOGICAL
        return self.code(f"uitofp {self.masks_type} {value} to {self.vector_type}") if logical else value

    def number(self, node: Node) -> str:
        if (bundle := self._held(node)) is None:
            return super().number(node)
        lane = bundle.nodes.index(node)
        return self.code(f"extractelement {self.vector_type} {self._whole(bundle)}, i32 {lane}")

    def mask(self, node: Node) -> str:
        if (bundle := self._held(node)) is None or node.op not in LOGICAL:
            return super().mask(node)
        lane = bundle.nodes.index(node)
        return self.code(f"extractelement {self.masks_type} {self.vectors[bundle]}, i32 {lane}")

    def compute_bundle(self, bundle: Bundle) -> None:
        masked = MASKED.get(bundle.nodes[0].op, 0)
        args = [(self._masks if k < masked else self.numbers)(x) for k, x in enumerate(bundle.operands)]
        with self.code.widened(self.span):
            self.vectors[bundle] = instruction(self.code, bundle.nodes[0].op, args)

    def _masks(self, nodes: Sequence[Node]) -> str:
        bundle = self._held(nodes[0])
        if bundle is not None and nodes[0].op in LOGICAL and bundle.nodes == list(nodes):
            return self.vectors[bundle]
        return self.code(f"fcmp une {self.vector_type} {self.numbers(nodes)}, zeroinitializer")

    def numbers(self, nodes: Sequence[Node]) -> str:
        """A vector with these in its first lanes."""
        code, kind = self.code, self.vector_type
        values, negated = zip(*map(self.unsigned, nodes), strict=True)
        bundle = self.bundles.get(values[0])
        if bundle is not None and self._padded(bundle.nodes) == self._padded(values):
            result = self._sources(bundle.nodes[:1])[values[0]][0]
        else:
            result = self._gathered(self._padded(values))
        if not any(negated):
            return result
        minus = code(f"fneg {kind} {result}")
        signs = self._padded(negated)
        return (
            minus
            if all(signs)
            else self._shuffled(result, minus, [k + self.span * x for k, x in enumerate(signs)])
        )

    def _gathered(self, nodes: list[Node]) -> str:
        """One shuffle for each vector that holds some of them."""
        picks: dict[str, dict[int, int]] = {}
        for lane, (value, index) in enumerate(map(self._sources(nodes).__getitem__, nodes)):
            picks.setdefault(value, {})[lane] = index
        (result, done), *others = picks.items()
        for value, own in others or [("poison", {})]:
            lanes = [self.span + own[k] if k in own else done.get(k) for k in range(self.span)]
            result, done = self._shuffled(result, value, lanes), {k: k for k in (*done, *own)}
        return result

    def _sources(self, nodes: list[Node]) -> dict[Node, tuple[str, int]]:
        """For each, a vector that holds it and its lane there."""
        code, kind, found = self.code, self.vector_type, {}
        stored: list[tuple[Place, Node]] = []
        for node in dict.fromkeys(nodes):
            if bundle := self._held(node):
                found[node] = self._whole(bundle), bundle.nodes.index(node)
            elif node.op == "constant":
                each = (code.constant(self.real, x.value if x.op == "constant" else 0) for x in nodes)
                found[node] = f"<{', '.join(f'{self.real} {x}' for x in each)}>", nodes.index(node)
            elif node not in self.computed and (place := self.find(node)) and place.size >= self.span:
                stored.append((place, node))
            else:
                found[node] = code(f"insertelement {kind} poison, {self.real} {self.number(node)}, i32 0"), 0
        starts: dict[Hashable, int] = {}
        for place, node in sorted(stored, key=lambda each: each[0].offset):
            if place.owner not in starts or place.offset >= starts[place.owner] + self.span:
                starts[place.owner] = min(place.offset, place.size - self.span)
            start = starts[place.owner]
            # The comment keeps it from standing for a load of what lay there before.
            load = f"load {kind}, ptr {code.offset(place.address, start, self.real)}, align 4 ; {place.owner}"
            found[node] = code(load), place.offset - start
        return found

    def _shuffled(self, first: str, second: str, lanes: Sequence[int | None]) -> str:
        kind, picks = self.vector_type, ", ".join(f"i32 {'poison' if k is None else k}" for k in lanes)
        return self.code(f"shufflevector {kind} {first}, {kind} {second}, <{len(lanes)} x i32> <{picks}>")

    def store(self, nodes: Sequence[Node], address: str) -> None:
        """Into neighbouring cells."""
        if len(nodes) == 1:
            self.code.do(f"store {self.type} {self.number(nodes[0])}, ptr {address}")
        else:
            value = self._shuffled(self.numbers(nodes), "poison", range(len(nodes)))
            self.code.do(f"store {vector(self.real, len(nodes))} {value}, ptr {address}, align 4")
