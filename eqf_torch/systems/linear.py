"""A linear system, on which the EqF is the Kalman filter."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..groups import Euclidean
from ..symmetry import EuclideanChart, Sensor, System

Matrix = Tensor | Sequence[Sequence[float]]


class Linear(System):
    """ẋ = Ax + Bv and y = Cx, with translations as the group. Each output may be missing on its own."""

    A: Tensor
    B: Tensor
    C: Tensor

    def __init__(self, A: Matrix, B: Matrix, C: Matrix) -> None:
        a, b, c = (torch.as_tensor(m, dtype=torch.float64).detach().clone() for m in (A, B, C))
        if any(m.ndim != 2 for m in (a, b, c)) or len({*a.shape, b.shape[0], c.shape[1]}) > 1:
            shapes = ", ".join(str(tuple(m.shape)) for m in (a, b, c))
            raise ValueError(f"A, B and C have shapes {shapes}; they must be (n, n), (n, m) and (p, n)")
        sensors = [Sensor(f"output {row}", 1) for row in range(len(c))]
        super().__init__(Euclidean(len(a)), torch.zeros(len(a)), b.shape[1], sensors, chart=EuclideanChart())
        # They stay in float64 until the module is cast, so `EqF(...).double()` has the numbers given.
        for name, matrix in zip("ABC", (a, b, c), strict=True):
            self.register_buffer(name, matrix)

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return state + element

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return state @ self.A.to(state.dtype).mT + input @ self.B.to(state.dtype).mT

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return state @ self.C.to(state.dtype).mT

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        return self.dynamics(state, input)

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        return state - origin
