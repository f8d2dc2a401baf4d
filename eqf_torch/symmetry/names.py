"""What a system calls its numbers, for tables, plots and gains."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

if TYPE_CHECKING:
    from .signals import Frontend, Signature
    from .system import System

KINDS = ("state", "chart", "input", "output", "context")


class Described:
    """The attributes by which a system describes itself. Set any of them, on the class or the instance.

    A name is "x" or, with its unit, "x (m)". A joint system names one of its copies.
    """

    state_names: Sequence[str] = ()
    """One for each number of the state. "cos heading" and "sin heading" are shown as one angle, heading."""
    chart_names: Sequence[str] = ()
    """One for each coordinate of Σ and P."""
    input_names: Sequence[str] = ()
    output_names: Sequence[str] = ()
    context_names: Sequence[str] = ()
    error_unit: str = ""
    """The unit of the length of `error`."""
    reporter: type | str | None = None
    """Its own columns, plot, score and flags: a subclass of `eqf_torch.reports.Reporter`, or "module:Class"."""
    has_likelihood: bool = True
    """False if the outputs' errors are so far from white that their likelihood cannot stand in for truth."""

    def _take_names(self, other: Described) -> None:
        for attribute in (*(f"{kind}_names" for kind in KINDS), "error_unit"):
            setattr(self, attribute, getattr(other, attribute))


class Name(NamedTuple):
    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def names_of(system: System, kind: str) -> tuple[Name, ...]:
    """The names of a system's "state", "chart", "input", "output" or "context"; none if it gives none."""
    if kind in ("state", "chart"):
        size = system.origin.numel() if kind == "state" else system.dim
    else:
        size = _size(system.signature, kind)
    return read_names(system, kind, size if kind in ("input", "context") else size // system.parts)


def raw_names(system: System, frontend: Frontend | None, kind: str) -> tuple[Name, ...]:
    """The names of the "input", "output" or "context" that a filter takes, which a frontend may change."""
    if frontend is None:
        return names_of(system, kind)
    size = _size(frontend.signature(system.signature), kind)
    unchanged = size == _size(system.signature, kind)
    return read_names(frontend, kind, size) or (names_of(system, kind) if unchanged else ())


def _size(signature: Signature, kind: str) -> int:
    return getattr(signature, f"{kind}_dim")


def read_names(owner: object, kind: str, size: int) -> tuple[Name, ...]:
    given, place = getattr(owner, f"{kind}_names", ()), f"{type(owner).__name__}.{kind}_names"
    if not given:
        return ()
    if isinstance(given, str) or not all(isinstance(text, str) and text.strip() for text in given):
        raise ValueError(f'{place} is {given!r}; give a list of names, such as ["x (m)", "y (m)"]')
    if len(given) != size:
        raise ValueError(f"{place} has {len(given)} names, but the {kind} has {size} numbers")
    matches = (re.fullmatch(r"(.+?)(?:\s+\((.*)\))?", " ".join(text.split())) for text in given)
    names = tuple(Name(match[1], match[2] or "") for match in matches if match)
    if len({name for name, _ in names}) < size:
        raise ValueError(f"{place} is {given!r}; each name must differ from the others")
    return names


class Readout:
    """A named state as people read it, with each pair of a cosine and a sine as its angle."""

    def __init__(self, system: System) -> None:
        own = names_of(system, "state")
        places = {name: k for k, (name, _) in enumerate(own)}
        self._axis = (system.parts > 1) - system.origin.ndim
        self._places: list[tuple[int, ...]] = []
        self.names: list[Name] = []
        for k, name in enumerate(own):
            angle = name.name[4:]
            pair = f"cos {angle}", f"sin {angle}"
            if name.name not in pair or not places.keys() >= set(pair) or angle in places:
                self.names.append(name)
                self._places.append((k,))
            elif name.name == pair[0]:
                self.names.append(Name(angle, "rad"))
                self._places.append((k, places[pair[1]]))

    def __call__(self, state: Tensor) -> Tensor:
        """A number for each of `names`, with any leading axes; the state's own numbers if it has no names."""
        if not self.names:
            return state.flatten(self._axis)
        x = state.flatten(self._axis).unbind(-1)
        return torch.stack(
            [x[k] if not sin else torch.atan2(x[sin[0]], x[k]) for k, *sin in self._places], -1
        )

    def difference(self, state: Tensor, truth: Tensor) -> Tensor:
        """The error in those numbers, with angles taken the short way round."""
        error = self(state) - self(truth)
        angles = torch.tensor([len(place) > 1 for place in self._places], device=error.device)
        return torch.where(angles, torch.atan2(error.sin(), error.cos()), error)
