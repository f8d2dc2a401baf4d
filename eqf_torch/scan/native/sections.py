"""A section as LLVM functions, cut into chunks so that the time to compile it stays linear."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from ..expressions.bundles import Bundle, runs
from ..expressions.graph import LOGICAL, Node
from ..expressions.program import Cell, Section, operations
from ..expressions.schedule import Schedule, Stage, is_choice
from . import blocks
from .assembly import UNOPTIMISED, UNTUNED, Function, Module, vector
from .dense import DENSE
from .lanes import Lanes, Place
from .values import instruction

CHUNK = 300
UNCUT = 2000
"""Code this short stays whole. For a single sequence, which compiles faster, four times as much does."""
LONG, DWARFED = 20_000, 30
"""Code this long is compiled without optimisation if its loops hold this many times as much work."""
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
        self.module, self.locate, self.schedule = module, locate, Schedule(section, module.span)
        places, self.scratch = self.schedule.places()
        self.cells, self.checks = section.known | places, set(section.checks)
        self.whole = len(self.schedule.reads) <= UNCUT * (4 if module.width == 1 else 1)
        count, self.effort = len(self.schedule.reads), "" if self.whole else UNTUNED
        if count > LONG and operations(x for x in self.schedule.reads if x.size).total() > DWARFED * count:
            self.effort = UNOPTIMISED

        self.extents: dict[str, int] = {}
        """How many cells of each region are sure to exist."""
        for region, index in section.known.values():
            self.extents[region] = max(index + 1, self.extents.get(region, 0))
        self.stores: dict[Node | None, list[tuple[Cell, list[Node]]]] = {}
        """What to store in a row once a node is computed, or at the very start."""
        stages = enumerate(self.schedule.stages)
        self.times = {node: (k, time) for k, (_, nodes) in stages for time, node in enumerate(nodes)}
        source = self.schedule.source
        self._plan(
            [(cell, x) for cell, x in section.stores if not (x.size and self.cells[source(x)] == cell)]
        )
        for pack in [node for node in places if node.op == "pack"]:
            region, start = places[pack]
            self._plan((((region, index), node) for index, node in enumerate(pack.args, start)), pack)

    def _plan(self, stores: Iterable[tuple[Cell, Node]], pack: Node | None = None) -> None:
        """Store each node as soon as it is computed, but bundled neighbours of one stage together."""
        source, bundles = self.schedule.source, self.schedule.bundles
        rows: list[tuple[Cell, list[Node]]] = []
        following = None
        for (region, index), node in stores:
            stage = self.times[source(node)][0] if source(node) in bundles else None
            if (
                stage is not None
                and following == (region, index, stage)
                and len(rows[-1][1]) < self.module.span
            ):
                rows[-1][1].append(node)
            else:
                rows.append(((region, index), [node]))
            following = region, index + 1, stage
        for cell, nodes in rows:
            last = max(map(source, nodes), key=lambda node: self.times.get(node, ()))
            computed = last in self.times and not (pack is not None and last.size)
            self.stores.setdefault(last if computed else pack, []).append((cell, nodes))

    def _chunks(self) -> Iterator[Stage]:
        """A bundle counts as one node, and is not cut."""
        bundles = self.schedule.bundles
        for guards, nodes in self.schedule.stages:
            starts = [
                k for k, node in enumerate(nodes) if node not in bundles or bundles[node].nodes[0] is node
            ]
            count = 1 if self.whole else max(-(-len(starts) // CHUNK), 1)
            bounds = [0, *(starts[len(starts) * k // count] for k in range(1, count)), len(nodes)]
            yield from (Stage(guards, nodes[start:stop]) for start, stop in itertools.pairwise(bounds))

    def write(self, name: str) -> None:
        chunks, schedule = list(self._chunks()), self.schedule
        last_use: dict[Node | Bundle, int] = {}
        for k, (guards, nodes) in enumerate(chunks):
            reads = [x for node in nodes if node.op != "pack" for x in schedule.reads[node]]
            reads += [
                schedule.source(x) for node in nodes for _, row in self.stores.get(node, ()) for x in row
            ]
            last_use.update((schedule.bundles.get(x, x), k) for x in (*reads, *guards))
        units = [
            dict.fromkeys(schedule.bundles.get(x, x) for x in nodes if not x.size) for _, nodes in chunks
        ]
        lasting = [[x for x in own if last_use.get(x, k) > k] for k, own in enumerate(units)]

        values = self._function(name)
        self._store(values, None)
        free: dict[int, list[int]] = {1: [], self.module.span: []}
        expiring: list[list[tuple[int, int]]] = [[] for _ in chunks]
        for k, (guards, nodes) in enumerate(chunks):
            if self.whole:
                with self._guarded(values, guards, lasting[k]):
                    self._compute(values, nodes)
                continue
            for unit in lasting[k]:
                row, size = (unit.nodes, self.module.span) if isinstance(unit, Bundle) else ([unit], 1)
                if not free[size]:
                    free[size].append(self.scratch + -self.scratch % size)
                    self.scratch = free[size][-1] + size
                start = free[size].pop()
                expiring[last_use[unit]].append((size, start))
                self.cells.update((node, ("scratch", index)) for index, node in enumerate(row, start))
                padded = row + row[-1:] * (size - len(row))
                self.stores.setdefault(row[0], []).append((("scratch", start), padded))
            for size, start in expiring[k]:
                free[size].append(start)
            chunk = self._function(f"{name}.{k}")
            self._compute(chunk, nodes)
            chunk.code.finish("ret i1 1")
            with self._guarded(values, guards, []):
                held = values.code.fresh(f"call i1 @{name}.{k}({_ARGUMENTS})")
                if not self.checks.isdisjoint(nodes):
                    values.code.unless(held, "ret i1 0")
        values.code.finish("ret i1 1")

    @contextlib.contextmanager
    def _guarded(self, values: Lanes, guards: list[Node], lasting: list[Node | Bundle]) -> Iterator[None]:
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

        def joined(kind: str, value: str) -> str:
            return code.fresh(f"phi {kind} [{value}, %{inside}], [zeroinitializer, %{before}]")

        for unit in lasting:
            if isinstance(unit, Bundle):
                kind = values.masks_type if unit.nodes[0].op in LOGICAL else values.vector_type
                values.vectors[unit] = joined(kind, values.vectors[unit])
            else:
                kind = values.mask_type if unit.op in LOGICAL else values.type
                values.computed[unit] = joined(kind, values.computed[unit])

    def _address(self, code: Function, node: Node, entry: int = 0) -> str:
        region, index = self.cells[self.schedule.source(node)]
        return self.locate(code, (region, index + entry))

    def _function(self, name: str) -> Lanes:
        code = Function(self.module, name, _ARGUMENTS, "internal i1", effort=self.effort)

        def fetch(node: Node) -> str | None:
            if node.op == "entry" and node not in self.cells:
                place = self._address(code, node.args[0], node.value)
            elif node in self.cells:
                place = self._address(code, node)
            else:
                return None
            load = f"load {self.module.type}, ptr {place}"
            # The place of an entry or a guard may have held another value earlier in this function.
            return code.fresh(load) if node.op in ("entry", "guard") else code(load)

        def find(node: Node) -> Place | None:
            if node in self.schedule.section.known:
                region, index = self.cells[node]
                return Place(region, self.locate(code, (region, 0)), index, self.extents[region])
            if node.op == "entry":
                block = node.args[0]
                return Place(block.index, self._address(code, block), node.value, block.size)
            if bundle := self.schedule.bundles.get(node):
                first = bundle.nodes[0]
                return Place(
                    first.index, self._address(code, first), bundle.nodes.index(node), self.module.span
                )
            return None

        return Lanes(code, fetch, find, self.schedule.unsigned, self.schedule.bundles)

    def _store(self, values: Lanes, computed: Node | None) -> None:
        code = values.code
        for cell, nodes in self.stores.get(computed, ()):
            if nodes[0].size:
                blocks.copy(code, self.locate(code, cell), self._address(code, nodes[0]), nodes[0].size)
            else:
                values.store(nodes, self.locate(code, cell))

    def _compute(self, values: Lanes, nodes: list[Node]) -> None:
        bundles, together = self.schedule.bundles, {}
        if self.module.target.fma and values.type == "double":
            together = {first: run for first, run in runs(nodes).items() if bundles.keys().isdisjoint(run)}
        for node in nodes:
            if node.size:
                self._block(values, node)
            elif node in bundles:
                if bundles[node] not in values.vectors:
                    values.compute_bundle(bundles[node])
            elif node in together:
                values.compute_together(together[node])
            elif node not in values.computed:
                values.compute(node)
            if node in self.checks:
                values.code.unless(values.mask(node), "ret i1 0")
            if node in self.stores:
                self._store(values, node)

    def _block(self, values: Lanes, node: Node) -> None:
        code, module, scalars = values.code, self.module, []
        if node.op == "pack":
            return
        if node.op == "gather":
            address = partial(self._address, code)
            blocks.gather(code, node, address, in_place=self._lies_on(node, node.args[0]))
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
        with contextlib.ExitStack() as stack:
            if is_choice(node) and self._lies_on(node, node.args[2]):
                stack.enter_context(code.only_if(code.any(values.mask(node.args[0]))))
            elif is_choice(node) and self._lies_on(node, node.args[1]):
                stack.enter_context(
                    code.only_if(code.any(instruction(code, "not", [values.mask(node.args[0])])))
                )
            code.do(f"call void @{function}({', '.join(arguments)})")

    def _lies_on(self, node: Node, operand: Node) -> bool:
        return bool(operand.size) and self.cells.get(self.schedule.source(operand)) == self.cells[node]
