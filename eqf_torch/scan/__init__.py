"""Run a step function over time, in plain PyTorch or compiled into one kernel."""

from .errors import NotFusable
from .held import held_tensors
from .identities import simplified
from .loop import Loop
from .types import Tensors

__all__ = ["Loop", "NotFusable", "Tensors", "held_tensors", "simplified"]
