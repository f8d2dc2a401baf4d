"""The Equivariant Filter as a module."""

import math
import sys
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..scan import Loop, NotFusable, Tensors, host
from ..scan.running.packed import any_in
from ..symmetry import Frontend, System
from ..symmetry.moment import reads
from . import smoother
from .belief import Belief
from .call.arguments import read_call
from .call.clock import take
from .call.device import through_cpu
from .call.first import first_belief, resume
from .call.review import review
from .call.settings import check_settings, check_shapes, needs_float64
from .call.streaming import quick_row, with_time_axis
from .checks import as_tensor
from .continuous import ContinuousLoop
from .estimate import EVERYTHING, Estimate, results_for
from .health.monitor import Health
from .learned.gain_correction import GainCorrection
from .learned.residual import Residual
from .model import Model
from .parts.accuracy import Accuracy
from .parts.delay import Delay
from .parts.gain import GainLike, as_gain, gain_sizes
from .parts.integrators import Continuous, Sampled
from .parts.noise import NoiseModel
from .parts.origin import FirstMeasurement, LearnedOrigin
from .parts.robust import RobustWeight
from .step import step
from .values import Carry, Row

_EARLY_DYNAMO = torch.__version__ < "2.13"
"""In 2.4, `torch.compile` may run `forward` as plain Python and still trace what that calls."""


