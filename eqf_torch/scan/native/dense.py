"""Products, factorisations and solves as tiled loops. Each function takes its result's address, then its operands'."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..expressions.arrays import Table
from ..expressions.matrices import by_rows
from .assembly import Module, vector
from .blocks import Vectors, copy

_PARAMETERS = "ptr %result, ptr %left, ptr %right"


def _even(length: int, most: int) -> int:
    """The size of the fewest pieces that are as equal as can be."""
    return -(-length // -(-length // most))


def _multiply_add(code: Vectors, a: str, b: str, c: str) -> str:
    return code.intrinsic("fmuladd", code.module.real, a, b, c)


def product(module: Module, shape: tuple[int, int, int, bool]) -> str:
    """A tile of the result stays in registers for the whole of its sums."""
    (m, k, n, turned), code = shape, Vectors(module, _PARAMETERS)
    if n == 1 and not turned and code.span > 1:
        return _dots(code, m, k)
    down, along = (1, m) if turned else (k, 1)
    registers = module.target.registers - 1
    best = 8 if m < 3 else 3 if registers < 16 else 4 if code.span > 1 else 5
    # The registers must hold a line of the right operand and at least one row of sums.
    across = _even(-(-n // code.span), min(best, registers // 2))
    for column, columns in code.pieces(n, across * code.span):
        vectors = code.vectors(columns)
        for row, rows in code.pieces(m, _even(m, min(registers // len(vectors) - 1, 8))):
            left, right = code.at("%left", (row, down)), code.at("%right", (column, 1))
            with code.summing(0, k, code.type, ["zeroinitializer"] * (rows * len(vectors))) as (index, sums):
                left, right = code.at(left, (index, along)), code.at(right, (index, n))
                line = [code.load(code.at(right, start), count) for start, count in vectors]
                for i in range(rows):
                    factor = code.entry(code.at(left, i * down))
                    for j, value in enumerate(line, i * len(line)):
                        sums[j] = _multiply_add(code, factor, value, sums[j])
            tile = code.at("%result", (row, n), (column, 1))
            for number, value in enumerate(sums):
                start, count = vectors[number % len(vectors)]
                code.store(value, code.at(tile, number // len(vectors) * n + start), count)
    return code.share("product")


def sparse(module: Module, shape: tuple[int, int, int, Table]) -> str:
    """Each row of the result is a sum of the rows of the right factor that a table names."""
    (m, k, n, table), code = shape, Vectors(module, _PARAMETERS)
    starts, lines = (f"@{module.data(x.astype(np.int64).tobytes())}" for x in by_rows(m, k, n, table))
    for column, columns in code.pieces(n, _even(-(-n // code.span), module.target.registers - 4) * code.span):
        with code.loop(0, m) as row:
            vectors, bounds = code.vectors(columns), code.offset(starts, row, "i64")
            first, last = (code(f"load i64, ptr {code.offset(bounds, end, 'i64')}") for end in (0, 1))
            with code.summing(first, last, code.type, ["zeroinitializer"] * len(vectors)) as (index, sums):
                line = code.at(
                    "%right", (code(f"load i64, ptr {code.offset(lines, index, 'i64')}"), 1), (column, 1)
                )
                factor = code.entry(code.at("%left", (index, 1)))
                for j, (start, count) in enumerate(vectors):
                    sums[j] = _multiply_add(code, factor, code.load(code.at(line, start), count), sums[j])
            for value, (start, count) in zip(sums, vectors, strict=True):
                code.store(value, code.at("%result", (row, n), (column, 1), start), count)
    return code.share("sparse")


def _dots(code: Vectors, m: int, k: int) -> str:
    """A matrix times a vector, with the vectors along the sums."""
    real, whole = code.module.real, k - k % code.span

    def add(sums: list[str], row: str, index: str, count: int) -> None:
        values, left = code.load(code.at("%right", (index, 1)), count), code.at("%left", (row, k), (index, 1))
        sums[:] = [
            _multiply_add(code, code.load(code.at(left, i * k), count), values, x) for i, x in enumerate(sums)
        ]

    for row, rows in code.pieces(m, 4):
        with code.summing(0, whole, code.type, ["zeroinitializer"] * rows, code.span) as (index, sums):
            add(sums, row, index, code.span)
        if k > whole:
            add(sums, row, str(whole), k - whole)
        name = f"llvm.vector.reduce.fadd.v{code.width}f{64 if real == 'double' else 32}"
        for i, lanes in enumerate(sums):
            value = code(
                code.call(real, name, (real, "-0.0"), (code.type, lanes)).replace("call", "call reassoc", 1)
            )
            code.do(f"store {real} {value}, ptr {code.at('%result', (row, 1), i)}")
    return code.share("dots")


def _substitute(
    code: Vectors, values: str, result: str, stride: int, factors: tuple[str, int], row: str, vectors: Any
) -> list[str]:
    """Part of a row of the values, less the rows of the result before it times their factors."""
    first = [code.load(code.at(values, (row, stride), start), count) for start, count in vectors]
    with code.summing(0, row, code.type, first) as (index, sums):
        factor = code(f"fneg {code.type} {code.entry(code.at(factors[0], (index, factors[1])))}")
        line = code.at(result, (index, stride))
        for j, (start, count) in enumerate(vectors):
            sums[j] = _multiply_add(code, factor, code.load(code.at(line, start), count), sums[j])
    return sums


def _store_over(code: Vectors, sums: list[str], pivot: str, line: str, vectors: Any) -> None:
    scale = code(f"fdiv {code.type} {code.constant(code.module.real, 1)}, {pivot}")
    for value, (start, count) in zip(sums, vectors, strict=True):
        code.store(code(f"fmul {code.type} {value}, {scale}"), code.at(line, start), count)


def solve(module: Module, shape: tuple[int, int, bool, bool]) -> str:
    """An upper triangle is a lower one that is read from its end."""
    (n, k, upper, turned), code = shape, Vectors(module, _PARAMETERS)
    sign, last = (-1, n - 1) if upper else (1, 0)
    down, along = (sign, sign * n) if turned else (sign * n, sign)
    triangle = code.at("%left", last * (n + 1))
    for column, columns in code.pieces(k, _even(-(-k // code.span), 8) * code.span):
        values, result = (code.at(matrix, last * k, (column, 1)) for matrix in ("%right", "%result"))
        with code.loop(0, n) as row:
            vectors, factors = code.vectors(columns), code.at(triangle, (row, down))
            sums = _substitute(code, values, result, sign * k, (factors, along), row, vectors)
            pivot = code.entry(code.at(factors, (row, along)))
            _store_over(code, sums, pivot, code.at(result, (row, sign * k)), vectors)
    return code.share("solve")


def cholesky(module: Module, n: int) -> str:
    """Solves UᵀU = S for a strip of U's columns at a time, finding the pivots that lie in the strip."""
    code = Vectors(module, "ptr %result, ptr %matrix")
    for column, columns in code.pieces(n, 4 * code.span):
        values, result = (code.at(matrix, (column, 1)) for matrix in ("%matrix", "%result"))
        with code.loop(0, code(f"add i64 {column}, {columns}")) as row:
            vectors, line = code.vectors(columns), code.at(result, (row, n))
            sums = _substitute(code, values, result, n, (code.at("%result", (row, 1)), n), row, vectors)
            for value, (start, count) in zip(sums, vectors, strict=True):
                code.store(value, code.at(line, start), count)
            pivot, new = code.entry(code.at("%result", (row, n + 1))), code(f"icmp sge i64 {row}, {column}")
            root = code.intrinsic("sqrt", module.real, pivot)
            _store_over(
                code, sums, code(f"select i1 {new}, {code.type} {root}, {code.type} {pivot}"), line, vectors
            )
    return code.share("cholesky")


