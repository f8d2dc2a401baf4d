"""Figures of docs/results.md: python -m benchmarks.export [PART ...]

$EQF_DATA is the folder that holds broad/ and rtk_drive/. The part `speed` needs vqf, from the extra `peers`.
"""

import argparse
import functools
import math
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
import pymap3d
import torch

from eqf_torch import EqF, export_c, load
from eqf_torch.export import degrees
from eqf_torch.export.samples import examples
from eqf_torch.recordings import Recording, find_recordings, read_recording, simulate_imu, simulate_journeys
from eqf_torch.recordings.journey import AIDS
from eqf_torch.recordings.navigation import navigation_signals
from eqf_torch.reports.track.drift import drifts, gnss_outages, hiding
from eqf_torch.symmetry.names import raw_names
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
            kind: host("attitude", kind == "float")(trial, "state")["state"] for kind in ("double", "float")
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
    found = built.on_rows(np.tile(rows, (30, 1)), mode="checked")
    errors = [attitude_score(state[:, :4], truth)["total"] for state in found["state"].split(len(rows))]
    print(f"Ten hours of attitude in float: {_faults(found)}")
    print(f"  the error is {errors[0]:.2f}° in the first 20 minutes and {errors[-1]:.2f}° in the last")


def for_c(recording: Recording, eqf: EqF) -> Recording:
    return replace(
        recording, outputs=degrees.split(recording.outputs, raw_names(eqf.system, eqf.frontend, "output"))
    )


@functools.cache
def drive() -> Recording:
    return navigation_signals(read_recording(DATA / "rtk_drive", aids=tuple(AIDS)))


@torch.no_grad()
def outages() -> None:
    """The RMS horizontal error at the end of 30 s without fixes."""
    eqf, plan, misses = load("car_legacy").double(), gnss_outages([]), []
    for run in range(plan.runs):
        shown, ends = hiding(drive(), plan, run, eqf)
        state, fixes = (
            host("car_legacy", True)(for_c(shown, eqf), "state")["state"][ends],
            drive().outputs[ends],
        )
        misses.append(eqf.system.miss(state, fixes, fixes[:, :0]))
    python, c = (x.square().sum(1).mean().sqrt() for x in (drifts(eqf, drive(), plan)[0], torch.cat(misses)))
    print(f"car_legacy on rtk_drive, {sum(map(len, misses))} outages: Python {python:.3f} m, float {c:.3f} m")
    print(f"  {host('car', True).seconds / len(drive()) * 1e6:.1f} µs a sample")


@torch.no_grad()
def journey() -> None:
    """Ten hours of driving at 20 Hz, where a float resolves the longitude worst."""
    (log,) = simulate_journeys(duration=36_000, rate=20, fix_sd=0.02, start=(-45.0, 170.0, 100.0))
    eqf, log = load("car_legacy").double(), navigation_signals(log)
    found = host("car_legacy", True)(for_c(log, eqf), "checked")
    first, last = eqf.system.position(found["state"][[len(log) // 100, -1]]).tolist()
    distance, hour = math.hypot(*pymap3d.geodetic2enu(*last, *first)), slice(-len(log) // 10, None)
    print(
        f"Ten hours of car_legacy in float, ending {distance / 1000:.0f} km from the start: {_faults(found)}"
    )
    python = eqf(log.times, log.inputs, log.outputs, keep="state").state
    for kind, state in {"Python": python, "float": found["state"]}.items():
        error = eqf.system.error(state[hour], log.truth[hour])[:, :2].square().sum(1).mean().sqrt()
        print(f"  {kind}: {error:.4f} m RMS in the last hour")


def _faults(found: dict[str, torch.Tensor]) -> str:
    return f"{int(found['code'].count_nonzero())} of {len(found['code']):,} samples have a fault or an indefinite Σ"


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
        (built := host("attitude", float32, *flags))(trial, "state")
        return built.seconds

    runs = {"VQF": theirs}
    for flags in ((), ("-march=native", "-ffp-contract=fast")):
        for kind in ("double", "float"):
            runs[f"{kind}, gcc {' '.join(HOST + flags)}"] = functools.partial(ours, kind == "float", *flags)
    best = np.min([[run() for run in runs.values()] for _ in range(30)], 0) / len(trial)
    for name, seconds in zip(runs, best, strict=True):
        print(f"{name}: {seconds * 1e9:.0f} ns a sample, {seconds / best[0]:.2f} times VQF's")


def cortex() -> None:
    if board.MISSING:
        print(f"Skipped the Cortex-M4F: {' and '.join(board.MISSING)} not installed")
        return
    (simulated,) = simulate_journeys(duration=80.0, rate=100.0)
    logs = {"attitude": {"its self-test": next(examples(load("attitude")))()[:50]}}
    logs["car"] = {
        "100 Hz and a fix each second": navigation_signals(simulated),
        "rtk_drive": drive()[:8_000],
    }
    for preset, own in logs.items():
        for name, log in own.items():
            print(f"{preset}, {name}:", board.measure(exported(preset, True), for_c(log, load(preset))))


def main() -> None:
    parts = {part.__name__: part for part in (broad, outages, hours, journey, speed, cortex)}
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
