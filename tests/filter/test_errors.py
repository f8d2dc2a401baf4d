"""Bad arguments are named, with the place."""

import pytest
import torch

from eqf_torch import Continuous, DivergenceError, EqF, Gain, NotFusable, Sampled, Sensor
from eqf_torch.systems import Attitude, Bearing2D, Joint
from tests.filter.models.small import Drifter
from tests.filter.scenes import PAPER_GAINS, Oscillator, cut, double, fresh, noisy_scene, paper_filter


def put(name, index, value):
    def change(scene):
        scene[name][index] = value

    return change


def give(**arguments):
    return lambda scene: scene.update(arguments)


def indefinite():
    gain = torch.eye(2).repeat(3, 12, 1, 1)
    gain[2, 7] = torch.tensor([[1.0, 2.0], [2.0, 1.0]])
    return gain


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("times", (1, 8), 0.0), r"times\[1, 8\] = 0.0 is before times\[1, 7\]"),
        (put("times", (1, 8), torch.nan), r"times\[1, 8\] = nan"),
        (put("times", (1, 11), 1e12), r"times\[1, 11\] comes 1e\+12 s after"),
        (put("inputs", (2, 4, 1), torch.nan), r"inputs\[2, 4, 1\] = nan"),
        (put("outputs", (0, 3, 0), torch.inf), r"outputs\[0, 3, 0\] = inf"),
        (put("origin", (1, 0), torch.nan), r"origin\[1, 0\] = nan"),
        (give(times=(1.7e9 + 0.01 * torch.arange(12)).float()), "times.*float32.*too coarse"),
        (give(times=(2e4 + 0.01 * torch.arange(12)).float()), "times.*float32.*too coarse"),
        (give(times=torch.arange(12)), "times is int64, which means nanoseconds"),
        (give(times=torch.zeros(3, 0)), r"times has shape \(3, 0\)"),
        (give(inputs=torch.zeros(3, 12, 3)), r"inputs has shape \(3, 12, 3\).*\(\*batch, 12, 2\)"),
        (give(outputs=torch.ones(3, 11, 2)), r"outputs has shape \(3, 11, 2\)"),
        (give(origin=torch.ones(4, 2)), r"do not broadcast.*origin \(4,\)"),
        (give(context=torch.ones(12, 1)), "context is given"),
        (give(lengths=[1, 13, 2]), r"lengths\[1\] = 13"),
        (give(state_gain=indefinite()), r"state_gain\[2, 7\].*not positive definite"),
        (give(output_gain=torch.tensor([1.0, -1.0])), r"output_gain\[1\] = -1.0"),
        (give(state_gain=torch.ones(5, 5)), r"state_gain has shape \(5, 5\)"),
        (give(output_gain=1.0, output_covariance=1.0), "one or the other"),
        (give(keep=["states"]), "keep is"),
    ],
)
def test_a_bad_call(change, message):
    scene = noisy_scene()
    change(scene)
    with pytest.raises(ValueError, match=message):
        paper_filter()(**scene)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"state_gain": -1.0}, "state_gain = -1.0"),
        ({"output_gain": [1.0, -0.5]}, r"output_gain\[1\] = -0.5"),
        ({"initial_covariance": [[1, 2], [2, 1]]}, "initial_covariance.*not positive definite"),
        ({"initial_covariance": [[1, 0.5], [0, 1]]}, "initial_covariance.*symmetric"),
        ({"input_gain": [1.0] * 3}, "input_gain has size 3"),
        ({"state_gain": float("nan")}, "state_gain = nan"),
        ({"origin": (1.0, 2.0, 3.0)}, "origin is"),
        ({"backend": "fast"}, "backend is 'fast'"),
        ({"gate": 0}, "gate is 0"),
        ({"reset": True, "integrator": Continuous()}, "reset.*Sampled"),
    ],
)
def test_a_bad_filter(arguments, message):
    with pytest.raises(ValueError, match=message):
        EqF(Bearing2D(), **PAPER_GAINS | arguments)


@pytest.mark.parametrize("length", [0.0, 2.0])
def test_an_origin_off_the_group_is_refused(length):
    origins = torch.eye(11)[0] * torch.tensor([[1.0], [length]])
    with pytest.raises(ValueError, match=r"origin\[1\] = .*not a state of the system"):
        EqF(Attitude(), 1.0, 1.0)([0.0], torch.ones(1, 6), torch.ones(1, 3), origins)


def test_bad_parts():
    with pytest.raises(ValueError, match="method is 'rk5'"):
        Sampled("rk5")
    with pytest.raises(ValueError, match="structure is 'scalar'"):
        Gain([1.0, 2.0], structure="scalar")
    system = Oscillator()
    system.c = system.c[:1]
    with pytest.raises(ValueError, match=r"Oscillator.output gave shape \(1,\)"):
        EqF(system, 1.0, 1.0)
    with pytest.raises(NotFusable, match="Continuous"):
        EqF(Bearing2D(), **PAPER_GAINS, integrator=Continuous(), backend="fused")(**noisy_scene())
    with pytest.raises(TypeError, match="float16"):
        fresh().half()(**noisy_scene())


