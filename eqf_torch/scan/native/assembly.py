"""Writes LLVM's textual IR. Values are their names, and an instruction that was already written is reused."""

import contextlib
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Without the alignment, every spilled vector straddles two cache lines.
_ATTRIBUTES = 'noinline nounwind alignstack(64) "min-legal-vector-width"="512" "prefer-vector-width"="512"'
UNTUNED, UNOPTIMISED = '"tune-cpu"="generic"', "optnone"
"""Attributes for less effort. The first saves a sixth of LLVM's time. The second saves most, and slows the code."""
_SELDOM = '!prof !{!"branch_weights", i32 1, i32 1000000}'


def vector(element: str, width: int) -> str:
    return element if width == 1 else f"<{width} x {element}>"


class Target(NamedTuple):
    """What the code is shaped by."""

    vector_bytes: int
    registers: int
    fma: bool


class Module:
    """A cell holds one number for each of `width` sequences, and a vector holds `span` cells."""

    def __init__(self, real: str, width: int, target: Target) -> None:
        self.real, self.width, self.target = real, width, target
        self.type = vector(real, width)
        self.cell_bytes = width * (8 if real == "double" else 4)
        self.span = target.vector_bytes // self.cell_bytes if width == 1 else 1
        self.parts: dict[str, str] = {}
        self.shared: dict[str | bytes, str] = {}

    def data(self, content: bytes) -> str:
        """The name of a constant with these bytes."""
        if content not in self.shared:
            name = self.shared[content] = f"data.{len(self.shared)}"
            text = "\\" + content.hex("\\")
            self.parts[name] = f'@{name} = private constant [{len(content)} x i8] c"{text}", align 64'
        return self.shared[content]

    def text(self) -> str:
        return "\n".join(self.parts.values())


class Function:
    """The body of one function, added to the module by `finish`."""

    def __init__(
        self, module: Module, name: str, parameters: str, returns: str = "internal void", effort: str = ""
    ) -> None:
        self.module, self.name, self.width, self._returns = module, name, module.width, returns
        self.lines = [f"({parameters}) {_ATTRIBUTES} {effort} {{", "start:"]
        self.block = "start"
        self._written: dict[str, str] = {}

    def finish(self, last: str = "ret void") -> None:
        self.module.parts[self.name] = f"define {self._returns} @{self.name}" + "\n".join(
            [*self.lines, last, "}"]
        )

    def share(self, kind: str) -> str:
        """Finish it, unless the module has a function with the same body, and give its name."""
        body, shared = "\n".join(self.lines), self.module.shared
        if body not in shared:
            self.name = shared[body] = f"{kind}.{len(shared)}"
            self.finish()
        return shared[body]

    def __call__(self, instruction: str) -> str:
        """An instruction that gives the same value whenever it runs."""
        name = self._written.get(instruction)
        if name is None:
            name = self._written[instruction] = self.fresh(instruction)
        return name

    def fresh(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def call(self, returns: str, name: str, *args: tuple[str, str]) -> str:
        """The instruction that calls an external function, which is declared on the way."""
        self.module.parts.setdefault(
            name, f"declare {returns} @{name}({', '.join(kind for kind, _ in args)})"
        )
        return f"call {returns} @{name}({', '.join(f'{kind} {value}' for kind, value in args)})"

    def intrinsic(self, name: str, real: str, *args: str) -> str:
        kind = vector(real, self.width)
        suffix = ("" if self.width == 1 else f"v{self.width}") + ("f64" if real == "double" else "f32")
        return self(self.call(kind, f"llvm.{name}.{suffix}", *((kind, arg) for arg in args)))

    def constant(self, element: str, value: float) -> str:
        """The value in every lane."""
        if element == "float":
            with np.errstate(over="ignore"):
                value = float(np.float32(value))
        text = str(int(value)) if element.startswith("i") else "0x" + struct.pack(">d", value).hex()
        return text if self.width == 1 else f"splat ({element} {text})"

    def spread(self, element: str, value: str) -> str:
        """A computed scalar in every lane."""
        if self.width == 1:
            return value
        kind = vector(element, self.width)
        first = self(f"insertelement {kind} poison, {element} {value}, i32 0")
        return self(
            f"shufflevector {kind} {first}, {kind} poison, {vector('i32', self.width)} zeroinitializer"
        )

    def any(self, mask: str) -> str:
        """Whether it is set in some lane."""
        if self.width == 1:
            return mask
        bits = self(f"bitcast {vector('i1', self.width)} {mask} to i{self.width}")
        return self(f"icmp ne i{self.width} {bits}, 0")

    def offset(self, pointer: str, count: str | int, element: str = "i8") -> str:
        return self(f"getelementptr {element}, ptr {pointer}, i64 {count}")

    def smaller(self, first: str, second: str | int) -> str:
        return self(self.call("i64", "llvm.smin.i64", ("i64", first), ("i64", str(second))))

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    @contextlib.contextmanager
    def widened(self, width: int) -> Iterator[None]:
        """Write for another number of lanes."""
        before, self.width = self.width, width
        yield
        self.width = before

    @contextlib.contextmanager
    def _scope(self) -> Iterator[str]:
        """What is written inside does not reach the code after it."""
        before = dict(self._written)
        yield f"b{len(self.lines)}"
        self._written = before

    @contextlib.contextmanager
    def loop(self, start: str | int, stop: str | int, stride: int = 1) -> Iterator[str]:
        with self.summing(start, stop, "", [], stride) as (index, _):
            yield index

    @contextlib.contextmanager
    def summing(
        self, start: str | int, stop: str | int, kind: str, first: list[str], stride: int = 1
    ) -> Iterator[tuple[str, list[str]]]:
        """A loop with values that go round. The body replaces them in the list, which ends with their last."""
        with self._scope() as name:
            entry, index = self.block, f"%{name}.index"
            self.do(f"br label %{name}.test")
            self.label(f"{name}.test")
            self.do(f"{index} = phi i64 [{start}, %{entry}], [%{name}.following, %{name}.again]")
            place = len(self.lines)
            heads = [self.fresh(f"phi {kind} [{value}, %{entry}]") for value in first]
            self.do(f"br i1 {self(f'icmp slt i64 {index}, {stop}')}, label %{name}.body, label %{name}.done")
            self.label(f"{name}.body")
            yield index, (values := list(heads))
            for line, value in enumerate(values, place):
                self.lines[line] += f", [{value}, %{name}.again]"
            values[:] = heads
            self.do(f"br label %{name}.again")
            self.label(f"{name}.again")
            self.do(f"%{name}.following = add i64 {index}, {stride}")
            self.do(f"br label %{name}.test")
            self.label(f"{name}.done")

    def unless(self, condition: str, leave: str) -> None:
        """If the condition fails, as it seldom does, return with this instruction."""
        name, failed = f"c{len(self.lines)}", self(f"xor i1 {condition}, 1")
        self.do(f"br i1 {failed}, label %{name}.failed, label %{name}.held, {_SELDOM}")
        self.label(f"{name}.failed")
        self.do(leave)
        self.label(f"{name}.held")

    @contextlib.contextmanager
    def only_if(self, condition: str, seldom: bool = False) -> Iterator[None]:
        with self._scope() as name:
            self.do(f"br i1 {condition}, label %{name}.then, label %{name}.after{f', {_SELDOM}' * seldom}")
            self.label(f"{name}.then")
            yield
            self.do(f"br label %{name}.after")
            self.label(f"{name}.after")
