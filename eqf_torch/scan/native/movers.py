"""Copies between tensors, where a sequence's numbers are adjacent, and cells, where the lanes' numbers are."""

import torch

from .assembly import Function, Module, vector

ELEMENTS = {
    torch.float64: "double",
    torch.float32: "float",
    torch.bool: "i8",
    torch.int32: "i32",
    torch.int64: "i64",
}


def _convert(code: Function, value: str, source: str, target: str, count: int) -> str:
    if source == target:
        return value
    widen = "fpext" if target == "double" else "fptrunc"
    op = "sitofp" if source.startswith("i") else "fptosi" if target.startswith("i") else widen
    return code(f"{op} {vector(source, count)} {value} to {vector(target, count)}")


def _transpose(code: Function, rows: list[str]) -> list[str]:
    """Swap ever larger blocks across the diagonal."""
    width, kind, rows, size = len(rows), code.module.type, list(rows), 1
    while size < width:
        for i in range(width):
            if not i & size:
                pair = f"shufflevector {kind} {rows[i]}, {kind} {rows[i + size]}, <{width} x i32>"
                for shift in (0, size):
                    picks = (shift + (width + j - size if j & size else j) for j in range(width))
                    rows[i + shift] = code(f"{pair} <{', '.join(f'i32 {pick}' for pick in picks)}>")
        size *= 2
    return rows


def mover(module: Module, dtype: torch.dtype, outgoing: bool) -> str:
    """The function that copies `count` numbers, from number `first` on, of each of the rows at `addresses`.

    It prefetches `ahead` numbers further on, since there are more streams than the hardware follows.
    """
    element, real, width = ELEMENTS[dtype], module.real, module.width
    name = f"{'put' if outgoing else 'get'}.{element}"
    if name in module.parts:
        return name
    code = Function(module, name, "ptr %cells, ptr %addresses, i64 %first, i64 %count, i64 %ahead")
    starts = [code(f"load ptr, ptr {code.offset('%addresses', lane, 'i64')}") for lane in range(width)]
    rows = [code.offset(start, "%first", element) for start in starts]

    def copy(index: str, count: int) -> None:
        """A square of `count` numbers from each row, or a single column."""
        square = count == width > 1
        outside = [code.offset(row, index, element) for row in rows]
        first = code.offset("%cells", index, module.type)
        inside = [code.offset(first, k, module.type if square else real) for k in range(width)]
        sides = [(outside, element), (inside, real)]
        (sources, source), (targets, target) = reversed(sides) if outgoing else sides
        values = [code.fresh(f"load {vector(source, count)}, ptr {place}, align 1") for place in sources]
        values = [_convert(code, value, source, real, count) for value in values]
        for place, value in zip(targets, _transpose(code, values) if square else values, strict=True):
            code.do(
                f"store {vector(target, count)} {_convert(code, value, real, target, count)}, ptr {place}, align 1"
            )
        for place in outside if square else ():
            hints = ("i32", str(int(outgoing))), ("i32", "2"), ("i32", "1")
            code.do(
                code.call("void", "llvm.prefetch.p0", ("ptr", code.offset(place, "%ahead", element)), *hints)
            )

    group = width if width > 1 else 4
    whole = code(f"and i64 %count, {-group}")
    with code.loop(0, whole, group) as index:
        copy(index, group)
    with code.loop(whole, "%count") as index:
        copy(index, 1)
    code.finish()
    return name
