"""CPU time and peak memory of reading a log and one ten times as long: ``python -m benchmarks.reading [FORM ...]``.

Each is an IMU at 200 Hz with a fix ten times a second, read in a process of its own. It needs the ``robots`` extra.
"""

import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import openpyxl

from eqf_torch.recordings import read_recording
from tests.recordings import robots
from tests.recordings.logs import NAMES, driving

MINUTES = (1, 10)
RATE = 200


def write_csv(path: Path, imu: np.ndarray, places: np.ndarray, _: np.ndarray) -> Path:
    with path.open("w") as file:
        file.write(",".join([*NAMES[:7], "lat", "lon", "alt"]) + "\n")
        for k, row in enumerate(imu):
            fix = ",,," if k % 20 else ",{:.7f},{:.7f},{:.3f}".format(*places[k])
            file.write(",".join(f"{value:.6f}" for value in row) + fix + "\n")
    return path


def write_workbook(path: Path, imu: np.ndarray, places: np.ndarray, _: np.ndarray) -> Path:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append([*NAMES[:7], "lat", "lon", "alt"])
    for k, row in enumerate(imu.tolist()):
        sheet.append(row if k % 20 else [*row, *places[k]])
    book.save(path)
    return path


def beside_an_imu(sentences):
    """A receiver's file has no IMU, so that is in a CSV file, with two samples to a fix."""

    def write(path: Path, imu: np.ndarray, places: np.ndarray, velocity: np.ndarray) -> Path:
        imu = np.c_[imu[:, 0] * 10, imu[:, 1:] * [0.1, 0.1, 0.1, 1, 0.01, 1]]  # their clocks count seconds
        path.parent.mkdir()
        path.write_text(sentences(robots.START, imu, places, velocity / 10))
        rows = np.c_[imu[::10, 0] + robots.START, imu[::10, 1:]]
        np.savetxt(path.with_name("imu.csv"), rows, "%.6f", ",", header=",".join(NAMES[:7]))
        return path.parent

    return write


FORMS = {
    "CSV": (write_csv, "log.csv"),
    "xlsx": (write_workbook, "log.xlsx"),
    "ROS1": (robots.bag, "log.bag"),
    "db3": (robots.bag, "db3"),
    "MCAP": (robots.bag, "mcap"),
    "ULog": (robots.ulog, "log.ulg"),
    "DataFlash": (robots.dataflash, "log.bin"),
    "NMEA": (beside_an_imu(robots.nmea), "both/log.nmea"),
    "pos": (beside_an_imu(lambda *drive: robots.rtklib("GPST", *drive)), "both/log.pos"),
}


def megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000  # Linux only


def measure(small: str, path: str) -> None:
    warnings.simplefilter("ignore")
    read_recording(small, aids=["position"])  # imports what the format needs
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    idle, start = megabytes("VmRSS"), time.process_time()
    read_recording(path, aids=["position"])
    print(time.process_time() - start, megabytes("VmHWM") - idle)


def main(forms: list[str]) -> None:
    print("| Form | File | CPU time | Memory | Times those of one minute |\n|---|---|---|---|---|")
    for form in forms:
        write, name = FORMS[form]
        with tempfile.TemporaryDirectory() as scratch:
            paths = []
            for minutes in (0.05, *MINUTES):
                (folder := Path(scratch, str(minutes))).mkdir()
                paths.append(write(folder / name, *driving(60 * minutes, RATE)))
            command = [sys.executable, "-m", "benchmarks.reading", "--measure", paths[0]]
            short, long = (np.array(subprocess.check_output([*command, x]).split(), float) for x in paths[1:])
            size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6
        growth = "{:.1f}, {:.1f}".format(*long / short)
        print(f"| {form} | {size:.0f} MB | {long[0]:.1f} s | {long[1]:.0f} MB | {growth} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main(sys.argv[1:] or list(FORMS))
