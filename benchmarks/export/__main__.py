"""The figures of docs/export.md: python -m benchmarks.export [PART ...]

$EQF_DATA is the folder that holds broad/ and rtk_drive/. The part `speed` needs vqf, from the extra `peers`.
"""

import argparse
import functools
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
import torch

from eqf_torch import export_c, load
from eqf_torch.recordings import Recording, find_recordings, read_recording, simulate_imu
from eqf_torch.systems import attitude_score

from . import board
from .host import Host

DATA = Path(os.environ.get("EQF_DATA", "")).resolve()
HOST = ("-O2", "-fno-math-errno")
SCRATCH = tempfile.TemporaryDirectory()


@functools.cache
def exported(preset: str, float32: bool) -> Path:
    folder = Path(SCRATCH.name) / f"{preset}-{float32}"
    export_c(load(preset), folder, "mine", float32=float32)
    return folder


@functools.cache
def host(preset: str, float32: bool, *flags: str) -> Host:
    return Host(exported(preset, float32), *HOST, *flags)


@functools.cache
def trials() -> list[Recording]:
    return [read_recording(path) for path in find_recordings(DATA / "broad")]


@torch.no_grad()
def broad() -> None:
    """The mean total error in degrees."""
    eqf, scores, gaps = load("attitude").double(), {"Python": [], "double": [], "float": []}, []
    for trial in trials():
        states = {"Python": eqf(trial.times, trial.inputs, trial.outputs, keep="state").state}
        states |= {
            kind: host("attitude", kind == "float")(trial, False)["state"] for kind in ("double", "float")
        }
        gaps.append(float((states["double"] - states["Python"]).abs().max()))
        for kind, state in states.items():
            scores[kind].append(attitude_score(state[:, :4], trial.truth, trial.scored)["total"])
    worst = max(abs(c / python - 1) for c, python in zip(scores["float"], scores["Python"], strict=True))
    print(
        f"BROAD, {len(gaps)} trials:",
        ", ".join(f"{kind} {fmean(each):.4f}°" for kind, each in scores.items()),
    )
    print(f"  float's score differs by at most {worst:.2%} in a trial, and double's state by {max(gaps):.1e}")


def hours() -> None:
    """Ten hours at 100 Hz. The log plays forwards and backwards in turn, so that the motion stays possible."""
    built, log = host("attitude", True), simulate_imu(duration=600.0, rest=120.0, gyro_bias=0.0)[0]
    back = replace(
        log, inputs=log.inputs.flip(0).roll(1, 0), outputs=log.outputs.flip(0), truth=log.truth.flip(0)
    )
    back.inputs[:, :3] *= -1
    rows, truth = (
        np.concatenate([built.rows(log), built.rows(back)[1:-1]]),
        torch.cat([log.truth, back.truth[1:-1]]),
    )
    rows[0, 0], rows[:, 1:4] = rows[1, 0], rows[:, 1:4] + [0.01, -0.005, 0.003]
    found = built.on_rows(np.tile(rows, (30, 1)), everything=False)
    errors = [attitude_score(state[:, :4], truth)["total"] for state in found["state"].split(len(rows))]
    print(
        f"Ten hours of attitude in float, {len(found['code']):,} samples: {int(found['code'].count_nonzero())} faults"
    )
    print(f"  the error is {errors[0]:.2f}° in the first 20 minutes and {errors[-1]:.2f}° in the last")


def speed() -> None:
    """CPU time, the least of several rounds taken in turn."""
    from vqf import VQF

    trial = trials()[0]
    dt = float(trial.times.diff().median())
    signals = [np.ascontiguousarray(x) for x in (trial.inputs[:, :3], trial.inputs[:, 3:], trial.outputs)]

    def theirs() -> float:
        start = time.process_time()
        VQF(dt).updateBatch(*signals)
        return time.process_time() - start

    def ours(float32: bool, *flags: str) -> float:
        (built := host("attitude", float32, *flags))(trial, False)
        return built.seconds

    runs = {"VQF": theirs}
    for flags in ((), ("-march=native", "-ffp-contract=fast")):
        for kind in ("double", "float"):
            runs[f"{kind}, gcc {' '.join(HOST + flags)}"] = functools.partial(ours, kind == "float", *flags)
    best = np.min([[run() for run in runs.values()] for _ in range(9)], 0) / len(trial)
    for name, seconds in zip(runs, best, strict=True):
        print(f"{name}: {seconds * 1e9:.0f} ns a sample, {seconds / best[0]:.2f} times VQF's")


def cortex() -> None:
    if board.MISSING:
        print(f"Skipped the Cortex-M4F: {' and '.join(board.MISSING)} not installed")
        return
    print("attitude:", board.measure(exported("attitude", True), trials()[0][:20_000]))


def main() -> None:
    parts = {part.__name__: part for part in (broad, hours, speed, cortex)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}; use {', '.join(parts)}")
    if not (DATA / "broad").is_dir():
        parser.error("set EQF_DATA to a folder with BROAD's trials in broad/ (see data/README.md)")
    with SCRATCH:
        for name in chosen:
            parts[name]()


if __name__ == "__main__":
    main()
