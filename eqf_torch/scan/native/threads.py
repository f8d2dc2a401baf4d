"""Calls a kernel on several threads at once."""

import contextlib
import ctypes
import functools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .. import internals

_FIRST_PROCESS = os.getpid()


def share(function: Any, address: int, threads: int) -> None:
    """Call `function(address)` on up to this many threads, this one among them, and wait for them all.

    PyTorch's OpenMP threads spin for a while after each operator, so others would have to compete with them.
    They do not survive a fork, though, and OpenMP would wait for them for ever.
    """
    parallel = internals.openmp_parallel()
    if parallel is not None and os.getpid() == _FIRST_PROCESS:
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
