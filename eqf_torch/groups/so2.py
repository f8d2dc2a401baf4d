"""Rotations of the plane."""

import torch
from torch import Tensor

from .base import Abelian
from .rotations import Rotations
from .series import cotangent_remainder, half_angle
from .tensors import quarter_turn


class SO2(Abelian, Rotations):
    """SO(2), stored as (cos θ, sin θ). The algebra holds the angle, anticlockwise."""

    dim, size, space = 1, 2, 2

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        return self.rotate(left, right)

    def exp(self, vector: Tensor) -> Tensor:
        return torch.cat([vector.cos(), vector.sin()], -1)

    def first_order_exp(self, vector: Tensor) -> Tensor:
        return torch.cat([torch.ones_like(vector), vector], -1)

    def log(self, element: Tensor) -> Tensor:
        return torch.atan2(element[..., 1:], element[..., :1])

    def rotate(self, element: Tensor, vector: Tensor) -> Tensor:
        cosine, sine = element.split(1, -1)
        return cosine * vector + sine * quarter_turn(vector)

    def spin(self, rate: Tensor, vector: Tensor) -> Tensor:
        return rate * quarter_turn(vector)

    def sweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        cosine, sine = half_angle(rate * rate)
        return 2 * sine * (cosine * vector + sine * self.spin(rate, vector))

    def unsweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        square = rate * rate
        return (1 - square * cotangent_remainder(square)) * vector - 0.5 * self.spin(rate, vector)

    def from_matrix(self, matrix: Tensor) -> Tensor:
        element = matrix[..., 0] - quarter_turn(matrix[..., 1])
        return element / torch.linalg.vector_norm(element, dim=-1, keepdim=True)
