"""The filters that the benchmarks run, and running one over recordings of unequal length."""

from collections.abc import Iterator, Sequence
from importlib.resources import files

import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf
from torch import Tensor

from eqf_torch import EqF, System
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
