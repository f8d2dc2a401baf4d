"""Orientation from a gyroscope, an accelerometer and, if there is one, a magnetometer."""

import torch
from torch import Tensor

from ...groups import SE3, SO3, Euclidean, Product
from ...symmetry import Frame, Frontend, NormalChart, Sample, Sensor, System
from ...symmetry.algebra import eye
from .frontend import FEATURES, ImuFrontend
from .score import heading_and_tilt
from .signals import GRAVITY, upward

_ROTATIONS = SO3()
_HEADING, _DEVIATION = 2, 9
_VELOCITY = tuple(f"velocity_{axis} (m/s)" for axis in ("east", "north", "up"))
_BIAS = tuple(f"bias_{axis} (rad/s)" for axis in "xyz")
_LARGEST_BIAS = 1.0  # rad/s
_LEAST_SQUARE = 1e-12
"""A vector whose squared length is below this has no direction."""


def _unit(vector: Tensor) -> Tensor:
    return vector * vector.square().sum().rsqrt()


def _skew(vector: Tensor) -> Tensor:
    return torch.linalg.cross(eye(3, vector), vector.expand(3, 3))


def _about_vertical(angle: Tensor) -> Tensor:
    zero = torch.zeros_like(angle)
    return torch.stack([(angle / 2).cos(), zero, zero, (angle / 2).sin()])


