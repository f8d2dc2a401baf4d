"""Checkpoints that a kill or a full disk cannot damage, and from which a run goes on as if unbroken."""

import io
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from ...files import atomic_write


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    """Read tensors and plain values only."""
    try:
        with open(path, "rb") as file:
            if file.read(4) != b"PK\x03\x04":  # before 2.6, torch runs code from a tar despite weights_only
                raise ValueError("not a zip archive")
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        checkpoint["callbacks"]["KeepBest"]["history"]
    except Exception as error:  # what a damaged archive raises depends on where the damage is
        raise ValueError(f"{path} is not a checkpoint, or is damaged ({type(error).__name__})") from error
    return checkpoint


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning's own writer goes by way of the temporary folder, from which a move may be a copy."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        contents = io.BytesIO()  # torch.save turns a full disk into an obscure RuntimeError
        torch.save(checkpoint, contents)
        with atomic_write(path) as temporary:
            temporary.write_bytes(contents.getvalue())  # a view kept by a traceback crashes Python 3.12.1


class SeedEachEpoch(Callback):
    """Gives a network with dropout the same draws in an epoch, whether or not the run was resumed."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        torch.manual_seed(hash((self.seed, trainer.current_epoch, trainer.global_rank)))
