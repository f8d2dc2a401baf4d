"""The layer behaves as a PyTorch module should."""

import copy
import pickle
import subprocess
import sys

import pytest
import torch
from torch import nn

from eqf_torch import ContextNoise, EqF, FirstMeasurement, Huber, MotionNoise
from eqf_torch.systems import Bearing2D
from tests.filter.scenes import PAPER_GAINS, close, cut, fresh, noisy_scene, paper_filter


def test_copies_are_equal_and_independent():
    layer, scene = fresh(), noisy_scene()
    layer.state_gain.change.data += 1
    expected = layer(**scene).state
    loaded = EqF(Bearing2D(), 1.0, 1.0).double()
    loaded.load_state_dict(layer.state_dict())
    copies = [loaded, copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))]
    layer.state_gain.change.data += 1
    assert not torch.equal(layer(**scene).state, expected)
    for other in copies:
        close(other(**scene).state, expected, 0)


def test_a_belief_can_be_pickled():
    scene = noisy_scene()
    belief = paper_filter()(**cut(scene, 0, 5), origin=scene["origin"]).belief.detach()
    rest = paper_filter()(**cut(scene, 5, 12), belief=pickle.loads(pickle.dumps(belief)))
    close(rest.state, paper_filter()(**scene).state[:, 5:])


def test_a_changed_setting_takes_effect():
    layer, scene = fresh(), noisy_scene()
    layer(**scene)
    layer.interpolation = "hold"
    close(
        layer(**scene).state, EqF(Bearing2D(), **PAPER_GAINS, interpolation="hold").double()(**scene).state, 0
    )


@pytest.mark.parametrize("backend", ["eager", "fused"])
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_modes_without_gradients_give_the_same_and_leave_training_possible(backend, mode):
    layer = fresh(backend)
    with mode():
        scene = noisy_scene(length=3)
        quiet = layer(**scene)
        ellipses = quiet.error_covariance()
    estimate = layer(**noisy_scene(length=3))
    close(quiet.state, estimate.state.detach())
    close(ellipses, estimate.error_covariance().detach())
    estimate.log_likelihood.sum().backward()
    assert layer.output_gain.change.grad != 0


@pytest.mark.parametrize("backend", ["eager", "fused"])
def test_autocast_leaves_the_filter_its_precision(backend):
    layer, scene = paper_filter(backend, torch.float32), noisy_scene(length=3)
    with torch.autocast("cpu", torch.bfloat16):
        estimate = layer(**scene)
        nees = estimate.nees(scene["outputs"])
    close(estimate.state, layer(**scene).state, 0)
    close(nees, estimate.nees(scene["outputs"]), 0)
    close(estimate.state, paper_filter()(**scene).state, 1e-5)


class Model(nn.Module):
    def __init__(self):
        super().__init__()
        self.scale, self.filter = nn.Parameter(torch.ones(2)), EqF(Bearing2D(), **PAPER_GAINS)

    def forward(self, times, inputs, outputs, origin):
        return self.filter(times, inputs * self.scale, outputs, origin).state.square().sum()


def test_it_has_a_place_inside_a_compiled_model():
    model, scene = Model().double(), noisy_scene()
    gradients = [
        torch.autograd.grad(m(**scene), model.scale)
        for m in (torch.compile(model, backend="aot_eager"), model)
    ]
    close(gradients[0][0], gradients[1][0])


def test_the_eager_path_makes_no_tensor_on_a_default_device():
    layer, scene = fresh("eager"), noisy_scene(length=3)
    scene["times"][0, 2] += 0.15
    expected = layer(**scene, smooth=True, lengths=torch.tensor([3, 2, 3]))
    lengths = torch.tensor([3, 2, 3])
    with torch.device("meta"):  # a tensor made without its neighbours' device now fails to mix with them
        estimate = layer(**scene, smooth=True, lengths=lengths)
        estimate.nees(scene["outputs"])
    close(estimate.state, expected.state, 0)


def test_repr_shows_the_gains():
    assert "(state_gain): Gain(scalar, deviations=[0.02], learned)" in repr(paper_filter())


def test_importing_loads_no_training_library():
    code = "import sys, eqf_torch; assert not {'lightning', 'hydra', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_state_dict_holds_the_first_values_of_every_part():
    def build(value):
        parts = {"origin": FirstMeasurement(value), "robust": Huber(value), "noise": MotionNoise([value, 1])}
        noise = ContextNoise({"depth": {"state": [1], "constant": value}})
        return nn.ModuleList([EqF(Bearing2D(), value, 1, **parts), EqF(Bearing2D(), 1, 1, noise=noise)])

    first, second = layers = build(1.0)
    layers.load_state_dict(build(4.0).state_dict())
    assert first.origin.learned_scale == first.robust.learned_scale == first.state_gain() == 4
    assert first.noise.learned_scale.tolist() == [4, 1]
    assert second.noise.readable() == {"depth.constant": 4}


def test_a_filter_built_in_inference_mode_is_fused():
    with torch.inference_mode():
        close(fresh("fused")(**noisy_scene()).state, paper_filter()(**noisy_scene()).state, 0)
