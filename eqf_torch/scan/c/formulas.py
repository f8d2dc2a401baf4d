"""Nodes as C expressions. Within a loop, a block stands for its entry i."""

from typing import NamedTuple

from ..expressions.graph import LOGICAL, Node
from .branches import Plan
from .helpers import FUNCTIONS
from .text import literal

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


def negated(truth: Text) -> Text:
    if truth[1] == _UNARY:
        return truth[0].removeprefix("!"), _ATOM
    return f"!{_bound(truth, _ATOM)}", _UNARY


class Formulas:
    """A node is in one of the `cells`, or is one of the `variables`, or the plan has inlined it."""

    def __init__(self, dialect: Dialect, plan: Plan, cells: dict[Node, Cell]) -> None:
        self.dialect, self.plan, self.cells = dialect, plan, cells
        self.variables: dict[Node, str] = {}
        self.calls: set[str] = set()
        """The helpers that the code needs."""

    def _value(self, node: Node) -> Text:
        if node in self.cells:
            return self.cells[node].running() if node.size else self.cells[node].entry(), _ATOM
        if node.op == "constant":
            text = self.dialect.literal(node.value)
            return text, _UNARY if text[0] in "-(" else _ATOM
        return self.operation(node) if node in self.plan.inlined else (self.variables[node], _ATOM)

    def _is_int(self, node: Node) -> bool:
        return node.op in LOGICAL and node not in self.cells

    def number(self, node: Node) -> Text:
        text = self._value(node)
        return (f"({self.dialect.real}){_bound(text, _ATOM)}", _UNARY) if self._is_int(node) else text

    def truth(self, node: Node) -> Text:
        text = self._value(node)
        return text if self._is_int(node) else (f"{_bound(text, _SUM)} != 0", _COMPARISON)

    def operation(self, node: Node) -> Text:
        op, args = node.op, node.args
        if op == "entry":
            return self.cells[args[0]].entry(node.value), _ATOM
        if op == "select":
            sides = (_bound(self.number(arg), _SUM) for arg in args[1:])
            return f"{_bound(self.truth(args[0]), _COMPARISON)} ? {' : '.join(sides)}", _CHOICE
        if op == "not":
            return negated(self.truth(args[0]))
        if op in ("and", "or"):
            sides = (_bound(self.truth(arg), _COMPARISON) for arg in args)
            return (" && " if op == "and" else " || ").join(sides), _LOGIC
        if op == "eq" and args[0] is args[1]:
            return f"!isnan({self.number(args[0])[0]})", _UNARY
        if op == "mul" and any(inverse := [a.op == "reciprocal" and a in self.plan.inlined for a in args]):
            k = inverse.index(True)
            op, args = "quotient", (args[1 - k], args[k].args[0])
        elif op == "reciprocal":
            op, args = "quotient", (node.graph.one, args[0])
        texts = [self.number(arg) for arg in args]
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
