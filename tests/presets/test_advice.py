"""What eqf-run says of a log with fixes that is misread. They stand here to share the presets' kernels."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
import torch

from eqf_torch.cli.run import main
from eqf_torch.recordings import read_recording
from eqf_torch.recordings.journey import AIDS
from eqf_torch.recordings.navigation import navigation_signals, write_journey
from eqf_torch.reports.advice import advice
from eqf_torch.systems.aids import raw_columns
from tests.figures import checked_figures
from tests.presets.scenes import journeys


@pytest.fixture
def command(tmp_path, capsys):
    def run(journey, *flags, name="navigation"):
        write_journey(journey, tmp_path / "log.csv")
        try:
            main([name, str(tmp_path / "log.csv"), "-o", str(tmp_path / "out.csv"), *map(str, flags)])
        except SystemExit:
            return None, capsys.readouterr().err
        return np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True), capsys.readouterr().err

    return run


def drive(**settings):
    return journeys(**{"duration": 80.0, "fix_sd": 0.2, "seed": 43} | settings)[0]


def scaled(log, gyro=1.0, acc=1.0):
    return replace(log, inputs=log.inputs * torch.tensor([gyro] * 3 + [acc] * 3))


def late(log, seconds, begin=0.0):
    outputs = log.outputs.roll(round(20 * seconds), 0)
    outputs[(log.times < seconds) | (log.times > log.times[-1] + seconds)] = torch.nan
    return replace(log, outputs=torch.where((log.times >= begin)[:, None], outputs, log.outputs))


def advised(notes):
    return shlex.split(re.sub(r" \(.*?\)| and", "", re.search("fits with (.*)", notes)[1]))


def test_a_healthy_run_says_so_in_one_line_and_ends_each_row_with_trusted(command):
    table, notes = command(drive())
    assert table.dtype.names[-1] == "trusted" and table["trusted"][0] == 0
    first = table["time"][table["trusted"] == 1][0]
    assert (
        notes.splitlines()[-1]
        == f"Health: no sensor shows a fault, and all rows are trusted from {first:.1f} s, when the heading was found"
    )
    assert "warning" not in notes


def test_increments_are_named_and_the_flags_mend_them(command):
    log = scaled(drive(), 0.05, 0.05)
    table, notes = command(log)
    assert table is None and "increments of angle" in notes and "increments of velocity" in notes
    assert advised(notes) == ["--gyro-unit", "20", "--acc-unit", "20"]
    assert "no sensor shows a fault" in command(log, *advised(notes))[1]


def test_a_wrong_flag_draws_a_warning_with_the_right_one(command):
    assert advised(command(drive(), "--gyro-unit", 4)[1]) == ["--gyro-unit", "rad/s"]


def test_both_units_are_found_at_once(command):
    flags = advised(command(scaled(drive(platform="walk"), 180 / np.pi, 1 / 9.80665))[1])
    assert flags == ["--gyro-unit", "deg/s", "--acc-unit", "g"]


@pytest.mark.parametrize("seconds", [1.4, -1.0, 18.0])
def test_an_offset_of_the_clock_is_found(seconds):
    found = re.search(r"stamped ([\d.]+) s (\w+)", advice(late(drive(), seconds)))
    assert float(found[1]) == pytest.approx(abs(seconds), abs=0.1)
    assert found[2] == ("late" if seconds > 0 else "early")


def test_the_gyroscopes_axes_are_found(tmp_path):
    log = drive()
    write_journey(replace(log, inputs=log.inputs[:, [1, 2, 0, 3, 4, 5]]), tmp_path / "log.csv")
    read = read_recording(tmp_path / "log.csv", aids=tuple(AIDS))
    assert advice(navigation_signals(read)) == "--columns gyro=gyr_z,gyr_x,gyr_y"


def test_a_right_log_and_one_that_is_spoilt_in_part_get_no_advice():
    assert advice(drive(platform="plane")) is None
    assert advice(late(drive(duration=240.0), 18.0, begin=120.0)) is None


def test_it_says_when_no_reading_fits(command):
    table, notes = command(replace(drive(), outputs=drive(seed=44, rest=0.0).outputs), "--acc-unit", "m/s2")
    assert "no other units, axes or clock offset make the whole log fit" in notes and "fits with" not in notes
    assert table["trusted"].mean() < 0.3


def test_rounded_fixes_are_named_and_a_car_is_still_a_car(command):
    log = drive(fix_rate=5.0, duration=120.0)
    raw = raw_columns(log.outputs)
    raw["fix"].copy_((raw["fix"] + raw["fix_fine"]).round(decimals=4))
    raw["fix_fine"].mul_(0)
    table, notes = command(log, name="car")
    assert "rounded to 4 decimals, which is 11 m" in notes and notes.count("warning") == 1
    assert (abs(table["lat"] - log.truth[:, 0].numpy()) * 111_200 < 4 * table["sd_n"])[100:].all()


def test_the_plot_shows_what_was_rejected_and_not_trusted(command, tmp_path):
    log = drive()
    raw_columns(log.outputs)["fix_fine"][(log.times > 40) & (log.times < 60)] += 3e-4
    with checked_figures():
        command(log, "--plot", tmp_path / "plot.svg")
    text = (tmp_path / "plot.svg").read_text()
    for words in (
        "rejected gnss",
        "not trusted",
        "innovation",
        "gyro bias",
        "bands: two standard deviations",
    ):
        assert words in text
    assert "outage" not in text and "autopilot" not in text
