"""Angles, residuals of one's own, reported accuracy and delays."""

import math
import warnings

import pytest
import torch

from eqf_torch import Accuracy, Continuous, Delay, EqF, Sampled, Sensor, System, check_system, load, save
from eqf_torch.groups import SO3
from eqf_torch.systems import Joint
from tests.filter.models.small import Drifter, clock, nothing, rms
from tests.filter.scenes import close, double, randn


def wrapped(angle):
    return torch.atan2(angle.sin(), angle.cos())


def spinning(length=200):
    truth = 2.9 + 1.5 * clock(length)[:, None]
    return clock(length), 1.5 + 0 * truth, truth + 0.05 * randn(length, 1), double([2.9])


def test_an_angle_that_crosses_pi_is_filtered_as_if_it_were_unwrapped():
    times, inputs, outputs, origin = spinning()
    plain, angle = (
        EqF(Drifter(Sensor("heading", 1, angle=angle)), 1e-3, output_covariance=0.05**2).double()
        for angle in (False, True)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        expected, found = (
            plain(times, inputs, outputs, origin),
            angle(times, inputs, wrapped(outputs), origin),
        )
    close(found.state, expected.state)
    close(found.log_likelihood, expected.log_likelihood)
    for jumping in (wrapped(outputs), outputs % math.tau):
        with pytest.warns(RuntimeWarning, match=r"2π from its prediction.*angle=True"):
            plain(times, inputs, jumping, origin)
    plain.integrator = angle.integrator = Continuous("rk4")
    expected = plain(times[:6], inputs[:6], outputs[:6], origin)
    close(angle(times[:6], inputs[:6], wrapped(outputs[:6]), origin).state, expected.state)


def test_a_residual_of_ones_own_equals_transforming_the_output():
    class Logged(Drifter):
        def output(self, state, context):
            return state.log()

    own = Drifter(Sensor("level", 1, residual=lambda output, predicted: (output / predicted).log()))
    signals, outputs = (clock(20), randn(20, 1)), 5 * (0.2 * randn(20, 1, seed=1)).exp()
    found = EqF(own, 0.1, output_covariance=0.04).double()(*signals, outputs, [4.0])
    expected = EqF(Logged(), 0.1, output_covariance=0.04).double()(*signals, outputs.log(), [4.0])
    for name in ("state", "covariance", "innovation", "log_likelihood"):
        close(getattr(found, name), getattr(expected, name))


TURNS = SO3()


class Turning(System):
    """An attitude from a gyroscope, a sensor of the whole quaternion, and one of its last number."""

    def __init__(self):
        between = lambda y, predicted: TURNS.log(TURNS.compose(y, TURNS.inverse(predicted)))  # noqa: E731
        sensors = [Sensor("attitude", 4, residual=between), Sensor("z", 1)]
        super().__init__(TURNS, TURNS.identity(), 3, sensors)

    def act(self, element, state):
        return TURNS.compose(state, element)

    def dynamics(self, state, input):
        return TURNS.compose(state, torch.cat([0 * input[:1], input / 2]))

    def lift(self, state, input):
        return input

    def output(self, state, context):
        return torch.cat([state, state[3:]])


@pytest.mark.parametrize(
    "noise",
    [
        0.04,
        [0.04, 0.01, 0.09, 7.0],
        [[0.04, 0.01, 0, 0], [0.01, 0.02, 0, 0], [0, 0, 0.09, 0], [0, 0, 0, 7.0]],
    ],
    ids=["scalar", "diagonal", "full"],
)
def test_a_quaternion_whose_residual_has_three_numbers_gives_the_kalman_update(noise):
    layer = EqF(Turning(), 0.1, output_covariance=noise, initial_covariance=0.25, backend="eager").double()
    turn, noise = double([0.2, -0.1, 0.3]), double(noise)
    reading = torch.cat([-TURNS.exp(turn), double([torch.nan])])  # either sign is the same attitude
    found = layer(clock(1), 0 * turn[None], reading[None], double([1, 0, 0, 0]))
    noise = noise * torch.eye(4).double() if noise.ndim < 2 else noise
    spread = 0.25 * torch.eye(3).double() + noise[:3, :3]
    close(TURNS.log(found.state[0]), 0.25 * torch.linalg.solve(spread, turn))
    close(found.covariance[0], 0.25 * torch.eye(3).double() - 0.25**2 * spread.inverse())
    close(found.log_likelihood, torch.distributions.MultivariateNormal(0 * turn, spread).log_prob(turn))
    assert found.dof.tolist() == [3]


def test_such_a_quaternion_passes_the_check_and_is_followed_fused_and_continuously():
    assert check_system(Turning())
    times, rate = clock(200), double([0.5, -1.0, 2.0])
    truth = TURNS.exp(times[:, None] * rate)
    outputs = torch.cat([TURNS.compose(TURNS.exp(0.1 * randn(200, 3)), truth), truth[:, 3:] * torch.nan], 1)
    layer = EqF(
        Turning(), 1e-6, output_covariance=0.01, integrator=Sampled("euler"), backend="fused"
    ).double()
    found = layer(times, rate.expand(200, 3), outputs, TURNS.exp(double([0.3, 0, 0])))
    assert TURNS.log(TURNS.compose(found.state[-1], TURNS.inverse(truth[-1]))).norm() < 0.03
    assert 2.5 < found.nis.mean() < 3.5
    layer.integrator, layer.backend = Continuous("rk4"), "eager"
    still = layer(times[:4], torch.zeros(4, 3), outputs[:1].expand(4, 5), truth[0]).state[-1]
    assert TURNS.log(TURNS.compose(still, TURNS.inverse(outputs[0, :4]))).norm() < 0.003


def test_a_residual_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match=r"residual of sensor 'a' gave shape \(\)"):
        EqF(Drifter(Sensor("a", 1, residual=torch.dist)), 0.1, 0.1)
    with pytest.raises(ValueError, match="only one of"):
        Sensor("a", 2, unit=True, angle=True)


