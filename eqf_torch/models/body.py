"""A rigid body in motion, and the same motion as seen from another point, other axes or an earlier time."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..groups import SO3
from ..groups.tensors import cross
from .worlds import Local

ROTATIONS = SO3()


class Body(NamedTuple):
    """Its tensors may have any leading axes."""

    world: Local
    rotation: Tensor
    """The wxyz quaternion from its axes to the world's."""
    place: Tensor
    velocity: Tensor
    """In the world's axes, as is the acceleration."""
    acceleration: Tensor
    rate: Tensor
    """The angular velocity, in its own axes."""

    @property
    def position(self) -> Tensor:
        """In metres."""
        return self.world.position(self.place)

    @property
    def body_velocity(self) -> Tensor:
        return self.to_body(self.velocity)

    def to_world(self, vector: Tensor) -> Tensor:
        return ROTATIONS.rotate(self.rotation, vector)

    def to_body(self, vector: Tensor) -> Tensor:
        return ROTATIONS.rotate(ROTATIONS.inverse(self.rotation), vector)

    def at(self, lever_arm: Tensor) -> "Body":
        """The point that lies this far along its axes."""
        place = self.world.moved(self.place, self.to_world(lever_arm))
        return self._replace(place=place, velocity=self.velocity + self.to_world(cross(self.rate, lever_arm)))

    def turned(self, mounting: Tensor) -> "Body":
        """With other axes, which `mounting` takes to its own."""
        rate = ROTATIONS.rotate(ROTATIONS.inverse(mounting), self.rate)
        return self._replace(rotation=ROTATIONS.compose(self.rotation, mounting), rate=rate)

    def earlier(self, seconds: Tensor) -> "Body":
        """As it was, if its acceleration and its rate have been the same since."""
        velocity = self.velocity - seconds * self.acceleration
        return self._replace(
            rotation=ROTATIONS.compose(self.rotation, ROTATIONS.exp(-seconds * self.rate)),
            place=self.world.moved(self.place, -seconds * (self.velocity + velocity) / 2),
            velocity=velocity,
        )


def square(vector: Tensor) -> Tensor:
    return vector.square().sum(-1)


def length(vector: Tensor) -> Tensor:
    """It has a derivative at zero too."""
    return (square(vector) + 1e-18).sqrt()


def unit(vector: Tensor) -> Tensor:
    """The direction, which fades to zero with the vector."""
    return vector * (vector.square().sum(-1, keepdim=True) + 1e-18).rsqrt()


def upwards(like: Tensor) -> Tensor:
    return like.new_tensor([0, 0, 1])


def about_vertical(angle: Tensor) -> Tensor:
    zero = torch.zeros_like(angle)
    return torch.stack([(angle / 2).cos(), zero, zero, (angle / 2).sin()], -1)


def from_angles(angles: Tensor) -> Tensor:
    """The quaternion of a roll, a pitch and a yaw, as in URDF: Rz(yaw) Ry(pitch) Rx(roll)."""
    (cr, cp, cy), (sr, sp, sy) = (angles / 2).cos().unbind(-1), (angles / 2).sin().unbind(-1)
    w, z = cr * cp * cy + sr * sp * sy, cr * cp * sy - sr * sp * cy
    return torch.stack([w, sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy, z], -1)


def to_angles(rotation: Tensor) -> Tensor:
    """Its inverse. Taken from half angles, it stays exact at a pitch of 90°."""
    w, x, y, z = rotation.unbind(-1)
    total, difference = torch.atan2(z + x, w - y), torch.atan2(z - x, w + y)
    pitch = 2 * torch.atan2((w + y).hypot(z - x), (w - y).hypot(z + x)) - torch.pi / 2
    return wrapped(torch.stack([total - difference, pitch, total + difference], -1))


def wrapped(angle: Tensor) -> Tensor:
    return angle - 2 * torch.pi * (angle.detach() / (2 * torch.pi)).round()


def angle_of(vector: Tensor) -> Tensor:
    """Anticlockwise from x, in the plane of x and y."""
    return torch.atan2(vector[..., 1], vector[..., 0] + 1e-12)


def levelling(up: Tensor) -> Tensor:
    """The least rotation that takes this vector upwards. Each of its two forms vanishes at one pole."""
    x, y, z = unit(up)
    zero = torch.zeros_like(x)
    return unit(torch.where(z > -0.9, torch.stack([1 + z, y, -x, zero]), torch.stack([y, 1 - z, zero, x])))


def turn_between(rotation: Tensor, start: Tensor) -> Tensor:
    """The turn from `start` to `rotation`, about the world's axes. Its length is 2 sin(θ/2)."""
    turn = ROTATIONS.compose(rotation, ROTATIONS.inverse(start))
    return 2 * torch.where(turn[..., :1] < 0, -turn[..., 1:], turn[..., 1:])
