"""Keeping the estimate where the model holds, for the filter and the smoother alike."""

from torch import Tensor

from ...symmetry import Frame, System
from ..maths.sensors import per_copy
from ..values import Carry


def shifted(system: System, frame: Frame, observer: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
    """exp(D† shift) X̂, and the shift, both cut short where the system restrains them."""
    vector = frame.to_algebra @ shift.to(observer.dtype)
    if (restrained := system.restrain(vector)) is not None:
        vector, shift = restrained, (frame.to_chart @ restrained).to(shift.dtype)
    return system.group.compose(system.group.exp(vector), observer), shift


def guarded(
    system: System, origin: Tensor, observer: Tensor, started: Tensor | None = None
) -> tuple[Tensor, Tensor | None]:
    """X̂ exp(u) for the system's guard u, and that push as seen from the origin, Ad_X̂ u; None if it has no guard."""
    group, push = system.group, system.guard(system.act(observer, origin))
    if push is None:
        return observer, None
    push = push if started is None else per_copy(started, push)
    return group.compose(observer, group.exp(push)), group.transport(observer, push)


def guard(system: System, belief: Carry) -> tuple[Carry, Tensor | None]:
    observer, push = guarded(system, belief.origin, belief.observer, belief.started)
    return belief._replace(observer=system.group.project(observer)), push
