"""BROAD: IMU trials with optical ground truth (Laidig, Caruso, Cereatti and Seel, 2021)."""

from pathlib import Path

import torch

from .matlab import MatFile
from .recording import Recording


def read_broad(path: str | Path) -> Recording:
    """One trial."""
    file = MatFile(Path(path))
    gyr, acc, mag = (torch.from_numpy(file.array(f"imu_{name}", -1, 3)) for name in ("gyr", "acc", "mag"))
    return Recording(
        torch.arange(len(gyr), dtype=torch.float64) / float(file.array("sampling_rate")),
        torch.cat([gyr, acc], 1),
        mag,
        torch.from_numpy(file.array("opt_quat", -1, 4)),
        scored=torch.from_numpy(file.array("movement", -1) != 0),
        name=Path(path).stem,
    )
