"""Recordings stacked for one call of the filter."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..filter import Belief, Delay, EqF, Estimate
from ..pipeline import Pipeline, filter_of
from ..recordings import Recording
from ..recordings.copies import for_joint
from ..recordings.outages import Outages
from ..scan.host import has_float64


class Stretch(NamedTuple):
    """A recording whose first `warmup` samples are filtered but not scored."""

    recording: Recording
    warmup: int = 0
    continues: bool = False
    """Whether it goes on from the stretch in its place in the batch before."""
    idle: bool = False
    """Whether it only holds a place, and is not filtered at all."""
    from_truth: tuple[float | Sequence[float], int] | None = None
    """To start from its first truth: the deviations of a perturbation in the Lie algebra, and the seed of that."""


class Hidden(NamedTuple):
    """What the filter was not shown."""

    outputs: Tensor
    """All the outputs as they were."""
    scored: Tensor
    """The hidden readings to compare with, `(*batch, T, output_dim)`."""
    last: Tensor
    """The last of those in each outage that the recording covers whole, `(*batch, T)`."""
    delay: Delay | None
    """The filter's, since a late reading is to be compared with an earlier state."""


@dataclass(frozen=True)
class Batch:
    """B padded recordings. Independent landmarks are a second batch axis, or the parts of a joint system.

    Attributes:
        times: in float64, so on the CPU if the filter's device has none.
        truth: `(*batch, T, *shape)`, with its gaps filled so that no NaN can reach a gradient.
        scored: where the truth counts: `(*batch, T)`, or `(B, T, parts)` for a joint system.
        counted: the samples after the warm-up and before the padding, which broadcasts to `(*batch, T)`.
        accuracy: the standard deviation that each output reports, or NaN; None if no recording has any.
        true_heading: `(B,)`, False where only the inclination of the truth is known.
        signals: the recordings' raw signals, for a pipeline, in their own dtypes and on the CPU.
    """

    names: tuple[str, ...]
    times: Tensor
    inputs: Tensor
    outputs: Tensor
    lengths: Tensor
    context: Tensor | None
    origin: Tensor | None
    truth: Tensor | None
    scored: Tensor | None
    counted: Tensor
    true_heading: Tensor
    continues: bool
    accuracy: Tensor | None = None
    hidden: Hidden | None = None
    signals: dict[str, Tensor] | None = None

    @classmethod
    def of(cls, stretches: Sequence[Stretch], eqf: EqF | Pipeline) -> "Batch":
        """Lay out recordings for this filter. Their first guesses are used only if it has no origin."""
        parts, continues = eqf.system.parts, stretches[0].continues
        recordings = [_fitted(stretch.recording, eqf) for stretch in stretches]
        model, eqf = eqf, filter_of(eqf)
        if len({len(recording.copies) for recording in recordings}) > 1:
            raise ValueError("some recordings hold several landmarks and some do not; train on one kind")
        shared = (1,) * len(recordings[0].copies)

        def stack(name: str, fill: float) -> Tensor:
            return _stack([getattr(recording, name) for recording in recordings], name, fill)

        def signal(name: str) -> Tensor:
            values = stack(name, 0)
            return values.reshape(len(values), *shared, *values.shape[1:])

        def each(values: list[int]) -> Tensor:
            return torch.tensor(values).reshape(-1, *shared)

        times, outputs = signal("times"), stack("outputs", torch.nan)
        lengths = each([len(stretch.recording) * (not stretch.idle) for stretch in stretches])
        index = torch.arange(times.shape[-1])
        counted = (index >= each([s.warmup for s in stretches])[..., None]) & (index < lengths[..., None])
        truth = scored = origin = accuracy = None
        if any(recording.accuracy is not None for recording in recordings):
            reported = [r.outputs * torch.nan if r.accuracy is None else r.accuracy for r in recordings]
            accuracy = _stack(reported, "accuracies", torch.nan)
        if truths := _truths(recordings):
            truth, axes = _stack(truths, "truths", torch.nan), outputs.ndim - 1 + (parts > 1)
            known = truth.isfinite().flatten(axes).all(-1)
            chosen = _stack([_chosen(r, parts) for r in recordings], "scored", False)
            scored = known & chosen & widened(counted, known)
            filler = truth.flatten(0, axes - 1)[known.flatten().byte().argmax()].nan_to_num(1.0)
            truth = torch.where(widened(known, truth), truth, filler)
        if (eqf.origin is None or stretches[0].from_truth) and not continues:
            each_start = zip(recordings, stretches, strict=True)
            origin = _stack([_first_guess(r, eqf, s.from_truth) for r, s in each_start], "origins", torch.nan)
            origin = torch.where(origin.isnan(), eqf.system.origin.cpu(), origin)
        fields = {
            "inputs": signal("inputs"),
            "outputs": outputs,
            "lengths": lengths,
            "context": None if recordings[0].context is None else signal("context"),
            "origin": origin,
            "truth": truth,
            "scored": scored,
            "counted": counted,
            "true_heading": torch.tensor([recording.true_heading for recording in recordings]),
            "accuracy": accuracy,
        }
        moved: dict[str, Any] = {
            name: x if x is None else x.to(eqf.dtype if x.is_floating_point() else x.dtype).to(eqf.device)
            for name, x in fields.items()
        }
        names = tuple(recording.name for recording in recordings)
        times = times.to(eqf.device) if has_float64(eqf.device) else times
        signals = _signals(recordings, shared) if isinstance(model, Pipeline) else None
        return cls(names, times, continues=continues, signals=signals, **moved)

    @property
    def live(self) -> Tensor:
        """Which sequences have any samples, `(*batch,)`."""
        return (self.lengths > 0).expand(self.outputs.shape[:-2])

    def without(self, sequences: Tensor, eqf: EqF | Pipeline) -> "Batch":
        """The batch with these sequences emptied. Its shape stays, so that a carried belief still fits."""
        origin, scored = self.origin, self.scored
        if origin is not None:
            origin = torch.where(widened(sequences, origin), eqf.system.origin, origin)
        return replace(
            self,
            lengths=torch.where(sequences, 0, self.lengths),
            origin=origin,
            scored=None if scored is None else scored & ~widened(sequences, scored),
            counted=self.counted & ~sequences[..., None],
        )

    def hiding(self, outages: Outages | None, eqf: EqF | Pipeline, at_random: bool = False) -> "Batch":
        """The batch with a second axis for the runs of these outages, and their readings taken out."""
        if outages is None:
            return self
        eqf, times = filter_of(eqf), self.times.cpu().flatten(1)[:, None]
        # A belief that is carried over has had its time to settle.
        seconds = times - times[..., :1] + outages.first * self.continues
        starts = outages.starts(seconds, torch.rand(len(times), 1, 1).to(times) if at_random else 0.0)
        whole = starts + outages.length <= seconds.amax(-1, keepdim=True)
        starts, whole = (x.reshape(*x.shape[:2], *self.times.shape[1:]) for x in (starts, whole))

        def runs(values: Tensor) -> Tensor:
            return values[:, None].expand(-1, outages.runs, *values.shape[1:])

        sizes = [sensor.dim for sensor in eqf.signature.sensors]
        hide, score = (mask.repeat_interleave(torch.tensor(sizes)) for mask in outages.masks(eqf.signature))
        outputs, out = runs(self.outputs), starts.isfinite()[..., None]
        readings = self.outputs.cpu().isfinite().split(sizes, -1)
        measured = torch.cat([each.all(-1, keepdim=True).expand_as(each) for each in readings], -1)
        scored = out & score & runs(measured)
        # A reading is the last of its outage if the next one that is scored lies in another.
        own = torch.where(scored.any(-1), starts, torch.inf)
        following = (
            torch.nn.functional.pad(own[..., 1:], (0, 1), value=torch.inf).flip(-1).cummin(-1).values.flip(-1)
        )
        shared = {name: getattr(self, name) for name in ("times", "inputs", "lengths", "context", "counted")}
        each = {name: getattr(self, name) for name in ("origin", "accuracy", "truth", "scored")}
        fields = {name: values[:, None] for name, values in shared.items() if values is not None}
        fields |= {name: runs(values) for name, values in each.items() if values is not None}
        hidden = Hidden(outputs, scored.to(eqf.device), (whole & (own < following)).to(eqf.device), eqf.delay)
        shown = outputs.masked_fill((out & hide).to(eqf.device), torch.nan)
        signals = self.signals and {name: values[:, None] for name, values in self.signals.items()}
        return replace(self, outputs=shown, hidden=hidden, signals=signals, **fields)

    def options(self) -> dict[str, Any]:
        """The arguments of a call after the times, the inputs and the outputs."""
        options = {name: getattr(self, name) for name in ("origin", "lengths", "context", "accuracy")}
        return options if self.signals is None else options | {"signals": self.signals}

    def run(
        self, eqf: EqF | Pipeline, keep: Collection[str], belief: Belief | None = None
    ) -> tuple[Estimate, "Batch"]:
        """Filter, and again without any sequence that diverges. Also gives the batch that is left."""

        def call(batch: Batch, on_divergence: str) -> Estimate:
            signals = batch.times, batch.inputs, batch.outputs
            return eqf(*signals, **batch.options(), belief=belief, keep=keep, on_divergence=on_divergence)

        estimate = call(self, "flag")
        if not estimate.diverged.any():
            return estimate, self
        # Masking the loss would not do: zero times a NaN slope is still NaN.
        rest = self.without(estimate.diverged, eqf)
        return call(rest, "raise"), rest


