"""The system that a motion model and any sensor models make together."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ..hints import when
from ..symmetry import GroupChart, Sample, Sensor, System
from ..symmetry.records import NO, names, unflat, zeros
from ..symmetry.signals import FreshStart
from .body import Body
from .component import Blocks, Component, by_name
from .layout import Layout
from .motions.base import MotionModel
from .numbers import Number, Parameter, vector
from .renewal import renew, together
from .sensor import Channel, Reading, SensorModel, SensorState
from .worlds import Earth, Local

MOTION = "motion"


class Known(NamedTuple):
    """The context of one sensor."""

    reading: Reading
    input: Tensor
    """The motion's, as a mean over the sensor's delay."""
    age: Tensor = zeros(1)
    """The seconds from the reading's stamp to its row."""
    absent: Tensor = NO
    """Whether none of its channels is measured, so that nothing need be predicted."""


class Fusion(System):
    """The mathematics of `Composed`. The state is an element of a product of groups, which acts on it from the right.

    The readings come as the context. The output is each sensor's prediction less its reading, measured as zero.
    """

    held: tuple[tuple[str, str], ...] = ()
    """Blocks, by owner and name, that are in the state only for their variance."""
    path_delay: str | None = None
    """The key of the delay of the first sensor of the position, if that is estimated."""
    on_time: ClassVar[bool] = True
    """Whether each reading has a row at its own stamp."""

    def __init__(
        self, motion: MotionModel, sensors: Mapping[str, SensorModel], datum: Sequence[float] | None
    ) -> None:
        _check_components(motion, sensors)
        self.datum = datum = None if datum is None else _checked_datum(datum)
        world = Earth(datum) if datum or any(sensor.geographic for sensor in sensors.values()) else Local()
        blocks = {
            f"{owner}.{name}": block
            for owner, component in {MOTION: motion, **sensors}.items()
            for name, block in component.own.items()
            if block.estimated
        }
        layout, inputs = Layout(motion, world, blocks), (*motion.reads, *motion.hidden_inputs)
        channels = [
            Sensor(
                self.channel_name(key, sensor, one),
                one.size,
                gate=sensor.option("gate"),
                robust=sensor.robust,
                constraint=one.constraint,
                copies=one.copies,
            )
            for name, sensor in sensors.items()
            for key, one in named_channels(name, sensor)
            if one.size
        ]
        group, blank = layout.group, tuple(_blank(sensor, len(motion.reads)) for sensor in sensors.values())
        super().__init__(
            group, group.identity(), len(inputs), channels, context_dim=len(names(blank)), chart=GroupChart()
        )
        self.motion, self.sensors = motion, by_name(sensors)
        self.base_offset, self.base_angles = (
            Parameter(Number((0.0,) * 3, unit, 1.0, False)) for unit in ("m", "rad")
        )
        """Where `base_link` is in the frame of the motion model."""
        self.world, self.layout, self._blank = world, layout, blank
        self._dim, self._quaternions = group.dim, layout.quaternions
        self.state_names, self.chart_names, self.input_names = layout.state_names, layout.chart_names, inputs

    @staticmethod
    def channel_name(key: str, sensor: SensorModel, channel: Channel) -> str:
        """What its results go by."""
        return key

    @property
    def components(self) -> dict[str, Component]:
        return {MOTION: self.motion, **dict(self.sensors.items())}

    # The state as its components meet it.

    def own(self, owner: str, blocks: Blocks) -> Blocks:
        """The blocks of one component by their short names, whether they are estimated or known."""
        return {name: self._value(*self.holder(owner, name), blocks) for name in self.components[owner].own}

    def holder(self, owner: str, name: str) -> tuple[str, str]:
        """The component that has a block which may be shared, and the block's name."""
        return self.components[owner].own[name].shared or owner, name

    def _value(self, owner: str, name: str, blocks: Blocks) -> Tensor:
        component = self.components[owner]
        if component.own[name].estimated and (owner, name) not in self.held:
            return blocks[f"{owner}.{name}"]
        return component.first_value(name)

    def motion_blocks(self, blocks: Blocks) -> Blocks:
        return {key: blocks[key] for key in self.motion.core} | self.own(MOTION, blocks)

    def body(self, blocks: Blocks, input: Tensor) -> Body:
        """The frame of the motion model. The input may lack the hidden ones."""
        input = nn.functional.pad(input, (0, self.signature.input_dim - input.shape[-1]))
        return self.motion.body(self.world, self.motion_blocks(blocks), input)

    def met_by(
        self, name: str, blocks: Blocks, input: Tensor, delayed: bool = True, age: Tensor | float = 0.0
    ) -> SensorState:
        body, own = self.body(blocks, input), self.own(name, blocks)
        if delayed and "delay" in own:
            body = body.earlier(own["delay"] + age)
        for key, change in (("lever_arm", Body.at), ("mounting", Body.turned)):
            if key in own:
                body = change(body, own[key])
        return SensorState(body, own | {"input": input}, blocks)

    def first_blocks(self, like: Tensor) -> Blocks:
        """At the origin of the world, at rest, with each block at its first value."""
        blocks = self.layout.split(self.group.identity(like.dtype, like.device))
        blocks["position"] = self.world.place(like.new_zeros(3))
        for owner, component in self.components.items():
            blocks |= {key: component.first_value(name) for key, name in self.estimated(owner)}
        return blocks

    def estimated(self, owner: str) -> Iterator[tuple[str, str]]:
        """The key and the short name of each block of a component that is in the state, and is no scratch."""
        own = self.components[owner].own.items()
        return ((f"{owner}.{name}", name) for name, block in own if block.estimated and not block.scratch)

    # The model.

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.group.compose(state, element)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        blocks = self.layout.split(state)
        body = self.body(blocks, input)
        rates = self.motion.rates(body, self.motion_blocks(blocks), input)
        rates["position"] = body.velocity / self.world.stretch(body.place)
        for owner, component in self.components.items():
            rates |= {key: component.fading(name, blocks[key]) for key, name in self.estimated(owner)}
            if isinstance(component, SensorModel) and type(component).rates is not SensorModel.rates:
                own = component.rates(self.met_by(owner, blocks, input, delayed=False))
                rates |= {f"{owner}.{name}": rate for name, rate in own.items()}
        return self.layout.vector(rates, state)

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return self.action_matrix(state) @ self.lift(state, input)

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        blocks, residuals = self.layout.split(state), []
        for name, (reading, input, age, absent) in self.known(context).items():
            met = self.met_by(name, blocks, input, age=age * (not self.on_time))
            residuals.append(when(~absent, self.sensors[name].residual(met, reading), 0))
        return -torch.cat(residuals)

    def fresh_start(self, state: Tensor, sample: Sample) -> FreshStart | None:
        blocks, renewed = self.layout.split(state), []
        for name, (reading, input, *_) in self.known(sample.context).items():
            if type(self.sensors[name]).renewal is not SensorModel.renewal:
                body, own = self.met_by(name, blocks, input, delayed=False).body, self.own(name, blocks)
                renewed.append(renew(name, self.sensors[name], body, own | {"input": input}, blocks, reading))
        return together(self.layout, blocks, renewed) if renewed else None

    def by_sensor(self, outputs: Tensor) -> dict[str, Tensor]:
        """Views of each sensor's columns of the filter's raw outputs."""
        return dict(
            zip(self.sensors, outputs.split([len(x.reads) for x in self.sensors.values()], -1), strict=True)
        )

    def columns(self, name: str) -> Tensor:
        """Which of the raw outputs belong to a sensor."""
        return torch.cat([torch.full((len(x.reads),), key == name) for key, x in self.sensors.items()])

    def ages(self, outputs: Tensor) -> dict[str, Tensor]:
        """For each sensor, the seconds from the stamps of its readings to these rows of raw outputs."""
        return dict.fromkeys(self.sensors, outputs.new_zeros(*outputs.shape[:-1], 1))

    def known(self, context: Tensor) -> dict[str, Known]:
        return dict(zip(self.sensors, unflat(self._blank, context), strict=True))

    # The frontend makes the first estimate, at the first row.

    def can_start(self, sample: Sample) -> Tensor:
        return sample.measured.new_ones(1)

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        return self.layout.join(self.first_blocks(sample.input))

    def anchor(self, guess: Tensor) -> tuple[Tensor, Tensor]:
        return self.group.identity(guess.dtype, guess.device), guess

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        return self.group.compose(self.group.inverse(origin), state)


