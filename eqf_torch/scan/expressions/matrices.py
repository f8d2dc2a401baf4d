"""Linear algebra on arrays of references, with any leading axes and without branches.

Each operation counts the multiplications that the zeros leave. Few are unrolled, many in a sparse pattern become
pointwise loops, and many in a dense one become a single node.
"""

import operator
from collections.abc import Callable

import numpy as np

from .arrays import ANY, ONE, ZERO, Refs, Table, block, decode, encode, in_blocks, pointwise, refs_of
from .graph import Graph, Node

_SPARSE = 12
"""A matrix is sparse if at most one entry in this many, in each row, is not zero."""
_FILLED = 0.5
"""A factor of a product keeps its zeros if more than this share of it is something else."""


def transposed(matrix: Refs) -> Refs:
    return matrix.swapaxes(-1, -2)


def identity(size: int) -> Refs:
    return np.eye(size, dtype=np.int64) * ONE


def _is_small(graph: Graph, multiplications: float, *operands: Refs) -> bool:
    """Entries of blocks are cheaper to use where they are than scalars, which must be packed first."""
    packed = any(in_blocks(x).sum() >= graph.looped for x in operands)
    return multiplications < (graph.large // 2 if packed else graph.unrolled)


def _broadcast(*matrices: Refs) -> list[Refs]:
    batch = np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))
    return [np.broadcast_to(matrix, (*batch, *matrix.shape[-2:])) for matrix in matrices]


def _shared(matrices: Refs) -> Refs | None:
    """The matrix, if all are the same."""
    first = matrices[(0,) * (matrices.ndim - 2)]
    return first if (matrices == first).all() else None


def _side_by_side(function: Callable[[Refs], Refs], matrices: Refs) -> Refs:
    """Apply a function that treats each column alone to all the matrices at once."""
    columns = np.moveaxis(matrices, -2, 0)
    result = function(columns.reshape(len(columns), -1))
    return np.moveaxis(result.reshape(len(result), *columns.shape[1:]), 0, -2)


def _one_by_one(function: Callable[..., Refs], *matrices: Refs) -> Refs:
    batch = matrices[0].shape[:-2]
    results = [function(*(matrix[index] for matrix in matrices)) for index in np.ndindex(batch)]
    return np.reshape(results, (*batch, *results[0].shape))


def _pattern(matrices: Refs) -> Refs:
    """Where any of the matrices is not zero."""
    return (matrices != ZERO).any(tuple(range(matrices.ndim - 2)))


def _lies_by_columns(matrix: Refs) -> bool:
    return bool((np.diff(matrix, axis=0) == 1).sum() > (np.diff(matrix, axis=1) == 1).sum())


def product(graph: Graph, left: Refs, right: Refs) -> Refs:
    left, right = _broadcast(left, right)
    terms = (left != ZERO).astype(np.float32) @ (right != ZERO).astype(np.float32)
    if not terms.any():
        return np.zeros(terms.shape, np.int64)
    if _is_small(graph, terms.sum(), left, right) and np.count_nonzero(terms) < graph.large:
        return _unrolled_product(graph, left, right, terms > 0)
    if left.ndim > 2:
        if (single := _shared(left)) is not None:
            return _side_by_side(lambda columns: product(graph, single, columns), right)
        if _shared(right) is not None:
            return transposed(product(graph, transposed(right), transposed(left)))
        if terms.max() > _SPARSE or terms.sum((-2, -1)).max() >= graph.unrolled:
            return _one_by_one(lambda *pair: product(graph, *pair), left, right)
        return _add_layers(graph, ZERO, left, right)

    inner = np.flatnonzero(left.any(0) & right.any(1))
    left, right = left[:, inner], right[inner]
    layers = min((left != ZERO).sum(1).max(), (right != ZERO).sum(0).max())
    sparse, thin = layers * _SPARSE <= len(inner), min(terms.shape) < 4
    if sparse and layers > 1 and not thin and terms.all() and terms.sum() < 2 * graph.unrolled:
        return _unrolled_product(graph, left, right, terms > 0)  # loops would first copy each term into order
    filled = max(np.mean(left != ZERO), np.mean(right != ZERO)) > _FILLED
    if (sparse and (thin or layers == 1 or not filled)) or layers == 1 < len(inner) or (layers <= 4 and thin):
        return _add_layers(graph, ZERO, left, right)
    # Rows and columns that only pick an entry, as those of an identity do, need no arithmetic.
    rows, columns = (np.minimum(x, ONE + 1).sum(1) > ONE for x in (left, right.T))
    if rows.all() and columns.all():
        return _dense_product(graph, left, right) * (terms > 0)
    result = np.zeros(terms.shape, np.int64)
    result[~rows] = left[~rows].any(1)[:, None] * right[left[~rows].argmax(1)]
    result[:, ~columns] = right[:, ~columns].any(0) * left[:, right[:, ~columns].argmax(0)]
    result[np.ix_(rows, columns)] = product(graph, left[rows], right[:, columns])
    return result


