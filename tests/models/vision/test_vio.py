"""The preset `vio`, against the truth. Most tests share one kernel of 16 slots, which is quick to compile and run."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from benchmarks.vio import askew, darkened, scores
from eqf_torch import fit, load, save
from eqf_torch.cli.export import main as export
from eqf_torch.cli.run import main as eqf_run
from eqf_torch.models.body import turn_between
from eqf_torch.models.file import from_mapping
from eqf_torch.models.vision.odometry import aligned
from eqf_torch.recordings import (
    read_visual,
    render_images,
    simulate_model,
    simulate_visual,
    visual_signals,
    write_asl,
)
from eqf_torch.recordings.simulators.visual import CAMERA
from eqf_torch.storage import PRESETS
from tests.figures import checked_figures

SAMPLE = Path(__file__).parents[3] / "data" / "flight"


def small(slots=16):
    model = yaml.safe_load((PRESETS / "vio.yaml").read_text())
    model["sensors"]["camera"]["slots"] = slots
    return model


@pytest.fixture(scope="module")
def eqf():
    return from_mapping(small(), Path())


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("vio") / "small.yaml"
    path.write_text(yaml.safe_dump(small(), sort_keys=False))
    return str(path)


@torch.no_grad()
def filtered(eqf, visual):
    rows = visual_signals(eqf.system, *visual)
    return rows, eqf(rows.times, rows.inputs, rows.outputs, keep=("state", "covariance"))


@pytest.mark.parametrize(
    ("platform", "rest", "most"), [("drone", 0, 0.06), ("hand", 2, 0.04), ("car", 0, 2.0)]
)
def test_it_starts_itself_at_rest_or_under_way_and_is_not_overconfident(eqf, platform, rest, most):
    error, nees = scores(eqf, simulate_visual(platform, duration=20, rest=rest, count=16, false=0.1, seed=1))
    assert error < most and nees < 2


@pytest.mark.xfail(
    strict=True, reason="one preset serves real trackers too, so on clean runs its Σ is too large"
)
def test_it_is_not_overcautious(eqf):
    runs = (simulate_visual(duration=15, count=16, seed=seed) for seed in range(3))
    assert min(scores(eqf, run)[1] for run in runs) > 0.5


def test_heading_and_position_never_grow_more_certain(eqf):
    rows, estimate = filtered(eqf, simulate_visual(duration=15, count=16))
    variances = eqf.system.pose_covariance(estimate.state, estimate.covariance).diagonal(dim1=1, dim2=2)
    assert (variances[:, [2, 6, 7, 8]] >= variances[0, [2, 6, 7, 8]]).all()
    wide = torch.ones(eqf.system.dim).double()
    wide[2] = 100  # a heading of 0.5 rad
    with torch.no_grad():
        first = {"origin": eqf.system.state_from(rows.truth[4]), "initial_covariance": wide}
        told = eqf(rows.times[4:], rows.inputs[4:], rows.outputs[4:], keep=("state", "covariance"), **first)
    assert told.covariance[:, 2, 2].min() > 0.25 * (1 - 1e-6)


def test_it_does_not_drift_while_it_stands(eqf):
    _, estimate = filtered(eqf, simulate_visual(duration=60, rest=100, count=16, loss=0.002))
    path = eqf.system.position(estimate.state)[200:]
    assert (path - path[0]).norm(dim=1).max() < 0.05


def test_it_gets_through_a_second_of_darkness(eqf):
    run = simulate_visual(duration=20, count=16, seed=2)
    assert scores(eqf, darkened(run, 10, 11))[0] < 0.08


def test_it_finds_a_mounting_and_a_delay_that_are_off(eqf):
    true = askew(CAMERA)
    run = simulate_visual("hand", duration=20, count=16, calibration=true, seed=3)._replace(
        calibration=CAMERA
    )
    blocks = eqf.system.blocks(filtered(eqf, run)[1].state[-1])
    assert float(blocks["camera.delay"]) == pytest.approx(0.02, abs=0.005)
    assert turn_between(blocks["camera.mounting"], torch.tensor(true.pose[3:]).double()).norm() < np.radians(
        0.3
    )


def test_an_imu_at_its_own_rate_gives_what_its_means_give(eqf):
    run = simulate_visual(duration=10, count=16, seed=4)
    assert scores(eqf, run, step=0.005)[0] < 1.5 * scores(eqf, run)[0] < 0.08


def test_gradients_reach_the_tracks_and_their_deviations():
    eqf, run = (
        from_mapping(small(8), Path()),
        simulate_visual("car", duration=1.0, rest=0, count=8, rate=10.0),
    )
    pixels, deviations = run.tracks.pixels.clone(), torch.ones(len(run.tracks.ids)).double()

    def speed(pixels, deviations):
        tracks = replace(run.tracks, pixels=pixels, deviations=deviations)
        rows = visual_signals(eqf.system, *run._replace(tracks=tracks))
        return eqf(rows.times, rows.inputs, rows.outputs, keep="state").state[-1, 4]

    leaves = [x.clone().requires_grad_() for x in (pixels, deviations)]
    steps = [torch.randn(x.shape, generator=torch.Generator().manual_seed(0)).double() * 1e-6 for x in leaves]
    for k, slope in enumerate(torch.autograd.grad(speed(*leaves), leaves)):
        ahead, behind = ([x + sign * steps[j] * (j == k) for j, x in enumerate(leaves)] for sign in (1, -1))
        assert float((slope * steps[k]).sum()) == pytest.approx(
            float((speed(*ahead) - speed(*behind)).detach()) / 2, rel=0.01
        )


def test_with_fixes_the_camera_carries_an_outage():
    model = small(12)
    del model["signals"]
    model["sensors"] |= {"gnss": {"type": "gnss", "noise": 0.3}}
    eqf = from_mapping(model, Path())
    run = simulate_model(eqf.system, platform="walk", duration=70, rate=20, sensor_rate=10, seed=1)
    outputs, misses = run.outputs.clone(), []
    outputs[(run.times > 50)[:, None] & eqf.system.columns("gnss")] = torch.nan
    for hidden in (False, True):
        outputs[:, eqf.system.columns("camera") & hidden] = torch.nan
        with torch.no_grad():
            state = eqf(run.times, run.inputs, outputs, keep="state").state
        misses.append(float(eqf.system.error(state[-1], run.truth[-1])[:2].norm()))
    assert misses[0] < min(2.0, misses[1] / 3)


def test_the_command_writes_a_row_for_each_frame(model_file, tmp_path, capsys):
    with checked_figures():
        eqf_run([model_file, str(SAMPLE), "-o", str(tmp_path / "out.csv"), "--plot"])
    table, said = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True), capsys.readouterr()
    assert table.dtype.names[:8] == ("time", "x", "y", "z", "qw", "qx", "qy", "qz")
    assert (
        table.dtype.names[-1] == "trusted"
        and table["trusted"].mean() > 0.95
        and "no sensor shows a fault" in said.err
    )
    assert table["time"] == pytest.approx(read_visual(SAMPLE).tracks.stamps / 1e9)
    assert float(said.out.split()[2]) < 0.05 and (tmp_path / "out.png").stat().st_size > 50_000


def test_a_model_file_takes_rendered_images(tmp_path, capsys):
    pytest.importorskip("cv2")
    lens = replace(CAMERA, intrinsics=(200.0, 200.0, 160.0, 120.0), resolution=(320, 240))
    run = simulate_visual("hand", duration=6, rest=1, calibration=lens, rate=10.0)
    images = zip(run.tracks.stamps, render_images(run.poses[1][::20], lens), strict=True)
    write_asl(tmp_path, run.imu, lens, images=images)
    model = small(12) | {"signals": None}
    model["motion"]["from"], model["sensors"]["camera"]["from"] = "imu0", "cam0"
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(model))
    eqf_run([str(tmp_path / "model.yaml"), str(tmp_path), "-o", str(tmp_path / "out.tum")])
    path, truth = (
        torch.from_numpy(x) for x in (np.loadtxt(tmp_path / "out.tum")[:, 1:4], run.poses[1][:, :3])
    )
    assert (aligned(path, truth) - truth).square().sum(1).mean().sqrt() < 0.05


def test_a_fit_finds_the_noise_and_the_calibration(tmp_path):
    true = askew(CAMERA)
    run = simulate_visual("hand", duration=24, rate=10.0, count=8, noise=0.4, calibration=true)
    write_asl(tmp_path, run.imu, CAMERA, run.tracks)
    found = fit(from_mapping(small(8), Path()), tmp_path).calibration
    assert found["camera.delay"].value == pytest.approx(0.02, abs=0.004)
    assert found["camera.noise"].value == pytest.approx(0.4, rel=0.3)


def test_tracks_that_are_nonsense_are_not_trusted(model_file, tmp_path, capsys):
    run = simulate_visual(duration=14, count=16, rate=10.0)
    late = torch.from_numpy(run.tracks.frames > 80)[:, None]
    pixels = run.tracks.pixels.where(
        ~late, torch.rand(len(late), 2, generator=torch.Generator().manual_seed(0)) * 400
    )
    write_asl(tmp_path, run.imu, run.calibration, replace(run.tracks, pixels=pixels))
    eqf_run([model_file, str(tmp_path), "-o", str(tmp_path / "out.csv"), "--look-ahead", "6"])
    trusted = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)["trusted"]
    assert trusted[:80].all() and not trusted[115:].any() and "camera disagreed" in capsys.readouterr().err


def test_it_is_stored_and_exported(tmp_path, capsys):
    save(from_mapping(small(6), Path()), tmp_path / "filter.pt")
    assert load(tmp_path).system.sensors["camera"].option("slots") == 6
    export([str(tmp_path), "-o", str(tmp_path / "c")])
    assert "passed" in "".join(capsys.readouterr())


def test_a_camera_that_cannot_work_is_refused():
    for change, message in [
        ({"slots": 2}, "slots is 2"),
        ({"mounting": None}, "mounting is None"),
        ({"from": "cam0"}, "leave out signals"),
    ]:
        model = small()
        model["sensors"]["camera"] |= change
        with pytest.raises(ValueError, match=message):
            from_mapping(model, Path())


def test_the_preset_on_a_real_flight():
    folder = Path(os.environ.get("EQF_DATA", "")) / "visual/euroc_V1_01"
    if not folder.is_dir():
        pytest.skip("EuRoC's tracks are not in $EQF_DATA")
    error, nees = scores(load("vio"), read_visual(folder))
    assert error < 0.03 and 0.3 < nees < 5
