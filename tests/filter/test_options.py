"""Gains, origins, outlier handling and learned noise."""

import pytest
import torch
from torch import nn
from torch.nn.functional import normalize

from eqf_torch import Cauchy, EqF, FirstMeasurement, Gain, Huber, LearnedOrigin, SignalNoise, StepNoise
from eqf_torch.systems import Bearing2D, Flat, Joint
from tests.filter.scenes import PAPER_GAINS, Oscillator, close, cut, double, noisy_scene, paper_filter


@pytest.mark.parametrize("structure", ["scalar", "diagonal", "full"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_gain_stays_positive_definite_under_any_step(structure, dtype):
    torch.manual_seed(0)
    gain = Gain(1e-4, structure=structure, size=4).to(dtype)
    for size in [1, 10, 1e3, 1e30] * 20:
        nn.init.normal_(gain.change, std=size)
        value = gain()
        assert value.dtype == dtype and value.isfinite().all()
        assert torch.linalg.cholesky_ex(value).info == 0 if structure == "full" else (value > 0).all()


def test_a_gain_keeps_its_first_value_through_casts_and_can_be_frozen():
    layer = EqF(Bearing2D(), 0.02**2, Gain([0.1, 0.3], learn=False)).float().double()
    close(layer.state_gain() / 0.02**2, 1, 1e-15)
    close(layer.output_gain(), [0.1, 0.3], 1e-15)
    assert [name for name, p in layer.named_parameters() if not p.requires_grad] == ["output_gain.change"]


@pytest.mark.parametrize(
    "shape",
    [(), (2,), (2, 2), (12,), (3, 1), (3, 12), (12, 2), (3, 12, 2), (3, 1, 2, 2), (12, 2, 2), (3, 12, 1, 1)],
)
def test_an_override_in_any_form_equals_the_constant_gain(shape):
    gain = torch.full(shape, 0.3, dtype=torch.float64) * (torch.eye(2) if shape[-2:] == (2, 2) else 1)
    scene = noisy_scene()
    with torch.no_grad():
        close(paper_filter()(**scene, output_gain=gain).state, paper_filter()(**scene, output_gain=0.3).state)


def test_an_override_varies_over_batch_and_time():
    scene, gain = noisy_scene(), torch.full((3, 12), 0.02**2, dtype=torch.float64)
    gain[1, 6:] = 5.0
    with torch.no_grad():
        varied, constant = paper_filter()(**scene, state_gain=gain), paper_filter()(**scene)
        first = paper_filter()(**cut(scene, 0, 6), origin=scene["origin"])
        rest = paper_filter()(**cut(scene, 6, 12), belief=first.belief, state_gain=5.0)
    close(varied.state[0], constant.state[0])
    close(varied.covariance[1, 6:], rest.covariance[1])


def test_a_learned_origin_is_the_first_estimate_and_stays_on_the_manifold():
    layer = EqF(Bearing2D(), **PAPER_GAINS, origin=LearnedOrigin((0.0, 2.0)), backend="eager").double()
    layer.origin.change.data = double([torch.pi / 2, double(4).log()])
    close(layer(**cut(noisy_scene(batch=1), 0, 1)).state[0, 0], [0.5, 0])


def test_a_landmark_starts_when_it_is_first_seen():
    layer = EqF(Bearing2D(), **PAPER_GAINS, origin=FirstMeasurement(1.7)).double()
    scene = cut(noisy_scene(), 0, 12)
    scene["outputs"][0, :4] = scene["outputs"][2] = torch.nan
    estimate = layer(**scene, output_covariance=0.01)
    assert estimate.started[..., 0].sum(-1).tolist() == [8, 12, 0]
    given = paper_filter()(**cut(scene, 4, 12), origin=1.7 * scene["outputs"][0, 4], output_covariance=0.01)
    close(estimate.state[0, 4:], given.state[0])
    close(estimate.covariance[0, 4:], given.covariance[0])
    close(estimate.log_likelihood[0], given.sample_log_likelihood[0, 1:].sum())
    estimate.state.sum().backward()
    assert layer.origin.change.grad.isfinite() and layer.origin.change.grad != 0


def test_late_landmarks_of_a_joint_filter_start_as_independent_ones_do():
    scene = noisy_scene(batch=2)
    times, inputs, outputs = scene["times"][0], scene["inputs"][0], scene["outputs"]
    outputs[1, :5] = torch.nan
    options = PAPER_GAINS | {"state_gain": [0.1, 0.2], "origin": FirstMeasurement(1.7)}
    with torch.no_grad():
        apart = EqF(Bearing2D(), **options).double()(times, inputs, outputs)
        joint = EqF(Joint(Bearing2D(), 2), **options).double()(
            times, inputs, outputs.transpose(0, 1).flatten(1)
        )
    close(joint.state.transpose(0, 1), apart.state, 1e-9)
    close(joint.log_likelihood, apart.log_likelihood.sum(), 1e-9)
    close(joint.error_covariance().transpose(0, 1), apart.error_covariance(), 1e-9)


def test_the_depth_guard_holds_the_estimate_in_range():
    layer = EqF(Bearing2D(depth_range=(1.0, 3.0)), 1.0, 1.0, origin=(0.0, 2.0), backend="eager").double()
    inputs = double([[[0, 5.0]], [[0, -5.0]]]).expand(2, 4, 2)
    estimate = layer(double([0, 0.1, 0.2, 0.3]), inputs, torch.full((4, 2), torch.nan))
    close(estimate.state[:, -1], [[0, 1], [0, 3]])


@pytest.mark.parametrize(
    ("options", "weight"),
    [
        ({"gate": 3.0}, 0),
        ({"gate": 5.0}, 1),
        ({"robust": Huber(2.0)}, 1 / 2),
        ({"robust": Cauchy(2.0)}, 1 / 5),
    ],
)
def test_an_outlier_of_four_deviations_is_weighed_down(options, weight):
    layer = EqF(Oscillator(1), 1.0, output_covariance=3.0, backend="eager", **options).double()
    estimate = layer(double([0.0]), double([[0.0]]), double([[8.0]]), double([0.0, 0.0]))
    close(estimate.nis, [16])
    close(estimate.weight, [[weight]])
    close(estimate.state, [[2 * weight, 0]])
    close(estimate.covariance[0, 0, 0], 1 - weight / 4)


@pytest.mark.parametrize(
    "make", [SignalNoise, StepNoise, lambda: SignalNoise(nn.GRU(4, 5, batch_first=True), width=5)]
)
def test_learned_noise_starts_at_the_constant_gains_and_then_scales_them(make):
    torch.manual_seed(0)
    scene = noisy_scene()
    scene["outputs"][0, 3] = torch.nan
    layer = EqF(Bearing2D(), **PAPER_GAINS, noise=make(), backend="fused").double()
    estimate = layer(**scene)
    close(estimate.state, paper_filter()(**scene).state)
    estimate.log_likelihood.sum().backward()
    assert layer.noise.head.weight.grad[[0, 1, 4]].abs().min() > 0

    layer.noise.head.bias.data = double([0.01, 0.02, 0, 0, -0.01])
    gains = {"state_gain": 0.02**2 * double([0.02, 0.04]).exp(), "output_gain": 1e-4 * double(-0.02).exp()}
    close(layer(**scene).covariance, paper_filter()(**scene, **gains).covariance, 1e-7)


def test_a_recurrent_network_says_that_a_belief_does_not_carry_it():
    scene, noise = noisy_scene(), SignalNoise(nn.GRU(4, 3, batch_first=True), width=3)
    layer = EqF(Bearing2D(), **PAPER_GAINS, noise=noise).double()
    belief = layer(**cut(scene, 0, 6), origin=scene["origin"]).belief
    with pytest.warns(UserWarning, match="does not carry its memory"):
        layer(**cut(scene, 6, 12), belief=belief)


def test_only_what_is_kept_is_computed():
    estimate = paper_filter()(**noisy_scene(), keep=["state"])
    close(estimate.state, paper_filter()(**noisy_scene()).state)
    with pytest.raises(AttributeError, match="add 'covariance' to keep="):
        _ = estimate.covariance


@pytest.mark.parametrize(("equivariant", "widest"), [(False, torch.pi), (True, 3.14)])
def test_a_bearing_that_points_backwards_is_a_surprise(equivariant, widest):
    angles = torch.linspace(0, widest, 7, dtype=torch.float64)
    outputs = torch.stack([angles.sin(), angles.cos()], -1)[:, None]
    options = {"equivariant_output": equivariant, "gate": 3.0, "backend": "eager"}
    layer = EqF(Bearing2D(), 1.0, None, 0.01, output_covariance=0.04, **options).double()
    estimate = layer([0.0], [[0.0, 0.0]], outputs, [0.0, 1.0])
    assert (estimate.nis.diff(dim=0) > 0).all()
    close(estimate.nis[-1], [4 / 0.04 if equivariant else 2 / 0.05], 1e-5 if equivariant else 1e-11)
    assert estimate.weight.flatten().tolist() == [1, 1, 0, 0, 0, 0, 0]


def test_the_smoother_follows_the_guard():
    """Without process noise, the earlier estimates are the last one moved back along the known path."""
    times, velocity = double([0, 0.1, 0.2]), double([-2.0, -1.0])
    far = normalize(double([0.0, 30.0]) - times[:, None] * velocity, dim=-1)
    system = Flat(Bearing2D(depth_range=(0.5, 3.0)))
    layer = EqF(system, 1e-20, None, 25.0, output_covariance=1e-6, backend="eager").double()
    far[1] = torch.nan
    state = layer(times, velocity.expand(3, 2), far, [0.0, 2.0], smooth=True).state
    close(state[-1].norm(), 3.0)
    close(state, state[-1] + (0.2 - times[:, None]) * velocity, 1e-8)
