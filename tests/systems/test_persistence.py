import math

import pytest
import torch

from eqf_torch.recordings import simulate_bearings
from eqf_torch.systems import excitation
from tests.symmetry.examples import close


def test_the_papers_motion_excites_as_worked_out_by_hand():
    """(vᵀSx)² = 4 y² cos² 2t, whose least mean over τ is 2 y² (1 - |sin 2τ| / 2τ)."""
    run = simulate_bearings(duration=4.0, dt=0.001)[0]
    for window in (0.3004, math.pi / 2):
        expected = 2 * run.truth[:, 0, 1] ** 2 * (1 - abs(math.sin(2 * window)) / (2 * window))
        close(excitation(run.times, run.inputs, run.truth, window), expected, 1e-4)
        in_space = (torch.nn.functional.pad(values, (1, 0)) for values in (run.inputs, run.truth))
        close(excitation(run.times + 1e6, *in_space, window), expected, 1e-4)


def test_bad_arguments_are_named():
    times, plane = torch.arange(5.0), torch.ones(5, 2)
    with pytest.raises(ValueError, match="window is 9"):
        excitation(times, plane, plane, 9)
    with pytest.raises(ValueError, match="leaving out any angular rate"):
        excitation(times, torch.ones(5, 3), plane, 1)