def eliminate(module: Module, shape: tuple[int, int]) -> str:
    """Each lane has its own pivots, so rows are swapped by selection."""
    (n, w), code = shape, Vectors(module, "ptr %result, ptr %matrix")
    kind, mask = code.type, vector("i1", code.width)

    def swap(above: str, below: str) -> Callable[[str, str], list[str]]:
        larger = code(
            f"fcmp ogt {kind} {', '.join(code.intrinsic('fabs', module.real, x) for x in (below, above))}"
        )
        return lambda *pair: [
            code(f"select {mask} {larger}, {kind} {b}, {kind} {a}") for a, b in (pair, pair[::-1])
        ]

    def subtract(above: str, below: str) -> Callable[[str, str], list[str]]:
        factor = code(f"fneg {kind} {code(f'fdiv {kind} {below}, {above}')}")
        return lambda a, b: [a, _multiply_add(code, factor, a, b)]

    copy(code, "%result", "%matrix", n * w)
    with code.loop(0, n) as pivot:
        for stage in (swap, subtract):
            with code.loop(code(f"add i64 {pivot}, 1"), n) as row:
                lines = [code.at("%result", (index, w)) for index in (pivot, row)]
                change = stage(*(code.entry(code.at(line, (pivot, 1))) for line in lines))
                for start, count in code.pieces(w, code.span):
                    places = [code.at(line, (start, 1)) for line in lines]
                    for place, value in zip(
                        places, change(*(code.load(x, count) for x in places)), strict=True
                    ):
                        code.store(value, place, count)
    return code.share("eliminate")


DENSE: dict[str, Callable[[Module, Any], str]] = {
    f.__name__: f for f in (product, sparse, solve, cholesky, eliminate)
}
