"""A filter in a live loop: frozen on purpose, so that a sample costs little more than the kernel."""

import copy
import math
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..scan import NotFusable, Tensors
from ..scan.running.frozen import Arrays, Frozen
from .belief import Belief, DivergenceError
from .call.arguments import piece, read_call
from .call.clock import NANOSECOND, SHORTEST_TICKS, fits, pieces_of
from .call.first import first_belief, resume
from .call.review import DIVERGED, DOUBTS
from .call.settings import check_settings
from .call.signals import bad_signals, is_usable
from .estimate import EVERYTHING, Estimate
from .layer import EqF
from .parts.integrators import Sampled
from .parts.noise import NoiseModel

_MOST_PIECES = 100_000


class Live:
    """One sequence, sample by sample, with the filter as it is now. It holds the belief, and gives no gradients.

    Later changes to the filter, its parameters or its code are not followed; build another for those, with
    `belief=live.estimate.belief`. It is compiled here, so no sample waits for that.

    Args:
        eqf: a filter that can be fused.
        origin: the first estimate, in place of the filter's own.
        belief: go on from the belief of one sequence.
        accuracy: whether samples will report their accuracy.
    """

    def __init__(
        self, eqf: EqF, origin: Any = None, *, belief: Belief | None = None, accuracy: bool = False
    ) -> None:
        if not isinstance(eqf.integrator, Sampled):
            raise NotFusable("Continuous has no fused step; use integrator=Sampled()")
        if eqf.noise is not None and eqf.noise.looks_along_time:
            raise NotFusable(
                "the noise network looks along time, which one sample cannot give it; use a Frontend"
            )
        self._layer = layer = copy.copy(eqf) if eqf.device.type == "cpu" else copy.deepcopy(eqf).cpu()
        layer.backend, self._max_step = "fused", eqf.integrator.max_step
        self._model = model = layer._model()
        reads_signals = model.noise is not None and type(model.noise).features is not NoiseModel.features
        self._noise = copy.deepcopy(model.noise) if reads_signals else None
        self._time: Any = None if belief is None or belief._unused is not None else belief.time.item()
        self._stepped = False
        with torch.no_grad():
            groups = self._example(origin, belief, accuracy)
            rows = {name: values[None] for name, values in groups[2].items()}
            tensors = [values for group in groups for values in group.values()]
            binding, captured = layer._loop(EVERYTHING)._bind((*groups[:2], rows), (), tensors, True)
            self._frozen = Frozen(binding, captured, *groups)
        self._row = self._frozen.sample

    def _example(
        self, origin: Any, belief: Belief | None, accuracy: bool
    ) -> tuple[Tensors, Tensors, Tensors]:
        """The first carry, the constants, and a row with every field that a sample or a piece of a gap has."""
        model, own = self._model, self._model.signature
        missing = torch.full((1, own.output_dim), torch.nan)
        signals = {
            "times": torch.zeros(1).double(),
            "inputs": torch.zeros(1, own.input_dim),
            "outputs": missing,
        }
        optional = {"context": torch.ones(1, own.context_dim) if own.context_dim else None, "origin": origin}
        optional |= {"accuracy": missing if accuracy else None, "lengths": None}
        check_settings(model, ["accuracy"] if accuracy else [], belief)
        call = read_call(model, signals | optional, {}, None)
        if call.batch or (belief is not None and belief.batch):
            raise ValueError("origin or belief has batch axes, but a live filter follows one sequence")
        carry, constants = first_belief(model, call) if belief is None else resume(model, call, belief)
        row, one = {name: values[0] for name, values in call.rows.items()}, torch.ones((), dtype=torch.long)
        return dict(carry), dict(constants), piece(model, row, row["input"], 0 * one, one)

    def step(
        self, time: Any, input: Any, output: Any = None, context: Any = None, accuracy: Any = None
    ) -> np.ndarray:
        """Take one sample, as arrays, tensors or lists, and give the new state. No `output` means none measured.

        `time` is in seconds as a float, or in nanoseconds as an integer. A sample that is refused changes nothing.
        """
        row, before = self._row, self._time
        if type(time) is float and type(before) is float and 0 <= time - before < math.inf:
            interval = time - before
        else:
            time, interval = _timed(time, before)
        _put(row["input"], input, "input")
        _put(row["output"], output, "output")
        if context is not None or "context" in row:
            _put(row.get("context"), context, "context")
        if accuracy is not None or "accuracy" in row:
            _put(row.get("accuracy"), accuracy, "accuracy")
            self._check_accuracy(time)
        if "time" in row:
            self._tell_time(time if type(time) is float else time * NANOSECOND, interval)
        if self._noise is not None:
            self._add_features(self._noise)
        row["interval"][()] = interval
        if "exposure" in row:
            row["exposure"][()] = interval
            if not interval and before is not None:
                self._warn_if_dropped(time)
        if interval <= self._max_step or fits(interval, self._max_step):
            self._advance(time)
        else:
            self._bridge(time, interval)
        self._time, self._stepped = time, True
        return self._frozen.results["state"].copy()

    @property
    def covariance(self) -> np.ndarray:
        """Σ after the latest sample."""
        return self._results()["covariance"].copy()

    @property
    def estimate(self) -> Estimate:
        """All the results of the latest sample as tensors, with the belief."""
        frozen = self._frozen
        results, carry, constants = map(_tensors, (self._results(), frozen.carry, frozen.constants))
        return Estimate(self._layer, results, Belief((), carry, constants, self._time), timed=False)

    def _results(self) -> Arrays:
        if not self._stepped:
            raise ValueError("there is no estimate before the first sample; call step first")
        return self._frozen.results

    def _advance(self, time: float) -> None:
        frozen = self._frozen
        frozen.run()
        faults = frozen.next_carry["faults"]
        if any(faults.tolist()):
            if faults[0]:
                self._refuse_if_bad(time)
                raise DivergenceError(
                    f"the filter would diverge at time {time}: {DIVERGED}. It is left as it was"
                )
            messages = [message for message, count in zip(DOUBTS.values(), faults[1:], strict=True) if count]
            faults[:] = 0
            for message in messages:
                warnings.warn(message.format(f"at time {time}"), RuntimeWarning, stacklevel=3)
        frozen.accept()

    def _bridge(self, time: float, interval: float) -> None:
        """A long interval, in the pieces that `forward` would cut it into."""
        frozen, sample = self._frozen, _tensors(self._row)
        pieces = pieces_of(torch.tensor(interval, dtype=torch.float64), self._max_step)
        if pieces > _MOST_PIECES:
            raise ValueError(
                f"time {time} comes {interval:.6g} s after the sample before, which is over {_MOST_PIECES:,} steps "
                f"of max_step={self._max_step} s; check that it is in seconds"
            )
        carry, results = copy.deepcopy((frozen.carry, frozen.results))
        last_input = torch.from_numpy(carry.get("raw_input", carry["input"]))
        try:
            for remaining in torch.arange(int(pieces)).flip(0):
                for name, values in piece(self._model, sample, last_input, remaining, pieces).items():
                    self._row[name][...] = values.numpy()
                self._advance(time)
        except BaseException:
            for now, earlier in ((frozen.carry, carry), (frozen.results, results)):
                for name, saved in earlier.items():
                    now[name][...] = saved
            raise

    def _refuse_if_bad(self, time: float) -> None:
        """Too dear for every sample, so it waits for a sign that something is wrong."""
        for name, bad in bad_signals(self._model, _tensors(self._row)).items():
            if bad.any():
                advice = "only outputs may be missing, as NaN"
                advice = "give positive standard deviations" if name == "accuracy" else advice
                raise ValueError(f"{name} is {self._row[name].tolist()} at time {time}; {advice}")

    def _check_accuracy(self, time: float) -> None:
        row, has_default = self._row, self._model.has_output_noise
        for deviation, output in zip(row["accuracy"].tolist(), row["output"].tolist(), strict=True):
            if not (math.isnan(output) or is_usable(deviation, has_default)):
                self._refuse_if_bad(time)

    def _tell_time(self, seconds: float, interval: float) -> None:
        if interval and abs(seconds) * torch.finfo(self._model.dtype).eps > 0.04 * interval:
            raise ValueError(
                f"the system reads the time in {self._model.dtype}, which cannot resolve steps at {seconds} s"
            )
        self._row["time"][()] = seconds

    @torch.no_grad()
    def _add_features(self, noise: NoiseModel) -> None:
        row = {name: values[None] for name, values in _tensors(self._row).items()}
        context = row.get("context", row["input"][:, :0])
        if (features := noise.features(row["input"], row["output"], context)) is not None:
            self._row["features"][...] = features[0].numpy()

    def _warn_if_dropped(self, time: float) -> None:
        own = np.isnan(self._row.get("accuracy", np.nan)) & ~np.isnan(self._row["output"])
        if self._model.output_gain is not None and own.any():
            message = (
                "output_gain gives no weight to a sample at the same time as the one before, so that at "
            )
            warnings.warn(f"{message}{time} is dropped; give output_covariance", RuntimeWarning, stacklevel=3)


