"""The filter or the pipeline that a run's settings describe."""

from pathlib import Path
from typing import Any

import torch

from ...filter import EqF
from ...filter.call.settings import check_settings
from ...models.file import from_mapping
from ...pipeline import Pipeline, filter_of
from ...storage import holds_pipeline, load
from .config import Settings, build, is_foreign

_NETWORKS = ("before", "after")


def build_filter(settings: Settings) -> EqF | Pipeline:
    torch.manual_seed(settings.seed)
    model = _start(settings)
    eqf = filter_of(model)
    for name, node in (settings.parts or {}).items():
        _add(eqf, name, build(node, f"parts.{name}") if isinstance(node, dict) else node)
    eqf.to(getattr(torch, settings.dtype))
    options = dict(settings.pipeline or {})
    dtype, weights = options.pop("dtype", None) or "float32", options.pop("weights", None)
    if dtype not in ("float32", "float64"):
        raise ValueError(f"pipeline.dtype is {dtype!r}; use float32 or float64")
    if isinstance(model, EqF) and any(options.get(role) for role in _NETWORKS):
        model = build({"_target_": "eqf_torch.Pipeline", **options}, "pipeline", filter=eqf)
        for network in model.networks().values():
            network.to(getattr(torch, dtype))
    if weights:
        _load_weights(model, Path(weights).expanduser())
    if settings.fit and isinstance(model, Pipeline):
        raise ValueError("a pipeline is trained and not fitted; set fit=false")
    return model


def _start(settings: Settings) -> Any:
    if settings.model:
        try:
            return from_mapping(settings.model, Path.cwd())
        except ValueError as error:
            raise ValueError(f"in model: {error}") from error
    if settings.init is None:
        eqf = build(settings.filter, "filter", system=build(settings.system, "system"))
        if type(eqf) is not EqF:
            raise ValueError(
                f"filter._target_ gives a {type(eqf).__name__}, and a run can save only an EqF; put your changes "
                "in the system, filter.frontend, filter.noise or pipeline, or train it in Python with FilterTraining"
            )
        return eqf
    # A saved filter holds no code, so the parts that are the user's own come from the config.
    nodes = {"system": settings.system, **settings.filter}
    if holds_pipeline(settings.init):
        nodes |= {role: (settings.pipeline or {}).get(role) for role in _NETWORKS}
    return load(
        settings.init, **{name: build(node, name) for name, node in nodes.items() if is_foreign(node)}
    )


def _add(eqf: EqF, name: str, part: Any) -> None:
    """One that the filter has already, as from `init`, keeps what it has learned."""
    if name not in ("residual", "gain_correction", "noise", "robust", "iterations"):
        raise ValueError(
            f"parts.{name} is not a setting; there are residual, gain_correction, noise, robust, iterations"
        )
    if isinstance(part, torch.nn.Module) and (present := getattr(eqf, name)) is not None:
        if type(present) is type(part):
            return
        raise ValueError(f"parts.{name} would replace the filter's own {type(present).__name__}")
    if hasattr(part, "bind"):
        part.bind(eqf.system, *[eqf.signature] * (name == "noise"))
    setattr(eqf, name, part)
    check_settings(eqf._model())


def _load_weights(model: EqF | Pipeline, path: Path) -> None:
    if not isinstance(model, Pipeline) or model.before is None:
        raise ValueError("pipeline.weights is for the network pipeline.before, and there is none")
    with path.open("rb") as file:  # before 2.6, torch.load runs code from a file that starts as a tar
        is_zip = file.read(4) == b"PK\x03\x04"
    try:
        if not is_zip:
            raise ValueError("torch.save did not write it")
        model.before.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:  # what a wrong file raises depends on what it is
        raise ValueError(
            f"{path} is not the state_dict of this {type(model.before).__name__}: {error}"
        ) from error
