"""One training run, from its settings to the files in its folder."""

import copy
import logging
import os
import platform
import shlex
import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from omegaconf import OmegaConf

from ... import __version__
from ...filter import EqF, save
from ...models import Composed
from ...models.file import model_text
from ...pipeline import Pipeline, filter_of
from ...reports import Reporter, reporter_of
from ...training import Drift, FilterTraining, InnovationNLL, KeepBest, Loss, Metric, Outages, RecordingData
from ...training.batch import Batch, Stretch
from ...training.callbacks.checkpoints import AtomicCheckpointIO, SeedEachEpoch, read_checkpoint
from ...training.callbacks.progress import RunProgress
from ...training.metrics import with_standard
from ...training.results.report import write_json, write_text
from .closing import determined, doubt_noise, report
from .config import Settings, build
from .fitting import fit_run
from .loggers import build_loggers, describe, ending
from .model import build_filter
from .scoring import score_run

_PACKAGES = ("torch", "torchdiffeq", "llvmlite", "numpy", "scipy", "lightning", "hydra-core")
_KNOWN_NOISE = (
    "Checkpoint directory .* exists and is not empty",
    "Experiment logs directory .* exists and is not empty",
    "The number of training batches",
    "It is recommended to use `self.log",
    ".*LeafSpec",
    "You have overridden `transfer_batch_to_device`",
)


class _Quiet(Callback):
    """Silences Lightning's advice that does not apply here. As a callback it reaches spawned processes too."""

    def __init__(self) -> None:
        logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
        logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
        for message in _KNOWN_NOISE:
            warnings.filterwarnings("ignore", message)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Quiet, ()


def run(settings: Settings, folder: Path, overrides: Sequence[str] = (), in_sweep: bool = False) -> float:
    """Train, and write the results into `folder`. Gives the best validation score, for sweepers."""
    checkpoint = folder / "checkpoints" / "last.ckpt"
    best = KeepBest(settings.monitor, settings.patience, checkpoint.with_name("best.pt"))
    trainer = _trainer(settings, checkpoint, best, in_sweep)
    with ending(trainer.loggers):
        return _run(settings, checkpoint, overrides, trainer, best)


def _run(
    settings: Settings, checkpoint: Path, overrides: Sequence[str], trainer: Trainer, best: KeepBest
) -> float:
    folder = checkpoint.parent.parent
    eqf = build_filter(settings)
    meaningless = {} if eqf.system.has_likelihood else {"nis": None, "log_likelihood": None}
    loss = build(settings.loss, "loss")
    drift = {"drift": Drift(loss.outages)} if getattr(loss, "outages", None) else {}
    metrics = with_standard(meaningless | drift | build(settings.metrics, "metrics"))
    data = build_data(settings, filter_of(eqf))
    if settings.fit or not settings.train:
        if not settings.train and (folder / "filter.pt").exists():
            raise FileExistsError(
                f"{folder} holds a trained filter and its scores; score into another folder"
            )
        _open_folder(settings, checkpoint, overrides)
        describe(trainer.loggers, settings)
        if not settings.train:
            return score_run(settings, folder, eqf, data, metrics, trainer.loggers)
        return fit_run(settings, folder, filter_of(eqf), data, metrics, trainer.loggers)
    module, start = _module(settings, eqf, loss, data, metrics), copy.deepcopy(eqf)

    if trainer.is_global_zero:
        _open_folder(settings, checkpoint, overrides)
        describe(trainer.loggers, settings)
        print(
            f"Training {type(eqf.system).__name__} in {folder}\nRecordings: {_split_sizes(data)}", flush=True
        )
    resumed = bool(settings.resume) and checkpoint.is_file()
    if not (resumed and _restore(checkpoint, best, trainer)):
        _fit(trainer, module, data, checkpoint, resumed)
    if not trainer.is_global_zero:
        return 0.0
    _restore(checkpoint, best, trainer)  # spawned processes leave their results only there
    eqf.load_state_dict(best.tensors)
    if isinstance(eqf, Pipeline) and not eqf.sizes:  # only a spawned process has called it
        Batch.of(data.parts["validation"][:1], eqf).run(eqf.eval(), ("state",))
    save(eqf, folder / "filter.pt")
    if isinstance(eqf, EqF) and isinstance(eqf.system, Composed) and not settings.parts:
        write_text(folder / "model.yaml", model_text(eqf.system))
    report(
        settings, folder, start, eqf, data, metrics, best, determined(settings, module, data), trainer.loggers
    )
    doubt_noise(module, data)
    return best.history[best.best][f"validation/{best.monitor}"]


