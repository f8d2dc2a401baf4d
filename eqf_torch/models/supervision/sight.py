"""What each channel of a sensor depends on, found by moving the body. The start and the recovery go by this."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ...symmetry.signals import ORDINARY
from ..body import ROTATIONS, Body, about_vertical, from_angles
from ..fusion import Fusion, named_channels
from ..sensor import Reading, Row, SensorModel, SensorState

_FAINT = 1e-5  # of a standard deviation


class Sight(NamedTuple):
    """One of the system's sensors, which is one channel of a sensor model."""

    sensor: str
    channel: int
    rows: slice
    """Its place in the system's output."""
    axes: tuple[bool, ...]
    """Those of the world along which it sees the position."""
    fixes: bool
    """Whether one reading gives the position along them all."""
    slope: float
    """The most that its residual changes in a metre."""
    by_velocity: list[list[float]]
    """How it changes with the horizontal velocity."""
    velocity: bool
    rotation: bool
    heading: bool
    """Whether it changes when the body and its velocity turn about the vertical together."""
    relative: bool
    constraint: bool
    copies: int

    @property
    def places(self) -> bool:
        return any(self.axes) and not self.relative

    @property
    def turns_only(self) -> bool:
        return self.rotation and not (self.velocity or any(self.axes))

    @property
    def climbs(self) -> bool:
        """Whether it sees the vertical velocity alone."""
        return self.velocity and not (self.rotation or self.heading)

    @property
    def tracks(self) -> bool:
        """Whether it follows the path over the ground, whichever way the body points."""
        moves = any(self.axes[:2]) and not self.relative
        return (moves and not self.heading) or (self.velocity and self.heading and not self.rotation)

    @property
    def travels(self) -> bool:
        """Whether it measures the velocity in the body's axes."""
        return self.velocity and self.rotation and not self.heading and not self.constraint


@torch.no_grad()
def sights(system: Fusion) -> Iterator[Sight]:
    system, first = copy.deepcopy(system).double(), 0
    for name, sensor in system.sensors.items():
        slopes, own = _slopes(system, name, sensor), 0
        for index, (_, channel) in enumerate(named_channels(name, sensor)):
            if not channel.size:
                continue
            rows = slice(own, own := own + channel.size)
            seen = slopes[rows] / sensor.default_deviations()[rows, None]
            moved, (*pushed, rotation, heading) = seen[:, :3], (seen[:, 3:].abs().amax(0) > _FAINT).tolist()
            axes = tuple((moved.abs().amax(0) > max(_FAINT, 1e-2 * float(moved.abs().max()))).tolist())
            fixes = int(torch.linalg.matrix_rank(moved, rtol=1e-2)) == sum(axes)
            place, slope = (
                slice(first, first := first + channel.size),
                float(slopes[rows, :3].norm(dim=0).max()),
            )
            sees = (-slopes[rows, 3:5]).tolist(), any(pushed), rotation, heading
            yield Sight(
                name,
                index,
                place,
                axes,
                fixes,
                slope,
                *sees,
                sensor.relative,
                channel.constraint,
                channel.copies,
            )


def _slopes(system: Fusion, name: str, sensor: SensorModel) -> Tensor:
    """The residual's change with each axis of the position and the velocity, a turn, and a turn of the path too."""
    some, blocks = system.origin.new_tensor([0.3, -0.5, 0.7]), system.first_blocks(system.origin)
    body = Body(
        system.world, from_angles(some), system.world.place(9 * some), some.roll(1), some.flip(0), some / 2
    )
    input = some.new_full((len(system.motion.reads),), ORDINARY)
    own, turn = system.own(name, blocks) | {"input": input}, about_vertical(some[0])
    present = some.new_ones(len(sensor.all_channels()), dtype=torch.bool)
    memory = system.known(some.new_zeros(system.signature.context_dim))[name].reading.memory
    reading = first = Reading(
        some.new_full((len(sensor.reads),), ORDINARY), present, sensor.default_deviations(), memory
    )
    variances = system.layout.split_chart(some.new_ones(system.dim))
    variances |= {short: variances[f"{name}.{short}"] for short, x in sensor.own.items() if x.estimated}
    row = Row(some[0], input, present[0], variances, ~present[0], present[0], ~present[0], ~present[0])
    reading = sensor.follow(SensorState(body, own, blocks), reading, row)
    if renewal := sensor.renewal(SensorState(body, own, blocks), reading):  # the second reading is compared
        own |= renewal.values
        reading = sensor.follow(SensorState(body, own, blocks), first._replace(memory=reading.memory), row)

    def residual(body: Body) -> Tensor:
        """A block that integrates the motion passes on what its rate sees."""
        rates = sensor.rates(SensorState(body, own, blocks))
        later = {key: own[key] + rate for key, rate in rates.items() if not sensor.own[key].rotation}
        renewal = sensor.renewal(SensorState(body, own | later, blocks), reading)
        return sensor.residual(
            SensorState(body, own | later | (renewal.values if renewal else {}), blocks), reading
        )

    steps = torch.eye(3).to(some)
    along = [body._replace(place=system.world.moved(body.place, step)) for step in steps]
    turned = body._replace(rotation=ROTATIONS.compose(turn, body.rotation))
    swung = turned._replace(
        velocity=ROTATIONS.rotate(turn, body.velocity), acceleration=ROTATIONS.rotate(turn, body.acceleration)
    )
    tipped = body._replace(rotation=ROTATIONS.compose(from_angles(some / 2), body.rotation))
    others = [*(body._replace(velocity=body.velocity + step) for step in steps), tipped, swung]
    return torch.stack([residual(moved) - residual(body) for moved in (*along, *others)], -1)
