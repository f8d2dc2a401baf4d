"""The recordings of the outage benchmark: position fixes alone, with the IMU at about 25 Hz for every filter."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from eqf_torch.recordings import Recording, read_recording, simulate_journeys, thin_journey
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
    "rtk_drive (trained on)": ("rtk_drive", True, 1.0, 60.0),
    "KITTI 09_30_0018": ("kitti/2011_09_30_drive_0018_extract.p", True, 1.0, 60.0),
    "KITTI 10_03_0034": ("kitti/2011_10_03_drive_0034_extract.p", True, 1.0, 60.0),
    "comma2k19": ("comma2k19", True, 0.0, 25.0),
    "Husky robot": ("formats/ros1/test1.bag", True, 1.0, 60.0),
    "aeroplane": ("plane/SwissLog1.mat", False, 0.0, 60.0),
}
_SIMULATED = {
    "car": {"imu_noise": 2.0, "fix_sd": 0.3},
    "walk": {"imu_noise": 2.0, "fix_sd": 0.03, "fix_rate": 2.0},
}


def logs(root: Path | None) -> Iterator[Log]:
    for name, (path, wheels, interval, first) in _REAL.items() if root else ():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            recording = read_recording(root / path, aids=tuple(AIDS))
        yield Log(name, thin_journey(fixes_only(recording, interval), 25.0), wheels, first)
    for platform, settings in _SIMULATED.items():
        (recording,) = simulate_journeys(platform=platform, duration=300.0, rate=25.0, seed=100, **settings)
        yield Log(f"simulated {platform}", fixes_only(recording), platform == "car")
