"""The data module: which stretches of which recordings make up each batch."""

import random
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import Dataset

from ..recordings import Recording, find_recordings, read_recording
from ..recordings.readers.arrays import from_mapping
from .batch import Stretch
from .split import Split


class RecordingData(LightningDataModule):
    """Recordings, given or read from `root`, split and batched. Validation and test recordings run whole.

    The batches of an epoch depend only on `seed` and the epoch's number, so a resumed run repeats them, and
    several processes share out the batches that one would get.

    Args:
        recordings: in place of `root`, such as a simulator's; or a `Dataset`, which is read once. An item may be a
            dictionary of arrays, by the names of a `Recording`'s fields and of its raw signals.
        root: a recording, a folder with recordings anywhere under it, or a list of either.
        folder: if `root` holds a folder of this name, only that one is searched.
        pattern: which of the file names in a folder to read.
        reader: options for `read_recording`.
        prepare: applied to each recording, for instance to resample it.
        augment: makes a variant of a training recording, as long as it, on each pass, with the given draws.
        split: by default a fifth each for validation and test.
        batch_size: the recordings or windows in a step, over all processes.
        window: train on stretches of this many seconds, drawn at random, in place of whole recordings.
        warmup: the seconds that are filtered before a window, but not scored.
        carry: take the windows in order, each starting from the detached belief of the one before.
        from_truth: start each training window from the truth there, perturbed by this standard deviation, which may
            be one for each direction of the Lie algebra. Recordings with no first guess start so in validation too.
        repeats: passes over the training recordings in an epoch.
        seed: fixes the order and the windows.
    """

    def __init__(
        self,
        recordings: Sequence[Recording] | Dataset[Any] | None = None,
        *,
        root: str | Path | Sequence[str | Path] | None = None,
        folder: str | None = None,
        pattern: str = "*",
        reader: Mapping[str, Any] | None = None,
        prepare: Callable[[Recording], Recording] | None = None,
        augment: Callable[[Recording, random.Random], Recording] | None = None,
        split: Callable[[Sequence[Recording]], dict[str, list[Stretch]]] | None = None,
        batch_size: int = 16,
        window: float | None = None,
        warmup: float = 0.0,
        carry: bool = False,
        from_truth: float | Sequence[float] | None = None,
        repeats: int = 1,
        seed: int = 0,
    ) -> None:
        super().__init__()
        for name, value in {"batch_size": batch_size, "repeats": repeats, "window": window}.items():
            if value is not None and not value > 0:
                raise ValueError(f"{name} is {value}; it must be positive")
        if not warmup >= 0 or (warmup and carry) or (window is None and (warmup or carry)):
            raise ValueError(
                f"window is {window}, warmup is {warmup} and carry is {carry}; a window takes either a "
                "positive warmup or carry, and whole recordings take neither"
            )
        if (recordings is None) == (root is None):
            raise ValueError("give either root, the place of the recordings, or the recordings themselves")
        if root is not None:
            roots = [root] if isinstance(root, str | Path) else root
            paths = [path for one in roots for path in _find(Path(one).expanduser(), folder, pattern)]
            recordings = _read(paths, reader or {})
        recordings = _listed(recordings)
        if not recordings:
            raise ValueError("there are no recordings to train on")
        self.recordings = [prepare(recording) for recording in recordings] if prepare else list(recordings)
        self.parts = (split or Split())(self.recordings)
        self.batch_size, self.repeats, self.seed = batch_size, repeats, seed
        self.window, self.warmup, self.carry = window, warmup, carry
        self.augment, self.from_truth = augment, from_truth
        if from_truth is not None and any(recording.origin is None for recording in self.recordings):
            for name in ("validation", "test"):
                self.parts[name] = [self._started(one, random.Random(seed)) for one in self.parts[name]]

    def _started(self, stretch: Stretch, draw: random.Random) -> Stretch:
        """With `from_truth`, the stretch from its first sample that has one."""
        if self.from_truth is None or stretch.continues:
            return stretch
        run = stretch.recording
        known = (
            torch.zeros(0)
            if run.truth is None
            else run.truth.movedim(len(run.copies), 0).isfinite().flatten(1).all(1)
        )
        if not known.any():
            if run.truth is None:
                raise ValueError(f"from_truth is set, but {run.name} has no truth to start from")
            return stretch._replace(
                idle=True, from_truth=(self.from_truth, 0)
            )  # it keeps its place in the batch
        first = int(known.byte().argmax())
        start = self.from_truth, draw.getrandbits(32)
        return stretch._replace(
            recording=run[first:], warmup=max(stretch.warmup - first, 0), from_truth=start
        )

    def batches(self, epoch: int) -> list[list[Stretch]]:
        """The training batches of an epoch. Their number is the same in every epoch."""
        draw = random.Random(f"{self.seed} {epoch}")
        recordings = [stretch.recording for stretch in self.parts["train"]]

        def varied(some: Sequence[Recording]) -> list[Recording]:
            return [self.augment(recording, draw) if self.augment else recording for recording in some]

        if self.carry:
            groups = grouped(sorted(recordings, key=_span), self.batch_size) * self.repeats
            draw.shuffle(groups)
            batches = [batch for group in groups for batch in self._in_order(varied(group))]
            return [[self._started(one, draw) for one in batch] for batch in batches]
        batches = []
        for _ in range(self.repeats):
            stretches = [window for one in varied(recordings) for window in self._windows(one, draw)]
            stretches = [self._started(one, draw) for one in stretches]
            draw.shuffle(stretches)
            batches += grouped(stretches, self.batch_size)
        return batches

    def _windows(self, recording: Recording, draw: random.Random) -> Iterator[Stretch]:
        if self.window is None or _span(recording) <= self.window + self.warmup:
            yield Stretch(recording)
            return
        count = round(_span(recording) / self.window)
        for slot in range(count):
            # A window at the very start has no warm-up, so the way in which the filter starts is learned too.
            middle = (slot + draw.random()) / count * _span(recording)
            begin = min(max(middle - self.window / 2, 0), _span(recording) - self.window)
            first, scored = (_index(recording, time) for time in (begin - self.warmup, begin))
            yield Stretch(
                recording[first : max(_index(recording, begin + self.window), scored) + 1], scored - first
            )

    def _in_order(self, group: Sequence[Recording]) -> Iterator[list[Stretch]]:
        assert self.window is not None
        count = max(1, round(max(map(_span, group)) / self.window))
        edges = [[_index(r, k * self.window) for k in range(count)] + [len(r)] for r in group]
        for k in range(count):
            yield [
                Stretch(r[min(at[k], len(r) - 1) : max(at[k + 1], at[k] + 1)], 0, k > 0, at[k] == at[k + 1])
                for r, at in zip(group, edges, strict=True)
            ]

    def train_dataloader(self) -> "_Epochs":
        return _Epochs(self)

    def val_dataloader(self) -> "_Fixed":
        return _Fixed(grouped(self.parts["validation"], self.batch_size))

    def test_dataloader(self) -> "_Fixed":
        return _Fixed(grouped(self.parts["test"], self.batch_size))


