"""The attitude system's closed forms and score, against autodiff and SciPy."""

import math

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from torch.testing import assert_close

from eqf_torch import Sample, System
from eqf_torch.systems import Attitude, ImuFrontend, attitude_errors, attitude_score

SYSTEM = Attitude().double()
FRAME = SYSTEM.chart.frame(SYSTEM, SYSTEM.origin)


def draw(size, seed):
    return torch.randn(size, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def wxyz(rotation):
    return torch.from_numpy(rotation.as_quat(scalar_first=True))


@pytest.mark.parametrize("seed", range(2))
def test_closed_forms_equal_what_autodiff_derives(seed):
    observer, input = SYSTEM.group.exp(draw(10, seed)), draw(7, seed + 10)
    context = draw(SYSTEM.signature.context_dim, seed + 20)
    assert_close(SYSTEM.action_matrix(observer), System.action_matrix(SYSTEM, observer))
    assert_close(SYSTEM.lift(observer, input), System.lift(SYSTEM, observer, input))
    assert_close(
        SYSTEM.state_matrix(FRAME, observer, input), System.state_matrix(SYSTEM, FRAME, observer, input)
    )
    assert_close(
        SYSTEM.output_matrix(FRAME, observer, context), System.output_matrix(SYSTEM, FRAME, observer, context)
    )


def test_reset_is_exact_for_a_large_correction_of_the_heading():
    shift = 2.5 * torch.eye(10, dtype=torch.float64)[2]
    assert_close(SYSTEM.reset_matrix(FRAME, shift), System.reset_matrix(SYSTEM, FRAME, shift))


def test_chart_coordinates_invert_its_points():
    coordinates = draw(10, 0) / 2
    point = SYSTEM.chart.point(SYSTEM, SYSTEM.origin, coordinates)
    assert_close(SYSTEM.chart.coordinates(SYSTEM, SYSTEM.origin, point), coordinates)


def test_first_guess_is_right_in_every_orientation():
    # The cube's rotations hold the half turns at which a single formula fails.
    for rotation in Rotation.concatenate(
        [Rotation.create_group("O"), Rotation.random(20, np.random.default_rng(0))]
    ):
        force, field = torch.from_numpy(rotation.inv().apply([[0, 0, 9.8], [0, 0.6, -0.8]]))
        input = torch.cat([torch.zeros(3), force, torch.zeros(1)])
        sample = Sample(torch.zeros(()), input, torch.zeros(7), torch.ones(3, dtype=torch.bool), field)
        assert attitude_errors(SYSTEM.first_guess(sample, torch.ones(())), wxyz(rotation))[0] < 1e-9


def test_errors_split_into_heading_and_inclination():
    truth = Rotation.random(5, np.random.default_rng(1))
    error = Rotation.from_rotvec([0, 0, -2.0]) * Rotation.from_rotvec([0.3, -0.4, 0])
    estimate = -wxyz(error * truth)
    expected = torch.tensor([error.magnitude(), 2.0, 0.5], dtype=torch.float64)
    assert_close(attitude_errors(estimate, wxyz(truth)), expected.expand(5, 3))
    assert_close(SYSTEM.error(estimate, wxyz(truth)), torch.from_numpy(error.as_rotvec()).expand(5, 3))


def test_tilt_error_ignores_the_heading_of_the_truth():
    truth = Rotation.random(5, np.random.default_rng(2))
    estimate = wxyz(Rotation.from_rotvec([0.03, -0.04, 0]) * truth)
    for heading in (0, 1, math.pi):
        error = SYSTEM.tilt_error(estimate, wxyz(Rotation.from_rotvec([0, 0, heading]) * truth))
        assert_close(error, torch.tensor([0.03, -0.04, 0], dtype=torch.float64).expand(5, 3))


def test_score_counts_scored_samples_with_a_truth_and_does_not_hide_a_bad_estimate():
    estimate = wxyz(Rotation.from_rotvec(np.outer([3, 4, 50, 60], [1, 0, 0]), degrees=True))
    truth = wxyz(Rotation.identity(4))
    truth[2] = math.nan
    scored = torch.tensor([True, True, True, False])
    rms = math.sqrt(12.5)
    assert attitude_score(estimate, truth, scored) == pytest.approx(
        {"total": rms, "heading": 0, "inclination": rms}
    )
    estimate[0] = math.nan
    assert math.isnan(attitude_score(estimate, truth, scored)["total"])


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="truth has shape"):
        attitude_errors(torch.ones(5, 4), torch.ones(5, 3))
    with pytest.raises(ValueError, match="latency is 2"):
        ImuFrontend(latency=2)
