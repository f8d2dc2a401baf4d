import gc
import os

# Tests run in a process for each core, so a thread that spins while it waits takes the core from another test.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


def pytest_collection_finish():
    """The libraries' objects live to the end, so the garbage collector need not walk them again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
