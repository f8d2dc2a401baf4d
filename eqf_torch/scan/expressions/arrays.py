"""Tensors as arrays of references, each to a scalar node or to one entry of a block.

Moving entries about is then NumPy's indexing, and costs a kernel nothing. Zeros are followed entry by entry, so
an operation can be unrolled where it is small or sparse, and be a loop where it is neither.
"""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .graph import FIRST_ENTRY, INDEX_SHIFT, PLACE_BITS, Graph, Node

Refs = np.ndarray[Any, Any]
"""Of int64: `Node.ref`, plus k for entry k of a block."""
ZERO, ONE, ANY = (np.array(ref) for ref in (0, 1 << INDEX_SHIFT, -1))

_COVERED = 0.4
"""An operation on this share of a block is applied to the whole, to save copying the share out."""


class Table:
    """The places that a gather reads."""

    def __init__(self, places: Any) -> None:
        self.places = places.astype(np.int32)
        self._digest = hashlib.sha256(self.places).hexdigest()

    def __repr__(self) -> str:
        return self._digest


def in_blocks(refs: Refs) -> Refs:
    return (refs & PLACE_BITS) >= FIRST_ENTRY


def are_constant(refs: Refs) -> bool:
    return not np.count_nonzero(refs & PLACE_BITS)


def owners(graph: Graph, refs: Refs) -> list[Node]:
    """The scalars and blocks that are referred to."""
    return [graph.nodes[index] for index in np.unique(refs >> INDEX_SHIFT).tolist()]


def refs_of(node: Node) -> Refs:
    return node.ref + np.arange(node.size) if node.size else np.array(node.ref)


def encode(graph: Graph, scalars: Any) -> Refs:
    """From an array of nodes or numbers."""
    scalars = np.asarray(scalars, dtype=object)
    return np.array([graph.lift(scalar).ref for scalar in scalars.flat], np.int64).reshape(scalars.shape)


def decode(graph: Graph, refs: Refs) -> Any:
    """An array of scalar nodes."""
    return np.array(list(map(graph.scalar, refs.ravel().tolist())), dtype=object).reshape(refs.shape)


def constants(graph: Graph, values: Any) -> Refs:
    if values.size < 32:
        return encode(graph, values.astype(float))
    refs, others = np.zeros(values.shape, np.int64), values != 0
    distinct, which = np.unique(values[others], return_inverse=True)
    refs[others] = encode(graph, distinct.astype(float))[which]
    return refs


def values_of(graph: Graph, refs: Refs) -> Any:
    """The numbers of constants."""
    values, others = np.zeros(refs.shape), refs != ZERO
    distinct, which = np.unique(refs[others], return_inverse=True)
    values[others] = np.array([node.value for node in decode(graph, distinct)])[which]
    return values


def block(graph: Graph, refs: Refs) -> Node:
    """A block with these entries, in order. `ANY` leaves an entry open."""
    refs = refs.ravel()
    used = refs != ANY
    inside = in_blocks(refs) & used
    loose = used & ~inside
    scalars, which = np.unique(refs[loose], return_inverse=True)
    if not inside.any() and len(refs) <= 1.5 * len(scalars) + 4:
        return graph.block("pack", decode(graph, np.where(used, refs, ZERO)), None, len(refs))
    indices, targets = refs[inside] >> INDEX_SHIFT, np.flatnonzero(inside)
    offsets = (refs[inside] & PLACE_BITS) - FIRST_ENTRY
    distinct = np.unique(indices[_starts(indices[None])[: len(indices)]])
    sources = [graph.nodes[index] for index in distinct]
    if len(scalars):
        sources.append(graph.block("pack", decode(graph, scalars), None, len(scalars)))
    elif len(sources) == 1 and sources[0].size == len(refs) and np.array_equal(offsets, targets):
        return sources[0]
    starts, places = np.cumsum([0, *(source.size for source in sources)]), np.full(len(refs), -1)
    places[inside] = starts[np.searchsorted(distinct, indices)] + offsets
    places[loose] = starts[-2] + which
    return graph.block("gather", sources, Table(places), len(refs))


def contents(node: Node) -> Refs:
    """What `block` was given, which shows the zeros."""
    if node.op == "pack":
        return encode(node.graph, node.args)
    if node.op == "gather":
        return np.concatenate([*map(contents, node.args), [ZERO]])[node.value.places]
    return refs_of(node)


def sizes_of(graph: Graph, count: int) -> list[int]:
    """The nodes of a tensor that a step takes or gives: one block if it is large, and else scalars."""
    return [count] if count >= graph.large else [0] * count


def as_nodes(graph: Graph, refs: Refs) -> list[Node]:
    return [block(graph, refs)] if refs.size >= graph.large else list(decode(graph, refs).flat)


def pointwise(graph: Graph, function: Callable[..., Any], *arrays: Refs) -> Refs:
    """Apply a function of nodes entry by entry. It is given whole blocks where many entries are alike."""
    shape = np.broadcast(*arrays).shape
    operands = np.empty((len(arrays), *shape), np.int64)
    for number, array in enumerate(arrays):
        operands[number] = array
    operands = operands.reshape(len(arrays), -1)
    count = operands.shape[1]
    if count < graph.looped or (count < graph.large and not in_blocks(operands).any()):
        return _unrolled(graph, function, operands).reshape(shape)

    operands, which = _distinct(operands)
    result, left = np.empty(operands.shape[1], np.int64), np.ones(operands.shape[1], bool)
    for group in _loops(graph, operands):
        result[group], left[group] = _looped(graph, function, operands[:, group]), False
    result[left] = _unrolled(graph, function, operands[:, left])
    return result[which].reshape(shape)


