"""What the filter gives back."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial, wraps
from typing import Any, Protocol, TypeVar, cast

import torch
from torch import Tensor

from ..scan import Loop, Tensors, host
from ..symmetry import Chart, Sensor, System
from ..symmetry.charts import Search
from .belief import Belief
from .belief import DivergenceError as DivergenceError  # earlier pickles look for it here
from .checks import as_tensor, broadcast, leading_shape, refuse
from .health.status import Status, read_status
from .mapping import Map
from .maths import uncertainty

_FEW_SAMPLES = 20_000
RESULTS = frozenset(
    {"state", "covariance", "observer", "innovation", "nis", "dof", "weight", "log_likelihood"}
    | {"sensor_nis", "sensor_log_likelihood", "predicted_state", "health"}
)
ON_REQUEST = frozenset({"predicted_covariance"})
"""It would double the memory of a call."""
EVERYTHING = RESULTS | {"started", "log_volume"}

Method = TypeVar("Method", bound=Callable[..., Tensor])


def results_for(keep: Collection[str] | None) -> frozenset[str]:
    """What a call has to compute for its `keep`."""
    wanted = RESULTS if keep is None else frozenset([keep] if isinstance(keep, str) else keep)
    wanted -= {"started"}  # always kept
    if not wanted or not wanted <= RESULTS | ON_REQUEST:
        raise ValueError(f"keep is {keep}; name one or more of {', '.join(sorted(RESULTS | ON_REQUEST))}")
    return wanted | ({"started", "log_volume"} if wanted >= {"nis", "log_likelihood", "dof"} else {"started"})


def _through_cpu(method: Method) -> Method:
    """For a method that runs the system's own: it does so where the filter did, and gives its result back."""

    @wraps(method)
    def run(estimate: "Estimate", *args: Any, **kwargs: Any) -> Tensor:
        device = estimate.belief.observer.device
        if not host.serves(device, estimate._layer.backend):
            return method(estimate, *args, **kwargs)
        with (copies := host.Host(device)).running():
            result = method(estimate, *args, **kwargs)
        return copies.back(result)

    return cast(Method, run)


class Source(Protocol):
    """What an estimate needs of the filter that made it."""

    system: System
    backend: str

    def _kept(self, key: Hashable, build: Callable[[], Any]) -> Any: ...


class SensorScores:
    """How one sensor's readings compared with the prediction, `(*batch, T)`; zero where it had none."""

    def __init__(self, result: Callable[[str], Tensor], sensor: Sensor, index: int, first: int) -> None:
        self._result, self._index, self._outputs = result, index, slice(first, first + sensor.dim)
        self.dof = sensor.dof

    @property
    def innovation(self) -> Tensor:
        """`(*batch, T, dim)`."""
        return self._result("innovation")[..., self._outputs]

    @property
    def nis(self) -> Tensor:
        """Its mean over the readings is `dof` if the noise is right. A reading that was rejected has one too."""
        return self._result("sensor_nis")[..., self._index]

    @property
    def log_likelihood(self) -> Tensor:
        """The log-density of each reading, given the earlier samples."""
        return self._result("sensor_log_likelihood")[..., self._index]

    @property
    def weight(self) -> Tensor:
        """0 if it was missing or rejected, and 1 if it counted in full."""
        return self._result("weight")[..., self._index]

    @property
    def measured(self) -> Tensor:
        """Where it had a reading that was compared with a prediction."""
        return self.log_likelihood != 0


