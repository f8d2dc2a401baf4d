"""All that exported code computes, as one function of named tensors. The mathematics is the layer's own."""

import copy
import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..filter import Belief, Continuous, EqF, FirstMeasurement, NoiseModel, Sampled
from ..filter.call.arguments import piece
from ..filter.call.clock import pieces_of
from ..filter.call.first import first_carry
from ..filter.call.settings import check_settings
from ..filter.call.signals import bad_signals
from ..filter.health.status import status_names
from ..filter.values import Carry
from ..scan import NotFusable, Tensors
from ..scan.c import LABEL, Unit
from ..symmetry.moment import reads

SCORES = ("innovation", "weight", "nis", "dof")


def check_exportable(layer: EqF) -> None:
    if not isinstance(layer, EqF):
        raise TypeError(f"layer is a {type(layer).__name__}; give an EqF, such as load('attitude')")
    check_settings(layer._model())
    reason = None
    if isinstance(layer.integrator, Continuous):
        reason = "its integrator is Continuous, which has no fixed step; use Sampled()"
    elif not Continuous(layer.integrator.method).fixed_step:
        reason = (
            f"the method {layer.integrator.method!r} chooses its own steps; use one from 'euler' to 'rk4'"
        )
    elif layer.noise is not None and layer.noise.looks_along_time:
        reason = f"its {type(layer.noise).__name__} looks along time; use StepNoise, or keep the memory in a Frontend"
    elif not (layer._model().has_output_noise or layer._model().takes_accuracy):
        reason = "it has no measurement noise of its own; give it output_gain or output_covariance"
    for name, value in layer.named_parameters():
        reason = reason or (None if value.isfinite().all() else f"its parameter {name} is not finite")
    if reason:
        raise NotFusable(f"The filter cannot be exported: {reason}")


def cushion_share(layer: EqF, dtype: torch.dtype) -> float:
    """The full cushion on Σ covers the worst rounding, and in float would move a score by percents.

    Rounding errors of mixed sign cost an eigenvalue about 2√n eps, so n eps, and at least 8, is enough.
    """
    return 1.0 if dtype == torch.float64 else min(max(1 / 4, 2 / layer.system.dim), 1.0)


def converted(layer: EqF, dtype: torch.dtype) -> EqF:
    """A copy on the CPU that computes everything, Σ too, in this type."""
    layer = copy.deepcopy(layer).to("cpu", dtype).eval()
    for held in map(vars, layer.modules()):  # `to` leaves out tensors in plain attributes
        held |= {
            key: x.to("cpu", dtype) for key, x in held.items() if torch.is_tensor(x) and x.is_floating_point()
        }
    assert isinstance(layer.integrator, Sampled)
    layer.integrator, layer.backend = replace(layer.integrator, wide=dtype == torch.float64), "auto"
    layer.cushion_share = cushion_share(layer, dtype)
    return layer


