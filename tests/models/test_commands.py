"""Model files in eqf-run, eqf-train and eqf-export."""

import os
from pathlib import Path

import numpy as np
import pymap3d
import pytest
import torch

from benchmarks.composed import BAGS, flight, made_positions, pose_errors
from eqf_torch import load
from eqf_torch.cli import export, run
from eqf_torch.models import Composed, Position, WheelOdometry
from eqf_torch.recordings import simulate_model
from tests.cli.train.helpers import train
from tests.export.scenes import needs_gcc
from tests.export.test_history import NULL, Late
from tests.figures import checked_figures
from tests.recordings.bags import write_bag

DRIVE = Path(__file__).parents[2] / "data" / "drive.csv"
IMU = "motion: {type: imu, from: [gyr_x, gyr_y, gyr_z, acc_x, acc_y, acc_z]}\n"
GNSS = IMU + "sensors:\n  gnss: {type: gnss, from: [lat, lon, alt], accuracy: [sd_h, sd_v]}\n"
DEPTH = """
from eqf_torch.models import GaussMarkov, SensorModel

class Depth(SensorModel):
    reads = ("depth (m)",)
    blocks = {"offset": GaussMarkov(sd=0.3, time=600.0)}

    def measure(self, state):
        return state.offset - state.position[2:]
"""
needs_data = pytest.mark.skipif("EQF_DATA" not in os.environ, reason="set EQF_DATA to the real recordings")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ran(model, log, *flags, output="out.csv"):
    Path("model.yaml").write_text(model)
    run.main(["model.yaml", str(log), "-o", output, *flags])
    return (
        np.genfromtxt(output, delimiter=",", names=True, deletechars="") if output.endswith("csv") else None
    )


def columns(table, names):
    return np.stack([table[name] for name in names.split()], 1)


def test_with_gnss_the_columns_of_navigation_come_first_and_outages_and_the_plot_work(capsys):
    with checked_figures():
        table, said = ran(GNSS, DRIVE, "--outages", "10", "--plot"), capsys.readouterr()
    run.main(["navigation", str(DRIVE), "-o", "preset.csv"])
    preset = np.genfromtxt("preset.csv", delimiter=",", names=True)
    released = (DRIVE.parents[1] / "tests/released/release-073ccb4/navigation/estimates.csv").read_text()
    first = (*released.partition("\n")[0].split(","), "x", "y", "z")
    assert table.dtype.names[: len(first)] == preset.dtype.names[: len(first)] == first
    assert np.array_equal(table["time"], preset["time"]) and np.isnan(table["lat"][0])
    ends = (columns(x, "lat lon alt")[-1] for x in (table, preset))
    assert np.linalg.norm(pymap3d.geodetic2enu(*next(ends), *next(ends))) < 2
    assert abs((table["yaw"][-1] - preset["yaw"][-1] + 180) % 360 - 180) < 3
    places = columns(table, "lat lon alt")[np.isfinite(table["lat"])]
    assert columns(table, "x y z")[-1] == pytest.approx(
        pymap3d.geodetic2enu(*places[-1], *places[0]), abs=1e-3
    )
    drift, expected = (float(said.out.split(word)[1].split()[0]) for word in (" s: ", "expected "))
    assert 0.5 < drift < 10 and drift / 3 < expected < 3 * drift
    assert Path("out.png").stat().st_size > 50_000 and "warning" not in said.err


def test_readings_that_are_rejected_and_a_heading_that_was_never_found_are_said(capsys):
    header, *lines = DRIVE.read_text().splitlines()[:2000]
    rows = [line.split(",") for line in lines]
    for k, row in enumerate(rows):
        if row[1]:
            row[1:7] = f"0,0,{k % 2 / 1e4},0,0,{9.81 + k % 3 / 1e3}".split(",")
        if row[7]:
            row[7:9] = f"{48 + k % 7 / 1e7},{11 + (k % 84 > 62) / 100}".split(",")
    Path("still.csv").write_text("\n".join([header, *map(",".join, rows)]))
    ran(GNSS, "still.csv", output="out.gpx")
    said = capsys.readouterr().err
    assert "the heading was never found" in said and "of the readings of gnss were outliers" in said
    assert "started again" not in said  # each jump lasts 2 s, and its patience is 5


