"""Straight-line code as LLVM functions, cut into chunks so that the time to compile it stays linear."""

from collections import Counter
from collections.abc import Callable

from ..expressions.graph import LOGICAL, Node, position
from ..expressions.program import Cell, Section
from .assembly import Function, Module, vector
from .elementary import Elementary

CHUNK = 600
UNCUT = 2000
"""Code this short stays whole. For a single sequence, which compiles faster, three times as much does."""
_GROUP = 8
PARAMETERS = (
    "ptr noalias %work",
    "ptr noalias %carry",
    "ptr noalias %adjoint",
    "ptr noalias %next",
    "i64 %row",
)
_ARGUMENTS = ", ".join(PARAMETERS)

_ARITHMETIC = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "quotient": "fdiv"}
_COMPARISONS = {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq"}
_INTRINSICS = {"abs": "fabs", **{name: name for name in ("sqrt", "floor", "ceil", "trunc", "rint")}}

_ELEMENTARY = frozenset({"sin", "cos", "exp", "expm1", "log", "log1p", "tanh"})

Locate = Callable[[Function, Cell], str]


class _Chunk:
    """One function. A truth value is held as a mask, as a number, or both, as its uses ask."""

    def __init__(self, code: Function, locate: Locate, cells: dict[Node, Cell], fma: bool) -> None:
        self.code, self.locate, self.cells, self.fma = code, locate, cells, fma
        self.real, self.type, self.mask_type = code.module.real, code.module.type, vector("i1", code.width)
        self.values: dict[Node, str] = {}

    def number(self, node: Node) -> str:
        code, value = self.code, self.values.get(node)
        if value is not None:
            return code(f"uitofp {self.mask_type} {value} to {self.type}") if node.op in LOGICAL else value
        if node in self.cells:
            return code(f"load {self.type}, ptr {self.locate(code, self.cells[node])}")
        if node.op == "constant":
            return code.constant(self.real, node.value)
        value = self.number(node.args[0])
        return code(f"fneg {self.type} {value}") if node.op == "neg" else value

    def mask(self, node: Node) -> str:
        if node.op in LOGICAL and node in self.values:
            return self.values[node]
        return self.code(f"fcmp une {self.type} {self.number(node)}, zeroinitializer")

    def store(self, cell: Cell, node: Node) -> None:
        self.code.do(f"store {self.type} {self.number(node)}, ptr {self.locate(self.code, cell)}")

    def compute(self, node: Node) -> str:
        code, op, kind = self.code, node.op, self.type
        if op == "select":
            condition, then, otherwise = self.mask(node.args[0]), *map(self.number, node.args[1:])
            return code(f"select {self.mask_type} {condition}, {kind} {then}, {kind} {otherwise}")
        if op == "not":
            return code(f"xor {self.mask_type} {self.mask(node.args[0])}, {code.constant('i1', 1)}")
        if op in ("and", "or"):
            return code(f"{op} {self.mask_type} {', '.join(map(self.mask, node.args))}")
        args = [self.number(arg) for arg in node.args]
        if instruction := _ARITHMETIC.get(op) or _COMPARISONS.get(op):
            return code(f"{instruction} {kind} {args[0]}, {args[1]}")
        if op == "reciprocal":
            return code(f"fdiv {kind} {code.constant(self.real, 1)}, {args[0]}")
        if op in _INTRINSICS:
            return code.intrinsic(_INTRINSICS[op], self.real, *args)
        functions = Elementary(code)
        if self.real == "float":
            args = [code(f"fpext {kind} {arg} to {functions.real}") for arg in args]
        value = (
            getattr(functions, op)(*args)
            if self.fma and hasattr(functions, op)
            else functions.library(op, *args)
        )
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
            self.values[node] = code(f"extractelement {kind} {lanes}, i32 {lane}")


def _runs(nodes: list[Node]) -> dict[Node, list[Node]]:
    """Neighbours that apply one elementary function to earlier values, as the entries of a tensor do."""
    runs: list[list[Node]] = []
    for previous, node in zip([None, *nodes], nodes, strict=False):
        if node.op in _ELEMENTARY:
            run = runs[-1] if runs and runs[-1][-1] is previous else []
            if 0 < len(run) < _GROUP and run[0].op == node.op and node.args[0].index < run[0].index:
                run.append(node)
            else:
                runs.append([node])
    return {run[0]: run for run in runs if len(run) > 1}


def _as_trees(work: list[Node], source: Callable[[Node], Node], urgent: set[Node]) -> list[Node]:
    """Put off each value that is used once until that use, so that a sum stays in a register while it grows."""
    uses = Counter(arg for node in work for arg in set(map(source, node.args)))
    waiting = {node for node in work if uses[node] == 1} - urgent
    for run in _runs(work).values():
        waiting -= {*run, *(source(node.args[0]) for node in run)}
    order: list[Node] = []
    for root in [node for node in work if node not in waiting]:
        tree, pending = [], [root]
        while pending:
            tree.append(pending.pop())
            below = sorted(waiting.intersection(map(source, tree[-1].args)), key=position)
            pending += below
        order += reversed(tree)
    return order


def write_section(
    module: Module, name: str, section: Section, locate: Locate, fma: bool, otherwise: str = ""
) -> tuple[list[str], int]:
    """The functions to call in turn, and how many "spill" cells they use to pass values on.

    A section with checks stays whole, and leaves the work to the function `otherwise` as soon as one fails.
    """
    cells, checks = dict(section.known), set(section.checks)

    def source(node: Node) -> Node:
        """Signs and surrogates cost nothing, so they are applied where they are used."""
        while node.op in ("neg", "surrogate") and node not in section.known:
            node = node.args[0]
        return node

    work = [
        node
        for node in section.nodes()
        if node not in cells and node.op not in ("constant", "neg", "surrogate")
    ]
    work = _as_trees(work, source, checks)
    count = 1 if otherwise or len(work) <= UNCUT * (3 if module.width == 1 else 1) else -(-len(work) // CHUNK)
    chunks = [work[len(work) * k // count : len(work) * (k + 1) // count] for k in range(count)]
    last_use = {source(arg): k for k, chunk in enumerate(chunks) for node in chunk for arg in node.args}
    stores: dict[Node | None, list[tuple[Cell, Node]]] = {}
    for cell, node in section.stores:
        origin = source(node)
        stores.setdefault(None if origin in cells or origin.op == "constant" else origin, []).append(
            (cell, node)
        )

    free: list[int] = []
    expiring: list[list[int]] = [[] for _ in chunks]
    spills = 0
    for k, nodes in enumerate(chunks):
        chunk = _Chunk(Function(module, f"{name}.{k}", _ARGUMENTS), locate, cells, fma)
        for cell, stored in stores.pop(None, ()):
            chunk.store(cell, stored)
        runs = _runs(nodes) if fma and module.type == "double" else {}
        for node in nodes:
            if node in runs:
                chunk.compute_together(runs[node])
            elif node not in chunk.values:
                chunk.values[node] = chunk.compute(node)
            if node in checks:
                chunk.code.unless(chunk.mask(node), f"call void @{otherwise}({_ARGUMENTS})")
            for cell, stored in stores.get(node, ()):
                chunk.store(cell, stored)
            if last_use.get(node, k) > k:
                if not free:
                    free.append(spills)
                    spills += 1
                cells[node] = "spill", free.pop()
                expiring[last_use[node]].append(cells[node][1])
                chunk.store(cells[node], node)
        free += expiring[k]
        chunk.code.finish()
    return [f"{name}.{k}" for k in range(count)], spills
