"""A filter from a motion model and named sensors."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from ..filter import EqF, FirstMeasurement, Gain, Sampled
from ..filter.call.settings import check_settings
from ..symmetry import Frontend
from ..symmetry.algebra import eye
from ..systems import earth
from . import misses
from .body import ROTATIONS, Body, from_angles, square
from .component import Blocks
from .frames import Pose, checked_frames, mount
from .fusion import Fusion
from .layout import COURSE, HEADING, SHIFT
from .motions.base import MotionModel
from .sensor import SensorModel
from .supervision.sight import sights
from .supervision.start import UNLOCATED
from .supervision.supervisor import Supervisor


class Composed(Fusion):
    """A motion model with any sensors. `compose` makes its filter.

    The methods that read an estimate take any leading axes.

    Args:
        motion: what carries the estimate between readings.
        sensors: by the names that their results and numbers go by.
        frames: poses in `base_link` by name, as `{"xyz": ..., "rpy": ...}`.
        datum: the latitude, longitude and height of the origin of the world, whose axes are then east, north and up.
    """

    reporter = "eqf_torch.reports.composed:ComposedReporter"
    error_unit = "m"
    interpolation = "linear"
    """How its filter takes the motion's samples."""

    def __init__(
        self,
        motion: MotionModel,
        sensors: Mapping[str, SensorModel],
        frames: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
        datum: Sequence[float] | None = None,
    ) -> None:
        super().__init__(motion, sensors, datum)
        self.frames = checked_frames(frames)
        velocity = (f"vel_{axis} (m/s)" for axis in ("xyz" if self.world.is_flat else "enu"))
        self.readout_names = (*self.world.names, *self.state_names[:4], *velocity)
        self.sights = tuple(sights(self))
        self.fixing = [x for x in self.sights if x.places and any(x.axes[:2])]
        """The channels that see the horizontal position."""
        self.outage_sensors = list(
            dict.fromkeys(x.sensor for x in self.sights if x.tracks or x in self.fixing)
        )
        """Those that follow the path over the ground, which an outage hides."""
        delays = (f"{x.sensor}.delay" for x in self.fixing if "velocity" in motion.core)
        self.path_delay = next((key for key in delays if key in self.layout.rows), None)
        self._reckoned = [not any(x.places and x.axes[k] for x in self.sights) for k in range(3)]
        moving = {
            x.sensor: sensors[x.sensor] for x in self.sights if x.tracks or x.travels or x in self.fixing
        }
        if all(sensor.needs_reference for sensor in moving.values()):
            self.held = tuple(
                (name, "scale") for name, sensor in moving.items() if sensor.own["scale"].estimated
            )
        for name in (x.sensor for x in self.fixing):
            if not (self.world.is_flat or self.datum or self.sensors[name].geographic):
                raise ValueError(
                    f"sensors.{name} measures in a local world and GNSS on the Earth; give datum, the latitude, "
                    "longitude and height of the origin of that world, whose axes must be east, north and up"
                )
        self.mount()

    def default_frontend(self) -> Frontend:
        return Supervisor(self)

    def mount(
        self, named: Mapping[str, str] | None = None, tree: Mapping[str, Any] | None = None
    ) -> set[str]:
        """Take lever arms and mountings from a log: the frame of each component by its name, and a `Recording.tree`.

        It gives the names of the frames that the components are in.
        """
        poses = {name: Pose.of(x.parent, x.pose) for name, x in (tree or {}).items() if x.pose is not None}
        return mount(self, self.frames, named or {}, poses)

    def readable(self) -> dict[str, Tensor]:
        """Every number that is learned, as "SENSOR.NAME"."""
        return {
            f"{owner}.{name}": component[name]
            for owner, component in self.components.items()
            for name in component.numbers
            if component.parameter(name).change.requires_grad
        }

    def blocks(self, state: Tensor) -> Blocks:
        """The state by name: "rotation", "position", "motion.gyro_bias", "gnss.lever_arm" and so on."""
        return self.layout.split(state)

    def deviations(self, covariance: Tensor) -> Blocks:
        """The standard deviations of the blocks of the motion and the sensors. For the pose, see `pose_covariance`."""
        spread = self.layout.split_chart(covariance.diagonal(dim1=-2, dim2=-1).sqrt())
        return {key: values for key, values in spread.items() if "." in key}

    def pose(self, state: Tensor, input: Tensor | None = None) -> Body:
        """`base_link`, or the motion model's frame if its place on that is not known.

        Its velocity needs the motion's `input` where that gives the speed, or the turn that swings it about the IMU.
        """
        if input is None:
            input = self.motion.steady_input(self.motion_blocks(self.blocks(state)))
        body = self.body(self.blocks(state), input)
        body = body if self.on_time else body.earlier(-self.lead(self.blocks(state)))
        return body.at(self.base_offset().to(state)).turned(from_angles(self.base_angles().to(state)))

    def lead(self, blocks: Blocks) -> Tensor:
        """The seconds by which the motion's samples are late, and so by which `pose` is carried forward."""
        return blocks["rotation"].new_zeros(1)

    def position(self, state: Tensor) -> Tensor:
        """That of `pose` in float64: x, y and z, or on the Earth the latitude, longitude and height."""
        place = self.pose(state).place
        return place.double() if self.world.is_flat else earth.geodetic(place)

    def pose_covariance(self, state: Tensor, covariance: Tensor, input: Tensor | None = None) -> Tensor:
        """That of the turn, the velocity and the position of `pose`, each in the world's axes, `(..., 9, 9)`."""
        blocks, pose, row = self.blocks(state), self.pose(state, input), self.layout.row
        axes = eye(3, state).expand(*state.shape[:-1], 3, 3)
        turn = row({"rotation": axes})
        whole = turn + row({HEADING: axes[..., 2:]})
        # SE(3) has the velocity turn with the rotation, as one that the wheels give does too.
        plain = "velocity" in blocks and not self.motion.to_chart(blocks)
        velocity = -ROTATIONS.ad(pose.velocity) @ turn * (not plain)
        velocity = velocity + (row({"velocity": axes}) if "velocity" in blocks else 0)
        arm = self.world.offset(pose.place, blocks["position"])
        place = row({"position": self.world.stretch(pose.place)[..., None] * axes}) - ROTATIONS.ad(arm) @ turn
        if self.held:  # the path has been reckoned from the origin, by a scale that nothing has checked
            key = ".".join(self.held[0])
            velocity = velocity + row({key: pose.velocity[..., None]})
            place = place + row({key: pose.position[..., None] * state.new_tensor(self._reckoned)[:, None]})
        matrix = torch.cat([whole, velocity, place], -2)
        course, shift = (
            covariance[..., self.layout.rows[key].start, self.layout.rows[key]] for key in (COURSE, SHIFT)
        )
        across = course * square(pose.velocity[..., :2])[..., None] / 2
        speed = self.motion.speed_variance(pose, self.deviations(covariance))
        unaligned = torch.cat(
            [0 * shift] * 3 + [across + speed, across + speed, 0 * shift + speed] + [shift] * 3, -1
        )
        return matrix @ covariance @ matrix.mT + unaligned.diag_embed()

    def readout(self, state: Tensor, memory: Tensor) -> Tensor:
        """What exported code gives: the `pose`, and its velocity in the world. The memory starts with the input."""
        pose = self.pose(state, memory[: len(self.motion.reads)])
        return torch.cat([pose.place, pose.rotation, pose.velocity])

    def _unknown_readout(self, covariance: Tensor) -> Tensor:
        """Its numbers that mean nothing yet: those of the place along an axis that no reading has given."""
        unlocated = self.layout.split_chart(covariance.diagonal())["position"] > UNLOCATED**2
        return torch.cat([unlocated[list(self.world.axes)], unlocated.new_zeros(7)])

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        """The metres from the truth, which is a state or starts with a `position`."""
        if truth.shape[-1] == state.shape[-1]:
            return self.world.offset(self.pose(state).place, self.pose(truth).place)
        place = torch.nn.functional.pad(truth[..., :3], (0, len(self.world.axes) - 3))
        return self.world.offset(self.pose(state).place, place)

    def miss(self, state: Tensor, output: Tensor, context: Tensor) -> Tensor:
        """The metres along x and y by which N states miss the first position or range in each raw row, `(N, 2)`."""
        return misses.miss(self, self.fixing, state, output)

    def miss_covariance(self, state: Tensor, covariance: Tensor) -> Tensor:
        return misses.miss_covariance(self, self.fixing[0], state, covariance)


