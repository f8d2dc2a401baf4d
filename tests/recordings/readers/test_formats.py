"""BROAD, the ASL layout and Starry Night, and the choice between readers."""

import numpy as np
import pytest
import scipy.io
import torch
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, find_recordings, limits, read_recording
from tests.recordings.logs import assert_holds, mrclam_run, real_data, saved, swinging, text

pytestmark = pytest.mark.filterwarnings("error::eqf_torch.recordings.RecordingWarning")

ROWS, TRUTH = swinging(100)
START = 1403715523912143104


def broad_trial(folder, **changes):
    variables = {"imu_gyr": ROWS[:, 1:4], "imu_acc": ROWS[:, 4:7], "imu_mag": ROWS[:, 7:], "opt_quat": TRUTH}
    variables |= {"movement": (ROWS[:, :1] > 0.5).astype(np.uint8), "sampling_rate": 100.0, **changes}
    scipy.io.savemat(folder / "trial.mat", {name: x for name, x in variables.items() if x is not None})
    return folder / "trial.mat"


def asl_sequence(folder):
    header = [
        "#timestamp [ns]",
        *(f"{s}_RS_S_{x} [{u}]" for s, u in (("w", "rad s^-1"), ("a", "m s^-2")) for x in "xyz"),
    ]
    rows = [[str(START + k * 10**7), *row[1:7]] for k, row in enumerate(ROWS)]
    saved(folder, text(rows, header), "mav0/imu0/data.csv")
    _, truth = swinging(120, rate=130)
    kept = [k for k in range(3, 120) if not 60 < k < 80]
    rows = [[str(START + round(k * 1e9 / 130)), 0, 0, 0, *(truth[k] * (-1) ** k)] for k in kept]
    saved(folder, text(rows, None, form="{:.9f}"), "mav0/mocap0/data.csv")
    return folder


def test_broad(tmp_path):
    trial = read_recording(broad_trial(tmp_path))
    assert_holds(trial, ROWS)
    np.testing.assert_allclose(trial.truth, TRUTH)
    assert trial.scored.sum() == 49 and trial.true_heading
    bare = read_recording(broad_trial(tmp_path, opt_quat=None, movement=None, imu_mag=None))
    assert bare.truth is None and bare.scored is None and bare.outputs.isnan().all() and not bare.true_heading


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"imu_acc": None}, "no numeric variable imu_acc"),
        ({"imu_acc": "text"}, "no numeric variable imu_acc"),
        ({"imu_acc": ROWS[:50, 4:7]}, r"imu_acc has shape \(50, 3\), not \(100, 3\)"),
        ({"imu_gyr": ROWS[:, 1:4].T}, r"imu_gyr has shape \(3, 100\), not \(N, 3\)"),
        ({"imu_gyr": np.where(ROWS[:, :1] == 0.04, np.nan, ROWS[:, 1:4])}, r"imu_gyr\(5, 1\) is nan"),
        ({"sampling_rate": 0.0}, "sampling_rate is 0"),
    ],
)
def test_a_wrong_variable_is_named(tmp_path, changes, message):
    with pytest.raises(RecordingError, match=message):
        read_recording(broad_trial(tmp_path, **changes))


def test_a_truncated_or_oversized_mat_file_is_refused(tmp_path, monkeypatch):
    whole = broad_trial(tmp_path).read_bytes()
    for length in (10, 130, 1000, len(whole) - 3):
        with pytest.raises(RecordingError, match=r"cut\.mat"):
            read_recording(saved(tmp_path, whole[:length], "cut.mat"))
    monkeypatch.setattr(limits, "SAMPLES", 99)
    with pytest.raises(RecordingError, match="the limit is 99"):
        read_recording(tmp_path / "trial.mat")


@pytest.mark.parametrize("part", ["", "mav0", "mav0/imu0", "mav0/imu0/data.csv"])
def test_asl_truth_is_interpolated_but_not_across_gaps(tmp_path, part):
    run = read_recording(asl_sequence(tmp_path / "room") / part)
    assert (run.name, run.start_ns, run.true_heading, len(run.sources)) == ("room", START, False, 2)
    assert_holds(run, np.c_[ROWS[:, :7], np.full((100, 3), np.nan)])
    known = run.truth[:, 0].isfinite().numpy()
    assert np.flatnonzero(known).tolist() == [*range(3, 47), *range(62, 92)]
    found, true = (Rotation.from_quat(q[known], scalar_first=True) for q in (run.truth.numpy(), TRUTH))
    assert (found * true.inv()).magnitude().max() < 1e-5


@pytest.mark.parametrize("content", ["", "#timestamp [ns], p_RS_R_x [m]\n"])
def test_asl_truth_without_rows_is_no_truth(tmp_path, content):
    saved(asl_sequence(tmp_path), content, "mav0/mocap0/data.csv")
    assert read_recording(tmp_path).truth is None


def test_recordings_are_found_once_each_and_mistakes_are_named(tmp_path):
    expected = [asl_sequence(tmp_path / "a"), mrclam_run(tmp_path / "b", 2), saved(tmp_path, text(ROWS))]
    expected.append(broad_trial(tmp_path))
    assert find_recordings(tmp_path) == expected
    with pytest.raises(RecordingError, match="is a folder; give one recording"):
        read_recording(tmp_path / "b")
    with pytest.raises(RecordingError, match="give the RobotN_Measurement"):
        read_recording(tmp_path / "b/Robot1_Odometry.dat")
    with pytest.raises(RecordingError, match="--gyro-unit does not apply"):
        read_recording(tmp_path / "trial.mat", gyro_unit="deg/s")
    with pytest.raises(FileNotFoundError):
        read_recording(tmp_path / "absent.csv")


@pytest.mark.parametrize("folder", ["broad", "tumvi", "euroc"])
def test_published_truth_turns_the_accelerometer_upwards(folder):
    run = read_recording(find_recordings(real_data(folder))[0])
    known = run.truth[:, 0].isfinite()
    force = Rotation.from_quat(run.truth[known].numpy(), scalar_first=True).apply(
        run.inputs[known, 3:].numpy()
    )
    np.testing.assert_allclose(force.mean(0), [0, 0, 9.81], atol=0.3)


def test_starry_night_bearings_and_inputs_fit_its_truth():
    run = read_recording(*find_recordings(real_data("starry_night")))
    direction = torch.nn.functional.normalize(run.truth, dim=-1)
    assert (run.outputs - direction).norm(dim=-1)[run.scored].median() < 0.03
    assert run.outputs[~run.scored].isnan().all()
    rate, velocity = run.inputs[None, :, :3], run.inputs[None, :, 3:]
    modelled = (-velocity - torch.linalg.cross(rate, run.truth))[:, 1:] * run.times.diff()[:, None]
    # The sensors are noisy, so compare the motion over ten steps.
    modelled, moved = (x.unfold(1, 10, 10).sum(-1) for x in (modelled, run.truth.diff(dim=1)))
    assert (modelled - moved).norm(dim=-1).median() < 0.4 * moved.norm(dim=-1).median()
