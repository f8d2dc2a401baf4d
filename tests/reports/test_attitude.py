"""The columns, flags, warnings and score of `eqf-run attitude`."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch.cli.run import main
from eqf_torch.recordings import simulate_imu, write_csv
from eqf_torch.reports.attitude.world import roll_pitch_yaw
from tests.systems.attitude.logs import banking_plane, flip, imu_log, turntable


@pytest.fixture
def command(tmp_path, capsys):
    def run(log, *flags):
        write_csv(log, tmp_path / "log.csv", imu=True)
        main(["attitude", str(tmp_path / "log.csv"), "-o", str(tmp_path / "out.csv"), *flags])
        return np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True), *capsys.readouterr()

    return run


def columns(table, *names):
    return np.stack([table[name] for name in names], 1)


def vectors(table, stem):
    return columns(table, *(f"{stem}_{axis}" for axis in "xyz"))


def rotations(table):
    return Rotation.from_quat(columns(table, "qx", "qy", "qz", "qw"))


def total(score):
    return float(re.search(r"total ([\d.]+)", score)[1])


def handheld():
    return simulate_imu(duration=30.0, dt=0.02, rest=3.0)[0]


def turned_truth(log, degrees):
    truth = Rotation.from_euler("z", degrees, degrees=True) * Rotation.from_quat(log.truth, scalar_first=True)
    return replace(log, truth=torch.from_numpy(truth.as_quat(scalar_first=True)))


@pytest.mark.parametrize(
    ("frame", "axes", "yaw"),
    [
        ("ENU", np.eye(3), 30),
        ("NED", [[0, 1, 0], [1, 0, 0], [0, 0, -1]], 60),
        ("nwu", [[0, 1, 0], [-1, 0, 0], [0, 0, 1]], -60),
    ],
)
def test_angles_and_acceleration_are_in_the_chosen_frame(command, frame, axes, yaw):
    times = np.arange(1500) / 50
    pose = Rotation.from_euler("xyz", np.tile([10, -20, 30], (len(times), 1)), degrees=True)
    shake = np.outer(np.cos(2 * np.pi * times) * (times > 10.25), [1.0, 2.0, -1.0])
    table, _, _ = command(imu_log(times, pose, shake, acc_noise=0.005), "--frame", frame)
    assert table.dtype.names[14:17] == ("roll", "pitch", "yaw")
    angles = Rotation.from_euler("xyz", columns(table, "roll", "pitch", "yaw"), degrees=True)
    assert (angles * rotations(table).inv()).magnitude().max() < 1e-7
    assert table["yaw"][450] == pytest.approx(yaw, abs=0.5)
    np.testing.assert_allclose(
        vectors(table, "world_acc")[200:], (shake @ np.transpose(axes))[200:], atol=0.15
    )
    np.testing.assert_allclose(vectors(table, "linear_acc")[200:], pose.inv().apply(shake)[200:], atol=0.15)


def test_the_angles_give_the_rotation_even_straight_up():
    some = Rotation.concatenate([Rotation.create_group("O"), Rotation.random(50, np.random.default_rng(0))])
    angles = roll_pitch_yaw(some.as_quat(scalar_first=True)).T
    assert (Rotation.from_euler("xyz", angles, degrees=True) * some.inv()).magnitude().max() < 1e-7


def test_declination_turns_the_heading_to_true_north(command):
    # Where magnetic north lies 12° east, what seems to point north has a bearing of 12°.
    log = turned_truth(handheld(), -12)
    magnetic, _, _ = command(log, "--frame", "NED")
    true, score, _ = command(log, "--frame", "NED", "--declination", "12", "--plot")
    np.testing.assert_allclose((true["yaw"] - magnetic["yaw"]) % 360, 12, atol=1e-5)
    assert total(score) < 1


def test_a_zero_heading_turns_the_world_and_not_the_score(command):
    (plain, before, _), (zeroed, after, _) = command(handheld()), command(handheld(), "--zero-heading")
    assert abs(zeroed["yaw"][0]) < 1e-6 < abs(plain["yaw"][0])
    turn = (rotations(zeroed) * rotations(plain).inv()).as_rotvec(degrees=True)
    np.testing.assert_allclose(turn - [0, 0, -plain["yaw"][0]], 0, atol=1e-5)
    assert before == after


@pytest.mark.parametrize("flags", [["--declination", "nan"], ["--declination", "3", "--zero-heading"]])
def test_a_bad_declination_is_refused(command, capsys, flags):
    with pytest.raises(SystemExit):
        command(handheld()[:10], *flags)
    assert "--declination" in capsys.readouterr().err


def test_a_truth_in_north_west_up_is_scored_without_its_offset(command):
    _, score, _ = command(turned_truth(handheld(), -90))
    assert total(score) < 1
    assert float(re.search(r"offset of (\S+)", score)[1]) == pytest.approx(90, abs=1)


def test_any_other_offset_is_named_but_counts(command):
    _, score, _ = command(turned_truth(handheld(), 40))
    assert total(score) == pytest.approx(40, abs=1)
    assert "constant heading offset" in score


def test_hard_iron_is_warned_of_and_then_fitted(command):
    log = replace(handheld(), outputs=handheld().outputs + torch.tensor([28.0, -20.0, 20.0]))
    _, score, notes = command(log)
    assert total(score) > 10
    assert notes.count("--calibrate-mag") == 1
    _, score, notes = command(log, "--calibrate-mag")
    assert total(score) < 2
    assert "hard iron (" in notes
    assert "warning" not in notes


def test_calibrating_a_still_log_changes_nothing_and_says_so(command):
    log = turntable(0, 0)[:500]
    (plain, _, _), (table, _, notes) = command(log), command(log, "--calibrate-mag")
    assert "turns too little" in notes
    assert (table == plain).all()


def test_only_a_doubtful_log_gets_a_warning(command):
    assert "the IMU was clipped at the end of its range" in command(flip())[2]
    assert "`eqf-run navigation`" in command(banking_plane())[2]
    for log in (simulate_imu(duration=30.0, turn_rate=4.0)[0], turntable(3, 0)):
        assert "warning" not in command(log)[2]
