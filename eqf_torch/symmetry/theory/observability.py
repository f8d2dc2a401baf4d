"""What the outputs along a trajectory reveal about the error at its start."""

import torch
from torch import Tensor
from torch.func import vmap

from ..algebra import eye
from ..moment import at
from ..system import System
from .lifted import check_shape, checked_intervals, lifted_trajectory


def observability_gramian(
    system: System,
    times: Tensor,
    inputs: Tensor,
    origin: Tensor,
    *,
    observer: Tensor | None = None,
    context: Tensor | None = None,
) -> Tensor:
    """W(t) = ∫ Φᵀ Cᵀ C Φ from the first sample to each, `(T, dim, dim)`, by the trapezoidal rule.

    An eigenvector with a zero eigenvalue is a first error, in the chart at the origin, that no output shows.

    Args:
        system: the model.
        times: `(T,)`, in seconds.
        inputs: `(T, input_dim)`.
        origin: ξ°. The trajectory is the system's own from this state, unless `observer` is given.
        observer: X̂, `(T, group.size)`, to follow a filter's `Estimate.observer` instead.
        context: `(T, context_dim)`, for a system that takes it.
    """
    origin = origin.to(inputs.dtype)
    intervals = checked_intervals(system, times, inputs, origin)[:, None, None]
    context = inputs.new_zeros(len(times), 0) if context is None else context
    check_shape("context", context, (len(times), system.signature.context_dim))
    observer = (
        lifted_trajectory(system, times, inputs, origin, context=context) if observer is None else observer
    )
    check_shape("observer", observer, (len(times), system.group.size))

    frame = system.chart.frame(system, origin)

    def matrices(time: Tensor, element: Tensor, input: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        now = at(system, time=time, input=input, context=context)
        return now.state_matrix(frame, element, input), now.output_matrix(frame, element, context)

    a, c = vmap(matrices)(times.to(origin.dtype), observer, inputs, context)
    transitions = [eye(system.dim, origin)]
    for step in torch.linalg.matrix_exp(intervals * (a[1:] + a[:-1]) / 2):
        transitions.append(step @ transitions[-1])
    seen = c @ torch.stack(transitions)
    rate = seen.mT @ seen
    return torch.cat([torch.zeros_like(rate[:1]), (intervals * (rate[1:] + rate[:-1]) / 2).cumsum(0)])
