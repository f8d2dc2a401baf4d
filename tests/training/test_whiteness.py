"""A likelihood takes a receiver's slow error for a tiny white one, and the run has to say so."""

import pytest
import torch
from scipy.signal import lfilter

from eqf_torch import EqF
from eqf_torch.recordings import Recording
from eqf_torch.systems import Linear
from eqf_torch.training.results.whiteness import correlated


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_only_a_slow_error_is_named(memory):
    white = torch.randn(2000, 1, generator=torch.Generator().manual_seed(0)).double()
    errors = torch.from_numpy(lfilter([1], [1, -memory], white, axis=0))
    eqf = EqF(Linear([[0]], [[1]], [[1]]), 1e-6, output_covariance=1.0, origin=[0.0]).double()
    found = dict(correlated(eqf, Recording(torch.arange(2000).double(), 0 * white, errors)))
    # The signs of two Gaussians agree by the arcsine of their correlation.
    assert found == ({"output 0": pytest.approx(0.71, abs=0.06)} if memory else {})
