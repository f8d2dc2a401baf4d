"""Stretches in which sensors are hidden on purpose, so that their readings can stand in for ground truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import torch
from torch import Tensor

from ..symmetry import Signature


@dataclass(frozen=True)
class Outages:
    """A schedule, in seconds, on which sensors are hidden from the filter.

    Args:
        sensors: the names of those to hide, where `*` is a wildcard.
        length: of each outage.
        period: from the start of one to that of the next.
        first: the earliest start, which leaves the filter time to settle.
        runs: how often each recording is filtered. Each run is a further `period / runs` later.
        scored: the hidden sensors that the estimate is compared with; by default all.
    """

    sensors: Sequence[str] = ("*",)
    length: float = 30.0
    period: float = 90.0
    first: float = 60.0
    runs: int = 3
    scored: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not (0 < self.length < self.period < torch.inf and self.first >= 0 and self.runs >= 1):
            raise ValueError(f"{self} needs 0 < length < period, first of 0 or more, and at least one run")
        for field, names in {"sensors": self.sensors, "scored": self.scored or self.sensors}.items():
            object.__setattr__(self, field, (names,) if isinstance(names, str) else tuple(names))

    def starts(self, seconds: Tensor, delay: Tensor | float = 0.0) -> Tensor:
        """When the outage that covers each time began, or NaN if none does: `(..., runs, T)`.

        `seconds` count from the start of the recording. They are `(..., 1, T)` or `(T,)`. `delay` puts every
        run later by this share of the step between two runs.
        """
        run = torch.arange(self.runs, dtype=seconds.dtype, device=seconds.device)[:, None]
        first = self.first + (run + delay) * self.period / self.runs
        start = first + ((seconds - first) / self.period).floor() * self.period
        return torch.where((seconds >= first) & (seconds < start + self.length), start, torch.nan)

    def masks(self, signature: Signature) -> tuple[Tensor, Tensor]:
        """Which of a filter's sensors are hidden, and which of those are scored."""
        names = [sensor.name for sensor in signature.sensors]

        def named(patterns: Sequence[str], among: Sequence[str]) -> list[str]:
            for pattern in patterns:
                if not any(fnmatchcase(name, pattern) for name in among):
                    raise ValueError(
                        f"the outages name the sensor {pattern!r}; choose from {', '.join(among)}"
                    )
            return [name for name in among if any(fnmatchcase(name, pattern) for pattern in patterns)]

        hidden = named(self.sensors, names)
        scored = named(self.scored or self.sensors, hidden)
        return torch.tensor([name in hidden for name in names]), torch.tensor(
            [name in scored for name in names]
        )
