"""What a model may read: time, context and input, and signals that are missing."""

import warnings

import pytest
import torch
from torch import nn

from eqf_torch import ContextNoise, Continuous, DivergenceError, EqF, Frontend, Sensor, check_system
from eqf_torch.recordings import simulate_system
from eqf_torch.symmetry import lifted_trajectory, observability_gramian
from eqf_torch.systems import Flat, Joint
from tests.filter.models.small import Drifter, Ranger, clock, nothing, rms
from tests.filter.scenes import close, double, randn


class Forced(Drifter):
    """ẋ = c cos t, y = x + 2v + t."""

    def __init__(self):
        super().__init__(context_dim=1)

    def dynamics(self, state, input, time, context):
        return context * time.cos() + 0 * state

    def output(self, state, context, input, time):
        return state + 2 * input + time


class Lifted(Forced):
    def lift(self, state, input, context, time):
        return self.dynamics(state, input, time, context)


def forced_scene():
    times = double([0, 0.05, 0.1, 0.45, 0.5, 0.55]) + 2  # one interval is split
    truth, inputs = 3 * (times.sin() - times[0].sin())[:, None], randn(6, 1)
    return {
        "times": times,
        "inputs": inputs,
        "outputs": truth + 2 * inputs + times[:, None],
        "context": 3 + 0 * inputs,
    }, truth


@pytest.mark.parametrize("system", [Forced, Lifted, lambda: Flat(Forced()), lambda: Joint(Forced(), 1)])
def test_the_dynamics_read_time_and_context_and_the_output_reads_the_input(system):
    scene, truth = forced_scene()
    estimate = EqF(system(), 0.1, output_covariance=0.1).double()(**scene)
    close(estimate.state.reshape(6, 1), truth, 1e-7)
    close(estimate.innovation, 0 * truth, 1e-7)


def test_they_do_so_in_steps_eagerly_and_continuously():
    scene, truth = forced_scene()
    layer, belief = EqF(Forced(), 0.1, output_covariance=0.1).double(), None
    with torch.no_grad():
        for k, time in enumerate(scene["times"].tolist()):
            estimate = layer.step(
                time, scene["inputs"][k], scene["outputs"][k], belief, context=scene["context"][k]
            )
            belief = estimate.belief
            close(estimate.state, truth[k], 1e-7)
    layer.backend = "eager"
    close(layer(**scene).state, truth, 1e-7)
    layer.integrator, layer.backend = Continuous(), "auto"
    close(layer(**scene | {"outputs": nothing(6)}).state, truth, 1e-6)


@torch.no_grad()
def test_step_follows_a_method_that_comes_to_ask_for_the_time():
    class Edited(Drifter):
        pass

    layer, signals = EqF(Edited(), 0.1, 0.1).double(), (double([0]), nothing(1)[0])
    belief = layer.step(1.05, *signals, layer.step(1.0, *signals).belief).belief
    Edited.dynamics = lambda self, state, input, time: 0 * state + time
    close(layer.step(1.15, *signals, belief).state, [0.11])


def test_the_theory_tools_give_them_too():
    scene, truth = forced_scene()
    assert check_system(Forced()) and check_system(Lifted())
    arguments = Forced(), scene["times"], scene["inputs"], double([0])
    close(lifted_trajectory(*arguments, context=scene["context"]), truth, 1e-4)
    (run,) = simulate_system(Forced(), duration=0.2, spread=0, context=[3.0])
    close(run.truth, 3 * run.times.sin()[:, None], 1e-8)
    close(run.outputs, run.truth + 2 * run.inputs + run.times[:, None])
    close(observability_gramian(*arguments, context=scene["context"])[-1], [[0.55]])


def test_a_time_that_float32_cannot_hold_is_refused():
    scene, _ = forced_scene()
    with pytest.raises(ValueError, match="count time from the start"):
        EqF(Forced(), 0.1, 0.1)(**scene | {"times": scene["times"] + 1.7e9})


