"""Rigid motions: a rotation with one or more translations."""

from collections.abc import Callable

import torch
from torch import Tensor

from .rotations import Rotations
from .semidirect import Semidirect
from .so2 import SO2
from .so3 import SO3
from .tensors import eye


class _Rigid(Semidirect):
    base: Rotations

    def __init__(self, rotations: Rotations, count: int) -> None:
        super().__init__(rotations, count * rotations.space)
        self.count = count

    def split(self, element: Tensor) -> tuple[Tensor, ...]:
        """The rotation, then each translation."""
        return element.split([self.base.size] + [self.base.space] * self.count, -1)

    def split_algebra(self, vector: Tensor) -> tuple[Tensor, ...]:
        """The angular part, then each linear part."""
        return vector.split([self.base.dim] + [self.base.space] * self.count, -1)

    def matrix(self, element: Tensor) -> Tensor:
        """The homogeneous matrix, with a column for each translation."""
        rotation, *translations = self.split(element)
        top = torch.cat([self.base.matrix(rotation), torch.stack(translations, -1)], -1)
        bottom = eye(top.shape[-1], top)[self.base.space :]
        return torch.cat([top, bottom.expand(*top.shape[:-2], -1, -1)], -2)

    def from_matrix(self, matrix: Tensor) -> Tensor:
        """The element with this homogeneous matrix."""
        rotation, translations = matrix[..., : self.base.space, :].split([self.base.space, self.count], -1)
        return self.join(self.base.from_matrix(rotation), translations.mT.flatten(-2))

    def _each(self, method: Callable[[Tensor, Tensor], Tensor], first: Tensor, vectors: Tensor) -> Tensor:
        if self.count == 1:
            return method(first, vectors)
        return method(first[..., None, :], vectors.unflatten(-1, (self.count, self.base.space))).flatten(-2)

    def _move(self, element: Tensor, vector: Tensor) -> Tensor:
        return self._each(self.base.rotate, element, vector)

    def _spin(self, rate: Tensor, vector: Tensor) -> Tensor:
        return self._each(self.base.spin, rate, vector)

    def _sweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        return self._each(self.base.sweep, rate, vector)

    def _unsweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        return self._each(self.base.unsweep, rate, vector)


class SE2(_Rigid):
    """Poses in the plane, stored as (cos θ, sin θ, x, y). The algebra holds (ω, vx, vy)."""

    def __init__(self) -> None:
        super().__init__(SO2(), 1)


class SE3(_Rigid):
    """Poses in space, stored as (quaternion, translation). The algebra holds (ω, v)."""

    def __init__(self) -> None:
        super().__init__(SO3(), 1)


class SE23(_Rigid):
    """SE₂(3), the extended poses, stored as (quaternion, velocity, position). The algebra is in that order."""

    def __init__(self) -> None:
        super().__init__(SO3(), 2)