def _tensors(arrays: Arrays) -> dict[str, Tensor]:
    return {name: torch.from_numpy(values.copy()) for name, values in arrays.items()}


def _put(buffer: np.ndarray | None, values: Any, name: str) -> None:
    if buffer is None:
        raise ValueError(
            f"{name} is given, but this filter takes none"
            + "; use Live(..., accuracy=True)" * (name == "accuracy")
        )
    if type(values) is not np.ndarray:
        if values is None:
            buffer.fill(math.nan)
            return
        values = values.numpy(force=True) if isinstance(values, Tensor) else np.asarray(values, dtype=float)
    if values.shape != buffer.shape:
        raise ValueError(f"{name} has shape {values.shape}, but it must be {buffer.shape}")
    buffer[...] = values


def _timed(time: Any, before: float | None) -> tuple[float, float]:
    """The time as a Python number, and the seconds since the one before."""
    if type(time) not in (int, float):
        exact = time.numpy(force=True) if isinstance(time, Tensor) else np.asarray(time)
        if exact.ndim or exact.dtype.kind not in "fiu" or exact.itemsize < 8:
            raise TypeError(f"time is {time!r}; give seconds in float64, or nanoseconds as an integer")
        time = exact.item()
    if before is not None and type(time) is not type(before) and before:
        raise TypeError(f"time is {time!r} after {before!r}; keep to float seconds or to integer nanoseconds")
    ticks = 0 * time if before is None else time - before
    if not 0 <= ticks < math.inf:
        raise ValueError(f"time is {time}, after {before}; samples must have finite times, in order")
    if type(time) is int and 0 < ticks < SHORTEST_TICKS:
        raise ValueError(
            f"time is an integer, which means nanoseconds, yet it moved by only {ticks}; give floats"
        )
    return time, ticks * NANOSECOND if type(time) is int else float(ticks)