def in_float64(values: Tensor) -> Tensor:
    """On the CPU, if their device has no float64, as Apple's MPS has not."""
    return (values if has_float64(values.device) else values.cpu()).double()


def widened(mask: Tensor, values: Tensor) -> Tensor:
    """`mask` with trailing axes of size 1, so that it broadcasts over the leading axes of `values`."""
    return mask.reshape(*mask.shape, *[1] * (values.ndim - mask.ndim))


def _fitted(recording: Recording, eqf: EqF | Pipeline) -> Recording:
    """The recording in the layout of the filter's system, with its sizes checked."""
    copies, name = eqf.system.parts, recording.name
    if copies > 1 and recording.copies:
        recording = for_joint(recording, copies)
    if isinstance(eqf, Pipeline):  # its call checks them
        return recording
    context = 0 if recording.context is None else recording.context.shape[-1]
    found = recording.inputs.shape[-1], recording.outputs.shape[-1], context
    wanted = eqf.signature.input_dim, eqf.signature.output_dim, eqf.signature.context_dim
    if found != wanted:
        raise ValueError(
            f"{name} has {found} inputs, outputs and context values, but this {type(eqf.system).__name__} "
            f"takes {wanted}; choose the system or the saved filter that suits the data"
        )
    return recording


def _chosen(recording: Recording, copies: int) -> Tensor:
    shape = (*recording.copies, len(recording), *[copies] * (copies > 1))
    everything = torch.ones(shape, dtype=torch.bool)
    return everything if recording.scored is None else everything & widened(recording.scored, everything)


