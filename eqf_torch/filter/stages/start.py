"""Starting each copy in a system from the first sample that allows a guess."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...hints import usually, when
from ...symmetry import Sample
from ...symmetry.moment import at
from ...symmetry.signals import Restart
from ..maths.sensors import completed, per_copy
from ..model import Model
from ..parts.origin import FirstMeasurement
from ..values import Carry
from .restart import at_guess


class Start(NamedTuple):
    """What began at this sample."""

    moving: Tensor
    """Which copies have an estimate from an earlier sample, to predict from."""
    guessed_from: Tensor
    """Which sensors made a guess."""
    restarts: tuple[Restart, ...] = ()


def begin(
    model: Model, belief: Carry, sample: Sample, valid: Tensor, time: Tensor | None
) -> tuple[Carry, Sample, Start]:
    """The belief with the new guesses, and the sample without the sensors of copies that are still waiting."""
    system, moving = model.system, belief.started
    if moving is None:
        return belief, sample, Start(belief.has_started(system), torch.zeros_like(sample.measured))
    assert isinstance(model.origin, FirstMeasurement)
    ready = system.can_start(sample)
    # Where nothing was measured the guess is discarded, but it must not put NaN into the gradient.
    system = at(system, time=time, context=sample.context, input=sample.input)
    predicted = system.output(system.act(belief.observer, belief.origin), sample.context)
    guess = model.origin(system, completed(sample, predicted, system.signature.sensors))
    origin, observer = system.anchor(guess)
    usually(moving, True)
    usually(belief.origin, origin)  # a constant, if the system keeps one origin

    fresh, started = ready & ~moving, ready | moving
    restarts: tuple[Restart, ...] = ()
    origin = when(fresh.any(), per_copy(fresh, origin, belief.origin), belief.origin)
    observer = when(fresh.any(), per_copy(fresh, observer, belief.observer), belief.observer)
    belief = belief._replace(origin=origin, observer=observer, started=started)
    if model.patience and belief.refusals is not None:
        lost = ready & valid & (belief.refusals >= model.patience)
        moving, fresh, restarts = moving & ~lost, fresh | lost, (at_guess(model, belief, guess, lost),)
    start = Start(moving, per_copy(fresh, sample.measured, False), restarts)
    return belief, sample._replace(measured=per_copy(started, sample.measured, False)), start
