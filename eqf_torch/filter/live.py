"""A filter in a live loop: frozen on purpose, so that a sample costs little more than the kernel."""

import copy
import math
import sys
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..scan import NotFusable, Tensors
from ..scan.running.frozen import Arrays, Frozen
from .belief import Belief, DivergenceError
from .call.arguments import piece, read_call
from .call.clock import fits, pieces_of
from .call.first import first_belief, resume
from .call.review import DIVERGED, DOUBTS
from .call.settings import check_settings
from .call.signals import bad_signals, is_usable
from .estimate import EVERYTHING, Estimate
from .history import SIGNALS, SPACING, Checkpoint, Entry, History, Replay, rounding
from .layer import EqF
from .parts.integrators import Sampled
from .parts.noise import NoiseModel
from .readings import Channels, as_time, put, timed, unit_of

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
        max_age: how many seconds late a reading may be for `insert`. With 0 no history is kept.
        max_rows: how many rows the history need hold at most, so that it is bounded if the clock stands still.
    """

    def __init__(
        self,
        eqf: EqF,
        origin: Any = None,
        *,
        belief: Belief | None = None,
        accuracy: bool = False,
        max_age: float = 0.0,
        max_rows: int = 10_000,
    ) -> None:
        if not 0 <= max_age < math.inf:
            raise ValueError(f"max_age is {max_age}; give the seconds that a reading may be late, or 0")
        if not 1 <= max_rows < math.inf:
            raise ValueError(f"max_rows is {max_rows}; give a positive number of rows")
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
        self._stepped = self._muted = False
        self._channels, self._max_age = Channels(model.signature.sensors), float(max_age)
        self._history = History(model, self._channels, self._max_age, max_rows) if max_age else None
        with torch.no_grad():
            groups = self._example(origin, belief, accuracy)
            rows = {name: values[None] for name, values in groups[2].items()}
            tensors = [values for group in groups for values in group.values()]
            binding, captured = layer._loop(EVERYTHING)._bind((*groups[:2], rows), (), tensors, True)
            self._frozen = Frozen(binding, captured, *groups)
        self._row = self._frozen.sample
        self._signals = {name: self._row[name] for name in SIGNALS if name in self._row}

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
        `output` and `accuracy` may be mappings by sensor name, with the other sensors missing.
        """
        row, before = self._row, self._time
        if type(time) is float and type(before) is float and 0 <= time - before < math.inf:
            interval = time - before
        else:
            time, interval = timed(time, before)
        put(row["input"], input, "input")
        put(row["output"], output, "output", self._channels)
        if context is not None or "context" in row:
            put(row.get("context"), context, "context")
        if accuracy is not None or "accuracy" in row:
            put(row.get("accuracy"), accuracy, "accuracy", self._channels)
            self._check_accuracy(time)
        if "time" in row:
            self._check_resolution(time * unit_of(time), interval)
        if (history := self._history) is None:
            self._take(time, interval)
        else:
            entry = Entry(
                time, _copied(self._signals), self._checkpoint() if history.wants_checkpoint else None
            )
            self._take(time, interval)
            history.append(entry)
        return self._frozen.results["state"].copy()

    def insert(self, time: Any, output: Any, context: Any = None, accuracy: Any = None) -> np.ndarray:
        """Take a reading by its own stamp, as if it had come on time, and give the new state at the latest sample.

        It joins the row at that time if its sensors are free there. Otherwise it gets a row of its own, with the input
        that the filter's `interpolation` gives there and, by default, the context of the row after it. The rows from
        there on are then run again. A stamp after the latest sample is a step with the input held.

        A reading that is too old, is bad, or would make the filter diverge raises a ValueError and changes nothing.
        """
        time, latest = as_time(time, self._time), self._time
        if not math.isfinite(time):
            raise ValueError(f"time is {time}; a reading must have a finite stamp")
        reading = self._reading(time, output, context, accuracy)
        try:
            if latest is None or time - latest > rounding(time, latest):
                return self.step(time, self._held_input(), **reading)
            age, slack = (ticks * unit_of(time) for ticks in (latest - time, rounding(time, latest)))
            if age > self._max_age * (1 + 1e-12) + slack:
                raise ValueError(
                    f"the reading at time {time} is {age:.6g} s old, which is over max_age={self._max_age}; "
                    "drop it, or build Live with a larger max_age"
                )
            if self._history is not None and (replay := self._history.with_reading(time, reading)):
                self._history.replace(replay.start, self._replay(replay, unit_of(time)))
                return self._frozen.results["state"].copy()
            if age > slack:
                raise ValueError(
                    f"the reading at time {time} is {age:.6g} s old, which is older than the history holds: that "
                    "goes back by max_rows rows, and no further than the belief that Live was given"
                )
            return self.step(latest, self._held_input(), **reading)
        except DivergenceError as error:
            raise ValueError(f"the reading at time {time} is refused, for with it {error}") from error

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

    def _reading(self, time: float, output: Any, context: Any, accuracy: Any) -> Arrays:
        """Checked, with a context only if one is given."""
        row, given = self._row, {"output": output}
        given |= {} if context is None else {"context": context}
        given |= {} if accuracy is None and "accuracy" not in row else {"accuracy": accuracy}
        for name, values in given.items():
            put(row.get(name), values, name, None if name == "context" else self._channels)
        if np.isinf(row["output"]).any():
            self._refuse_if_bad(time, "output")
        if "accuracy" in row:
            self._check_accuracy(time)
        return {name: row[name].copy() for name in given}

    def _held_input(self) -> np.ndarray | None:
        if self._model.holds_inputs:
            return None
        if self._time is None and self._row["input"].size:
            raise ValueError("there is no input to hold before the first sample; call step first")
        return Checkpoint(self._time, self._frozen.carry).last_input

    def _checkpoint(self) -> Checkpoint:
        return Checkpoint(self._time, _copied(self._frozen.carry))

    def _replay(self, replay: Replay, unit: float) -> list[Entry]:
        """Run its rows, and give them with new checkpoints."""
        frozen, entries = self._frozen, []
        present, results = self._checkpoint(), _copied(frozen.results)
        try:
            self._rewind(replay.before)
            for k, entry in enumerate(replay.entries):
                entries.append(Entry(entry.time, entry.signals, None if k % SPACING else self._checkpoint()))
                _write(self._signals, entry.signals)
                self._muted = entry is not replay.changed  # the other rows have had their warnings
                self._take(entry.time, 0.0 if self._time is None else (entry.time - self._time) * unit)
        except BaseException:
            self._rewind(present)
            _write(frozen.results, results)
            raise
        finally:
            self._muted = False
        return entries

    def _rewind(self, checkpoint: Checkpoint) -> None:
        _write(self._frozen.carry, checkpoint.carry)
        self._time = checkpoint.time

    def _take(self, time: float, interval: float) -> None:
        """Run the row whose signals have been written."""
        row = self._row
        if "time" in row:
            row["time"][()] = time * unit_of(time)
        if self._noise is not None:
            self._add_features(self._noise)
        row["interval"][()] = interval
        if "exposure" in row:
            row["exposure"][()] = interval
            if not interval and self._time is not None:
                self._warn_if_dropped(time)
        if interval <= self._max_step or fits(interval, self._max_step):
            self._advance(time)
        else:
            self._bridge(time, interval)
        self._time, self._stepped = time, True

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
                self._warn(message.format(f"at time {time}"))
        frozen.accept()

    def _bridge(self, time: float, interval: float) -> None:
        """A long interval, in the pieces that `forward` would cut it into."""
        frozen, sample = self._frozen, _tensors(self._row)
        pieces = pieces_of(self._model.bridged(torch.tensor(interval, dtype=torch.float64)), self._max_step)
        if pieces > _MOST_PIECES:
            raise ValueError(
                f"time {time} comes {interval:.6g} s after the sample before, which is over {_MOST_PIECES:,} steps "
                f"of max_step={self._max_step} s; check that it is in seconds"
            )
        before, results = self._checkpoint(), _copied(frozen.results)
        last_input = torch.from_numpy(before.last_input)
        try:
            for remaining in torch.arange(int(pieces)).flip(0):
                for name, values in piece(self._model, sample, last_input, remaining, pieces).items():
                    self._row[name][...] = values.numpy()
                self._advance(time)
        except BaseException:
            self._rewind(before)
            _write(frozen.results, results)
            raise

    def _refuse_if_bad(self, time: float, only: str | None = None) -> None:
        """Too dear for every sample, so it waits for a sign that something is wrong."""
        for name, bad in bad_signals(self._model, _tensors(self._row)).items():
            if bad.any() and only in (None, name):
                advice = "only outputs may be missing, as NaN"
                if name == "accuracy":
                    advice = "give positive standard deviations"
                elif name == "input" and self._model.holds_inputs:
                    advice = "it must be finite, or None if this row has no sample of it"
                raise ValueError(f"{name} is {self._row[name].tolist()} at time {time}; {advice}")

    def _check_accuracy(self, time: float) -> None:
        row, has_default = self._row, self._model.has_output_noise
        for deviation, output in zip(row["accuracy"].tolist(), row["output"].tolist(), strict=True):
            if not (math.isnan(output) or is_usable(deviation, has_default)):
                self._refuse_if_bad(time, "accuracy")

    def _check_resolution(self, seconds: float, interval: float) -> None:
        if interval and abs(seconds) * torch.finfo(self._model.dtype).eps > 0.04 * interval:
            raise ValueError(
                f"the system reads the time in {self._model.dtype}, which cannot resolve steps at {seconds} s"
            )

    @torch.no_grad()
    def _add_features(self, noise: NoiseModel) -> None:
        row = {name: values[None] for name, values in _tensors(self._row).items()}
        context = row.get("context", row["input"][:, :0])
        if (features := noise.features(row["input"], row["output"], context)) is not None:
            self._row["features"][...] = features[0].numpy()

    def _warn_if_dropped(self, time: float) -> None:
        own = np.isnan(self._row.get("accuracy", np.nan)) & ~np.isnan(self._row["output"])
        if self._model.noise_is_density(()) and own.any():
            message = (
                "output_gain gives no weight to a sample at the same time as the one before, so that at "
            )
            self._warn(f"{message}{time} is dropped; give output_covariance")

    def _warn(self, message: str) -> None:
        """At the line that called `step` or `insert`."""
        level = 1
        while sys._getframe(level - 1).f_globals is globals():
            level += 1
        if not self._muted:
            warnings.warn(message, RuntimeWarning, stacklevel=level)


def _tensors(arrays: Arrays) -> dict[str, Tensor]:
    return {name: torch.from_numpy(values.copy()) for name, values in arrays.items()}


def _copied(arrays: Arrays) -> Arrays:
    return {name: values.copy() for name, values in arrays.items()}


def _write(buffers: Arrays, arrays: Arrays) -> None:
    for name, values in arrays.items():
        buffers[name][...] = values