def _split_sizes(data: RecordingData) -> str:
    if not any(stretch.warmup for stretch in data.parts["validation"]):
        return ", ".join(f"{len(stretches)} {name}" for name, stretches in data.parts.items())
    spans = {
        name: sum(float(one.recording.times[-1] - one.recording.times[one.warmup]) for one in stretches)
        for name, stretches in data.parts.items()
    }
    return f"{len(data.recordings)}, cut in time: " + ", ".join(
        f"{x:.4g} s {name}" for name, x in spans.items()
    )


def _fit(
    trainer: Trainer, module: FilterTraining, data: RecordingData, checkpoint: Path, resumed: bool
) -> None:
    try:
        with warnings.catch_warnings():
            # It would come at every step. If it is true of the result, the closing scores give it.
            warnings.filterwarnings("ignore", "the prediction is inaccurate|the estimate has run off")
            trainer.fit(module, data, ckpt_path=checkpoint if resumed else None, weights_only=True)
    except (SystemExit, OSError):  # Lightning turns Ctrl-C and SIGTERM into the first
        if trainer.is_global_zero and checkpoint.is_file():
            print(f"To go on: eqf-train resume={shlex.quote(str(checkpoint.parent.parent))}", file=sys.stderr)
        raise


def build_data(settings: Settings, eqf: EqF) -> RecordingData:
    """The recordings, read and prepared as the system's reporter asks, and then as the config does."""
    node, kind = dict(settings.data), reporter_of(eqf.system)
    arguments: dict[str, Any] = {"seed": settings.seed}
    if not settings.train:
        node["split"] = None
        arguments["split"] = lambda every: {"train": [], "validation": [], "test": list(map(Stretch, every))}
    if node.get("root") and (reading := kind(eqf).reading):
        given = {name: value for name, value in (node.pop("reader", None) or {}).items() if value is not None}
        arguments["reader"] = {**reading, **given}
    if kind.prepare is Reporter.prepare:
        return build(node, "data", **arguments)
    then = build(node.pop("prepare", None), "data.prepare") or (lambda recording: recording)
    return build(node, "data", prepare=lambda one: then(kind(eqf).prepare(one)), **arguments)


def _module(
    settings: Settings, eqf: EqF | Pipeline, loss: Loss, data: RecordingData, metrics: dict[str, Metric]
) -> FilterTraining:
    blind = [recording.name for recording in data.recordings if recording.truth is None]
    by_likelihood = bool(blind) if loss.needs_truth else loss.outages is None and "nis" in loss.keep
    if by_likelihood and not eqf.system.has_likelihood:
        raise ValueError(
            f"{type(eqf.system).__name__} cannot be trained on its likelihood; it needs a loss against the "
            "ground truth" + (f", which {blind[0]} does not have" if blind else "")
        )
    if loss.needs_truth and len(blind) == len(data.recordings):
        warnings.warn("the recordings have no ground truth, so the loss is their likelihood", stacklevel=1)
        loss = InnovationNLL()
    if loss.needs_truth and blind:
        raise ValueError(
            f"{blind[0]} has no ground truth, unlike others; leave it out, or use loss=likelihood"
        )
    needs_guess = filter_of(eqf).origin is None and data.from_truth is None
    if needs_guess and (lost := [one.name for one in data.recordings if one.origin is None]):
        warnings.warn(
            f"{lost[0]} has no first guess, so the filter starts from the system's origin; if that is far off, "
            "add origin_K columns or set filter.origin",
            stacklevel=1,
        )
    if loss.outages is not None:
        _require_room(loss.outages, data)
    if settings.monitor not in (None, "loss", *metrics):
        raise ValueError(f"monitor is {settings.monitor!r}; use one of loss, {', '.join(metrics)}")
    # Each epoch gets the metrics that need nothing but the state; the others are for the closing table.
    watched = {name: m for name, m in metrics.items() if m.keep == {"state"} or name == settings.monitor}
    optimiser = dict(settings.optimiser, _partial_=True)
    if settings.init is not None:
        optimiser["lr"] *= settings.init_rate
    networks = build({"_target_": "eqf_torch.training.Networks", **(settings.networks or {})}, "networks")
    scheduler = settings.scheduler and build(dict(settings.scheduler, _partial_=True), "scheduler")
    build(optimiser, "optimiser", params=[torch.zeros(())])
    return FilterTraining(
        eqf,
        loss,
        build(optimiser, "optimiser"),
        watched,
        settings.freeze,
        settings.rate_factors,
        settings.final_rate,
        networks,
        scheduler or None,
        settings.scheduler_interval,
    )


