"""Things that must not change the result."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from eqf_torch import EqF, FirstMeasurement, Frontend, Sampled
from eqf_torch.systems import Bearing2D
from tests.filter.scenes import (
    PAPER_GAINS,
    Oscillator,
    close,
    cut,
    double,
    noisy_scene,
    oscillator_scene,
    paper_filter,
    paper_scene,
    randn,
)

backends = pytest.mark.parametrize("backend", ["eager", "fused"])


def same(actual, expected, tolerance=1e-11):
    for name in ("state", "covariance", "log_likelihood"):
        close(getattr(actual, name), getattr(expected, name), tolerance)


@backends
def test_a_sensor_that_is_all_nan_equals_the_filter_without_it(backend):
    scene = oscillator_scene(4)
    scene["outputs"][:, 1] = torch.nan
    both = EqF(Oscillator(), 0.1, [[0.2, 0.1], [0.1, 0.3]], backend=backend).double()
    one = EqF(Oscillator(1), 0.1, 0.2, backend=backend).double()
    estimates = both(**scene), one(**scene | {"outputs": scene["outputs"][:, :1]})
    same(*estimates)
    for estimate in estimates:
        estimate.log_likelihood.backward()
    close(both.system.a.grad, one.system.a.grad)


@backends
def test_a_huge_variance_equals_a_missing_sample(backend):
    scene, variance = noisy_scene(length=4), torch.full((3, 4), 0.01, dtype=torch.float64)
    variance[:, 2] = 1e30
    huge = paper_filter(backend)(**scene, output_covariance=variance)
    scene["outputs"][:, 2] = variance[:, 2] = torch.nan
    missing = paper_filter(backend)(**scene, output_covariance=variance)
    close(huge.state, missing.state)
    close(huge.covariance, missing.covariance)


@backends
def test_a_padded_sequence_equals_the_same_one_alone(backend):
    layer, scene, lengths = paper_filter(backend), noisy_scene(length=5), [3, 5, 0]
    for name in ("times", "inputs", "outputs"):
        scene[name][0, 3:] = scene[name][2] = torch.nan
        scene[name].requires_grad_()
    leaves = [scene["times"], scene["inputs"], scene["outputs"], *layer.parameters()]
    padded = layer(**scene, lengths=lengths)
    alone = layer(
        **{name: values[:1] for name, values in cut(scene, 0, 3).items()}, origin=scene["origin"][:1]
    )
    close(padded.state[0], alone.state[0, [0, 1, 2, 2, 2]])
    close(padded.state[2], scene["origin"][2].expand(5, 2))
    close(padded.belief.time[0], scene["times"][0, 2])
    gradients = (
        torch.autograd.grad(e.log_likelihood[0] + e.state[0, -1].sum(), leaves) for e in (padded, alone)
    )
    for actual, expected in zip(*gradients, strict=True):
        close(actual, expected)


@pytest.mark.parametrize("seed", range(5))
def test_no_sequence_changes_its_neighbour(seed):
    scene = noisy_scene(batch=11, seed=seed)
    scene["times"][3, 5:] += 1.5
    scene["origin"][4] = 0
    together = paper_filter()(**scene, on_divergence="flag")
    assert together.diverged.nonzero().tolist() == [[4]]
    for index in (2, 3, 5):
        alone = paper_filter()(**{name: values[index] for name, values in scene.items()})
        close(together.state[index], alone.state)
        close(together.log_likelihood[index], alone.log_likelihood)


def test_batch_axes_broadcast():
    scene = noisy_scene(batch=2)
    outputs = torch.stack([scene["outputs"], scene["outputs"].flip(1), scene["outputs"]], 1)
    estimate = paper_filter()(
        scene["times"][:, None], scene["inputs"][:, None], outputs, scene["origin"][:, None]
    )
    assert estimate.covariance.shape == (2, 3, 12, 2, 2) and estimate.log_likelihood.shape == (2, 3)
    close(estimate.state[:, 2], paper_filter()(**scene).state)


def test_an_estimate_uses_no_later_sample():
    scene = noisy_scene()
    close(
        paper_filter()(**cut(scene, 0, 7), origin=scene["origin"]).state,
        paper_filter()(**scene).state[:, :7],
        0,
    )


def predict(times, **gains):
    inputs = torch.stack([1 - 0.002 * times, 0.001 * times], -1)
    return paper_filter()(times, inputs, torch.full((len(times), 2), torch.nan), double([0.5, 2.0]), **gains)


@pytest.mark.parametrize(("duration", "pieces"), [(1, (1, 10, 100)), (180, (1, 7, 18000))])
def test_predicting_in_any_number_of_pieces_agrees(duration, pieces):
    exact = double([0.5 - duration + 0.001 * duration**2, 2 - 0.0005 * duration**2])
    estimates = [predict(torch.linspace(0, duration, count + 1, dtype=torch.float64)) for count in pieces]
    for estimate in estimates:
        close(estimate.state[-1], exact, 1e-6)
        close(estimate.covariance[-1], estimates[-1].covariance[-1], 1e-5)
    # Without process noise, a known motion leaves the position as uncertain as it was.
    noiseless = predict(double([0, duration]), state_gain=1e-20)
    close(noiseless.error_covariance()[-1], 16 * torch.eye(2), 1e-5)


@backends
def test_a_repeated_time_and_a_single_sample_change_nothing(backend):
    layer, scene, order = paper_filter(backend), noisy_scene(length=3), [0, 1, 1, 2]
    repeated = layer(
        **{name: values[:, order] for name, values in cut(scene, 0, 3).items()}, origin=scene["origin"]
    )
    close(repeated.state, layer(**scene).state[:, order])
    single = layer(**cut(scene, 0, 1), origin=scene["origin"])
    close(single.state[:, 0], scene["origin"])
    close(single.covariance, 16 * torch.eye(2).expand(3, 1, 2, 2))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_unix_times_equal_times_from_zero(dtype):
    layer, scene, ticks = paper_filter(dtype=dtype), noisy_scene(), torch.arange(12) * 15_625_000
    expected = layer(**scene | {"times": ticks.double() / 1e9})
    same(layer(**scene | {"times": ticks.double() / 1e9 + 1_700_000_000}), expected)
    same(layer(**scene | {"times": ticks + 1_700_000_000_123_456_789}), expected)


class Smoothing(Frontend):
    def initial_memory(self):
        return torch.zeros(2)

    def forward(self, memory, sample, state):
        memory = sample.input + (memory - sample.input) * torch.exp(-sample.interval / 0.05)
        return memory, sample._replace(input=memory)


@pytest.mark.parametrize("stateful", [False, True])
def test_chunks_and_steps_equal_one_run(stateful):
    scene = noisy_scene()
    scene["times"][1, 5:] += 0.35
    scene["outputs"][1, :7] = torch.nan
    layer, start = paper_filter(), {"origin": scene["origin"]}
    if stateful:
        layer, start = (
            EqF(Bearing2D(), **PAPER_GAINS, origin=FirstMeasurement(), frontend=Smoothing()).double(),
            {},
        )
    with torch.no_grad():
        whole = layer(**cut(scene, 0, 12), **start)
        first = layer(**cut(scene, 0, 5), **start)
        second = layer(**cut(scene, 5, 12), belief=first.belief)
        close(torch.cat([first.state, second.state], 1), whole.state)
        close(first.log_likelihood + second.log_likelihood, whole.log_likelihood)

        for pick in (slice(None), 1):
            belief = first.belief[pick]
            input, output = (
                torch.empty_like(scene["inputs"][pick, 0]),
                torch.empty_like(scene["outputs"][pick, 0]),
            )
            for k in range(5, 12):
                input.copy_(scene["inputs"][pick, k])  # a live loop may reuse its buffers
                estimate = layer.step(
                    scene["times"][pick, k], input, output.copy_(scene["outputs"][pick, k]), belief
                )
                belief = estimate.belief
                close(estimate.state, whole.state[pick, k])
                close(estimate.covariance, whole.covariance[pick, k])
                close(estimate.log_likelihood, whole.sample_log_likelihood[pick, k])


def test_gradients_pass_through_a_carried_belief():
    layer, scene, belief = paper_filter(), noisy_scene(batch=1, length=4), None
    for k in range(4):
        start = {"origin": scene["origin"][0]} if belief is None else {}
        estimate = layer.step(
            scene["times"][0, k].item(), scene["inputs"][0, k], scene["outputs"][0, k], belief, **start
        )
        belief = estimate.belief
    parameters = list(layer.parameters())
    expected = torch.autograd.grad(layer(**scene).state[0, -1].sum(), parameters)
    close(torch.stack(torch.autograd.grad(estimate.state.sum(), parameters)), torch.stack(expected))
    assert not belief.detach().covariance.requires_grad


@backends
def test_threads_that_share_a_filter_get_the_same_results(backend):
    layer = EqF(Bearing2D(), **PAPER_GAINS, backend=backend).double()
    scenes = [noisy_scene(length=3, seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        estimates = list(pool.map(lambda scene: layer(**scene), scenes))
    for scene, estimate in zip(scenes, estimates, strict=True):
        same(estimate, layer(**scene), 0)


def assert_sound(estimate):
    covariance = estimate.covariance
    assert torch.equal(covariance, covariance.mT)
    assert not torch.linalg.cholesky_ex(covariance).info.any()
    assert estimate.state.isfinite().all()
    assert (estimate.observer[..., :2].norm(dim=-1) - 1).abs().max() < 1e-6


@pytest.mark.parametrize("wide", [True, False])
def test_a_million_float32_steps(wide):
    times = torch.arange(1_000_000, dtype=torch.float64) * 0.01
    inputs, outputs, truth = paper_scene([0.3, 1.4], times)
    layer = EqF(Bearing2D(), **PAPER_GAINS, integrator=Sampled(wide=wide))
    with torch.no_grad():
        estimate = layer(times, inputs.float(), outputs.float(), torch.tensor([-0.2, 2.0]))
    assert estimate.state.dtype == estimate.covariance.dtype == torch.float32
    assert_sound(estimate)
    assert (estimate.state - truth)[1000:].abs().max() < 1e-3


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gains_scaled_by_a_million_either_way(dtype):
    times = torch.arange(500, dtype=torch.float64) * 0.01
    inputs, outputs, _ = paper_scene([0.3, 1.4] + 0.1 * randn(4, 1, 2).numpy(), times)
    scales = torch.cartesian_prod(*[double([1e-6, 1, 1e6])] * 3).T[..., None, None]
    gains = {
        name: scale * value * torch.eye(2)
        for (name, value), scale in zip(PAPER_GAINS.items(), scales, strict=True)
    }
    gains = {
        name: gain[None] if name == "initial_covariance" else gain[None, :, None]
        for name, gain in gains.items()
    }
    with torch.no_grad():
        assert_sound(paper_filter(dtype=dtype)(times, inputs, outputs, double([-0.2, 2.0]), **gains))


def test_a_sequence_may_join_in_a_later_chunk():
    layer, scene = paper_filter(), noisy_scene(length=6)
    belief = layer(**cut(scene, 0, 2), origin=scene["origin"], lengths=[2, 0, 0]).belief
    belief = layer(**cut(scene, 2, 4), belief=belief, lengths=[2, 2, 0]).belief
    last = layer(**cut(scene, 4, 6), belief=belief.detach()).state
    for index, first in enumerate((0, 2, 4)):
        close(last[index], layer(**cut(scene, first, 6), origin=scene["origin"]).state[index, -2:])
    close(layer(**cut(scene, 4, 6), belief=belief[2]).state[2], last[2])


class AlwaysMeasuring(Frontend):
    def forward(self, memory, sample, state):
        return memory, sample._replace(measured=torch.ones_like(sample.measured))


def test_a_frontend_measures_nothing_in_the_padding():
    layer = EqF(
        Oscillator(), 0.1, output_covariance=0.2, frontend=AlwaysMeasuring(), backend="eager"
    ).double()
    scene = oscillator_scene(3)
    short = {name: values if name == "origin" else values[:2] for name, values in scene.items()}
    padded, alone = layer(**scene, lengths=2, smooth=True), layer(**short, smooth=True)
    close(padded.state[:2], alone.state)
    close(padded.log_likelihood, alone.log_likelihood)


def test_one_landmark_or_one_sample_reads_diagonals_as_many_do():
    scene = {name: values[:, None] for name, values in cut(noisy_scene(), 0, 1).items()}
    diagonal = double([[1.0, 4.0]])
    estimate = paper_filter("eager")(**scene, origin=[0, 1], initial_covariance=diagonal, state_gain=diagonal)
    close(estimate.covariance, diagonal.diag_embed().expand(3, 1, 1, 2, 2))


def test_lists_and_arrays_equal_tensors():
    layer, scene = paper_filter(), noisy_scene()
    ticks, x = torch.arange(12) * 15_625_000 + 1_700_000_000 * 10**9, double(0.2).requires_grad_()
    expected = layer(**scene | {"times": ticks, "origin": torch.stack([x, x + 1])}).state
    reversed_in_memory = scene["inputs"].flip(1).numpy()[:, ::-1]
    actual = layer(
        ticks.numpy().astype("M8[ns]"), reversed_in_memory, scene["outputs"].tolist(), [x, x + 1]
    ).state
    close(actual, expected, 0)
    close(*(torch.autograd.grad(state.sum(), x)[0] for state in (actual, expected)), 0)
