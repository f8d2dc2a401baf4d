"""The frozen object for live loops."""

import numpy as np
import pytest
import torch

from eqf_torch import Continuous, DivergenceError, EqF, Live, NotFusable, Sensor, SignalNoise, load
from eqf_torch.systems import Bearing2D
from tests.filter.models.small import Drifter
from tests.filter.models.test_signals import Forced, forced_scene
from tests.filter.scenes import close, fresh, noisy_scene, randn
from tests.filter.test_every_system import scene as shipped_scene


def one_sequence():
    scene = {name: values[0] for name, values in noisy_scene().items()}
    scene["times"][6:] += 0.37
    scene["outputs"][3] = torch.nan
    return scene


def follow(live, scene, rows=slice(None), form=lambda values: values.numpy()):
    columns = [scene[name][rows] for name in ("times", "inputs", "outputs")]
    extras = {name: scene[name][rows] for name in ("context", "accuracy") if name in scene}
    states = [
        live.step(*map(form, sample), **{name: form(values[k]) for name, values in extras.items()})
        for k, sample in enumerate(zip(*columns, strict=True))
    ]
    return torch.from_numpy(np.stack(states))


@pytest.mark.parametrize("form", [torch.Tensor.numpy, torch.Tensor.tolist, torch.Tensor.clone])
def test_it_equals_forward_with_gaps_and_missing_outputs(form):
    layer, scene = fresh(), one_sequence()
    live, expected = Live(layer, scene["origin"]), layer(**scene)
    close(follow(live, scene, form=form), expected.state)
    close(torch.from_numpy(live.covariance), expected.covariance[-1])
    close(live.estimate.nis, expected.nis[-1])


def test_a_preset_with_a_frontend_and_nanoseconds():
    layer, (scene, _) = load("attitude").double(), shipped_scene("attitude", 30)
    scene["times"] = (scene["times"] * 1e9).long() + 1_700_000_000 * 10**9
    close(follow(Live(layer), scene), layer(**scene).state)


def test_time_context_accuracy_and_a_noise_network():
    scene = forced_scene()[0] | {"accuracy": 0.2 + randn(6, 1).abs()}
    scene["outputs"] += randn(6, 1, seed=3)
    layer = EqF(Forced(), 0.1, noise=SignalNoise(width=2)).double()
    torch.nn.init.ones_(layer.noise.head.weight)
    close(follow(Live(layer, accuracy=True), scene), layer(**scene).state)


def test_it_is_frozen_and_hands_over_its_belief():
    layer, scene = fresh(), one_sequence()
    live, expected = Live(layer, scene["origin"]), layer(**scene).state
    layer.state_gain.change.data += 3
    close(follow(live, scene, slice(5)), expected[:5])
    layer.state_gain.change.data -= 3
    close(follow(Live(layer, belief=live.estimate.belief), scene, slice(5, None)), expected[5:])


@pytest.mark.parametrize(
    "later, input, output, error, message",
    [
        (-0.01, [0, 0], None, ValueError, "in order"),
        (np.nan, [0, 0], None, ValueError, "finite times"),
        (1e9, [0, 0], None, ValueError, "in seconds"),
        (0.01, [0, np.nan], None, ValueError, "input is"),
        (0.5, None, None, ValueError, "input is"),
        (0.01, [0], None, ValueError, r"input has shape \(1,\)"),
        (0.5, [0, 0], [np.inf, 0], ValueError, "output is"),
        (0.01, [1e300, 0], None, DivergenceError, "left as it was"),
    ],
)
def test_a_refused_sample_changes_nothing(later, input, output, error, message):
    layer, scene = fresh(), one_sequence()
    live = Live(layer, scene["origin"])
    before = follow(live, scene, slice(4))[-1]
    with pytest.raises(error, match=message):
        live.step(scene["times"][3].item() + later, input, output)
    close(live.estimate.state, before, 0)
    close(follow(live, scene, slice(4, None)), layer(**scene).state[4:])


def test_it_refuses_an_accuracy_where_forward_does():
    """One NaN makes its whole sensor missing, and then its accuracy does not count."""
    live = Live(EqF(Drifter(Sensor("a", 2)), 0.1, output_covariance=0.1).double(), accuracy=True)
    assert live.step(0.0, [0.0], [1.0, np.nan], accuracy=[-1.0, 1.0]) == 0
    with pytest.raises(ValueError, match=r"accuracy is \[-1.0, 1.0\]"):
        live.step(0.1, [0.0], [1.0, 1.0], accuracy=[-1.0, 1.0])


def test_what_cannot_run_live_says_so():
    with pytest.raises(NotFusable, match="Sampled"):
        Live(EqF(Bearing2D(), 0.1, 0.1, integrator=Continuous()))
    with pytest.raises(ValueError, match="one sequence"):
        Live(fresh(), torch.ones(3, 2))
    live = Live(EqF(Drifter(), 0.1, 0.1))
    with pytest.raises(TypeError, match="float64"):
        live.step(np.float32(1.7e9), [0.0])
    live.step(1.0, [0.0], [0.0])
    with pytest.warns(RuntimeWarning, match="is dropped"):
        live.step(1.0, [0.0], [1.0])
