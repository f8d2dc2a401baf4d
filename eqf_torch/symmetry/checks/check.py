"""Try a system's definition before trusting a filter built on it."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import torch
from torch import Tensor

from ...substitutes import Substitutes
from ..names import KINDS, names_of
from ..sampling import Draws, in_float64
from ..system import System
from . import laws
from .report import Finding, Report

# What the later checks take for granted.
_FOUNDATIONS = ("group", "model", "action", "transitivity")


def check_system(
    system: System, *, states: Tensor | None = None, spread: float = 0.5, seed: int = 0
) -> Report:
    """Test the laws that the filter relies on, at random points and in float64.

    Args:
        system: it is copied, and left as it is.
        states: `(n, *state shape)`, real states that the group must reach from the origin. Without them,
            the state space is taken to be whatever the group does reach.
        spread: the size, in the algebra, of the random elements and of the states' distance from the origin.
        seed: fixes those draws.
    """
    with torch.inference_mode(False), torch.no_grad(), Substitutes():
        system = in_float64(system)
        if states is not None:
            states = torch.as_tensor(states, dtype=torch.float64, device="cpu").clone()
            if states.shape[1:] != system.origin.shape:
                wanted = ", ".join(map(str, ("n", *system.origin.shape)))
                raise ValueError(f"states has shape {tuple(states.shape)}; it must be ({wanted})")
        checks: dict[str, Callable[[System, Draws], str]] = {
            "group": laws.group_laws,
            "model": laws.model,
            "action": laws.right_action,
            "transitivity": partial(laws.transitivity, states=states),
            "chart": laws.chart,
            "lift": laws.lift_condition,
            "equivariance": laws.equivariance,
            "output action": laws.output_equivariance,
            "jacobians": laws.jacobians,
        }
        if system._discrete:
            del checks["lift"], checks["equivariance"]
        if any(getattr(system, f"{kind}_names") for kind in KINDS):
            checks["names"] = _names
        findings, blocker = [], None
        for name, check in checks.items():
            if blocker:
                findings.append(Finding(name, "skip", f"until {blocker} passes"))
                continue
            findings.append(_run(name, partial(check, system, Draws(system, seed, spread))))
            if findings[-1].status == "FAIL" and name in _FOUNDATIONS:
                blocker = name
        if not blocker and not any(name == "chart" and status == "FAIL" for name, status, _ in findings):
            findings += _coordinates(system)
    return Report(type(system).__name__, tuple(findings))


def _coordinates(system: System) -> list[Finding]:
    """What each coordinate of Σ and P moves, if their order is not the state's, which a diagonal gain would miss."""
    basis = system.chart.basis(system, system.origin).abs()
    moved = [(column > 1e-6 * column.max()).nonzero()[:, 0].tolist() for column in basis.mT]
    if all(later[-1] >= earlier[0] for earlier, later in pairwise(moved)):
        return []
    state, chart = (
        _labels(system, kind, size) for kind, size in zip(("state", "chart"), basis.shape, strict=True)
    )
    each = (
        f"{own} moves {', '.join(state[k] for k in rows)}" for own, rows in zip(chart, moved, strict=True)
    )
    advice = "" if system.chart_names else "; set chart_names, and give gains by name"
    return [
        Finding("coordinates", "note", f"Σ and P are not in the state's order: {'; '.join(each)}{advice}")
    ]


def _labels(system: System, kind: str, size: int) -> list[str]:
    names = getattr(system, f"{kind}_names")
    return list(names) if len(names) == size else [f"{kind}[{k}]" for k in range(size)]


def _names(system: System, draws: Draws) -> str:
    named = {kind: names_of(system, kind) for kind in KINDS}
    return "; ".join(f"{kind}: {', '.join(map(str, names))}" for kind, names in named.items() if names)


def _run(name: str, check: Callable[[], str]) -> Finding:
    try:
        return Finding(name, "ok", check())
    except laws.Broken as broken:
        return Finding(name, "FAIL", str(broken))
    except laws.Remark as remark:
        return Finding(name, "note", str(remark))
    except Exception as error:  # the system is the user's code, and its faults belong in the report
        if name == "output action" and isinstance(error, NotImplementedError):
            return Finding(name, "skip", "no act_on_output; only equivariant_output=True needs it")
        return Finding(name, "FAIL", laws.first_line(error))
