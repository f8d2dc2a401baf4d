"""Write the simulated samples in this folder again: ``python data/make_samples.py [FOLDER]``."""

import sys
from dataclasses import replace
from pathlib import Path

from eqf_torch.recordings import (
    simulate_bearings,
    simulate_imu,
    simulate_journeys,
    simulate_visual,
    write_asl,
    write_csv,
)
from eqf_torch.recordings.navigation import write_journey


def main(folder: Path) -> None:
    (bearings,) = simulate_bearings(
        dt=0.02, motion="random", input_noise=0.02, bearing_noise=0.005, dropouts=0.1
    )
    write_csv(bearings, folder / "landmarks.csv", digits=5)
    (imu,) = simulate_imu(duration=20.0, dt=0.01)
    write_csv(imu, folder / "imu.csv", imu=True, digits=5)
    (drive,) = simulate_journeys(duration=150.0, rate=20.0, fix_sd=0.1, lever_arm=0.3, seed=1)
    write_journey(drive, folder / "drive.csv")
    flight = simulate_visual(duration=12.0, rate=10.0, count=30, noise=0.5, false=0.05, rest=1.0, seed=2)
    tracks, poses = replace(flight.tracks, pixels=flight.tracks.pixels.round(decimals=1)), flight.poses
    imu = replace(flight.imu, inputs=flight.imu.inputs.round(decimals=3))
    write_asl(
        folder / "flight", imu, flight.calibration, tracks, poses=(poses[0][::10], poses[1][::10].round(4))
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