class Traced:
    """The arguments are those of `examples`. The results are in groups, such as "next.observer"."""

    def __init__(self, layer: EqF, name: str, float32: bool) -> None:
        self.layer = layer = converted(layer, torch.float32 if float32 else torch.float64)
        self.name, self.float32, self.model = name, float32, layer._model()
        system, raw = layer.system, layer.signature
        self.waits = isinstance(layer.origin, FirstMeasurement)
        self.reads_time = "time" in reads(system)
        self.has_pose = "pose_covariance" in dir(system) and hasattr(system, "readout_names")
        self.takes_accuracy = self.model.takes_accuracy
        self.reader: Any = next(
            (part for part in (layer.frontend, system) if hasattr(part, "readout_names")), None
        )
        """The part, if any, that has a `readout(state, memory)`."""
        with torch.no_grad():
            self.belief = self._fields(first_carry(self.model, None)[0], own=True)
        sizes = {"input": raw.input_dim, "output": raw.output_dim, "context": raw.context_dim}
        self.row = {key: (size,) for key, size in sizes.items()} | {"interval": (), "time": ()}
        self.row |= {
            "accuracy": (raw.output_dim,),
            "last_input": (raw.input_dim,),
            "pieces": (),
            "remaining": (),
        }
        examples = {key: torch.ones(shape, dtype=layer.dtype) for key, shape in self.row.items()}
        examples |= {f"before.{key}": x for key, x in self.belief.items()}
        examples["guess"] = system.origin
        try:
            self.unit = Unit(self._everything, examples, layer, name, float32)
        except NotFusable as error:
            raise NotFusable(f"The filter cannot be exported: {error}") from error
        self.unit.settle("before.origin", ["own.origin", "given.origin"], "next.origin")
        kept = {
            f"next.{key}": f"before.{key}"
            for key, x in self.belief.items()
            if x.numel() and key != "restarts"
        }
        self.shortcuts = self.unit.shorten(kept | {f"scores.{key}": None for key in SCORES})
        """For each usual case of the step, the entries that it changes."""

    def _fields(self, belief: Carry, own: bool) -> dict[str, Tensor]:
        """What C keeps. One step serves both ways to start, and a filter that is given its origin never restarts."""
        carried, constants = belief.to_loop()
        fields, parts = carried | constants, self.layer.system.parts
        if self.waits:
            fields.setdefault("started", torch.ones(parts, dtype=torch.bool))
        if self.model.patience:
            fields.setdefault("refusals", belief.observer.new_zeros(parts))
            fields["restarts"] = torch.tensor(own)
        return fields

    def _belief(self, given: Tensors) -> Belief:
        carried = {key: given[f"before.{key}"] for key in self.belief if key != "restarts"}
        return Belief((), carried, {} if self.waits else {"origin": carried.pop("origin")}, 0.0)

    def _everything(self, given: Tensors) -> Tensors:
        model, system, before = self.model, self.layer.system, self._belief(given)
        at_guess, stray = first_carry(model, given["guess"])
        following, scores = self._advance(given, before)
        groups = {"own": self._fields(first_carry(model, None)[0], own=True), "next": following}
        groups |= {"given": self._fields(at_guess, own=False), "scores": dict(scores)}
        results = {f"{group}.{key}": x for group, fields in groups.items() for key, x in fields.items()}
        results["stray"] = ~(given["guess"].abs() < math.inf).all() | (False if stray is None else stray)
        results["usable"] = self._usable(given)
        results["pieces"] = pieces_of(model.bridged(given["interval"]), model.integrator.max_step)
        results["state"] = system.act(before.observer, before.origin)
        results |= {"covariance": before.covariance, "last_input": before.last_input}
        if self.reader is not None:
            results["readout"] = self.reader.readout(results["state"], before._carry.get("memory"))
        if hasattr(self.reader, "_unknown_readout"):
            unknown = self.reader._unknown_readout(before.covariance)
            results["readout"] = results["readout"].masked_fill(unknown, math.nan)
        if model.health is not None:
            results["health"] = before._carry["health"][: len(status_names(system.signature))]
        if self.has_pose:
            whole = system.pose_covariance(results["state"], before.covariance.to(results["state"].dtype))  # type: ignore[operator]
            pose = torch.cat([whole[6:], whole[:3]])
            results["pose_covariance"] = torch.cat([pose[:, 6:], pose[:, :3]], 1)
            results["velocity_covariance"] = whole[3:6, 3:6]
        for path, part in self.layer.named_modules():
            readable: Tensors = getattr(part, "readable", dict)() if path else {}
            results |= {f"{LABEL}{path}.{key}": x for key, x in readable.items() if x.numel() == 1}
        return results

    def _advance(self, given: Tensors, before: Belief) -> tuple[dict[str, Tensor], Tensors]:
        model = self.model
        optional = {
            "context": model.signature.context_dim,
            "time": self.reads_time,
            "accuracy": self.takes_accuracy,
        }
        sample = {key: given[key] for key in ("interval", "input", "output", *filter(optional.get, optional))}
        if model.noise is not None and type(model.noise).features is not NoiseModel.features:
            features = model.noise.features(*(given[key][None] for key in ("input", "output", "context")))
            sample |= {} if features is None else {"features": features[0]}
        row = piece(model, sample, given["last_input"], given["remaining"], given["pieces"])
        carried, results = self.layer._advance(frozenset(SCORES), before._carry, before._constants, row)
        following = dict(carried)
        if model.patience:
            following["refusals"] = torch.where(given["before.restarts"], following["refusals"], 0)
        return following | {"origin": following.get("origin", before.origin)}, results

    def _usable(self, given: Tensors) -> Tensor:
        """Whether the layer would take this sample."""
        sample = {key: x for key, x in given.items() if key != "accuracy" or self.takes_accuracy}
        return ~torch.cat(list(bad_signals(self.model, sample).values())).any()
