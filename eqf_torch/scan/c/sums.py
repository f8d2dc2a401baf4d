"""Long runs of sums of products as tables that drive one loop, which take a fraction of the flash of straight code.

Sparse matrix products are such runs. A table lists each sum's terms and then its target, a word for each number:
a page, a place in that page, and three flags. A sum that repeats along a row is listed once.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..expressions.graph import Node
from .branches import Assign, Branch, Plan, Statement
from .formulas import Cell

_PAGE = 64  # numbers
_TIMES, _MINUS, _MORE = 1, 2, 4
_MASK_BITS = 16
_FEWEST = 12
"""The terms in the shortest run that is worth a table."""


class Term(NamedTuple):
    minus: bool
    factors: tuple[Node, ...]


def terms_of(plan: Plan, node: Node, own: bool = False) -> list[Term] | None:
    """The node's `own` operation, or else a use of it, as terms to add in turn. That must round as the graph does."""
    if node.size:
        return None
    if not own and (node.op == "entry" or node not in plan.inlined):
        return [Term(False, (node,))]
    if node.op not in ("add", "sub", "mul", "neg"):
        return None
    parts = [part for arg in node.args if (part := terms_of(plan, arg))]
    if len(parts) < len(node.args):
        return None
    if node.op == "mul":
        plain = all(part == [Term(False, (arg,))] for part, arg in zip(parts, node.args, strict=True))
        return [Term(False, node.args)] if plain else None
    if node.op != "add":
        parts[-1] = [Term(not minus, factors) for minus, factors in parts[-1]]
    longer, *others = sorted(parts, key=len, reverse=True)
    return None if others and len(others[0]) > 1 else [*longer, *itertools.chain(*others)]


def is_worthwhile(sums: Sequence[list[Term]]) -> bool:
    return sum(map(len, sums)) >= _FEWEST


def tabled(plan: Plan, statements: Sequence[Statement]) -> Iterator[tuple[Assign, list[Term]]]:
    """The statements that go into tables, with their terms."""
    run: dict[Assign, list[Term]] = {}
    for statement in (*statements, None):
        if isinstance(statement, Assign) and not statement.target.size:
            terms = terms_of(plan, statement.value, statement.value is statement.target)
            if terms:
                run[statement] = terms
                continue
        if is_worthwhile(list(run.values())):
            yield from run.items()
        run = {}
        for side in statement.sides if isinstance(statement, Branch) else ():
            yield from tabled(plan, side)


class Sum(NamedTuple):
    cells: list[Cell]
    """Each factor in turn, and then the target."""
    flags: list[int]

    @classmethod
    def of(cls, target: Cell, terms: Sequence[Term], locate: Callable[[Node], Cell]) -> "Sum":
        flags = []
        for k, (minus, (_, *others)) in enumerate(terms, 1):
            flags += [_TIMES * len(others) | _MINUS * minus | _MORE * (k < len(terms)), *[0] * len(others)]
        return cls([*(locate(node) for term in terms for node in term.factors), target], flags)

    def moves_to(self, following: "Sum") -> int | None:
        """A bit for each factor that is one place further in the following sum, if the target is too."""
        if self.flags != following.flags or len(self.flags) > _MASK_BITS:
            return None
        mask = 0
        for k, (old, new) in enumerate(zip(self.cells, following.cells, strict=True)):
            if old.offset is not None and new == (old.array, old.offset + 1):
                mask |= 1 << k
            elif new != old:
                return None
        return mask ^ 1 << len(self.flags) if mask >> len(self.flags) else None


def words(sums: Sequence[Sum], pages: dict[Cell, int]) -> Iterator[int]:
    """The table. Pages that it needs are added to `pages`."""
    moves, k = [*map(Sum.moves_to, sums, sums[1:]), None], 0
    while k < len(sums):
        count = 1
        while moves[k] is not None and moves[k + count - 1] == moves[k] and count < 2**_MASK_BITS - 1:
            count += 1
        for (array, offset), flags in zip(sums[k].cells, [*sums[k].flags, count > 1], strict=True):
            within = (offset or 0) % _PAGE
            page = pages.setdefault(Cell(array, None if offset is None else offset - within), len(pages))
            yield (page * _PAGE + within) << 3 | flags
        yield from (count, moves[k] or 0) if count > 1 else ()
        k += count
