"""The Rauch-Tung-Striebel smoother, in the filter's error coordinates."""

from collections.abc import Mapping

import torch
from torch import Tensor

from ..scan import Loop
from ..symmetry import System
from ..symmetry.algebra import eye, solve_positive
from .covariance import cushion, pack, transform, unpack

Tensors = Mapping[str, Tensor]

NEEDS = frozenset({"observer", "posterior", "transition", "process_noise", "shift"})


def smoother_step(
    system: System, later: Tensors, constants: Tensors, row: Tensors
) -> tuple[Tensors, Tensors]:
    """One step back. `later` holds the next sample's smoothed error, about the filter's prediction of it."""
    covariance, transition, noise = (
        unpack(row["posterior"]),
        later["transition"],
        unpack(later["process_noise"]),
    )
    prior = cushion(transform(transition, covariance) + noise)
    gain = solve_positive(prior, transition @ covariance).mT
    error = gain @ later["error"]
    # The sum of two positive terms, where the textbook form is a difference.
    smoothed = transform(eye(system.dim, gain) - gain @ transition, covariance)
    smoothed = cushion(smoothed + transform(gain, noise + unpack(later["covariance"])))

    group, frame = system.group, system.chart.frame(system, constants["origin"])
    vector = frame.to_algebra @ error.to(row["observer"].dtype)
    if (restrained := system.restrain(vector)) is not None:
        vector, error = restrained, (frame.to_chart @ restrained).to(error.dtype)
    observer = group.compose(group.exp(vector), row["observer"])
    if (guard := system.guard(system.act(observer, frame.origin))) is not None:
        error = error + frame.to_chart @ group.transport(observer, guard)
        observer = group.compose(observer, group.exp(guard))
    earlier = {"error": error + row["shift"], "covariance": pack(smoothed)}
    earlier |= {"transition": row["transition"], "process_noise": row["process_noise"]}

    error = error.to(observer.dtype)
    smoothed = transform(system.reset_matrix(frame, error).to(smoothed.dtype), smoothed)
    state = system.act(observer, frame.origin)
    return earlier, {"state": state, "observer": observer, "covariance": cushion(smoothed, state.dtype)}


def smooth(loop: Loop, filtered: Tensors, origin: Tensor, batch: tuple[int, ...]) -> dict[str, Tensor]:
    """Run `smoother_step` from the last row to the first."""
    axis = len(batch)
    rows = {name: filtered[name].flip(axis) for name in sorted(NEEDS)}
    last, shift = rows["posterior"].select(axis, 0), rows["shift"].select(axis, 0)
    # An imagined sample that follows at once and tells nothing leaves the last estimate as it is.
    identity = eye(shift.shape[-1], shift).expand(*batch, -1, -1)
    later = {"error": torch.zeros_like(shift), "covariance": last}
    later |= {"transition": identity, "process_noise": torch.zeros_like(last)}
    return {
        name: values.flip(axis) for name, values in loop(later, {"origin": origin}, rows, batch)[1].items()
    }
