"""Simulated starts with any heading and mounting: ``python -m benchmarks.navigation.starts``."""

import argparse

import torch

from eqf_torch import EqF, load
from eqf_torch.models.body import ROTATIONS
from eqf_torch.recordings import Recording, navigation_signals, simulate_journeys

from .filters import filtered

CASES = {
    "RTK (3 cm, 1 Hz), from rest": {"fix_sd": 0.03, "lever_arm": 0.3},
    "RTK, under way": {"fix_sd": 0.03, "lever_arm": 0.3, "rest": 0.0},
    "ordinary (1.5 m, smooth, 5 Hz), from rest": {"fix_sd": 1.5, "white": 0.002, "fix_rate": 5.0},
    "white noise (0.5 m, 1 Hz), from rest": {"fix_sd": 0.5},
}
_CHANGE, _SPAN, _WAIT = 3.0, 3.0, 20.0
"""A real acceleration or turn changes the velocity by this many m/s in this many seconds. Then we wait."""
_RATE = 20


def heading_errors(eqf: EqF, recordings: list[Recording]) -> torch.Tensor:
    """For each run with a real acceleration or turn in time: the error in degrees, and in deviations."""
    errors, rows = [], round(_SPAN * _RATE)
    for recording in recordings:
        state, covariance, _ = filtered(eqf, recording)
        velocity = recording.truth[:, 7:9]
        real = ((velocity[rows:] - velocity[:-rows]).norm(dim=1) > _CHANGE).nonzero()[:, 0]
        if len(real) and (row := int(real[0]) + rows + round(_WAIT * _RATE)) < len(recording):
            turn = ROTATIONS.log(
                ROTATIONS.compose(state[row, :4], ROTATIONS.inverse(recording.truth[row, 3:7]))
            )
            spread = eqf.system.pose_covariance(state[row], covariance[row])[2, 2].sqrt()
            errors.append(torch.stack([turn[2].rad2deg(), turn[2] / spread]).abs())
    return torch.stack(errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="for the first case; the others have a quarter")
    runs, filters = parser.parse_args().runs, {name: load(name).double() for name in ("navigation", "car")}
    print(
        f"| Within 5° (median error, within two deviations) | Starts | {' | '.join(filters)} |\n|---|---|---|---|"
    )
    for index, (name, settings) in enumerate(CASES.items()):
        count = runs // 4 if index else runs
        journeys = simulate_journeys(
            count, duration=45.0, rate=_RATE, imu_noise=(0.3, 2.0), seed=200 + index, **settings
        )
        journeys, cells = [navigation_signals(one) for one in journeys], []
        for eqf in filters.values():
            degrees, scores = heading_errors(eqf, journeys).T
            cells.append(
                f"{(degrees < 5).double().mean():.1%} ({degrees.median():.1f}°, {(scores < 2).double().mean():.0%})"
            )
        print(f"| {name} | {len(degrees)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
