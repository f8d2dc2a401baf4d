"""Run a step function over time, in plain PyTorch or compiled into one kernel."""

from ..hints import simplified, usually
from .errors import NotFusable
from .held import held_tensors
from .loop import Loop
from .types import Tensors

__all__ = ["Loop", "NotFusable", "Tensors", "held_tensors", "simplified", "usually"]
