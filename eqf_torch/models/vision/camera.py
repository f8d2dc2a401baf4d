"""A camera, by the tracks of its features."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...symmetry.records import NO, choose, zeros
from ..blocks import Block
from ..body import ROTATIONS, length, square, to_angles, unit
from ..component import Blocks
from ..numbers import Number
from ..sensor import DELAY, LEVER_ARM, MOUNTING, Channel, Reading, Renewal, Row, SensorModel, SensorState
from ..supervision.heading.search import SURPRISE

_POSE = ("x (m)", "y (m)", "z (m)", "qw", "qx", "qy", "qz")
_EXACT = 1e-14  # the variance of what is known by definition
_ABSURD = 4.5  # deviations, which is a false alarm in some 100,000
_STILL = 0.5  # s, over which the bearings are averaged to tell whether they move


class Memory(NamedTuple):
    """Its vectors have an entry for each slot."""

    ids: Tensor
    seen: Tensor
    mean: Tensor
    """The bearings in the latest frame, and their running means."""
    tolerance: Tensor
    """The square of the distance from those beyond which an estimate cannot have taken them."""
    refused: Tensor
    """Whether that happened in the frame before."""
    elapsed: Tensor = zeros()
    pose: Tensor = zeros(7)
    placed: Tensor = NO
    places: Tensor = NO
    """Whether the lever arm and the mounting have been taken from a reading, and whether that is due."""


class Frame(NamedTuple):
    """What `follow` makes of a reading. Each has a row for each slot."""

    bearing: Tensor
    pixels: Tensor
    """In one unit of that."""
    nearness: Tensor
    """The estimate of the inverse range before this frame."""
    slip: Tensor
    """The variance that the bearing has gained since the frame before."""
    moving: Tensor
    """The seconds since the frame before, if the image moves by more than its noise; and otherwise 0."""

    @classmethod
    def of(cls, reading: Reading) -> "Frame":
        return cls(*reading.value.reshape(-1, 6).split([2, 1, 1, 1, 1], 1))


class Camera(SensorModel):
    """Each of its `slots` holds a landmark for as long as a track has it.

    A reading is the camera's pose on the IMU, and for each slot the track's id, from 1, and its ray. A ray's length is
    the pixels in a radian there, so the noise is in pixels whatever the lens. A new id starts its slot afresh, as does
    a track that has been rejected twice running.

    A landmark is a bearing and an inverse range in the camera's own frame, which are the coordinates of SOT(3)'s action
    on it. So nothing that the camera measures depends on the heading or the position. The inverse range may reach zero.
    Between frames the landmarks wait, while `turn` and `shift` gather the camera's motion, by which they then move.

    Args:
        noise: the standard deviation of a feature's place in the image.
        drift: the random walk of a track in the image, per frame.
        drift_growth: its further drift per frame, as a share of the optical flow.
        depth_drift: the random walk of a landmark's inverse range per frame, as a share of the scene's.
        scale_drift: the random walk with parallax of the relative scale of all the ranges together.
        scene_drift: the random walk of `log_range` while the image moves.
        depth_spread: the standard deviation of a new landmark's inverse range, as a share of the scene's.
        nonlinearity: further drift of a track, for the error of linearising: a factor on the product of the
            errors of its inverse range and of the camera's displacement.
        slots: how many landmarks are in the state at once.
        log_range: the natural logarithm of the scene's typical range in metres, at which new landmarks start.

    States:
        turn: the camera's rotation since the last frame.
        shift: its displacement since then.
        stretch: the share by which all the inverse ranges will have drifted at the next frame.
        landmarks: for each slot, a bearing in two stereographic coordinates, about radians, and an inverse
            range in 1/m.
    """

    quantity = "tracks"
    defaults = {
        "noise": Number(0.8, "px"),
        "drift": Number(0.05, "px"),
        "drift_growth": Number(0.01),
        "depth_drift": Number(0.002),
        "scale_drift": Number(0.01, "1/√rad"),
        "scene_drift": Number(1.0, "1/√s"),
        # A score after the start would misjudge it.
        "depth_spread": Number(2.0, learn=False),
        "nonlinearity": Number(0.3),
    }
    options = {"slots": 50, "gate": 4.0, "robust": "cauchy", "patience": 1.0, "accuracy": False}
    blocks = {
        "lever_arm": replace(LEVER_ARM, sd=0.01),
        "mounting": replace(MOUNTING, sd=0.02),
        "delay": replace(DELAY, sd=0.02, walk=3e-4),
        "log_range": Block(2.0, sd=1.0),
        "turn": Block(size=3, unit="rad", rotation=True, scratch=True),
        "shift": Block(size=3, unit="m", scratch=True),
        "stretch": Block(scratch=True),
        **dict.fromkeys(("scale", "bias", "error")),
    }
    needs_imu = True

    def __init__(self, **settings: Any) -> None:
        slots = settings.get("slots", self.options["slots"])
        if type(slots) is not int or not 4 <= slots <= 200:
            raise ValueError(f"slots is {slots!r}; give a whole number from 4 to 200")
        own = [f"{name}_{k}" for k in range(slots) for name in ("id", "ray_x", "ray_y", "ray_z")]
        vars(self).update(
            reads=(*_POSE, *own),
            channels=(Channel("pose", 7, 0), Channel("", 4 * slots, 2 * slots, copies=slots)),
            memory=Memory(zeros(slots), zeros(slots, 2), zeros(slots, 2), zeros(slots), zeros(slots).bool()),
            blocks={**self.blocks, "landmarks": Block(size=3 * slots, scratch=True)},
        )
        super().__init__(**settings)
        for name in (*self.stated(), "log_range"):
            if not self.own[name].estimated:
                raise ValueError(f"{name} is {settings[name]!r}; give a mapping with an sd above zero")

    def stated(self) -> list[str]:
        """The blocks that start from the pose in the reading, since the model gives them no value."""
        settings = {name: self.settings.get(name) or {} for name in ("lever_arm", "mounting")}
        return [name for name, x in settings.items() if isinstance(x, Mapping) and "value" not in x]

    def placed(self, readings: Tensor) -> "Camera":
        """A copy whose `stated` blocks have the first pose of these readings as their values."""
        poses = readings[readings[:, :7].isfinite().all(1), :7]
        if not len(poses) and "mounting" in self.stated() and not self["mounting"].any():
            raise ValueError(
                "nothing says how the camera is turned on the IMU; give a calibration with its pose, or the model's "
                "frames, or the camera's mounting"
            )
        if not len(poses):
            return self
        values = {"lever_arm": poses[0, :3], "mounting": to_angles(unit(poses[0, 3:]))}
        own = {
            name: {**self.settings.get(name, {}), "value": values[name].tolist()} for name in self.stated()
        }
        camera = type(self)(**self.settings | own).to(self["noise"])
        numbers = {key: x for key, x in self.state_dict().items() if key.split(".")[1] not in own}
        camera.load_state_dict(numbers, strict=False)
        return camera

    @property
    def followed_size(self) -> int:
        return 6 * self.option("slots")

    def white_noises(self) -> Collection[str]:
        return {"noise"}

    def rates(self, state: SensorState) -> Blocks:
        return {"shift": ROTATIONS.rotate(state.turn, state.body_velocity), "turn": state.rate}

    def follow(self, state: SensorState, reading: Reading, row: Row) -> Reading:
        old, pose, slots = reading.memory, reading.value[:7], reading.value[7:].reshape(-1, 4)
        ids, filled = slots[:, 0].detach(), reading.present[1] & (square(slots[:, 1:]) > 0)
        rays = torch.where(filled[:, None], slots[:, 1:], slots.new_tensor([0, 0, 1]))
        bearings, pixels = _flattened(rays), (length(rays) + rays[:, 2]) / 2
        noise = row.grade * (reading.deviation[0] / pixels).square()

        flat, nearness = state.landmarks.reshape(-1, 3).split([2, 1], 1)
        refused = square(flat - old.seen).detach() > old.tolerance
        goes_on = filled & (ids == old.ids) & ~(refused & old.refused) & ~row.restarted
        elapsed = old.elapsed + row.interval
        doubt = row.variances["landmarks"][2::3] * row.variances["velocity"].sum() * elapsed**2

        # At rest each square is about 1. A few may be of something else that moves.
        squares = (square(bearings - old.mean) / (2 * noise)).clamp(max=SURPRISE**2)
        count = goes_on.sum().to(noise.dtype)
        moving = elapsed * ((squares * goes_on).sum() >= 1.5 * count + _ABSURD * count.sqrt())
        slip = (self["drift"] / pixels) ** 2 + self["drift_growth"] ** 2 * square(bearings - flat)
        slip = slip + self["nonlinearity"] ** 2 * doubt
        mean = torch.where(goes_on[:, None], old.mean.lerp(bearings, elapsed / (elapsed + _STILL)), bearings)

        tolerance = (self.option("gate") or math.inf) ** 2 * noise.detach()
        framed = Memory(
            torch.where(filled, ids, -1),
            bearings.detach(),
            mean,
            tolerance,
            refused & goes_on,
            0 * elapsed,
            *old[-3:],
        )
        waiting = old._replace(ids=torch.where(row.restarted, -1, old.ids), elapsed=elapsed)
        placed = old.placed & ~row.restarted
        memory = choose(reading.present[1], framed, waiting)._replace(
            pose=pose, placed=placed | reading.present[0], places=reading.present[0] & ~placed
        )
        frame = Frame(bearings, pixels[:, None], nearness, slip[:, None], moving.expand_as(nearness))
        deviation = torch.where(goes_on.repeat_interleave(2), reading.deviation, -reading.deviation)
        return Reading(torch.cat(frame, 1).flatten(), reading.present, deviation, memory)

    def later_values(self, state: SensorState, memory: Memory) -> tuple[Tensor, Blocks]:
        stated = {"lever_arm": memory.pose[:3], "mounting": unit(memory.pose[3:])}
        return memory.places, {name: stated[name] for name in self.stated()}

    def renewal(self, state: SensorState, reading: Reading) -> Renewal:
        """The landmarks go into the frame that the camera had when it took this image."""
        frame, goes_on = Frame.of(reading), reading.deviation[::2, None] > 0
        turn, shift = ROTATIONS.exp(state.delay * state.rate), state.delay * state.body_velocity
        back = ROTATIONS.compose(turn, ROTATIONS.inverse(state.turn))
        moved = ROTATIONS.rotate(back, state.shift) - shift

        # At rest the shift is all error, and would seem to show that the landmarks are far away.
        flat, nearness = state.landmarks.reshape(-1, 3).split([2, 1], 1)
        scene = (-state.log_range).exp()
        parallax = torch.where(frame.moving > 0, nearness, frame.nearness) * moved
        points = _bearings(flat) @ ROTATIONS.matrix(back).mT - parallax
        kept = torch.cat([_flattened(points), nearness * (1 + state.stretch) / length(points)[:, None]], 1)
        landmarks = torch.where(goes_on, kept, torch.cat([frame.bearing, scene.expand_as(nearness)], 1))

        noise, exact = (reading.deviation[0] / frame.pixels).square(), shift.new_full((3,), _EXACT)
        added = torch.cat(
            [frame.slip, frame.slip, (self["depth_drift"] * scene).square().expand_as(noise)], 1
        )
        fresh = torch.cat([noise, noise, (self["depth_spread"] * scene).square().expand_as(noise)], 1)
        renewed = {
            "turn": (turn, exact),
            "shift": (shift, exact),
            "log_range": (state.log_range, self["scene_drift"] ** 2 * frame.moving[0]),
            "stretch": (0 * scene, self["scale_drift"] ** 2 * length(moved) * scene + _EXACT),
            "landmarks": (landmarks.flatten(), torch.where(goes_on, added, fresh).flatten()),
        }
        return Renewal(reading.present[1], *({name: x[k] for name, x in renewed.items()} for k in (0, 1)))

    def compare(self, state: SensorState, reading: Reading) -> Tensor:
        frame = Frame.of(reading)
        return ((frame.bearing - state.landmarks.reshape(-1, 3)[:, :2]) * frame.pixels).flatten()

    def is_lost(self, state: SensorState) -> Tensor:
        """A filter that has the wrong velocity can explain any image by a world that is very far away."""
        return ((state.log_range - self["log_range"]).abs() > _ABSURD * self["log_range_sd"].clamp(min=1))[0]

    def dilation(self, state: SensorState) -> Blocks:
        nearness = state.landmarks.reshape(-1, 3)[:, 2:]
        return {"landmarks": torch.nn.functional.pad(-nearness, (2, 0)).flatten(), "shift": state.shift}


def _flattened(points: Tensor) -> Tensor:
    """Stereographic coordinates, which are radians near the axis, and serve any lens."""
    return 2 * points[:, :2] / (length(points) + points[:, 2]).clamp(min=1e-6)[:, None]


def _bearings(flat: Tensor) -> Tensor:
    quarter = square(flat)[:, None] / 4
    return torch.cat([flat, 1 - quarter], 1) / (1 + quarter)
