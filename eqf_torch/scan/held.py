"""What a module holds."""

from torch import Tensor, nn


def held_tensors(owner: nn.Module | None) -> list[Tensor]:
    """Every tensor that `owner` holds."""
    if owner is None:
        return []
    plain = [value for module in owner.modules() for value in vars(module).values() if isinstance(value, Tensor)]
    return list({id(each): each for each in [*owner.parameters(), *owner.buffers(), *plain]}.values())
