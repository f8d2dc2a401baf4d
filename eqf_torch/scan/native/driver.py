"""The kernel's entry point: the loops over blocks of lanes, tiles of time, and steps.

The kernel takes one table of 64-bit integers: the `HEADER`, the address of each port, and for each batch axis,
last first, its size and each port's stride in bytes. Every thread calls it with the same table, and takes blocks
until none is left. Lanes past the end of the batch repeat the last sequence, so they need no masks.
"""

import contextlib

from ..expressions.program import Cell, Program
from ..expressions.shortcut import shortcuts
from .assembly import Function, Module, Target, vector
from .movers import ELEMENTS, mover
from .sections import PARAMETERS, Writer

HEADER = ("taken", "finished", "lanes", "steps", "axes", "history")
"""`history` is the address at which the carry of every step is kept for the backward pass, or zero."""

_TILE_BYTES = 16_384
_ALIGNMENT = 64
_POINTED = ("carry", "adjoint", "next")


class _Driver:
    def __init__(self, program: Program, width: int, target: Target) -> None:
        self.program, self.module = program, Module(ELEMENTS[program.dtype], width, target)
        self.rows = {port.region: port.size for port in program.ports if port.timed}
        row_bytes = max(sum(self.rows.values()), 1) * self.module.cell_bytes
        self.tile = 1 if row_bytes > 2 * _TILE_BYTES else min(max(_TILE_BYTES // row_bytes // 8, 1) * 8, 64)
        sections = {"before": program.before, "step": program.step, "after": program.after}

        sizes = {"addresses": 2 * len(program.ports) + 2, "two": 2 * program.carry_size}
        sizes |= {"sum": program.step.extent("sum"), "hoisted": program.before.extent("hoisted")}
        for port in program.ports:
            if port.region not in _POINTED:
                sizes[port.region] = port.size * (self.tile if port.timed else 1)
        self.sizes, self.starts, self.cells = sizes, {}, 0
        for region, size in {**sizes, "scratch": 0}.items():
            self.starts[region] = self.cells
            self.cells += size + -size % self.module.span
        writers = {name: Writer(self.module, section, self.locate) for name, section in sections.items()}
        shorter = shortcuts(program.step, program.usual) if width == 1 else []
        self.shortcuts = {f"shortcut{k}": Writer(self.module, s, self.locate) for k, s in enumerate(shorter)}
        for name, writer in (writers | self.shortcuts).items():
            writer.write(f"section.{name}")
        self.cells += max(writer.scratch for writer in (writers | self.shortcuts).values())
        self.code = Function(self.module, "kernel", "ptr %table", "void")

    def locate(self, code: Function, cell: Cell) -> str:
        region, index = cell
        if region in _POINTED:
            return code.offset(f"%{region}", index, self.module.type)
        base = "%work"
        if region in self.rows:
            base = code.offset(base, code(f"mul i64 %row, {self.rows[region]}"), self.module.type)
        return code.offset(base, self.starts[region] + index, self.module.type)

    def region(self, name: str) -> str:
        return self.code.offset("%work", self.starts[name], self.module.type)

    def entry(self, index: str | int) -> str:
        return self.code(f"load i64, ptr {self.code.offset('%table', index, 'i64')}")

    def addresses(self, port: str | int) -> str:
        return self.code.offset(self.region("addresses"), port, vector("i64", self.module.width))

    def find_rows(self, block: str, lanes: str, axes: str) -> None:
        """Work out where each lane's row of each port begins."""
        code, width, count = self.code, self.module.width, len(self.program.ports)
        kind, remaining = vector("i64", width), self.addresses(count)
        with code.loop(0, width) as lane:
            number = code(f"add i64 {code(f'mul i64 {block}, {width}')}, {lane}")
            number = code.smaller(number, code(f"sub i64 {lanes}, 1"))
            code.do(f"store i64 {number}, ptr {code.offset(remaining, lane, 'i64')}")
        with code.loop(0, count) as port:
            address = code.spread("i64", self.entry(code(f"add i64 {port}, {len(HEADER)}")))
            code.do(f"store {kind} {address}, ptr {self.addresses(port)}, align 8")
        with code.loop(0, axes) as axis:
            first = code(f"add i64 {code(f'mul i64 {axis}, {count + 1}')}, {len(HEADER) + count}")
            size, number = (
                code.spread("i64", self.entry(first)),
                code.fresh(f"load {kind}, ptr {remaining}, align 8"),
            )
            code.do(f"store {kind} {code(f'udiv {kind} {number}, {size}')}, ptr {remaining}, align 8")
            index, strides = code(f"urem {kind} {number}, {size}"), code(f"add i64 {first}, 1")
            with code.loop(0, count) as port:
                stride = code.spread("i64", self.entry(code(f"add i64 {strides}, {port}")))
                address = code.fresh(f"load {kind}, ptr {self.addresses(port)}, align 8")
                address = code(f"add {kind} {address}, {code(f'mul {kind} {index}, {stride}')}")
                code.do(f"store {kind} {address}, ptr {self.addresses(port)}, align 8")

    def move(self, outgoing: bool, carry: str = "", first: str = "0", count: str = "1") -> None:
        """Copy the ports without time if given the place of the `carry`, and else a tile of those with time."""
        code = self.code
        for number, port in enumerate(self.program.ports):
            if port.outgoing == outgoing and port.timed != bool(carry) and port.size:
                base = carry if port.region in _POINTED else self.region(port.region)
                ahead = port.size * self.tile * (-1 if self.program.backward else 1)
                span = ", ".join(f"i64 {code(f'mul i64 {steps}, {port.size}')}" for steps in (first, count))
                places = (
                    f"ptr {code.offset(base, port.start, self.module.type)}, ptr {self.addresses(number)}"
                )
                code.do(
                    f"call void @{mover(self.module, port.dtype, outgoing)}({places}, {span}, i64 {ahead})"
                )

    def run(
        self, section: str, carry: str = "null", adjoint: str = "null", next: str = "null", row: str = "0"
    ) -> None:
        values = zip(PARAMETERS, ("%work", carry, adjoint, next, row), strict=True)
        arguments = ", ".join(f"{parameter.split()[0]} {value}" for parameter, value in values)
        with contextlib.ExitStack() as stack:
            for name in self.shortcuts if section == "step" else ():
                held = self.code.fresh(f"call i1 @section.{name}({arguments})")
                stack.enter_context(self.code.only_if(self.code(f"xor i1 {held}, 1"), seldom=True))
            self.code.do(f"call i1 @section.{section}({arguments})")

    def clear(self, region: str) -> None:
        size = str(self.sizes[region] * self.module.cell_bytes)
        arguments = ("ptr", self.region(region)), ("i8", "0"), ("i64", size), ("i1", "0")
        self.code.do(self.code.call("void", "llvm.memset.p0.i64", *arguments))

    def block(self, block: str, steps: str, history: str) -> None:
        code, program, kind = self.code, self.program, self.module.type
        kept = code(f"icmp ne i64 {history}, 0")
        first_row = code(f"mul i64 {block}, {code(f'add i64 {steps}, 1')}")

        def row_of(base: str, row: str) -> str:
            return code.offset(base, code(f"mul i64 {row}, {program.carry_size}"), kind)

        def alternating(time: str) -> str:
            return row_of(self.region("two"), code(f"and i64 {time}, 1"))

        def carry(time: str) -> str:
            stored = row_of(code(f"inttoptr i64 {history} to ptr"), code(f"add i64 {first_row}, {time}"))
            return code(f"select i1 {kept}, ptr {stored}, ptr {alternating(time)}")

        for region in ("two", "sum") if program.backward else ():
            self.clear(region)
        self.move(False, alternating(steps) if program.backward else carry("0"))
        self.run("before")
        with code.loop(0, steps, self.tile) as done:
            left = code(f"sub i64 {steps}, {done}")
            count = code.smaller(left, self.tile)
            first = code(f"sub i64 {left}, {count}") if program.backward else done
            self.move(False, first=first, count=count)
            with code.loop(0, count) as row:
                if program.backward:
                    row = code(f"sub i64 {code(f'sub i64 {count}, 1')}, {row}")
                time = code(f"add i64 {first}, {row}")
                later = code(f"add i64 {time}, 1")
                if program.backward:
                    self.run("step", carry(time), alternating(later), alternating(time), row)
                else:
                    self.run("step", carry(time), "null", carry(later), row)
            self.move(True, first=first, count=count)
        self.run("after")
        self.move(True, alternating("0") if program.backward else carry(steps))

    def write(self) -> Module:
        code, width = self.code, self.module.width
        lanes, steps, axes, history = (self.entry(HEADER.index(name)) for name in HEADER[2:])
        memory = code(
            code.call("ptr", "malloc", ("i64", str(self.cells * self.module.cell_bytes + _ALIGNMENT)))
        )
        code.do(f"br i1 {code(f'icmp eq ptr {memory}, null')}, label %done, label %ready")
        code.label("ready")
        misfit = code(f"sub i64 0, {code(f'ptrtoint ptr {memory} to i64')}")
        code.do(f"%work = getelementptr i8, ptr {memory}, i64 {code(f'and i64 {misfit}, {_ALIGNMENT - 1}')}")
        code.do("br label %take")
        code.label("take")
        block = code.fresh("atomicrmw add ptr %table, i64 1 monotonic")
        more = code(f"icmp slt i64 {code(f'mul i64 {block}, {width}')}, {lanes}")
        code.do(f"br i1 {more}, label %block, label %done")
        code.label("block")
        self.find_rows(block, lanes, axes)
        self.block(block, steps, history)
        code.fresh(
            f"atomicrmw add ptr {code.offset('%table', HEADER.index('finished'), 'i64')}, i64 1 release"
        )
        code.do("br label %take")
        code.label("done")
        code.do(code.call("void", "free", ("ptr", memory)))
        code.finish()
        return self.module


def write_kernel(program: Program, width: int, target: Target) -> Module:
    """The LLVM module whose function `kernel` runs the program on `width` sequences at a time."""
    return _Driver(program, width, target).write()
