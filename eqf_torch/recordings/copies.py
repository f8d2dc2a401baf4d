"""Laying out the landmarks of a recording for a filter that holds them all."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..symmetry import System
from .recording import Recording

_OF_EACH_COPY = ("outputs", "accuracy", "truth", "scored", "origin")


def with_copies(recording: Recording, change: Callable[[Tensor], Tensor], **fields: Any) -> Recording:
    """The recording with `change` applied to all that it holds for each copy, and other `fields` replaced."""
    each = {name: getattr(recording, name) for name in _OF_EACH_COPY if name not in fields}
    fields |= {name: change(values) for name, values in each.items() if values is not None}
    return replace(recording, **fields)


def for_joint(recording: Recording, parts: int) -> Recording:
    """The layout of a joint filter of `parts` copies. The spare ones are NaN: never measured, with no origin."""
    spare = parts - recording.copies[0]
    if spare < 0:
        raise ValueError(
            f"{recording.name} has {recording.copies[0]} landmarks, but the system has {parts} copies"
        )

    def padded(values: Tensor) -> Tensor:
        fill = torch.nan if values.is_floating_point() else False
        return torch.cat([values, values.new_full((spare, *values.shape[1:]), fill)]) if spare else values

    return with_copies(recording, padded).joined()


def called_by(recording: Recording, system: System) -> Recording:
    """What the system's filter is called with. The spare copies of a joint one stay at the system's origin."""
    if system.parts == 1 or not recording.copies:
        return recording
    recording = for_joint(replace(recording, truth=None, scored=None), system.parts)
    origin = recording.origin
    return (
        recording
        if origin is None
        else replace(recording, origin=origin.where(origin.isfinite(), system.origin))
    )
