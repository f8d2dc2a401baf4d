"""Landmarks from bearings alone on MRCLAM: python benchmarks/mrclam.py [--plot FILE]

$EQF_DATA is the folder that holds mrclam/. The error is the distance to the true position in the robot's
frame, at each sighting.
"""

import argparse
import copy
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from eqf_torch import EqF, FirstMeasurement, load
from eqf_torch.recordings import Recording, find_mrclam, read_mrclam
from eqf_torch.systems import Bearing2D, Odometry

DRAWS = 8
Change = Callable[[Recording, random.Random], Recording]


@torch.no_grad()
def track(eqf: EqF, run: Recording) -> Tensor:
    """The estimates, `(landmarks, T, 2)`."""
    if eqf.system.parts == 1:
        return eqf(run.times, run.inputs, run.outputs, keep=("state",)).state
    return eqf(run.times, run.inputs, run.joined().outputs, keep=("state",)).state.transpose(0, 1)


def errors(states: Tensor, run: Recording) -> Tensor:
    distance = (states - run.truth).norm(dim=-1)
    return distance[run.scored & run.truth.isfinite().all(-1)]


def _sample(run: Recording, seconds: float) -> int:
    return int(torch.searchsorted(run.times, run.times[0] + seconds))


def _seeing(run: Recording, outputs: Tensor) -> Recording:
    return replace(run, outputs=outputs, scored=outputs.isfinite().all(-1))


def late(run: Recording, draw: random.Random) -> Recording:
    """Started at another time in its first five minutes."""
    return run[_sample(run, draw.uniform(0, 300)) :]


def blind(run: Recording, draw: random.Random) -> Recording:
    """With the camera off three times, for one to three minutes."""
    outputs = run.outputs.clone()
    for start in (draw.uniform(50, 750) for _ in range(3)):
        outputs[:, _sample(run, start) : _sample(run, start + draw.uniform(60, 180))] = torch.nan
    return _seeing(run, outputs)


def misread(run: Recording, draw: random.Random) -> Recording:
    """Started late, and 25 times a landmark is also reported as another, for up to four seconds."""
    run = late(run, draw)
    outputs, sightings = run.outputs.clone(), run.scored.nonzero().tolist()
    for landmark, first in draw.sample(sightings, 25):
        burst, other = slice(first, first + draw.choice([1, 5, 15, 40])), draw.randrange(len(outputs))
        wrong = run.outputs[landmark, burst]
        outputs[other, burst] = torch.where(wrong.isnan(), outputs[other, burst], wrong)
    return _seeing(run, outputs)


def miscalibrated(run: Recording, draw: random.Random) -> Recording:
    """With the turn rate wrong by up to a fifth."""
    return replace(run, inputs=run.inputs * torch.tensor([1, 1, draw.uniform(0.8, 1.2)]))


CHANGES: dict[str, Change] = {
    "started up to 5 minutes late": late,
    "three more gaps of 1 to 3 minutes": blind,
    "started late, 25 bursts of misread barcodes": misread,
    "turn rate wrong by up to 20%": miscalibrated,
}


def changed(runs: Sequence[Recording], change: Change, draws: int = DRAWS) -> list[Recording]:
    draw = random.Random(0)
    return [change(run, draw) for _ in range(draws) for run in runs]


def summary(each: Sequence[Tensor]) -> str:
    pooled = torch.cat(list(each))
    return f"{pooled.median():.2f} | {pooled.mean():.2f}"


def trained(experiment: str, root: Path) -> EqF:
    with tempfile.TemporaryDirectory() as folder:
        options = [f"experiment={experiment}", f"data.root={root}", f"hydra.run.dir={folder}", "plots=false"]
        subprocess.run([sys.executable, "-m", "eqf_torch.cli.train", *options], check=True, stdout=sys.stderr)
        return load(folder)


def compare(preset: EqF, runs: Sequence[Recording], root: Path) -> None:
    depth = torch.cat([errors(torch.zeros(2), run) for run in runs]).median()
    start = FirstMeasurement(float(depth))
    system = Bearing2D(turning=True, depth_range=preset.system.part.depth_range)  # unguarded, it diverges
    paper = EqF(system, 0.02**2, 0.01**2, 4.0**2, origin=start, interpolation="backward")
    as_commanded = copy.deepcopy(preset)
    as_commanded.frontend = Odometry(lag=1e-6).double()
    filters = {
        "independent landmarks, the paper's gains": paper.double(),
        "independent landmarks, learned": trained("mrclam_independent", root),
        "the preset, with the odometry left as commanded": as_commanded,
        "the preset": preset,
    }
    rows = {"the median depth along each bearing": [errors(depth * run.outputs, run) for run in runs]}
    rows |= {name: [errors(track(eqf, run), run) for run in runs] for name, eqf in filters.items()}
    names = " | ".join(run.name.rpartition("/")[2] for run in runs)
    print(f"\n| Filter | Median | Mean | {names} |\n{'|---' * (3 + len(runs))}|")
    for name, each in rows.items():
        print(
            f"| {name} | {summary(each)} | {' | '.join(f'{one.median():.2f}' for one in each)} |", flush=True
        )


def stress(preset: EqF, runs: Sequence[Recording]) -> None:
    stubborn = copy.deepcopy(preset)
    stubborn.origin.patience = sys.maxsize
    print("\n| Change | Median | Mean | Worst run's mean | Median, no restarts | Mean, no restarts |")
    print("|---" * 6 + "|")
    for name, change in CHANGES.items():
        scenes = changed(runs, change)
        each, without = ([errors(track(eqf, run), run) for run in scenes] for eqf in (preset, stubborn))
        worst = max(one.mean() for one in each)
        print(f"| {name} | {summary(each)} | {worst:.2f} | {summary(without)} |", flush=True)


def plot(preset: EqF, run: Recording, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    over_time, last = figure.subplots(1, 2, width_ratios=(2.6, 1))
    states, times = track(preset, run), run.times.expand_as(run.scored)[run.scored]
    for values, style, label in ((run.truth, ".k", "true"), (states, ".C1", "from bearings")):
        depth = values.norm(dim=-1)[run.scored]
        over_time.plot(times, depth, style, markersize=3 if label == "true" else 1.5, label=label)
    over_time.set(xlabel="time (s)", ylabel="distance at each sighting (m)", title=run.name)
    over_time.legend(markerscale=4, loc="upper center", ncols=2)
    end = int((run.scored & run.truth.isfinite().all(-1)).any(0).nonzero()[-1])
    for values, style in ((run.truth, "+k"), (states, ".C1")):
        last.plot(-values[:, end, 1], values[:, end, 0], style)
    last.plot(0, 0, "^C0", label="robot")
    last.legend()
    last.set(xlabel="right (m)", ylabel="ahead (m)", title="The final map")
    last.set_aspect("equal", "datalim")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="where to save a picture of the second robot's run")
    options = parser.parse_args()
    root = Path(os.environ.get("EQF_DATA", "data")) / "mrclam"
    runs = [run for run in map(read_mrclam, find_mrclam(root)) if run.truth is not None]
    if not runs:
        sys.exit(f"there is no MRCLAM run with ground truth under {root}; set EQF_DATA (see data/README.md)")
    preset = load("mrclam")
    compare(preset, runs, root)
    stress(preset, runs)
    if options.plot:
        plot(preset, runs[min(1, len(runs) - 1)], options.plot)


if __name__ == "__main__":
    main()
