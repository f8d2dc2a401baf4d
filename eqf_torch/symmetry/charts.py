"""Local coordinates ε about the origin, in which Σ and P are stated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from .algebra import eye, jacobian, least_squares, row_space

if TYPE_CHECKING:
    from .system import System


class Frame(NamedTuple):
    """An origin, with the linear maps between the Lie algebra and the chart there."""

    origin: Tensor
    """ξ°."""
    to_chart: Tensor
    """D = dε · Dφ_ξ°(id), `(dim, group.dim)`."""
    to_algebra: Tensor
    """D†, a right inverse of D, `(group.dim, dim)`."""


class Search:
    """Gauss-Newton for the coordinates at which `point` gives `state`."""

    STEPS = 24

    def __init__(self, point: Callable[[Tensor], Tensor], state: Tensor) -> None:
        self.point, self.state = point, state

    def _miss(self, coordinates: Tensor) -> Tensor:
        return (self.state - self.point(coordinates)).reshape(-1)

    def _step(self, coordinates: Tensor) -> Tensor:
        return least_squares(jacobian(self.point, coordinates), self._miss(coordinates))

    def closer(self, coordinates: Tensor) -> Tensor:
        """One step, bounded so that an angle cannot jump a whole turn, though it may double a long way out."""
        step, reach = self._step(coordinates), coordinates.abs().amax().clamp(min=1)
        return coordinates + step / (step.abs().amax() / reach).clamp(min=1)

    def end(self, coordinates: Tensor) -> Tensor:
        """At the solution, one more step has the derivative of the inverse function."""
        coordinates = coordinates + self._step(coordinates)
        found = self._miss(coordinates).abs().amax() <= 1e-3 * (1 + self.state.abs().amax())
        return torch.where(found, coordinates, torch.nan)


class Chart(ABC):
    """A chart about each origin, with ε(ξ°) = 0. Only `point` has to be written."""

    @abstractmethod
    def point(self, system: System, origin: Tensor, coordinates: Tensor) -> Tensor:
        """The state with these coordinates: ε⁻¹."""

    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        """ε, by Gauss-Newton unless a closed form overrides it. NaN where that finds none."""
        search, coordinates = Search(partial(self.point, system, origin), state), origin.new_zeros(system.dim)
        for _ in range(Search.STEPS):
            coordinates = search.closer(coordinates).detach()
        return search.end(coordinates)

    def near(self, system: System, frame: Frame, coordinates: Tensor) -> Tensor:
        """`point` to first order, which is all that a derivative at zero needs."""
        return self.point(system, frame.origin, coordinates)

    def basis(self, system: System, origin: Tensor) -> Tensor:
        """dε⁻¹ at the origin: a column for each coordinate, a row for each number of the state."""
        return jacobian(lambda error: self.point(system, origin, error), origin.new_zeros(system.dim))

    def frame(self, system: System, origin: Tensor) -> Frame:
        to_chart = least_squares(self.basis(system, origin), system.action_matrix(origin))
        return Frame(origin, to_chart, least_squares(to_chart.mT, eye(system.group.dim, origin)).mT)


class NormalChart(Chart):
    """Normal coordinates: ε⁻¹(ε) = φ(exp(D†ε), ξ°).

    For a free action D† is the identity. Otherwise its columns are an orthonormal basis of the complement
    of the stabiliser's algebra, which `directions` picks.
    """

    def directions(self, system: System, origin: Tensor) -> Tensor:
        if system.dim == system.group.dim:
            return eye(system.dim, origin)
        return row_space(system.action_matrix(origin), system.dim)

    def point(self, system: System, origin: Tensor, coordinates: Tensor) -> Tensor:
        return system.act(system.group.exp(self.directions(system, origin) @ coordinates), origin)

    def near(self, system: System, frame: Frame, coordinates: Tensor) -> Tensor:
        return system.act(system.group.first_order_exp(frame.to_algebra @ coordinates), frame.origin)

    def frame(self, system: System, origin: Tensor) -> Frame:
        directions = self.directions(system, origin)
        return Frame(origin, directions.mT, directions)


class GroupChart(NormalChart):
    """Normal coordinates in closed form, for a state that is a group element with φ(X, ξ) = ξX."""

    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        return system.group.log(system.group.compose(system.group.inverse(origin), state))


class EuclideanChart(Chart):
    """ε = ξ - ξ°, for a state space that is an open set of Rⁿ."""

    def point(self, system: System, origin: Tensor, coordinates: Tensor) -> Tensor:
        return origin + coordinates.reshape(origin.shape)

    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        return (state - origin).reshape(-1)
