"""One lock around tracing, compiling and eager steps.

PyTorch keeps the level of forward-mode differentiation in a global, so two threads cannot be in `jacfwd` at once.
"""

import contextlib
import gc
import os
import threading
from collections.abc import Iterator

LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child must not inherit this lock, or LLVM's, from a thread that it does not have.
    os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release)


@contextlib.contextmanager
def building() -> Iterator[None]:
    """The lock, with the garbage collector paused: it would walk the growing graph again and again."""
    with LOCK:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()
