"""Standard errors, against a published fit, exact second derivatives and closed forms."""

import math
from dataclasses import replace

import pytest
import torch
from torch import nn

from eqf_torch import EqF, Gain
from eqf_torch.recordings import Recording
from eqf_torch.systems import Linear
from eqf_torch.training import standard_errors
from tests.cli.train.helpers import small_run
from tests.training.scenes import flat

# The Nile's yearly flow at Aswan, 1871 to 1970 (Cobb, Biometrika 65, 1978). It is in the public domain.
NILE = """
1120 1160 963 1210 1160 1160 813 1230 1370 1140 995 935 1110 994 1020 960 1180 799 958 1140 1100 1210
1150 1250 1260 1220 1030 1100 774 840 874 694 940 833 701 916 692 1020 1050 969 831 726 456 824 702
1120 1100 832 764 821 768 845 864 862 698 845 744 796 1040 759 781 865 845 944 984 897 822 1010 771 676
649 846 812 742 801 1040 860 874 848 890 744 749 838 1050 918 986 797 923 975 815 1020 906 901 1170 912
746 919 718 714 740
"""
FLOW = torch.tensor([float(x) for x in NILE.split()], dtype=torch.float64)[:, None]
YEARS = torch.arange(100.0, dtype=torch.float64)
RIVER = Recording(YEARS, 0 * FLOW, FLOW, origin=FLOW[0])


def local_level(level=1469.0, scatter=15099.0, system=None, **options):
    system = system or Linear([[0.0]], [[1.0]], [[1.0]])
    return EqF(system, level, None, Gain(1e10, learn=False), output_covariance=scatter, **options).double()


def likelihood(eqf, flow=FLOW):
    return eqf(YEARS, 0 * FLOW, flow, FLOW[0], keep=("log_likelihood", "nis", "dof")).log_likelihood


@pytest.mark.parametrize("start", [(1469.0, 15099.0), (5000.0, 5000.0)])
@pytest.mark.parametrize("data", [[RIVER], likelihood], ids=["recordings", "function"])
def test_the_nile_has_the_published_variances_and_errors(start, data):
    """Durbin and Koopman, Time Series Analysis by State Space Methods, chapter 2."""
    eqf = local_level(*start)
    found = standard_errors(eqf, data)
    assert found["state_gain.variance"] == pytest.approx((start[0], 1280, 1469), rel=0.005)
    assert found["output_covariance.variance"] == pytest.approx((start[1], 3146, 15099), rel=0.005)
    assert not flat(eqf).any() and eqf.training and eqf.state_gain.change.grad is None


def test_a_float32_filter_is_studied_in_float64():
    found = standard_errors(local_level().float(), [RIVER])
    assert found["state_gain.variance"].error == pytest.approx(1280, rel=0.005)


@pytest.mark.parametrize("start", [(700.0, 700.0), (100.0, 2500.0)])
def test_two_noises_that_only_add_are_not_determined_and_leave_the_third_as_it_was(start):
    found = standard_errors(local_level(start[0], input_gain=start[1]), [RIVER])
    assert not found["state_gain.sd"].determined and not found["input_gain.sd"].determined
    assert found["output_covariance.variance"].error == pytest.approx(3146, rel=0.01)


def test_a_noise_that_tends_to_zero_is_not_determined():
    zigzag = 1000 + 100 * (-1) ** YEARS[:, None]
    found = standard_errors(local_level(), [replace(RIVER, outputs=zigzag)])
    assert not found["state_gain.sd"].determined
    scatter = found["output_covariance.variance"]  # that of a sample's variance
    assert scatter.peak == pytest.approx(zigzag.var().item(), rel=0.002)
    assert scatter.error == pytest.approx(scatter.peak * math.sqrt(2 / 99), rel=0.01)


def test_a_parameter_in_small_units_has_the_error_of_a_random_walks_mean_step():
    class Rising(Linear):
        def __init__(self):
            super().__init__([[0.0]], [[1.0]], [[1.0]])
            self.trend, self.unused = nn.Parameter(torch.zeros(())), nn.Parameter(torch.ones(()))

        def dynamics(self, state, input):
            return input + 1e9 * self.trend

    eqf = local_level(Gain(400.0, learn=False), Gain(1e-6, learn=False), Rising())
    found = standard_errors(eqf, [RIVER])
    assert found["system.trend"].peak == pytest.approx(1e-9 * (FLOW[-1] - FLOW[0]).item() / 99, rel=1e-3)
    assert found["system.trend"].error == pytest.approx(1e-9 * 20 / 99**0.5, rel=1e-3)
    assert found.keys() == {"system.trend", "system.unused"} and not found["system.unused"].determined


def test_a_function_that_ignores_the_filter_is_refused():
    with pytest.raises(ValueError, match="does not depend on the filter"):
        standard_errors(local_level(), lambda _: torch.zeros(()))


def test_likelihood_training_closes_with_errors_that_cover_the_simulators_noise(tmp_path, capsys):
    results = small_run(tmp_path, "experiment=noise")
    for name, level in {"input_gain.sd": 0.05, "output_gain.sd": 0.003}.items():
        found = results["standard_errors"][name]
        assert abs(found["peak"] - level) < 3 * found["error"] < level
    printed = capsys.readouterr().out
    assert "standard error" in printed and "peak at" in printed
