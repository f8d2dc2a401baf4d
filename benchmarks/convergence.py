"""Every shipped system on hostile random scenes: python benchmarks/convergence.py [--scenes N] [SYSTEM ...]

In each scene the first guess is bad, up to half of the outputs are lost, and up to a twentieth are outliers.
A scene is silently wrong if the filter does not flag it, yet any estimate is not finite or any Σ is not
positive definite. The exit status is 1 if there is one.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor
from torch.nn.functional import normalize

from eqf_torch import Cauchy, EqF, Sampled, System, load
from eqf_torch.recordings import (
    Recording,
    simulate_bearings,
    simulate_directions,
    simulate_imu,
    simulate_landmarks,
    simulate_system,
)
from eqf_torch.systems import Bearing2D, Bearing3D, Direction, Flat, Joint, Linear, attitude_errors

CHUNK = 500
DROPOUTS, OUTLIERS = 0.5, 0.05
DEPTHS = (0.1, 20.0)


class Case(NamedTuple):
    simulate: Callable[..., list[Recording]]
    build: Callable[[bool], EqF]
    """The filter, plain or guarded."""
    converged: float
    """The largest final error that counts as converged, in metres or radians."""


def tuned(system: Callable[..., System], inputs: Any, outputs: float, first: Any, depth: bool = True) -> Any:
    """A filter with the simulator's noise levels. Guarded, it has a Cauchy weight and a range of depths."""

    def build(guarded: bool) -> EqF:
        options = {"depth_range": DEPTHS} if guarded and depth else {}
        robust, input_gain = Cauchy(3.0) if guarded else None, torch.tensor(inputs).square()
        settings = {"input_gain": input_gain, "robust": robust, "integrator": Sampled("midpoint")}
        return EqF(system(**options), 1e-4, outputs**2, first, **settings).double()

    return build


def _oscillator() -> Linear:
    return Linear([[0, 1], [-1, -0.1]], [[0], [1]], [[1, 0]])


def _tumbled_imu(runs: int, seed: int) -> list[Recording]:
    """The first guess is any orientation at all."""
    guesses = normalize(torch.randn(runs, 4, generator=Generator().manual_seed(seed + 1)).double(), dim=-1)
    recordings = simulate_imu(runs, duration=30.0, dt=0.04, seed=seed)
    return [
        replace(r, origin=torch.cat([q, q.new_zeros(7)])) for r, q in zip(recordings, guesses, strict=True)
    ]


_NOISE = {"dt": 0.04, "input_noise": 0.02, "bearing_noise": 0.003}
_planar = partial(simulate_bearings, motion="random", origin_offset=2.0, **_NOISE)
_turning = partial(_planar, turn_rate=0.3, turn_noise=0.02)
_spatial = partial(
    simulate_landmarks, landmarks=1, turn_noise=0.02, origin_angle=1.5, origin_factor=5.0, **_NOISE
)
_polar = partial(Bearing2D, turning=True, coordinates="polar")
CASES = {
    "Bearing2D": Case(partial(_planar, landmarks=1), tuned(Bearing2D, 0.02, 0.003, 4.0), 0.3),
    "Bearing2D-polar": Case(partial(_turning, landmarks=1), tuned(_polar, 0.02, 0.003, 1.0), 0.3),
    "Joint": Case(_turning, tuned(lambda **options: Joint(_polar(**options), 4), 0.02, 0.003, 1.0), 0.3),
    "Bearing3D": Case(_spatial, tuned(Bearing3D, 0.02, 0.003, 1.0), 0.5),
    "Flat": Case(_spatial, tuned(lambda **options: Flat(Bearing3D(**options)), 0.02, 0.003, 16.0), 0.5),
    "Direction": Case(
        partial(
            simulate_directions,
            duration=10.0,
            dt=0.04,
            turn_noise=0.02,
            bearing_noise=0.01,
            origin_angle=3.14,
        ),
        tuned(Direction, 0.02, 0.01, 4.0, depth=False),
        0.1,
    ),
    "Linear": Case(
        partial(
            simulate_system,
            _oscillator(),
            duration=10.0,
            dt=0.04,
            input_noise=0.05,
            output_noise=0.01,
            origin_offset=10.0,
        ),
        tuned(_oscillator, 0.05, 0.01, 100.0, depth=False),
        0.2,
    ),
    "Attitude": Case(_tumbled_imu, lambda _: load("attitude").double(), 0.1),
}


