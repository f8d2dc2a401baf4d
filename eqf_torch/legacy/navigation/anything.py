"""Navigation that assumes nothing of the platform, and takes a barometer and a magnetometer."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...groups.tensors import eye
from ...symmetry import Frame, Frontend, Sensor
from ...symmetry.records import NO, unflat, zeros
from .alignment import Hint
from .frontend import Aiding, InertialFrontend, Situation
from .inertial import SHARED_CONTEXT, Inertial
from .signals import OWN, PLACE, ROTATIONS, TURN, State, square, toward, unit
from .start import Memory

_THINNED = 0.19  # s between the readings that are used, so that a sensor's weight does not depend on its rate
_COMPASS = 0.3  # rad, for the declination and the iron nearby
_ODD_DIP = 0.4  # rad from that of a dipole


class Aids(NamedTuple):
    waited: Tensor = zeros(2)
    """The seconds since the barometer and the magnetometer were used."""
    has_datum: Tensor = NO
    datum: Tensor = zeros()
    level_field: Tensor = zeros(3)
    """The field's recent direction in the alignment's level frame."""


class Field(NamedTuple):
    field: Tensor = zeros(3)


class NavigationFrontend(InertialFrontend):
    """The front end of `Navigation`. It does not use the wheel speed."""

    _blank = Aids()

    def _hint(self, own: Aids, memory: Memory, state: State) -> Hint:
        """The field points north, if it dips about as the Earth's does here and has not misled before."""
        field, latitude = own.level_field, memory.receiver.place[0].deg2rad()
        across = (square(field[:2]) + 1e-12).sqrt()
        odd = torch.atan2(-field[2], across) - torch.atan2(2 * latitude.sin(), latitude.cos())
        present = (odd.abs() < _ODD_DIP) & (across > 0.1) & ~memory.was_lost
        return Hint(field[:2], eye(2, field)[1], field.new_tensor(_COMPASS**2), present)

    def _aid(self, own: Aids, situation: Situation) -> Aiding:
        memory, state, raw, interval, _ = situation
        barometer, field = raw["barometer"], unit(raw["magnetometer"].value)
        waited = own.waited + interval
        due = torch.stack([barometer.present, square(field) > 0.5]) & (waited > _THINNED)
        datum = torch.where(own.has_datum, own.datum, barometer.value - state.place[2])
        level_field = toward(own.level_field, ROTATIONS.rotate(memory.alignment.level, field), waited[1], 0.5)
        usable = torch.stack([memory.aligned, memory.aligned & (square(state.to_world(field)[:2]) > 0.1**2)])
        new = Aids(
            torch.where(due, 0, waited),
            own.has_datum | (due[0] & memory.aligned),
            datum,
            torch.where(due[1], level_field, own.level_field),
        )
        return Aiding(
            new, Field(field), torch.stack([barometer.value - datum, torch.zeros_like(datum)]), due & usable
        )


class Navigation(Inertial):
    """An IMU and a GNSS receiver on anything that moves, with a barometer and a magnetometer if there are any.

    The state's own part is the barometer's offset in metres and the compass's deviation in radians.

    Args:
        lever_arm: from the IMU to the antenna, in metres along the IMU's axes.
        delay: the seconds by which a fix is older than its time. Both are estimated; this is where they start.
    """

    def __init__(self, lever_arm: Sequence[float] = (0.0, 0.0, 0.0), delay: float = 0.0) -> None:
        own = "barometer offset (m)", "compass deviation (rad)"
        super().__init__(lever_arm, delay, own, [Sensor("barometer", 1), Sensor("compass", 1)], Field())

    def default_frontend(self) -> Frontend:
        return NavigationFrontend()

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        now = State.of(state)
        (east, north, _), cos, sin = _world_field(now, context), now.own[1].cos(), now.own[1].sin()
        bearing = torch.atan2(east * cos - north * sin, north * cos + east * sin)
        return torch.cat([super().output(state, context), torch.stack([now.place[2] + now.own[0], bearing])])

    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        east, north, up = _world_field(State.of(observer), context)
        dip, one = up / (east.square() + north.square()), observer.new_ones(1, 1)
        compass = self.rows({TURN: torch.stack([dip * east, dip * north, -one[0, 0]])[None], OWN + 1: -one})
        return torch.cat(
            [super().output_matrix(frame, observer, context), self.rows({PLACE + 2: one, OWN: one}), compass]
        )


def _world_field(state: State, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """With no horizontal part, the field counts as pointing north."""
    east, north, up = state.to_world(unflat(Field(), context[SHARED_CONTEXT:]).field)
    return east, torch.where(east.square() + north.square() > 1e-6, north, 1), up
