"""The velocity extension: the smallest space of vector fields that holds the system's and is closed under G.

A field is known here by its values at random states, which turns spans of fields into spans of columns.
"""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.func import vmap

from ..actions import Field, act_on_field
from ..algebra import eye, jacobian
from ..sampling import Draws, in_float64
from ..system import System

# Parameters that were once float32 leave errors of 1e-7 in laws that should be exact.
_NOISE = 1e-6
_GAP = 1e-4
_SPARE_FIELDS = 8


def _moved_field(system: System, element: Tensor, input: Tensor, state: Tensor) -> Tensor:
    return act_on_field(system, element, lambda point: system.dynamics(point, input))(state).reshape(-1)


def _moved_fields(system: System, elements: Tensor, inputs: Tensor, state: Tensor) -> Tensor:
    """d⋆φ(X_j, f_v_j) at one state, a column for each j."""
    return vmap(partial(_moved_field, system), (0, 0, None), out_dims=1)(elements, inputs, state)


class ExtendedSystem(System):
    """The equivariant system whose inputs w are coordinates on the extended space. It is in float64.

    Its first basis fields are those of the original inputs, leaving out any that depend on the earlier ones,
    and then the drift f_0, if there is one.
    """

    elements: Tensor
    inputs: Tensor
    weights: Tensor
    states: Tensor
    fit: Tensor

    def __init__(
        self, system: System, elements: Tensor, inputs: Tensor, weights: Tensor, states: Tensor
    ) -> None:
        own = system.signature
        super().__init__(
            system.group, system.origin, weights.shape[1], own.sensors, context_dim=own.context_dim
        )
        self.system = system
        for name, values in {
            "elements": elements,
            "inputs": inputs,
            "weights": weights,
            "states": states,
        }.items():
            self.register_buffer(name, values)
        self.register_buffer("fit", torch.linalg.pinv(vmap(self._columns)(states).flatten(0, 1)))

    def _columns(self, state: Tensor) -> Tensor:
        return _moved_fields(self.system, self.elements, self.inputs, state) @ self.weights

    def basis(self, state: Tensor) -> Tensor:
        """The basis fields at a state, `(input_dim, *state shape)`."""
        return self._columns(state).mT.reshape(self.signature.input_dim, *state.shape)

    def coordinates(self, field: Field) -> Tensor:
        """The w of a vector field in the extended space, or of the nearest that is."""
        return self.fit @ vmap(field)(self.states).reshape(-1)

    def embed(self, input: Tensor) -> Tensor:
        """The w of one of the original system's inputs."""
        return self.coordinates(lambda state: self.system.dynamics(state, input))

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.system.act(element, state)

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return (self._columns(state) @ input).view_as(state)

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return self.system.output(state, context)

    def act_on_input(self, element: Tensor, input: Tensor) -> Tensor:
        """ψ(X, w), the restriction of d⋆φ."""
        return self.coordinates(act_on_field(self, element, lambda state: self.dynamics(state, input)))


@dataclass(frozen=True)
class VelocityExtension:
    """What `velocity_extension` found."""

    input_dim: int
    """The size of the system's own input."""
    equivariant: bool
    """Whether a ψ exists on those inputs, so that no extension is needed."""
    dim: int | None
    """The dimension of the extended space; None if it kept growing."""
    at_least: int
    """How many independent fields were found."""
    _system: ExtendedSystem | None

    @property
    def system(self) -> ExtendedSystem:
        """The extended system, which has the basis and ψ."""
        if self._system is None:
            raise ValueError(f"there is no extended system to give: {self}")
        return self._system

    def __repr__(self) -> str:
        inputs = f"{self.input_dim} input{'s' * (self.input_dim != 1)}"
        if self.equivariant:
            return f"equivariant with its own {inputs}"
        if self.dim is None:
            return (
                f"not equivariant, and the extension of its {inputs} keeps growing ({self.at_least} dimensions "
                "found), so it is infinite or beyond max_dim"
            )
        return f"not equivariant; the extension takes its {inputs} to {self.dim}"


