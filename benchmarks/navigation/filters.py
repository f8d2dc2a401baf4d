"""Training a filter and running it, for the benchmarks."""

import subprocess
import sys
import time
from pathlib import Path

import torch
from torch import Tensor

from eqf_torch import EqF, load
from eqf_torch.recordings import Recording


def trained(folder: Path, *settings: str) -> tuple[EqF, float]:
    """What `eqf-train` learns with these settings, and the seconds that it takes."""
    program, begin = Path(__file__).parents[2] / "train.py", time.perf_counter()
    quiet = f"hydra.run.dir='{folder}'", "trainer.enable_progress_bar=false"
    subprocess.run([sys.executable, program, *settings, *quiet], check=True, stdout=subprocess.DEVNULL)
    return load(folder).double(), time.perf_counter() - begin


@torch.no_grad()
def filtered(eqf: EqF, recording: Recording) -> tuple[Tensor, Tensor, Tensor]:
    """The states, Σ, and whether the filter has started."""
    estimate = eqf(recording.times, recording.inputs, recording.outputs, keep=("state", "covariance"))
    return estimate.state, estimate.covariance, estimate.started[:, 0]
