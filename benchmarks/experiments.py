"""Figures of docs/results.md: `python -m benchmarks.experiments lorenz|nclt|inertial_odometry|camera`.

$EQF_DATA is the folder that holds nclt/ and broad/. Each figure is scored here, on the filter that eqf-train stored.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.integrate import solve_ivp

from eqf_torch import EqF, FirstMeasurement, load
from eqf_torch.recordings import read_recording
from eqf_torch.systems import Lorenz
from examples import inertial_odometry as example

DATA = Path(os.environ.get("EQF_DATA", "data"))
PATHS, SAMPLES, DT = 10, 3000, 0.02


@contextmanager
def trained(*overrides):
    """The folder of a run of eqf-train, and the seconds that it took."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "eqf_torch.cli.train", "--config-dir", "examples"]
        start = time.perf_counter()
        subprocess.run([*command, f"hydra.run.dir={folder}", *overrides], check=True, capture_output=True)
        yield Path(folder), time.perf_counter() - start


def lorenz_paths(count=PATHS, samples=SAMPLES):
    """By SciPy, from near (1, 1, 1), with their readings."""

    def rate(_, state):
        x, y, z = state
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    draws, times = np.random.default_rng(1), DT * np.arange(samples)
    starts = 1 + 0.1 * draws.standard_normal((count, 3))
    paths = np.stack([solve_ivp(rate, times[[0, -1]], x, "DOP853", times, rtol=1e-9).y.T for x in starts])
    return map(torch.from_numpy, (times, paths, paths + draws.standard_normal(paths.shape)))


@torch.no_grad()
def decibels(eqf, times, truth, readings):
    """The mean squared error of a coordinate, over all paths and in the worst."""
    squares = (eqf(times, None, readings, keep="state").state - truth).square().mean((1, 2))
    return tuple(10 * math.log10(x) for x in (squares.mean(), squares.max()))


def lorenz(*rows):
    paths = list(lorenz_paths())
    for overrides in rows or ("parts=[]", "parts=gain_correction", "parts=recurrent_noise", ""):
        with trained("experiment=lorenz", *overrides.split()) as (folder, seconds):
            mean, worst = decibels(load(folder), *paths)
        print(f"| {overrides or 'as shipped'} | {mean:.1f} | {worst:.1f} | {seconds:.0f} s |", flush=True)
    if not rows:
        exact = EqF(Lorenz(), 1e-5, 1.0, origin=FirstMeasurement()).double()
        print("| the true equations | {:.1f} | {:.1f} | |".format(*decibels(exact, *paths)))


def nclt(*overrides):
    """The two days in six blocks. Each fold leaves out two, and filters each from its first true position."""
    short, long = (read_recording(path) for path in sorted((DATA / "nclt").glob("*.csv"))[:2])
    size = len(long) // 5
    blocks = [replace(x, origin=x.truth[0]) for x in (short, *(long[k * size :][:size] for k in range(5)))]
    squares = []
    for fold in range(3):
        with tempfile.TemporaryDirectory() as root:
            for k, block in enumerate(blocks):
                if k % 3 != fold:
                    names = "times", "inputs", "outputs", "truth", "origin"
                    np.savez(f"{root}/{k}.npz", **{name: getattr(block, name) for name in names})
            with trained("experiment=nclt", f"data.root={root}", *overrides) as (folder, _), torch.no_grad():
                eqf = load(folder)
                for x in blocks[fold::3]:
                    state = eqf(x.times, x.inputs, x.outputs, eqf.system.state_from(x.origin)).state
                    squares.append((state[:, :2] - x.truth).square())
    fixes = torch.cat([x.outputs - x.truth for x in blocks]).square().nanmean().sqrt()
    print(f"RMSE of each axis: {torch.cat(squares).nanmean().sqrt():.2f} m; of the fixes: {fixes:.2f} m")


def _odometry_errors(states, trials, rows=48):
    """The RMS errors of the velocity in the body's axes, and of the displacement over a second, while it moves."""
    speed, moved = [], []
    for state, trial in zip(states, trials, strict=True):
        both = state, trial.truth
        a, b = (example.in_body(x, x[:, 4:7]) for x in both)
        speed.append((a - b)[trial.scored].square().sum(-1))
        a, b = (example.in_body(x[:-rows], x[rows:, 7:] - x[:-rows, 7:]) for x in both)
        moved.append((a - b)[trial.scored[rows:] & trial.scored[:-rows]].square().sum(-1))
    return [float(torch.cat(x).nanmean().sqrt()) for x in (speed, moved)]


@torch.no_grad()
def inertial_odometry(*overrides):
    """For each seed three folds, so that every recording is left out once."""
    root = DATA / "broad"
    trials = {x.name: x[int(x.truth[:, 0].isfinite().int().argmax()) :] for x in example.trials(root)}
    apart = ["networks.pretrain=30", "networks.frozen=10"]
    for row, stages in {"End to end": [], "The network alone, then the gains": apart}.items():
        errors = []
        for seed in range(3):
            states = {}
            for fold in range(3):
                run = f"data.recordings.root={root}", f"seed={seed}", f"data.split.fold={fold}", "plots=false"
                with trained("experiment=inertial_odometry", *run, *stages, *overrides) as (folder, seconds):
                    model = load(folder, system=example.Strapdown(), before=example.Velocity())
                    for name in json.loads((folder / "metrics.json").read_text())["split"]["test"]:
                        x = trials[name]
                        states[name] = model(x.times, x.inputs, None, x.truth[0]).state
            errors.append(_odometry_errors([states[name] for name in trials], trials.values()))
        cells = (f"{np.mean(x):.3f} ± {np.std(x, ddof=1):.3f}" for x in zip(*errors, strict=True))
        print(f"| {row} | {' | '.join(cells)} | {seconds:.0f} s |", np.round(errors, 3).tolist(), flush=True)
    blind, still = [], []
    for x in trials.values():
        nothing = torch.full_like(x.inputs[:, :3], torch.nan)
        blind.append(model.filter(x.times, x.inputs, nothing, x.truth[0], accuracy=nothing).state)
        still.append(example.POSE.identity().double().expand_as(x.truth))
    for row, states in {"Dead reckoning": blind, "No motion": still}.items():
        print("| {} | {:.3f} | {:.3f} | |".format(row, *_odometry_errors(states, trials.values())))


def camera():
    for reader in ("SharpestPeak", "Reader"):
        with trained("experiment=camera", f"pipeline.before._target_=examples.camera.{reader}") as (
            folder,
            seconds,
        ):
            rmse = json.loads((folder / "metrics.json").read_text())["learned"]["rmse"]
        print(f"| {reader} | {rmse:.3f} | {seconds:.0f} s |", flush=True)


if __name__ == "__main__":
    {x.__name__: x for x in (lorenz, nclt, inertial_odometry, camera)}[sys.argv[1]](*sys.argv[2:])
