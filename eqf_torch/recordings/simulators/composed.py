"""Runs of a composed system whose errors are drawn from its own numbers, so that its filter should be consistent."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.func import vmap

from ...models import Camera, Composed, Navigator, Odometry, SensorModel
from ...models.body import ROTATIONS, Body, from_angles, length, unit
from ...models.component import Blocks
from ...models.fusion import MOTION
from ...models.motions.base import Signal
from ...models.sensor import Reading, SensorState
from ...models.worlds import Earth
from ...substitutes import Substitutes
from ...symmetry.algebra import jacobian
from ..journey import wxyz
from ..recording import Recording
from ..vision.tracks import camera_readings
from .journeys import platform_motion
from .tracks import simulate_tracks
from .visual import CAMERA

_PLACE = (48.0, 11.0, 500.0, 0.0, 0.0)


@torch.no_grad()
def simulate_model(
    system: Composed,
    *,
    platform: str = "robot",
    duration: float = 60.0,
    rate: float = 50.0,
    sensor_rate: float = 5.0,
    rest: float = 3.0,
    seed: int = 0,
) -> Recording:
    """One run in the layout that the system's filter takes. The truth is the whole state.

    The robot's base starts near the origin with any heading. Each block is drawn from its prior and follows its
    process, so lever arms, mountings and biases are as uncertain as the model says.

    Args:
        platform: "robot" or "car", whose base moves along its x axis; or "walk" or "plane".
        rate, sensor_rate: of the motion model's samples and of each sensor's readings, in Hz.
        rest: the seconds before it moves. With none it starts under way.
    """
    if isinstance(system, Navigator):
        raise ValueError("a model on the navigation signals is simulated by simulate_journeys")
    if not (rate >= sensor_rate > 0 and duration * rate >= 10):
        raise ValueError(
            f"rate is {rate}, sensor_rate {sensor_rate} and duration {duration}; give 10 samples or more"
        )
    system, draw = copy.deepcopy(system).double(), np.random.default_rng(seed)
    times = torch.arange(round(duration * rate) + 1).double() / rate
    blocks = _drawn(system, len(times), 1 / rate, draw)
    body = _path(system, platform, times, rest, draw, blocks)
    inputs = _inputs(system, body, blocks, 1 / rate, draw)
    blocks |= {"rotation": body.rotation, "velocity": body.velocity, "position": body.place}
    outputs = []
    for name, sensor in system.sensors.items():
        stride = round(rate / sensor_rate)
        rows = torch.arange(int(draw.integers(stride)), len(times), stride)
        outputs.append(times.new_full((len(times), len(sensor.reads)), torch.nan))
        if isinstance(sensor, Camera):
            outputs[-1][rows] = _tracked(system, name, body, blocks, rows, rate, draw)
        elif not sensor.optional:
            outputs[-1][rows] = _readings(system, name, body, blocks, rows, rate, draw)
    return Recording(
        times, inputs, torch.cat(outputs, 1), system.layout.join(blocks), name=f"{platform}_{seed}"
    )


def _normal(draw: Any, *shape: int) -> Tensor:
    return torch.from_numpy(draw.normal(size=shape))


def _drawn(system: Composed, count: int, step: float, draw: Any) -> Blocks:
    from scipy.signal import lfilter

    blocks = {key: x.expand(count, -1) for key, x in system.first_blocks(system.origin).items()}
    for owner, part in system.components.items():
        for key, name in system.estimated(owner):
            block, kicks = part.own[name], _normal(draw, count, part.own[name].size)
            kicks = torch.cat(
                [kicks[:1] * part.first_deviation(name), kicks[1:] * part.density(name) * step**0.5]
            )
            kept = 1.0 if block.time is None else float((-step / part[f"{name}_time"]).exp())
            error = torch.from_numpy(lfilter([1], [1, -kept], kicks, axis=0))
            blocks[key] = (
                ROTATIONS.compose(ROTATIONS.exp(error), blocks[key])
                if block.rotation
                else blocks[key] + error
            )
    return blocks


def _path(system: Composed, platform: str, times: Tensor, rest: float, draw: Any, blocks: Blocks) -> Body:
    """Of the motion model's frame. If there are wheels, their blocks say where the base is on it."""
    travel, attitude, speed = platform_motion(platform, times.numpy(), rest, draw)
    rolls, step, world = platform in ("robot", "car"), float(times[1]), system.world
    velocity = torch.from_numpy(attitude.apply(np.outer(speed, [1, 0, 0])) if rolls else travel)
    base = torch.from_numpy(wxyz(attitude.as_quat()))
    offset, mounting = system.base_offset(), from_angles(system.base_angles())
    for name, sensor in system.sensors.items():
        if "direction" in sensor.own:
            own = system.own(name, {key: x[0] for key, x in blocks.items()})
            x, forward = times.new_tensor([1, 0, 0]), unit(own["direction"])
            aside = unit(torch.cat([1 + forward[:1], torch.linalg.cross(x, forward)]))
            offset, mounting = own.get("lever_arm", offset), ROTATIONS.compose(own["mounting"], aside)
            blocks[f"{name}.direction"] = forward.expand(len(times), -1)
    rotation = ROTATIONS.compose(base, ROTATIONS.inverse(mounting))
    turns = ROTATIONS.log(ROTATIONS.compose(ROTATIONS.inverse(rotation[:-1]), rotation[1:])) / step
    rate = (torch.cat([turns[:1], turns]) + torch.cat([turns, turns[-1:]])) / 2
    velocity = velocity - ROTATIONS.rotate(rotation, torch.linalg.cross(rate, offset[None]))

    steps = torch.cat([-ROTATIONS.rotate(rotation[:1], offset), (velocity[1:] + velocity[:-1]) * step / 2])
    place = first = world.place(0 * offset) if world.is_flat or system.datum else times.new_tensor(_PLACE)
    for _ in range(2):  # the metres in a degree depend on the answer
        place = world.group.project(first + world.group.exp(steps / world.stretch(place)).cumsum(0))
    return Body(world, rotation, place, velocity, torch.gradient(velocity, spacing=step, dim=0)[0], rate)