def test_reported_accuracy_is_the_samples_covariance():
    system, signals = Drifter(Sensor("a", 1), Sensor("b", 1)), (clock(12), randn(12, 1), randn(12, 2))
    accuracy = 0.1 + randn(12, 2, seed=1).abs()
    signals[2][3] = accuracy[3] = accuracy[5, 1] = torch.nan
    layer = EqF(system, 0.1, output_covariance=0.3, accuracy=Accuracy(2.0)).double()
    found = layer(*signals, accuracy=accuracy)
    close(found.state, layer(*signals, output_covariance=(4 * accuracy**2).nan_to_num(0.3)).state)
    assert torch.autograd.grad(found.log_likelihood, layer.accuracy.change)[0].abs() > 0
    with pytest.raises(ValueError, match=r"accuracy\[5, 1\] = nan; .* an output_covariance"):
        EqF(system, 0.1).double()(*signals, accuracy=accuracy)
    with pytest.raises(ValueError, match=r"accuracy\[0, 0\] = -"):
        layer(*signals, accuracy=-accuracy)


@pytest.mark.parametrize("seconds", [0.2, -0.1])
def test_a_delay_is_learned_from_the_likelihood(seconds, tmp_path):
    times = clock(600, 0.02)
    truth, inputs = times.sin()[:, None], times.cos()[:, None] + 0.02 * randn(600, 1)
    outputs = torch.stack([(times - seconds).sin(), times.sin()], -1) + double([0.01, 0.3]) * randn(
        600, 2, seed=1
    )
    system = Drifter(Sensor("late", 1), Sensor("prompt", 1))
    layer = EqF(system, 0.02**2 * 0.02, output_covariance=[1e-4, 0.09], delay=Delay({"late": 0.0})).double()
    before, optimiser = (
        rms(layer(times, inputs, outputs).state - truth),
        torch.optim.Adam(layer.delay.parameters(), 0.2, (0.5, 0.9)),
    )
    for step in range(40):
        optimiser.param_groups[0]["lr"] = 0.3 * 0.93**step
        optimiser.zero_grad()
        (-layer(times, inputs, outputs).log_likelihood).backward()
        optimiser.step()
    assert layer.delay().item() == pytest.approx(seconds, abs=0.01)
    whole = layer(times, inputs, outputs).state
    assert rms(whole - truth) < min(0.01, before / 5)
    save(layer, tmp_path / "filter.pt")
    again = load(tmp_path, system=system)
    first = again(times[:99], inputs[:99], outputs[:99])
    close(again(times[99:], inputs[99:], outputs[99:], belief=first.belief).state, whole[99:])


def test_no_delay_changes_nothing_and_an_unknown_sensor_is_refused():
    signals = clock(9), randn(9, 1), randn(9, 1, seed=1)
    layer = EqF(Drifter(), 0.1, 0.1, delay=Delay()).double()
    close(layer(*signals).state, EqF(Drifter(), 0.1, 0.1).double()(*signals).state)
    assert layer(clock(9), randn(9, 1), nothing(9)).state.isfinite().all()
    with pytest.raises(ValueError, match="'gps', but the system's sensors are position"):
        EqF(Drifter(), 0.1, 0.1, delay=Delay({"gps": 0.1}))


@pytest.mark.parametrize("interpolation", ["hold", "backward"])
def test_a_delay_follows_the_interpolation(interpolation):
    times, inputs = clock(8, 0.1), (torch.arange(8) >= 3).double()[:, None]
    late = (times - (0.4 if interpolation == "hold" else 0.3)).clamp(min=0)[:, None]
    layer = EqF(Drifter(), 0.0, 1e9, delay=Delay(0.1), interpolation=interpolation, backend="eager").double()
    assert layer(times, inputs, late).innovation.abs().max() < 0.015  # what the lag makes of a step


def test_delays_keep_their_sensors_in_a_state_dict_and_serve_all_copies():
    system = Joint(Drifter(Sensor("a", 1), Sensor("b", 1)), 2)
    one, other = (
        EqF(system, 0.1, {"b": 2.0, "a": 1.0}, delay=Delay(seconds), backend="eager").double()
        for seconds in ({"a": 0.1, "b": 0.2}, {"b": 0.0, "a": 0.0})
    )
    other.load_state_dict(one.state_dict())
    assert other.delay.seconds == {"a": 0.1, "b": 0.2} and other.output_gain().tolist() == pytest.approx(
        [1, 2]
    )
    close(
        other(
            clock(1), torch.ones(1, 1), torch.zeros(1, 4), output_covariance={"a": 1.0, "b": 1.0}
        ).innovation,
        [[0.1, 0.2, 0.1, 0.2]],
    )
