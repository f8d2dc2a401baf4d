import pytest
import torch

from eqf_torch.recordings import write_csv
from eqf_torch.training import Batch, RecordingData, Split
from tests.training.scenes import noisy, paper_filter

SPLIT = Split(validation=["-0-0"], test=0)


def test_windows_have_a_warm_up_and_depend_only_on_seed_and_epoch():
    def starts(seed, epoch):
        data = RecordingData(noisy(3, duration=20.0), split=SPLIT, window=4.0, warmup=1.0, seed=seed)
        stretches = [stretch for batch in data.batches(epoch) for stretch in batch]
        assert len(stretches) == 10
        for recording, warmup, *_ in stretches:
            times = recording.times
            assert float(times[-1] - times[warmup]) == pytest.approx(4.0, abs=0.051)
            assert float(times[warmup] - times[0]) == pytest.approx(1.0, abs=0.051) or times[0] == 0
        return [float(stretch.recording.times[0]) for stretch in stretches]

    assert starts(0, 1) == starts(0, 1)
    assert starts(0, 1) != starts(0, 2) and starts(0, 1) != starts(1, 1)


@torch.no_grad()
def test_carried_windows_add_up_to_the_whole_recordings():
    first, long, short = noisy(3, duration=3.0)
    data, eqf = RecordingData([first, long, short[:25]], split=SPLIT, window=1.0, carry=True), paper_filter()
    belief, pieces = None, ([], [])
    for stretches in data.batches(0):
        batch = Batch.of(stretches, eqf)
        estimate, _ = batch.run(eqf, ["state"], belief if batch.continues else None)
        belief = estimate.belief
        for row, own in enumerate(pieces):
            own.append(estimate.state[row, :, : int(batch.lengths[row])])
    assert len(pieces[0]) == 3
    for own, recording in zip(pieces, (short[:25], long), strict=True):
        whole = eqf(recording.times, recording.inputs, recording.outputs, keep=["state"])
        torch.testing.assert_close(torch.cat(own, 1), whole.state, rtol=0, atol=1e-12)


def test_root_may_be_the_folder_of_a_set_or_a_parent_of_it(tmp_path):
    for folder, count in {"sets/mine": 3, "sets/other": 1}.items():
        (tmp_path / folder).mkdir(parents=True)
        for k, recording in enumerate(noisy(count)):
            write_csv(recording, tmp_path / folder / f"{k}.csv")
    for root in (
        tmp_path,
        tmp_path / "sets",
        tmp_path / "sets/mine",
        [tmp_path, tmp_path / "sets/mine/0.csv"],
    ):
        assert len(RecordingData(root=root, folder="mine").recordings) == 3
    assert len({recording.name for recording in RecordingData(root=tmp_path).recordings}) == 4
    with pytest.raises(FileNotFoundError, match=r"no recording named like \*.mat"):
        RecordingData(root=tmp_path, pattern="*.mat")


@pytest.mark.parametrize(
    "options",
    [{"batch_size": 0}, {"window": -1.0}, {"warmup": 1.0}, {"window": 1.0, "warmup": 1.0, "carry": True}],
)
def test_senseless_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        RecordingData(noisy(3), **options)
