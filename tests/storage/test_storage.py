"""`filter.pt`."""

import os
from pathlib import Path

import pytest
import torch
from torch import nn

from eqf_torch import (
    Cauchy,
    Continuous,
    EqF,
    FirstMeasurement,
    Frontend,
    Gain,
    LearnedOrigin,
    NoiseModel,
    Sampled,
    SignalNoise,
    StepNoise,
    load,
    save,
)
from eqf_torch.storage import VERSION, OtherModelWarning
from eqf_torch.systems import Bearing2D, Joint
from tests.filter.scenes import Oscillator, close, cut, noisy_scene, oscillator_scene, paper_filter

FORMATS = Path(__file__).parent / "formats"


def trained(layer):
    torch.manual_seed(0)
    for parameter in layer.parameters():
        nn.init.normal_(parameter, std=0.2)
    return layer


def many_options():
    system = Joint(Bearing2D(coordinates="polar", depth_range=(0.1, 20)), 2)
    options = {"origin": FirstMeasurement(1.5), "robust": Cauchy(3), "noise": StepNoise(width=3), "gate": 9.0}
    options |= {
        "integrator": Sampled("euler", 0.5),
        "interpolation": "hold",
        "reset": True,
        "backend": "eager",
    }
    gains = {"output_covariance": Gain(0.01, learn=False), "input_gain": [0.1, 0.2]}
    return trained(EqF(system, Gain(0.1, structure="full"), **gains, **options))


def joint_scene():
    scene = cut(noisy_scene(batch=2), 0, 3)
    return scene["times"][0], scene["inputs"][0], scene["outputs"].transpose(0, 1).flatten(1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_filter_reloads_to_identical_outputs(tmp_path, dtype):
    layer = many_options().to(dtype)
    layer.input_gain.requires_grad_(False)
    save(layer, tmp_path / "filter.pt")
    loaded = load(tmp_path)
    assert loaded.dtype == dtype and repr(loaded) == repr(layer)
    close(loaded(*joint_scene()).covariance, layer(*joint_scene()).covariance, 0)
    close(loaded(*joint_scene()).state, layer(*joint_scene()).state, 0)


def test_a_learned_origin_and_continuous_reload(tmp_path):
    integrator = Continuous("rk4", options={"perturb": True})
    layer = trained(
        EqF(Bearing2D(), 0.1, 0.1, origin=LearnedOrigin((0.1, 1.3)), integrator=integrator)
    ).double()
    save(layer, tmp_path / "f.pt")
    loaded = load(tmp_path / "f.pt")
    assert loaded.integrator == integrator
    close(loaded.origin(loaded.system), layer.origin(layer.system), 0)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_file_of_each_version_gives_the_outputs_that_it_gave(version):
    stored = torch.load(FORMATS / f"version{version}_outputs.pt")
    estimate = load(FORMATS / f"version{version}.pt")(*stored["signals"])
    close(estimate.state, stored["state"], 1e-10)
    close(estimate.covariance, stored["covariance"], 1e-10)


def test_the_caller_passes_their_own_system_and_network(tmp_path):
    def noise():
        return SignalNoise(nn.Linear(3, 4), width=4)

    layer, scene = (
        trained(EqF(Oscillator(), 0.1, 0.1, noise=noise(), backend="eager")).double(),
        oscillator_scene(3),
    )
    save(layer, tmp_path / "f.pt")
    with pytest.raises(ValueError, match=r"Oscillator.*system=\.\.\."):
        load(tmp_path / "f.pt")
    with pytest.raises(ValueError, match=r"Linear.*network=\.\.\."):
        load(tmp_path / "f.pt", system=Oscillator())
    with pytest.raises(ValueError, match=r"system\.c"):
        load(tmp_path / "f.pt", system=Oscillator(1), noise=noise())
    for parts in ({"noise": noise()}, {"network": nn.Linear(3, 4)}):
        close(load(tmp_path / "f.pt", system=Oscillator(), **parts)(**scene).state, layer(**scene).state, 0)


class Scaling(Frontend):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def forward(self, memory, sample, state):
        return memory, sample._replace(input=sample.input * self.factor)


class Doubting(NoiseModel):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def measurement(self, state, sample, innovation, features):
        return 1 + self.factor * innovation.abs()


class Sloped(Bearing2D):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def output(self, state, context):
        return super().output(state + self.factor, context)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    ("role", "kind", "method"),
    [
        ("system", Sloped, "output"),
        ("system", lambda factor: Joint(Sloped(factor), 2), "output"),
        ("frontend", Scaling, "forward"),
        ("noise", Doubting, "measurement"),
    ],
)
@pytest.mark.filterwarnings("error::eqf_torch.storage.OtherModelWarning")
def test_a_part_that_computes_something_else_is_named(tmp_path, role, kind, method, dtype):
    layer = EqF(**{"system": Bearing2D(), role: kind(1.1)}, state_gain=0.1, output_gain=0.1)
    save(layer.to(dtype), tmp_path / "f.pt")
    load(tmp_path / "f.pt", **{role: kind(1.1)})
    with pytest.warns(OtherModelWarning, match=f"{role}.{method} computes something else"):
        load(tmp_path / "f.pt", **{role: kind(1.11)})


class MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_bad_files_are_refused_and_run_no_code(tmp_path):
    path = tmp_path / "f.pt"
    save(paper_filter(), path)
    whole, contents = path.read_bytes(), torch.load(path)

    def refused(message):
        with pytest.raises(ValueError, match=message):
            load(path)

    for damaged in (
        b"",
        whole[: len(whole) // 2],
        b"time,x\n0,1\n",
        b"tar " + whole,
        whole.replace(b"linear", b"lineal"),
    ):
        path.write_bytes(damaged)
        refused("not a filter file, or is truncated or damaged")
    torch.save(nn.Linear(1, 1).state_dict(), path)
    refused("not a saved filter")
    torch.save(contents | {"version": VERSION + 1}, path)
    refused("newer eqf-torch")
    torch.save(contents | {"settings": {"class": "os.getcwd", "arguments": {}}}, path)
    refused("names the class 'os.getcwd'")
    torch.save(contents | {"settings": MakesAFolder(tmp_path / "made")}, path)
    refused("not a filter file")
    assert not (tmp_path / "made").exists()
    with pytest.raises(FileNotFoundError, match="neither a file nor a preset"):
        load("attitud")


def repeats(depth):
    return [repeats(depth - 1)] * 100 if depth else 1.0


@pytest.mark.parametrize(
    "part, argument, value",
    [
        ("noise", "width", 30_000_000),
        ("system", "copies", 10**8),
        ("state_gain", "size", 3000),
        ("input_gain", "value", torch.ones(1).expand(20_000, 20_000)),
        ("input_gain", "value", repeats(5)),
    ],
    ids=["width", "copies", "size", "no stride", "repeats"],
)
def test_a_small_file_that_asks_for_much_is_refused_before_anything_is_built(
    tmp_path, monkeypatch, part, argument, value
):
    save(many_options(), path := tmp_path / "f.pt")
    contents = torch.load(path)
    contents["settings"]["arguments"][part]["arguments"][argument] = value
    torch.save(contents, path)
    monkeypatch.setattr("eqf_torch.storage._build", lambda *_: pytest.fail("it was built"))
    with pytest.raises(ValueError, match="more than a file of its size can hold"):
        load(path)


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "f.pt"
    save(paper_filter(), path)
    whole = path.read_bytes()

    def full_disk(target, contents):
        target.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="No space"):
        save(paper_filter(), path)
    assert path.read_bytes() == whole and os.listdir(tmp_path) == ["f.pt"]
