"""Calls a kernel on several threads at once."""

import contextlib
import ctypes
import functools
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import torch

from .. import internals

_FIRST_PROCESS = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags for a process
_granted: dict[int, int] = {}


@functools.cache
def _is_fork(process: int) -> bool:
    """Whether this process is a copy of another, even one that had not imported us."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
    except (OSError, IndexError, ValueError):
        flags = 0
    return process != _FIRST_PROCESS or bool(flags & _FORKED_WITHOUT_EXEC)


def mind_fork() -> None:
    """Keep PyTorch to one thread in a forked process, as its own data loaders do. Kernels keep their number.

    If the parent has used OpenMP, a second thread never answers, and even a 2 × 2 factorisation hangs.
    """
    if _is_fork(os.getpid()) and torch.get_num_threads() > 1 and internals.openmp_parallel() is not None:
        _granted[os.getpid()] = torch.get_num_threads()
        torch.set_num_threads(1)


def available() -> int:
    """How many threads a kernel may use."""
    return _granted.get(os.getpid()) or torch.get_num_threads()


def share(function: Any, address: int, threads: int) -> None:
    """Call `function(address)` on up to this many threads, this one among them, and wait for them all.

    PyTorch's OpenMP threads spin for a while after each operator, so others would have to compete with them.
    They do not survive a fork, though, and OpenMP would wait for them for ever.
    """
    parallel = internals.openmp_parallel()
    if parallel is not None and not _is_fork(os.getpid()):
        parallel(function, ctypes.c_void_p(address), threads, 0)
    else:
        _with_own_threads(function, address, threads)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="eqf-kernel")


def _with_own_threads(function: Any, address: int, threads: int) -> None:
    others = []
    try:
        with contextlib.suppress(RuntimeError):  # no thread can be started, so this one does the rest
            for _ in range(threads - 1):
                others.append(_pool(os.getpid()).submit(function, address))
        function(address)
    finally:
        # The tensors must outlive every thread that writes to them, even after Ctrl-C.
        interrupt = None
        for other in others:
            while not (other.cancel() or other.done()):
                try:
                    other.result()
                except KeyboardInterrupt as error:
                    interrupt = error
        if interrupt:
            raise interrupt


mind_fork()
