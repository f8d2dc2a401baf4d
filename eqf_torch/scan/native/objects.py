"""Compiles a long module in parts, in several processes: llvmlite lets only one thread into LLVM."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence

from . import emit
from .assembly import UNOPTIMISED, Module

LINES_PER_PROCESS = 10_000
"""A third of a second's work, against a sixth to start a process."""
_NAME = re.compile(r"@([\w.]+)")


def _split(module: Module, count: int) -> list[str]:
    """Equal shares of the functions, and a module of the unoptimised ones. Each declares what else it uses."""
    shares: list[dict[str, str]] = [{} for _ in range(count + 1)]
    lines = [0] + [LINES_PER_PROCESS // 2] * count  # only this process starts at once
    for name, text in sorted(module.parts.items(), key=lambda part: -part[1].count("\n")):
        if text.startswith("define"):
            least = count if f" {UNOPTIMISED} " in text else lines.index(min(lines[:count]))
            shares[least][name] = text.replace("define internal", "define", 1)
            lines[least] += text.count("\n")
    for share in shares:
        for name in sorted({name for text in share.values() for name in _NAME.findall(text)} - share.keys()):
            text = module.parts[name]
            if text.startswith("define"):
                text = "declare" + text[: text.index(")") + 1].removeprefix("define").removeprefix(
                    " internal"
                )
            share[name] = text
    return ["\n".join(share.values()) for share in shares if share]


def _start(text: str, host: Sequence[str]) -> "subprocess.Popen[bytes] | None":
    # In a frozen or an embedding program, the executable is that program and not Python.
    if getattr(sys, "frozen", False) or not os.path.basename(sys.executable or "").lower().startswith(
        "python"
    ):
        return None
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with contextlib.suppress(OSError), tempfile.TemporaryFile() as source:
        source.write(text.encode())
        source.seek(0)
        command = [sys.executable, emit.__file__, *host]
        return subprocess.Popen(
            command, stdin=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        )
    return None


def compile_objects(module: Module, host: Sequence[str], processes: int) -> list[bytes]:
    """Object files that make up the module. What another process fails to compile is compiled in this one."""
    lengths = [(text.count("\n"), f" {UNOPTIMISED} " in text) for text in module.parts.values()]
    count = max(
        min(processes, sum(lines for lines, unoptimised in lengths if not unoptimised) // LINES_PER_PROCESS),
        1,
    )
    if count == 1 and not any(unoptimised for _, unoptimised in lengths):
        return [emit.emit(module.text(), *host)]
    own, *others = _split(module, count)
    workers = [_start(part, host) if processes > 1 else None for part in others]
    try:
        objects = [emit.emit(own, *host)]
        for part, worker in zip(others, workers, strict=True):
            code = worker.communicate()[0] if worker else b""
            whole = worker and worker.returncode == 0 and code[:4] == objects[0][:4]
            objects.append(code if whole else emit.emit(part, *host))
        return objects
    finally:
        for worker in filter(None, workers):
            with worker:
                worker.kill()
