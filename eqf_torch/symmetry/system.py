"""A kinematic system on a homogeneous space, and everything that the filter derives from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import torch
from torch import Tensor, nn

from ..errors import Argument, Message
from ..groups import LieGroup
from .algebra import jacobian, least_squares, row_space
from .charts import Chart, Frame, GroupChart, NormalChart
from .names import Described
from .quaternions import Places, find_quaternions, with_signs_of, with_unit_length
from .signals import FreshStart, Frontend, Sample, Sensor, Signature

_STRAY = 0.02  # in a squared length, which allows for a rotation typed with two decimals


@dataclass(frozen=True)
class _ShortResidual(Sensor):
    """A sensor whose residual has `size` numbers, fewer than its reading. Zeros follow them in the innovation."""

    size: int = 1

    @property
    def dof(self) -> int:
        return self.size

    def difference(self, output: Tensor, predicted: Tensor) -> Tensor:
        return nn.functional.pad(super().difference(output, predicted), (0, self.dim - self.size))


def _sized(sensor: Sensor, reading: Tensor) -> Sensor:
    if sensor.residual is None or (shape := sensor.residual(reading, reading).shape) == (sensor.dim,):
        return sensor
    if len(shape) != 1 or not 0 < shape[0] < sensor.dim:
        raise ValueError(
            f"the residual of sensor {sensor.name!r} gave shape {tuple(shape)}; it must be a vector of at most "
            f"{sensor.dim} numbers"
        )
    return _ShortResidual(**{x.name: getattr(sensor, x.name) for x in fields(Sensor)}, size=shape[0])


class System(nn.Module, Described):
    """Subclass this and write `act`, `dynamics` and `output`. The other methods have defaults.

    Methods take one sample, without batch axes, and avoid Python branches on tensor values (use
    `torch.where`). Parameters and buffers are learned and moved with the filter. The attributes of `Described`
    give its numbers names, and the commands its own columns, plot and score.

    A method gets more by naming it: `dynamics` and `lift` may add the arguments `time` and `context`, and `output`
    may add `input` and `time`. So may the matrices that are derived from them.

    Args:
        group: the symmetry group G.
        origin: any point of the state space M. It fixes the state's shape, and is the default first guess.
        input_dim: the size of the input v.
        sensors: the parts of the output y, in order.
        context_dim: the size of the known per-sample quantities that `output` is given.
        chart: the coordinates of Σ and P; normal coordinates by default.
    """

    origin: Tensor
    parts: int = 1
    """The number of equal copies in the state, group and sensors, which may start at different times."""
    _discrete = False
    """Whether it has `transition` in place of `dynamics`."""

    def __init__(
        self,
        group: LieGroup,
        origin: Tensor | Sequence[float],
        input_dim: int,
        sensors: Sequence[Sensor],
        *,
        context_dim: int = 0,
        chart: Chart | None = None,
    ) -> None:
        super().__init__()
        if not sensors:
            raise ValueError("sensors is empty; a system needs at least one Sensor(name, dim)")
        self.group = group
        self.signature = Signature(input_dim, tuple(sensors), context_dim)
        self.chart = NormalChart() if chart is None else chart
        origin = torch.as_tensor(origin).detach().clone()
        self.register_buffer("origin", origin if origin.is_floating_point() else origin * 1.0, False)
        self._dim = 0
        self._quaternions: Places = []

    @property
    def dim(self) -> int:
        """The dimension of M: the rank of Dφ_ξ(id)."""
        if not self._dim:
            with torch.inference_mode(False):
                matrix = self.action_matrix(self.origin.clone()).detach()
            if not matrix.isfinite().all() or not matrix.any():
                raise ValueError(
                    f"the group does not move {type(self).__name__}'s origin {self.origin.tolist()} "
                    "smoothly; give a regular point of the state space"
                )
            self._quaternions = find_quaternions(self)
            self._dim = int(torch.linalg.matrix_rank(matrix, rtol=1e-6))
        return self._dim

    def _settle_sensors(self) -> None:
        """Check them, and find the sizes of their residuals and `dim`, which cannot be done while a step is traced."""
        sensors = tuple(_sized(sensor, self.origin.new_ones(sensor.dim)) for sensor in self.signature.sensors)
        if sensors != self.signature.sensors:
            self.signature = replace(self.signature, sensors=sensors)
        allowed = set(range(self.dim))
        for sensor in sensors:
            corrects = set(range(self.dim) if sensor.corrects is None else sensor.corrects)
            if not corrects <= allowed:
                # Whitening mixes each sensor into those after it.
                raise ValueError(
                    f"sensor {sensor.name!r} corrects {sorted(corrects)}, but may correct only {sorted(allowed)}; "
                    "list sensors so that each corrects no more than the one before"
                )
            allowed = corrects

    def nearest_form(self, truth: Tensor, state: Tensor) -> Tensor:
        """`truth`, with any leading axes, and with the signs of its quaternions chosen to be near `state`."""
        if not (self.dim and self._quaternions):
            return truth
        state, truth = torch.broadcast_tensors(state, truth)
        axis = -self.origin.ndim
        return with_signs_of(state.flatten(axis), truth.flatten(axis), self._quaternions).reshape(truth.shape)

    def strays(self, state: Tensor) -> Tensor | None:
        """Which of these states, with any leading axes, are plainly off the manifold; None if none can be told."""
        if isinstance(self.chart, GroupChart):
            miss = self.group.compose(state, self.group.inverse(state)) - self.group.identity(
                state.dtype, state.device
            )
            return miss.abs().amax(-1) > _STRAY
        if not (self.dim and self._quaternions):
            return None
        squares = state.flatten(-self.origin.ndim)[..., self._quaternions].square().sum(-1)
        return (squares - 1).abs().amax(-1) > _STRAY

    # The model.

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        """The right action φ(X, ξ), with φ(Y, φ(X, ξ)) = φ(XY, ξ)."""
        raise self._missing("act(element, state)")

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        """The rate of the state, f_v(ξ), in the state's shape."""
        raise self._missing("dynamics(state, input)")

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        """h(ξ): the sensors' readings, one after another."""
        raise self._missing("output(state, context)")

    def act_on_input(self, element: Tensor, input: Tensor) -> Tensor:
        """ψ(X, v). The filter does not need it."""
        raise self._missing("act_on_input(element, input)")

    def act_on_output(self, element: Tensor, output: Tensor) -> Tensor:
        """ρ(X, y), with h(φ(X, ξ)) = ρ(X, h(ξ)). Only the equivariant output approximation needs it."""
        raise self._missing("act_on_output(element, output)")

    def _missing(self, method: str) -> NotImplementedError:
        fault = Argument(method.partition("(")[0], of="System")
        return NotImplementedError(Message(f"{type(self).__name__} does not define {method}", fault=fault))

    # Derived by autodiff. Override one with a closed form to save work.

    def action_matrix(self, state: Tensor) -> Tensor:
        """Dφ_ξ(id): a column for each direction of the algebra, a row for each number of the state."""
        return jacobian(
            lambda u: self.act(self.group.first_order_exp(u), state), state.new_zeros(self.group.dim)
        )

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        """Λ(ξ, v), which Dφ_ξ(id) takes to f_v(ξ). By default the shortest such vector."""
        matrix, rate = self.action_matrix(state), self.dynamics(state, input).reshape(-1)
        if self.dim == self.group.dim:
            return least_squares(matrix, rate)
        directions = row_space(matrix, self.dim)
        return directions @ least_squares(matrix @ directions, rate)

    def displaced(self, origin: Tensor, observer: Tensor, coordinates: Tensor) -> Tensor:
        """The state whose error has these coordinates: φ(X̂, ε⁻¹(ε))."""
        return self.act(observer, self.chart.point(self, origin, coordinates))

    def _derives_lift(self) -> bool:
        return getattr(self.lift, "__func__", None) is System.lift and self.dim == self.group.dim

    def _has_equivariant_lift(self) -> bool:
        """Whether Λ(φ(X, ξ), ψ(X, v)) = Ad_X⁻¹ Λ(ξ, v) is known.

        Λ and A are then taken at the origin, as in the paper, so what depends on that alone is worked out once.
        """
        return False

    def _lifted(self, origin: Tensor, observer: Tensor, input: Tensor) -> Tensor:
        """Λ(φ(X̂, ξ°), v)."""
        if not self._has_equivariant_lift():
            return self.lift(self.act(observer, origin), input)
        undo = self.group.inverse(observer)
        return self.group.adjoint(undo) @ self.lift(origin, self.act_on_input(undo, input))

    def _cancels_on_manifold(self) -> bool:
        """Most of the Jacobians of a derived lift cancels, once the compiler knows that quaternions are unit."""
        return self._derives_lift() and bool(self._quaternions)

    def _on_manifold(self, frame: Frame, observer: Tensor) -> tuple[Frame, Tensor]:
        if not self._cancels_on_manifold():
            return frame, observer
        origin = with_unit_length(frame.origin.flatten(), self._quaternions).reshape(frame.origin.shape)
        return frame._replace(origin=origin), self.group.project(observer)

    def state_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        """A = D Ad_X̂ ∂_ε Λ(φ(X̂, ε⁻¹(ε)), v), which is the paper's A without the need for ψ."""

        def near(error: Tensor) -> Tensor:
            return self.act(observer, self.chart.near(self, frame, error))

        zero = observer.new_zeros(self.dim)
        if self._has_equivariant_lift():
            velocity = self.act_on_input(self.group.inverse(observer), input)
            return frame.to_chart @ jacobian(
                lambda e: self.lift(self.chart.near(self, frame, e), velocity), zero
            )
        frame, observer = self._on_manifold(frame, observer)
        if not self._derives_lift():
            return frame.to_chart @ (
                self.group.adjoint(observer) @ jacobian(lambda e: self.lift(near(e), input), zero)
            )
        # Dφ Λ = f, so ∂Λ = Dφ† ∂(f - Dφ λ) with λ = Λ held, which spares differentiating the solve.
        state = self.act(observer, frame.origin)
        lift = self.lift(state, input)

        def miss(error: Tensor) -> Tensor:
            point = near(error)
            moved = jacobian(lambda t: self.act(self.group.first_order_exp(t * lift), point), zero[:1])
            return self.dynamics(point, input).reshape(-1) - moved[:, 0]

        slope = least_squares(self.action_matrix(state), jacobian(miss, zero))
        return frame.to_chart @ (self.group.adjoint(observer) @ slope)

    def input_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        """B = D Ad_X̂ ∂_v Λ(ξ̂, v)."""
        frame, observer = self._on_manifold(frame, observer)
        state = self.act(observer, frame.origin)
        slope = jacobian(lambda v: self.lift(state, v), input)
        return frame.to_chart @ (self.group.adjoint(observer) @ slope)

    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        """C = ∂_ε h(φ(X̂, ε⁻¹(ε)))."""
        return jacobian(
            lambda error: self.output(self.act(observer, self.chart.near(self, frame, error)), context),
            observer.new_zeros(self.dim),
        )

    def equivariant_output_matrix(
        self, frame: Frame, observer: Tensor, output: Tensor, predicted: Tensor
    ) -> Tensor:
        """C* = ½ [D_E ρ(E, y) + D_E ρ(E, ŷ)] Ad_X̂⁻¹ D†, whose linearisation error is of third order."""

        def mean_output(vector: Tensor) -> Tensor:
            element = self.group.first_order_exp(vector)
            return (self.act_on_output(element, output) + self.act_on_output(element, predicted)) / 2

        slope = jacobian(mean_output, observer.new_zeros(self.group.dim))
        return slope @ (self.group.adjoint(self.group.inverse(observer)) @ frame.to_algebra)

    def reset_matrix(self, frame: Frame, shift: Tensor) -> Tensor:
        """How error coordinates near `shift` change once the observer has been corrected by that much."""
        undo = self.group.exp(-(frame.to_algebra @ shift))
        slope = jacobian(lambda error: self.displaced(frame.origin, undo, error), shift)
        return least_squares(self.chart.basis(self, frame.origin), slope)

    # Starting, guarding and scoring.

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        """A state that explains one sample. `scale` is learned, for what a sample cannot show."""
        raise self._missing("first_guess(sample, scale)")

    def can_start(self, sample: Sample) -> Tensor:
        """For each copy, whether this sample is enough for `first_guess`."""
        return sample.measured.reshape(self.parts, -1).all(-1)

    def state_from(self, known: Tensor) -> Tensor:
        """A whole state, from what a log's truth or first guess holds of one, with any leading axes."""
        return known

    def anchor(self, guess: Tensor) -> tuple[Tensor, Tensor]:
        """The origin and the observer that a first guess starts from; the guess and the identity by default.

        Override it to keep the origin, and so the frame of the gains, the same for every guess.
        """
        return guess, self.group.identity(guess.dtype, guess.device)

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        """An element X with φ(X, origin) = state, for a restart. A closed form saves a long iteration."""
        chart = NormalChart()
        return self.group.exp(chart.directions(self, origin) @ chart.coordinates(self, origin, state))

    def fresh_start(self, state: Tensor, sample: Sample) -> FreshStart | None:
        """What may overrule the prediction `state` before this sample corrects it, or None if nothing ever does."""
        return None

    def guard(self, state: Tensor) -> Tensor | None:
        """A vector u of the algebra such that φ(exp(u), ξ̂) is back where the model holds, or None."""
        return None

    def restrain(self, correction: Tensor) -> Tensor | None:
        """The correction Δ, cut short where `guard` would undo it and exp(Δ) could overflow first; or None."""
        return None

    def has_run_off(self, observer: Tensor) -> Tensor:
        """Whether the estimate, though finite, is absurdly far from the origin. The filter then warns."""
        return observer.new_zeros((), dtype=torch.bool)

    def default_frontend(self) -> Frontend | None:
        """The stage that turns raw signals into this system's, if it needs one."""
        return None

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        """A vector whose norm scores `state`, with any leading axes. `truth` may be another state."""
        return (state - self.nearest_form(truth, state)).flatten(-self.origin.ndim)
