"""An estimate against raw readings of the position, for the outage score and the map. Each takes N rows."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor
from torch.func import vmap

from ..substitutes import Substitutes
from ..symmetry.algebra import eye, jacobian
from .component import Blocks
from .fusion import Fusion
from .sensor import Reading, SensorModel, SensorState
from .supervision.revision import LEAST
from .supervision.sight import Sight


def miss(system: Fusion, sights: Sequence[Sight], state: Tensor, output: Tensor) -> Tensor:
    """The metres along x and y by which it misses the first of these channels that each row has, `(N, 2)`."""
    found, values, ages = state.new_zeros(len(state), 2), system.by_sensor(output), system.ages(output)
    for sight in reversed(sights if len(state) else []):
        own = values[sight.sensor]
        with Substitutes():
            each = vmap(partial(_miss, system, sight))(state, own.nan_to_num(), ages[sight.sensor])
        found = torch.where(own[:, :1].isfinite(), each, found)
    return found


def miss_covariance(system: Fusion, sight: Sight, state: Tensor, covariance: Tensor) -> Tensor:
    group, sensor = system.group, system.sensors[sight.sensor]

    def slope(one: Tensor) -> Tensor:
        near = sensor.measure(_still(system, sight.sensor, system.layout.split(one))).detach()
        return jacobian(
            lambda error: _miss(system, sight, group.compose(group.first_order_exp(error), one), near),
            one.new_zeros(system.dim),
        )

    with Substitutes():
        matrix = vmap(slope)(state) if len(state) else state.new_zeros(0, 2, system.dim)
    return matrix @ covariance @ matrix.mT + LEAST**2 * eye(2, state)


@torch.no_grad()
def places(system: Fusion, sight: Sight, values: Tensor) -> Tensor | None:
    """The place that each of a sensor's readings gives by itself, if it gives one."""
    name, sensor = sight.sensor, system.sensors[sight.sensor]
    if not (len(values) and sight.fixes) or type(sensor).locate is SensorModel.locate:
        return None
    state = _still(system, name, system.first_blocks(values))
    with Substitutes():
        return vmap(lambda value: sensor.locate(state, _bare(system, name, value))[0])(values.nan_to_num())


def _still(system: Fusion, name: str, blocks: Blocks, age: Tensor | float = 0.0) -> SensorState:
    return system.met_by(name, blocks, system.motion.steady_input(system.motion_blocks(blocks)), age=age)


def _bare(system: Fusion, name: str, value: Tensor) -> Reading:
    return system.known(value.new_zeros(system.signature.context_dim))[name].reading._replace(value=value)


def _miss(system: Fusion, sight: Sight, state: Tensor, value: Tensor, age: Tensor | float = 0.0) -> Tensor:
    name, sensor = sight.sensor, system.sensors[sight.sensor]
    residual = sensor.residual(
        _still(system, name, system.layout.split(state), age), _bare(system, name, value)
    )
    own = residual.split([channel.size for channel in sensor.all_channels()])[sight.channel][:2]
    return -torch.nn.functional.pad(own, (0, 2 - len(own))) / sight.slope
