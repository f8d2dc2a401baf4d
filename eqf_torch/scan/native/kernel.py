"""Machine code for this processor: compiling, loading and calling it."""

import ctypes
import functools
import hashlib
import marshal
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from ..expressions.program import Program
from . import cache, emit
from .assembly import Target
from .driver import HEADER, write_kernel
from .objects import compile_objects
from .threads import available, share

_FINISHED = HEADER.index("finished")


class Host(NamedTuple):
    triple: str
    cpu: str
    features: str

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16

    @property
    def target(self) -> Target:
        arm = self.triple.startswith(("aarch64", "arm64"))
        registers = 32 if arm or self.vector_bytes == 64 else 16
        return Target(self.vector_bytes, registers, arm or "+fma" in self.features.split(","))

    def machine(self) -> Any:
        return emit.machine(*self)


@functools.cache
def host() -> Host:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Host(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


class Kernel:
    def __init__(self, code: bytes, width: int) -> None:
        self.width = width
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host().machine())
        for part in marshal.loads(code):
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(part))
        self._engine.finalize_object()
        self._function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._engine.get_function_address("kernel"))

    def __call__(self, entries: list[int], blocks: int = 1, threads: int = 1) -> None:
        table = array("q", entries)
        address = table.buffer_info()[0]
        if threads > 1:
            share(self._function, address, threads)
        else:
            self._function(address)
        if table[_FINISHED] != blocks:
            raise MemoryError("there is no memory left for the fused kernel's workspace")


_loaded: dict[str, Kernel] = {}


def kernel(identity: Any, width: int, plan: Callable[[], Program]) -> Kernel:
    """The kernel from memory, from disk, or from the compiler. `identity` must determine what `plan` gives."""
    compiler = cache.sources(Path(__file__).parents[1]), llvmlite.__version__, llvm.llvm_version_info
    key = hashlib.sha256(repr((identity, width, host(), compiler)).encode()).hexdigest()
    if key not in _loaded:
        code = cache.read(key)
        if code is None:
            code = marshal.dumps(
                compile_objects(write_kernel(plan(), width, host().target), host(), available())
            )
            cache.write(key, code)
        _loaded[key] = Kernel(code, width)
    return _loaded[key]