def _unrolled_product(graph: Graph, left: Refs, right: Refs, filled: Refs) -> Refs:
    places, scalar, sums = np.nonzero(filled), graph.scalar, []
    rows, columns = left[places[:-1]].tolist(), transposed(right)[(*places[:-2], places[-1])].tolist()
    for row, column in zip(rows, columns, strict=True):
        sums.append(
            sum([scalar(a) * scalar(b) for a, b in zip(row, column, strict=True) if a and b], graph.zero)
        )
    result = np.zeros(filled.shape, np.int64)
    result[places] = encode(graph, sums)
    return result


def _add_layers(
    graph: Graph, start: Refs, left: Refs, right: Refs, add: Callable[..., Node] = operator.add
) -> Refs:
    """`start` plus a product: the first term of every entry, then the second, and so on."""
    layers = (left != ZERO).sum(-1).max(initial=0)
    if (right != ZERO).sum(-2).max(initial=0) < layers:
        start = transposed(start) if start.ndim else start
        return transposed(_add_layers(graph, start, transposed(right), transposed(left), add))
    order = np.argsort(left == ZERO, axis=-1, kind="stable")
    for layer in range(layers):
        index = order[..., layer : layer + 1]
        factors, rows = np.take_along_axis(left, index, -1), np.take_along_axis(right, index, -2)
        live = (factors != ZERO) & (rows != ZERO)
        start = pointwise(graph, lambda total, a, b: add(total, a * b), start, factors * live, rows * live)
    return start


def _dense_product(graph: Graph, left: Refs, right: Refs) -> Refs:
    """The loops run along the rows of the right factor, so the product is transposed if that suits them."""
    (m, k), n = left.shape, right.shape[1]
    shares = [np.mean(x != ZERO) if length >= 8 else 1 for x, length in ((left, n), (right, m))]
    if min(shares) <= _FILLED:
        swap = shares[1] < shares[0]
    elif min(m, n) == 1 < max(m, n):
        swap = _lies_by_columns(left if n == 1 else right)
    elif min(m, n) < 8:
        swap = n < m
    else:
        swap = _lies_by_columns(right) and _lies_by_columns(left)
    if swap:
        left, right, m, n = right.T, left.T, n, m
    if min(shares) <= _FILLED:
        factors = block(graph, left[left != ZERO]), block(graph, right)
        node = graph.block("sparse", factors, (m, k, n, Table(np.flatnonzero(left))), m * n)
    else:
        turned = _lies_by_columns(left) and min(m, k) > 1
        factors = block(graph, left.T if turned else left), block(graph, right)
        node = graph.block("product", factors, (m, k, n, turned), m * n)
    result = refs_of(node).reshape(m, n)
    return result.T if swap else result


def by_rows(m: int, k: int, n: int, table: Table) -> tuple[Refs, Refs]:
    """For a `sparse` node: where each row's terms begin and end, and where each term's row of B begins."""
    return np.searchsorted(table.places, k * np.arange(m + 1)), table.places % k * n


def total(graph: Graph, rows: Refs) -> Refs:
    """The sums over the last axis."""
    flat = rows.reshape(int(np.prod(rows.shape[:-1])), rows.shape[-1])
    return product(graph, flat, np.full((rows.shape[-1], 1), ONE)).reshape(rows.shape[:-1])


def accumulate(graph: Graph, size: int, places: Refs, values: Refs) -> Refs:
    """For each of `size` places, the sum of the values that are sent there."""
    order = np.flatnonzero(values)
    order = order[np.argsort(places[order], kind="stable")]
    values, (places, starts, counts) = values[order], np.unique(places[order], True, return_counts=True)
    result, widths = np.zeros(size, np.int64), np.ceil(np.log2(counts))
    for width in np.unique(widths):
        chosen = widths == width
        ranks = np.arange(counts[chosen].max())
        rows = values.take(starts[chosen, None] + ranks, mode="clip") * (ranks < counts[chosen, None])
        result[places[chosen]] = total(graph, rows) if width else rows[:, 0]
    return result