def test_outputs_that_are_not_unit_vectors_are_noticed():
    scene = noisy_scene()
    with pytest.warns(UserWarning, match="'bearing' should be unit vectors"):
        paper_filter()(**scene | {"outputs": 1.5 * scene["outputs"]})


@pytest.mark.parametrize("backend", ["eager", "fused"])
def test_divergence_names_its_sequence_and_time(backend):
    scene = noisy_scene(length=6) | {"times": torch.arange(6, dtype=torch.float64) / 16}
    scene["inputs"][1, 4] = 1e200
    with pytest.raises(DivergenceError, match=r"sequence \[1\].*at sample 4, time 0.25") as caught:
        paper_filter(backend)(**scene)
    assert caught.value.sequences.tolist() == [False, True, False]


def test_a_spoilt_parameter_is_named():
    layer = fresh()
    layer.output_gain.change.data.fill_(torch.nan)
    with pytest.raises(ValueError, match=r"output_gain\.change = nan"):
        layer(**noisy_scene())


def test_a_step_checks_as_forward_does():
    layer, scene = paper_filter(), noisy_scene(batch=1)
    with torch.no_grad():
        belief = layer(**{name: values[0] for name, values in scene.items()}).belief
        now, good = belief.time.item(), double([0.0, 1.0])
        with pytest.raises(ValueError, match="before the belief's time"):
            layer.step(now - 0.01, good, good, belief)
        with pytest.raises(ValueError, match=r"inputs.*nan"):
            layer.step(now + 0.01, good * torch.nan, good, belief)
        with pytest.raises(ValueError, match="belief comes from a filter with another"):
            paper_filter(dtype=torch.float32)(**cut(scene, 11, 12), belief=belief)


@pytest.mark.parametrize("depth", [1e-2, 3e-3, 1e-3, 1e-6, 1e-12])
def test_a_landmark_almost_at_the_camera_is_right_or_reported(depth, recwarn):
    inputs, unseen = double([[2.0, 0]] * 2), torch.full((2, 2), torch.nan)
    try:
        state = paper_filter()(double([0, 0.01]), inputs, unseen, double([0, depth])).state[-1]
    except DivergenceError as error:
        assert "landmark at the camera" in str(error)
    else:
        warned = any("landmark at the camera" in str(warning.message) for warning in recwarn)
        assert warned or (state - double([-0.02, depth])).norm() < 1e-3


@torch.no_grad()
def test_a_step_refuses_coarse_times_and_a_belief_from_before_a_cast():
    layer, good = fresh("eager"), double([0.0, 1.0])
    belief = layer.step(torch.tensor(1.7e9), good, good, origin=good).belief
    with pytest.raises(ValueError, match="too coarse"):
        layer.step(torch.tensor(1.7e9 + 0.01), good, good, belief)
    belief = layer.step(0.0, good, good, origin=good).belief
    with pytest.raises(ValueError, match="belief comes from a filter with another"):
        layer.float().step(0.01, good.float(), good.float(), belief)


@pytest.mark.parametrize("backend", ["eager", "fused"])
def test_a_landmark_that_an_outlier_flings_away_is_reported(backend):
    scene = noisy_scene(length=3)
    scene["outputs"][1, 2] = double([1.0, 0.0])
    layer = EqF(Bearing2D(), 0.02**2, 0.001**2, 4.0**2, backend=backend).double()
    with pytest.warns(RuntimeWarning, match=r"run off in sequence \[1\] \(1 of 3 sequences\) at sample 2"):
        state = layer(**scene).state
    assert state[1, 2].norm() > 1e5


def test_a_filter_too_large_to_compile_is_refused_before_it_is_traced():
    layer = EqF(Joint(Bearing2D(), 100), 0.1, 0.1)
    with pytest.raises(ValueError, match=r"100 sensors times 200² entries of Σ is over the limit"):
        layer(torch.zeros(1), torch.zeros(1, 2), torch.ones(1, 200))


@pytest.mark.parametrize(
    ("sizes", "message"),
    [([1] * 201, "201 sensors times 201² entries of S"), ([1001], "1001 numbers is over")],
)
def test_so_is_a_small_state_with_too_many_outputs(sizes, message):
    layer = EqF(Drifter(*(Sensor(f"y{k}", size) for k, size in enumerate(sizes))), 0.1, 0.1)
    with pytest.raises(ValueError, match=message):
        layer(torch.zeros(1), torch.zeros(1, 1), torch.ones(1, sum(sizes)))
