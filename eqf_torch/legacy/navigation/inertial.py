"""Strapdown inertial navigation with GNSS: what every platform shares."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from ...groups import SE3, Euclidean, Product
from ...groups.tensors import eye
from ...symmetry import Frame, GroupChart, Sample, Sensor, System
from ...symmetry.first_values import FirstValues
from ...symmetry.records import names, unflat
from ...symmetry.signals import FreshStart
from ...systems import earth
from .signals import (
    DELAY,
    FORCE_BIAS,
    GYRO_BIAS,
    GYRO_SCALE,
    LEVER_ARM,
    OWN,
    PLACE,
    ROTATIONS,
    SENSORS,
    STANDARD_GRAVITY,
    TURN,
    VELOCITY,
    WANDER,
    Context,
    State,
    raw_columns,
    skew,
)

SHARED_CONTEXT = len(names(Context()))
_DELAY_UNIT, _LEVER_UNIT = (
    0.05,
    0.3,
)  # s and m for each unit of the parameters, to learn at the rate of the gains
_WORLD, _AXES = ("east", "north", "up"), "xyz"
_CALIBRATION = (
    *(f"gyro bias {axis} (rad/s)" for axis in _AXES),
    *(f"acc bias {axis} (m/s²)" for axis in _AXES),
    "gyro scale",
    *(f"lever arm {axis} (m)" for axis in _AXES),
    "delay (s)",
    *(f"wander {axis}" for axis in _WORLD),
)
_VELOCITY = tuple(f"vel_{axis} (m/s)" for axis in "enu")


class Inertial(System, FirstValues):
    """An IMU's attitude, velocity and place, with the errors of the IMU and the receiver.

    The state is laid out in `State`. It is an element of SE(3) × places × Rⁿ, which acts on it from the right,
    and the origin is the identity. Attitude and velocity share SE(3), so that no sensor in the IMU's own axes
    can seem to show the heading. The place stays outside, so that Σ is the same anywhere on a long journey.

    The place is on the fixes' clock: it is where the IMU was, `delay` earlier. The delay then shows only through
    the measured acceleration. In the output it would show through the estimated velocity, whose corrections
    would pass for knowledge of it.

    The inputs are the IMU's six, the turn of east-north-up, a free body's acceleration in it, and the rate at
    which the receiver's slow error fades. Noise is stated on the middle two, where up differs from across.
    """

    first_values: tuple[str, ...] = ("lever_arm", "delay")
    reporter = "eqf_torch.legacy.navigation.reporter:NavigationReporter"
    error_unit = "m"
    has_likelihood = False

    def __init__(
        self,
        lever_arm: Sequence[float],
        delay: float,
        own: Sequence[str],
        sensors: Sequence[Sensor],
        context: tuple,
    ) -> None:
        if len(lever_arm) != 3 or not all(map(math.isfinite, lever_arm)):
            raise ValueError(f"lever_arm is {lever_arm}; give three numbers, in metres along the IMU's axes")
        if not abs(delay) <= 1:
            raise ValueError(f"delay is {delay}; give seconds, from -1 to 1")
        group = Product(SE3(), earth.PLACES, Euclidean(len(_CALIBRATION) + len(own)))
        shared = {"position": 2, "height": 1, "velocity": 2, "climb": 1, "rest": 3}
        self.context_names = names(Context()) + names(context)
        super().__init__(
            group,
            origin=group.identity(),
            input_dim=13,
            sensors=[*(Sensor(*sensor) for sensor in shared.items()), *sensors],
            context_dim=len(self.context_names),
            chart=GroupChart(),
        )
        place = (*SENSORS["fix"], *SENSORS["altitude"], *SENSORS["fix_fine"])
        self.state_names = ("qw", "qx", "qy", "qz", *_VELOCITY, *place, *_CALIBRATION, *own)
        self.readout_names = (*place, *self.state_names[:7])
        turn = ("tilt east (rad)", "tilt north (rad)", "heading (rad)")
        self.chart_names = (*turn, *_VELOCITY, *_WORLD, *_CALIBRATION, *own)
        self.lever_arm, self.delay = [float(value) for value in lever_arm], float(delay)
        self.lever_arm_change, self.delay_change = nn.Parameter(torch.zeros(3)), nn.Parameter(torch.zeros(()))

    def readable(self) -> dict[str, Tensor]:
        """Where the estimates of the lever arm and the delay start."""
        lever_arm = self.lever_arm_change.new_tensor(self.lever_arm) + _LEVER_UNIT * self.lever_arm_change
        return {"lever_arm": lever_arm, "delay": self.delay + _DELAY_UNIT * self.delay_change}

    # Reading an estimate. These take any leading axes.

    @staticmethod
    def position(state: Tensor) -> Tensor:
        """The IMU's latitude and longitude in degrees and its height above the ellipsoid, `(..., 3)` in float64."""
        return earth.geodetic(_present_place(State.of(state)))

    @staticmethod
    def present(state: Tensor, input: Tensor) -> State:
        """The parts of the state. Where the IMU lags the fixes, its pose is carried forward by this raw input."""
        now = State.of(state)
        lead, (gyro, force) = _lead(now), input.split(3, -1)
        falling = earth.frame_motion(now.place, now.velocity)[1]
        return now._replace(
            rotation=ROTATIONS.compose(now.rotation, ROTATIONS.exp(lead * (gyro - now.gyro_bias))),
            velocity=now.velocity + lead * (now.to_world(force - now.force_bias) + falling),
            place=_present_place(now),
        )

    def pose_covariance(self, state: Tensor, covariance: Tensor) -> Tensor:
        """That of the turn, the velocity and the position in metres, each in east-north-up, `(..., 9, 9)`."""
        now = State.of(state)
        plain, lag = self.rows({TURN: _to_plain(now, -1)}), now.delay.clamp(min=0)[..., None]
        ahead = lag * plain[..., 3:6, :] + (lag > 0) * self.rows({DELAY: now.velocity[..., None]})
        plain = plain + nn.functional.pad(ahead, (0, 0, 6, 0))
        return plain @ covariance @ plain.mT

    def readout(self, state: Tensor, memory: Tensor) -> Tensor:
        """The `position`, in two parts, with the attitude and the velocity. It is what exported code gives."""
        now = State.of(state)
        return torch.cat([_present_place(now), now.rotation, now.velocity])

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        """The metres east, north and up from the truth, which is a state or starts with a `position`."""
        whole = truth.shape[-1] == state.shape[-1]
        place = _present_place(State.of(truth)) if whole else nn.functional.pad(truth[..., :3], (0, 2))
        return earth.offset(_present_place(State.of(state)), place)

    def miss(self, state: Tensor, output: Tensor, context: Tensor) -> Tensor:
        """The metres east and north from the fixes in these raw outputs to where the antenna is thought to be."""
        now, raw = State.of(state), raw_columns(output.nan_to_num())
        fix = torch.cat([raw["fix"], raw["altitude"], raw["fix_fine"]], -1)
        return (earth.offset(now.place, fix) + _antenna(now, raw["fix_age"]))[..., :2]

    def miss_covariance(self, state: Tensor, covariance: Tensor) -> Tensor:
        matrix = self._fix_matrix(State.of(state), state.new_zeros(()))[..., :2, :]
        return matrix @ covariance @ matrix.mT

    # The model.

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.group.compose(state, element)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        now, (gyro, force, frame_turn, falling, fading) = State.of(state), input.split(3)
        rate = (1 + now.gyro_scale) * (gyro - now.gyro_bias) - now.to_body(frame_turn)
        acceleration = force - now.force_bias + now.to_body(falling)
        travel = (now.velocity - now.delay * now.to_world(acceleration)) / earth.stretch(now.place)
        steady = state.new_zeros(WANDER - GYRO_BIAS)
        return torch.cat(
            [rate, acceleration, travel, steady, -fading * now.wander, torch.zeros_like(now.own)]
        )

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return self.action_matrix(state) @ self.lift(state, input)

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        """The antenna's offset from the fix, its velocity, and the gyroscope's bias."""
        now, known = State.of(state), unflat(Context(), context)
        position = (
            earth.offset(now.place, known.fix) + _antenna(now, known.age) + known.wander_size * now.wander
        )
        position = position + (now.delay + known.age).square() / 2 * known.world_acceleration
        velocity = now.velocity + now.to_world(torch.linalg.cross(known.rate, now.lever_arm))
        return torch.cat([position, velocity - now.delay * known.world_acceleration, now.gyro_bias])

    # Closed forms, which keep the zeros that autodiff would compute.

    def rows(self, blocks: Mapping[int, Tensor]) -> Tensor:
        """A matrix with a column for each coordinate, from its blocks by their first columns."""
        pad = nn.functional.pad
        placed = [
            pad(block, (first, self.group.dim - first - block.shape[-1])) for first, block in blocks.items()
        ]
        return sum(placed[1:], placed[0])

    def action_matrix(self, state: Tensor) -> Tensor:
        rotation, axes = State.of(state).rotation, eye(3, state)
        turning = ROTATIONS.compose(rotation, nn.functional.pad(axes, (1, 0))).mT / 2
        others = earth.PLACES.exp(axes).mT, eye(self.group.dim - GYRO_BIAS, state)
        return torch.block_diag(turning, ROTATIONS.matrix(rotation), *others)

    def state_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        """It leaves out the Earth's rate and the Coriolis force, which turn an error by 0.1° in half a minute."""
        now, axes = State.of(observer), eye(3, observer)
        rotation, swing = ROTATIONS.matrix(now.rotation), skew(now.velocity)
        rate = (rotation @ (input[:3] - now.gyro_bias))[:, None]
        turning = self.rows({GYRO_BIAS: -(1 + now.gyro_scale) * rotation, GYRO_SCALE: rate})
        moving = swing @ turning + self.rows({TURN: skew(input[11] * axes[2]), FORCE_BIAS: -rotation})
        force = rotation @ (input[3:6] - now.force_bias)
        blocks = {TURN: now.delay * skew(force) - swing, VELOCITY: axes, FORCE_BIAS: now.delay * rotation}
        travel = (
            self.rows(blocks | {DELAY: -(force + input[9:12])[:, None]}) / earth.stretch(now.place)[:, None]
        )
        steady, own = (
            observer.new_zeros(size, self.group.dim) for size in (WANDER - GYRO_BIAS, len(now.own))
        )
        return torch.cat([turning, moving, travel, steady, self.rows({WANDER: -input[12] * axes}), own])

    def input_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        """Only the columns of the two inputs in east-north-up, which stand for the IMU's noise."""
        now, axes = State.of(observer), eye(3, observer)
        turn = -self.rows({TURN: axes, VELOCITY: -skew(now.velocity)})
        push = self.rows({VELOCITY: axes, PLACE: -now.delay / earth.stretch(now.place) * axes})
        return nn.functional.pad(torch.cat([turn, push]).mT, (6, 1))

    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        now, known, axes = State.of(observer), unflat(Context(), context), eye(3, observer)
        rotation, acceleration = ROTATIONS.matrix(now.rotation), known.world_acceleration[:, None]
        position = self._fix_matrix(now, known.age) + self.rows(
            {DELAY: (now.delay + known.age) * acceleration, WANDER: known.wander_size.diag()}
        )
        swung = now.velocity + rotation @ torch.linalg.cross(known.rate, now.lever_arm)
        velocity = {
            TURN: -skew(swung) * ~known.resting,  # no heading can make a velocity of zero wrong
            VELOCITY: axes,
            LEVER_ARM: rotation @ skew(known.rate),
            DELAY: -acceleration,
        }
        return torch.cat([position, self.rows(velocity), self.rows({GYRO_BIAS: axes})])

    def _fix_matrix(self, now: State, age: Tensor) -> Tensor:
        axes = eye(3, age)
        blocks = {TURN: -skew(_antenna(now, age)), VELOCITY: -age * axes}
        blocks |= {
            PLACE: earth.stretch(now.place)[..., None] * axes,
            LEVER_ARM: ROTATIONS.matrix(now.rotation),
        }
        return self.rows(blocks)

    def reset_matrix(self, frame: Frame, shift: Tensor) -> Tensor:
        """To first order a correction leaves the coordinates as they are."""
        return eye(len(shift), shift)

    # Starting.

    def can_start(self, sample: Sample) -> Tensor:
        return unflat(Context(), sample.context).located[None]

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        pose, learned = unflat(Context(), sample.context).handover.pose, self.readable()
        calibration = pose.new_zeros(LEVER_ARM - GYRO_BIAS), learned["lever_arm"], learned["delay"][None]
        return torch.cat([pose, *calibration, pose.new_zeros(3 + self.group.dim - OWN)])

    def anchor(self, guess: Tensor) -> tuple[Tensor, Tensor]:
        return self.group.identity(guess.dtype, guess.device), guess

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        return self.group.compose(self.group.inverse(origin), state)

    def fresh_start(self, state: Tensor, sample: Sample) -> FreshStart:
        handover = unflat(Context(), sample.context).handover
        replaces, pose, recalibrates, drift, covariance, force_variance = handover
        # The alignment follows the antenna.
        new, pad = State.of(torch.cat([pose, state[len(pose) :]])), nn.functional.pad
        place = earth.moved(new.place, -_antenna(new, torch.zeros_like(force_variance)))
        gyro_bias = new.gyro_bias + recalibrates * new.to_body(drift)
        new = new._replace(place=place, gyro_bias=gyro_bias, force_bias=torch.zeros_like(drift))
        state = torch.where(replaces, torch.cat(new), state)

        now = State.of(state)
        east, north, _ = rotation = ROTATIONS.matrix(now.rotation)
        # The alignment levels by the accelerometer as it is, so the tilt is wrong by just what hides its bias.
        hidden = torch.cat(
            [pad(torch.stack([-north, east]) / STANDARD_GRAVITY, (0, 0, 0, 10)), eye(3, state)]
        )
        covariance = pad(covariance, (0, 3, 0, 3)) + force_variance * hidden @ hidden.mT
        chart = torch.block_diag(_to_plain(now, 1), rotation.mT, eye(3, state))
        covariance = pad(chart @ covariance @ chart.mT, (0, self.group.dim - GYRO_SCALE) * 2)
        forgotten = torch.cat([replaces.expand(GYRO_BIAS), recalibrates.expand(3), replaces.expand(3)])
        kept = torch.cat([~forgotten, forgotten.new_ones(self.group.dim - GYRO_SCALE)])
        return FreshStart(replaces | (handover.covariance[PLACE, PLACE] > 0), state, kept, covariance)

    def has_run_off(self, observer: Tensor) -> Tensor:
        return State.of(observer).velocity.abs().amax() > 1e4


def _lead(now: State) -> Tensor:
    """No sensor reports the future, so a negative delay means that it is the IMU that lags, by these seconds."""
    return (-now.delay).clamp(min=0)


def _present_place(now: State) -> Tensor:
    return earth.moved(now.place, now.delay.clamp(min=0) * now.velocity)


def _antenna(now: State, age: Tensor) -> Tensor:
    """From the state's place to where the antenna was when a fix of this age was taken."""
    return now.to_world(now.lever_arm) - age * now.velocity


def _to_plain(now: State, power: int) -> Tensor:
    """From the first nine coordinates to plain errors of turn, velocity and metres (-1), or back (1)."""
    pad, axes = nn.functional.pad, eye(3, now.velocity)
    metres = earth.stretch(now.place)
    place = (metres if power < 0 else 1 / metres)[..., None] * axes
    return (
        pad(eye(6, axes), (0, 3, 0, 3))
        + pad(power * skew(now.velocity), (0, 6, 3, 3))
        + pad(place, (6, 0, 6, 0))
    )
