"""Starting each part of a system from the first sample that allows a guess."""

from typing import NamedTuple

from torch import Tensor

from ...hints import usually, when
from ...symmetry import Sample
from ...symmetry.moment import at
from ..maths.sensors import completed, per_part
from ..model import Model
from ..parts.origin import FirstMeasurement
from ..values import Carry
from .restart import Restart, restart


class Start(NamedTuple):
    """What began at this sample. All is None for a filter that was given its first estimate."""

    moving: Tensor | None = None
    """Which parts have an estimate from an earlier sample, to predict from."""
    guessed_from: Tensor | None = None
    """Which sensors made a guess."""
    restart: Restart | None = None


def begin(
    model: Model, belief: Carry, sample: Sample, valid: Tensor | None, time: Tensor | None
) -> tuple[Carry, Sample, Start]:
    """The belief with the new guesses, and the sample without the sensors of parts that are still waiting."""
    system, moving = model.system, belief.started
    if moving is None:
        return belief, sample, Start()
    assert isinstance(model.origin, FirstMeasurement)
    ready = system.can_start(sample)
    # Where nothing was measured the guess is discarded, but it must not put NaN into the gradient.
    system = at(system, time=time, context=sample.context, input=sample.input)
    predicted = system.output(system.act(belief.observer, belief.origin), sample.context)
    guess = model.origin(system, completed(sample, predicted, system.signature.sensors))
    origin, observer = system.anchor(guess)
    usually(moving, True)
    usually(belief.origin, origin)  # a constant, if the system keeps one origin

    fresh, started, again = ready & ~moving, ready | moving, None
    origin = when(fresh.any(), per_part(fresh, origin, belief.origin), belief.origin)
    observer = when(fresh.any(), per_part(fresh, observer, belief.observer), belief.observer)
    belief = belief._replace(origin=origin, observer=observer, started=started)
    if model.patience and belief.refusals is not None:
        belief, again = restart(model, belief, guess, ready if valid is None else ready & valid)
        moving, fresh = moving & ~again.lost, fresh | again.lost
    start = Start(moving, per_part(fresh, sample.measured, False), again)
    return belief, sample._replace(measured=per_part(started, sample.measured, False)), start
