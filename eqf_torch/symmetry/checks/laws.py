"""The laws that a system must obey, each tried at random points. A check returns what it found, or raises."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.func import vmap

from ..actions import act_on_field
from ..discrete import advanced, step_matrices
from ..sampling import Draws
from ..system import System
from ..theory.extension import velocity_extension

POINTS = 6
_TOLERANCE = 1e-5
_STEP = 1e-5


class Broken(Exception):
    """A law does not hold, and the filter would be wrong."""


class Remark(Exception):
    """A property does not hold, but the filter does not need it."""


def _gap(found: Tensor, expected: Tensor) -> float:
    """The largest difference, relative to the largest value of each point. Infinite for NaN or another shape."""
    if found.shape != expected.shape:
        return torch.inf
    if not found.numel():
        return 0.0
    difference, size = (
        (values.reshape(len(found), -1).abs().amax(-1)) for values in (found - expected, expected)
    )
    return float((difference / (size + 1e-3)).nan_to_num(torch.inf).max())


def _agree(found: Tensor, expected: Tensor) -> bool:
    return _gap(found, expected) <= _TOLERANCE


def _require(found: Tensor, expected: Tensor, complaint: str) -> None:
    if found.shape != expected.shape:
        raise Broken(f"{complaint} (shape {tuple(found.shape[1:])}, not {tuple(expected.shape[1:])})")
    if not _agree(found, expected):
        raise Broken(f"{complaint} (relative error {_gap(found, expected):.1g})")


def _differences(function: Callable[[Tensor], Tensor], point: Tensor) -> Tensor:
    """The Jacobian by central differences."""
    steps = _STEP * torch.eye(len(point), dtype=point.dtype)
    ahead, behind = vmap(function)(torch.cat([point + steps, point - steps])).reshape(2, len(point), -1)
    return (ahead - behind).mT / (2 * _STEP)


def group_laws(system: System, draws: Draws) -> str:
    group = system.group
    x, y, z = (draws.elements(POINTS) for _ in range(3))
    u, v = (draws.normal(POINTS, group.dim).tanh() / group.dim**0.5 for _ in range(2))
    compose, identity = group.compose, group.identity(x.dtype).expand_as(x)
    _require(compose(compose(x, y), z), compose(x, compose(y, z)), "compose is not associative")
    _require(compose(identity, x), x, "the identity is not neutral")
    _require(compose(x, group.inverse(x)), identity, "X X⁻¹ is not the identity")
    _require(compose(group.exp(u), group.exp(u)), group.exp(2 * u), "exp(u) exp(u) is not exp(2u)")
    _require(group.log(group.exp(u)), u, "log does not invert exp")
    moved = (group.adjoint(x) @ u[..., None])[..., 0]
    _require(group.exp(moved), compose(compose(x, group.exp(u)), group.inverse(x)), "adjoint is not X u X⁻¹")
    rate = (group.adjoint(group.exp(_STEP * u)) - group.adjoint(group.exp(-_STEP * u))) / (2 * _STEP)
    _require(group.bracket(u, v), (rate @ v[..., None])[..., 0], "bracket is not the derivative of adjoint")
    return f"{group!r}, of dimension {group.dim}"


def model(system: System, draws: Draws) -> str:
    signature, shape = system.signature, tuple(system.origin.shape)
    element, input, context = draws.elements(POINTS), draws.inputs(POINTS), draws.contexts(POINTS)

    def tried(name: str, wanted: tuple[int, ...], *arguments: Tensor) -> Tensor:
        try:
            values = vmap(getattr(system, name))(*arguments)
        except RuntimeError as error:
            hint = "; use torch.where and torch.stack, not if, float() or torch.tensor() on the arguments"
            raise Broken(f"{name} raised {first_line(error)}{hint * ('vmap' in str(error))}") from error
        if values.shape[1:] != wanted:
            raise Broken(f"{name} returns shape {tuple(values.shape[1:])}; it must be {wanted}")
        if values.dtype != torch.float64:
            raise Broken(
                f"{name} returns {values.dtype} for float64; let constants follow the arguments' dtype"
            )
        if not values.isfinite().all():
            raise Broken(f"{name} is not finite at random points; if they are out of its range, lower spread")
        return values

    state = tried("act", shape, element, system.origin.expand(POINTS, *shape))
    tried("transition" if system._discrete else "dynamics", shape, state, input)
    readings = tried("output", (signature.output_dim,), state, context).split(
        [s.dim for s in signature.sensors], -1
    )
    for sensor, reading in zip(signature.sensors, readings, strict=True):
        if sensor.residual:
            same = vmap(sensor.residual)(reading, reading)
            _require(
                1 + same,
                torch.ones_like(same),
                f"the residual of sensor {sensor.name!r} is not zero at y = ŷ",
            )
        if sensor.unit:
            length = reading.norm(dim=-1)
            _require(
                length, torch.ones_like(length), f"sensor {sensor.name!r} is unit, but its output is not"
            )
    system._settle_sensors()
    return f"state {shape}, input ({signature.input_dim},), output ({signature.output_dim},)"


def right_action(system: System, draws: Draws) -> str:
    group, act = system.group, vmap(system.act)
    x, y, state = draws.elements(POINTS), draws.elements(POINTS), draws.states(POINTS)
    _require(act(group.identity(x.dtype).expand_as(x), state), state, "φ(id, ξ) is not ξ")
    twice, product = act(y, act(x, state)), act(group.compose(x, y), state)
    if not _agree(twice, product) and _agree(twice, act(group.compose(y, x), state)):
        raise Broken("act is a left action; decorate it with eqf_torch.symmetry.left_action")
    _require(twice, product, "φ(Y, φ(X, ξ)) is not φ(XY, ξ)")
    return "φ(Y, φ(X, ξ)) = φ(XY, ξ)"


def transitivity(system: System, draws: Draws, states: Tensor | None = None) -> str:
    state, dim = draws.states(POINTS), system.dim
    complaint = f"the dynamics leave the {dim}-dimensional orbit of the origin; the group is too small"
    if system._discrete:
        later = vmap(system.transition)(state, draws.inputs(POINTS))  # type: ignore[arg-type]
        element = system.group.project(vmap(system.reach)(state, later))
        _require(vmap(system.act)(element, state), later, f"{complaint}, or transition leaves the manifold")
    else:
        rate = vmap(system.dynamics)(state, draws.inputs(POINTS)).reshape(POINTS, -1, 1)
        span = torch.linalg.svd(vmap(system.action_matrix)(state), full_matrices=False).U[..., :dim]
        _require(span @ (span.mT @ rate), rate, f"{complaint}, or the origin is a special point")
    if states is not None:
        reached = vmap(lambda target: system.act(system.reach(system.origin, target), system.origin))(states)
        _require(reached, states, "no element was found that takes the origin to each of states")
    stabiliser = system.group.dim - dim
    freedom = f"a stabiliser of dimension {stabiliser}" if stabiliser else "a free action"
    return f"the dynamics stay on an orbit of dimension {dim}, with {freedom}"


def chart(system: System, draws: Draws) -> str:
    own, origins = system.chart, draws.states(POINTS)
    point = vmap(partial(own.point, system))
    errors = 0.3 * draws.spread * draws.normal(POINTS, system.dim).tanh()
    _require(point(origins, 0 * errors), origins, "the point with zero coordinates is not the origin")
    found = vmap(partial(own.coordinates, system))(origins, point(origins, errors))
    _require(found, errors, "coordinates does not invert point")
    _, to_chart, to_algebra = vmap(partial(own.frame, system))(origins)
    basis = vmap(lambda origin: _differences(partial(own.point, system, origin), 0 * errors[0]))(origins)
    _require(basis @ to_chart, vmap(system.action_matrix)(origins), "the frame's D is not dε Dφ(id)")
    identity = torch.eye(system.dim, dtype=errors.dtype).expand(POINTS, -1, -1)
    _require(to_chart @ to_algebra, identity, "the frame's D† is not a right inverse of D")
    return "ε(ε⁻¹(ε)) = ε, and D D† = I"


def lift_condition(system: System, draws: Draws) -> str:
    state, input = draws.states(POINTS), draws.inputs(POINTS)
    lift, rate = vmap(system.lift)(state, input), vmap(system.dynamics)(state, input).reshape(POINTS, -1)
    if lift.shape != (POINTS, system.group.dim):
        raise Broken(f"lift returns shape {tuple(lift.shape[1:])}; it must be ({system.group.dim},)")
    projected = (vmap(system.action_matrix)(state) @ lift[..., None])[..., 0]
    if not _agree(projected, rate) and _agree(-projected, rate):
        raise Broken("the lift projects to -f, not f; change its sign")
    _require(projected, rate, "Dφ_ξ(id) Λ(ξ, v) is not f_v(ξ); remove lift to have it derived")
    return f"Dφ_ξ(id) Λ = f, for the {'derived' if type(system).lift is System.lift else 'given'} lift"


def equivariance(system: System, draws: Draws) -> str:
    x, state, input = draws.elements(POINTS), draws.states(POINTS), draws.inputs(POINTS)
    try:
        moved_input = vmap(system.act_on_input)(x, input)
    except NotImplementedError:
        extension = velocity_extension(system, spread=draws.spread)
        if extension.equivariant:
            return str(extension)
        raise Remark(f"{extension}; the filter does not need it to be") from None

    def moved_field(element: Tensor, velocity: Tensor, point: Tensor) -> Tensor:
        return act_on_field(system, element, lambda before: system.dynamics(before, velocity))(point)

    rate = vmap(system.dynamics)(state, moved_input)
    _require(rate, vmap(moved_field)(x, input, state), "f_ψ(X, v) is not d⋆φ(X, f_v); correct act_on_input")
    moved_lift = vmap(system.lift)(vmap(system.act)(x, state), moved_input)
    if not _agree(system.group.transport(x, moved_lift), vmap(system.lift)(state, input)):
        raise Remark("the dynamics are equivariant but the lift is not, so A depends on more than v°")
    return "the dynamics and the lift are equivariant under act_on_input"


def output_equivariance(system: System, draws: Draws) -> str:
    x, state, context = draws.elements(POINTS), draws.states(POINTS), draws.contexts(POINTS)
    output = vmap(system.output)
    moved = vmap(system.act_on_output)(x, output(state, context))
    _require(moved, output(vmap(system.act)(x, state), context), "ρ(X, h(ξ)) is not h(φ(X, ξ))")
    return "h(φ(X, ξ)) = ρ(X, h(ξ)), so equivariant_output=True can be used"


def jacobians(system: System, draws: Draws) -> str:
    """These catch a wrong closed form, and a model that autodiff cannot see through, as with `detach`."""
    group, zero = system.group, system.origin.new_zeros(system.dim)

    def pairs(guess: Tensor, observer: Tensor, input: Tensor, context: Tensor, shift: Tensor) -> dict:
        origin, _ = system.anchor(guess)
        frame, state = system.chart.frame(system, origin), system.act(observer, origin)
        near, to_chart = partial(system.displaced, origin, observer), frame.to_chart @ group.adjoint(observer)
        action = _differences(lambda u: system.act(group.exp(u), state), zero.new_zeros(group.dim))
        c = _differences(lambda error: system.output(near(error), context), zero)
        undone = _differences(partial(system.displaced, origin, group.exp(-frame.to_algebra @ shift)), shift)
        basis = _differences(partial(system.chart.point, system, origin), zero)
        found = {
            "action_matrix": (system.action_matrix(state), action),
            "output_matrix": (system.output_matrix(frame, observer, context), c),
            "reset_matrix": (system.reset_matrix(frame, shift), torch.linalg.pinv(basis) @ undone),
        }
        if system._discrete:
            after, move = advanced(system, frame, observer, input), system.transition
            slope = _differences(lambda e: system.act(group.inverse(after), move(near(e), input)), zero)  # type: ignore[operator]
            own = step_matrices(system, frame, observer, after, input)[0]
            return found | {"the derivative of transition": (own, torch.linalg.pinv(basis) @ slope)}
        a = to_chart @ _differences(lambda error: system.lift(near(error), input), zero)
        found["state_matrix"] = (system.state_matrix(frame, observer, input), a)
        if len(input):
            b = to_chart @ _differences(partial(system.lift, state), input)
            found["input_matrix"] = (system.input_matrix(frame, observer, input), b)
        return found

    points = draws.states(POINTS), draws.elements(POINTS), draws.inputs(POINTS), draws.contexts(POINTS)
    shifts = 0.1 * draws.spread * draws.normal(POINTS, system.dim)
    matrices = vmap(pairs)(*points, shifts)
    reset = matrices.pop("reset_matrix")
    for name, (found, expected) in matrices.items():
        _require(found, expected, f"{name} differs from finite differences")
    if not _agree(*reset):
        raise Remark(
            f"Dφ, A, B and C match finite differences; reset_matrix is only approximate ({_gap(*reset):.1g})"
        )
    return "Dφ, A, B, C and the reset match finite differences"


def first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().splitlines()[0][:160] if str(error).strip() else ''}"
