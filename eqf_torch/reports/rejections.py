"""What the gate did to one channel over a run, in words."""

from collections.abc import Iterator

from torch import Tensor

from ..filter.estimate import SensorScores

_OFTEN = 0.1  # the share of the readings that is too many to reject


class Rejections:
    """`patience` is the seconds of them after which the filter recovers."""

    def __init__(self, name: str, patience: float | None) -> None:
        self._name, self._patience = name, patience
        self._readings = self._rejected = 0
        self._since: float | None = None
        self._longest = (0.0, 0.0)

    def add(self, times: Tensor, scores: SensorScores) -> None:
        times, rejected = times[scores.measured], scores.weight[scores.measured] == 0
        self._readings, self._rejected = self._readings + len(times), self._rejected + int(rejected.sum())
        for time, refused in zip(times.tolist(), rejected.tolist(), strict=True):
            if self._since is not None and time - self._since > self._longest[1] - self._longest[0]:
                self._longest = self._since, time
            if not refused or self._since is None:
                self._since = time if refused else None

    def doubts(self) -> Iterator[str]:
        if self._rejected > _OFTEN * self._readings:
            yield (
                f"{self._rejected / self._readings:.0%} of the readings of {self._name} were rejected, so the estimate "
                "may be wrong; check each sensor's units, axes, mounting and clock, and that its noise is as it says"
            )
        start, end = self._longest
        if self._patience and end - start > 0.7 * self._patience:  # the filter counts from the reading before
            yield (
                f"{self._name} was rejected from {start:.1f} to {end:.1f} s. Unless another sensor contradicted it, "
                "the estimate then gave way to it, and may jump there"
            )
