"""ATen operators that are always unrolled, on arrays of scalar nodes.

A rule takes the operator's own arguments, with arrays for tensors.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..expressions.graph import Node
from .linalg import Axes, reduced
from .pointwise import isnan, power, root

Array = np.ndarray[Any, Any]


def each(function: Callable[..., Node], *arrays: Any) -> Array:
    with np.errstate(all="ignore"):  # NumPy would report the flags that comparing a NaN constant raises
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*map(np.asarray, arrays)), dtype=object)


def _sum(terms: Iterable[Node]) -> Node:
    return functools.reduce(operator.add, terms)


def _reduce(function: Callable[[list[Node]], Any], x: Array, dim: Axes, keepdim: bool) -> Array:
    return reduced(lambda rows: np.array(list(map(function, rows.tolist())), dtype=object), x, dim, keepdim)


def _reduction(function: Callable[[list[Node]], Any]) -> Callable[..., Array]:
    return lambda x, dim=None, keepdim=False, dtype=None: _reduce(function, x, dim, keepdim)


def _first_largest(row: list[Node]) -> tuple[Node, Node]:
    best, place = row[0], row[0].graph.zero
    for index, value in enumerate(row[1:], 1):
        better = ~(value <= best) & ~isnan(best)
        best, place = better.where(value, best), better.where(index, place)
    return best, place


def _largest(row: list[Node]) -> Node:
    """Ties share the gradient."""
    best = _first_largest(row)[0]
    ties = [value.equals(best) for value in row]
    return best.with_gradient_of(sum(tie.where(v, 0) for tie, v in zip(ties, row, strict=True)) / sum(ties))


def _max(x: Array, dim: int | None = None, keepdim: bool = False) -> Any:
    if dim is None:
        return _reduce(_largest, x, None, False)
    return tuple(_reduce(lambda row: _first_largest(row)[k], x, dim, keepdim) for k in (0, 1))  # noqa: B023


def _min(x: Array, dim: int | None = None, keepdim: bool = False) -> Any:
    result = _max(each(operator.neg, x), dim, keepdim)
    return -result if dim is None else (-result[0], result[1])


def _norm(x: Array, ord: float = 2, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Array:
    def norm(row: list[Node]) -> Any:
        if not row:
            return 0
        if ord == 2:
            return abs(row[0]) if len(row) == 1 else root(_sum(value * value for value in row))
        if math.isinf(ord):
            return _largest([abs(value) * math.copysign(1, ord) for value in row]) * math.copysign(1, ord)
        if ord == 0:
            return sum(value.truth() for value in row)
        lift = row[0].graph.lift
        total = _sum(power(abs(value), lift(ord)) for value in row)
        return total.equals(0).where(0, power(total.equals(0).where(1, total), lift(1 / ord)))

    return _reduce(norm, x, dim, keepdim)


def _variance(x: Array, dim: Axes = None, correction: float | None = None, keepdim: bool = False) -> Array:
    def variance(row: list[Node]) -> Any:
        mean = sum(row) / len(row)
        return sum((v - mean) * (v - mean) for v in row) / (
            len(row) - (1 if correction is None else correction)
        )

    return _reduce(variance, x, dim, keepdim)


def _log_softmax(x: Array, dim: int, half_to_float: bool = False) -> Array:
    shifted = x - _reduce(lambda row: _first_largest(row)[0].detach(), x, dim, True)
    return shifted - _reduce(lambda row: _sum(v.apply("exp") for v in row).apply("log"), shifted, dim, True)


def _layer_norm(x: Array, shape: Sequence[int], weight: Any, bias: Any, eps: float) -> tuple[Array, ...]:
    axes = range(-len(shape), 0)
    mean = _reduce(lambda row: sum(row) / len(row), x, axes, True)
    scale = each(lambda variance: 1 / (variance + eps).apply("sqrt"), _variance(x, axes, 0, True))
    normal = (x - mean) * scale * (1 if weight is None else weight) + (0 if bias is None else bias)
    return normal, each(Node.detach, mean), each(Node.detach, scale)


def pick(options: Sequence[Node], index: Node) -> Node:
    """`options[index]` for an index that is computed, and NaN when it is out of range."""
    index, result = (index < 0).where(index + len(options), index), index.graph.lift(math.nan)
    for number, option in enumerate(options):
        result = index.equals(number).where(option, result)
    return result


def gather(x: Array, dim: int, index: Array, sparse_grad: bool = False) -> Array:
    rows, index = np.moveaxis(x, dim, -1), np.moveaxis(index, dim, -1)
    result = np.empty(index.shape, dtype=object)
    for place in np.ndindex(index.shape):
        result[place] = pick(rows[place[:-1]].tolist(), index.item(place))
    return np.moveaxis(result, -1, dim)


def _index_select(x: Array, dim: int, index: Array) -> Array:
    dim %= x.ndim
    shape = (*x.shape[:dim], index.size, *x.shape[dim + 1 :])
    return gather(x, dim, np.broadcast_to(index.reshape(-1, *[1] * (x.ndim - dim - 1)), shape))


def _index(x: Array, indices: Sequence[Array | None]) -> Any:
    *skipped, index = indices
    if index is None or any(other is not None for other in skipped):
        return NotImplemented
    dim = len(skipped)
    return _index_select(x, dim, index).reshape((*x.shape[:dim], *index.shape, *x.shape[dim + 1 :]))


RULES: dict[str, Callable[..., Any]] = {
    "nansum": _reduction(lambda row: sum(isnan(value).where(0, value) for value in row)),
    "prod": _reduction(math.prod),
    "any": _reduction(lambda row: functools.reduce(operator.or_, row) if row else 0),
    "all": _reduction(lambda row: functools.reduce(operator.and_, row) if row else 1),
    "amax": _reduction(_largest),
    "amin": _reduction(lambda row: -_largest([-value for value in row])),
    "argmax": _reduction(lambda row: _first_largest(row)[1]),
    "argmin": _reduction(lambda row: _first_largest([-value for value in row])[1]),
    "max": _max,
    "min": _min,
    "var": _variance,
    "std": lambda *args, **kwargs: each(root, _variance(*args, **kwargs)),
    "linalg_vector_norm": _norm,
    "cumsum": lambda x, dim, dtype=None: np.cumsum(x, dim).reshape(x.shape),
    "cumprod": lambda x, dim, dtype=None: np.cumprod(x, dim).reshape(x.shape),
    "trace": np.trace,
    "_log_softmax": _log_softmax,
    "_softmax": lambda *args: each(lambda value: value.apply("exp"), _log_softmax(*args)),
    "native_layer_norm": _layer_norm,
    "gather": gather,
    "index_select": _index_select,
    "index": _index,
}
