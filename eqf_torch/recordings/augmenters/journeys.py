"""The journeys that the navigation presets learn from: simulated ones, and pieces of real ones."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from ..journey import AIDS
from ..navigation import navigation_signals, raw_columns, thin_journey
from ..readers.formats import read_recording
from ..recording import Recording
from ..simulators.journeys import simulate_journeys

_RECEIVERS: tuple[dict[str, Any], ...] = (
    {"fix_sd": (0.02, 0.6), "fix_rate": (1.0, 5.0), "white": (0.01, 1.0), "lever_arm": 0.3},
    {"fix_sd": (0.8, 2.5), "fix_rate": (1.0, 10.0), "white": (0.002, 0.05), "delay": 0.04},
)


def fixes_only(recording: Recording, interval: float = 0.0) -> Recording:
    """The filter's signals with no aid but the position, and that about once in `interval` seconds at the most."""
    recording = navigation_signals(recording)
    outputs = recording.outputs.clone()
    raw = raw_columns(outputs)
    rows = raw["fix"][:, 0].isfinite().nonzero()[:, 0]
    every = max(round(interval / float(recording.times[rows].diff().median())), 1)
    kept = torch.zeros(len(recording), dtype=torch.bool).index_fill(0, rows[::every], True)
    for name, values in raw.items():
        values[~(kept & name.startswith(("fix", "altitude")))] = torch.nan
    return replace(recording, outputs=outputs)


def mixed_journeys(
    runs: int,
    platform: str | Sequence[str],
    duration: float = 150.0,
    root: str | Path | None = None,
    pieces: Mapping[str, int] | None = None,
    seed: int = 0,
    aids: Sequence[str] = (),
    aided: float = 0.5,
) -> list[Recording]:
    """Journeys at 20 Hz with position fixes.

    Args:
        runs: how many are simulated, with IMUs from survey grade to poor, and precise or ordinary receivers.
        platform: as for `simulate_journeys`.
        root: the folder of the real recordings; with none, all are simulated.
        pieces: how many stretches to draw from each real recording, by its path under `root`.
        aids: the further sensors that are simulated, such as "speed". With none, all have position fixes alone.
        aided: the share of the journeys that keep those, or whatever else a real recording has.
    """
    journeys, draw, toss = [], random.Random(seed), random.Random(seed + 1)

    def some_aided(journey: Recording, interval: float = 0.0) -> Recording:
        return (
            navigation_signals(journey) if aids and toss.random() < aided else fixes_only(journey, interval)
        )

    for index, receiver in enumerate(_RECEIVERS):
        settings: dict[str, Any] = {
            "duration": duration,
            "rate": 20.0,
            "imu_noise": (0.1, 4.0),
            "sensors": ("position", *aids),
            "seed": 2 * seed + index,
        } | receiver
        simulated = simulate_journeys((runs + 1 - index) // 2, platform=platform, **settings)
        journeys += [replace(some_aided(one), name=f"{one.name}_{index}") for one in simulated]
    for name, count in (pieces or {}).items() if root else ():
        if not count:
            continue
        whole = read_recording(Path(root or "").expanduser() / name, aids=tuple(AIDS))
        for index in range(count):
            begin = (index + draw.random()) / count * max(float(whole.times[-1]) - duration, 0)
            first, last = torch.searchsorted(whole.times, torch.tensor([begin, begin + duration])).tolist()
            piece = thin_journey(some_aided(whole[first:last], draw.choice([0.0, 1.0])))
            journeys.append(replace(piece, name=f"{whole.name}_{index}"))
    return journeys
