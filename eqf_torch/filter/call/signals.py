"""Checks on the values in a call, as opposed to their shapes."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from ...errors import Argument, Message
from ..checks import check_finite, check_positive, first_true, place, refuse
from ..maths.covariance import restrict
from ..maths.sensors import measured_outputs, measured_sensors
from ..model import Model


def bad_signals(model: Model, sample: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The entries of one sample for which a call would refuse it. Exported code traces this, so it does not branch."""
    output = sample["output"]
    bad = {"input": _bad_input(model, sample["input"]), "output": output.isinf()}
    if "context" in sample:
        bad["context"] = _bad_context(model, sample["context"], output)
    if "accuracy" in sample:
        bad["accuracy"] = _bad_accuracy(model, sample["accuracy"], output, model.has_output_noise)
    return bad


def _bad_input(model: Model, inputs: Tensor) -> Tensor:
    return ~(inputs.abs() < math.inf) & ~model.lacks_input(inputs)[..., None]


def _bad_context(model: Model, context: Tensor, outputs: Tensor) -> Tensor:
    needed = measured_sensors(outputs, model.signature.sensors).any(-1, keepdim=True) | model.needs_context
    return context.isinf() | (context.isnan() & needed)


def _bad_accuracy(model: Model, accuracy: Tensor, outputs: Tensor, has_default: bool) -> Tensor:
    sensors = model.signature.sensors
    return ~is_usable(accuracy, has_default) & measured_outputs(outputs, sensors)


def is_usable(accuracy: Any, has_default: bool) -> Any:
    """For a tensor or a number. NaN stands for the filter's own noise, if it has any."""
    return ((accuracy > 0) & (accuracy < math.inf)) | ((accuracy != accuracy) & has_default)


def check_values(
    model: Model, tensors: dict[str, Tensor], ranks: Mapping[str, int], aligned: Callable[[str], Tensor]
) -> None:
    """Also replaces output noise where nothing was measured, since NaN is natural there."""
    if model.holds_inputs:
        inputs = tensors["inputs"].detach()
        refuse(
            "inputs",
            inputs,
            _bad_input(model, inputs),
            "a row must be finite, or all NaN if it has no sample",
        )
    else:
        advice = "only outputs may be missing, so fill the gap or drop the sample"
        check_finite("inputs", tensors["inputs"], advice)
    if "origin" in tensors:
        check_finite("origin", tensors["origin"])
    if "context" in tensors:
        _check_context(model, aligned("context").detach(), aligned("outputs"))
    if "accuracy" in tensors:
        has_default = model.has_output_noise or not ranks.keys().isdisjoint(
            ("output_gain", "output_covariance")
        )
        _check_accuracy(model, aligned("accuracy").detach(), aligned("outputs"), has_default)
    _check_outputs(model, tensors["outputs"].detach())
    sensors = model.signature.sensors
    unchanged = (
        sensors == model.system.signature.sensors
    )  # a frontend may measure where the outputs are missing
    for name, rank in ranks.items():
        if name.startswith("output") and not tensors[name].isfinite().all() and unchanged:
            seen = measured_outputs(aligned("outputs"), sensors)
            if rank == 0:
                tensors[name] = torch.where(seen.any(-1), aligned(name), 1)
            elif tensors[name].shape[-1] == seen.shape[-1]:
                tensors[name] = (
                    restrict(aligned(name), seen) if rank == 2 else torch.where(seen, aligned(name), 1)
                )
        check_positive(name, tensors[name], rank)
        if rank == 2:
            tensors[name] = (tensors[name] + tensors[name].mT) / 2


def _check_outputs(model: Model, outputs: Tensor) -> None:
    if not math.isfinite(outputs.nansum()):
        refuse("outputs", outputs, outputs.isinf(), "mark a missing measurement with NaN")
    sensors = model.signature.sensors
    if not any(sensor.unit for sensor in sensors):
        return
    # Noise may leave unit vectors a little off, so this looks for the wrong kind of data, in a sample of it.
    sample = outputs[..., :: max(1, min(outputs.numel() // 512, outputs.shape[-2] // 2)), :]
    for sensor, values in zip(
        sensors, sample.split_with_sizes([sensor.dim for sensor in sensors], -1), strict=True
    ):
        length = float(torch.linalg.vector_norm(values, dim=-1).nanmedian()) if sensor.unit else 1
        if abs(length - 1) > 0.25:
            warnings.warn(
                f"outputs for the sensor {sensor.name!r} should be unit vectors, but their usual length is "
                f"{length:.3g}; normalise them",
                stacklevel=2,
            )


def _check_context(model: Model, context: Tensor, outputs: Tensor) -> None:
    if math.isfinite(context.sum()):
        return
    if model.needs_context:
        check_finite(
            "context",
            context,
            "the dynamics read it, or the frontend or the noise model does, so it is needed at every sample",
        )
    bad = _bad_context(model, context, outputs)
    refuse("context", context.expand_as(bad), bad, "it must be finite, or NaN on a row with no outputs")


def _check_accuracy(model: Model, accuracy: Tensor, outputs: Tensor, has_default: bool) -> None:
    if not model.takes_accuracy:
        raise ValueError(
            "accuracy is given, but this filter's frontend makes sensors of its own, with their own noise"
        )
    bad = _bad_accuracy(model, accuracy, outputs, has_default)
    missing = (
        "NaN where none is reported" if has_default else "an output_covariance for where none is reported"
    )
    refuse("accuracy", accuracy.expand_as(bad), bad, f"give a positive standard deviation, and {missing}")


def check_exposure(model: Model, rows: Mapping[str, Tensor], resumed: bool) -> None:
    """Warn of outputs that a density gives no weight, because no time has passed since the row before."""
    sensors, first = model.signature.sensors, 0 if resumed else 1
    if not model.noise_is_density(rows) or sensors != model.system.signature.sensors:
        return
    dropped = measured_sensors(rows["output"], sensors) & (rows["interval"] == 0)[..., None]
    if "accuracy" in rows:
        dropped = dropped & ~measured_sensors(rows["accuracy"], sensors)
    dropped = dropped.any(-1)
    dropped[..., :first] = False
    if dropped.any():
        density, covariance = (Argument(name, of="EqF") for name in ("output_gain", "output_covariance"))
        message = Message(
            density,
            " is a density, which gives no weight to a sample at the same time as the one before, so the outputs "
            f"of {int(dropped.sum()):,} samples are dropped, first at {place('times', first_true(dropped))}; give ",
            covariance,
            " in its place",
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
