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

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from omegaconf import OmegaConf

from ... import __version__
from ...filter import EqF, load, save
from ...reports import Reporter, reporter_of
from ...training import Drift, FilterTraining, InnovationNLL, KeepBest, Loss, Metric, Outages, RecordingData
from ...training.checkpoints import AtomicCheckpointIO, SeedEachEpoch, read_checkpoint
from ...training.metrics import score, with_standard
from ...training.progress import RunProgress
from ...training.results.curvature import standard_errors
from ...training.results.readable import parameter_labels, readable_parameters
from ...training.results.report import before_and_after, write_json, write_text
from .config import Settings, build, is_foreign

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
    eqf = build_filter(settings)
    meaningless = {} if eqf.system.has_likelihood else {"nis": None, "log_likelihood": None}
    loss = build(settings.loss, "loss")
    drift = {"drift": Drift(loss.outages)} if getattr(loss, "outages", None) else {}
    metrics = with_standard(meaningless | drift | build(settings.metrics, "metrics"))
    data = build_data(settings, eqf)
    module, start = _module(settings, eqf, loss, data, metrics), copy.deepcopy(eqf)

    if trainer.is_global_zero:
        _open_folder(settings, checkpoint, overrides)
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
    save(eqf, folder / "filter.pt")
    _report(settings, folder, start, eqf, data, metrics, best, _determined(settings, module, data))
    return best.history[best.best][f"validation/{best.monitor}"]


