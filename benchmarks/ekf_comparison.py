"""EKF, EqF and EqF* from large first errors: python benchmarks/ekf_comparison.py [--runs N] [--plot FILE]

Each filter learns its own gains, from the same start and by the same steps, on other scenes than it is
scored on.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from eqf_torch import EqF, Estimate, Gain, Sampled, System
from eqf_torch.recordings import Recording, simulate_directions, simulate_landmarks
from eqf_torch.systems import Bearing3D, Direction, Flat

STEPS, TRAINING_RUNS, BATCH = 150, 1024, 64
SETTLED = 0.2
"""The last share of each run, over which the final error and NEES are taken."""


class Problem(NamedTuple):
    system: Callable[[], System]
    simulate: Callable[..., list[Recording]]
    unit: str
    scale: float
    lost: float
    """A run whose final error is larger than this, in `unit`, has diverged."""


NOISE = {"dt": 0.02, "turn_noise": 0.02}
PROBLEMS = {
    "Direction": Problem(
        Direction,
        partial(simulate_directions, duration=2.0, bearing_noise=0.02, origin_angle=3.0, **NOISE),
        "°",
        180 / torch.pi,
        10.0,
    ),
    "Bearing3D": Problem(
        Bearing3D,
        partial(
            simulate_landmarks,
            landmarks=1,
            duration=5.0,
            input_noise=0.05,
            bearing_noise=0.003,
            origin_angle=1.5,
            origin_factor=5.0,
            **NOISE,
        ),
        "m",
        1.0,
        1.0,
    ),
}


class Scenes(NamedTuple):
    inputs: Tensor
    outputs: Tensor
    origin: Tensor
    truth: Tensor

    def pick(self, index: Tensor) -> "Scenes":
        return Scenes(*(values[index] for values in self))


def scenes_of(problem: Problem, runs: int, seed: int) -> tuple[Tensor, Scenes]:
    recordings = problem.simulate(runs, seed=seed)
    fields = (torch.stack([getattr(run, name).squeeze(0) for run in recordings]) for name in Scenes._fields)
    return recordings[0].times, Scenes(*fields)


def filters(system: Callable[[], System]) -> dict[str, EqF]:
    def build(system: System, **options: bool) -> EqF:
        state, first, inputs = (Gain(value, structure="diagonal") for value in (1e-5, 1.0, 1e-3))
        return EqF(system, state, 1e-4, first, input_gain=inputs, integrator=Sampled("midpoint"), **options)

    return {
        "EKF": build(Flat(system())).double(),
        "EqF": build(system(), reset=True).double(),
        "EqF*": build(system(), reset=True, equivariant_output=True).double(),
    }


def run(eqf: EqF, times: Tensor, scenes: Scenes) -> Estimate:
    keep = ("state", "observer", "covariance")
    return eqf(times, scenes.inputs, scenes.outputs, scenes.origin, keep=keep, on_divergence="flag")


def assess(problem: Problem, estimate: Estimate, truth: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The size of the error, and its NEES and log det Σ for each dimension, in coordinates common to all."""
    error, covariance = estimate.system.error(estimate.state, truth), estimate.error_covariance()
    dim = problem.system().dim
    if dim < 3:  # the error of a direction has no part along it
        along = torch.nn.functional.normalize(estimate.state, dim=-1)
        covariance = covariance + along[..., None] * along[..., None, :]
    factor = torch.linalg.cholesky_ex(covariance).L
    nees = torch.linalg.solve_triangular(factor, error[..., None], upper=False).square().sum((-2, -1))
    return error.norm(dim=-1), nees / dim, 2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1) / dim


def learn(problem: Problem, eqf: EqF, times: Tensor, scenes: Scenes) -> None:
    """The mean error, and a little of the truth's NLL, with heavy tails, to set the size of Σ."""
    generator = torch.Generator().manual_seed(0)
    optimiser = torch.optim.Adam(eqf.parameters(), lr=0.15, betas=(0.8, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    for _ in range(STEPS):
        batch = scenes.pick(torch.randperm(TRAINING_RUNS, generator=generator)[:BATCH])
        estimate = run(eqf, times, batch)
        if estimate.diverged.any():
            batch = batch.pick(~estimate.diverged)
            estimate = run(eqf, times, batch)
        error, nees, log_determinant = assess(problem, estimate, batch.truth)
        optimiser.zero_grad()
        (error.mean().log() + 0.1 * (11 * (nees / 10).log1p() + log_determinant).mean()).backward()
        if not torch.nn.utils.clip_grad_norm_(eqf.parameters(), 1.0).isfinite():
            optimiser.zero_grad()
        optimiser.step()
        schedule.step()


@torch.no_grad()
def score(problem: Problem, name: str, eqf: EqF, times: Tensor, scenes: Scenes) -> tuple[Tensor, Tensor]:
    """Print a row of the table, and give the error and NEES of each run at each time."""
    estimate = run(eqf, times, scenes)
    error, nees, _ = assess(problem, estimate, scenes.truth)
    error, nees = (
        torch.where(estimate.diverged[:, None], torch.inf, x) for x in (problem.scale * error, nees)
    )
    end = times >= (1 - SETTLED) * times[-1]
    whole, final = error.mean(1), error[:, end].mean(1)
    good = final <= problem.lost
    figures = whole.median(), whole[good].mean(), final.median(), nees[good][:, end].mean()
    print(
        f"| {name} | {' | '.join(f'{x:#.3g}' for x in figures)} | {(~good).double().mean():.1%} |", flush=True
    )
    return error, nees


def plot(curves: dict[str, tuple[Tensor, dict[str, tuple[Tensor, Tensor]]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.4), layout="constrained")
    for axes, (title, (times, results)) in zip(
        figure.subplots(2, len(curves)).T, curves.items(), strict=True
    ):
        for colour, (name, values) in enumerate(results.items()):
            for axis, value in zip(axes, values, strict=True):
                median, high = value.nan_to_num(1e9, 1e9).quantile(times.new_tensor([0.5, 0.95]), 0)
                axis.semilogy(times, median, f"C{colour}", label=name)
                axis.semilogy(times, high, f"--C{colour}", linewidth=1)
        axes[0].set(title=title, ylabel=f"error ({PROBLEMS[title].unit})")
        axes[0].legend(title="median; dashed, 95%", ncols=3)
        axes[1].set(xlabel="time (s)", ylabel="NEES for each dimension")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    # Such runs are scored like the rest.
    warnings.filterwarnings("ignore", "the prediction is inaccurate|the estimate has run off")
    curves = {}
    for title, problem in PROBLEMS.items():
        training, (times, test) = scenes_of(problem, TRAINING_RUNS, 0), scenes_of(problem, options.runs, 1)
        columns = "Whole run, median", "Whole run, mean", "Final error, median", "Final NEES", "Diverged"
        print(f"\n| {title}, errors in {problem.unit} | {' | '.join(columns)} |\n{'|---' * 6}|")
        results = {}
        for name, eqf in filters(problem.system).items():
            learn(problem, eqf, *training)
            results[name] = score(problem, name, eqf, times, test)
        curves[title] = times, results
    if options.plot:
        plot(curves, options.plot)


if __name__ == "__main__":
    main()
