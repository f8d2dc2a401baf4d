"""The filter between two samples: the lifted system, and the linear part of the Riccati equation."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.overrides import has_torch_function

from ...groups import LieGroup
from ...hints import simplified, usually, when
from ...symmetry import Frame
from ...symmetry.algebra import eye
from ...symmetry.discrete import advanced, step_matrices
from ..maths.covariance import CERTAIN, pack, transform, unpack
from ..maths.sensors import per_copy
from ..maths.solvers import odeint
from ..model import Model
from ..parts.integrators import Sampled
from ..values import Carry, Move

_EARLY = 0.9873  # no usual rate has a row here, so rounding cannot decide at which Σ is propagated


class Motion(NamedTuple):
    """One interval. Its time is rescaled to run from 0 to 1, so each sequence of a batch has its own clock."""

    frame: Frame
    interval: Tensor
    first_input: Tensor
    input_change: Tensor
    state_gain: Tensor
    input_gain: Tensor | None
    moving: Tensor
    """Which copies in the system have started."""
    context: Tensor
    """That of the sample which ends the interval."""
    end: Tensor | None
    """The time of that sample, if the system asks for it."""
    due: Tensor | None = None
    """Whether Σ is propagated even if nothing is measured."""

    def time(self, fraction: Tensor) -> Tensor | None:
        if self.end is None:
            return None
        return (self.end - (1 - fraction) * self.interval).to(self.first_input.dtype)

    def input(self, fraction: Tensor) -> Tensor:
        return self.first_input + fraction.to(self.first_input.dtype) * self.input_change


def lifted(model: Model, motion: Motion, fraction: Tensor, observer: Tensor) -> Tensor:
    """Λ times the interval."""
    input = motion.input(fraction)
    system = model.system_at("dynamics", motion.time(fraction), input, motion.context)
    lift = per_copy(motion.moving, system._lifted(motion.frame.origin, observer, input))
    return motion.interval.to(lift.dtype) * lift


def linearised(
    model: Model, motion: Motion, fraction: Tensor, observer: Tensor, through: Tensor
) -> tuple[Tensor, Tensor]:
    """A and the process noise T (P + BMBᵀ) Tᵀ for the map T `through`, each times the interval."""
    input, wide = motion.input(fraction), through.dtype
    system = model.system_at("dynamics", motion.time(fraction), input, motion.context)
    matrix = simplified(system.state_matrix(motion.frame, observer, input))
    matrix, through = (per_copy(motion.moving, values) for values in (matrix, through))
    noise = transform(through, motion.interval * motion.state_gain)
    if motion.input_gain is not None:
        spread = through @ simplified(system.input_matrix(motion.frame, observer, input)).to(wide)
        noise = noise + transform(spread, motion.interval * motion.input_gain)
    return motion.interval * matrix.to(wide), noise


def _exponent_rate(group: LieGroup, exponent: Tensor, lift: Tensor) -> Tensor:
    """u̇ such that X exp(u) moves with body velocity Λ: the Bernoulli series, to fifth order in u."""
    once = group.bracket(exponent, lift)
    twice = group.bracket(exponent, once)
    return lift + once / 2 + twice / 12 - group.bracket(exponent, group.bracket(exponent, twice)) / 720


class Prediction(NamedTuple):
    observer: Tensor
    covariance: Tensor
    move: Callable[[], Move]
    """What became of the error, which only the smoother asks."""
    coarse: Tensor
    """Whether the step was too long for the motion."""
    propagated: Tensor
    """Whether Σ has moved, and does not wait for its `covariance_step`."""


def predict(model: Model, belief: Carry, motion: Motion, measured: Tensor) -> tuple[Carry, Prediction]:
    if belief.pending is None:
        new = (_transition if model.system._discrete else _flow)(model, belief, motion)
    else:
        belief, new = _deferred(model, belief, motion, measured)
    moving = partial(when, motion.moving.any())  # until a copy has started there is nothing to work out
    belief = belief._replace(
        observer=moving(new.observer, belief.observer), covariance=moving(new.covariance, belief.covariance)
    )
    return belief, new._replace(coarse=moving(new.coarse, False))


def is_due(model: Model, belief: Carry, interval: Tensor) -> Tensor:
    """Whether Σ has waited for its `covariance_step` by the end of this interval."""
    if belief.pending is None:
        return torch.ones_like(interval, dtype=torch.bool)
    assert isinstance(model.integrator, Sampled)
    return belief.pending[0] + interval > _EARLY * model.integrator.covariance_step


def _deferred(model: Model, belief: Carry, motion: Motion, measured: Tensor) -> tuple[Carry, Prediction]:
    """Σ waits, and is then propagated over all that time at once, along a path that leads to the new observer."""
    assert belief.pending is not None and motion.due is not None
    observer = _integrated(model, belief.observer, motion, [], lambda *_: [])[0]
    half, group, interval = torch.ones_like(motion.interval) / 2, model.system.group, motion.interval
    gathered = belief.pending + interval.to(observer.dtype) * torch.nn.functional.pad(
        motion.input(half), (1, 0), value=1
    )
    gathered = gathered * motion.moving.any()
    seconds, total = gathered[0], gathered[1:]
    usually(now := measured | motion.due, False)
    due = partial(when, now)
    mean = torch.where(seconds > 0, total / torch.where(seconds > 0, seconds, 1), motion.first_input)
    span = motion._replace(interval=seconds.to(interval.dtype), first_input=mean, input_change=0 * mean)
    system = model.system_at("dynamics", span.time(half), mean, motion.context)
    lift = per_copy(motion.moving, system._lifted(motion.frame.origin, observer, mean))
    whole = _flow(model, belief._replace(observer=group.compose(observer, group.exp(-seconds * lift))), span)

    def move() -> Move:
        (jacobian, noise), identity = whole.move(), eye(model.system.dim, belief.covariance)
        return Move(due(jacobian, identity), due(noise, 0 * identity))

    new = Prediction(observer, due(whole.covariance, belief.covariance), move, due(whole.coarse, False), now)
    return belief._replace(pending=due(0 * gathered, gathered)), new


def _transition(model: Model, belief: Carry, motion: Motion) -> Prediction:
    """One step of a `DiscreteSystem`: Σ ← Φ Σ Φᵀ + P + BMBᵀ."""
    end, frame, wide = torch.ones_like(motion.interval), motion.frame, belief.covariance.dtype
    input, identity = motion.input(end), eye(model.system.dim, belief.covariance)
    system = model.system_at("dynamics", motion.time(end), input, motion.context)
    observer = advanced(system, frame, belief.observer, input)
    matrices = step_matrices(system, frame, belief.observer, observer, input)
    forward, spread = (simplified(matrix).to(wide) for matrix in matrices)
    noise = motion.state_gain + CERTAIN * identity  # a singular Φ may leave no variance at all
    if motion.input_gain is not None:
        noise = noise + transform(spread, motion.input_gain)
    noise = per_copy(motion.moving, per_copy(motion.moving, noise).mT)
    move = Move(per_copy(motion.moving, forward, identity), noise)
    observer = per_copy(motion.moving, observer, belief.observer)
    always = motion.moving.new_ones(())
    return Prediction(observer, move(belief.covariance), lambda: move, ~always, always)


def _integrated(
    model: Model, observer: Tensor, motion: Motion, start: list[Tensor], rates: Callable[..., list[Tensor]]
) -> list[Tensor]:
    """The observer at the end of the interval, and the tensors that go from `start` at `rates(fraction, X̂, *them)`.

    The observer moves in exponential coordinates, so it stays on the group.
    """
    group, start = model.system.group, [motion.state_gain.new_zeros(model.system.group.dim), *start]

    def parts(flat: Tensor) -> list[Tensor]:
        return [
            x.reshape(y.shape) for x, y in zip(flat.split([y.numel() for y in start]), start, strict=True)
        ]

    def moved(exponent: Tensor) -> Tensor:
        return group.compose(observer, group.exp(exponent.to(observer.dtype)))

    def rate(fraction: Tensor, flat: Tensor) -> Tensor:
        exponent, *others = parts(flat)
        lift = lifted(model, motion, fraction, now := moved(exponent))
        own = _exponent_rate(group, exponent.to(lift.dtype), lift).to(flat.dtype)
        return torch.cat([own, *(x.flatten() for x in rates(fraction, now, *others))])

    # torchdiffeq fills a buffer shaped like the start in place, so under vmap the start must have the batch
    # axis of everything that the rate depends on.
    flat = _batched_like(torch.cat([x.flatten() for x in start]), observer, *motion.frame, *motion[1:])
    span = torch.arange(2, dtype=flat.dtype, device=flat.device)
    exponent, *others = parts(odeint(rate, flat, span, method=model.integrator.method)[-1])
    return [moved(exponent), *others]


def _flow(model: Model, belief: Carry, motion: Motion) -> Prediction:
    """Integrate over the interval: Σ ← Φ (Σ + N) Φᵀ.

    N = ∫ Φ⁻¹ (P + BMBᵀ) Φ⁻ᵀ is a sum of positive terms under any Runge-Kutta rule with positive weights, so Σ stays
    positive at any step size.
    """
    system, method, observer = model.system, model.integrator.method, belief.observer
    group, dim = system.group, system.dim
    identity = eye(dim, motion.state_gain)

    if system._cancels_on_manifold() and has_torch_function((observer,)):
        # While it is traced: the entries of A that the symmetry makes constant are then taken from here.
        still = torch.zeros_like(motion.first_input)
        at_rest = model.system_at("dynamics", motion.time(identity[0, 0]), still, motion.context)
        at_rest.state_matrix(motion.frame, group.identity(observer.dtype, observer.device), still)

    def rates(
        fraction: Tensor, observer: Tensor, forward: Tensor, backward: Tensor, _: Tensor
    ) -> list[Tensor]:
        matrix, noise = linearised(model, motion, fraction, observer, backward)
        return [matrix @ forward, -(backward @ matrix), pack(noise)]

    start = [identity, identity, pack(0 * identity)]
    observer, forward, backward, noise = _integrated(model, observer, motion, start, rates)
    # Φ and Φ⁻¹ were integrated apart, so their product measures the solver's error, in any units. Euler's
    # is the square of the step's angle even where its observer is exact.
    coarse = ((forward * backward.mT).sum() - dim).abs() > (0.5 if method == "euler" else 0.02)
    noise = unpack(noise)
    covariance = transform(forward, belief.covariance + noise)
    return Prediction(
        observer,
        covariance,
        lambda: Move(forward, transform(forward, noise)),
        coarse,
        torch.ones_like(coarse),
    )


def _batched_like(values: Tensor, *others: Tensor | None) -> Tensor:
    zeros = (other.new_zeros((), dtype=values.dtype) for other in others if other is not None)
    return values + sum(zeros)
