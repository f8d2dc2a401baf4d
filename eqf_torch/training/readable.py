"""A filter's learned parameters in the units that people think in."""

import torch
from torch import Tensor

from ..filter import EqF, Gain, LearnedOrigin
from ..filter.gain import Scaled

_MOST_ENTRIES = 12


@torch.no_grad()
def readable_parameters(eqf: EqF) -> dict[str, float]:
    """Gains as standard deviations, the origin as a state or a depth, and other small parameters raw."""
    values: dict[str, Tensor] = {}
    for name, module in eqf.named_modules():
        if not any(parameter.requires_grad for parameter in module.parameters()):
            continue
        if isinstance(module, Gain):
            values[f"{name}.sd"] = module.deviations()
        elif isinstance(module, Scaled):
            values[f"{name}.scale"] = module.learned_scale
        elif isinstance(module, LearnedOrigin):
            values[name] = module(eqf.system)
        elif hasattr(module, "readable"):
            values |= {f"{name}.{key}": torch.as_tensor(value) for key, value in module.readable().items()}  # type: ignore[operator]
        elif not type(module).__module__.startswith("torch."):
            own = module.named_parameters(name, recurse=False)
            values |= {key: value for key, value in own if value.requires_grad}
    return {
        name if value.numel() == 1 else f"{name}.{index}": entry
        for name, value in values.items()
        if value.numel() <= _MOST_ENTRIES
        for index, entry in enumerate(value.reshape(-1).tolist())
    }
