"""From the renewals of sensors' blocks to one restart Σ ← J Σ Jᵀ + N, with J by autodiff."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..symmetry.algebra import eye, jacobian
from ..symmetry.signals import FreshStart
from .body import ROTATIONS, Body, turn_between
from .component import Blocks
from .layout import Layout
from .sensor import Reading, Renewal, SensorModel, SensorState


class Renewed(NamedTuple):
    """By the blocks' keys in the state."""

    renewal: Renewal
    slopes: dict[tuple[str, str], Tensor]


def renew(
    owner: str, sensor: SensorModel, body: Body, own: Blocks, blocks: Blocks, reading: Reading
) -> Renewed:
    free = {name: block for name, block in sensor.own.items() if block.estimated}
    sizes, like = [block.size for block in free.values()], body.rate

    def renewal(values: Blocks) -> Renewal:
        found = sensor.renewal(SensorState(body, own | values, blocks), reading)
        assert found is not None
        return found

    new = renewal({})

    def error(errors: Tensor) -> Tensor:
        moved = {
            name: ROTATIONS.compose(ROTATIONS.first_order_exp(x), own[name])
            if block.rotation
            else own[name] + x
            for (name, block), x in zip(free.items(), errors.split(sizes), strict=True)
        }
        values = renewal(moved).values.items()
        return torch.cat([turn_between(x, new.values[k]) if free[k].rotation else x for k, x in values])

    rows = jacobian(error, like.new_zeros(sum(sizes))).split([free[name].size for name in new.values])
    slopes = {
        (f"{owner}.{name}", f"{owner}.{by}"): slope
        for name, row in zip(new.values, rows, strict=True)
        for by, slope in zip(free, row.split(sizes, 1), strict=True)
    }
    keyed = ({f"{owner}.{name}": x for name, x in component.items()} for component in new[1:])
    return Renewed(Renewal(new.now, *keyed), slopes)


def together(layout: Layout, blocks: Blocks, renewed: Sequence[Renewed]) -> FreshStart:
    values, variances, slopes = dict(blocks), Blocks(), dict[tuple[str, str], Tensor]()
    for (now, own, added), own_slopes in renewed:
        if len(renewed) > 1:  # it waits while another is renewed
            own = {key: torch.where(now, x, blocks[key]) for key, x in own.items()}
            added = {key: now * x for key, x in added.items()}
            own_slopes = {
                key: torch.where(now, x, eye(len(x), x) if key[0] == key[1] else 0)
                for key, x in own_slopes.items()
            }
        values, variances, slopes = values | own, variances | added, slopes | own_slopes
    state, now = layout.join(values), torch.stack([x.renewal.now for x in renewed]).any()
    return FreshStart(now, state, layout.matrix(slopes, state), layout.vector(variances, state).diag())
