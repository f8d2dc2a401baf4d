"""The figures of docs/experiments.md: `python -m benchmarks.experiments lorenz [OVERRIDE ...]`."""

import math
import subprocess
import sys
import tempfile
import time

import numpy as np
import torch
from scipy.integrate import solve_ivp

from eqf_torch import EqF, FirstMeasurement, load
from eqf_torch.systems import Lorenz

PATHS, SAMPLES, DT = 10, 3000, 0.02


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
        with tempfile.TemporaryDirectory() as folder:
            command = ["experiment=lorenz", f"hydra.run.dir={folder}", *overrides.split()]
            start = time.perf_counter()
            subprocess.run([sys.executable, "-m", "eqf_torch.cli.train", *command], check=True, capture_output=True)
            seconds, (mean, worst) = time.perf_counter() - start, decibels(load(folder), *paths)
        print(f"| {overrides or 'as shipped'} | {mean:.1f} | {worst:.1f} | {seconds:.0f} s |", flush=True)
    if not rows:
        exact = EqF(Lorenz(), 1e-8, 1.0, origin=FirstMeasurement()).double()
        print("| the true equations | {:.1f} | {:.1f} | |".format(*decibels(exact, *paths)))


if __name__ == "__main__":
    {"lorenz": lorenz}[sys.argv[1]](*sys.argv[2:])
