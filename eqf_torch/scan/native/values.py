"""Pointwise nodes as instructions, for scalars and for the lanes of a loop alike."""

from collections.abc import Callable

from ..expressions.graph import LOGICAL, Node
from .assembly import Function, vector
from .elementary import Elementary

_ARITHMETIC = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "quotient": "fdiv"}
_COMPARISONS = {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq"}
_INTRINSICS = {"abs": "fabs", **{name: name for name in ("sqrt", "floor", "ceil", "trunc", "rint")}}
MASKED = {"select": 1, "guard": 1, "not": 1, "and": 2, "or": 2}
"""How many of an operation's first operands are masks. The others are numbers."""


def instruction(code: Function, op: str, args: list[str]) -> str:
    """A pointwise operation, at the present width of `code`."""
    real = code.module.real
    kind, mask = vector(real, code.width), vector("i1", code.width)
    if name := _ARITHMETIC.get(op) or _COMPARISONS.get(op):
        return code(f"{name} {kind} {args[0]}, {args[1]}")
    if op == "select":
        return code(f"select {mask} {args[0]}, {kind} {args[1]}, {kind} {args[2]}")
    if op in ("guard", "surrogate"):
        return args[0]
    if op == "not":
        return code(f"xor {mask} {args[0]}, {code.constant('i1', 1)}")
    if op in ("and", "or"):
        return code(f"{op} {mask} {args[0]}, {args[1]}")
    if op == "neg":
        return code(f"fneg {kind} {args[0]}")
    if op == "reciprocal":
        return code(f"fdiv {kind} {code.constant(real, 1)}, {args[0]}")
    if op in _INTRINSICS:
        return code.intrinsic(_INTRINSICS[op], real, *args)
    functions = Elementary(code)
    if real == "float":
        args = [code(f"fpext {kind} {arg} to {functions.real}") for arg in args]
    own = code.module.target.fma and hasattr(functions, op)
    value = getattr(functions, op)(*args) if own else functions.library(op, *args)
    return code(f"fptrunc {functions.real} {value} to {kind}") if real == "float" else value


class Values:
    """The nodes computed so far in one function. `fetch` gives those that come from outside it.

    A truth value is held as a mask, as a number, or both, as its uses ask.
    """

    def __init__(self, code: Function, fetch: Callable[[Node], str | None]) -> None:
        self.code, self.fetch, self.real = code, fetch, code.module.real
        self.type, self.mask_type = vector(self.real, code.width), vector("i1", code.width)
        self.computed: dict[Node, str] = {}

    def number(self, node: Node) -> str:
        code, value = self.code, self.computed.get(node)
        if value is not None:
            return code(f"uitofp {self.mask_type} {value} to {self.type}") if node.op in LOGICAL else value
        if node.op == "constant":
            return code.constant(self.real, node.value)
        return self.fetch(node) or self._instruction(node)

    def mask(self, node: Node) -> str:
        if node.op in LOGICAL and node in self.computed:
            return self.computed[node]
        return self.code(f"fcmp une {self.type} {self.number(node)}, zeroinitializer")

    def compute(self, node: Node) -> None:
        self.computed[node] = self._instruction(node)

    def _instruction(self, node: Node) -> str:
        masked = MASKED.get(node.op, 0)
        args = [self.mask(arg) if k < masked else self.number(arg) for k, arg in enumerate(node.operands())]
        return instruction(self.code, node.op, args)

    def compute_together(self, nodes: list[Node]) -> None:
        """One elementary function of several scalars, in the lanes that a single sequence leaves idle."""
        code, width = self.code, 1 << (len(nodes) - 1).bit_length()
        kind, lanes = vector("double", width), "zeroinitializer"
        for lane, node in enumerate(nodes):
            lanes = code(f"insertelement {kind} {lanes}, double {self.number(node.args[0])}, i32 {lane}")
        with code.widened(width):
            lanes = getattr(Elementary(code), nodes[0].op)(lanes)
        for lane, node in enumerate(nodes):
            self.computed[node] = code(f"extractelement {kind} {lanes}, i32 {lane}")