def spoilt(outputs: Tensor, generator: Generator) -> Tensor:
    """Outputs `(scenes, ..., T, p)`, with each scene's own shares lost and pointing anywhere."""
    each = (len(outputs), *[1] * (outputs.ndim - 1))

    def chosen(most: float) -> Tensor:
        share = most * torch.rand(each, generator=generator)
        return torch.rand(*outputs.shape[:-1], 1, generator=generator) < share

    wild = torch.randn(outputs.shape, generator=generator).double()
    wild = (
        10 * wild if outputs.shape[-1] == 1 else normalize(wild, dim=-1) * outputs.norm(dim=-1, keepdim=True)
    )
    return torch.where(chosen(OUTLIERS), wild, outputs).masked_fill(chosen(DROPOUTS), torch.nan)


@torch.no_grad()
def outcomes(case: Case, eqf: EqF, scenes: int, seed: int) -> Counter[str]:
    """How many scenes converged, were flagged, and were silently wrong."""
    runs = case.simulate(scenes, seed=seed)
    inputs, outputs, origin, truth = (
        torch.stack([getattr(run, name).squeeze(0) for run in runs])
        for name in ("inputs", "outputs", "origin", "truth")
    )
    outputs = spoilt(outputs, Generator().manual_seed(seed + 2))
    if eqf.system.parts > 1:
        outputs, truth = outputs.transpose(1, 2).flatten(2), truth.transpose(1, 2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the prediction is inaccurate|the estimate has run off")
        estimate = eqf(
            runs[0].times, inputs, outputs, origin, keep=("state", "covariance"), on_divergence="flag"
        )

    finite = estimate.state.flatten(1).isfinite().all(1) & estimate.covariance.flatten(1).isfinite().all(1)
    sound = finite & (torch.linalg.cholesky_ex(estimate.covariance).info == 0).all(1)
    last, truth = estimate.state[:, -1], truth[:, -1]
    if last.shape == truth.shape:
        error = eqf.system.error(last, truth).norm(dim=-1).reshape(scenes, -1).amax(1)
    else:
        error = attitude_errors(eqf.system.quaternion(last), truth)[:, 0]
    flagged = estimate.diverged
    masks = {
        "converged": ~flagged & (error < case.converged),
        "flagged": flagged,
        "silent": ~flagged & ~sound,
    }
    return Counter({name: int(mask.sum()) for name, mask in masks.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--scenes", type=int, default=10_000)
    options = parser.parse_args()
    if unknown := set(options.systems) - CASES.keys():
        parser.error(f"there is no system {min(unknown)}; choose from {', '.join(CASES)}")
    print(f"| System | Filter | Converged | Flagged | Silently wrong |\n{'|---' * 5}|")
    silent = 0
    for name in options.systems:
        for kind in ("preset",) if name == "Attitude" else ("plain", "guarded"):
            eqf, total = CASES[name].build(kind == "guarded"), Counter[str]()
            for first in range(0, options.scenes, CHUNK):
                total += outcomes(CASES[name], eqf, min(CHUNK, options.scenes - first), seed=first)
            share = total["converged"] / options.scenes
            print(f"| {name} | {kind} | {share:.2%} | {total['flagged']} | {total['silent']} |", flush=True)
            silent += total["silent"]
    sys.exit(int(silent > 0))


if __name__ == "__main__":
    main()
