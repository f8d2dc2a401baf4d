"""Write the simulated samples in this folder again: ``python data/make_samples.py [FOLDER]``."""

import sys
from pathlib import Path

from eqf_torch.recordings import simulate_bearings, simulate_imu, write_csv


def main(folder: Path) -> None:
    (bearings,) = simulate_bearings(
        dt=0.02, motion="random", input_noise=0.02, bearing_noise=0.005, dropouts=0.1
    )
    write_csv(bearings, folder / "landmarks.csv", digits=5)
    (imu,) = simulate_imu(duration=20.0, dt=0.01)
    write_csv(imu, folder / "imu.csv", imu=True, digits=5)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
