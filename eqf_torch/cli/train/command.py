"""From the command line to a Hydra job."""

import math
import os
import sys
from pathlib import Path, PureWindowsPath
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ... import __version__
from ...errors import Message
from ...files import writing
from ...filter import DivergenceError
from ...scan import NotFusable
from ...storage import PRESETS
from ..errors import plain_errors
from ..parts import presets_help
from .config import checked, in_keys
from .sweep import FAILURE

_SOURCES = ("data.root", "data.reader.also", "init", "pipeline.weights")
_PATHS = (*_SOURCES, "resume", "hydra.run.dir", "hydra.sweep.dir")
_MISTAKES = (DivergenceError, NotFusable, NotImplementedError, OmegaConfBaseException)


@hydra.main(config_path="pkg://eqf_torch.configs", config_name="train", version_base="1.3")
def _job(config: DictConfig) -> float:
    job = HydraConfig.get()
    _allow_local_imports(job.runtime.cwd)  # again, since a launcher may run this in a fresh process
    folder, overrides = Path(job.runtime.output_dir), list(job.overrides.task)
    in_sweep = job.mode == RunMode.MULTIRUN
    try:
        with plain_errors("eqf-train", *_MISTAKES, reword=in_keys), writing(folder):
            if in_sweep:
                (folder / FAILURE).unlink(missing_ok=True)
            if job.job.chdir:
                _anchor_paths(config, Path(job.runtime.cwd))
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
    _allow_local_imports(os.getcwd())
    sys.argv[1:] = _prepared(sys.argv[1:])
    try:
        with plain_errors("eqf-train"):
            _job()
    except SystemExit as stop:
        if not stop.code and {"-h", "--help"} & set(sys.argv[1:]):  # Hydra's template cannot list a folder
            print(f"{presets_help()}\n  init=NAME starts from one; with fit=true it is fitted to your logs")
        raise


def _allow_local_imports(folder: str) -> None:
    """Let a `_target_` name a module in the user's folder, as it can under `python train.py`."""
    if folder not in sys.path:
        sys.path.append(folder)


def _anchor_paths(config: DictConfig, typed_in: Path) -> None:
    """Hydra has moved into the run's folder, but a relative path is from where the command was typed."""

    def anchored(path: Any) -> Any:
        if not isinstance(path, str):
            return [anchored(one) for one in path]
        whole = typed_in / os.path.expanduser(path)
        is_preset = key == "init" and path in (preset.stem for preset in PRESETS.iterdir())
        return str(whole) if whole.exists() and not is_preset else path

    for key in _SOURCES:
        if isinstance(paths := OmegaConf.select(config, key), str | ListConfig) and paths:
            OmegaConf.update(config, key, anchored(paths), merge=False)


def _prepared(arguments: list[str]) -> list[str]:
    """Quote paths and reader options that Hydra would misread, and send `resume=FOLDER` to its folder."""
    sweeping, prepared = bool({"-m", "--multirun"} & set(arguments)), []
    for argument in arguments:
        key, _, value = argument.partition("=")
        is_folder, is_path = os.path.isdir(value.strip("'\"")), key.lstrip("+") in _PATHS
        if is_path and _is_windows_path(value):
            is_list = value[0] + value[-1] == "[]"
            paths = value[1:-1].split(",") if is_list else value.split(",") if sweeping else [value]
            value = ("[{}]" if is_list else "{}").format(",".join(_quoted(path.strip()) for path in paths))
        elif (is_path or key.lstrip("+").startswith("data.reader.")) and not _reads_as_meant(
            argument, sweeping, numbers=not is_path
        ):
            value = _quoted(value)
        prepared.append(f"{key}={value}" if "=" in argument else argument)
        if key == "resume" and is_folder:
            prepared += [f"hydra.run.dir={value}", "hydra.output_subdir=null"]
    # argparse takes the overrides only in one run, which this flag would break.
    return sorted(prepared, key=lambda argument: argument not in ("-m", "--multirun"))


def _is_windows_path(value: str) -> bool:
    """Whether its backslashes part folders. Hydra takes them for escapes, as does one who types four or quotes."""
    path = value.removeprefix("[")
    if "\\" not in path or path.startswith(("'", '"', "\\" * 4)):
        return False
    return os.name == "nt" or bool(PureWindowsPath(path).drive) or path.startswith((".\\", "..\\"))


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _reads_as_meant(argument: str, sweeping: bool, numbers: bool) -> bool:
    try:
        override = OverridesParser.create().parse_override(argument)
    except HydraException:
        return False
    return sweeping if override.is_sweep_override() else numbers or type(override.value()) not in (int, float)