@torch.no_grad()
def velocity_extension(
    system: System, max_dim: int = 64, spread: float = 0.7, seed: int = 0
) -> VelocityExtension:
    """Find span{d⋆φ(X, f_v)} numerically. The filter needs none of it, and works even if it is infinite.

    Args:
        system: any system. A drift, or dynamics that are not linear in the input, add dimensions.
        max_dim: where to give up.
        spread: the size, in the algebra, of the random elements and of the states' distance from the origin.
        seed: fixes those draws.
    """
    system = in_float64(system)
    draws, size = Draws(system, seed, spread), system.signature.input_dim
    limit = min(max_dim, max(16, 2 * size))
    while True:
        # The first fields are the system's own, for each unit input and for none.
        count = limit + _SPARE_FIELDS
        identity = system.group.identity(torch.float64).expand(size + 1, -1)
        elements = torch.cat([identity, draws.elements(count)])
        inputs = torch.cat([eye(size + 1, identity)[:, :size], draws.inputs(count)])
        states = draws.states(2 * count)
        columns = vmap(partial(_moved_fields, system, elements, inputs))(states).flatten(0, 1)
        if not columns.isfinite().all():
            raise ValueError(
                f"dynamics is not finite at random states and inputs; lower spread from {spread}"
            )
        lengths = columns.norm(dim=0)
        scale = torch.where(lengths > 1e-12 * lengths.max(), 1 / lengths, 0)
        rank, clear = _rank(columns * scale)
        # With kinks the rank ends abruptly too, but at a value that rises with the number of states.
        finite = clear and rank <= limit and _rank(columns[: len(columns) // 2] * scale) == (rank, True)
        if finite or limit >= max_dim:
            break
        limit = min(max_dim, 2 * limit)
    extended = None
    if finite:
        extended = ExtendedSystem(system, elements, inputs, _basis(columns, scale, size, rank), states)
    return VelocityExtension(size, _is_equivariant(system, draws), rank if finite else None, rank, extended)


def _rank(columns: Tensor) -> tuple[int, bool]:
    """The numerical rank, and whether the singular values end there abruptly.

    Samples of an infinite family of smooth fields have a finite numerical rank too, but theirs fade gradually.
    """
    values = torch.linalg.svdvals(columns)
    if values[0] == 0:
        return 0, True
    ends = (
        (values[1:] < _GAP * values[:-1])
        & (values[1:] < _NOISE * values[0])
        & (values[:-1] > 1e-9 * values[0])
    )
    if ends.any():
        return int(ends.nonzero()[0]) + 1, True
    return int((values > 1e-12 * values[0]).sum()), False


def _basis(columns: Tensor, scale: Tensor, size: int, rank: int) -> Tensor:
    """Weights that combine the columns into a basis: the system's own fields, then ones orthogonal to them."""
    identity = eye(columns.shape[1], columns)
    weights = identity[:, :0]

    def remainder(candidates: Tensor) -> Tensor:
        return candidates - weights @ torch.linalg.pinv(columns @ weights) @ (columns @ candidates)

    own = torch.cat([identity[:, :size] - identity[:, size, None], identity[:, size, None]], 1)
    for candidate, length in zip(own.split(1, 1), columns[:, : size + 1].norm(dim=0), strict=True):
        if weights.shape[1] < rank and (columns @ remainder(candidate)).norm() > _NOISE * length:
            weights = torch.cat([weights, candidate], 1)
    others = remainder(torch.diag(scale))
    _, values, directions = torch.linalg.svd(columns @ others, full_matrices=False)
    missing = rank - weights.shape[1]
    return torch.cat(
        [weights, others @ directions[:missing].mT * (len(columns) ** 0.5 / values[:missing])], 1
    )


def _is_equivariant(system: System, draws: Draws) -> bool:
    """Whether some input gives each moved field. Gauss-Newton finds it, in one step if f is affine in v."""
    states = draws.states(max(8, 2 * system.signature.input_dim))

    def field(input: Tensor) -> Tensor:
        return vmap(system.dynamics, (0, None))(states, input).reshape(-1)

    for element, input in zip(draws.elements(3), draws.inputs(3), strict=True):
        target = vmap(partial(_moved_field, system, element, input))(states).reshape(-1)
        for _ in range(30):
            miss = target - field(input)
            if miss.norm() <= _NOISE * target.norm():
                break
            if not len(input) or not miss.isfinite().all():
                return False
            step = torch.linalg.pinv(jacobian(field, input).nan_to_num()) @ miss
            if step.norm() <= 1e-9 * input.norm():
                return False
            input = input + step
        else:
            return False
    return True