class EqF(nn.Module):
    """The Equivariant Filter of van Goor, Hamel and Mahony (CDC 2020), differentiable in everything.

    A gain is a scalar, a diagonal (in order, or as a dictionary by the system's names), a matrix or a `Gain`, and is
    learned unless it is `Gain(..., learn=False)`.

    Args:
        system: the model and its symmetry.
        state_gain: P, a spectral density in the chart at the origin.
        output_gain: Q, a spectral density, so a sample has covariance Q / Δt.
        initial_covariance: Σ₀.
        output_covariance: in place of Q, the covariance of each sample, for sensors with their own clocks.
        input_gain: M, the spectral density of noise on the inputs, which enters as B M Bᵀ.
        origin: where to start when a call gives no origin: a fixed state, a `LearnedOrigin` or a
            `FirstMeasurement`.
        integrator: `Sampled()`, the default, or `Continuous()`.
        backend: "auto" fuses the time loop where it can, on the CPU wherever the filter is, and "fused" insists.
            "eager" is plain PyTorch and "compiled" is that under `torch.compile`, both on the filter's device.
        interpolation: inputs between samples are "linear", "hold" the earlier value, or take the later one
            ("backward"), which suits sensors that report a mean over the interval just ended.
        equivariant_output: linearise the output with the system's `act_on_output` (EqF*).
        reset: carry Σ along with each correction of the observer.
        gate: ignore a sensor whose innovation is more than this many standard deviations.
        robust: `Huber()` or `Cauchy()`, to weigh down surprising measurements smoothly.
        noise: a `NoiseModel` that scales the gains at each sample.
        frontend: a causal stage before the filter; by default the system's own, if it has one.
        delay: a `Delay`, for sensors whose readings are older than their timestamps.
        accuracy: an `Accuracy`, to learn a factor on the accuracy that the samples report.
        health: a `Health`, to test the sensors as it runs. It may be set later, as `eqf.health = Health()`.
        residual: a `Residual`, to learn what the dynamics or the output leave out.
        gain_correction: a `GainCorrection`, to learn a change of the Kalman gain.
        iterations: how often the update linearises the outputs. More than 1 suits measurements that are much
            sharper than the prediction.
    """

    cushion_share = 1.0
    iterations = 1

    def __init__(
        self,
        system: System,
        state_gain: GainLike,
        output_gain: GainLike | None = None,
        initial_covariance: GainLike = 1.0,
        *,
        output_covariance: GainLike | None = None,
        input_gain: GainLike | None = None,
        origin: LearnedOrigin | FirstMeasurement | Sequence[float] | Tensor | None = None,
        integrator: Sampled | Continuous | None = None,
        backend: str = "auto",
        interpolation: str = "linear",
        equivariant_output: bool = False,
        reset: bool = False,
        gate: float | None = None,
        robust: RobustWeight | None = None,
        noise: NoiseModel | None = None,
        frontend: Frontend | None = None,
        delay: Delay | None = None,
        accuracy: Accuracy | None = None,
        health: Health | None = None,
        residual: Residual | None = None,
        gain_correction: GainCorrection | None = None,
        iterations: int = 1,
    ) -> None:
        super().__init__()
        in_float64 = needs_float64(system)
        check_shapes(system.double() if in_float64 else system)
        self.system = system
        self.frontend = system.default_frontend() if frontend is None else frontend
        self.signature = (
            system.signature if self.frontend is None else self.frontend.signature(system.signature)
        )

        def optional(name: str, value: GainLike | None) -> Any:
            return None if value is None else as_gain(name, value, system)

        self.state_gain = as_gain("state_gain", state_gain, system)
        self.output_gain = optional("output_gain", output_gain)
        self.output_covariance = optional("output_covariance", output_covariance)
        self.input_gain = optional("input_gain", input_gain)
        self.initial_covariance = as_gain("initial_covariance", initial_covariance, system)

        if origin is not None and not isinstance(origin, LearnedOrigin | FirstMeasurement):
            origin = LearnedOrigin(origin, learn=False)
        if noise is not None:
            noise.bind(system, self.signature)
        for part in (origin, delay, residual, gain_correction):
            if part is not None and not isinstance(part, FirstMeasurement):
                part.bind(system)
        self.origin, self.noise, self.robust = origin, noise, robust
        self.delay, self.accuracy, self.health = delay, accuracy, health
        self.integrator = Sampled() if integrator is None else integrator
        if system._discrete and isinstance(self.integrator, Sampled):
            self.integrator = replace(self.integrator, max_step=math.inf)
        self.residual, self.gain_correction, self.iterations = residual, gain_correction, iterations
        self.backend, self.interpolation = backend, interpolation
        self.equivariant_output, self.reset, self.gate = equivariant_output, reset, gate
        if in_float64:
            self.double()
        check_settings(self._model())
        self._loops: dict[Any, Any] = {}

    def forward(
        self,
        times: Tensor,
        inputs: Tensor | None,
        outputs: Tensor,
        origin: Tensor | None = None,
        *,
        belief: Belief | None = None,
        lengths: Tensor | Sequence[int] | None = None,
        context: Tensor | None = None,
        accuracy: Tensor | None = None,
        state_gain: Tensor | float | None = None,
        output_gain: Tensor | float | None = None,
        output_covariance: Tensor | float | None = None,
        input_gain: Tensor | float | None = None,
        initial_covariance: Tensor | float | None = None,
        smooth: bool = False,
        keep: Collection[str] | None = None,
        on_divergence: str = "raise",
    ) -> Estimate:
        """Filter sequences. Batch axes broadcast, and estimate k has used samples 0 to k only.

        Args:
            times: `(*batch, T)`, in seconds, or in nanoseconds as int64.
            inputs: `(*batch, T, input_dim)`, or None for a system that has none.
            outputs: `(*batch, T, output_dim)`. NaN means that a sensor was not measured.
            origin: the first estimate, `(*batch, *state shape)`.
            belief: go on from the `belief` of an earlier estimate.
            lengths: `(*batch,)`, the number of real samples in padded sequences.
            context: `(*batch, T, context_dim)`, for a system that takes it. It may be NaN on a row with no outputs.
            accuracy: `(*batch, T, output_dim)`, the standard deviation that each output reports, in place of the
                filter's output noise. NaN means not reported.
            state_gain, output_gain, output_covariance, input_gain: replace a gain for this call. Leading axes
                `(*batch, T)` let it vary, and entry k applies to the interval that ends at sample k.
            initial_covariance: likewise, with leading axes `(*batch,)`.
            smooth: use later samples too, for the state, observer and Σ (Rauch-Tung-Striebel).
            keep: the results to compute and store, such as `("state",)`; by default all but
                "predicted_covariance".
            on_divergence: "raise" a `DivergenceError`, or "flag" the sequence in `Estimate.diverged`.
        """
        signals: dict[str, Any] = {"times": times, "inputs": inputs, "outputs": outputs}
        signals |= {"origin": origin, "lengths": lengths, "context": context, "accuracy": accuracy}
        gains = {"state_gain": state_gain, "output_gain": output_gain, "output_covariance": output_covariance}
        gains |= {"input_gain": input_gain, "initial_covariance": initial_covariance}
        compiling = torch.compiler.is_compiling() or (_EARLY_DYNAMO and "torch._dynamo" in sys.modules)
        run = torch.compiler.disable(self._run) if compiling else self._run
        return run(
            signals, {k: v for k, v in gains.items() if v is not None}, belief, smooth, keep, on_divergence
        )

    def step(
        self,
        time: Tensor | float,
        input: Tensor | None,
        output: Tensor,
        belief: Belief | None = None,
        **options: Any,
    ) -> Estimate:
        """Take one sample. It is `forward` without the time axis, and has the same options."""
        if belief is not None and (quick := quick_row(self, time, input, output, belief, options)):
            carry, results = self._loop(EVERYTHING).once(belief._carry, belief._constants, quick[0], ())
            if not any_in(carry, "faults"):  # a fault is named by the general path
                return Estimate(
                    self, results, Belief((), carry, belief._constants, quick[1], None, belief._owner), False
                )
        return self._step_as_sequence(time, input, output, belief, options)

    @through_cpu
    def _step_as_sequence(
        self, time: Any, input: Any, output: Any, belief: Belief | None, options: Mapping[str, Any]
    ) -> Estimate:
        estimate = self(belief=belief, **with_time_axis(self._model(), time, input, output, belief, options))
        axis = len(estimate.belief.batch)
        results = {name: values.squeeze(axis) for name, values in estimate._results.items()}
        return Estimate(self, results, estimate.belief, timed=False)

    @through_cpu
    def forecast(self, times: Tensor, inputs: Tensor | None, belief: Belief, **options: Any) -> Estimate:
        """Predict from `belief` to later `times`, with nothing measured. The options are those of `forward`."""
        length = as_tensor("times", times, None, self.device).shape[-1:]
        missing = torch.full((*length, self.signature.output_dim), torch.nan, device=self.device)
        model = self._model()
        if self.signature.context_dim and options.get("context") is None and not model.needs_context:
            options["context"] = missing[..., :1].expand(*length, self.signature.context_dim)
        if not (model.has_output_noise or "output_gain" in options):
            options.setdefault("output_covariance", 1.0)  # it is never used
        return self(times, inputs, missing, belief=belief, **options)

    @through_cpu
    def _run(
        self,
        signals: Mapping[str, Any],
        gains: Mapping[str, Any],
        belief: Belief | None,
        smooth: bool,
        keep: Collection[str] | None,
        on_divergence: str,
    ) -> Estimate:
        model = self._model()
        check_settings(
            model,
            [*gains, *(name for name, value in signals.items() if value is not None)],
            belief,
            smooth,
            on_divergence,
        )
        wanted, kind = results_for(keep), self.device.type
        with torch.autocast(kind, enabled=False) if torch.is_autocast_enabled(kind) else nullcontext():
            call = read_call(model, signals, gains, belief)
            carry, constants = first_belief(model, call) if belief is None else resume(model, call, belief)
            loop = self._loop(wanted - {"covariance"} | smoother.NEEDS if smooth else wanted)
            carry, results = loop(carry, constants, call.rows, call.batch)
            smoothed = {}
            if smooth:
                origin = {**carry, **constants}["origin"]
                results = dict(results)
                smoothed = smoother.smooth(self._loop(None), results, origin, call.batch)
        faults = review(self, call, carry, smoothed, on_divergence)
        results = {name: values for name, values in {**results, **smoothed}.items() if name in wanted}
        if call.grid is not None:
            results = {name: take(values, call.grid.position) for name, values in results.items()}
        # Copies, so that the caller may reuse its buffers.
        constants = {name: values.clone() for name, values in constants.items()}
        carry, time = {**carry, "faults": faults}, call.times[..., -1].clone()
        belief = Belief(call.batch, carry, constants, time, call.unused, (id(self), self.dtype))
        return Estimate(self, results, belief)

    def _loop(self, keep: frozenset[str] | None) -> Any:
        """The time loop that gives these results, or the smoother's for None."""
        return self._kept((keep, self.backend, isinstance(self.integrator, Continuous)), self._new_loop, keep)

    def _new_loop(self, keep: frozenset[str] | None) -> Any:
        continuous = isinstance(self.integrator, Continuous)
        if continuous and self.backend == "fused":
            raise NotFusable("Continuous has no fused time loop; use Sampled, or backend='auto'")
        if keep is None:
            return Loop(partial(smoother.smoother_step, self.system), self.system, self.backend)
        if continuous:
            return ContinuousLoop(self._model, self, keep)
        return Loop(partial(self._advance, keep), self, self.backend)

    def _model(self) -> Model:
        parts: Any = self._modules  # `Module.__getattr__` is slow
        return Model(*[parts[name] if name in parts else getattr(self, name) for name in Model._fields])

    def _reads_time(self) -> bool:
        """Looked up once, for `step`. `_advance` notices if a method comes to ask for it later."""
        return self._kept("time", lambda: "time" in reads(self.system))

    def _advance(
        self, keep: frozenset[str], carried: Tensors, constants: Tensors, row: Tensors
    ) -> tuple[Tensors, Tensors]:
        """The step on named tensors, as the time loop calls it."""
        if "time" not in row and "time" in reads(self.system):  # a fault, which sends `step` the general way
            row = {**row, "time": row["interval"] * torch.nan}
        belief, report = step(self._model(), Carry.from_loop(carried, constants), Row(**row), keep)
        return belief.to_loop()[0], report.to_loop(keep)

    def _kept(self, key: Hashable, build: Callable[..., Any], *arguments: Any) -> Any:
        """Build a loop once, since it holds its compiled kernels."""
        system, kept = self._modules["system"], self._loops.get(key)
        if kept is None or kept[0] is not system:
            kept = self._loops[key] = system, build(*arguments)
        return kept[1]

    @property
    def dtype(self) -> torch.dtype:
        gain: Any = self._modules["state_gain"]  # `step` cannot afford `Module.__getattr__`
        change = gain._parameters.get("change")
        return (gain.change if change is None else change).dtype

    @property
    def device(self) -> torch.device:
        return self.state_gain.change.device

    @property
    def wide_dtype(self) -> torch.dtype:
        """The dtype in which Σ is computed."""
        return (
            self.dtype if isinstance(self.integrator, Sampled) and not self.integrator.wide else torch.float64
        )

    def gain_sizes(self, name: str) -> tuple[int, int]:
        """The sizes that a gain may have: for one copy in a joint system, and for the whole."""
        return gain_sizes(self.system, name)

    def output_noise_name(self, overrides: Collection[str]) -> str:
        """Which of "output_gain" and "output_covariance" is in force in a call with these overrides."""
        return self._model().output_noise_name(overrides)

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> "EqF":
        return super()._apply(host.narrowing(fn, self.dtype), *args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_loops": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = "delay", "accuracy", "health", "residual", "gain_correction"
        later = {name: None for name in parts if name not in state["_modules"]}
        super().__setstate__(later | state)  # parts that came after the module was pickled

    def extra_repr(self) -> str:
        options = ("integrator", "backend", "interpolation", "equivariant_output", "reset", "gate")
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in options if getattr(self, name))
