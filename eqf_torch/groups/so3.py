"""Rotations of space."""

import torch
from torch import Tensor

from .rotations import Rotations
from .series import arctangent_ratio, cotangent_remainder, half_angle, sine_remainder
from .tensors import cross, dot


class SO3(Rotations):
    """SO(3), stored as a Hamilton unit quaternion (w, x, y, z). The algebra holds the rotation vector."""

    dim, size, space = 3, 4, 3

    def compose(self, left: Tensor, right: Tensor) -> Tensor:
        (a, u), (b, v) = left.split([1, 3], -1), right.split([1, 3], -1)
        return torch.cat([a * b - dot(u, v), a * v + b * u + cross(u, v)], -1)

    def exp(self, vector: Tensor) -> Tensor:
        cosine, sine = half_angle(dot(vector, vector))
        return torch.cat([cosine, sine * vector], -1)

    def first_order_exp(self, vector: Tensor) -> Tensor:
        return torch.cat([torch.ones_like(vector[..., :1]), 0.5 * vector], -1)

    def log(self, element: Tensor) -> Tensor:
        """The shortest rotation vector, which is the same for q and -q."""
        w, axis = element.split([1, 3], -1)
        length = dot(element, element).sqrt()
        # This has length tan(θ/4), so nothing is singular at a half turn.
        quarter = axis / (w + torch.where(w < 0, -length, length))
        return 4 * arctangent_ratio(dot(quarter, quarter)) * quarter

    def adjoint(self, element: Tensor) -> Tensor:
        return self.matrix(element)

    def bracket(self, left: Tensor, right: Tensor) -> Tensor:
        return cross(left, right)

    def rotate(self, element: Tensor, vector: Tensor) -> Tensor:
        w, axis = element.split([1, 3], -1)
        across = cross(axis + axis, vector)
        return vector + w * across + cross(axis, across)

    def sweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        square, across = dot(rate, rate), cross(rate, vector)
        cosine, sine = half_angle(square)
        return vector + 2 * sine * sine * across + sine_remainder(square, cosine, sine) * cross(rate, across)

    def unsweep(self, rate: Tensor, vector: Tensor) -> Tensor:
        across = cross(rate, vector)
        return vector - 0.5 * across + cotangent_remainder(dot(rate, rate)) * cross(rate, across)

    def spin(self, rate: Tensor, vector: Tensor) -> Tensor:
        return cross(rate, vector)

    # The group acts on its algebra as it does on space.

    def transport(self, element: Tensor, vector: Tensor) -> Tensor:
        return self.rotate(element, vector)

    def dexp(self, vector: Tensor, change: Tensor) -> Tensor:
        return self.sweep(vector, change)

    def dlog(self, vector: Tensor, change: Tensor) -> Tensor:
        return self.unsweep(vector, change)

    def from_matrix(self, matrix: Tensor) -> Tensor:
        """The quaternion with w ≥ 0."""
        xx, xy, xz, yx, yy, yz, zx, zy, zz = matrix.flatten(-2).split(1, -1)
        # The rows of 4 q qᵀ. Each is a multiple of q, and the one with the largest diagonal is the safest.
        rows = [
            [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
            [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
            [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
            [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
        ]
        best, largest = torch.cat(rows[0], -1), rows[0][0]
        for index, row in enumerate(rows[1:], 1):
            best = torch.where(row[index] > largest, torch.cat(row, -1), best)
            largest = torch.maximum(row[index], largest)
        return torch.where(best[..., :1] < 0, -best, best) / dot(best, best).sqrt()
