"""eqf-run and eqf-train on navigation logs. They stand here to share the presets' kernels."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import load
from eqf_torch.cli.run import main
from eqf_torch.cli.run.command import _read
from eqf_torch.models import Gnss, Imu, compose
from eqf_torch.recordings import RecordingWarning
from eqf_torch.recordings.navigation import navigation_signals, write_journey
from eqf_torch.reports import reporter_of
from tests.presets.scenes import edited, journeys

SAMPLE = Path(__file__).parents[2] / "data" / "drive.csv"


def command(name, log, output, *flags):
    main([name, str(log), "-o", str(output), "--quiet", *map(str, flags)])
    return output


def table(name, journey, folder, *flags):
    write_journey(journey, folder / "log.csv")
    return np.genfromtxt(
        command(name, folder / "log.csv", folder / "out.csv", *flags), delimiter=",", names=True
    )


def test_the_table_has_a_row_for_each_sample_and_is_empty_until_the_first_fix(tmp_path):
    (journey,) = journeys(duration=60.0, fix_sd=0.05, seed=31)
    rows, truth = (
        table("navigation", edited(journey, 0, 2, fix=torch.nan, altitude=torch.nan), tmp_path),
        journey.truth[-1].numpy(),
    )
    assert rows.dtype.names[:8] == ("time", "lat", "lon", "alt", "qw", "qx", "qy", "qz")
    assert rows["time"] == pytest.approx(journey.times.numpy())
    assert np.isnan(rows["lat"][:40]).all() and np.isfinite(rows[60:].tolist()).all()
    last, true = rows[-1], Rotation.from_quat(np.roll(truth[3:7], -1))
    assert np.linalg.norm(pymap3d.geodetic2enu(last["lat"], last["lon"], last["alt"], *truth[:3])) < 0.6
    assert [last["vel_e"], last["vel_n"], last["vel_u"]] == pytest.approx(truth[7:], abs=0.2)
    angles = Rotation.from_euler("xyz", [last["roll"], last["pitch"], last["yaw"]], degrees=True)
    assert (angles * true.inv()).magnitude() < 0.03


def test_the_sample_gives_a_drift_a_plot_and_other_formats(tmp_path, capsys):
    rows = np.genfromtxt(
        command("car", SAMPLE, tmp_path / "out.csv", "--outages", "--plot"), delimiter=",", names=True
    )
    drift = re.search(r"3 outages of 30 s: ([\d.]+) m RMS", capsys.readouterr().out)
    assert drift and float(drift[1]) < 10
    assert rows["sd_n"][1790] > 5 * rows["sd_n"][1190] and (tmp_path / "out.png").stat().st_size

    trajectory, last = np.loadtxt(command("car", SAMPLE, tmp_path / "out.tum")), rows[-1]
    start = rows[np.isfinite(rows["lat"])][0]
    way = pymap3d.geodetic2enu(
        last["lat"], last["lon"], last["alt"], start["lat"], start["lon"], start["alt"]
    )
    assert trajectory[-1, :4] == pytest.approx([last["time"], *way], abs=1.0)  # with no outage
    assert abs(trajectory[-1, 4:] @ [last[name] for name in ("qx", "qy", "qz", "qw")]) > 0.9999

    points = ElementTree.parse(command("car", SAMPLE, tmp_path / "out.gpx")).findall(".//{*}trkpt")
    assert 700 < len(points) < 760 and float(points[-1].attrib["lat"]) == pytest.approx(last["lat"], abs=1e-5)


def test_outages_that_do_not_fit_the_log_are_said(tmp_path, capsys):
    command("car", SAMPLE, tmp_path / "out.csv", "--outages", 30, 90, 500)
    assert "no fixes to hide from 500 to 530 s" in capsys.readouterr().out


def test_car_warns_on_an_aeroplane_and_not_on_wheels(tmp_path, capsys):
    for platform in ("plane", "car", "robot"):
        table("car", journeys(platform=platform, fix_sd=0.3, seed=32)[0], tmp_path)
        assert ("does not move like a vehicle on wheels" in capsys.readouterr().err) == (platform == "plane")


def test_a_heading_that_was_never_found_is_said(tmp_path, capsys):
    table("navigation", journeys(duration=20.0, rest=60.0)[0], tmp_path)
    assert "heading was never found" in capsys.readouterr().err


def test_a_log_without_fixes_is_refused(tmp_path, capsys):
    (journey,) = journeys(duration=20.0)
    with pytest.raises(SystemExit):
        table("navigation", replace(journey, outputs=journey.outputs * torch.nan), tmp_path)
    assert "fixes" in capsys.readouterr().err


def test_a_robot_without_fixes_reckons_from_where_it_starts(tmp_path, capsys):
    (drive,) = journeys(platform="robot", duration=60.0, imu_noise=0.3, sensors=("speed",), seed=33)
    header = "time,gyr_x,gyr_y,gyr_z,acc_x,acc_y,acc_z,wheel_speed"
    values = torch.cat([drive.times[:, None], drive.inputs, drive.outputs[:, -1:]], 1)
    np.savetxt(tmp_path / "log.csv", values, delimiter=",", header=header, comments="")
    rows = np.genfromtxt(
        command("robot", tmp_path / "log.csv", tmp_path / "out.csv"), delimiter=",", names=True
    )
    way = pymap3d.geodetic2enu(*drive.truth[-1, :3].numpy(), *drive.truth[0, :3].numpy())
    assert rows.dtype.names[:8] == ("time", "x", "y", "z", "qw", "qx", "qy", "qz")
    assert np.hypot(rows["x"][-1], rows["y"][-1]) == pytest.approx(np.hypot(*way[:2]), rel=0.08)
    with pytest.raises(SystemExit):
        command("robot", SAMPLE, tmp_path / "out.csv")
    assert "has no wheel speed" in capsys.readouterr().err


@pytest.mark.parametrize("name, hidden", [("car", " fixes (30 hidden)"), ("model", " of gnss (30 hidden)")])
def test_the_fixes_are_counted_before_some_are_hidden(name, hidden):
    eqf = load(name) if name == "car" else compose(Imu(), {"gnss": Gnss()})
    (log,) = journeys(duration=60.0, fix_rate=1)
    if name == "model":
        signals = navigation_signals(log)
        log = replace(signals, outputs=load("car").system.by_sensor(signals.outputs)["gnss"])
    reporter = reporter_of(eqf.system)(eqf, outages=[30, 90, 10])
    assert reporter.begin(reporter.prepare(log)).startswith(f"{log.outputs[:, 0].isfinite().sum()}{hidden}")


def test_a_named_column_for_which_the_filter_has_no_sensor_draws_a_warning(tmp_path):
    (tmp_path / "log.csv").write_text("".join(SAMPLE.read_text().splitlines(keepends=True)[:200]))
    reporter = reporter_of((eqf := load("car")).system)(eqf)
    assert set(reporter.aids) == {"position", "velocity", "speed"}
    with pytest.warns(
        RecordingWarning, match="--columns baro_alt=alt is not used, as this filter has no such"
    ):
        _read(tmp_path / "log.csv", reporter, {"columns": {"baro_alt": "alt"}})
