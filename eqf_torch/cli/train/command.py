"""From the command line to a Hydra job."""

import math
import os
import sys
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from ... import __version__
from ...errors import Message
from ...filter import DivergenceError
from ...scan import NotFusable
from ..errors import plain_errors
from .config import checked, in_keys
from .sweep import FAILURE

_PATHS = ("data.root", "init", "resume", "hydra.run.dir", "hydra.sweep.dir")
_MISTAKES = (DivergenceError, NotFusable, NotImplementedError, OmegaConfBaseException)


@hydra.main(config_path="pkg://eqf_torch.configs", config_name="train", version_base="1.3")
def _job(config: DictConfig) -> float:
    _allow_local_imports()  # again, since a launcher may run this in a fresh process
    job = HydraConfig.get()
    folder, overrides = Path(job.runtime.output_dir), list(job.overrides.task)
    in_sweep = job.mode == RunMode.MULTIRUN
    try:
        with plain_errors("eqf-train", *_MISTAKES, reword=in_keys):
            if in_sweep:
                (folder / FAILURE).unlink(missing_ok=True)
            settings = checked(config, folder, overrides)

            from .session import run  # Lightning takes seconds to load, which a typo need not wait for

            return run(settings, folder, overrides, in_sweep)
    except SystemExit as stop:
        if not in_sweep or not isinstance(stop.__context__, Exception):
            raise
        # The other runs go on, and the message reaches the user from whichever machine this is.
        (folder / FAILURE).write_text(
            f"{' '.join(overrides)}: {in_keys(Message(stop.__context__))}", encoding="utf-8"
        )
        return math.nan


def main() -> None:
    if "--version" in sys.argv[1:]:  # Hydra would give its own
        print(f"eqf-train {__version__}")
        return
    _allow_local_imports()
    sys.argv[1:] = _prepared(sys.argv[1:])
    with plain_errors("eqf-train"):
        _job()


def _allow_local_imports() -> None:
    """Let a `_target_` name a module in the current folder, as it can under `python train.py`."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def _prepared(arguments: list[str]) -> list[str]:
    """Quote paths and reader options that Hydra would misread, and send `resume=FOLDER` to its folder."""
    sweeping, prepared = bool({"-m", "--multirun"} & set(arguments)), []
    for argument in arguments:
        key, _, value = argument.partition("=")
        is_folder = os.path.isdir(value.strip("'\""))
        is_text = key in _PATHS or key.lstrip("+").startswith("data.reader.")
        if is_text and not _reads_as_meant(argument, sweeping, numbers=key not in _PATHS):
            value = "'" + value.replace("'", "\\'") + "'"
            argument = f"{key}={value}"
        prepared.append(argument)
        if key == "resume" and is_folder:
            prepared += [f"hydra.run.dir={value}", "hydra.output_subdir=null"]
    return prepared


def _reads_as_meant(argument: str, sweeping: bool, numbers: bool) -> bool:
    try:
        override = OverridesParser.create().parse_override(argument)
    except HydraException:
        return False
    return sweeping if override.is_sweep_override() else numbers or type(override.value()) not in (int, float)
