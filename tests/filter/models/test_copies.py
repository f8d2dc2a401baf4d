"""A sensor with copies, against the same sensors one by one; and Σ propagated less often than the mean."""

import pytest
import torch

from eqf_torch import Cauchy, Continuous, EqF, Live, Sampled, Sensor, System
from eqf_torch.groups import Euclidean
from eqf_torch.recordings import simulate_imu
from eqf_torch.symmetry import EuclideanChart
from eqf_torch.systems import Attitude, Linear

COPIES = 6
SLOPES = torch.randn(2 * COPIES + 1, 3, generator=torch.Generator().manual_seed(0)).double()


class Seen(System):
    def __init__(self, together, **options):
        each = [Sensor(f"point_{k}", 2, **options) for k in range(COPIES)]
        points = [Sensor("points", 2 * COPIES, copies=COPIES, **options)] if together else each
        super().__init__(
            Euclidean(3), torch.zeros(3), 0, [*points, Sensor("other", 1)], chart=EuclideanChart()
        )
        self.register_buffer("slopes", SLOPES)

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input):
        return -state.roll(1)

    def output(self, state, context):
        return self.slopes @ state.sin()


def readings():
    outputs = 0.3 * torch.randn(20, 2 * COPIES + 1, generator=torch.Generator().manual_seed(1)).double()
    outputs[3, 0], outputs[5, :-1], outputs[7], outputs[9, 2:] = (torch.nan,) * 4
    outputs[11, 4] = 40.0
    return 0.1 * torch.arange(20.0).double(), None, outputs.requires_grad_()


@pytest.mark.parametrize(
    ("backend", "options"), [("eager", {}), ("fused", {"gate": 4.0, "robust": Cauchy(2.0)})]
)
def test_copies_are_missing_gated_and_weighed_as_sensors_of_their_own_are(backend, options):
    found = []
    for together in (True, False):
        eqf, signals = (
            EqF(Seen(together, **options), 0.1, output_covariance=0.1, backend=backend).double(),
            readings(),
        )
        estimate = eqf(*signals)
        gradient = torch.autograd.grad(estimate.log_likelihood + estimate.state.sum(), signals[2])
        found.append(
            [
                estimate.state,
                estimate.covariance,
                estimate.nis,
                estimate.dof,
                estimate.log_likelihood,
                *gradient,
            ]
        )
        weights = estimate.weight[:, :-1]
        found[-1].append(weights[11:].mean(1))
    torch.testing.assert_close(*found, rtol=1e-8, atol=1e-9)


def test_copies_that_cannot_be_are_refused():
    with pytest.raises(ValueError, match="copies=4; they must share its dim=6"):
        Sensor("points", 6, copies=4)
    with pytest.raises(ValueError, match="with copies acts at samples"):
        EqF(Seen(True), 0.1, 0.1, integrator=Continuous())


def test_a_covariance_that_waits_is_that_of_the_longer_step_and_the_mean_moves_at_every_row():
    times, draw = 0.01 * torch.arange(101.0).double(), torch.Generator().manual_seed(0)
    inputs, outputs = torch.randn(2, 101, 1, generator=draw).double()
    outputs[torch.arange(101) % 25 != 0] = torch.nan
    system = Linear(A=[[0.0, 1.0], [-4.0, -0.2]], B=[[0.0], [1.0]], C=[[1.0, 0.0]])
    filters = [
        EqF(system, 0.1, output_covariance=0.1, integrator=Sampled(covariance_step=x)).double()
        for x in (0, 0.1)
    ]
    plain, slow = (eqf(times, inputs, outputs) for eqf in filters)
    torch.testing.assert_close(slow.state, plain.state, rtol=0, atol=1e-4)
    moved = (slow.covariance.diff(dim=0).abs().amax((1, 2)) > 1e-9).nonzero()[:, 0] + 1
    assert moved[:6].tolist() == [10, 20, 25, 35, 45, 50]
    torch.testing.assert_close(slow.covariance[moved], plain.covariance[moved], rtol=0, atol=1e-4)
    smoothed = [eqf(times, inputs, outputs, smooth=True).state[moved] for eqf in filters]
    torch.testing.assert_close(*smoothed, rtol=0, atol=1e-3)

    live = Live(filters[1])
    for row in zip(times.tolist(), inputs.numpy(), outputs.numpy(), strict=True):
        state = live.step(*row)
    assert state == pytest.approx(slow.state[-1].tolist())


def test_on_a_group_it_stays_near_the_filter_that_does_not_wait():
    (run,) = simulate_imu(duration=5.0, dt=0.01)
    outputs = run.outputs.where(torch.arange(len(run))[:, None] % 20 == 0, torch.nan)
    filters = [
        EqF(Attitude(), 1e-4, 1e-3, integrator=Sampled("midpoint", covariance_step=x)).double()
        for x in (0, 0.1)
    ]
    plain, slow = (eqf(run.times, run.inputs, outputs, keep="state").state for eqf in filters)
    assert (plain - slow).abs().max() < 5e-3
