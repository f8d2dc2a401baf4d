"""Loops over the entries of blocks: pointwise work, and copies.

In a batch a vector is one cell, with a sequence in each lane. For a single sequence it spans neighbouring entries.
The same code serves both.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..expressions.graph import Node
from .assembly import Function, Module, vector
from .values import Values


class Vectors(Function):
    """A function on blocks. Those with the same body are written once."""

    def __init__(self, module: Module, parameters: str) -> None:
        super().__init__(module, "", parameters)
        self.span, self.width = module.span, module.width * module.span
        self.type, self._size = vector(module.real, self.width), module.cell_bytes // module.width

    def at(self, pointer: str, *terms: tuple[str, int] | int) -> str:
        """The pointer moved on by these numbers of cells, and by these indices times their strides."""
        for term in terms:
            count = term if isinstance(term, int) else self(f"mul i64 {term[0]}, {term[1]}")
            pointer = self.offset(pointer, count, self.module.type) if count else pointer
        return pointer

    def _masked(self, name: str, count: int) -> tuple[str, tuple[str, str]]:
        lanes = ", ".join(f"i1 {int(lane < count)}" for lane in range(self.width))
        return f"llvm.masked.{name}.v{self.width}f{8 * self._size}.p0", (
            vector("i1", self.width),
            f"<{lanes}>",
        )

    def load(self, pointer: str, count: int) -> str:
        """`count` entries, at most `span`, and zeros after them."""
        if count == self.span:
            return self.fresh(f"load {self.type}, ptr {pointer}, align {self._size}")
        name, mask = self._masked("load", count)
        arguments = ("ptr", pointer), ("i32", str(self._size)), mask, (self.type, "zeroinitializer")
        return self.fresh(self.call(self.type, name, *arguments))

    def store(self, value: str, pointer: str, count: int) -> None:
        if count == self.span:
            self.do(f"store {self.type} {value}, ptr {pointer}, align {self._size}")
        else:
            name, mask = self._masked("store", count)
            self.do(
                self.call("void", name, (self.type, value), ("ptr", pointer), ("i32", str(self._size)), mask)
            )

    def repeated(self, cell: str) -> str:
        return self.spread(self.module.real, cell) if self.span > 1 else cell

    def entry(self, pointer: str) -> str:
        """One entry, in a whole vector."""
        return self.repeated(self.fresh(f"load {self.module.type}, ptr {pointer}, align {self._size}"))

    def pieces(self, length: int, size: int) -> Iterator[tuple[str, int]]:
        """The start and the length of each piece: a loop over the whole ones, and then the rest."""
        whole = length - length % size
        if whole > size:
            with self.loop(0, whole, size) as start:
                yield start, size
        elif whole:
            yield "0", size
        if length > whole:
            yield str(whole), length - whole

    def vectors(self, length: int) -> list[tuple[int, int]]:
        """The start and the number of entries of each vector in a short run."""
        return [(start, min(self.span, length - start)) for start in range(0, length, self.span)]


def pointwise(module: Module, nodes: list[Node], blocks: Sequence[Node], scalars: Sequence[Node]) -> str:
    """A function of the result's address, the blocks' addresses and the scalars, which computes the last node."""
    parameters = [f"ptr %block{k}" for k in range(len(blocks))]
    parameters += [f"{module.type} %scalar{k}" for k in range(len(scalars))]
    code = Vectors(module, ", ".join(["ptr %result", *parameters]))
    given = {node: code.repeated(f"%scalar{k}") for k, node in enumerate(scalars)}
    for start, count in code.pieces(nodes[-1].size, code.span):
        given |= {node: code.load(code.at(f"%block{k}", (start, 1)), count) for k, node in enumerate(blocks)}
        values = Values(code, given.get)
        for node in nodes:
            values.compute(node)
        code.store(values.number(nodes[-1]), code.at("%result", (start, 1)), count)
    return code.share("pointwise")


def copy(code: Function, target: str, source: str, count: int) -> None:
    arguments = ("ptr", target), ("ptr", source), ("i64", str(count * code.module.cell_bytes)), ("i1", "0")
    code.do(code.call("void", "llvm.memcpy.p0.p0.i64", *arguments))


def gather(code: Function, node: Node, address: Callable[[Node], str], in_place: bool) -> None:
    """`in_place` says that the entries of the first source are already where they belong."""
    module, places, parts, result = code.module, node.value.places, [], address(node)
    for source in node.args:
        targets = np.flatnonzero((places >= 0) & (places < source.size))
        parts.append((source, targets, places[targets]))
        places = places - source.size
    # A matrix that is one block but for a few entries, such as its diagonal, is copied whole and then mended.
    for number, (source, targets, origins) in enumerate(
        sorted(parts[in_place:], key=lambda part: -len(part[1]))
    ):
        first, count = targets[0], int(targets[-1] - targets[0]) + 1
        if not (number or in_place) and 2 * len(targets) > count and not np.ptp(targets - origins):
            start = code.offset(address(source), int(origins[0]), module.type)
            copy(code, code.offset(result, int(first), module.type), start, count)
            continue
        for kind, pairs in _moves(targets, origins, module.span):
            index = np.uint16 if pairs.max() < 2**16 else np.uint32
            arguments = (
                f"ptr {result}, ptr {address(source)}, ptr @{module.data(pairs.astype(index).tobytes())}"
            )
            code.do(f"call void @{_mover(module, kind, 8 * index().itemsize)}({arguments}, i64 {pairs.size})")


def _moves(targets: Any, origins: Any, span: int) -> Iterator[tuple[str, Any]]:
    """Pairs of a target and an origin: for runs of neighbours, for runs of one entry, and for single entries."""
    for kind, stride in (("run", 1), ("repeat", 0)) if span > 1 else ():
        breaks = np.flatnonzero((np.diff(targets) != 1) | (np.diff(origins) != stride)) + 1
        bounds = np.concatenate([[0], breaks, [len(targets)]])
        lengths = np.diff(bounds)
        ranks, room = np.arange(len(targets)) - bounds[:-1].repeat(lengths), (lengths - span).repeat(lengths)
        heads = (ranks == room) | ((ranks < room) & (ranks % span == 0))  # the last vector may overlap
        if heads.any():
            yield kind, np.stack([targets[heads], origins[heads]], 1)
        targets, origins = targets[room < 0], origins[room < 0]
    if len(targets):
        pairs = np.stack([targets, origins], 1)
        yield "single", np.concatenate([pairs, pairs[-1:].repeat(-len(pairs) % 4, 0)])


def _mover(module: Module, kind: str, bits: int) -> str:
    name = f"gather.{kind}.{bits}"
    if name not in module.parts:
        code, group = (
            Vectors(module, "ptr %result, ptr %source, ptr %pairs, i64 %count"),
            8 if kind == "single" else 2,
        )
        with code.loop(0, "%count", group) as index:
            row = code.offset("%pairs", index, f"i{bits}")
            places = [
                code.fresh(f"load i{bits}, ptr {code.offset(row, k, f'i{bits}')}") for k in range(group)
            ]
            places = [code(f"zext i{bits} {place} to i64") for place in places]
            for target, origin in zip(places[::2], places[1::2], strict=True):
                target, origin = (
                    code.offset("%result", target, module.type),
                    code.offset("%source", origin, module.type),
                )
                if kind == "single":
                    code.do(
                        f"store {module.type} {code.fresh(f'load {module.type}, ptr {origin}')}, ptr {target}"
                    )
                else:
                    code.store(
                        code.load(origin, code.span) if kind == "run" else code.entry(origin),
                        target,
                        code.span,
                    )
        code.name = name
        code.finish()
    return name
