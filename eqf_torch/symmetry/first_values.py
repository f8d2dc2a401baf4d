"""Keeping a module's first values with the parameters that are relative to them."""

import torch
from torch import Tensor, nn


class FirstValues(nn.Module):
    """A module whose parameters are changes to the numbers, or lists of numbers, that `first_values` names.

    Those go into its `state_dict`, which then means the same in a module that was built with others.
    """

    first_values: tuple[str, ...] = ()

    def _first_values(self) -> list[Tensor]:
        return [
            torch.tensor(getattr(self, name), dtype=torch.float64, device="cpu") for name in self.first_values
        ]

    def get_extra_state(self) -> Tensor:
        return torch.cat([values.reshape(-1) for values in self._first_values()])

    def set_extra_state(self, state: Tensor) -> None:
        own = self._first_values()
        sizes = [values.numel() for values in own]
        if state.shape != (sum(sizes),):
            raise RuntimeError(
                f"the state_dict has {state.numel()} first values for a {type(self).__name__} with {sum(sizes)}"
            )
        for name, old, new in zip(self.first_values, own, state.split(sizes), strict=True):
            setattr(self, name, new.reshape(old.shape).tolist())
