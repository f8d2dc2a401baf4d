"""The Rauch-Tung-Striebel smoother, in the filter's error coordinates."""

import torch
from torch import Tensor

from ..scan import Loop, Tensors
from ..symmetry import Frame, System
from ..symmetry.algebra import eye, solve_positive
from .maths.covariance import cushion, pack, transform, unpack
from .stages.correct import Correction
from .stages.guard import guarded, shifted
from .values import Carry, Move, Trail, named

NEEDS = frozenset({"observer", *Trail._fields})


def trail(
    frame: Frame, belief: Carry, moves: list[Move], correction: Correction, push: Tensor | None
) -> Trail:
    """A step of the filter, as the linear model that the smoother goes back through."""
    shift = correction.shift
    transition, noise = eye(len(shift), shift), torch.zeros_like(belief.covariance)
    for move in moves + correction.resets:
        transition, noise = move.times(transition), move(noise)
    for reset in correction.resets:
        shift = reset.jacobian @ shift
    if push is not None:
        shift = shift + frame.to_chart @ push
    return Trail(pack(belief.covariance), transition, pack(noise), shift)


def smoother_step(
    system: System, carried: Tensors, constants: Tensors, row: Tensors
) -> tuple[Tensors, Tensors]:
    """One step back. It carries the next sample's trail, with the smoothed Σ and shift in place of the filter's."""
    now, later = Trail(*(row[name] for name in Trail._fields)), Trail(**carried)
    covariance, transition, noise = unpack(now.posterior), later.transition, unpack(later.process_noise)
    prior = cushion(transform(transition, covariance) + noise)
    gain = solve_positive(prior, transition @ covariance).mT
    # The sum of two positive terms, where the textbook form is a difference.
    smoothed = transform(eye(system.dim, gain) - gain @ transition, covariance)
    smoothed = cushion(smoothed + transform(gain, noise + unpack(later.posterior)))

    frame = system.chart.frame(system, constants["origin"])
    observer, error = shifted(system, frame, row["observer"], gain @ later.shift)
    observer, push = guarded(system, frame.origin, observer)
    error = error if push is None else error + frame.to_chart @ push
    earlier = named(now._replace(posterior=pack(smoothed), shift=error + now.shift))

    error = error.to(observer.dtype)
    smoothed = transform(system.reset_matrix(frame, error).to(smoothed.dtype), smoothed)
    state = system.act(observer, frame.origin)
    return earlier, {"state": state, "observer": observer, "covariance": cushion(smoothed, state.dtype)}


def smooth(
    loop: Loop, filtered: dict[str, Tensor], origin: Tensor, batch: tuple[int, ...]
) -> dict[str, Tensor]:
    """Run `smoother_step` from the last row to the first. It takes the trail, which is large, out of `filtered`."""
    axis = len(batch)
    rows = {name: filtered.pop(name).flip(axis) for name in sorted(NEEDS)}
    last, shift = rows["posterior"].select(axis, 0), rows["shift"].select(axis, 0)
    # An imagined sample that follows at once and tells nothing leaves the last estimate as it is.
    identity = eye(shift.shape[-1], shift).expand(*batch, -1, -1)
    later = named(Trail(last, identity, torch.zeros_like(last), torch.zeros_like(shift)))
    results = loop(later, {"origin": origin}, rows, batch)[1]
    del rows, later, last, shift
    return {name: values.flip(axis) for name, values in results.items()}
