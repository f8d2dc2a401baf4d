"""The body of one C function."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..expressions.graph import LOGICAL, STRUCTURAL, Node
from ..expressions.matrices import by_rows
from . import sums
from .branches import Assign, Branch, Plan, Statement
from .formulas import Cell, Dialect, Formulas, negated
from .places import Places
from .text import rows_of

_FEWEST_GATHERED = 9


def _indented(lines: Iterable[str]) -> list[str]:
    return ["    " + line for line in lines]


def _store(cell: Cell, size: int, text: str) -> str:
    if size:
        return f"for (int i = 0; i < {size}; ++i) {cell.running()} = {text};"
    return f"{cell.entry()} = {text};"


class Printer(Formulas):
    """Writes the `stores`, given the cells of the `known` nodes. What is written must not overlap what is read.

    If `compact`, long runs of sums become tables.
    """

    def __init__(
        self,
        dialect: Dialect,
        stores: Sequence[tuple[Cell, Node]],
        known: Mapping[Node, Cell],
        compact: bool,
        checks: Sequence[Node] = (),
    ) -> None:
        plan = Plan([node for _, node in stores], known, compact, checks)
        computed = {*plan.nodes} - plan.inlined
        placed = {
            n: cell for cell, n in reversed(stores) if n in computed and (n.size or n.op not in LOGICAL)
        }
        copies = [(cell, node) for cell, node in stores if placed.get(node) != cell]
        self._tabled = dict(sums.tabled(plan, plan.statements)) if compact else {}
        self._last = {
            cell: terms for cell, node in copies if compact and (terms := sums.terms_of(plan, node))
        }
        self._last = self._last if sums.is_worthwhile(list(self._last.values())) else {}
        self._copies = [(cell, node) for cell, node in copies if cell not in self._last]
        rows = [*self._tabled.values(), *self._last.values()]
        addressed = {node for terms in rows for term in terms for node in term.factors}
        addressed |= {target for target, _ in self._tabled}
        self.places = Places(plan, [node for _, node in copies], placed, addressed)
        scratch = {node: Cell("work", offset) for node, offset in self.places.offsets.items()}
        super().__init__(dialect, plan, {**known, **placed, **scratch})
        self.pages: dict[Cell, int] = {}
        self.largest_word = -1
        self._constants: dict[Node, int] = {}
        self._arrays: dict[tuple, str] = {}

    def lines(self) -> list[str]:
        body, real = list(self._statements(self.plan.statements)), self.dialect.real
        body += self._table(list(self._last.items()))
        body += [_store(cell, node.size, self.number(node)[0]) for cell, node in self._copies]
        head = [f"{real} work[{self.places.scratch}];"] * bool(self.places.scratch)
        if self._constants:
            literals = (self.dialect.literal(node.value) for node in self._constants)
            head += [f"static const {real} constants[] = {{", *rows_of(literals), "};"]
        for (kind, *numbers), name in self._arrays.items():
            head += [f"static const {kind} {name}[] = {{", *rows_of(numbers), "};"]
        if self.pages:
            starts = (f"({real} *)&{cell.entry()}" for cell in self.pages)
            head += [f"{real} *const pages[] = {{", *rows_of(starts), "};"]
        return _indented([*head, *body])

    def _declared(self, node: Node) -> str:
        name = self.variables[node] = f"t{len(self.variables)}"
        return f"{'int' if node.op in LOGICAL else self.dialect.real} {name}"

    def _statements(self, statements: Sequence[Statement]) -> Iterator[str]:
        run: list[tuple[Cell, list[sums.Term]]] = []
        for statement in statements:
            if isinstance(statement, Assign) and self._is_idle(statement):
                continue
            if isinstance(statement, Assign) and statement in self._tabled:
                run.append((self.cells[statement.target], self._tabled[statement]))
                continue
            yield from self._table(run)
            run = []
            if isinstance(statement, Branch):
                yield from self._branch(statement)
            elif statement.value is statement.target and statement.target.op in STRUCTURAL - {"entry"}:
                yield from self._block(statement.target)
            else:
                yield self._assign(*statement)
        yield from self._table(run)

    def _is_idle(self, statement: Assign) -> bool:
        target, value = statement
        return target is not value and target in self.cells and self.cells[target] == self.cells.get(value)

    def _branch(self, branch: Branch) -> Iterator[str]:
        condition, targets, sides = branch
        if not sides:
            yield f"if ({negated(self.truth(condition))[0]}) return 0;"
            return
        if [len(targets), *map(len, sides)] == [1, 1, 1] and not targets[0].size:
            yield self._assign(targets[0], targets[0])
            return
        for node in self.places.lasting.get(id(branch), ()):
            yield f"{self._declared(node)} = 0;"
        fresh = [node for node in targets if node not in self.cells and node not in self.variables]
        for row in rows_of((self._declared(node).split()[-1] for node in fresh), f"{self.dialect.real} "):
            yield row[:-1] + ";"
        test, (then, otherwise) = self.truth(condition), (_indented(self._statements(side)) for side in sides)
        yield from (f"if ({test[0] if then else negated(test)[0]}) {{", *(then or otherwise))
        yield from ("} else {", *otherwise, "}") if then and otherwise else "}"

    def _assign(self, target: Node, value: Node) -> str:
        text = (self.operation(value) if value is target else self.number(value))[0]
        if target in self.cells:
            return _store(self.cells[target], target.size, text)
        return f"{self.variables.get(target) or 'const ' + self._declared(target)} = {text};"

    def _locate(self, node: Node) -> Cell:
        if node.op == "constant":
            return Cell("constants", self._constants.setdefault(node, len(self._constants)))
        if node in self.cells:
            return self.cells[node]
        block = self.cells[node.args[0]]
        return block._replace(offset=block.offset + node.value)

    def _table(self, run: Sequence[tuple[Cell, list[sums.Term]]]) -> list[str]:
        if not run:
            return []
        words = list(
            sums.words([sums.Sum.of(target, terms, self._locate) for target, terms in run], self.pages)
        )
        self.calls.add("sums")
        self.largest_word = max(self.largest_word, *words)
        prefix = self.dialect.prefix
        lines = [f"static const {prefix}_word words[] = {{", *rows_of(words), "};"]
        return ["{", *_indented([*lines, f"{prefix}_sums(pages, words, {len(words)});"]), "}"]

    def _block(self, node: Node) -> Iterator[str]:
        cell = self.cells[node]
        if node.op == "pack":
            yield from self._pack(node)
        elif node.op == "gather":
            starts = np.array([0, *itertools.accumulate(arg.size for arg in node.args)])
            blocks = np.searchsorted(starts, places := node.value.places.clip(0), "right") - 1
            yield from self._gather(cell, [self.cells[x] for x in node.args], blocks, places - starts[blocks])
        else:
            self.calls.add(node.op)
            pointers = [self.cells[block].pointer() for block in (node, *node.args)]
            sizes = node.value
            if node.op == "sparse":
                pointers, sizes = (
                    [*pointers, self._indices("int", np.concatenate(by_rows(*sizes)))],
                    sizes[::2],
                )
            yield f"{self.dialect.prefix}_{node.op}({', '.join([*pointers, *map(str, np.int64(sizes).flat)])});"

    def _indices(self, kind: str, numbers: np.ndarray) -> str:
        """The name of a constant array. Matrices of one shape are copied alike, so many are the same."""
        return self._arrays.setdefault((kind, *numbers.tolist()), f"at{len(self._arrays)}")

    def _pack(self, node: Node) -> Iterator[str]:
        """Many entries at once, if they are zeros or lie in the scratch array, and then each of the others."""
        cell, offsets = self.cells[node], self.places.offsets
        zeros, held = [x is node.graph.zero for x in node.args], [x in offsets for x in node.args]
        done = [False] * node.size
        if sum(held) > max(sum(zeros), _FEWEST_GATHERED):
            spare = offsets[node.args[held.index(True)]]
            done, places = held, np.array([offsets.get(x, spare) for x in node.args])
            yield from self._gather(cell, [Cell("work", 0)], 0 * places, places)
        elif sum(zeros) > 4:
            done = zeros
            yield _store(cell, node.size, "0")
        yield from (f"{cell.entry(k)} = {self.number(x)[0]};" for k, x in enumerate(node.args) if not done[k])

    def _gather(self, cell: Cell, sources: list[Cell], which: np.ndarray, places: np.ndarray) -> list[str]:
        prefix, real, bits = self.dialect.prefix, self.dialect.real, int(places.max()).bit_length()
        self.calls.add("gather")
        self.largest_word = max(self.largest_word, (len(sources) << bits) - 1)
        at = self._indices(f"{prefix}_word", (which << bits) + places)
        return [
            "{",
            f"    const {real} *from[] = {{{', '.join(map(Cell.pointer, sources))}}};",
            f"    {prefix}_gather({cell.pointer()}, from, {len(sources)}, {at}, {len(places)}, {bits});",
            "}",
        ]
