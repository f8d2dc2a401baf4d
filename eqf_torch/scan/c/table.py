"""The one table of numbers that come from the module's tensors. All work on them alone is done here, in float64."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..expressions.graph import STRUCTURAL, Node
from ..expressions.trace import ancestors
from . import helpers
from .text import comment, literal, rows_of

_MOST_NAMED = 3
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "quotient": np.divide,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "select": np.where,
    "erf": np.vectorize(math.erf),
}


class Source(NamedTuple):
    """A tensor that the traced function took from outside its arguments."""

    name: str
    values: np.ndarray
    is_parameter: bool


class Table:
    """`sources` are by their number among the inputs. `labels` are better names for some nodes."""

    def __init__(
        self, roots: Sequence[Node], sources: Mapping[int, Source], labels: Mapping[Node, str]
    ) -> None:
        self._sources, self._labels = sources, labels
        self._values: dict[Node, Any] = {}
        needed = list[Node]()
        for node in ancestors(roots, Node.operands):
            fixed = (
                node.value[0] in sources if node.op == "load" else all(a in self._values for a in node.args)
            )
            if fixed:
                with np.errstate(all="ignore"):
                    self._values[node] = np.asarray(self._evaluate(node), dtype=np.float64)
            else:
                needed += node.args
        self.offsets: dict[Node, int] = {}
        self.size = 0
        for node in dict.fromkeys([*needed, *roots]):
            if node in self._values and node.op != "constant":
                self.offsets[node] = self.size
                self.size += node.size or 1

    def _evaluate(self, node: Node) -> Any:
        if node.op == "constant":
            return node.value
        if node.op == "load":
            number, k = node.value
            return self._sources[number].values.ravel()[slice(k, k + node.size) if node.size else k]
        args = [self._values[arg] for arg in node.args]
        if node.op in STRUCTURAL:
            return helpers.evaluate(node, args)
        return (_FUNCTIONS.get(node.op) or getattr(np, node.op))(*args)

    def _label(self, node: Node) -> str:
        """Its own name, or else those of what it comes from."""
        if node in self._labels:
            return self._labels[node]
        names: dict[bool, dict[str, list[str]]] = {True: {}, False: {}}
        for part in ancestors([node], lambda part: () if part in self._labels else part.args):
            if part in self._labels:
                names[True].setdefault(self._labels[part], [])
            elif part.op == "load":
                source = self._sources[part.value[0]]
                place = np.unravel_index(part.value[1], source.values.shape)
                entry = "".join(f"[{k}]" for k in place if not part.size)
                names[source.is_parameter].setdefault(source.name, []).append(entry)
        found = [
            name + "".join(own if len(own) == 1 else ())
            for name, own in (names[True] or names[False]).items()
        ]
        text = ", ".join(found[:_MOST_NAMED]) + ", ..." * (len(found) > _MOST_NAMED)
        return text if node.op == "load" else f"from {text}" if found else "fixed"

    def lines(self, float32: bool) -> list[str]:
        """The entries of the initialiser."""
        lines = []
        for node, offset in self.offsets.items():
            numbers = [literal(value, float32) for value in self._values[node].ravel()]
            label = comment(self._label(node))
            if node.size:
                lines += [f"    /* {offset} to {offset + node.size - 1}: {label} */", *rows_of(numbers)]
            else:
                lines.append(f"    {numbers[0] + ',':<26}/* {offset}: {label} */")
        return lines