def _split_sizes(data: RecordingData) -> str:
    if not any(stretch.warmup for stretch in data.parts["validation"]):
        return ", ".join(f"{len(part)} {name}" for name, part in data.parts.items())
    spans = {
        name: sum(float(one.recording.times[-1] - one.recording.times[one.warmup]) for one in part)
        for name, part in data.parts.items()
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


def build_filter(settings: Settings) -> EqF:
    torch.manual_seed(settings.seed)
    if settings.init is None:
        eqf = build(settings.filter, "filter", system=build(settings.system, "system"))
    else:
        # A saved filter holds no code, so the parts that are the user's own come from the config.
        nodes = {"system": settings.system, **settings.filter}
        own = {name: build(node, name) for name, node in nodes.items() if is_foreign(node)}
        eqf = load(settings.init, **own)
    return eqf.to(getattr(torch, settings.dtype))


def build_data(settings: Settings, eqf: EqF) -> RecordingData:
    """The recordings, read and prepared as the system's reporter asks, and then as the config does."""
    node, kind = dict(settings.data), reporter_of(eqf.system)
    if node.get("root") and (reading := kind(eqf).reading):
        given = {name: value for name, value in (node.get("reader") or {}).items() if value is not None}
        node["reader"] = {**reading, **given}
    if kind.prepare is Reporter.prepare:
        return build(node, "data", seed=settings.seed)
    then = build(node.pop("prepare", None), "data.prepare") or (lambda recording: recording)
    return build(node, "data", seed=settings.seed, prepare=lambda one: then(kind(eqf).prepare(one)))


def _module(
    settings: Settings, eqf: EqF, loss: Loss, data: RecordingData, metrics: dict[str, Metric]
) -> FilterTraining:
    blind = [recording.name for recording in data.recordings if recording.truth is None]
    by_likelihood = bool(blind) if loss.needs_truth else loss.outages is None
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
    if eqf.origin is None and (lost := [one.name for one in data.recordings if one.origin is None]):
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
    build(optimiser, "optimiser", params=[torch.zeros(())])
    return FilterTraining(
        eqf,
        loss,
        build(optimiser, "optimiser"),
        watched,
        settings.freeze,
        settings.rate_factors,
        settings.final_rate,
    )


def _require_room(outages: Outages, data: RecordingData) -> None:
    parts = {
        "training": [one for batch in data.batches(0) for one in batch],
        "validation": data.parts["validation"],
    }
    for name, stretches in parts.items():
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
            logger=build(settings.logger, "logger", save_dir=str(folder)) if settings.logger else False,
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
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    if not (settings.resume and (folder / "run.json").is_file()):
        about = {"overrides": list(overrides), "folder": os.getcwd(), "platform": platform.platform()}
        write_json(folder / "run.json", about | {"versions": versions})
    write_text(folder / "config.yaml", OmegaConf.to_yaml(asdict(settings) | {"resume": False}))


def _restore(checkpoint: Path, best: KeepBest, trainer: Trainer) -> bool:
    """Give `best` its state from the checkpoint, and say whether training had ended there."""
    if checkpoint.is_file():
        best.load_state_dict(read_checkpoint(checkpoint)["callbacks"][best.state_key])
    return best.exhausted or best.history[-1]["epoch"] >= (trainer.max_epochs or 0)


def _determined(
    settings: Settings, module: FilterTraining, data: RecordingData
) -> dict[str, dict[str, float]]:
    """Only after likelihood training is the result at the peak whose curvature gives standard errors."""
    if not (settings.standard_errors and isinstance(module.loss, InnovationNLL)):
        return {}
    print("Finding standard errors; standard_errors=false leaves them out", file=sys.stderr, flush=True)
    recordings = [stretch.recording for stretch in data.parts["train"]]
    try:
        found = standard_errors(module.eqf, recordings, tails=module.loss.tails, batch_size=data.batch_size)
    except (ValueError, RuntimeError) as error:  # the run's other results are still worth having
        warnings.warn(f"there are no standard errors: {error}", stacklevel=1)
        return {}
    return {name: {"error": one.error, "peak": one.peak} for name, one in found.items()}


def _report(
    settings: Settings,
    folder: Path,
    start: EqF,
    learned: EqF,
    data: RecordingData,
    metrics: dict[str, Metric],
    best: KeepBest,
    errors: dict[str, dict[str, float]],
) -> None:
    part, filters = "test" if data.parts["test"] else "validation", {"baseline": start, "learned": learned}
    scores = {name: score(eqf, data.parts[part], metrics, data.batch_size) for name, eqf in filters.items()}
    last = best.history[-1]
    unseen = [(stretch.recording, stretch.warmup) for stretch in data.parts[part]]
    with torch.no_grad():
        own = {name: reporter_of(eqf.system)(eqf).assess(unseen) for name, eqf in filters.items()}
    results = {name: scores[name].overall() | own[name] for name in filters} | {
        "scored_on": part,
        "epochs": last["epoch"],
        "best_epoch": best.history[best.best]["epoch"],
        "validation": {
            name: {
                key.partition("/")[2]: value for key, value in row.items() if key.startswith("validation/")
            }
            for name, row in {"baseline": best.history[0], "learned": best.history[best.best]}.items()
        },
        "skipped": {kind: last[f"skipped/{kind}"] for kind in ("sequences", "steps")},
        "parameters": {name: readable_parameters(eqf) for name, eqf in filters.items()},
        **({"standard_errors": errors} if errors else {}),
        "split": {name: [stretch.recording.name for stretch in one] for name, one in data.parts.items()},
        "recordings": {name: scores[name].by_recording() for name in filters},
    }
    write_json(folder / "metrics.json", results)
    print(f"\n{before_and_after(results, parameter_labels(learned))}\n", flush=True)
    if not best.best:
        warnings.warn("no epoch did better on validation than the start, so that is the result", stacklevel=1)
    if last["skipped/sequences"] or last["skipped/steps"]:
        print(
            f"Skipped as bad: {last['skipped/sequences']} sequences, {last['skipped/steps']} steps",
            file=sys.stderr,
        )
    if settings.plots:
        from ...training.results.plots import plot_run

        plot_run(folder, best, filters, data.parts[part][0])
    print(f"The filter of epoch {results['best_epoch']} of {results['epochs']} is in {folder / 'filter.pt'}")
