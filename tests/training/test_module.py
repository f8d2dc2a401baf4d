from dataclasses import replace
from functools import partial

import pytest
import torch

from eqf_torch import DivergenceError
from eqf_torch.training import FilterTraining, KeepBest, RecordingData, Split, StateError, evaluate
from tests.training.scenes import fit, flat, noisy, paper_filter

SPLIT = Split(validation=["-0-0", "-0-1"], test=0)


def spoilt(recording):
    """With a velocity so large that the filter overflows."""
    inputs = recording.inputs.clone()
    inputs[5] = 1e300
    return replace(recording, inputs=inputs)


def trained(recordings, epochs=2, loss=None, data=None, **options):
    module = FilterTraining(paper_filter(), loss or StateError(), **options)
    best = fit(module, RecordingData(recordings, split=SPLIT, **(data or {})), epochs)
    return module, best


@pytest.mark.parametrize("data", [{}, {"window": 0.5, "carry": True}])
def test_a_diverging_recording_is_counted_and_changes_nothing(data):
    recordings = noisy(6)
    clean, best = trained(recordings[:5], data=data)
    mixed, _ = trained([*recordings[:5], spoilt(recordings[5])], data=data)
    assert best.best > 0 and mixed.skipped["sequences"] >= 4 and not mixed.skipped["steps"]
    torch.testing.assert_close(flat(mixed.eqf), flat(clean.eqf), rtol=0, atol=1e-9)


def test_a_bad_first_guess_costs_only_its_landmark():
    recordings = noisy(4)
    recordings[3].origin[0] = 0
    module = FilterTraining(paper_filter(origin=None), StateError())
    fit(module, RecordingData(recordings, split=SPLIT), 1)
    assert module.skipped == {"sequences": 1, "steps": 0}
    # One step of Adam moves each gain by the rate, in the direction of the gradient of the landmarks that are left.
    clean = FilterTraining(paper_filter(origin=None), StateError())
    fit(clean, RecordingData(noisy(4), split=SPLIT), 1)
    assert flat(clean.eqf).any()
    torch.testing.assert_close(flat(module.eqf), flat(clean.eqf), rtol=0, atol=1e-3)


class Poisoned(StateError):
    """Finite, but with a NaN gradient in the steps that are listed."""

    def __init__(self, steps):
        super().__init__()
        self.steps, self.step = steps, -1

    def __call__(self, estimate, batch):
        values = super().__call__(estimate, batch)
        self.step += values.requires_grad
        return values + (values * 0).sqrt() if self.step in self.steps else values


def test_a_step_with_a_bad_gradient_is_not_taken():
    recordings = noisy(3)
    clean, _ = trained(recordings, 1, data={"repeats": 2})
    poisoned, best = trained(recordings, 1, Poisoned({1}), data={"repeats": 3})
    assert poisoned.skipped == {"sequences": 0, "steps": 1} and best.best == 1
    assert torch.equal(flat(poisoned.eqf), flat(clean.eqf))


def test_one_bad_step_does_not_stop_a_run_whose_epochs_are_one_step():
    module, best = trained(noisy(3), 3, Poisoned({0}))
    assert module.skipped["steps"] == 1 and best.best > 1


def test_a_run_that_is_mostly_bad_stops():
    recordings = noisy(5)
    with pytest.raises(DivergenceError, match="8 of the last 12 sequences diverged"):
        trained([*recordings[:3], *map(spoilt, recordings[3:])])
    with pytest.raises(DivergenceError, match="epoch 3: 5 of the last 8 steps had no finite gradient"):
        trained(recordings, 5, Poisoned({0, 2, 3, 5, 7}), data={"batch_size": 1})
    with pytest.raises(DivergenceError, match="before any training"):
        trained([*map(spoilt, recordings[:2]), *recordings[2:]])


def test_divergence_is_reported_by_evaluate():
    good, bad = noisy(2)
    assert evaluate(paper_filter(), [good, spoilt(bad)]) == pytest.approx(
        evaluate(paper_filter(), [good]) | {"diverged": 2}
    )


def test_training_that_only_harms_stops_early_and_keeps_the_start():
    uphill = partial(torch.optim.Adam, lr=0.1, maximize=True)
    module, best = FilterTraining(paper_filter(), StateError(), uphill), KeepBest(patience=2)
    fit(module, RecordingData(noisy(), split=SPLIT), 10, best)
    assert [row["epoch"] for row in best.history] == [0, 1, 2]
    assert not flat(module.eqf).any()


def test_without_a_monitor_the_last_filter_is_kept():
    uphill = partial(torch.optim.Adam, lr=0.1, maximize=True)
    module = FilterTraining(paper_filter(), StateError(), uphill)
    best = fit(module, RecordingData(noisy(), split=SPLIT), 3, KeepBest(None, patience=1))
    assert best.best == 3 and flat(module.eqf).all()


def test_parameters_are_frozen_and_slowed_by_name():
    module, _ = trained(noisy(), 1, freeze=["origin"], rate_factors={"output_gain": 0.1})
    eqf = module.eqf
    # Adam's first step is as long as its learning rate.
    steps = [part.change.abs().max().item() for part in (eqf.origin, eqf.output_gain, eqf.state_gain)]
    assert steps == pytest.approx([0, 0.01, 0.1], rel=1e-3)
    with pytest.raises(ValueError, match="freeze names 'orign'"):
        FilterTraining(eqf, StateError(), freeze=["orign"])
