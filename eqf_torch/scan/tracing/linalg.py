"""ATen's linear algebra, and its sums, on arrays of references. They become loops where they are large."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..expressions import matrices
from ..expressions.arrays import ONE, ZERO, Refs, decode, encode, pointwise
from ..expressions.graph import Graph, Node
from ..expressions.matrices import identity, product, solve, total, transposed
from .pointwise import clamp

Axes = int | Sequence[int] | None

_SQUARINGS = 30
_TAYLOR_TERMS = 18


def reduced(function: Callable[[Any], Any], x: Any, dim: Axes, keepdim: bool) -> Any:
    """Reduce over the axes with a function from a matrix to a value for each of its rows."""
    listed = [dim] if isinstance(dim, int) else dim or range(x.ndim)
    axes = [axis % x.ndim for axis in listed] if x.ndim else []
    kept = [size for axis, size in enumerate(x.shape) if axis not in axes]
    rows = np.moveaxis(x, axes, range(len(kept), x.ndim))
    result = function(rows.reshape(math.prod(kept), math.prod(x.shape[axis] for axis in axes))).reshape(kept)
    return np.expand_dims(result, tuple(axes)) if keepdim else result


def _sum(graph: Graph, x: Refs, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Refs:
    return reduced(lambda rows: total(graph, rows), x, dim, keepdim)


def _mean(graph: Graph, x: Refs, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Refs:
    sums = _sum(graph, x, dim, keepdim)
    return pointwise(graph, lambda value: value / (x.size // sums.size), sums)


def _product(graph: Graph, left: Refs, right: Refs) -> Refs:
    result = product(graph, np.atleast_2d(left), right[:, None] if right.ndim == 1 else right)
    return result.reshape(left.shape[:-1] + right.shape[1:][-1:])


def _add_product(graph: Graph, bias: Refs, x: Refs, y: Refs, beta: float = 1, alpha: float = 1) -> Refs:
    return pointwise(graph, lambda a, b: a * beta + b * alpha, bias, _product(graph, x, y))


def _cross(graph: Graph, x: Refs, y: Refs, dim: int = -1) -> Refs:
    after, before = [1, 2, 0], [2, 0, 1]
    operands = x.take(after, dim), y.take(before, dim), x.take(before, dim), y.take(after, dim)
    return pointwise(graph, lambda a, b, c, d: a * b - c * d, *operands)


def _first_failure(graph: Graph, succeeds: Callable[[Node], Node], pivots: Refs) -> Refs:
    """LAPACK's `info`: the first pivot that failed, counted from one, or zero."""
    infos = []
    for row in decode(graph, pivots).reshape(math.prod(pivots.shape[:-1]), pivots.shape[-1]):
        info = graph.zero
        for number, pivot in reversed(list(enumerate(row, 1))):
            info = graph.make("select", ~succeeds(pivot), graph.lift(number), info)
        infos.append(info)
    return encode(graph, infos).reshape(pivots.shape[:-1])


def _cholesky(
    graph: Graph, matrix: Refs, upper: bool = False, check_errors: bool = False
) -> tuple[Refs, Refs]:
    matrix = transposed(matrix) if upper else matrix
    lower, mirror = np.tril(matrix), np.tril(transposed(matrix))
    apart = lower != mirror  # PyTorch reads one triangle, and shares the gradient between both
    lower[apart] = pointwise(
        graph, lambda x, y: x.with_gradient_of((x + y) * 0.5), lower[apart], mirror[apart]
    )
    factor = matrices.cholesky(graph, lower)
    info = _first_failure(graph, lambda pivot: pivot > 0, factor.diagonal(0, -2, -1))
    return transposed(factor) if upper else factor, info


def _solve_triangular(
    graph: Graph, matrix: Refs, values: Refs, upper: bool, left: bool = True, unitriangular: bool = False
) -> Refs:
    if unitriangular:
        matrix = np.where(identity(matrix.shape[-1]), ONE, matrix)
    if left:
        return solve(graph, matrix, values, upper)
    return transposed(solve(graph, transposed(matrix), transposed(values), not upper))


def _cholesky_solve(graph: Graph, values: Refs, factor: Refs, upper: bool = False) -> Refs:
    lower = transposed(factor) if upper else factor
    return solve(graph, transposed(lower), solve(graph, lower, values, upper=False), upper=True)


def _cholesky_inverse(graph: Graph, factor: Refs, upper: bool = False) -> Refs:
    return _cholesky_solve(graph, identity(factor.shape[-1]), factor, upper)


def _inverse(graph: Graph, matrix: Refs, check_errors: bool = False) -> tuple[Refs, Refs]:
    result, pivots = np.empty_like(matrix), np.empty(matrix.shape[:-1], np.int64)
    for index in np.ndindex(matrix.shape[:-2]):
        result[index], pivots[index] = matrices.inverse(graph, matrix[index])
    return result, _first_failure(graph, Node.truth, pivots)


def _exponential(graph: Graph, matrix: Refs) -> Refs:
    """Scaling and squaring, for norms up to 2³⁰, and NaN beyond."""
    unit = np.broadcast_to(identity(matrix.shape[-1]), matrix.shape)

    def series(matrix: Refs, terms: int) -> Refs:
        result = unit
        for order in range(terms, 0, -1):
            result = pointwise(graph, lambda a, b, n=order: a + b / n, unit, product(graph, matrix, result))
        return result

    power = pattern = (matrix != ZERO).astype(np.float32)
    for terms in range(min(matrix.shape[-1], _TAYLOR_TERMS)):
        if not power.any():  # nilpotent, as a chain of integrators is
            return series(matrix, terms)
        power = np.sign(power @ pattern)
    squares = _sum(graph, pointwise(graph, lambda x: x * x, matrix), (-2, -1), True)
    norm = pointwise(graph, lambda square: clamp(square.detach().apply("sqrt"), graph.one), squares)
    halved = [pointwise(graph, lambda x, k=count: x > 2.0**k, norm) for count in range(_SQUARINGS + 1)]
    scale = pointwise(
        graph, lambda *over: over[-1].where(math.nan, math.prod(x.where(0.5, 1) for x in over[:-1])), *halved
    )
    result = series(pointwise(graph, operator.mul, matrix, scale), _TAYLOR_TERMS)
    for condition in halved[:-1]:
        result = pointwise(graph, Node.where, condition, product(graph, result, result), result)
    return result


LINALG: dict[str, Callable[..., Any]] = {
    "sum": _sum,
    "mean": _mean,
    **dict.fromkeys(("mm", "bmm", "mv", "dot", "vdot"), _product),
    **dict.fromkeys(("addmm", "addmv", "baddbmm"), _add_product),
    "linalg_cross": _cross,
    "linalg_cholesky_ex": _cholesky,
    "linalg_solve_triangular": _solve_triangular,
    "cholesky_solve": _cholesky_solve,
    "cholesky_inverse": _cholesky_inverse,
    "linalg_inv_ex": _inverse,
    "linalg_matrix_exp": _exponential,
}
