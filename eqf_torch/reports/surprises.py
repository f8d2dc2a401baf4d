"""Blocks of a composed system that have ended far from where its model put them."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ..filter.health.innovations import chi_square
from ..models import Composed
from ..models.body import to_angles, turn_between
from ..symmetry.ties import FALSE_ALARM


@torch.no_grad()
def surprises(system: Composed, state: Tensor, covariance: Tensor) -> Iterator[str]:
    """Only the calibration, which should be the same from log to log."""
    blocks, spreads = system.blocks(state), system.deviations(covariance)
    for owner, component in system.components.items():
        for key, name in system.estimated(owner):
            block, value, first = component.own[name], blocks[key], component.first_value(name)
            if not block.lasts or block.direction:
                continue
            prior = component.first_deviation(name).maximum(
                component[f"{name}_tail"] if block.tail else 0 * first[:1]
            )
            change = turn_between(value, first) if block.rotation else value - first
            if (change.square() / (prior.square() + spreads[key].square())).sum() > chi_square(
                len(change), FALSE_ALARM
            ):
                value, first = ((to_angles(x).rad2deg() if block.rotation else x) for x in (value, first))
                unit = "°" if block.rotation else f" {block.unit}".rstrip()
                yield (
                    f"{key} has come to {_listed(value)}{unit}, far from the {_listed(first)}{unit} that the model "
                    "expects, so the estimate was wrong until it had; mend the log, or give it in a model file"
                )


def _listed(values: Tensor) -> str:
    return ", ".join(f"{x + 0:.3g}" for x in values.round(decimals=3).tolist())
