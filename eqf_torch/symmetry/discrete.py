"""Systems in discrete time, and their linearisation."""

from typing import Any

import torch
from torch import Tensor

from .algebra import jacobian, least_squares
from .charts import Frame
from .system import System


class DiscreteSystem(System):
    """A `System` with `transition(state, input)` in place of `dynamics`.

    Each row after the first is one step, whatever its time. It takes that row's input, or with the filter's
    `interpolation="hold"` that of the row before. The gains are covariances: `state_gain` is what a step adds after
    its transition, `input_gain` is that of a step's input, and `output_gain` means the same as `output_covariance`.
    `transition` may add the arguments `time` and `context`.
    """

    _discrete = True
    _side = ""
    """Where X stands in φ(X, ξ), if the state is itself an element: "right" for ξX, and "left" for X⁻¹ξ."""

    def transition(self, state: Tensor, input: Tensor) -> Tensor:
        """The state one step later, F(ξ, v)."""
        raise self._missing("transition(state, input)")

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        raise NotImplementedError(f"{type(self).__name__} is in discrete time, so it has no dynamics")

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        """An element X with φ(X, origin) = state.

        Every step needs one. Unless the state is an element of the group, it is found by iteration, and a closed
        form in its place is much faster.
        """
        if not self._side:
            return super().reach(origin, state)
        group, origin, state = self.group, origin.reshape(-1), state.reshape(-1)
        if self._side == "right":
            return group.compose(group.inverse(origin), state)
        return group.compose(origin, group.inverse(state))

    @torch.no_grad()
    def _settle_sensors(self) -> None:
        super()._settle_sensors()
        group = self.group
        if self.origin.numel() != group.size or self.dim < group.dim:
            return
        x, y = group.exp(0.5 * self.origin.new_ones(2 * group.dim).cumsum(0).sin().reshape(2, -1))
        state = self.act(y, self.origin)
        moved, flat = self.act(x, state).reshape(-1), state.reshape(-1)
        sides = {"right": group.compose(flat, x), "left": group.compose(group.inverse(x), flat)}
        self._side = next((side for side, one in sides.items() if torch.allclose(one, moved, 1e-5, 1e-5)), "")


def advanced(system: Any, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
    """X̂⁺ = X̂ Λ, for a discrete lift Λ with φ(Λ, ξ̂) = F(ξ̂, v)."""
    state = system.act(observer, frame.origin)
    return system.group.compose(observer, system.reach(state, system.transition(state, input)))


def step_matrices(
    system: Any, frame: Frame, observer: Tensor, after: Tensor, input: Tensor
) -> tuple[Tensor, Tensor]:
    """Φ and B: the derivatives of the next error, ε(φ(X̂⁺⁻¹, F(φ(X̂, ε⁻¹(ε)), v))), by ε and by v."""
    back, dim = system.group.inverse(after), system.dim

    def next_error(both: Tensor) -> Tensor:
        state = system.act(observer, system.chart.near(system, frame, both[:dim]))
        return system.act(back, system.transition(state, both[dim:]))

    slope = jacobian(next_error, torch.cat([input.new_zeros(dim), input]))
    slope = least_squares(system.chart.basis(system, frame.origin), slope)
    return slope[:, :dim], slope[:, dim:]
