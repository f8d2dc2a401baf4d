"""Run a step function over time, in plain PyTorch or compiled into one kernel."""

from ..hints import simplified, usually, when
from .changes.snapshot import held_tensors
from .errors import NotFusable
from .loop import Loop
from .types import Tensors

__all__ = ["Loop", "NotFusable", "Tensors", "held_tensors", "simplified", "usually", "when"]
