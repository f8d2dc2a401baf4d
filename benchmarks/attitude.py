"""Orientation accuracy on BROAD, KITTI, TUM-VI and EuRoC: python benchmarks/attitude.py [PART ...]

$EQF_DATA is the folder that holds broad/, kitti/, tumvi/ and euroc/. The peers come with the extra `peers`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean

import torch
from attitude_peers import madgwick, mahony, vqf

from eqf_torch import EqF, load
from eqf_torch.groups import SO3
from eqf_torch.recordings import (
    Recording,
    average_imu,
    calibrate_magnetometer,
    find_recordings,
    read_recording,
)
from eqf_torch.systems import attitude_score

FOLDS = 3
PARTS = ("peers", "folds", "changes", "faults", "vehicles", "others")
OTHERS = ("tumvi", "euroc", "drone", "visual/euroc_V1_01")
Method = Callable[[Recording], torch.Tensor]


@torch.no_grad()
def ours(eqf: EqF, recording: Recording, smooth: bool = False) -> torch.Tensor:
    return eqf(recording.times, recording.inputs, recording.outputs, keep=("state",), smooth=smooth).state


@torch.no_grad()
def within_two(eqf: EqF, recording: Recording) -> torch.Tensor:
    """The share of the errors about east, north and up that are within two reported deviations."""
    estimate = eqf(recording.times, recording.inputs, recording.outputs, keep=("state", "covariance"))
    measure = eqf.system.error if recording.true_heading else eqf.system.tilt_error
    error = measure(estimate.state, recording.truth)
    counts = error.isfinite().all(-1) & (True if recording.scored is None else recording.scored)
    return (
        (error.square() <= 4 * estimate.covariance.diagonal(dim1=-2, dim2=-1)[:, :3])[counts].double().mean(0)
    )


def score(method: Method, recording: Recording) -> dict[str, float]:
    return attitude_score(method(recording), recording.truth, recording.scored)


def header(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def row(name: str, scores: Sequence[dict[str, float]]) -> None:
    print(
        f"| {name} | {' | '.join(f'{fmean(s[part] for s in scores):.2f}' for part in scores[0])} |",
        flush=True,
    )


def cross_validate(root: Path, trials: Sequence[Recording], drives: Sequence[Recording]) -> None:
    """Score each trial and drive, at its full rate, with a filter whose training never saw it."""
    scores, shares, driven = [], [], []
    for fold in range(FOLDS):
        with tempfile.TemporaryDirectory() as folder:
            settings = [f"data.root='{root}'", f"data.split.folds={FOLDS}", f"data.split.fold={fold}"]
            settings += ["data.split.validation=0.01"]
            settings += [f"hydra.run.dir='{folder}'", "plots=false", "trainer.enable_progress_bar=false"]
            program = Path(__file__).parent.parent / "train.py"
            subprocess.run(
                [sys.executable, program, "experiment=ahrs", *settings],
                check=True,
                stdout=sys.stderr,
            )
            eqf = load(folder)
        scores += [score(partial(ours, eqf), trial) for trial in trials[fold::FOLDS]]
        shares += [within_two(eqf, trial) for trial in trials[fold::FOLDS]]
        driven += [(eqf, drive) for k, drive in enumerate(drives, len(trials)) if k % FOLDS == fold]
    row(f"ours, cross-validated in {FOLDS} folds", scores)
    share = torch.stack(shares).mean(0)
    print(
        f"\nWithin two deviations: {share.mean():.1%}; east, north, up: {', '.join(f'{x:.1%}' for x in share)}"
    )
    vehicles({f"cross-validated, {len(driven)} drives": driven})


def remounted(recording: Recording) -> Recording:
    rotations = SO3()
    turn = rotations.exp(torch.tensor([2.0, -1.0, 0.5], dtype=torch.float64))
    inputs = rotations.rotate(turn, recording.inputs.unflatten(-1, (2, 3))).flatten(-2)
    truth = rotations.compose(recording.truth, rotations.inverse(turn))
    return replace(recording, inputs=inputs, outputs=rotations.rotate(turn, recording.outputs), truth=truth)


def slow_magnetometer(recording: Recording) -> Recording:
    skipped = torch.arange(len(recording)) % 28 != 0
    return replace(recording, outputs=recording.outputs.masked_fill(skipped[:, None], torch.nan))


def started_in_motion(recording: Recording) -> Recording:
    later = recording[int(recording.scored.byte().argmax()) + 2000 :]
    return replace(later, scored=later.scored & (later.times > later.times[0] + 5))


def changes(eqf: EqF, trials: Sequence[Recording]) -> None:
    header("Preset on BROAD", "Total", "Heading", "Inclination")
    for name, change in {
        "as recorded": lambda trial: trial,
        "magnetometer in tesla": lambda trial: replace(trial, outputs=trial.outputs * 1e-6),
        "mounted another way": remounted,
        "averaged to 95 Hz": partial(average_imu, rate=95),
        "averaged to 48 Hz": partial(average_imu, rate=48),
        "magnetometer at 10 Hz": slow_magnetometer,
        "started in motion, scored 5 s later": started_in_motion,
    }.items():
        row(name, [score(partial(ours, eqf), change(trial)) for trial in trials])
    row("VQF, started in motion likewise", [score(vqf, started_in_motion(trial)) for trial in trials])
    row("smoothed", [score(partial(ours, eqf, smooth=True), trial) for trial in trials])
    prompt = load("attitude")
    prompt.frontend.latency -= prompt.frontend.readable()["latency"].item()
    row("latency set to zero", [score(partial(ours, prompt), trial) for trial in trials])


def faults(eqf: EqF, trials: Sequence[Recording]) -> None:
    """A bias and a hard iron of fixed sizes, in a random direction for each trial."""
    generator = torch.Generator().manual_seed(0)

    def drawn(size: float) -> torch.Tensor:
        return size * torch.nn.functional.normalize(torch.randn(3, generator=generator).double(), dim=0)

    def biased(trial: Recording) -> Recording:
        return replace(trial, inputs=trial.inputs + torch.nn.functional.pad(drawn(18).deg2rad(), (0, 3)))

    def calibrated(trial: Recording) -> Recording:
        return calibrate_magnetometer(trial, eqf)(trial)

    iron = [replace(trial, outputs=trial.outputs + drawn(30)) for trial in trials]
    header("Preset on BROAD", "Total", "Heading", "Inclination")
    for name, changed in {
        "18 deg/s of bias": map(biased, trials),
        "the same, started in motion": (biased(started_in_motion(trial)) for trial in trials),
        "30 uT of hard iron": iron,
        "the same, calibrated": map(calibrated, iron),
        "as recorded, calibrated": map(calibrated, trials),
    }.items():
        row(name, [score(partial(ours, eqf), trial) for trial in changed])


def vehicles(rows: Mapping[str, Sequence[tuple[EqF, Recording]]]) -> None:
    header("Inclination on KITTI", "VQF", "Ours", "Ratio", "Within two deviations")
    for name, runs in rows.items():
        theirs = fmean(score(vqf, drive)["inclination"] for _, drive in runs)
        error = fmean(score(partial(ours, eqf), drive)["inclination"] for eqf, drive in runs)
        share = fmean(within_two(eqf, drive)[:2].mean() for eqf, drive in runs)
        print(f"| {name} | {theirs:.2f} | {error:.2f} | {error / theirs:.2f} | {share:.0%} |")


def others(eqf: EqF, recordings: Sequence[Recording]) -> None:
    header("Inclination", "VQF", "Preset", "Within two deviations", "attitude_handheld")
    handheld = partial(ours, load("attitude_handheld"))
    for recording in recordings:
        errors = (score(method, recording)["inclination"] for method in (vqf, partial(ours, eqf)))
        share, earlier = within_two(eqf, recording)[:2].mean(), score(handheld, recording)["inclination"]
        print(
            f"| {recording.name} | {' | '.join(f'{error:.2f}' for error in errors)} | {share:.0%} | {earlier:.2f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; use {', '.join(PARTS)}")
    root = Path(os.environ.get("EQF_DATA", "")).resolve()

    def read(name: str) -> list[Recording]:
        return (
            [read_recording(path) for path in find_recordings(root / name)] if (root / name).is_dir() else []
        )

    eqf, trials = load("attitude"), read("broad")
    drives = read("kitti") if {"folds", "vehicles"} & set(parts) else []
    if not trials:
        print("Skipped: set EQF_DATA to a folder with BROAD's trials in broad/ (see data/README.md).")
        return
    header(f"BROAD, {len(trials)} trials, degrees", "Total", "Heading", "Inclination")
    peers = {"Mahony": mahony, "Madgwick": madgwick} if "peers" in parts else {}
    for name, method in (peers | {"VQF": vqf, "preset": partial(ours, eqf)}).items():
        row(name, [score(method, trial) for trial in trials])
    if "folds" in parts:
        cross_validate(root, trials, drives)
    if "changes" in parts:
        changes(eqf, trials)
    if "faults" in parts:
        faults(eqf, trials)
    if "vehicles" in parts and drives:
        left_out, handheld = drives[2::3], load("attitude_handheld")
        vehicles(
            {
                f"the preset, on the {len(left_out)} drives left out": [(eqf, drive) for drive in left_out],
                "those over 100 s": [(eqf, drive) for drive in left_out if drive.times[-1] > 100],
                "attitude_handheld, on all those left out": [(handheld, drive) for drive in left_out],
            }
        )
    if "others" in parts:
        others(eqf, [one for name in OTHERS for one in read(name)])


if __name__ == "__main__":
    main()