def _inputs(system: Composed, body: Body, blocks: Blocks, step: float, draw: Any) -> Tensor:
    """Those with which the motion model follows the path, which is linear in them, and their noise."""
    motion, size = system.motion, len(system.motion.reads)
    if not size:
        blocks[f"{MOTION}.rate"] = body.rate
        return body.rate[:, :0]

    def one(state: Blocks, path: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        true, zero = Body(system.world, *path), path[0].new_zeros(system.signature.input_dim)

        def miss(input: Tensor) -> Tensor:
            found = system.body(
                state | {"rotation": path[0], "position": path[1], "velocity": path[2]}, input
            )
            moves = (
                found.acceleration - true.acceleration
                if motion.senses_gravity
                else found.velocity - true.velocity
            )
            return torch.cat([found.rate - true.rate, moves])

        input = -torch.linalg.pinv(jacobian(miss, zero)) @ miss(zero)
        signal = Signal(input[:size], input[:size], zero[:size], zero[:size], zero[0], zero[0] > 0)
        return input[:size], motion.input_noise(true, signal, dict.fromkeys(motion.graded, zero[0] + 1))[
            :size
        ]

    with Substitutes():
        inputs, density = vmap(one)(blocks, tuple(body[1:]))
    return inputs + (density / step).sqrt() * _normal(draw, *inputs.shape)


def _readings(
    system: Composed, name: str, body: Body, blocks: Blocks, rows: Tensor, rate: float, draw: Any
) -> Tensor:
    sensor, blocks = system.sensors[name], {key: x[rows] for key, x in blocks.items()}
    delay = system.own(name, blocks).get("delay", body.rate.new_zeros(1))
    exact = rows[:, None] - delay * rate
    taken = exact.round().long().clamp(0, len(body.rate) - 1)[:, 0]
    then = Body(system.world, *(x[taken] for x in body[1:])).earlier((taken[:, None] - exact) / rate)
    world = Earth(_PLACE[:3]) if isinstance(sensor, Odometry) and not system.world.is_flat else system.world
    deviation, count = sensor.default_deviations(), sensor.residual_size(constraints=False)

    def one(state: Blocks, path: tuple[Tensor, ...], noise: Tensor) -> Tensor:
        own, seen = system.own(name, state), Body(world, *path)
        seen = seen.at(own["lever_arm"]) if "lever_arm" in own else seen
        met = SensorState(seen.turned(own["mounting"]) if "mounting" in own else seen, own, state)
        value = sensor.measure(met)
        reading = Reading(value, noise == noise, deviation, ())
        if sensor.geographic:  # what it states is shared between a white and a slow error
            reading = sensor.graded(sensor.follow(met, reading, None), torch.ones(()))  # type: ignore[arg-type]
            noise = noise * reading.deviation / deviation
        elif sensor.memory:
            return own.get("scale", 1) * value + noise if len(value) == count else value

        def miss(value: Tensor) -> Tensor:
            return sensor.residual(met, reading._replace(value=value))[:count] - noise

        for _ in range(2):
            value = value - torch.linalg.pinv(jacobian(miss, value)) @ miss(value)
        return value

    with Substitutes():
        values = vmap(one)(blocks, tuple(then[1:]), deviation[:count] * _normal(draw, len(rows), count))
    return _drifted(sensor, values, draw) if isinstance(sensor, Odometry) else _tidied(system, sensor, values)


def _tracked(
    system: Composed, name: str, body: Body, blocks: Blocks, rows: Tensor, rate: float, draw: Any
) -> Tensor:
    """The readings state the pose that the model starts from, and the tracks are seen from the true one."""
    sensor, own = system.sensors[name], system.own(name, {key: x[0] for key, x in blocks.items()})
    true = replace(CAMERA, pose=tuple(torch.cat([own["lever_arm"], own["mounting"]]).tolist()))
    then = Body(system.world, *(x[rows] for x in body[1:])).earlier(own["delay"])
    path = torch.cat([system.world.offset(then.place, then.place[:1]), then.rotation], 1).numpy()
    levels = {
        "count": sensor.option("slots"),
        "noise": float(sensor["noise"].mean()),
        "seed": int(draw.integers(2**31)),
    }
    ranges = tuple(float(own["log_range"].exp()) * x for x in (0.5, 2))
    tracks = simulate_tracks((np.arange(len(rows)), path), true, rate=1e9, ranges=ranges, **levels)  # type: ignore[arg-type]
    stated = torch.cat([sensor.first_value(x) for x in ("lever_arm", "mounting")])
    return camera_readings(tracks, replace(true, pose=tuple(stated.tolist())), sensor.option("slots"))


def _tidied(system: Composed, sensor: SensorModel, values: Tensor) -> Tensor:
    return system.world.group.project(values) if sensor.geographic else values


def _drifted(sensor: Odometry, poses: Tensor, draw: Any) -> Tensor:
    """In a world of its own, with an error in each increment."""
    back = ROTATIONS.inverse(poses[:-1, 3:])
    shifts, turns = ROTATIONS.rotate(back, poses[:, :3].diff(dim=0)), ROTATIONS.compose(back, poses[1:, 3:])
    growth = vmap(sensor.growth)(length(shifts), 2 * length(turns[:, 1:]))
    errors = (sensor.default_deviations().square() + growth).sqrt() * _normal(draw, len(shifts), 6)
    drifted = [torch.cat([_normal(draw, 3), ROTATIONS.exp(_normal(draw, 3))])]
    for shift, turn in zip(
        shifts + errors[:, :3], ROTATIONS.compose(ROTATIONS.exp(errors[:, 3:]), turns), strict=True
    ):
        position, rotation = drifted[-1].split([3, 4])
        drifted.append(
            torch.cat([position + ROTATIONS.rotate(rotation, shift), ROTATIONS.compose(rotation, turn)])
        )
    return torch.stack(drifted)