def named_channels(name: str, sensor: SensorModel) -> list[tuple[str, Channel]]:
    return [
        (f"{name}.{channel.name}" if channel.name else name, channel) for channel in sensor.all_channels()
    ]


def _blank(sensor: SensorModel, inputs: int) -> Known:
    present = zeros(len(sensor.all_channels())).bool()
    return Known(
        Reading(zeros(sensor.followed_size), present, zeros(sensor.residual_size()), sensor.memory),
        zeros(inputs),
    )


def _check_components(motion: Any, sensors: Any) -> None:
    if not isinstance(motion, MotionModel):
        raise TypeError(f"motion is {motion!r}; give Imu(), WheelOdometry() or ConstantVelocity()")
    if not (isinstance(sensors, Mapping) and sensors):
        raise ValueError("sensors must map at least one name to a sensor, as in {'gnss': Gnss()}")
    for name, sensor in sensors.items():
        if not (isinstance(name, str) and name.replace("-", "_").isidentifier()) or name == MOTION:
            raise ValueError(
                f"sensors.{name} cannot be a sensor's name; use letters, digits and _, and not {MOTION}"
            )
        if not isinstance(sensor, SensorModel):
            raise TypeError(
                f"sensors.{name} is {sensor!r}; give an instance of a SensorModel, such as Gnss()"
            )
        if sensor.needs_imu and not motion.senses_gravity:
            raise ValueError(
                f"sensors.{name} works on the signals of an IMU, so it needs one as the motion model"
            )
        for key, block in sensor.own.items():
            theirs = sensors[block.shared].own.get(key) if block.shared in sensors else None
            if block.shared and not (theirs and not theirs.shared and theirs.size == block.size):
                raise ValueError(
                    f"sensors.{name}.{key} is {block.shared!r}; give numbers, or a sensor that has a {key} of its own"
                )
        if sum(other is sensor for other in sensors.values()) > 1:
            raise ValueError(f"sensors.{name} stands under two names; make an instance for each")


def _checked_datum(datum: Any) -> list[float]:
    latitude, longitude, _ = checked = vector("datum", datum, 3)
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise ValueError(f"datum is {datum!r}; give a latitude and a longitude in degrees, and a height")
    return checked
