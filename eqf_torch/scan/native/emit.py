"""From LLVM's text to an object file. Run as a script, it does so from its input to its output.

It imports nothing of the package, so that a process which only compiles starts without PyTorch.
"""

import sys
from typing import Any

import llvmlite.binding as llvm


def machine(triple: str, cpu: str, features: str, level: int = 2) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=level, codemodel="jitdefault", jit=True)


def emit(text: str, triple: str, cpu: str, features: str) -> bytes:
    """`optnone` alone would not spare the register allocator, so functions that have it come in modules apart."""
    module, target = (
        llvm.parse_assembly(text),
        machine(triple, cpu, features, 0 if " optnone " in text else 2),
    )
    module.triple, module.data_layout = triple, str(target.target_data)
    module.verify()
    return bytes(target.emit_object(module))


if __name__ == "__main__":
    sys.stdout.buffer.write(emit(sys.stdin.buffer.read().decode(), *sys.argv[1:]))
