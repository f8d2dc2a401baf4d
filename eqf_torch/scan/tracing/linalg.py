"""Linear algebra on one matrix of scalar nodes, without branches."""

import math
from typing import Any

import numpy as np

from ..expressions.graph import Node
from .pointwise import clamp

Array = np.ndarray[Any, Any]

_SQUARINGS = 30
_TAYLOR_TERMS = 18


def identity(like: Array) -> Array:
    graph = like.flat[0].graph
    return np.where(np.eye(len(like), dtype=bool), np.array(graph.one), np.array(graph.zero))


def _scaled(values: Array, factor: Node) -> Array:
    return values * np.array(factor)


def product(left: Array, right: Array) -> Array:
    """A matrix product that passes over zeros, of which a joint system's matrices mostly consist."""
    if left.ndim != 2 or right.ndim != 2 or not left.size:
        return np.matmul(left, right)
    zero, result = left[0, 0].graph.zero, np.empty((len(left), right.shape[1]), dtype=object)
    rows, columns = (
        [{k: node for k, node in enumerate(line) if node is not zero} for line in side.tolist()]
        for side in (left, right.T)
    )
    for i, row in enumerate(rows):
        result[i] = [sum([row[k] * column[k] for k in row if k in column], zero) for column in columns]
    return result


def _choose(condition: Node, then: Array, otherwise: Array) -> Array:
    return np.asarray(np.frompyfunc(condition.where, 2, 1)(then, otherwise))


def _first_failure(successes: list[Node]) -> Node:
    """LAPACK's `info`: the first pivot that failed, counted from one, or zero."""
    info = successes[0].graph.zero
    for number, success in reversed(list(enumerate(successes, 1))):
        info = success.graph.make("select", ~success, success.graph.lift(number), info)
    return info


def cholesky(matrix: Array, upper: bool = False) -> tuple[Array, Node]:
    if upper:
        factor, info = cholesky(matrix.T)
        return factor.T, info
    factor, positive = np.full_like(matrix, matrix[0, 0].graph.zero), []
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            if rest is not matrix[j, i]:  # PyTorch reads one triangle, and shares the gradient between both
                rest = rest.with_gradient_of((rest + matrix[j, i]) * 0.5)
            for k in range(j):
                rest = rest - factor[i, k] * factor[j, k]
            factor[i, j] = rest.apply("sqrt") if i == j else rest / factor[j, j]
        positive.append(rest > 0)
    return factor, _first_failure(positive)


def solve_triangular(
    matrix: Array, values: Array, upper: bool, left: bool = True, unitriangular: bool = False
) -> Array:
    if not left:
        return solve_triangular(matrix.T, values.T, not upper, True, unitriangular).T
    if upper:
        return solve_triangular(matrix[::-1, ::-1], values[::-1], False, True, unitriangular)[::-1]
    solution = values.copy()
    for i in range(len(matrix)):
        for k in range(i):
            solution[i] = solution[i] - _scaled(solution[k], matrix[i, k])
        if not unitriangular:
            solution[i] = _scaled(solution[i], 1 / matrix[i, i])
    return solution


def cholesky_solve(values: Array, factor: Array, upper: bool = False) -> Array:
    lower = factor.T if upper else factor
    return solve_triangular(lower.T, solve_triangular(lower, values, upper=False), upper=True)


def _eliminate(rows: Array) -> Array:
    """Gaussian elimination with partial pivoting."""
    rows, graph = rows.copy(), rows[0, 0].graph
    for k in range(len(rows)):
        below = [i for i in range(k + 1, len(rows)) if rows[i, k] is not graph.zero]
        for i in below:
            swap = abs(rows[i, k]) > abs(rows[k, k])
            pivot, other = rows[k, k:].copy(), rows[i, k:].copy()
            rows[k, k:], rows[i, k:] = _choose(swap, other, pivot), _choose(swap, pivot, other)
        for i in below:
            factor = rows[i, k] / rows[k, k]
            rows[i, k + 1 :] = rows[i, k + 1 :] - _scaled(rows[k, k + 1 :], factor)
    return rows


def inverse(matrix: Array) -> tuple[Array, Node]:
    size = len(matrix)
    rows = _eliminate(np.concatenate([matrix, identity(matrix)], 1))
    info = _first_failure([pivot.truth() for pivot in rows.diagonal()])
    return solve_triangular(rows[:, :size], rows[:, size:], upper=True), info


def exponential(matrix: Array) -> Array:
    """Scaling and squaring, for norms up to 2³⁰, and NaN beyond."""
    graph, unit = matrix[0, 0].graph, identity(matrix)
    term, total = unit, unit
    for order in range(1, len(matrix) + 1):
        term = term @ matrix / order
        if all(entry is graph.zero for entry in term.flat):  # nilpotent, as a chain of integrators is
            return total
        total = total + term
    norm = clamp((matrix * matrix).sum().detach().apply("sqrt"), graph.one)
    halved = [norm > 2.0**count for count in range(_SQUARINGS)]
    scale = (norm > 2.0**_SQUARINGS).where(math.nan, math.prod(each.where(0.5, 1) for each in halved))
    small, total = _scaled(matrix, scale), unit
    for order in range(_TAYLOR_TERMS, 0, -1):
        total = unit + small @ total / order
    for each in halved:
        total = _choose(each, total @ total, total)
    return total
