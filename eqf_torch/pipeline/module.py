"""A filter with networks before and after it, as one module."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from ..filter import Belief, EqF, Estimate
from ..filter.checks import as_tensor, broadcast, refuse
from ..filter.estimate import ON_REQUEST, RESULTS
from ..symmetry import System
from . import networks
from .memory import Memory
from .probes import unstreamed

_STANDARD = ("inputs", "outputs", "context", "accuracy")
_ARGUMENTS = ("times", "measured", *_STANDARD)
_READABLE = (RESULTS | ON_REQUEST) - {"health", "log_likelihood", "sensor_nis", "sensor_log_likelihood"}


class PipelineEstimate(Estimate):
    """An `Estimate`, with what the network `before` the filter gave, by name, and the result of the one `after`."""

    __slots__ = ("after", "before")
    before: dict[str, Tensor]
    after: Tensor | None


class Pipeline(nn.Module):
    """A filter with any module before it and any after it, which is trained, saved and run as one.

    A network asks for what it reads by the names of the arguments of its `forward`, and gets each as `(N, T, ...)`, in
    its own dtype and on its own device. The state of an RNN, GRU or LSTM in it is carried in the belief.

    Args:
        filter: the filter.
        before: reads any of "times", "inputs", "outputs", "measured", "context", "accuracy" and the `signals` of the
            call. It gives a dictionary with any of "inputs", "outputs", "variances", "measured", "context" and the
            filter's four gains, which replace those of the call.
        after: reads results of the filter, such as "state" and "covariance", and gives one tensor. If it has one
            argument of another name, that is the state.
        reads, gives: the names of the arguments and the results of `before`, where it does not name them itself.
        history: the number of earlier rows that `before` is given too, as a convolution along time needs. They are
            carried in the belief, and at the start the first row stands for them.
        sizes: the shape of one sample of each signal that `before` reads; by default as in the first call.
    """

    def __init__(
        self,
        filter: EqF,
        before: nn.Module | None = None,
        after: nn.Module | None = None,
        *,
        reads: Sequence[str] | None = None,
        gives: Sequence[str] | None = None,
        history: int = 0,
        sizes: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(filter, EqF):
            raise TypeError(f"filter is a {type(filter).__name__}; give an EqF")
        for role, network in {"before": before, "after": after}.items():
            if not isinstance(network, nn.Module | None):
                raise TypeError(
                    f"{role} is a {type(network).__name__}; give an instance of an nn.Module, or None"
                )
        if type(history) is not int or history < 0 or (before is None and (history or reads or gives)):
            raise ValueError(
                f"history is {history!r}; it counts rows, and like reads and gives it is for before="
            )
        self.filter, self.before, self.after, self.history = filter, before, after, history
        self.reads = _names(reads) or (() if before is None else networks.asked_by(before))
        self.gives = _names(gives)
        self.sizes = {name: tuple(size) for name, size in (sizes or {}).items()}
        if before is not None and not self.reads:
            raise ValueError(
                f"{type(before).__name__}.forward names no argument; say what it reads with reads="
            )
        asked = () if after is None else networks.asked_by(after)
        self.after_reads = (
            ("state",) if after is not None and len(asked) < 2 and not _READABLE & {*asked} else asked
        )
        if unknown := set(self.after_reads) - _READABLE:
            raise ValueError(f"after reads {min(unknown)!r}; the filter gives {', '.join(sorted(_READABLE))}")
        self._streams: bool | None = None

    @property
    def system(self) -> System:
        return self.filter.system

    def forward(
        self,
        times: Tensor,
        inputs: Tensor | None = None,
        outputs: Tensor | None = None,
        origin: Tensor | None = None,
        *,
        signals: Mapping[str, Tensor] | None = None,
        belief: Belief | None = None,
        **options: Any,
    ) -> PipelineEstimate:
        """As `EqF.forward`. `signals` are raw ones by name, such as images, each `(*batch, T, ...)`."""
        call = {"times": times, "inputs": inputs, "outputs": outputs, "origin": origin, **options}
        given, kept = self._prepared(call, signals, belief)
        earlier = belief
        if isinstance(belief, Belief):
            self._warn_unless_streamed()
            belief = replace(belief, _carry={k: x for k, x in belief._carry.items() if "/" not in k})
        if (keep := call.get("keep")) is not None:
            call["keep"] = {*([keep] if isinstance(keep, str) else keep), *self.after_reads}
        elif "predicted_covariance" in self.after_reads:
            call["keep"] = RESULTS | ON_REQUEST
        plain = self.filter(**self._arguments(call, given), belief=belief)

        batch, result = plain.belief.batch, None
        if self.after is not None:
            read = {name: _flat(getattr(plain, name), batch) for name in self.after_reads}
            after, remembered = self._after(read, _memory(earlier, "after", batch), _lengths(call, batch))
            result = after["after"].reshape(*batch, *after["after"].shape[1:])
            kept |= {f"after/{key}": x.reshape(*batch, *x.shape[1:]) for key, x in remembered.items()}
        kept = {key: x.to(self.filter.device) for key, x in kept.items()}
        carried = replace(plain.belief, _carry={**plain.belief._carry, **kept})
        estimate = PipelineEstimate(self.filter, plain._results, carried)
        estimate.before, estimate.after = given, result
        return estimate

    def prepare(
        self, times: Tensor, inputs: Tensor | None = None, outputs: Tensor | None = None, **options: Any
    ) -> dict[str, Tensor]:
        """What `before` gives for the arguments of `forward`, without running the filter."""
        call = {"times": times, "inputs": inputs, "outputs": outputs, **options}
        return self._prepared(call, options.get("signals"), options.get("belief"))[0]

    def _prepared(
        self, call: Mapping[str, Any], signals: Mapping[str, Any] | None, belief: Belief | None = None
    ) -> tuple[dict[str, Tensor], Memory]:
        """What `before` gives for a call, and its memory, with the call's batch axes."""
        raw = (name for name in self.reads if name not in (*_ARGUMENTS, *(signals or ())))
        if loose := [name for name in raw if call.get(name) is not None]:
            entries = ", ".join(f"{name!r}: ..." for name in loose)
            raise ValueError(
                f"{loose[0]} was passed as a keyword, but it is a raw signal; pass signals={{{entries}}}"
            )
        if self.before is None:
            return {}, {}
        known: dict[str, Any] = {name: call.get(name) for name in ("times", *_STANDARD)}
        known = {
            k: x if isinstance(x, Tensor) else as_tensor(k, x, None, self.filter.device)
            for k, x in known.items()
            if x is not None
        }
        shapes = {name: x.shape[: -1 if name == "times" else -2] for name, x in known.items()}
        if call.get("origin") is not None:
            shapes["origin"] = torch.as_tensor(call["origin"]).shape[: -self.system.origin.ndim or None]
        batch = broadcast(shapes | ({} if belief is None else {"belief": belief.batch}))
        rows = known["times"].shape[-1]
        known = {name: x[(None,) * (len(batch) - len(shapes[name]))] for name, x in known.items()}
        known |= {name: torch.as_tensor(x) for name, x in (signals or {}).items() if name not in known}
        read = {}
        for name in dict.fromkeys("outputs" if name == "measured" else name for name in self.reads):
            if name not in known:
                raise ValueError(
                    f"{type(self.before).__name__} reads {name!r}, but there are only {', '.join(known)}; "
                    f"give the recording that signal, or the call signals={{{name!r}: ...}}, or name the "
                    "arguments of its forward for what they read"
                )
            self._check_shape(name, known[name], batch, rows)
            read[name] = _flat(known[name], batch)
        memory = _memory(belief, "before", batch)
        given, memory = self._before(read, memory, _lengths(call, batch))
        self.sizes |= {name: tuple(values.shape[2:]) for name, values in read.items()}
        given, memory = (
            {k: x.reshape(*batch, *x.shape[1:]) for k, x in one.items()} for one in (given, memory)
        )
        return given, {f"before/{key}": x for key, x in memory.items()}

    def _check_shape(self, name: str, values: Tensor, batch: tuple[int, ...], rows: int) -> None:
        axes, size = len(batch), self.sizes.get(name)
        fits = values.shape[axes : axes + 1] == (rows,) and size in (None, values.shape[axes + 1 :])
        if not (fits and all(own in (1, other) for own, other in zip(values.shape, batch, strict=False))):
            wanted = ", ".join(map(str, (*batch, rows, *(["..."] if size is None else size))))
            raise ValueError(
                f"{name} has shape {tuple(values.shape)}, but {type(self.before).__name__} reads ({wanted}), after "
                "the batch axes of times, inputs, outputs and origin"
            )

    def _before(
        self, read: Mapping[str, Tensor], memory: Memory, lengths: Tensor | None = None
    ) -> tuple[dict[str, Tensor], Memory]:
        """For signals `(N, T, ...)`. Exported code traces this, so it does not branch on a value.

        A NaN would spoil the network's gradients, so it sees zeros, and what it makes of them counts as missing.
        """
        assert self.before is not None
        count, rows = next(iter(read.values())).shape[:2]
        gaps = {name: x.isnan() for name, x in read.items() if x.is_floating_point()}
        seen = {name: torch.where(gaps[name], 0, x) if name in gaps else x for name, x in read.items()}
        seen |= {"measured": ~gaps["outputs"]} if "outputs" in gaps else {}
        result, memory = networks.run(
            self.before, {x: seen[x] for x in self.reads}, memory, lengths, self.history
        )
        given = {
            name: networks.last_rows(
                f"{type(self.before).__name__}'s {name}", values, count, rows, self.history
            )
            for name, values in networks.by_name(self.before, result, self.gives).items()
        }
        given |= {k: x[..., None] for k, x in given.items() if x.ndim == 2 and k not in networks.GAINS}
        for name in given.keys() & {"inputs", "outputs"}:
            for source, gap in gaps.items():
                if source == "outputs" and (name == "inputs" or "measured" in (*given, *self.reads)):
                    continue  # the network has its own way with those gaps
                if source != name or gap.shape != given[name].shape:
                    gap = gap.reshape(count, rows, -1)
                    gap = (
                        gap.all(-1, True) & bool(gap.shape[-1]) if source == "outputs" else gap.any(-1, True)
                    )
                if source != "accuracy":
                    given[name] = torch.where(gap.to(given[name].device), torch.nan, given[name])
        return given, memory

    def _after(
        self, read: Mapping[str, Tensor], memory: Memory, lengths: Tensor | None = None
    ) -> tuple[dict[str, Tensor], Memory]:
        assert self.after is not None
        result, memory = networks.run(self.after, read, memory, lengths)
        result, who = result[0] if isinstance(self.after, nn.RNNBase) else result, type(self.after).__name__
        if not isinstance(result, Tensor):
            raise ValueError(
                f"{who} gave a {type(result).__name__}; a network after the filter gives one tensor"
            )
        count, rows = next(iter(read.values())).shape[:2]
        return {"after": networks.last_rows(f"{who}'s result", result, count, rows, 0)}, memory

    def _arguments(self, call: Mapping[str, Any], given: Mapping[str, Tensor]) -> dict[str, Any]:
        """The filter's, with what the network gave in place of the call's own."""
        if "variances" in given:
            variances = given["variances"].detach()
            refuse(
                "variances",
                variances,
                variances <= 0,
                f"{type(self.before).__name__} must give positive ones",
            )
        return {**call, **self._for_filter(given, call["outputs"])}

    def _for_filter(self, given: Mapping[str, Tensor], outputs: Tensor | None) -> dict[str, Any]:
        eqf = self.filter
        found: dict[str, Any] = {
            name: x.to(eqf.device, torch.bool if name == "measured" else eqf.dtype)
            for name, x in given.items()
        }
        if "outputs" in found:
            found["accuracy"] = None  # that of the raw readings says nothing of these
        if "measured" in found:
            own = as_tensor("outputs", found.get("outputs", outputs), eqf.dtype, eqf.device)
            found["outputs"] = torch.where(found.pop("measured"), own, torch.nan)
        if "variances" in found:
            deviations = found.pop("variances").sqrt()
            wide = deviations.shape[-1] == 1
            found["accuracy"] = (
                deviations.expand(*deviations.shape[:-1], eqf.signature.output_dim) if wide else deviations
            )
        return found

    def networks(self) -> dict[str, nn.Module]:
        """Those of `before` and `after` that it has."""
        return {role: x for role, x in {"before": self.before, "after": self.after}.items() if x is not None}

    def _warn_unless_streamed(self) -> None:
        if self._streams is None:
            self._streams = unstreamed(self) is None
        if not self._streams:
            warnings.warn(
                "a network looks further along time than a belief carries, so these results differ from those of "
                "one call; filter the sequence whole, or set the pipeline's history",
                stacklevel=2,
            )

    def extra_repr(self) -> str:
        return f"reads={self.reads}, history={self.history}"


