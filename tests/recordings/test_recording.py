import pytest
import torch

from eqf_torch.recordings import Recording, simulate_bearings


def test_a_slice_cuts_every_signal_and_keeps_only_a_valid_first_guess():
    (run,) = simulate_bearings(duration=1.0)
    part = run[10:30]
    assert len(part) == 20 and part.origin is None
    assert torch.equal(part.times, run.times[10:30]) and torch.equal(part.inputs, run.inputs[10:30])
    assert torch.equal(part.outputs, run.outputs[:, 10:30]) and torch.equal(part.truth, run.truth[:, 10:30])
    assert run[:30].origin is run.origin
    with pytest.raises(TypeError, match="without a step"):
        run[::2]


def test_joining_puts_the_landmarks_side_by_side():
    (run,) = simulate_bearings(landmarks=3, duration=0.1)
    joint = run.joined()
    assert joint.copies == () and joint.origin.shape == (3, 2)
    for k in range(3):
        assert torch.equal(joint.outputs[:, 2 * k : 2 * k + 2], run.outputs[k])
        assert torch.equal(joint[2:5].truth[:, k], run.truth[k, 2:5])
    with pytest.raises(ValueError, match="can be joined"):
        joint.joined()


@pytest.mark.parametrize("name", ["inputs", "outputs", "truth", "scored", "context"])
def test_a_signal_of_another_length_is_named(name):
    fields = {"inputs": torch.zeros(5, 2), "outputs": torch.zeros(5, 2), name: torch.zeros(4, 2)}
    with pytest.raises(ValueError, match=rf"{name} has shape \(4, 2\)"):
        Recording(torch.arange(5.0), **fields)
