import pytest
import torch
from torch.testing import assert_close

from eqf_torch import ContextNoise, EqF, load, save
from eqf_torch.systems import Bearing2D


class Windy(Bearing2D):
    context_names = ("wind", "fog")

    def __init__(self):
        super().__init__()
        self.signature = type(self.signature)(2, self.signature.sensors, 2)


GROUPS = {"drift": {"state": [1], "constant": 2.0, "wind": 3.0}, "eye": {"sensor": "bearing", "fog": 5.0}}


def windy(groups):
    noise = None if groups is None else ContextNoise(groups)
    return EqF(Windy(), 0.1, 0.01, origin=(1.0, 2.0), noise=noise, backend="eager").double()


def test_it_equals_gains_given_for_each_sample():
    generator = torch.Generator().manual_seed(0)
    inputs, outputs, context = torch.rand(3, 5, 2, generator=generator, dtype=torch.float64)
    signals = torch.arange(5.0).double() / 20, inputs, torch.nn.functional.normalize(outputs, dim=-1)
    wind, fog = context.unbind(-1)
    gains = {
        "state_gain": 0.1 * torch.stack([torch.ones(5), 2 + 3 * wind], -1),
        "output_gain": 0.01 * (1 + 5 * fog),
    }
    estimate, expected = (
        windy(GROUPS)(*signals, context=context),
        windy(None)(*signals, context=context, **gains),
    )
    # The filter bounds a factor's logarithm softly, which moves these by under a percent.
    assert_close(estimate.covariance, expected.covariance, rtol=0.01, atol=1e-4)


def test_it_is_stored_with_its_weights(tmp_path):
    eqf = windy(GROUPS)
    eqf.noise.change.data += 1
    save(eqf, tmp_path / "filter.pt")
    assert_close(load(tmp_path, system=Windy()).noise.readable(), eqf.noise.readable())


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"a": {"wind": 1.0}}, "either 'state' or 'sensor'"),
        ({"a": {"state": [0], "rain": 1.0}}, "names 'rain'; use one of constant, wind, fog"),
        ({"a": {"state": [0], "wind": 0}}, "positive weight"),
        ({"a": {"state": [2]}}, "has the state 2"),
        ({"a": {"state": [0]}, "b": {"state": [0, 1]}}, "at most once"),
        ({"a": {"sensor": "ear"}}, "has the sensor 'ear'"),
    ],
)
def test_bad_groups_are_named(groups, message):
    with pytest.raises(ValueError, match=message):
        windy(groups)
