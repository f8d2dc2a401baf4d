"""The system lifted to its group, and the global error. Each function takes one sample or one sequence."""

import torch
from torch import Tensor

from ..moment import at
from ..system import System


def lifted_velocity(system: System, origin: Tensor, element: Tensor, input: Tensor) -> Tensor:
    """The lifted system, as the body velocity X⁻¹Ẋ = Λ(φ(X, ξ°), v)."""
    return system.lift(system.act(element, origin), input)


def lifted_trajectory(
    system: System, times: Tensor, inputs: Tensor, origin: Tensor, *, context: Tensor | None = None
) -> Tensor:
    """X(t) from the identity, `(T, group.size)`, so that φ(X(t), ξ°) is the trajectory from `origin`.

    Inputs are linear between samples. Each interval is one step of the commutator-free method of order four
    (Celledoni, Marthinsen and Owren, 2003), which stays on the group. The result has the dtype of `inputs`.
    `context`, `(T, context_dim)`, is for dynamics that take it.
    """
    group, origin = system.group, origin.to(inputs.dtype)

    def moved(element: Tensor, vector: Tensor) -> Tensor:
        return group.compose(element, group.exp(vector))

    def step(element: Tensor, interval: Tensor, index: int) -> Tensor:
        def stage(point: Tensor, fraction: float) -> Tensor:
            time = (times[index] + fraction * interval).to(origin.dtype)
            now = at(system, time=time, context=None if context is None else context[index + 1])
            return interval * lifted_velocity(
                now, origin, point, inputs[index].lerp(inputs[index + 1], fraction)
            )

        one = stage(element, 0)
        halfway = moved(element, one / 2)
        two = stage(halfway, 0.5)
        three = stage(moved(element, two / 2), 0.5)
        four = stage(moved(halfway, three - one / 2), 1)
        element = moved(element, (3 * one + 2 * (two + three) - four) / 12)
        return group.project(moved(element, (3 * four + 2 * (two + three) - one) / 12))

    elements = [group.identity(origin.dtype, origin.device)]
    for index, interval in enumerate(checked_intervals(system, times, inputs, origin)):
        elements.append(step(elements[-1], interval, index))
    return torch.stack(elements)


def checked_intervals(system: System, times: Tensor, inputs: Tensor, origin: Tensor) -> Tensor:
    """The seconds between the samples of one sequence."""
    if times.ndim != 1 or not times.is_floating_point() or not len(times):
        raise ValueError(
            f"times is {times.dtype} of shape {tuple(times.shape)}; give seconds, as floats (T,)"
        )
    if not inputs.is_floating_point():
        raise ValueError(f"inputs is {inputs.dtype}; give floats")
    check_shape("inputs", inputs, (len(times), system.signature.input_dim))
    check_shape("origin", origin, tuple(system.origin.shape))
    intervals = times.double().diff()
    if not (intervals >= 0).all():
        raise ValueError("times is not in order; samples must be in time order")
    return intervals.to(origin.dtype)


def check_shape(name: str, values: Tensor, shape: tuple[int, ...]) -> None:
    if values.shape != shape:
        raise ValueError(f"{name} has shape {tuple(values.shape)}; for one sequence it must be {shape}")


def global_error(system: System, observer: Tensor, state: Tensor) -> Tensor:
    """e = φ(X̂⁻¹, ξ), which is the origin exactly when the estimate is right."""
    return system.act(system.group.inverse(observer), state)


def origin_velocity(system: System, observer: Tensor, input: Tensor) -> Tensor:
    """The input as seen from the origin: v° = ψ(X̂⁻¹, v). Without a ψ, use the `velocity_extension`."""
    return system.act_on_input(system.group.inverse(observer), input)


def error_dynamics(
    system: System,
    origin: Tensor,
    observer: Tensor,
    error: Tensor,
    input: Tensor,
    innovation: Tensor | None = None,
) -> Tensor:
    """ė = Dφ_e(id) [Ad_X̂ (Λ(ξ, v) - Λ(ξ̂, v)) - Δ], with the `innovation` Δ zero by default.

    This needs no ψ. For an equivariant lift it is the paper's Dφ_e(id) [Λ(e, v°) - Λ(ξ°, v°) - Δ].
    """
    true, estimated = (lifted_velocity(system, point, observer, input) for point in (error, origin))
    drift = system.group.transport(observer, true - estimated)
    return (system.action_matrix(error) @ (drift if innovation is None else drift - innovation)).view_as(
        error
    )
