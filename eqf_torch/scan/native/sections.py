"""A section as LLVM functions, cut into chunks so that the time to compile it stays linear."""

from collections.abc import Callable

from ..expressions.graph import Node
from ..expressions.program import Cell, Section
from ..expressions.schedule import Schedule, runs
from . import blocks
from .assembly import Function, Module, vector
from .dense import DENSE
from .values import Values

CHUNK = 600
UNCUT = 2000
"""Code this short stays whole. For a single sequence, which compiles faster, three times as much does."""
PARAMETERS = (
    "ptr noalias %work",
    "ptr noalias %carry",
    "ptr noalias %adjoint",
    "ptr noalias %next",
    "i64 %row",
)
_ARGUMENTS = ", ".join(PARAMETERS)

Locate = Callable[[Function, Cell], str]


class Writer:
    """Writes a section as a function, which says whether the section's checks held.

    Blocks, and the scalars that pass from chunk to chunk, lie in the first `scratch` cells of that region.
    """

    def __init__(self, module: Module, section: Section, locate: Locate) -> None:
        self.module, self.locate, self.schedule = module, locate, Schedule(section)
        places, self.scratch = self.schedule.places()
        self.cells, self.checks = section.known | places, set(section.checks)
        self.whole = len(self.schedule.reads) <= UNCUT * (3 if module.width == 1 else 1)

        self.stores: dict[Node | None, list[tuple[Cell, Node]]] = {}
        """What to store once a node is computed, or at the very start."""
        for cell, node in section.stores:
            source = self.schedule.source(node)
            if not (node.size and self.cells[source] == cell):
                self.stores.setdefault(source if source in self.schedule.reads else None, []).append(
                    (cell, node)
                )
        for pack in [node for node in places if node.op == "pack"]:
            region, start = places[pack]
            for index, (node, source) in enumerate(
                zip(pack.args, self.schedule.reads[pack], strict=True), start
            ):
                computed = source in self.schedule.reads and not source.size
                self.stores.setdefault(source if computed else pack, []).append(((region, index), node))

    def write(self, name: str) -> None:
        chunks: list[tuple[list[Node], list[Node]]] = []
        for guards, nodes in self.schedule.stages:
            count = 1 if self.whole else max(-(-len(nodes) // CHUNK), 1)
            chunks += [
                (guards, nodes[len(nodes) * k // count : len(nodes) * (k + 1) // count]) for k in range(count)
            ]
        last_use: dict[Node, int] = {}
        for k, (guards, nodes) in enumerate(chunks):
            last_use.update((x, k) for node in nodes if node.op != "pack" for x in self.schedule.reads[node])
            last_use.update(dict.fromkeys(guards, k))

        free: list[int] = []
        expiring: list[list[int]] = [[] for _ in chunks]
        caller = Function(self.module, name, _ARGUMENTS, "internal i1")
        for k, (guards, nodes) in enumerate(chunks):
            for node in nodes:
                if last_use.get(node, k) > k and not node.size:
                    if not free:
                        free.append(self.scratch)
                        self.scratch += 1
                    expiring[last_use[node]].append(free[-1])
                    self.stores.setdefault(node, []).append((("scratch", free[-1]), node))
                    self.cells[node] = "scratch", free.pop()
            free += expiring[k]
            self._chunk(name if len(chunks) == 1 else f"{name}.{k}", nodes)
            call = f"call i1 @{name}.{k}({_ARGUMENTS})"
            if guards:
                with caller.only_if(self._needed(caller, guards)):
                    caller.do(call)
            elif self.checks.isdisjoint(nodes):
                caller.do(call)
            else:
                caller.unless(caller.fresh(call), "ret i1 0")
        if len(chunks) > 1:
            caller.finish("ret i1 1")

    def _needed(self, code: Function, guards: list[Node]) -> str:
        """Whether each guard holds in some lane."""
        needed, kind = "1", self.module.type
        for guard in guards:
            value = code.fresh(f"load {kind}, ptr {self._address(code, guard)}")
            needed = code(f"and i1 {needed}, {code.any(code(f'fcmp une {kind} {value}, zeroinitializer'))}")
        return needed

    def _address(self, code: Function, node: Node, entry: int = 0) -> str:
        region, index = self.cells[self.schedule.source(node)]
        return self.locate(code, (region, index + entry))

    def _chunk(self, name: str, nodes: list[Node]) -> None:
        code, kind = Function(self.module, name, _ARGUMENTS, "internal i1"), self.module.type

        def fetch(node: Node) -> str | None:
            if node in self.cells:
                return code(f"load {kind}, ptr {self.locate(code, self.cells[node])}")
            if node.op == "entry":  # afresh, since another block may have had this place
                return code.fresh(f"load {kind}, ptr {self._address(code, node.args[0], node.value)}")
            return None

        def store(pairs: list[tuple[Cell, Node]]) -> None:
            for cell, node in pairs:
                if node.size:
                    blocks.copy(code, self.locate(code, cell), self._address(code, node), node.size)
                else:
                    code.do(f"store {kind} {values.number(node)}, ptr {self.locate(code, cell)}")

        values = Values(code, fetch)
        store(self.stores.pop(None, []))
        together = runs(nodes) if self.module.target.fma and kind == "double" else {}
        for node in nodes:
            if node.size:
                self._block(values, node)
            elif node in together:
                values.compute_together(together[node])
            elif node not in values.computed:
                values.compute(node)
            if node in self.checks:
                code.unless(values.mask(node), "ret i1 0")
            if node in self.stores:
                store(self.stores[node])
        code.finish("ret i1 1")

    def _block(self, values: Values, node: Node) -> None:
        code, module, scalars = values.code, self.module, []
        if node.op == "pack":
            return
        if node.op == "gather":
            blocks.gather(code, node, self._address(code, node), lambda source: self._address(code, source))
            return
        if node.op in DENSE:
            function, operands = DENSE[node.op](module, node.value), list(node.args)
        else:
            loop = self.schedule.loops[node]
            given = [x for each in loop for x in each.operands() if x.op != "constant"]
            scalars = list(dict.fromkeys(x for x in given if not x.size))
            operands = [
                x for x in dict.fromkeys(self.schedule.source(x) for x in given if x.size) if x not in loop
            ]
            function = blocks.pointwise(module, loop, operands, scalars)
        arguments = [f"ptr {self._address(code, block)}" for block in (node, *operands)]
        arguments += [f"{vector(module.real, module.width)} {values.number(scalar)}" for scalar in scalars]
        code.do(f"call void @{function}({', '.join(arguments)})")
