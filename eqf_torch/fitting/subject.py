"""What a fit needs to know of a filter. This serves any; `composed.py` knows more of a composed one."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..filter import EqF
from ..filter.readable import parameter_labels, readable_values
from ..recordings import Recording
from ..recordings.copies import called_by
from .calibration import Entry
from .draws import Draw, Piece
from .objective import Objective
from .space import SIZE, Free

OUTAGE = (5.0, 30.0)
"""The shortest and the longest: in seconds for a robot, and otherwise in readings."""
LEARNED = 0.7
"""The share of a prior's deviation below which the log has said something."""
_WORK = 4_000_000  # rows times the entries of Σ, in one draw
_MOST_ROWS = 20_000


class Number(NamedTuple):
    value: Tensor
    unit: str = ""
    is_size: bool = False
    """Whether it is learned as a logarithm."""
    spread: float = SIZE
    """Of the prior of that, or of itself."""

    @property
    def plain(self) -> Tensor:
        return self.value.clamp(min=1e-300).log() if self.is_size else self.value


class Subject:
    starts_anywhere = False

    def __init__(self, eqf: EqF) -> None:
        self.eqf = eqf

    def rows(self, recording: Recording) -> int:
        """The most in a piece."""
        return min(_MOST_ROWS, max(_WORK // self.eqf.system.dim**2 // (sum(recording.copies) or 1), 1000))

    def span(self, recording: Recording, rows: int) -> int:
        """The most rows of this recording that can be thinned to so many."""
        return rows

    def thinned(self, recording: Recording, rows: int) -> Recording:
        """As the filter is called with it, and if possible in about so many rows."""
        return called_by(recording, self.eqf.system)

    def imu_rate(self, recordings: Sequence[Recording]) -> float | None:
        return None

    def hidden(self) -> Tensor:
        """The columns of the outputs that an outage takes."""
        return torch.ones(self.eqf.signature.output_dim, dtype=torch.bool)

    def drifting(self) -> int:
        """Which of the system's sensors shows the drift in an outage; or -1."""
        return -1

    def outage(self, pieces: Sequence[Piece]) -> tuple[float, float]:
        rows = sum(float(x.recording.outputs.isfinite().any(-1).sum(-1).double().mean()) for x in pieces)
        interval = sum(piece.duration for piece in pieces) / rows
        return OUTAGE[0] * interval, OUTAGE[1] * interval

    def linearise(self, pieces: Sequence[Piece]) -> None:
        """Let blocks that may be anything start near their estimates, where they have not been found yet."""

    def begin(self, pieces: Sequence[Piece]) -> None:
        """Make the filter ready for its parameters to be searched."""

    @torch.enable_grad()
    def _behind_numbers(self) -> list[tuple[str, nn.Parameter]]:
        values = [number.value.sum() for number in self.numbers().values() if number.value.requires_grad]
        named = {name: x for name, x in self.eqf.named_parameters() if x.requires_grad}
        slopes = (
            torch.autograd.grad(torch.stack(values).sum(), list(named.values()), allow_unused=True)
            if values
            else ()
        )
        return [item for item, slope in zip(named.items(), slopes, strict=False) if slope is not None]

    def free(self) -> Iterator[Free]:
        """Those behind the numbers that people read, which leaves out networks. Their first values may be guesses."""
        for name, parameter in self._behind_numbers():
            own = float(parameter.detach().abs().max()) or 1.0
            yield Free(
                parameter,
                2 * SIZE if name.endswith("change") else own,
                [parameter.numel()] * name.endswith("change"),
            )

    def numbers(self) -> dict[str, Number]:
        labels = parameter_labels(self.eqf)
        return {
            labels.get(name, name): Number(value.clone(), is_size=bool({"sd", "scale"} & {*name.split(".")}))
            for name, value in readable_values(self.eqf).items()
        }

    def settle(self, pieces: Sequence[Piece]) -> dict[str, Entry]:
        """What the filter estimates in its state and that lasts from one log to the next. It will start from that."""
        return {}

    def end(self, tensors: Mapping[str, Any]) -> None:
        """After the search: take back what was settled for it, given the filter's tensors from before."""

    def pruned(self, objective: Objective, place: Tensor, draws: Sequence[Draw]) -> Tensor:
        """Without what was added to the model for the fit, and has proved needless."""
        return place

    def finished(self) -> EqF:
        return copy.deepcopy(self.eqf)

    def ordered(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        return entries
