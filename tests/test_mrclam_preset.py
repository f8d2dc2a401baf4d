"""The shipped filter on the real runs, and on the same runs with faults put in."""

import pytest
import torch

from benchmarks.mrclam import blind, changed, errors, late, miscalibrated, misread, track
from eqf_torch import load
from eqf_torch.recordings import find_mrclam, read_mrclam
from tests.recordings.logs import real_data


@pytest.fixture(scope="module")
def preset():
    return load("mrclam")


@pytest.fixture(scope="module")
def runs():
    return [read_mrclam(path) for path in find_mrclam(real_data("mrclam/MRCLAM_Dataset6"))]


def test_it_is_a_joint_filter_in_float64(preset):
    assert preset.dtype == torch.float64 and preset.system.copies == 15


def test_dataset_6_from_bearings_alone(preset, runs):
    each = [errors(track(preset, run), run) for run in runs]
    assert len(each) == 5 and torch.cat(each).median() < 0.18 and torch.cat(each).mean() < 0.35
    assert max(one.median() for one in each) < 0.25


def pooled_errors(eqf, runs, change):
    return torch.cat([errors(track(eqf, run), run) for run in changed(runs, change, draws=2)])


NOT_YET = pytest.mark.xfail(reason="with this many wrong barcodes the mean is about 0.7 m", strict=True)


@pytest.mark.parametrize("change", [late, blind, pytest.param(misread, marks=NOT_YET), miscalibrated])
def test_no_landmark_is_lost(preset, runs, change):
    pooled = pooled_errors(preset, runs, change)
    assert pooled.median() < 0.32 and pooled.mean() < 0.55


def test_restarts_win_back_landmarks_that_misread_barcodes_lose(preset, runs):
    stubborn = load("mrclam")
    stubborn.origin.patience = 10**9
    assert pooled_errors(preset, runs, misread).mean() < pooled_errors(stubborn, runs, misread).mean()


def test_the_rate_of_rows_between_sightings_hardly_matters(preset, runs):
    run, dense = runs[2], read_mrclam(runs[2].sources[0], rate=40)
    assert (track(preset, run)[run.scored] - track(preset, dense)[dense.scored]).norm(dim=-1).median() < 0.02