def _loops(graph: Graph, operands: Refs) -> Iterator[Refs]:
    """The sets of entries that are worth a loop."""
    # Zero (0), one (1), other constants (-1), other scalars (2) and each block are kinds, which fold differently.
    kinds, places = operands >> INDEX_SHIFT, operands & PLACE_BITS
    kinds = np.where(places > 1, kinds + 2, np.where(places, 2, np.where(kinds > 1, -1, kinds)))
    kinds, which = _distinct(kinds)
    counts, plain = np.bincount(which), np.minimum(kinds, 2)
    for number in np.argsort(-counts, kind="stable"):
        if counts[number] < graph.looped or kinds[:, number].max() <= 2:
            continue
        # The other entries of its blocks go with it, or a diagonal that was once apart would stay so for good.
        own = kinds[:, number]
        rows = [k for k, kind in enumerate(own) if kind > 2 and graph.nodes[kind - 2].size > counts[number]]
        alike = (
            (plain == plain[:, number, None]).all(0) & (kinds[rows] == own[rows, None]).any(0) & (counts > 0)
        )
        alike[number] = True
        counts[alike] = 0
        yield np.flatnonzero(alike[which])
    plain, sort = _distinct(plain)
    for number in np.flatnonzero((np.bincount(sort, counts) >= graph.large) & (plain.max(0) == 2)):
        yield np.flatnonzero(((sort == number) & (counts > 0))[which])


def _unrolled(graph: Graph, function: Callable[..., Any], operands: Refs) -> Refs:
    columns = (map(graph.scalar, operand) for operand in operands.tolist())
    return np.array([graph.lift(node).ref for node in map(function, *columns)], np.int64)


def _starts(columns: Refs) -> Refs:
    """Which columns differ from the one before."""
    return np.concatenate([[True], (columns[:, 1:] != columns[:, :-1]).any(0)])


def _is_unique(refs: Refs) -> bool:
    """A quick test, which may miss that they are."""
    low = refs.min()
    return bool(refs.max() - low < 4 * len(refs) and np.bincount(refs - low).max() == 1)


def _distinct(columns: Refs) -> tuple[Refs, Refs]:
    """The distinct columns in their first order, and the number of each column among those."""
    heads = _starts(columns)  # a large tensor is often long runs of zeros, which need no sorting
    columns, runs = columns if heads.all() else columns[:, heads], np.cumsum(heads) - 1
    if any(map(_is_unique, columns)):
        return columns, runs
    order = np.lexsort(columns)
    heads, earliest = _starts(columns[:, order]), np.empty_like(order)
    earliest[order] = order[heads][np.cumsum(heads) - 1]
    first = earliest == np.arange(len(order))
    return columns[:, first], (np.cumsum(first) - 1)[earliest][runs]


def _whole(graph: Graph, operand: Refs) -> Node | None:
    """The block that these entries are a good share of, each once."""
    source = graph.nodes[operand[0] >> INDEX_SHIFT]
    if not source.size >= len(operand) >= _COVERED * source.size:
        return None
    inside = source.ref <= operand.min() and operand.max() < source.ref + source.size
    return source if inside and _is_unique(operand) else None


def _layout(graph: Graph, operands: Refs) -> tuple[Refs, int, dict[int, Node]]:
    """Each entry's place in the loop, the loop's length, and the operands that are already laid out so."""
    wholes = {k: whole for k, operand in enumerate(operands) if (whole := _whole(graph, operand)) is not None}
    count = operands.shape[1]
    if not wholes:
        return np.arange(count), count, {}
    places = {k: operands[k] - whole.ref for k, whole in wholes.items()}
    matches = [
        [j for j in wholes if wholes[j].size == wholes[k].size and (places[j] == places[k]).all()]
        for k in wholes
    ]
    best = max(matches, key=lambda each: (len(each), -wholes[each[0]].size))
    size, varying = wholes[best[0]].size, (operands != operands[:, :1]).any(1).sum()
    if size > 1.5 * count and varying > len(best):  # something has to be copied anyway, so leave no gaps
        return np.cumsum(np.bincount(places[best[0]]))[places[best[0]]] - 1, count, {}
    return places[best[0]], size, {k: wholes[k] for k in best}


def _looped(graph: Graph, function: Callable[..., Any], operands: Refs) -> Refs:
    places, size, ready = _layout(graph, operands)
    nodes = []
    for k, operand in enumerate(operands):
        if k in ready:
            nodes.append(ready[k])
        elif (operand == operand[0]).all():
            nodes.append(graph.scalar(int(operand[0])))
        else:
            laid = np.full(size, ANY)
            laid[places] = operand
            nodes.append(block(graph, laid))
    result = graph.lift(function(*nodes))
    for node, operand in zip(nodes, operands, strict=True):
        if node is result:
            return operand
    return result.ref + places if result.size else np.array(result.ref)