class Estimate:
    """The filter's results at each sample. From `step` they have no time axis.

    Over padding the last estimate is held, and innovations, NIS and likelihood are zero.
    """

    __slots__ = ("_axes", "_layer", "_results", "belief")

    def __init__(
        self, layer: Source, results: Mapping[str, Tensor], belief: Belief, timed: bool = True
    ) -> None:
        self._layer, self.belief, self._results = layer, belief, results
        self._axes = len(belief.batch) + timed

    @property
    def system(self) -> System:
        return self._layer.system

    def _result(self, name: str) -> Tensor:
        if name not in self._results:
            raise AttributeError(f"this estimate has no {name}; add {name!r} to keep= in the call")
        return self._results[name]

    @property
    def state(self) -> Tensor:
        """ξ̂ = φ(X̂, ξ°), `(*batch, T, *state shape)`."""
        return self._result("state")

    @property
    def covariance(self) -> Tensor:
        """Σ, in the chart at the origin, `(*batch, T, dim, dim)`."""
        return self._result("covariance")

    @property
    def observer(self) -> Tensor:
        """The group state X̂, `(*batch, T, group.size)`."""
        return self._result("observer")

    @property
    def predicted_state(self) -> Tensor:
        """The state before each sample's correction, shaped like `state`. Smoothing leaves it as it is."""
        return self._result("predicted_state")

    @property
    def predicted_covariance(self) -> Tensor:
        """Its Σ, which is stored only if `keep` names it."""
        return self._result("predicted_covariance")

    @property
    def sensors(self) -> dict[str, SensorScores]:
        """The results of each of the system's sensors, by its name."""
        scores, first = {}, 0
        for index, sensor in enumerate(self.system.signature.sensors):
            scores[sensor.name] = SensorScores(self._result, sensor, index, first)
            first += sensor.dim
        return scores

    @property
    def monitored(self) -> bool:
        """Whether it has `health`."""
        return "health" in self._results

    @property
    def health(self) -> Status:
        """Whether to trust each estimate, and how each sensor has fared. Smoothing leaves it as it is."""
        if "health" not in self.belief._carry:
            raise AttributeError("this filter has no health monitor; give it one with eqf.health = Health()")
        return read_status(self.system.signature, self._result("health").detach())

    @property
    def innovation(self) -> Tensor:
        """y - ŷ before the correction, `(*batch, T, output_dim)`; zero where nothing was measured."""
        return self._result("innovation")

    @property
    def nis(self) -> Tensor:
        """The normalised innovation squared, `(*batch, T)`. Its mean is `dof` if the gains are right."""
        return self._result("nis")

    @property
    def dof(self) -> Tensor:
        """The degrees of freedom in each sample's NIS and likelihood, `(*batch, T)`."""
        return self._result("dof")

    @property
    def weight(self) -> Tensor:
        """How much each sensor counted, `(*batch, T, sensors)`: 0 if missing or gated, 1 in full."""
        return self._result("weight")

    @property
    def sample_log_likelihood(self) -> Tensor:
        """The Gaussian log-density of each sample's outputs given the earlier ones, `(*batch, T)`."""
        return self._result("log_likelihood")

    @property
    def log_likelihood(self) -> Tensor:
        """Its sum over time, `(*batch,)`."""
        return self._over_time(self.sample_log_likelihood)

    def sample_robust_log_likelihood(self, tails: float = 4.0) -> Tensor:
        """The log-density of each sample under Student's t with `tails` degrees of freedom, `(*batch, T)`.

        An outlier costs the logarithm of its NIS and not the NIS, so it cannot inflate the learned noise.
        """
        if not 0 < tails < math.inf:
            raise ValueError(f"tails is {tails}; give a positive number of degrees of freedom, such as 4")
        nis, dof, _ = self.nis, self.dof.detach(), self.sample_log_likelihood  # each says if it was not kept
        constant = torch.lgamma((tails + dof) / 2) - math.lgamma(tails / 2) - dof / 2 * math.log(tails / 2)
        return constant - self._result("log_volume") - (tails + dof) / 2 * torch.log1p(nis / tails)

    def robust_log_likelihood(self, tails: float = 4.0) -> Tensor:
        """Its sum over time, `(*batch,)`. Train on this in place of `log_likelihood` where there are outliers."""
        return self._over_time(self.sample_robust_log_likelihood(tails))

    def _over_time(self, values: Tensor) -> Tensor:
        return values.sum(-1) if self._axes > len(self.belief.batch) else values

    @property
    def started(self) -> Tensor:
        """Whether each copy in the system has had its first guess, `(*batch, T, parts)`."""
        if "started" in self._results:
            return self._results["started"]
        values = next(iter(self._results.values()))
        return values.new_ones((), dtype=torch.bool).expand(*values.shape[: self._axes], self.system.parts)

    @property
    def diverged(self) -> Tensor:
        """Which sequences diverged, `(*batch,)`. Any can be True only with `on_divergence="flag"`."""
        return self.belief._carry["faults"][..., 0] > 0

    def _samples(self, axes: int = 0, **tensors: Tensor) -> dict[str, Tensor]:
        """`tensors` with each sample's observer and origin, which get `axes` more leading axes."""
        origin = self.belief.origin
        if self._axes > len(self.belief.batch):
            origin = origin.unsqueeze(len(self.belief.batch))
        return {"origin": origin[(None,) * axes], "observer": self.observer[(None,) * axes]} | tensors

    def _each(
        self, function: Callable[[System, Tensors], Tensor], fuse: bool | None = None, **tensors: Tensor
    ) -> Tensor:
        """Apply a function of one sample's observer, origin and `tensors`; fused, by default, if there are many."""
        batch, system = tuple(self.observer.shape[:-1]), self.system

        def build(backend: str) -> Map:
            return Map(lambda sample: {"value": function(system, sample)}, system, backend)

        fuse = torch.Size(batch).numel() > _FEW_SAMPLES if fuse is None else fuse
        fused = fuse and self._layer.backend != "eager"
        each = self._layer._kept(function, lambda: build("auto")) if fused else build("eager")
        return each(batch, **self._samples(0, **tensors))["value"]

    def _coordinates(self, truth: Tensor) -> Tensor:
        system, batch = self.system, tuple(self.observer.shape[:-1])
        if type(system.chart).coordinates is not Chart.coordinates or self._layer.backend == "eager":
            return self._each(uncertainty.chart_error, truth=truth)
        search = self._layer._kept(Search, lambda: Loop(partial(uncertainty.search_step, system), system))
        first, steps = truth.new_zeros(*batch, system.dim), truth.new_zeros(*[1] * len(batch), Search.STEPS)
        with torch.no_grad():
            found, _ = search({"guess": first}, self._samples(truth=truth), {"steps": steps}, batch)
        return self._each(uncertainty.search_end, fuse=True, truth=truth, **found)

    def _chart_error(self, truth: Tensor) -> tuple[Tensor, Tensor]:
        """ε for each copy, zero where it is not known, and a mask of where it is."""
        system, state = self.system, self.state
        truth = as_tensor("truth", truth, state.dtype, state.device)
        leading = state.shape[: self._axes]
        given = leading_shape("truth", truth, system.origin.shape, "a state for each estimate")
        if broadcast({"the estimate": leading, "truth": given}) != leading:
            raise ValueError(
                f"truth has shape {tuple(truth.shape)}, but the estimate's is {tuple(state.shape)}"
            )
        parts = (*leading, system.parts, -1)
        truth = system.nearest_form(truth.expand_as(state), state).reshape(parts)
        known = truth.isfinite().all(-1) & self.started
        filled = torch.where(known[..., None], truth, state.reshape(parts)).reshape(state.shape)

        error = self._coordinates(filled).reshape(parts)
        lost = known & ~error.isfinite().all(-1) & state.reshape(parts).isfinite().all(-1)
        refuse("truth", truth, lost, "the chart at the estimate does not reach it; is it on the manifold?")
        return torch.where(known[..., None], error, 0), known

    @_through_cpu
    def chart_error(self, truth: Tensor) -> Tensor:
        """ε(φ(X̂⁻¹, ξ)), the error that Σ describes, `(*batch, T, dim)`. NaN where the truth is."""
        error, known = self._chart_error(truth)
        return torch.where(known[..., None], error, torch.nan).flatten(-2)

    @_through_cpu
    def nees(self, truth: Tensor, per_part: bool = False) -> Tensor:
        """εᵀ Σ⁻¹ ε, the paper's Lyapunov value, `(*batch, T)`. NaN where the truth is, or before the start.

        With `per_part`, one for each copy in a joint system, `(*batch, T, parts)`.
        """
        error, known = self._chart_error(truth)
        if not per_part:
            error, known = error.flatten(-2)[..., None, :], known.all(-1, keepdim=True)
        values = torch.where(
            known, self._each(uncertainty.nees, error=error, covariance=self.covariance), torch.nan
        )
        return values if per_part else values[..., 0]

    @_through_cpu
    def covariance_of(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        """Σ carried to first order onto a vector function of one state, `(*batch, T, k, k)`."""
        pushed = partial(uncertainty.pushed_covariance, function=function)
        return self._each(pushed, fuse=False, covariance=self.covariance)

    @_through_cpu
    def error_covariance(self) -> Tensor:
        """The covariance of the system's `error`; for a landmark, of its position in the camera's frame."""
        return self._each(uncertainty.error_covariance, covariance=self.covariance)

    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        """States drawn from the posterior at each time, `(count, *batch, T, *state shape)`.

        They lie on the manifold and carry gradients. Those at different times are drawn independently.
        """
        if not isinstance(count, int) or count < 1:
            raise ValueError(f"count is {count!r}; give the number of states to draw at each time")
        covariance = self.covariance
        draw = torch.randn(
            count,
            *covariance.shape[:-1],
            generator=generator,
            dtype=covariance.dtype,
            device=covariance.device if generator is None else generator.device,
        )
        return self._drawn(draw.to(covariance))

    @_through_cpu
    def _drawn(self, draw: Tensor) -> Tensor:
        system = self.system
        each = Map(lambda sample: {"state": uncertainty.drawn(system, sample)}, system)
        return each(draw.shape[:-1], **self._samples(1, covariance=self.covariance[None], draw=draw))["state"]

    def __repr__(self) -> str:
        shapes = ", ".join(
            f"{name}={tuple(self._results[name].shape)}"
            for name in sorted(self._results.keys() - {"log_volume"})
        )
        return f"Estimate({shapes})"
