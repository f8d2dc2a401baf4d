"""Writes LLVM's textual IR. Values are their names, and an instruction that was already written is reused."""

import contextlib
import struct
from collections.abc import Iterator

import numpy as np

# Without the alignment, every spilled vector straddles two cache lines.
_ATTRIBUTES = 'noinline nounwind alignstack(64) "min-legal-vector-width"="512" "prefer-vector-width"="512"'
_SELDOM = '!prof !{!"branch_weights", i32 1, i32 1000000}'


def vector(element: str, width: int) -> str:
    return element if width == 1 else f"<{width} x {element}>"


class Module:
    def __init__(self, real: str, width: int) -> None:
        self.real, self.width = real, width
        self.type = vector(real, width)
        self.cell_bytes = width * (8 if real == "double" else 4)
        self.parts: dict[str, str] = {}

    def text(self) -> str:
        return "\n".join(self.parts.values())


class Function:
    """The body of one function, added to the module by `finish`."""

    def __init__(self, module: Module, name: str, parameters: str, returns: str = "internal void") -> None:
        self.module, self.name, self.width = module, name, module.width
        self.lines = [f"define {returns} @{name}({parameters}) {_ATTRIBUTES} {{", "start:"]
        self.block = "start"
        self._written: dict[str, str] = {}

    def finish(self, last: str = "ret void") -> None:
        self.module.parts[self.name] = "\n".join([*self.lines, last, "}"])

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
        with self._scope() as name:
            entry, index = self.block, f"%{name}.index"
            self.do(f"br label %{name}.test")
            self.label(f"{name}.test")
            self.do(f"{index} = phi i64 [{start}, %{entry}], [%{name}.following, %{name}.again]")
            self.do(f"br i1 {self(f'icmp slt i64 {index}, {stop}')}, label %{name}.body, label %{name}.done")
            self.label(f"{name}.body")
            yield index
            self.do(f"br label %{name}.again")
            self.label(f"{name}.again")
            self.do(f"%{name}.following = add i64 {index}, {stride}")
            self.do(f"br label %{name}.test")
            self.label(f"{name}.done")

    def unless(self, condition: str, instruction: str) -> None:
        """If the condition fails, as it seldom does, do this and return."""
        name, failed = f"c{len(self.lines)}", self(f"xor i1 {condition}, 1")
        self.do(f"br i1 {failed}, label %{name}.failed, label %{name}.held, {_SELDOM}")
        self.label(f"{name}.failed")
        self.lines += [instruction, "ret void"]
        self.label(f"{name}.held")

    @contextlib.contextmanager
    def rarely(self, condition: str) -> Iterator[None]:
        with self._scope() as name:
            self.do(f"br i1 {condition}, label %{name}.rare, label %{name}.usual, {_SELDOM}")
            self.label(f"{name}.rare")
            yield
            self.do(f"br label %{name}.usual")
            self.label(f"{name}.usual")