def test_context_that_the_dynamics_read_cannot_be_missing():
    scene, _ = forced_scene()
    scene["context"][2] = scene["outputs"][2] = torch.nan
    with pytest.raises(ValueError, match=r"context\[2, 0\].*the dynamics read it"):
        EqF(Forced(), 0.1, 0.1).double()(**scene)


def ranging(length=200):
    """Four ranges at each time, a row for each."""
    times, beacons = (
        clock(length // 4, 0.1).repeat_interleave(4),
        double([[5, 5], [-5, 5], [-5, -5], [5, -5]]),
    )
    context, truth = beacons.repeat(length // 4, 1), torch.stack([times.sin(), times.cos() - 1], -1)
    outputs = (truth - context).norm(dim=-1, keepdim=True) + 0.05 * randn(length, 1)
    inputs = torch.stack([times.cos(), -times.sin()], -1)
    return {"times": times, "inputs": inputs, "outputs": outputs, "context": context}, truth


def test_samples_that_share_a_time_are_used_or_said_to_be_dropped():
    scene, truth = ranging()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        assert (
            rms((EqF(Ranger(), 1e-4, output_covariance=0.05**2).double()(**scene).state - truth)[40:]) < 0.03
        )
    with pytest.warns(
        RuntimeWarning, match=r"150 samples are dropped, first at times\[1\]; give output_covariance"
    ):
        EqF(Ranger(), 1e-4, output_gain=0.05**2).double()(**scene)


@pytest.mark.parametrize("backend", ["fused", "eager"])
def test_context_may_be_missing_where_the_outputs_are(backend):
    (scene, _), layer = ranging(4), EqF(Ranger(), 1e-4, output_covariance=0.01, backend=backend).double()
    scene["outputs"][0] = torch.nan  # the estimate is then at zero, where a range to zero has no derivative
    expected = layer(**scene)
    scene["context"] = torch.cat([nothing(1, 2), scene["context"][1:]])
    found = layer(**scene)
    close(found.state, expected.state)
    for one, other in zip(
        *(torch.autograd.grad(each.log_likelihood, [*layer.parameters()]) for each in (found, expected)),
        strict=True,
    ):
        close(one, other)
    scene["context"][1] = torch.nan
    with pytest.raises(ValueError, match=r"context\[1, 0\] = nan"):
        layer(**scene)
    with torch.no_grad(), pytest.raises((ValueError, DivergenceError), match="context"):
        layer.step(
            1.0, scene["inputs"][1], scene["outputs"][1], found.belief.detach(), context=scene["context"][1]
        )


def test_a_system_needs_neither_inputs_nor_an_origin():
    layer, outputs = EqF(Drifter(input_dim=0), 0.0, output_covariance=1.0).double(), randn(5, 1)
    estimate = layer(clock(5), None, outputs)
    close(estimate.state, outputs.cumsum(0) / double(range(2, 7))[:, None])
    close(layer.step(0.0, None, outputs[0]).state, estimate.state[0])
    with pytest.raises(ValueError, match="inputs is None"):
        EqF(Drifter(), 0.1, 0.1)(clock(5), None, outputs)


def test_a_network_before_outputs_with_gaps():
    """The manual's way: the network never sees a NaN."""
    network, raw = nn.Linear(1, 1).double(), randn(20, 1)
    raw[::3] = torch.nan
    layer, seen = EqF(Drifter(), 0.1, output_covariance=0.1).double(), ~raw.isnan()
    outputs = torch.where(seen, network(raw.nan_to_num()), torch.nan)
    (found,) = torch.autograd.grad(layer(clock(20), randn(20, 1), outputs).log_likelihood, network.bias)
    ahead, behind = (layer(clock(20), randn(20, 1), outputs + step).log_likelihood for step in (1e-5, -1e-5))
    close(found[0], (ahead - behind) / 2e-5, 1e-6)


def test_a_float64_buffer_makes_the_filter_float64():
    class Turned(Drifter):
        def __init__(self):
            super().__init__(Sensor("position", 2), dim=2)
            self.register_buffer("turn", double([[0.1, -1], [1, 0.1]]))

        def dynamics(self, state, input):
            return self.turn @ input

    estimate = EqF(Turned(), 0.1, 0.1)(clock(3), torch.ones(3, 2), nothing(3, 2))
    close(estimate.state[-1], [-0.09, 0.11], 1e-14)


def test_context_that_the_process_noise_or_a_frontend_reads_is_never_made_up():
    class Rough(Drifter):
        context_names = ("rough (m)",)

    class Scaling(Frontend):
        def forward(self, memory, sample, state):
            return memory, sample._replace(input=sample.input * sample.context)

    signals = clock(2), randn(2, 1), nothing(2)
    for part in ({"noise": ContextNoise({"g": {"state": [0], "rough": 1.0}})}, {"frontend": Scaling()}):
        layer = EqF(Rough(context_dim=1), 0.1, 0.1, **part, backend="eager").double()
        with pytest.raises(ValueError, match="needed at every sample"):
            layer(*signals, context=nothing(2))
        with pytest.raises(ValueError, match="context is missing"):
            layer.forecast([1.0], [[0.0]], layer(*signals, context=torch.ones(2, 1)).belief)
    noise = ContextNoise({"g": {"sensor": "position", "rough": 1.0}})
    layer = EqF(Rough(context_dim=1), 0.1, 0.1, noise=noise, backend="eager").double()
    close(layer(*signals, context=nothing(2)).state, layer(*signals, context=torch.ones(2, 1)).state)


def test_continuous_does_not_interpolate_from_a_missing_context():
    class Offset(Drifter):
        def output(self, state, context):
            return state - context

    context = double([[100], [torch.nan], [100]])
    layer = EqF(Offset(context_dim=1), 0.1, 0.1, integrator=Continuous("rk4")).double()
    close(layer(clock(3), torch.zeros(3, 1), -context, context=context).state, torch.zeros(3, 1))


@torch.no_grad()
def test_step_makes_the_checks_that_forward_does():
    signals = double([0]), double([1])
    layer = EqF(Drifter(), 0.1, 0.1).double()
    with pytest.warns(RuntimeWarning, match="dropped"):
        layer.step(0.0, *signals, layer.step(0.0, *signals).belief)
    layer = EqF(Drifter(), 0.1).double()
    belief = layer.step(0.0, *signals, accuracy=[1.0]).belief
    with pytest.raises(ValueError, match="give output_gain or output_covariance"):
        layer.step(0.1, *signals, belief)
    close(layer.forecast([0.1], [[0.0]], belief).covariance, [[[0.51]]])


def test_an_argument_that_will_not_get_its_signal_is_pointed_out():
    class Misplaced(Drifter):
        def dynamics(self, state, time):
            return time

    class Defaulted(Drifter):
        def dynamics(self, state, input, time=2.0):
            return time + 0 * state

    with pytest.warns(UserWarning, match="keep input there, and add time after it"):
        EqF(Misplaced(), 0.1, 0.1)
    with pytest.warns(UserWarning, match="remove the default"):
        layer = EqF(Defaulted(), 0.1, 0.1, backend="eager").double()
    close(layer(clock(2), randn(2, 1), nothing(2)).state[1], [0.1])


def test_a_system_within_a_list_gets_the_time():
    class Summed(Drifter):
        def __init__(self):
            super().__init__(context_dim=1)
            self.terms = nn.ModuleList([Forced()])

        def dynamics(self, state, input):
            return sum(term.dynamics(state, input) for term in self.terms)

    scene, truth = forced_scene()
    close(EqF(Summed(), 0.1, 0.1).double()(**scene | {"outputs": nothing(6)}).state, truth, 1e-7)