def _require_room(outages: Outages, data: RecordingData) -> None:
    splits = {
        "training": [one for batch in data.batches(0) for one in batch],
        "validation": data.parts["validation"],
    }
    for name, stretches in splits.items():
        longest = max(float(one.recording.times[-1] - one.recording.times[0]) for one in stretches)
        if longest <= outages.first and not (data.carry and name == "training"):
            raise ValueError(
                f"the outages start after {outages.first:g} s, but the longest stretch for {name} lasts "
                f"{longest:.4g} s; shorten their first, length and period, or use longer recordings or windows"
            )


def _trainer(settings: Settings, checkpoint: Path, best: KeepBest, in_sweep: bool) -> Trainer:
    options = dict(settings.trainer)
    if not options.get("max_epochs") or options["max_epochs"] < 1:
        raise ValueError(f"trainer.max_epochs is {options.get('max_epochs')}; it must be at least 1")
    if str(options.get("precision", "32")).split("-")[0] not in ("32", "64"):
        raise ValueError("trainer.precision must not be half, which would round the times; use dtype=float32")
    if options.get("fast_dev_run") or options.get("limit_val_batches") == 0:
        raise ValueError(
            "a run needs its validation and checkpoints; for a quick try use trainer.max_epochs=1"
        )
    if in_sweep and options.get("strategy") == "ddp" and "SLURM_NTASKS" not in os.environ:
        options["strategy"] = "ddp_spawn"  # "ddp" would start the whole sweep again in each process
    if options.get("num_nodes", 1) == 1 and sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")  # processes on one machine need no network
    folder = checkpoint.parent.parent
    callbacks = [
        _Quiet(),
        SeedEachEpoch(settings.seed),
        best,
        *build({"list": options.pop("callbacks", None) or []}, "trainer.callbacks")["list"],
        *([RunProgress()] if options.get("enable_progress_bar", True) else []),
        ModelCheckpoint(
            checkpoint.parent, checkpoint.stem, enable_version_counter=False, save_on_train_epoch_end=True
        ),
    ]
    try:
        return build(
            options,
            "trainer",
            default_root_dir=folder,
            callbacks=callbacks,
            logger=build_loggers(settings, folder) or False,
            plugins=[AtomicCheckpointIO()],
            enable_model_summary=False,
            use_distributed_sampler=False,
            inference_mode=False,
        )
    except (MisconfigurationException, ModuleNotFoundError) as error:
        raise ValueError(f"in trainer: {error}") from error


def _open_folder(settings: Settings, checkpoint: Path, overrides: Sequence[str]) -> None:
    folder = checkpoint.parent.parent
    if checkpoint.is_file() and not settings.resume:
        finished = folder / "metrics.json"
        if not finished.is_file() or finished.stat().st_mtime < checkpoint.stat().st_mtime:
            raise FileExistsError(f"{folder} holds an unfinished run; add resume=true, or use another folder")
        checkpoint.unlink()
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    for leftover in (*folder.glob(".partial-*"), *checkpoint.parent.glob(".partial-*")):
        leftover.unlink()
    versions = {"python": platform.python_version(), "eqf-torch": __version__}
    versions |= {name: metadata.version(name) for name in _PACKAGES} | {"torch": str(torch.__version__)}
    if not (settings.resume and (folder / "run.json").is_file()):
        about = {"overrides": list(overrides), "folder": os.getcwd(), "platform": platform.platform()}
        write_json(folder / "run.json", about | {"versions": versions})
    write_text(folder / "config.yaml", OmegaConf.to_yaml(asdict(settings) | {"resume": False}))


def _restore(checkpoint: Path, best: KeepBest, trainer: Trainer) -> bool:
    """Give `best` its state from the checkpoint, and say whether training had ended there."""
    if checkpoint.is_file():
        best.load_state_dict(read_checkpoint(checkpoint)["callbacks"][best.state_key])
    return best.exhausted or best.history[-1]["epoch"] >= (trainer.max_epochs or 0)