def compose(
    motion: MotionModel,
    sensors: Mapping[str, SensorModel],
    *,
    frames: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
    datum: Sequence[float] | None = None,
) -> EqF:
    """The filter of a `Composed` system. It is in float64, and starts itself.

    Its parameters are the numbers of its components. Those hold the noise, so its four gains are factors, fixed at 1.
    """
    return filter_of(Composed(motion, sensors, frames, datum))


def filter_of(system: Composed) -> EqF:
    state_gain, input_gain, output_covariance, initial = (Gain(1.0, learn=False) for _ in range(4))
    return EqF(
        system,
        state_gain,
        initial_covariance=initial,
        output_covariance=output_covariance,
        input_gain=input_gain if system.motion.reads else None,
        origin=FirstMeasurement(learn=False),
        integrator=Sampled(
            "midpoint", max_step=0.11, covariance_step=system.motion.option("covariance_step")
        ),
        interpolation=system.interpolation,
    ).double()


def with_sensors(eqf: EqF, sensors: Mapping[str, SensorModel]) -> EqF:
    """A copy of a composed filter with other sensors. It keeps its integrator, its options and its other parts."""
    system: Any = eqf.system
    motion, sensors, eqf = copy.deepcopy((system.motion, sensors, eqf))
    fresh = filter_of(type(system)(motion, sensors, system.frames, system.datum)).to(eqf.device)
    eqf.system, eqf.frontend, eqf.signature = fresh.system, fresh.frontend, fresh.signature
    check_settings(eqf._model())
    return eqf
