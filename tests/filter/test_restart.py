"""A part that the gate keeps refusing starts afresh, and noise grows with the motion."""

import pytest
import torch

from eqf_torch import Continuous, EqF, FirstMeasurement, MotionNoise, Sampled
from eqf_torch.recordings import simulate_bearings
from eqf_torch.symmetry import System
from eqf_torch.systems import Bearing2D, Joint

PATIENCE = 3
RUN = simulate_bearings(landmarks=2, duration=1.4, dt=0.1, turn_rate=0.3, bearing_noise=1e-3)[0]


def gated(system, patience=PATIENCE, **options):
    options = {"integrator": Sampled("midpoint"), "backend": "eager", "gate": 4.0} | options
    origin = FirstMeasurement(1.5, patience=patience)
    return EqF(system, 1e-4, None, [1e-3, 0.2], output_covariance=1e-4, origin=origin, **options).double()


def landmark():
    return Bearing2D(turning=True, coordinates="polar")


def misread(samples):
    """The bearings, with these samples of the first landmark a quarter turn off."""
    outputs = RUN.outputs.clone()
    outputs[0, samples] = outputs[0, samples] @ torch.tensor([[0.0, 1], [-1, 0]]).double()
    return outputs


@pytest.mark.parametrize("smooth", [False, True])
def test_after_a_misread_first_sighting_it_equals_a_filter_that_starts_late(smooth):
    late = RUN.outputs.clone()
    late[0, : PATIENCE + 1] = torch.nan
    outputs = torch.stack([misread([0]), late]).transpose(1, 2).flatten(2)
    eqf = gated(Joint(landmark(), 2), input_gain=1e-3)
    estimate = eqf(RUN.times, RUN.inputs, outputs, smooth=smooth)
    assert estimate.weight[0, :, 0].tolist() == [1] + [0] * PATIENCE + [1] * (len(RUN) - PATIENCE - 1)
    for values in (estimate.state, estimate.covariance, estimate.error_covariance()):
        torch.testing.assert_close(*values[:, PATIENCE + 1 :], rtol=1e-7, atol=1e-10)
    torch.testing.assert_close(*estimate.state[:, :, 1], rtol=1e-7, atol=1e-10)


def test_without_patience_the_gate_locks_the_landmark_out():
    estimate = gated(landmark(), None)(RUN.times[:6], RUN.inputs[:6], misread([0])[0, :6])
    assert estimate.weight[1:].sum() == 0


def test_short_bursts_of_outliers_are_only_ignored():
    bursts = [4, 5, 7, 8]
    missing = RUN.outputs[0].clone()
    missing[bursts] = torch.nan
    estimate = gated(landmark())(RUN.times, RUN.inputs, torch.stack([misread(bursts)[0], missing]))
    torch.testing.assert_close(*estimate.state)


def test_fused_equals_eager_through_a_restart():
    results = []
    for backend in ("eager", "fused"):
        eqf = gated(landmark(), backend=backend, input_gain=1e-3, noise=MotionNoise([1.0, 1.0, 0.1]))
        state = eqf(RUN.times, RUN.inputs, misread([0]), keep=["state"]).state
        results.append(
            (state, *torch.autograd.grad((state - RUN.truth).square().sum(), list(eqf.parameters())))
        )
    torch.testing.assert_close(*results, rtol=1e-9, atol=1e-11)


def test_reach_in_closed_form_and_by_default():
    system, (origin, state) = landmark().double(), torch.tensor([[1.0, 2.0], [-0.7, 0.4]]).double()
    torch.testing.assert_close(system.act(system.reach(origin, state), origin), state)
    torch.testing.assert_close(System.reach(system, origin, state), system.reach(origin, state))


def test_patience_needs_a_gate_and_samples():
    for options in ({"gate": None}, {"integrator": Continuous()}):
        with pytest.raises(ValueError, match="patience counts the samples that a gate refuses"):
            gated(landmark(), **options)
    with pytest.raises(ValueError, match="patience is 0"):
        FirstMeasurement(patience=0)


def test_motion_noise_adds_variance_for_each_radian_turned():
    noise = MotionNoise([1.0, 1.0, 0.25])
    eqf = EqF(
        landmark(), 1e-20, 1.0, 1e-20, input_gain=[1e-20, 1e-20, 0.01], noise=noise, backend="eager"
    ).double()
    inputs = torch.tensor([[0, 0, 0.0], [0, 0, 0.5], [0, 0, -2.0]]).double()[:, None].expand(-1, 3, -1)
    blind = torch.full((3, 2), torch.nan).double()
    estimate = eqf(torch.tensor([0, 0.1, 0.2]).double(), inputs, blind, torch.tensor([0, 2.0]).double())
    # The layer's soft bound on any noise model's factors takes 0.4% off the largest.
    assert estimate.covariance[:, -1, 0, 0].tolist() == pytest.approx([0.002, 0.006, 0.018], rel=0.005)
    with pytest.raises(ValueError, match="scale has 3 numbers, but the system has 2 inputs"):
        EqF(Bearing2D(), 1.0, 1.0, noise=noise)
