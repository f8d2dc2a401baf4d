"""Noise levels that a network sets, sample by sample."""

import torch
from torch import Tensor, nn

from ...symmetry import Sample, Signature, System
from ...symmetry.algebra import eye
from ..learned.layers import blank
from ..maths.covariance import transform
from .gain import bounded


class NoiseModel(nn.Module):
    """Scales the constant gains at each sample. Override any of the three hooks.

    The hooks give logarithms of factors on standard deviations, so zero, or None, leaves a gain as it is.
    `process` and `measurement` take one sample and run inside the step, fused. They may give square matrices, with
    those logarithms on the diagonal: an entry below it adds that much of one normalised noise to another.

    So that none can overflow, a logarithm x counts as 15 tanh(x / 15). A variance that is asked to change by 100
    changes by 96.5, by 1e4 by 7,570, and by 1e6 by 4.1e5; likewise downwards. Put larger ratios in the gain itself,
    or give it in the call.
    """

    _plain_factors = False
    """If true, the hooks give the factors themselves, which must be positive and are used as they are."""

    @property
    def looks_along_time(self) -> bool:
        """Whether `features` is known to mix samples, so that a run in chunks would differ from one run."""
        return False

    @property
    def always_reads_context(self) -> bool:
        """Whether the process noise may depend on the context, which then cannot be missing on any row."""
        return type(self).process is not NoiseModel.process or type(self).features is not NoiseModel.features

    def bind(self, system: System, signature: Signature) -> None:
        """Called by `EqF` with its system and the sizes of its raw signals, to build layers of that size."""

    def features(self, inputs: Tensor, outputs: Tensor, context: Tensor) -> Tensor | None:
        """`(*batch, T, k)` from the raw signals, before the time loop. The other hooks get a row of it."""
        return None

    def initial_memory(self) -> Tensor | None:
        """A vector to carry in the belief. The hooks get it at the end of their `features`."""
        return None

    def remember(self, memory: Tensor, sample: Sample, innovation: Tensor) -> Tensor:
        """The memory after a sample. The innovation is in standard deviations, and zero where there was none."""
        return memory

    def process(self, state: Tensor, sample: Sample, features: Tensor) -> tuple[Tensor | None, Tensor | None]:
        """For the interval that ends at this sample: P's `(dim,)`, and the input noise's `(input_dim,)`."""
        return None, None

    def measurement(
        self, state: Tensor, sample: Sample, innovation: Tensor, features: Tensor
    ) -> Tensor | None:
        """Q's, one for each sensor or one for each output. `state` is the prediction."""
        return None


class _NetworkNoise(NoiseModel):
    """A network, and after it a linear layer that starts at zero and gives the three groups of factors."""

    def __init__(self, network: nn.Module | None = None, width: int = 16) -> None:
        super().__init__()
        self.width = width
        self.network = network

    def _build(self, system: System, reads: int) -> None:
        self.sizes = (system.dim, system.signature.input_dim, len(system.signature.sensors))
        if hasattr(self, "head"):
            return
        self.hidden = nn.Linear(reads, self.width) if self.network is None else None
        self.head = blank(self.width, sum(self.sizes))

    def _factors(self, signals: Tensor) -> Tensor:
        if self.hidden is not None:
            return self.head(torch.tanh(self.hidden(signals)))
        assert self.network is not None
        hidden = self.network(signals)
        hidden = hidden[0] if isinstance(hidden, tuple) else hidden  # recurrent layers add their state
        if hidden.shape != (*signals.shape[:-1], self.width):
            raise ValueError(
                f"the noise network turned shape {tuple(signals.shape)} into {tuple(hidden.shape)}; "
                f"it must keep the leading axes and end in width={self.width}"
            )
        return self.head(hidden)


class SignalNoise(_NetworkNoise):
    """Noise from the signals, by any network, before the time loop. It starts equal to the constant gains.

    Args:
        network: maps `(N, T, input_dim + output_dim + context_dim)`, with zeros for missing outputs, to
            `(N, T, width)`; by default one tanh layer. If it looks along time, it alone decides whether the
            filter is causal, and its memory is not carried between chunks, which gives a warning.
        width: the number of features that `network` gives.
    """

    @property
    def looks_along_time(self) -> bool:
        return any(
            isinstance(part, nn.RNNBase | nn.Conv1d | nn.MultiheadAttention) for part in self.modules()
        )

    def bind(self, system: System, signature: Signature) -> None:
        self._build(system, signature.input_dim + signature.output_dim + signature.context_dim)

    def features(self, inputs: Tensor, outputs: Tensor, context: Tensor) -> Tensor:
        parts = inputs, torch.where(outputs.isnan(), 0, outputs), context
        leading = torch.broadcast_shapes(*(part.shape[:-1] for part in parts))
        signals = torch.cat([part.expand(*leading, -1) for part in parts], -1)
        return self._factors(signals.reshape(-1, *signals.shape[-2:])).reshape(*leading, -1)

    def process(self, state: Tensor, sample: Sample, features: Tensor) -> tuple[Tensor, Tensor]:
        state_factors, input_factors, _ = features.split(self.sizes)
        return state_factors, input_factors

    def measurement(self, state: Tensor, sample: Sample, innovation: Tensor, features: Tensor) -> Tensor:
        return features.split(self.sizes)[2]


class StepNoise(_NetworkNoise):
    """Noise from a small network inside the step. It starts equal to the constant gains.

    Args:
        network: maps the estimate, input, innovation and context, flattened into one vector, to `(width,)`;
            by default one tanh layer. For P and the input noise, which come first, the innovation is zero.
        width: the number of features that `network` gives.
    """

    def bind(self, system: System, signature: Signature) -> None:
        own = system.signature
        self._build(system, system.origin.numel() + own.input_dim + own.output_dim + own.context_dim)

    def _split(self, state: Tensor, sample: Sample, innovation: Tensor) -> tuple[Tensor, ...]:
        seen = torch.cat([state.reshape(-1), sample.input, innovation, sample.context])
        return self._factors(seen).split(self.sizes)

    def process(self, state: Tensor, sample: Sample, features: Tensor) -> tuple[Tensor, Tensor]:
        state_factors, input_factors, _ = self._split(state, sample, torch.zeros_like(sample.output))
        return state_factors, input_factors

    def measurement(self, state: Tensor, sample: Sample, innovation: Tensor, features: Tensor) -> Tensor:
        return self._split(state, sample, innovation)[2]


def rescale(gain: Tensor, given: Tensor | None, name: str, exact: bool = False) -> Tensor:
    """The matrix `gain` with each standard deviation multiplied by its factor, `given` as a logarithm or `exact`."""
    if given is None:
        return gain
    if given.shape == gain.shape and not exact:
        given, noisy = bounded(given.to(gain.dtype)), gain.diagonal() > 0
        deviations = torch.where(noisy, gain.diagonal(), 1).sqrt()
        mixing = given.diagonal().exp()[:, None] * (eye(len(gain), gain) + given.tril(-1))
        return transform(mixing * torch.outer(deviations * noisy, 1 / deviations), gain)
    if given.shape not in ((), (len(gain),)):
        raise ValueError(f"the noise model gave shape {tuple(given.shape)} for {name}, not ({len(gain)},)")
    factors = (given.to(gain.dtype) if exact else bounded(given.to(gain.dtype)).exp()).expand(len(gain))
    return gain * torch.outer(factors, factors)
