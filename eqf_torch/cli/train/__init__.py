"""`eqf-train`: the Hydra program that learns a filter. The options are in docs/training.md."""

from .command import main

__all__ = ["main"]
