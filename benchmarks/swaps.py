"""How often a swap of latitude and longitude is named, and how often a right log is doubted.

    python benchmarks/swaps.py [FOLDER OF REAL RECORDINGS]

Each log is read from the documented CSV as it is and swapped, at a random place where both numbers are under 90°.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import torch

from eqf_torch.recordings import Recording, RecordingError, read_recording, simulate_journeys
from eqf_torch.recordings.augmenters.journeys import fixes_only
from eqf_torch.recordings.journey import AIDS
from eqf_torch.recordings.navigation import write_journey

RUNS = 10
FIXES = ((0.02, 1.0), (1.5, 1.0), (1.5, 0.05))  # the deviation in metres, and its white share
REAL = (
    "kitti/*.p",
    "rtk_drive",
    "comma2k19",
    "plane/*.mat",
    "formats/ros1/test1.bag",
    "formats/ardupilot/*.bin",
)


def simulated(platform: str, seconds: float) -> Iterator[Recording]:
    for seed, ((sd, white), _) in enumerate(product(FIXES, range(RUNS))):
        settings = {"fix_sd": sd, "white": white, "imu_noise": (0.3, 3.0), "lever_arm": 0.3, "delay": 0.1}
        yield from simulate_journeys(platform=platform, duration=seconds, rate=20.0, seed=seed, **settings)


def real(root: Path, seconds: float) -> Iterator[Recording]:
    for path in (path for pattern in REAL for path in sorted(root.glob(pattern))):
        whole = read_recording(path, aids=tuple(AIDS))
        count = int((whole.times[-1] + 1) // seconds)
        edges = torch.searchsorted(whole.times, seconds * torch.arange(count + 1.0).double()).tolist()
        yield from (whole[edges[k] : edges[k + 1]] for k in range(count))


def doubted(log: Recording, lat: float, lon: float, swapped: bool) -> bool:
    """Whether reading the log, moved to this place, speaks of a swap."""
    outputs = log.outputs.clone()
    first = outputs[outputs[:, 0].isfinite()][0]
    stretch = float(first[0].deg2rad().cos()) / np.cos(np.radians(lat))
    places = [lat + outputs[:, 0] - first[0], lon + (outputs[:, 1] - first[1]) * stretch]
    outputs[:, :2] = torch.stack(places[::-1] if swapped else places, 1)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        write_journey(fixes_only(replace(log, outputs=outputs)), path := Path(folder) / "log.csv")
        try:
            read_recording(path, aids=["position"])
        except RecordingError as error:
            return "swapped" in str(error)
    return any("swapped" in str(one.message) for one in heard)


def main() -> None:
    warnings.simplefilter("ignore")
    draw = np.random.default_rng(0)
    print("| Logs | Seconds | Swaps named | Right logs doubted |\n|---|---|---|---|")
    for kind, seconds in product(("car", "plane", "robot", "walk", *sys.argv[1:2]), (60.0, 120.0)):
        logs = real(Path(kind), seconds) if kind in sys.argv[1:2] else simulated(kind, seconds)
        found = []
        for log in logs:
            place = draw.uniform(-75, 75), draw.uniform(-89, 89)
            found.append([doubted(log, *place, swapped) for swapped in (True, False)])
        named, false = np.sum(found, axis=0)
        print(f"| {Path(kind).name} | {seconds:g} | {named} of {len(found)} | {false} |", flush=True)


if __name__ == "__main__":
    main()
