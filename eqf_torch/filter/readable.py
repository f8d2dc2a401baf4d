"""A filter's learned parameters in the units that people think in."""

import torch
from torch import Tensor

from ..symmetry.names import names_of
from .layer import EqF
from .parts.gain import Gain, Scaled
from .parts.origin import LearnedOrigin

_MOST_ENTRIES = 12
_NAMED_BY = {
    "state_gain.sd": "chart",
    "initial_covariance.sd": "chart",
    "input_gain.sd": "input",
    "output_gain.sd": "output",
    "output_covariance.sd": "output",
    "origin": "state",
}


@torch.no_grad()
def readable_parameters(eqf: EqF) -> dict[str, float]:
    return {name: value.item() for name, value in readable_values(eqf).items()}


def readable_values(eqf: EqF) -> dict[str, Tensor]:
    """Gains as standard deviations, the origin as a state or a depth, and other small parameters raw."""
    values: dict[str, Tensor] = {}
    for name, module in eqf.named_modules():
        if not any(parameter.requires_grad for parameter in module.parameters()):
            continue
        if module is eqf.input_gain and not eqf.system.signature.input_dim:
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
        if value.numel() <= _MOST_ENTRIES or value.numel() == len(_names(eqf, name))
        for index, entry in enumerate(value.reshape(-1))
    }


def parameter_labels(eqf: EqF) -> dict[str, str]:
    """The system's names for those parameters, whose keys in files stay numbered."""
    keys = readable_parameters(eqf)
    return {
        f"{name}.{index}": f"{name}.{label}"
        for name in _NAMED_BY
        if (labels := _names(eqf, name)) and f"{name}.{len(labels)}" not in keys
        for index, label in enumerate(labels)
    }


def _names(eqf: EqF, parameter: str) -> list[str]:
    return [name for name, _ in names_of(eqf.system, _NAMED_BY[parameter])] if parameter in _NAMED_BY else []
