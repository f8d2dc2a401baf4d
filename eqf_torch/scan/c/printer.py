"""The body of one C function."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..expressions.graph import LOGICAL, STRUCTURAL, Node
from .branches import Branch, Plan, Statement
from .helpers import FUNCTIONS
from .places import Places
from .text import literal, rows_of

_LIBRARY = {"abs": "fabs", "arctan2": "atan2", "power": "pow"}
_CHOICE, _LOGIC, _COMPARISON, _SUM, _PRODUCT, _UNARY, _ATOM = range(7)
_INFIX = {
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    "mul": ("*", _PRODUCT),
    "quotient": ("/", _PRODUCT),
    "lt": ("<", _COMPARISON),
    "le": ("<=", _COMPARISON),
    "eq": ("==", _COMPARISON),
}

Text = tuple[str, int]
"""An expression, and how tightly it binds."""


class Dialect(NamedTuple):
    prefix: str
    float32: bool

    @property
    def real(self) -> str:
        return f"{self.prefix}_real"

    def literal(self, value: float) -> str:
        return literal(value, self.float32)


class Cell(NamedTuple):
    """A place in an array; or a variable, if `offset` is None."""

    array: str
    offset: int | None

    def entry(self, k: int = 0) -> str:
        return self.array if self.offset is None else f"{self.array}[{self.offset + k}]"

    def running(self) -> str:
        return f"{self.array}[{self.offset} + i]" if self.offset else f"{self.array}[i]"

    def pointer(self) -> str:
        return f"{self.array} + {self.offset}" if self.offset else self.array


def _bound(text: Text, least: int) -> str:
    return text[0] if text[1] >= least else f"({text[0]})"


def _negated(truth: Text) -> Text:
    if truth[1] == _UNARY:
        return truth[0].removeprefix("!"), _ATOM
    return f"!{_bound(truth, _ATOM)}", _UNARY


class Printer:
    """Writes the `stores`, given the cells of the `known` nodes. What is written must not overlap what is read."""

    def __init__(
        self, dialect: Dialect, stores: Sequence[tuple[Cell, Node]], known: Mapping[Node, Cell]
    ) -> None:
        self.dialect, self.plan = dialect, Plan([node for _, node in stores], known)
        computed = {*self.plan.nodes} - self.plan.inlined
        placed = {
            n: cell for cell, n in reversed(stores) if n in computed and (n.size or n.op not in LOGICAL)
        }
        self._copies = [(cell, node) for cell, node in stores if placed.get(node) != cell]
        self.places = Places(self.plan, [node for _, node in self._copies], placed)
        scratch = {node: Cell("work", offset) for node, offset in self.places.offsets.items()}
        self._cells = {**known, **placed, **scratch}
        self._variables: dict[Node, str] = {}
        self.calls: set[str] = set()
        """The helpers that the body needs."""

    def lines(self) -> list[str]:
        lines = [f"{self.dialect.real} work[{self.places.scratch}];"] * bool(self.places.scratch)
        lines += self._statements(self.plan.statements)
        for cell, node in self._copies:
            lines.append(self._store(cell, node.size, self._number(node)))
        return ["    " + line for line in lines]

    # Statements.

    def _declared(self, node: Node) -> str:
        name = self._variables[node] = f"t{len(self._variables)}"
        return f"{'int' if node.op in LOGICAL else self.dialect.real} {name}"

    def _statements(self, statements: Sequence[Statement]) -> Iterator[str]:
        for statement in statements:
            if isinstance(statement, Branch):
                yield from self._branch(statement)
            elif statement.value is statement.target and statement.target.op in STRUCTURAL:
                yield from self._block(statement.target)
            else:
                yield self._assign(*statement)

    def _branch(self, branch: Branch) -> Iterator[str]:
        (condition, targets, (then, otherwise)), real = branch, self.dialect.real
        if len(targets) == len(then) == len(otherwise) == 1 and not targets[0].size:
            yield self._assign(targets[0], targets[0])
            return
        for node in (node for side in branch.sides for node in self.places.lasting.get(id(side), ())):
            yield f"{self._declared(node)} = 0;"
        fresh = [node for node in targets if node not in self._cells and node not in self._variables]
        yield from (
            row[:-1] + ";"
            for row in rows_of((self._declared(node).split()[-1] for node in fresh), f"{real} ")
        )
        test = self._truth(condition)
        yield f"if ({test[0] if then else _negated(test)[0]}) {{"
        yield from ("    " + line for line in self._statements(then or otherwise))
        if then and otherwise:
            yield "} else {"
            yield from ("    " + line for line in self._statements(otherwise))
        yield "}"

    def _assign(self, target: Node, value: Node) -> str:
        text = self._operation(value) if value is target else self._number(value)
        if target in self._cells:
            return self._store(self._cells[target], target.size, text)
        name = self._variables.get(target) or f"const {self._declared(target)}"
        return f"{name} = {text[0]};"

    def _store(self, cell: Cell, size: int, text: Text) -> str:
        if size:
            return f"for (int i = 0; i < {size}; ++i) {cell.running()} = {text[0]};"
        return f"{cell.entry()} = {text[0]};"

    def _block(self, node: Node) -> Iterator[str]:
        cell = self._cells[node]
        if node.op == "pack":
            sparse = sum(arg is node.graph.zero for arg in node.args) > 4
            yield from [self._store(cell, node.size, ("0", _ATOM))] * sparse
            for k, arg in enumerate(node.args):
                if not (sparse and arg is node.graph.zero):
                    yield f"{cell.entry(k)} = {self._number(arg)[0]};"
        elif node.op == "gather":
            yield from ("{", *("    " + line for line in self._gather(node)), "}")
        else:
            self.calls.add(node.op)
            pointers = [self._cells[block].pointer() for block in (node, *node.args)]
            sizes = [str(int(size)) for size in np.atleast_1d(node.value)]
            yield f"{self.dialect.prefix}_{node.op}({', '.join(pointers + sizes)});"

    def _gather(self, node: Node) -> Iterator[str]:
        """Each place is its block's number, times a power of two, plus its place in that block."""
        starts = np.array([0, *itertools.accumulate(arg.size for arg in node.args)])
        places, bits = node.value.places.clip(0), (max(arg.size for arg in node.args) - 1).bit_length()
        blocks = np.searchsorted(starts, places, "right") - 1
        places = (blocks << bits) + places - starts[blocks]
        kind = "char" if places.max() < 2**8 else "short" if places.max() < 2**16 else "long"
        yield from (f"static const unsigned {kind} at[] = {{", *rows_of(places), "};")
        yield f"const {self.dialect.real} *from[] = {{{', '.join(self._cells[arg].pointer() for arg in node.args)}}};"
        source = f"from[at[i] >> {bits}][at[i] & {2**bits - 1}]" if len(node.args) > 1 else "from[0][at[i]]"
        yield self._store(self._cells[node], node.size, (source, _ATOM))

    # Expressions. Within a loop, a block stands for its entry i.

    def _value(self, node: Node) -> Text:
        if node in self._cells:
            return self._cells[node].running() if node.size else self._cells[node].entry(), _ATOM
        if node.op == "constant":
            text = self.dialect.literal(node.value)
            return text, _UNARY if text[0] in "-(" else _ATOM
        return self._operation(node) if node in self.plan.inlined else (self._variables[node], _ATOM)

    def _is_int(self, node: Node) -> bool:
        return node.op in LOGICAL and node not in self._cells

    def _number(self, node: Node) -> Text:
        text = self._value(node)
        return (f"({self.dialect.real}){_bound(text, _ATOM)}", _UNARY) if self._is_int(node) else text

    def _truth(self, node: Node) -> Text:
        text = self._value(node)
        return text if self._is_int(node) else (f"{_bound(text, _SUM)} != 0", _COMPARISON)

    def _operation(self, node: Node) -> Text:
        op, args = node.op, node.args
        if op == "entry":
            return self._cells[args[0]].entry(node.value), _ATOM
        if op == "select":
            sides = (_bound(self._number(arg), _SUM) for arg in args[1:])
            return f"{_bound(self._truth(args[0]), _COMPARISON)} ? {' : '.join(sides)}", _CHOICE
        if op == "not":
            return _negated(self._truth(args[0]))
        if op in ("and", "or"):
            sides = (_bound(self._truth(arg), _COMPARISON) for arg in args)
            return (" && " if op == "and" else " || ").join(sides), _LOGIC
        if op == "eq" and args[0] is args[1]:
            return f"!isnan({self._number(args[0])[0]})", _UNARY
        if op == "mul" and any(inverse := [a.op == "reciprocal" and a in self.plan.inlined for a in args]):
            k = inverse.index(True)
            op, args = "quotient", (args[1 - k], args[k].args[0])
        elif op == "reciprocal":
            op, args = "quotient", (node.graph.one, args[0])
        texts = [self._number(arg) for arg in args]
        if op == "neg":
            return f"-{_bound(texts[0], _ATOM)}", _UNARY
        if op in FUNCTIONS:
            self.calls.add(op)
            return f"{self.dialect.prefix}_{op}({texts[0][0]})", _ATOM
        if op not in _INFIX:
            name = _LIBRARY.get(op, op) + "f" * self.dialect.float32
            return f"{name}({', '.join(text for text, _ in texts)})", _ATOM
        sign, level = _INFIX[op]
        if op in ("add", "mul") and texts[1][1] == level < texts[0][1]:
            texts.reverse()
        return f"{_bound(texts[0], max(level, _SUM))} {sign} {_bound(texts[1], level + 1)}", level
