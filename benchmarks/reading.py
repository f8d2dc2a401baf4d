"""CPU time and peak memory of reading a ten-column IMU log at 1 kHz: ``python benchmarks/reading.py``."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from eqf_torch.recordings import read_csv


def write_log(path: Path, seconds: int) -> None:
    second = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.81, 0, 20, -44], 0.05, (1000, 9))
    rows = [",".join(f"{value:.6f}" for value in row) for row in second]
    with path.open("w") as file:
        file.write("time,gx,gy,gz,ax,ay,az,mx,my,mz\n")
        for whole in range(seconds):
            file.writelines(f"{whole}.{part:03},{row}\n" for part, row in enumerate(rows))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000  # Linux counts kilobytes


def main() -> None:
    idle = peak_megabytes()
    print("| Log | File | CPU time | Memory |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for minutes in (6, 60):
            write_log(path, 60 * minutes)
            start = time.process_time()
            read_csv(path)
            taken, size = time.process_time() - start, path.stat().st_size / 1e6
            print(f"| {minutes} minutes | {size:.0f} MB | {taken:.1f} s | {peak_megabytes() - idle:.0f} MB |")


if __name__ == "__main__":
    main()
