"""The filters that the benchmarks run, and running one over recordings of unequal length."""

import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path

import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf
from torch import Tensor

from eqf_torch import EqF, System, load
from eqf_torch.recordings import Recording
from eqf_torch.systems import Car, Navigation
from eqf_torch.training import Batch
from eqf_torch.training.batch import Stretch

_TOGETHER = 8


def untrained(name: str, system: System | None = None) -> EqF:
    """A preset's filter with the gains that its training starts from."""
    config = OmegaConf.create((files("eqf_torch.configs") / "filter" / f"{name}.yaml").read_text("utf-8"))
    system = system or {"car": Car, "navigation": Navigation}[name]()
    return instantiate(config, system=system, _convert_="all").double()


def trained(folder: Path, *settings: str) -> tuple[EqF, float]:
    """What `eqf-train` learns with these settings, and the seconds that it takes."""
    program, begin = Path(__file__).parents[2] / "train.py", time.perf_counter()
    quiet = f"hydra.run.dir='{folder}'", "trainer.enable_progress_bar=false"
    subprocess.run([sys.executable, program, *settings, *quiet], check=True, stdout=subprocess.DEVNULL)
    return load(folder).double(), time.perf_counter() - begin


@torch.no_grad()
def filtered(eqf: EqF, recordings: Sequence[Recording]) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """For each recording: the states, Σ, and whether the filter has started."""
    for first in range(0, len(recordings), _TOGETHER):
        some = recordings[first : first + _TOGETHER]
        batch = Batch.of(
            [Stretch(one) for one in [*some, some[0]][: max(len(some), 2)]], eqf
        )  # one kernel for all
        estimate = eqf(
            batch.times, batch.inputs, batch.outputs, lengths=batch.lengths, keep=("state", "covariance")
        )
        for index, one in enumerate(some):
            yield tuple(
                x[index, : len(one)] for x in (estimate.state, estimate.covariance, estimate.started[..., 0])
            )
