"""The recordings of the outage benchmark: position fixes alone, with the IMU at about 25 Hz for every filter."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from eqf_torch.recordings import (
    Recording,
    navigation_signals,
    read_recording,
    simulate_journeys,
    thin_journey,
)
from eqf_torch.recordings.augmenters.journeys import fixes_only
from eqf_torch.recordings.journey import AIDS


class Log(NamedTuple):
    name: str
    recording: Recording
    wheels: bool
    first: float = 60.0
    """The start of the first outage, in seconds."""
    runs: int = 3


_REAL = {
    "rtk_drive": ("rtk_drive", True, 1.0, 60.0),
    "KITTI 09_30_0018": ("kitti/2011_09_30_drive_0018_extract.p", True, 1.0, 60.0),
    "Thor aeroplane": ("thor/flight.csv", False, 0.0, 60.0),
    "KITTI 10_03_0034 (kept aside)": ("kitti/2011_10_03_drive_0034_extract.p", True, 1.0, 60.0),
    "KITTI 09_30_0020 (kept aside)": ("kitti/2011_09_30_drive_0020_extract.p", True, 1.0, 60.0),
    "comma2k19 (kept aside)": ("comma2k19", True, 0.0, 25.0),
    "Swiss aeroplane (kept aside)": ("plane/SwissLog1.mat", False, 0.0, 60.0),
}
_SIMULATED = {
    "car": {"imu_noise": 2.0, "fix_sd": 0.3},
    "walk": {"imu_noise": 2.0, "fix_sd": 0.03, "fix_rate": 2.0},
}


def _read(path: Path) -> Recording:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return read_recording(path, aids=tuple(AIDS))


def logs(root: Path | None) -> Iterator[Log]:
    for name, (path, wheels, interval, first) in _REAL.items() if root else ():
        yield Log(name, thin_journey(fixes_only(_read(root / path), interval), 25.0), wheels, first)
    for platform, settings in _SIMULATED.items():
        (recording,) = simulate_journeys(platform=platform, duration=300.0, rate=25.0, seed=100, **settings)
        yield Log(f"simulated {platform}", fixes_only(recording), platform == "car")


def robots(root: Path | None) -> Iterator[Log]:
    """These have their wheel speed, and all their fixes."""
    if root:
        yield Log("Husky", navigation_signals(_read(root / "formats/ros1/test1.bag")), True)
    for name, settings in {"RTK": {"fix_sd": 0.03}, "1 m": {"fix_sd": 1.0, "white": 0.1}}.items():
        (drive,) = simulate_journeys(
            platform="robot",
            duration=300.0,
            rate=25.0,
            lever_arm=0.3,
            sensors=("position", "speed"),
            seed=100,
            **settings,
        )
        yield Log(f"simulated, fixes of {name}", navigation_signals(drive), True)
