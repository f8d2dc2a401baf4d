"""Noise that is a learned sum of named causes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ...symmetry import Sample, Signature, System
from ...symmetry.first_values import FirstValues
from .gain import bounded
from .noise import NoiseModel

_CONSTANT = "constant"
_KINDS = ("state", "input", "sensor")


class ContextNoise(NoiseModel, FirstValues):
    """Multiplies variances by w₀ + Σ wⱼ cⱼ, for values cⱼ of the context and positive learned weights.

    Independent causes of error add their variances, so this extrapolates where a wider network would guess.
    The system names its context in `context_names`, and the values that are used must not be negative.

    Args:
        groups: by name, `{"state": [coordinates], ...}` for a part of P, `{"input": [inputs], ...}` for a part
            of M, or `{"sensor": name, ...}` for a part of Q. The other entries are first weights, by the name of a
            context value; "constant" is w₀, and 1 unless it is given. A group shares one factor, so it keeps any
            symmetry that the gain has.
        exact: use the factors as they are, which is also cheaper. Otherwise they level off far from 1, as every
            `NoiseModel`'s do.
    """

    first_values = ("first_weights",)
    exact = False
    _inputs: Sequence[str | None] = ()

    def __init__(self, groups: Mapping[str, Mapping[str, Any]], exact: bool = False) -> None:
        super().__init__()
        self.exact = exact
        self.groups: dict[str, dict[str, Any]] = {}
        self._terms: list[tuple[str, str, float]] = []
        for name, group in groups.items():
            if sum(kind in group for kind in _KINDS) != 1:
                raise ValueError(
                    f"groups[{name!r}] must have either 'state' or 'sensor', or else 'input'; it has {list(group)}"
                )
            self.groups[name] = {
                key: list(value) if key in ("state", "input") else value for key, value in group.items()
            }
            for cause, weight in {_CONSTANT: 1.0, **group}.items():
                if cause in _KINDS:
                    continue
                if not isinstance(weight, int | float) or not 0 < weight < math.inf:
                    raise ValueError(f"groups[{name!r}][{cause!r}] is {weight!r}; give a positive weight")
                self._terms.append((name, cause, float(weight)))
        if not self.groups:
            raise ValueError("groups is empty; name a part of P or Q, or use no noise model")
        self.change = nn.Parameter(torch.zeros(len(self._terms)))

    @property
    def first_weights(self) -> list[float]:
        return [weight for _, _, weight in self._terms]

    @first_weights.setter
    def first_weights(self, weights: Sequence[float]) -> None:
        for k, ((name, cause, old), weight) in enumerate(zip(self._terms, weights, strict=True)):
            if weight != old:
                self._terms[k], self.groups[name][cause] = (name, cause, weight), weight

    @property
    def _plain_factors(self) -> bool:  # type: ignore[override]
        return self.exact

    @property
    def always_reads_context(self) -> bool:
        return any(cause != _CONSTANT and "sensor" not in self.groups[name] for name, cause, _ in self._terms)

    def bind(self, system: System, signature: Signature) -> None:
        asked = {cause for _, cause, _ in self._terms}  # with or without its unit
        self._causes = [
            _CONSTANT,
            *(name.partition(" (")[0] if name not in asked else name for name in system.context_names),
        ]
        for name, cause, _ in self._terms:
            if cause not in self._causes:
                raise ValueError(f"groups[{name!r}] names {cause!r}; use one of {', '.join(self._causes)}")
        self._coordinates = self._owners("state", range(system.dim))
        self._inputs = self._owners("input", range(system.signature.input_dim))
        self._sensors = self._owners("sensor", [sensor.name for sensor in system.signature.sensors])

    def _owners(self, kind: str, places: Sequence[Any]) -> list[str | None]:
        """The group, if any, that scales each coordinate or sensor."""
        owners: dict[Any, str | None] = dict.fromkeys(places)
        for name, group in self.groups.items():
            for place in [group[kind]] if kind in group.keys() & {"sensor"} else group.get(kind, ()):
                if place not in owners or owners[place] is not None:
                    raise ValueError(
                        f"groups[{name!r}] has the {kind} {place!r}; use each of {list(places)} at most once"
                    )
                owners[place] = name
        return list(owners.values())

    def readable(self) -> dict[str, Tensor]:
        """The learned weights, as "group.cause"."""
        factors = bounded(self.change).exp()
        return {f"{name}.{cause}": first * factors[k] for k, (name, cause, first) in enumerate(self._terms)}

    def _factors(self, owners: Sequence[str | None], context: Tensor) -> Tensor:
        values = torch.cat([context.new_ones(1), context])
        variances = dict.fromkeys(filter(None, owners), context.new_zeros(()))
        for (name, cause, _), weight in zip(self._terms, self.readable().values(), strict=True):
            if name in variances:
                variances[name] = variances[name] + weight * values[self._causes.index(cause)]
        factors = {name: value.sqrt() if self.exact else value.log() / 2 for name, value in variances.items()}
        neutral = context.new_ones(()) if self.exact else context.new_zeros(())
        return torch.stack([neutral if name is None else factors[name] for name in owners])

    def process(self, state: Tensor, sample: Sample, features: Tensor) -> tuple[Tensor, Tensor | None]:
        on_input = self._factors(self._inputs, sample.context) if any(self._inputs) else None
        return self._factors(self._coordinates, sample.context), on_input

    def measurement(self, state: Tensor, sample: Sample, innovation: Tensor, features: Tensor) -> Tensor:
        return self._factors(self._sensors, sample.context)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={weight.item():.3g}" for name, weight in self.readable().items())
