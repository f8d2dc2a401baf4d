"""Dividing recordings into a part to train on, a part to choose by, and a part to report on."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import torch

from ..recordings import Recording
from .batch import Stretch


@dataclass(frozen=True)
class Split:
    """Splits by recording, so that nothing of a validation or test recording is trained on.

    Args:
        validation, test: a share of the recordings, or a list of names or parts of names (`*` is a wildcard).
        folds, fold: cross-validation. The test part is every `folds`-th recording from number `fold`, counted
            from 0, in place of `test`.
        in_time: cut each recording in three instead. Later parts are filtered from the start of the
            recording but scored from the cut. By default this is done if there are too few recordings.
        seed: draws the shares. It is apart from the run's seed, so that runs are scored on the same data.
    """

    validation: float | Sequence[str] = 0.2
    test: float | Sequence[str] = 0.2
    folds: int | None = None
    fold: int = 0
    in_time: bool | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        shares = [split for split in (self.validation, self.test) if isinstance(split, int | float)]
        if not self.validation or min(shares, default=0) < 0 or not sum(shares) < 1:
            raise ValueError(
                f"validation is {self.validation} and test is {self.test}; validation must not be empty, "
                "and the two shares must leave something to train on"
            )
        if not 0 <= self.fold < (self.folds or 1) or (self.folds is not None and self.folds < 2):
            raise ValueError(
                f"fold is {self.fold} and folds is {self.folds}; use 0 ≤ fold < folds, folds ≥ 2"
            )
        if self.in_time and (self.folds or len(shares) < 2):
            raise ValueError("in_time needs validation and test as shares, without names or folds")

    def __call__(self, recordings: Sequence[Recording]) -> dict[str, list[Stretch]]:
        """The splits "train", "validation" and "test"."""
        by_shares = isinstance(self.validation, int | float) and isinstance(self.test, int | float)
        too_few = by_shares and not self.folds and len(recordings) < 2 + bool(self.test)
        if too_few if self.in_time is None else self.in_time:
            cuts = zip(*map(self._cut, recordings), strict=True)
            splits = {
                name: list(split) for name, split in zip(("train", "validation", "test"), cuts, strict=True)
            }
            return splits if self.test else splits | {"test": []}

        split_of: dict[int, str] = {}
        if self.folds:
            if self.folds > len(recordings):
                raise ValueError(f"folds is {self.folds}, but there are only {len(recordings)} recordings")
            split_of = dict.fromkeys(range(self.fold, len(recordings), self.folds), "test")
        asked = {"validation": self.validation} | ({} if self.folds else {"test": self.test})
        for split, names in asked.items():
            if not isinstance(names, int | float):
                for index in _named(recordings, split, names):
                    if split_of.setdefault(index, split) != split:
                        raise ValueError(f"{recordings[index].name} is in both validation and test")
        free = [index for index in range(len(recordings)) if index not in split_of]
        random.Random(self.seed).shuffle(free)
        for split, share in reversed(asked.items()):
            if isinstance(share, int | float) and share:
                count = max(1, round(share * len(recordings)))
                split_of |= dict.fromkeys(free[:count], split)
                free = free[count:]
        if not free:
            raise ValueError(f"{self} leaves none of the {len(recordings)} recordings to train on")
        return {
            split: [Stretch(r) for index, r in enumerate(recordings) if split_of.get(index, "train") == split]
            for split in ("train", "validation", "test")
        }

    def _cut(self, recording: Recording) -> tuple[Stretch, Stretch, Stretch]:
        assert isinstance(self.validation, int | float) and isinstance(self.test, int | float)
        useful = _useful_samples(recording)
        shares = 1 - self.test - self.validation, 1 - self.test
        first, second = (round(share * len(useful)) for share in shares)
        if not 0 < first < second or (self.test and second == len(useful)):
            raise ValueError(f"{recording.name} has only {len(useful)} samples to score, too few to split")
        edges = [*useful.tolist(), len(recording)]
        first, second = edges[first], edges[second]
        return Stretch(recording[:first]), Stretch(recording[:second], first), Stretch(recording, second)


def _named(recordings: Sequence[Recording], split: str, patterns: Sequence[str]) -> list[int]:
    names, found = [recording.name for recording in recordings], []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        exact = [index for index, name in enumerate(names) if name == pattern]
        matches = exact or [index for index, name in enumerate(names) if fnmatchcase(name, f"*{pattern}*")]
        if not matches:
            raise ValueError(f"{split} names {pattern!r}, but the recordings are {', '.join(names[:40])}")
        found += matches
    return found


def _useful_samples(recording: Recording) -> torch.Tensor:
    """The indices of the samples that can be scored, since the truth may cover only a part of a log."""
    if recording.truth is not None:
        axis = len(recording.copies)
        known = recording.truth.isfinite().flatten(axis + 1).any(-1)
        if recording.scored is not None:
            known = known & recording.scored.reshape(*known.shape, -1).any(-1)
        if known.any():
            return known.reshape(-1, len(recording)).any(0).nonzero()[:, 0]
    return torch.arange(len(recording))