def solve(graph: Graph, matrix: Refs, values: Refs, upper: bool) -> Refs:
    """T⁻¹ times the values, for the upper or lower triangle T of the matrix."""
    matrix, values = _broadcast(np.triu(matrix) if upper else np.tril(matrix), values)
    if not values.any():
        return values
    if matrix.ndim > 2 and (single := _shared(matrix)) is not None:
        return _side_by_side(lambda columns: solve(graph, single, columns, upper), values)
    size = matrix.shape[-1]
    needs, filled, levels = (
        _pattern(matrix) & ~np.eye(size, dtype=bool),
        _pattern(values),
        np.zeros(size, int),
    )
    for row in reversed(range(size)) if upper else range(size):
        filled[row] |= filled[needs[row]].any(0)
        levels[row] = levels[needs[row]].max(initial=-1) + 1
    if _is_small(graph, needs.sum(0) @ filled.sum(1), matrix, values) or levels.max() * _SPARSE <= size:
        values = values.copy()
        for level in range(levels.max() + 1):
            rows = np.flatnonzero(levels == level)
            later = np.flatnonzero(needs[:, rows].any(1))
            solved = _over(graph, values[..., rows, :], matrix[..., rows, rows, None])
            factors = matrix[..., later[:, None], rows]
            values[..., rows, :] = solved
            values[..., later, :] = _add_layers(graph, values[..., later, :], factors, solved, operator.sub)
        return values
    if matrix.ndim > 2:
        return _one_by_one(lambda one, own: solve(graph, one, own, upper), matrix, values)
    columns, turned = np.flatnonzero(filled.any(0)), _lies_by_columns(matrix)
    triangle = np.where(np.tri(size, dtype=bool).T if upper else np.tri(size, dtype=bool), matrix, ANY)
    operands = block(graph, triangle.T if turned else triangle), block(graph, values[:, columns])
    node = graph.block("solve", operands, (size, len(columns), upper, turned), size * len(columns))
    result = np.zeros(values.shape, np.int64)
    result[:, columns] = refs_of(node).reshape(size, -1)
    return result * filled


def _over(graph: Graph, values: Refs, divisors: Refs) -> Refs:
    return pointwise(graph, operator.mul, values, pointwise(graph, lambda x: 1 / x, divisors))


def cholesky(graph: Graph, matrix: Refs) -> Refs:
    """The lower factor, from the lower triangle."""
    size, factor = matrix.shape[-1], np.tril(matrix)
    filled = _pattern(factor)
    for k in range(size):
        rows = k + 1 + np.flatnonzero(filled[k + 1 :, k])
        filled[rows[:, None], rows] |= rows[:, None] >= rows
    counts = filled.sum(0)
    if _is_small(graph, counts @ (counts - 1) / 2, matrix) or counts.max() * _SPARSE <= size:
        for k in range(size):
            rows = k + 1 + np.flatnonzero(filled[k + 1 :, k])
            factor[..., k, k] = pointwise(graph, lambda x: x.apply("sqrt"), factor[..., k, k])
            factor[..., rows, k] = _over(graph, factor[..., rows, k], factor[..., k, k, None])
            i, j = (rows[index] for index in np.tril_indices(len(rows)))
            operands = factor[..., i, j], factor[..., i, k], factor[..., j, k]
            factor[..., i, j] = pointwise(graph, lambda rest, a, b: rest - a * b, *operands)
        return factor
    if matrix.ndim > 2:
        return _one_by_one(lambda each: cholesky(graph, each), matrix)
    upper = block(graph, np.where(np.tri(size, dtype=bool), matrix, ANY).T)
    return refs_of(graph.block("cholesky", [upper], size, size * size)).reshape(size, size).T * filled


def inverse(graph: Graph, matrix: Refs) -> tuple[Refs, Refs]:
    """The inverse of one matrix, and the pivots of its elimination."""
    size = len(matrix)
    rows = np.concatenate([matrix, identity(size)], 1)
    if (
        _is_small(graph, int(np.count_nonzero(matrix)) * size, matrix)
        or (matrix != ZERO).sum(1).max() * _SPARSE <= size
    ):
        rows = encode(graph, _eliminate(decode(graph, rows)))
        return solve(graph, rows[:, :size], rows[:, size:], upper=True), rows.diagonal()
    fixed = block(graph, pointwise(graph, Node.detach, rows))
    rows = refs_of(graph.block("eliminate", [fixed], rows.shape, rows.size)).reshape(rows.shape)
    result = solve(graph, rows[:, :size], rows[:, size:], upper=True)
    change = product(graph, product(graph, result, matrix), result)  # d(A⁻¹) = -A⁻¹ dA A⁻¹
    return pointwise(graph, lambda x, y: x.with_gradient_of(-y), result, change), rows.diagonal()


def _eliminate(rows: Refs) -> Refs:
    """Gaussian elimination with partial pivoting, on scalar nodes."""
    zero = rows[0, 0].graph.zero
    for k in range(len(rows)):
        below = [i for i in range(k + 1, len(rows)) if rows[i, k] is not zero]
        for i in below:
            choose = np.frompyfunc((abs(rows[i, k]) > abs(rows[k, k])).where, 2, 1)
            rows[k, k:], rows[i, k:] = choose(rows[i, k:], rows[k, k:]), choose(rows[k, k:], rows[i, k:])
        for i in below:
            rows[i, k + 1 :] -= rows[k, k + 1 :] * np.array(rows[i, k] / rows[k, k])
    return rows