def _signals(recordings: Sequence[Recording], shared: tuple[int, ...]) -> dict[str, Tensor]:
    """Those that all the recordings have."""
    each, stacked = [recording.signals or {} for recording in recordings], {}
    for name in (name for name in each[0] if all(name in one for one in each)):
        if len({(one[name].shape[1:], one[name].dtype) for one in each}) > 1:
            raise ValueError(f"the recordings' {name} differ in shape or dtype; make them alike")
        values = _stack([one[name] for one in each], name, 0)
        stacked[name] = values.reshape(len(values), *shared, *values.shape[1:])
    return stacked


@torch.no_grad()
def _near_truth(recording: Recording, eqf: EqF, spread: float | Sequence[float], seed: int) -> Tensor:
    system, copies = eqf.system, recording.copies
    assert recording.truth is not None
    truth = system.state_from(recording.truth.select(len(copies), 0).to(system.origin))
    if truth.shape[len(copies) :] != system.origin.shape:
        raise ValueError(
            f"from_truth needs a whole state, {tuple(system.origin.shape)}, but the truth of {recording.name} has "
            f"shape {tuple(truth.shape[len(copies) :])}; the system's state_from can complete it"
        )
    if (deviations := torch.tensor(spread)).shape not in ((), (system.group.dim,)):
        raise ValueError(f"from_truth is {spread}; give one standard deviation, or {system.group.dim}")
    states = truth.reshape(-1, *system.origin.shape)
    draws = torch.randn(len(states), system.group.dim, generator=torch.Generator().manual_seed(seed))
    moved = map(system.act, system.group.exp((deviations * draws).to(truth)), states)
    return torch.stack(list(moved)).reshape(truth.shape).cpu().double()


def _first_guess(recording: Recording, eqf: EqF, from_truth: Any = None) -> Tensor:
    """The recording's own, or else the system's origin, which says nothing of a later window."""
    if from_truth:
        return _near_truth(recording, eqf, *from_truth)
    if recording.origin is not None:
        return eqf.system.state_from(recording.origin)
    if recording.times[0] > 0:
        raise ValueError(
            f"{recording.name} has no first guess here, and the filter has no origin; give the filter "
            "one, set from_truth, or add origin columns and train on whole recordings or with a carried belief"
        )
    return eqf.system.origin.cpu().double().expand(*recording.copies, *eqf.system.origin.shape)


def _stack(tensors: Sequence[Tensor], name: str, fill: float) -> Tensor:
    """Stack, with every axis padded to its largest size."""
    if len({tensor.ndim for tensor in tensors}) > 1:
        raise ValueError(f"the recordings' {name} differ in shape; train on recordings of one system")
    shape = [max(sizes) for sizes in zip(*(tensor.shape for tensor in tensors), strict=True)]
    stacked = tensors[0].new_full((len(tensors), *shape), fill, device="cpu")
    for row, tensor in zip(stacked, tensors, strict=True):
        row[tuple(map(slice, tensor.shape))] = tensor
    return stacked


def _truths(recordings: Sequence[Recording]) -> list[Tensor]:
    """Each recording's truth, all NaN where it has none; or nothing, if none has any."""
    shapes = {r.truth.shape[len(r.copies) + 1 :] for r in recordings if r.truth is not None}
    if len(shapes) > 1:
        raise ValueError("the recordings' truths differ in shape; train on recordings of one system")
    return [
        r.inputs.new_full((*r.copies, len(r), *shape), torch.nan) if r.truth is None else r.truth
        for shape in shapes
        for r in recordings
    ]