def _world_field(state: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The field's east, north and up parts. With no horizontal part it counts as pointing north."""
    east, north, up = _ROTATIONS.rotate(state[:4], context[:3])
    return east, torch.where(east.square() + north.square() > _LEAST_SQUARE, north, 1), up


class _HeadingChart(NormalChart):
    """Heading is applied last, so an error in it, however large, does not mix into the other coordinates."""

    def point(self, system: System, origin: Tensor, coordinates: Tensor) -> Tensor:
        heading = _about_vertical(coordinates[_HEADING])
        tilt = _ROTATIONS.exp(torch.cat([coordinates[:2], coordinates.new_zeros(1)]))
        parts = _ROTATIONS.compose(heading, tilt), _ROTATIONS.rotate(heading, coordinates[3:6])
        return system.act(torch.cat([*parts, coordinates[6:]]), origin)

    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        element = system.group.compose(system.group.inverse(origin), state)
        heading, tilt = heading_and_tilt(element[:4])
        velocity = _ROTATIONS.rotate(_about_vertical(-heading), element[4:7])
        return torch.cat([tilt, heading[None], velocity, element[7:]])


class Attitude(System):
    """An IMU's orientation, velocity and gyroscope bias, and the deviation of its compass.

    The state is (q, v, b, δ), 11 numbers: the wxyz quaternion from the sensor to east-north-up, the velocity
    in that frame, the bias in rad/s, and the eastward part of the local field as a share of its strength. It
    is an element of SE(3) × R⁴, which acts on it from the right. The origin is always the identity, so the
    coordinates of Σ and P are: tilt about east and north (0, 1), heading (2), v (3-5), b (6-8) and δ (9).

    Its `ImuFrontend` takes gyroscope and accelerometer as the filter's inputs and the magnetometer as its
    output, and gives this system:

    - inputs: the turn rate, the specific force, and the rate at which δ fades;
    - "velocity", weakly measured as zero. A tilt error leaks gravity into v, so this is what levels;
    - "rest": the bias, which is what the gyroscope reads while the sensor is still;
    - "compass": the field's bearing less δ, measured as zero. It corrects only the heading and δ;
    - context: the field's direction, its horizontal share, and features for a `ContextNoise`.
    """

    error_unit = "rad"
    state_names = ("qw", "qx", "qy", "qz", *_VELOCITY, *_BIAS, "deviation")
    chart_names = ("tilt_east (rad)", "tilt_north (rad)", "heading (rad)", *_VELOCITY, *_BIAS, "deviation")
    context_names: tuple[str, ...] = ("field_x", "field_y", "field_z", "horizontal_share", *FEATURES)
    reporter = "eqf_torch.reports.attitude:AttitudeReporter"
    has_likelihood = False

    def __init__(self) -> None:
        group = Product(SE3(), Euclidean(4))
        compass = Sensor("compass", 1, corrects=(_HEADING, _DEVIATION))
        super().__init__(
            group,
            origin=group.identity(),
            input_dim=7,
            sensors=[Sensor("velocity", 3), Sensor("rest", 3), compass],
            context_dim=len(self.context_names),
            chart=_HeadingChart(),
        )

    @staticmethod
    def quaternion(state: Tensor) -> Tensor:
        """The orientation, `(..., 4)`: wxyz, from the sensor to east-north-up."""
        return state[..., :4]

    @staticmethod
    def bias(state: Tensor) -> Tensor:
        """The gyroscope's bias in rad/s, `(..., 3)`."""
        return state[..., 7:10]

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return self.group.compose(state, element)

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        zero, rotation = state.new_zeros(1), state[:4]
        turning = _ROTATIONS.compose(rotation, torch.cat([zero, input[:3] - self.bias(state)])) / 2
        acceleration = _ROTATIONS.rotate(rotation, input[3:6]) - GRAVITY * eye(3, state)[2]
        return torch.cat([turning, acceleration, zero.expand(3), -input[6:] * state[10:]])

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        # In the sensor's axes the velocity does not depend on the heading, and so claims no knowledge of it.
        velocity = _ROTATIONS.rotate(_ROTATIONS.inverse(state[:4]), state[4:7])
        east, north, _ = _world_field(state, context)
        return torch.cat([velocity, self.bias(state), context[3] * torch.atan2(east, north) - state[10:]])

    # Closed forms, which keep the zeros that autodiff would compute.

    def action_matrix(self, state: Tensor) -> Tensor:
        (w, x, y, z), rotation = state[:4], _ROTATIONS.adjoint(state[:4])
        turning = torch.stack([-x, -y, -z, w, -z, y, z, w, -x, -y, x, w]).reshape(4, 3) / 2
        return torch.block_diag(turning, rotation, eye(4, state))

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        acceleration = input[3:6] - GRAVITY * upward(state[:4])
        fading = -input[6:] * state[10:]
        return torch.cat([input[:3] - self.bias(state), acceleration, state.new_zeros(3), fading])

    def state_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        rotation, zeros = _ROTATIONS.adjoint(observer[:4]), observer.new_zeros
        leak = _skew(-GRAVITY * eye(3, observer)[2])
        turning = torch.cat([zeros(3, 6), -rotation], 1)
        moving = torch.cat([leak, zeros(3, 3), -_skew(observer[4:7]) @ rotation], 1)
        return torch.block_diag(torch.cat([turning, moving, zeros(3, 9)]), -input[6:, None])

    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        zeros, (east, north, up) = observer.new_zeros, _world_field(observer, context)
        dip = up / (east.square() + north.square())
        bearing = context[3] * torch.stack([dip * east, dip * north, -torch.ones_like(dip)])
        velocity = torch.cat([zeros(3, 3), _ROTATIONS.adjoint(observer[:4]).mT, zeros(3, 4)], 1)
        compass = torch.cat([bearing, zeros(6), -observer.new_ones(1)])
        return torch.cat([velocity, eye(10, observer)[6:9], compass[None]])

    def reset_matrix(self, frame: Frame, shift: Tensor) -> Tensor:
        """A correction of the heading turns the horizontal axes. Other corrections are small, and left out."""
        cos, sin = shift[_HEADING].cos(), shift[_HEADING].sin()
        turn = torch.stack([cos, -sin, sin, cos]).reshape(2, 2)
        return torch.block_diag(turn, eye(1, shift), turn, eye(5, shift))

    # Starting, guarding and scoring.

    def default_frontend(self) -> Frontend:
        return ImuFrontend()

    def can_start(self, sample: Sample) -> Tensor:
        return sample.input[3:6].square().sum(0, keepdim=True) > _LEAST_SQUARE

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        """Level by the accelerometer, and turn the field, if there is one, to the north."""
        x, y, z = _unit(torch.where(self.can_start(sample), sample.input[3:6], 1))
        zero = torch.zeros_like(x)
        # Each rotation has two forms, for the half turn at which the first vanishes.
        level = torch.where(z > -0.9, torch.stack([1 + z, y, -x, zero]), torch.stack([y, 1 - z, zero, x]))
        east, north, _ = _world_field(_unit(level), sample.context)
        east, north = _unit(torch.stack([east, north]))
        forms = torch.stack([1 + north, zero, zero, east]), torch.stack([east, zero, zero, 1 - north])
        rotation = _unit(_ROTATIONS.compose(torch.where(north > 0, *forms), level))
        return torch.cat([rotation, rotation.new_zeros(7)])

    def anchor(self, guess: Tensor) -> tuple[Tensor, Tensor]:
        return self.group.identity(guess.dtype, guess.device), guess

    def guard(self, state: Tensor) -> Tensor:
        """Gains that are far too sure of the sensors would let the bias and δ run off without bound."""
        bounds = state.new_tensor(3 * [_LARGEST_BIAS] + [torch.pi])
        return torch.cat([state.new_zeros(6), state[7:].clamp(-bounds, bounds) - state[7:]])

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        """The rotation vector from the truth to the estimate in world axes. `truth` may be a quaternion."""
        return _ROTATIONS.log(_ROTATIONS.compose(state[..., :4], _ROTATIONS.inverse(truth[..., :4])))

    @staticmethod
    def tilt_error(state: Tensor, truth: Tensor) -> Tensor:
        """The error about the estimate's east and north, and a zero. The truth's heading does not matter."""
        tilt = heading_and_tilt(_ROTATIONS.compose(truth[..., :4], _ROTATIONS.inverse(state[..., :4])))[1]
        return torch.nn.functional.pad(-tilt, (0, 1))