def filter_of(model: EqF | Pipeline) -> EqF:
    return model.filter if isinstance(model, Pipeline) else model


def _names(names: Sequence[str] | None) -> tuple[str, ...] | None:
    return None if names is None else (names,) if isinstance(names, str) else tuple(names)


def _flat(values: Tensor, batch: tuple[int, ...]) -> Tensor:
    """With one batch axis, from as many as `batch` has."""
    own = values.shape[len(batch) :]
    return values.expand(*batch, *own).reshape(math.prod(batch), *own)


def _memory(belief: Belief | None, role: str, batch: tuple[int, ...]) -> Memory:
    if not isinstance(belief, Belief):
        return {}
    more, start = (None,) * (len(batch) - len(belief.batch)), f"{role}/"
    return {
        k.removeprefix(start): _flat(x[more], batch) for k, x in belief._carry.items() if k.startswith(start)
    }


def _lengths(call: Mapping[str, Any], batch: tuple[int, ...]) -> Tensor | None:
    """Of each sequence, if any is padded. The filter refuses those that make no sense."""
    if call.get("lengths") is None:
        return None
    lengths, rows = torch.as_tensor(call["lengths"]).long(), torch.as_tensor(call["times"]).shape[-1]
    return None if (lengths == rows).all() else lengths.expand(batch).reshape(-1).clamp(0, rows)
