"""The outage score: how far the estimate is from the last of the fixes that were hidden from it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ...filter import EqF
from ...filter.maths.sensors import measured_sensors, per_output
from ...recordings import Recording
from ...recordings.outages import Outages

OUTAGES_FLAG = {
    "nargs": "*",
    "type": float,
    "metavar": "SECONDS",
    "help": "navigation, car, robot and model files: hide the fixes for 30 s in every 90 from 60 s on, or for the "
    "length, period and first start that you give, and print the drift",
}
_CHUNK = 4000  # samples
_LAST = 0.8  # of an outage, after which its last fix must come for the drift to count

_NEEDED = ("state", "covariance")
Refit = Callable[[Recording], EqF] | None


def schedule(numbers: Sequence[float], hidden: Sequence[str], scored: Sequence[str]) -> Outages:
    """From the length, the period and the first start in seconds, as far as they are given."""
    if len(numbers) > 3:
        raise ValueError(
            f"--outages has {len(numbers)} numbers; give up to three: the length, the period and the first"
        )
    length = numbers[0] if numbers else 30.0
    period, first = (*numbers[1:], *(3 * length, 60.0)[len(numbers[1:]) :])
    return Outages(hidden, length, period, first, scored=scored)


def gnss_outages(numbers: Sequence[float] = ()) -> Outages:
    """Of a filter that takes the navigation signals."""
    return schedule(numbers, ("fix*", "altitude*", "velocity*", "climb"), ("fix",))


def hiding(recording: Recording, outages: Outages, run: int, eqf: EqF) -> tuple[Recording, Tensor]:
    """The recording without the fixes of one run, and the last row with a fix in each whole outage."""
    seconds = recording.times - recording.times[0]
    starts, outputs = outages.starts(seconds)[run], recording.outputs.clone()
    (hidden, scored), sensors = outages.masks(eqf.signature), eqf.signature.sensors
    fixed = (measured_sensors(outputs, sensors) & scored).any(1)
    outputs[starts.isfinite()[:, None] & per_output(hidden, sensors)] = torch.nan
    rows = (
        fixed & (starts + outages.length <= seconds[-1]) & (seconds > starts + _LAST * outages.length)
    ).nonzero()[:, 0]
    last = starts[rows].diff(append=starts.new_full((1,), torch.inf)) > 0
    return replace(recording, outputs=outputs), rows[last]


@torch.no_grad()
def drifts(
    eqf: EqF, recording: Recording, outages: Outages, refit: Refit = None, keep: Sequence[str] = _NEEDED
) -> tuple[Tensor, Tensor]:
    """At the end of each outage of every run: the metres along x and y by which it missed, and their deviations.

    A filter that was fitted to the first run has seen the fixes that the others hide, so it is `refit` for each.
    With the `keep` of an earlier call, that call's kernel serves, and no other is compiled.
    """
    misses, deviations = [torch.zeros(0, 2)], [torch.zeros(0, 2)]
    for run in range(outages.runs):
        (shown, ends), belief = hiding(recording, outages, run, eqf), None
        eqf = refit(shown) if refit and run and len(ends) else eqf
        system: Any = eqf.system
        for first in range(0, int(ends[-1]) + 1 if len(ends) else 0, _CHUNK):
            chunk = shown[first : first + _CHUNK]
            estimate = eqf(
                chunk.times,
                chunk.inputs,
                chunk.outputs,
                belief=belief,
                accuracy=chunk.accuracy,
                keep=keep,
            )
            belief, rows = estimate.belief, ends[(ends >= first) & (ends < first + _CHUNK)] - first
            rows = rows[estimate.started[rows, 0]]
            state, outputs = estimate.state[rows], recording.outputs[first + rows]
            misses.append(system.miss(state, outputs, outputs[:, :0]))
            deviations.append(
                system.miss_covariance(state, estimate.covariance[rows]).diagonal(dim1=1, dim2=2).sqrt()
            )
    return torch.cat(misses), torch.cat(deviations)


def drift_line(
    eqf: EqF, recording: Recording, outages: Outages, refit: Refit = None, keep: Sequence[str] = _NEEDED
) -> str:
    misses, deviations = (x.norm(dim=1) for x in drifts(eqf, recording, outages, refit, keep))
    if not len(misses):
        return (
            f"No drift: the log has no fixes to hide from {outages.first:g} to {outages.first + outages.length:g} s; "
            "give --outages a length, a period and a first start that fit it"
        )
    drift, expected = (x.square().mean().sqrt() for x in (misses, deviations))
    return (
        f"Drift at the end of {len(misses)} outage{'s' * (len(misses) > 1)} of {outages.length:g} s: "
        f"{drift:.2f} m RMS, {misses.max():.2f} m at worst; the filter expected {expected:.2f} m"
    )