class _Stretches:
    """One batch. Lightning would look inside a list for tensors to cast, and recordings are frozen."""

    def __init__(self, stretches: list[Stretch]) -> None:
        self.stretches = stretches

    def __len__(self) -> int:
        return len(self.stretches)

    def __getitem__(self, index: int) -> Stretch:
        return self.stretches[index]


class _Fixed:
    """Batches as one loader; Lightning would take a list for several."""

    def __init__(self, batches: list[list[Stretch]]) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[_Stretches]:
        return map(_Stretches, self.batches)


class _Epochs:
    """This process's share of the batches of the trainer's current epoch."""

    def __init__(self, data: RecordingData) -> None:
        self.data, self.length = data, len(data.batches(0))

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[_Stretches]:
        trainer = self.data.trainer
        assert trainer is not None
        for batch in self.data.batches(trainer.current_epoch):
            yield _Stretches(
                batch[trainer.global_rank :: trainer.world_size] or [batch[0]._replace(idle=True)]
            )


def _listed(given: Any) -> list[Recording]:
    # A `Dataset` need not raise IndexError at its end, which iterating over it would wait for.
    items = given if hasattr(given, "__iter__") else (given[k] for k in range(len(given)))
    recordings = []
    for k, item in enumerate(items):
        if not isinstance(item, Recording | Mapping):
            raise ValueError(
                f"item {k} of the recordings is a {type(item).__name__}; give a Recording, or a dictionary with "
                "times and any of inputs, outputs, truth and raw signals"
            )
        recordings.append(item if isinstance(item, Recording) else from_mapping(item, f"item {k}"))
    return recordings


def grouped(items: Sequence[Any], size: int) -> list[list[Any]]:
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def _span(recording: Recording) -> float:
    return float(recording.times[-1] - recording.times[0])


def _index(recording: Recording, seconds: float) -> int:
    """The first sample at or after this many seconds into the recording."""
    return int(torch.searchsorted(recording.times.contiguous(), recording.times[0] + seconds))


def _find(root: Path, folder: str | None, pattern: str) -> list[Path]:
    if root.is_file():
        return [root]
    if folder is not None and root.is_dir() and root.name.lower() != folder.lower():
        inside = (path for depth in ("*", "*/*") for path in sorted(root.glob(depth)))
        root = next((path for path in inside if path.name.lower() == folder.lower() and path.is_dir()), root)
    paths = [path for path in find_recordings(root) if fnmatch(path.name.lower(), pattern.lower())]
    if not paths:
        raise FileNotFoundError(
            f"there is no recording named like {pattern} in or under {root}; a log in a folder must end in "
            ".csv, .tsv or a robot format's ending, and any other can be named itself"
        )
    return paths


def _read(paths: Sequence[Path], options: Mapping[str, Any]) -> list[Recording]:
    # A file that is named twice could be both trained and tested on.
    found = {path: read_recording(path, **options) for path in {p.resolve(): p for p in paths}.values()}
    names = Counter(recording.name for recording in found.values())
    return [replace(one, name=str(path)) if names[one.name] > 1 else one for path, one in found.items()]