def test_training_learns_the_noise_of_a_sensor_and_its_folder_runs():
    made = simulate_model(Composed(WheelOdometry(), {"prism": Position(noise=0.3)}), duration=200, rate=10)
    table = torch.cat([made.times[:, None], made.inputs, made.outputs], 1)
    np.savetxt("log.csv", table, delimiter=",", header="time,v,w,a,b,c", comments="")
    sensors = "sensors: {prism: {type: position, from: [a, b, c], gate: null}}"
    Path("model.yaml").write_text(f"motion: {{type: wheels, from: [v, w]}}\n{sensors}")
    options = "trainer.max_epochs=8 optimiser.lr=0.4 standard_errors=false plots=false hydra.run.dir=fit"
    train("init=model.yaml", "data=csv", "data.root=log.csv", *options.split())
    assert 0.24 < float(load("fit").system.sensors["prism"]["noise"].detach()) < 0.36
    run.main(["fit", "log.csv", "-o", "out.tum"])
    assert np.linalg.norm(np.loadtxt("out.tum")[-1, 1:4] - made.truth[-1, 4:7].numpy()) < 0.7


@needs_gcc
def test_a_sensor_of_ones_own_reaches_c_where_late_fixes_give_the_estimate_of_those_on_time(tmp_path):
    Path("diving.py").write_text(DEPTH)
    Path("model.yaml").write_text(
        IMU + "sensors:\n  gnss: {type: gnss}\n  depth: {type: 'diving:Depth', noise: 0.05}"
    )
    eqf = load("model.yaml").requires_grad_(False)
    made = simulate_model(eqf.system, platform="car", duration=30, rate=20, sensor_rate=4, rest=1)
    rows, fixes = [], [k for k in range(len(made)) if made.outputs[k, 0].isfinite()]
    for k in range(len(made)):
        rows.append([0, 0.05 * (k > 0), *made.inputs[k], *[np.nan] * 5, made.outputs[k, 5], *[NULL] * 6])
        while fixes and (fixes[0] + 20 <= k or k == len(made) - 1):
            row = fixes.pop(0)
            rows.append([1, (k - row) * 0.05, *[NULL] * 6, *made.outputs[row, :5], np.nan, *[NULL] * 6])
    codes, found = Late(tmp_path, eqf, "-O0", rows=26)(rows)
    header = Path("mine.h").read_text()
    assert all(
        name in header for name in ("MINE_OUTPUT_DEPTH_DEPTH", "MINE_STATE_DEPTH_OFFSET", "mine_set_gnss_lat")
    )
    expected = eqf(made.times, made.inputs, made.outputs, keep="state").state[-1]
    assert not any(codes) and torch.allclose(found[-1, 1 : 1 + len(expected)], expected, 0, 1e-6)


@needs_gcc
def test_a_model_file_exports_in_float(capsys):
    Path("model.yaml").write_text("motion: {type: wheels}\nsensors: {prism: {type: position}}")
    export.main(["model.yaml", "-o", "firmware", "--float32"])
    said = capsys.readouterr()
    assert "the self-test passed" in said.out and not said.err


@needs_data
@pytest.mark.parametrize("name", BAGS)
def test_the_bags_of_robot_localization_end_where_its_own_tests_want(name, capsys):
    robot, frames, end, allowed = BAGS[name]
    sensors = f"  wheels: {{type: wheels, from: /{robot}_velocity_controller/odom}}\n"
    sensors += "  ahrs: {type: orientation, from: /imu/data}\n"
    model = f"motion: {{type: imu, from: /imu/data}}\nsensors:\n{sensors}frames: {frames or {}}"
    table = ran(model, Path(os.environ["EQF_DATA"]) / "formats" / "ros1" / name, "--outages", "--plot")
    assert table.dtype.names[:8] == ("time", "x", "y", "z", "qw", "qx", "qy", "qz")
    assert np.linalg.norm(columns(table, "x y z")[0]) < 5e-3
    assert np.linalg.norm(columns(table, "x y z")[-1] - end) < allowed
    said = capsys.readouterr()
    assert "No drift" in said.out and "warning" not in said.err


@needs_data
def test_a_real_imu_with_positions_in_a_message_of_ones_own(tmp_path):
    imu, truth = flight(Path(os.environ["EQF_DATA"]) / "euroc" / "V1_02_medium")
    truth, times, positions = made_positions(truth, seed=0)
    messages = [
        (row[0], "/imu", "sensor_msgs/Imu", {"angular_velocity": row[1:4], "linear_acceleration": row[4:]})
        for row in imu
    ]
    messages += [
        (t, "/station", "survey/Station", {"prism": x}) for t, x in zip(times, positions, strict=True)
    ]
    fields = ", ".join(f"/station.prism.{axis}" for axis in ("east", "north", "up"))
    model = f"motion: {{type: imu, from: /imu}}\nsensors:\n  prism: {{type: position, from: [{fields}], noise: 0.02}}"
    table = ran(model, write_bag(tmp_path / "flight.bag", messages))
    assert len(table) == len(imu)
    metres, degrees = pose_errors(truth, imu[:, 0], columns(table, "x y z qw qx qy qz"))
    assert metres < 0.04 and degrees < 3
