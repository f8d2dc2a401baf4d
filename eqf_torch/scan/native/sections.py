"""A section as LLVM functions, cut into chunks so that the time to compile it stays linear."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

from ..expressions.graph import LOGICAL, Node
from ..expressions.program import Cell, Section, operations
from ..expressions.schedule import Schedule, Stage, runs
from . import blocks
from .assembly import HASTY, UNTUNED, Function, Module, vector
from .dense import DENSE
from .values import Values

CHUNK = 300
UNCUT = 2000
"""Code this short stays whole. For a single sequence, which compiles faster, three times as much does."""
LONG, DWARFED = 20_000, 30
"""Code this long is compiled in haste if its loops hold this many times as much work."""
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
        count, self.effort = len(self.schedule.reads), "" if self.whole else UNTUNED
        if count > LONG and operations(x for x in self.schedule.reads if x.size).total() > DWARFED * count:
            self.effort = HASTY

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
        chunks: list[Stage] = []
        for guards, nodes in self.schedule.stages:
            count = 1 if self.whole else max(-(-len(nodes) // CHUNK), 1)
            bounds = [len(nodes) * k // count for k in range(count + 1)]
            chunks += [Stage(guards, nodes[start:stop]) for start, stop in itertools.pairwise(bounds)]
        last_use: dict[Node, int] = {}
        for k, (guards, nodes) in enumerate(chunks):
            last_use.update((x, k) for node in nodes if node.op != "pack" for x in self.schedule.reads[node])
            last_use.update(dict.fromkeys(guards, k))
        lasting = [
            [x for x in nodes if last_use.get(x, k) > k and not x.size] for k, (_, nodes) in enumerate(chunks)
        ]

        values = self._function(name)
        self._store(values, None)
        free: list[int] = []
        expiring: list[list[int]] = [[] for _ in chunks]
        for k, (guards, nodes) in enumerate(chunks):
            if self.whole:
                with self._guarded(values, guards, lasting[k]):
                    self._compute(values, nodes)
                continue
            for node in lasting[k]:
                if not free:
                    free.append(self.scratch)
                    self.scratch += 1
                expiring[last_use[node]].append(free[-1])
                self.cells[node] = "scratch", free.pop()
                self.stores.setdefault(node, []).append((self.cells[node], node))
            free += expiring[k]
            chunk = self._function(f"{name}.{k}")
            self._compute(chunk, nodes)
            chunk.code.finish("ret i1 1")
            with self._guarded(values, guards, []):
                held = values.code.fresh(f"call i1 @{name}.{k}({_ARGUMENTS})")
                if not self.checks.isdisjoint(nodes):
                    values.code.unless(held, "ret i1 0")
        values.code.finish("ret i1 1")

    @contextlib.contextmanager
    def _guarded(self, values: Values, guards: list[Node], lasting: list[Node]) -> Iterator[None]:
        """Run what is written inside only if each guard holds in some lane. Otherwise `lasting` are zero."""
        if not guards:
            yield
            return
        code, needed = values.code, "1"
        for guard in guards:
            needed = code(f"and i1 {needed}, {code.any(values.mask(guard))}")
        before = code.block
        with code.only_if(needed):
            yield
            inside = code.block
        for node in lasting:
            kind = values.mask_type if node.op in LOGICAL else values.type
            choices = f"[{values.computed[node]}, %{inside}], [zeroinitializer, %{before}]"
            values.computed[node] = code.fresh(f"phi {kind} {choices}")

    def _address(self, code: Function, node: Node, entry: int = 0) -> str:
        region, index = self.cells[self.schedule.source(node)]
        return self.locate(code, (region, index + entry))

    def _function(self, name: str) -> Values:
        code = Function(self.module, name, _ARGUMENTS, "internal i1", effort=self.effort)

        def fetch(node: Node) -> str | None:
            if node.op == "entry" and node not in self.cells:
                place = self._address(code, node.args[0], node.value)
            elif node in self.cells:
                place = self._address(code, node)
            else:
                return None
            load = f"load {self.module.type}, ptr {place}"
            reused = node.op in (
                "entry",
                "guard",
            )  # the place may have held another value earlier in this function
            return code.fresh(load) if reused else code(load)

        return Values(code, fetch)

    def _store(self, values: Values, computed: Node | None) -> None:
        code = values.code
        for cell, node in self.stores.get(computed, ()):
            if node.size:
                blocks.copy(code, self.locate(code, cell), self._address(code, node), node.size)
            else:
                code.do(f"store {values.type} {values.number(node)}, ptr {self.locate(code, cell)}")

    def _compute(self, values: Values, nodes: list[Node]) -> None:
        together = runs(nodes) if self.module.target.fma and values.type == "double" else {}
        for node in nodes:
            if node.size:
                self._block(values, node)
            elif node in together:
                values.compute_together(together[node])
            elif node not in values.computed:
                values.compute(node)
            if node in self.checks:
                values.code.unless(values.mask(node), "ret i1 0")
            if node in self.stores:
                self._store(values, node)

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
        chosen = node.op == "select" and node.args[0].op == "guard"
        in_place = chosen and self.cells.get(self.schedule.source(node.args[2])) == self.cells[node]
        with self._guarded(values, [node.args[0]] if in_place else [], []):
            code.do(f"call void @{function}({', '.join(arguments)})")
