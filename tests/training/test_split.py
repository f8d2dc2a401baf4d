from dataclasses import replace

import pytest
import torch

from eqf_torch.recordings import simulate_bearings
from eqf_torch.training import Split

RECORDINGS = [replace(r, name=f"set/{k}") for k, r in enumerate(simulate_bearings(12, duration=1.0))]


def names(split, recordings=RECORDINGS):
    return {part: [s.recording.name for s in stretches] for part, stretches in split(recordings).items()}


@pytest.mark.parametrize("count", [3, 5, 12])
def test_shares_put_each_recording_in_one_part(count):
    parts = names(Split(), RECORDINGS[:count])
    assert sorted(name for part in parts.values() for name in part) == sorted(
        r.name for r in RECORDINGS[:count]
    )
    assert len(parts["test"]) == len(parts["validation"]) == {3: 1, 5: 1, 12: 2}[count]


def test_a_whole_name_wins_over_a_part_of_one():
    parts = names(Split(validation=["set/1"], test=["10", "*/2"]))
    assert (parts["validation"], parts["test"]) == (["set/1"], ["set/2", "set/10"])


def test_folds_test_each_recording_once():
    folds = [names(Split(folds=5, fold=fold)) for fold in range(5)]
    assert sorted(name for fold in folds for name in fold["test"]) == sorted(r.name for r in RECORDINGS)
    assert all(not set(fold["test"]) & set(fold["train"] + fold["validation"]) for fold in folds)


def test_one_recording_is_cut_where_its_truth_is():
    truth = RECORDINGS[0].truth.clone()
    truth[:, 50:] = torch.nan
    parts = Split()([replace(RECORDINGS[0], truth=truth)])
    spans = [
        (parts[part][0].warmup, len(parts[part][0].recording)) for part in ("train", "validation", "test")
    ]
    assert spans == [(0, 30), (30, 40), (40, len(RECORDINGS[0]))]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"validation": 0}, "must not be empty"),
        ({"validation": 0.5, "test": 0.5}, "leave something"),
        ({"validation": ["nothing"]}, "names 'nothing'"),
        ({"validation": ["set/3"], "test": ["3"]}, "both"),
        ({"validation": ["set"], "test": 0}, "leaves none"),
        ({"folds": 3, "fold": 3}, "fold is 3"),
        ({"folds": 20}, "only 12"),
    ],
)
def test_impossible_splits_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Split(**options)(RECORDINGS)
