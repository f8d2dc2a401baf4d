"""Pointwise nodes as instructions, for scalars and for the lanes of a loop alike."""

from collections.abc import Callable

from ..expressions.graph import LOGICAL, Node
from .assembly import Function, vector
from .elementary import Elementary

_ARITHMETIC = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "quotient": "fdiv"}
_COMPARISONS = {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq"}
_INTRINSICS = {"abs": "fabs", **{name: name for name in ("sqrt", "floor", "ceil", "trunc", "rint")}}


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
        code, op, kind = self.code, node.op, self.type
        if instruction := _ARITHMETIC.get(op) or _COMPARISONS.get(op):
            return code(f"{instruction} {kind} {self.number(node.args[0])}, {self.number(node.args[1])}")
        if op == "select":
            condition, then, otherwise = self.mask(node.args[0]), *map(self.number, node.args[1:])
            return code(f"select {self.mask_type} {condition}, {kind} {then}, {kind} {otherwise}")
        if op == "guard":
            return self.mask(node.args[0])
        if op == "not":
            return code(f"xor {self.mask_type} {self.mask(node.args[0])}, {code.constant('i1', 1)}")
        if op in ("and", "or"):
            return code(f"{op} {self.mask_type} {', '.join(map(self.mask, node.args))}")
        args = [self.number(arg) for arg in node.operands()]
        if op == "surrogate":
            return args[0]
        if op == "neg":
            return code(f"fneg {kind} {args[0]}")
        if op == "reciprocal":
            return code(f"fdiv {kind} {code.constant(self.real, 1)}, {args[0]}")
        if op in _INTRINSICS:
            return code.intrinsic(_INTRINSICS[op], self.real, *args)
        functions = Elementary(code)
        if self.real == "float":
            args = [code(f"fpext {kind} {arg} to {functions.real}") for arg in args]
        own = code.module.target.fma and hasattr(functions, op)
        value = getattr(functions, op)(*args) if own else functions.library(op, *args)
        return code(f"fptrunc {functions.real} {value} to {kind}") if self.real == "float" else value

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
