import gc
import os
from pathlib import Path

# Tests run in a process for each core, so a thread that spins while it waits takes the core from another test.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


SLOW_FILES = (
    "export/test_command.py",
    "models/vision/test_vio.py",
    "models/test_commands.py",
    "presets/test_navigation.py",
    "models/test_sensors.py",
    "export/test_every_filter.py",
    "models/test_start.py",
    "test_docs.py",
    "cli/train/test_processes.py",
    "presets/test_commands.py",
    "cli/test_own_system.py",
    "pipeline/test_commands.py",
    "presets/test_advice.py",
    "fitting/test_composed.py",
    "training/test_attitude.py",
    "test_pipelines.py",
)
"""Workers take these first, so that none is left alone with one at the end. Files that share a kernel stand apart,
or two workers would compile it at once."""


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have the most tests


def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        rank = {Path(__file__).parent / name: k for k, name in enumerate(SLOW_FILES)}
        items.sort(key=lambda item: rank.get(item.path, len(rank)))
        from eqf_torch.scan.native import objects

        objects.LINES_PER_PROCESS *= 100  # no core is idle, so another process would only add its start


def pytest_collection_finish():
    """The libraries' objects live to the end, so the garbage collector need not walk them again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
