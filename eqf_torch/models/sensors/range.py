"""The distance to a beacon, as from ultra-wideband radio or acoustics."""

from typing import Any

from torch import Tensor

from ..blocks import Block
from ..body import length, unit
from ..sensor import Reading, Row, SensorModel, SensorState


class Range(SensorModel):
    """The distance to a beacon, as from ultra-wideband radio or acoustics. Give a sensor for each beacon.

    Args:
        beacon: the beacon's position in the world, which must be given.
    """

    reads = ("range (m)",)
    quantity = "range"
    noise = 0.1
    blocks = {"beacon": Block(size=3, unit="m"), "mounting": None}

    def __init__(self, **settings: Any) -> None:
        if settings.get("beacon") is None:
            raise ValueError("beacon is missing; give its position in the world, as [x, y, z]")
        super().__init__(**settings)

    def measure(self, state: SensorState) -> Tensor:
        return length(state.position - state.beacon)[None]

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        """A sphere is flat only for a small error. Its curvature counts as noise, as in a second-order filter."""
        variance = row.variances["position"].sum()
        bend = variance / (reading.value.square() + variance).sqrt()
        return reading._replace(deviation=reading.deviation.hypot(bend))

    def locate(self, state: SensorState, reading: Reading) -> tuple[Tensor, Tensor]:
        # Any point of the sphere will do that lies in no plane of symmetry of the beacons.
        aside = unit(reading.value.new_tensor([3, 2, -1]))
        return state.world.place(state.beacon + reading.value * aside), reading.value[0].abs()
