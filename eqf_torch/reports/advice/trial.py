"""A stretch of a log in many readings at once, through a plain filter from several first headings.

The presets would not do. They weigh the IMU's grade and wait for the heading, and so make the best of a wrong reading.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...filter import EqF
from ...filter.health.innovations import chi_square
from ...models import Gnss, Imu, Navigator
from ...models.body import ROTATIONS, about_vertical, levelling
from ...models.composed import filter_of
from ...models.supervision.start import ANY_SPEED, GIVEN, UNLOCATED
from ...recordings import Recording
from ...recordings.navigation import fix_places
from ...symmetry.ties import FALSE_ALARM
from ...systems.aids import raw_columns
from .readings import Reading, Readings

_STEP, _ROWS = 0.1, 1200  # s between rows, and the rows of a stretch
_HEADINGS = 6
_SETTLING = 5  # fixes, which are not scored
_MOST = 0.8  # of the fixes, which a reading that fits explains


class Result(NamedTuple):
    """Each but the last has a number for each reading."""

    likelihood: Tensor
    """The mean of that of its fixes."""
    fits: Tensor
    delay: Tensor
    fixes: int


@cache
def _plain() -> EqF:
    return filter_of(
        Navigator(Imu(), {"gnss": Gnss(gate=None, patience=None, white=0.5, delay={"sd": 0.15})})
    )


class Trial:
    """The log's own numbers as means over equal steps, and its fixes, at most one a second."""

    def __init__(self, log: Recording, readings: Readings) -> None:
        _, owner, counts = (
            (log.times / _STEP).ceil().unique_consecutive(return_inverse=True, return_counts=True)
        )
        self._times = log.times[counts.cumsum(0) - 1]
        self._numbers = (
            log.inputs.new_zeros(len(counts), 6).index_add_(0, owner, readings.numbers) / counts[:, None]
        )
        rows = log.outputs[:, 0].isfinite().nonzero()[:, 0]
        rows = rows[log.times[rows].round().diff(prepend=log.times.new_tensor([-torch.inf])) > 0]
        self._fixes = log.outputs[rows]
        self._stamps = log.times[rows] - raw_columns(self._fixes)["fix_age"][:, 0].nan_to_num()

    def stretches(self) -> list[slice]:
        """They cover the log, but for its long gaps. Those in which the path bends most come first."""
        places = fix_places(self._fixes).numpy()
        path = np.stack([np.interp(self._times, self._stamps, places[:, k]) for k in (0, 1)], 1)
        breaks = [0, *((self._times.diff() > _ROWS * _STEP / 10).nonzero()[:, 0] + 1).tolist(), len(path)]
        found = []
        for first, last in pairwise(breaks):
            edges = (
                np.linspace(first, last, max(round((last - first) / _ROWS), 1) + 1)
                .round()
                .astype(int)
                .tolist()
            )
            found += list(map(slice, edges, edges[1:]))

        def bending(rows: slice) -> float:
            return float(np.sqrt(np.abs(np.diff(path[rows][:: round(3 / _STEP)], 2, axis=0))).sum())

        return sorted(found, key=bending, reverse=True)

    def _outputs(self, offset: float, times: Tensor) -> Tensor:
        stamps, outputs = (
            self._stamps + offset,
            self._fixes.new_full((len(times), self._fixes.shape[1]), torch.nan),
        )
        rows = torch.searchsorted(times, stamps).clamp(max=len(times) - 1)
        age = times[rows] - stamps
        near = (age >= 0) & (age < 2 * _STEP)
        outputs[rows[near]] = self._fixes[near]
        raw_columns(outputs)["fix_age"][rows[near], 0] = age[near]
        return outputs

    def _start(self, inputs: Tensor, time: Tensor) -> tuple[Tensor, Tensor]:
        """The first states, `(headings, readings, size)`, and the factors on their variances."""
        system: Any = _plain().system
        level = torch.stack([levelling(force) for force in inputs[:, : round(1 / _STEP), 3:].mean(1)])
        turns = torch.stack(
            [about_vertical(time.new_tensor(math.tau * k / _HEADINGS)) for k in range(_HEADINGS)]
        )
        place = fix_places(self._fixes)[(self._stamps - time).abs().argmin()].nan_to_num()
        blocks = system.first_blocks(time) | {"position": torch.nn.functional.pad(place, (0, 2))}
        blocks = {key: x.expand(_HEADINGS, len(inputs), -1) for key, x in blocks.items()}
        blocks["rotation"] = ROTATIONS.compose(turns[:, None], level)
        tilt = system.motion.first_tilt
        wanted = {
            "rotation": [tilt, tilt, math.pi / _HEADINGS],
            "velocity": [ANY_SPEED] * 3,
            "position": [UNLOCATED / 10] * 3,
        }
        factors = system.layout.split_chart(time.new_ones(system.dim))
        factors |= {key: (time.new_tensor(x) / GIVEN[key]).square() for key, x in wanted.items()}
        return system.layout.join(blocks), system.layout.vector(factors, time)

    @torch.no_grad()
    def __call__(self, readings: Sequence[Reading], rows: slice) -> Result:
        times, keep = self._times[rows], ("sensor_nis", "sensor_log_likelihood")
        inputs = torch.stack([x.inputs(self._numbers[rows]) for x in readings])
        outputs = torch.stack([self._outputs(x.offset, times) for x in readings])
        origin, initial = self._start(inputs, times[0])
        noise = times.new_tensor([x.noise**2 for x in readings])[None, :, None, None].expand(-1, -1, 1, 6)
        estimate = _plain()(
            times,
            inputs,
            outputs,
            origin,
            initial_covariance=initial,
            input_gain=noise,
            keep=keep,
            on_divergence="flag",
        )

        # Student's t with four degrees of freedom.
        own, belief, system = estimate.sensors["position"], estimate.belief, estimate.system
        counted = own.measured & (own.measured.cumsum(-1) > _SETTLING)
        each = own.log_likelihood + own.nis / 2 - 3 * (own.nis / 4).log1p()
        mean = torch.where(counted, each, 0).sum(-1) / counted.sum(-1)
        likelihood, heading = mean.masked_fill(estimate.diverged | mean.isnan(), -torch.inf).max(0)
        fits = (counted & (own.nis < chi_square(own.dof, FALSE_ALARM))).sum(-1) > _MOST * counted.sum(-1)
        delay = system.blocks(system.act(belief.observer, belief.origin))["gnss.delay"][..., 0]  # type: ignore[operator]
        best = heading, torch.arange(len(readings))
        return Result(likelihood, fits[best], delay[best], int(counted[best].sum(-1).max()))
