"""The most float64 arithmetic that one core can do."""

import ctypes

import llvmlite.binding as llvm

from eqf_torch.scan.native.kernel import host

from .timing import best_times

_CHAINS, _ROUNDS = 12, 1_000_000
_LANES = host().vector_bytes // 8  # any more, and the chains would not fit in the registers


def peak_flops() -> float:
    """Operations a second in independent chains of fused multiply-adds, which touch no memory."""
    vector, chains = f"<{_LANES} x double>", range(_CHAINS)
    fused = f"@llvm.fmuladd.v{_LANES}f64"
    lines = [
        f"declare {vector} {fused}({vector}, {vector}, {vector})",
        "define void @spin(ptr %cells) {",
        "entry:",
        *(f"%s{k} = load volatile {vector}, ptr %cells, align 8" for k in chains),
        "br label %loop",
        "loop:",
        "%i = phi i64 [0, %entry], [%next, %loop]",
        *(f"%x{k} = phi {vector} [%s{k}, %entry], [%y{k}, %loop]" for k in chains),
        *(f"%y{k} = call {vector} {fused}({vector} %x{k}, {vector} %x{k}, {vector} %x{k})" for k in chains),
        "%next = add i64 %i, 1",
        f"%more = icmp ult i64 %next, {_ROUNDS}",
        "br i1 %more, label %loop, label %done",
        "done:",
        *(f"store volatile {vector} %y{k}, ptr %cells, align 8" for k in chains),
        "ret void }",
    ]
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(lines)), host().machine())
    engine.finalize_object()
    spin = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("spin"))
    cells = (ctypes.c_double * _LANES)()
    return 2 * _CHAINS * _LANES * _ROUNDS / best_times({"spin": lambda: spin(cells)}, rounds=25)["spin"]
