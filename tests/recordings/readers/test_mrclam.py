import numpy as np
import pytest
import torch

from eqf_torch.recordings import RecordingError, RecordingWarning, find_mrclam, read_mrclam
from tests.recordings.logs import mrclam_run, real_data, saved, seen_from

pytestmark = pytest.mark.filterwarnings("error::eqf_torch.recordings.RecordingWarning")


def test_a_known_run(tmp_path):
    run = read_mrclam(mrclam_run(tmp_path))
    assert run.labels == (6, 7, 8) and run.start_ns == 1248444000 * 10**9 and len(run.sources) == 5
    expected = np.array([seen_from(run.times.numpy(), subject) for subject in run.labels])
    np.testing.assert_allclose(torch.view_as_complex(run.truth), expected, atol=1e-4)
    seen = run.scored.numpy()
    np.testing.assert_allclose(
        torch.view_as_complex(run.outputs)[seen], (expected / abs(expected))[seen], atol=1e-6
    )
    assert run.outputs[~seen].isnan().all() and seen.sum() == 2 * 118
    np.testing.assert_allclose(run.times[seen.any(0)], 0.503 + 0.25 * np.arange(118), rtol=0, atol=1e-12)
    np.testing.assert_allclose(run.inputs, np.tile([0.25, 0, 0.25], (len(run), 1)))
    assert run.times.diff().max() <= 0.15


def test_an_input_is_the_mean_command_over_the_interval_that_ends_there(tmp_path):
    path = mrclam_run(tmp_path, truth=False)
    saved(tmp_path, "10.25 1 0\n10.75 3 0\n10.75 5 -2\n12.00 0 0\n", "Robot1_Odometry.dat")
    saved(tmp_path, "10.0 38 1 0\n10.5 38 1 0\n11.0 38 1 0.1\n11.0 38 1 0.2\n11.0 41 1 0.3\n", path.name)
    run = read_mrclam(path, rate=1)
    assert run.truth is None and run.times.tolist() == [0, 0.5, 1, 1, 2]
    assert run.inputs.tolist() == [[0, 0, 0], [0.5, 0, 0], [3, 0, -1], [5, 0, -2], [5, 0, -2]]
    bearings = torch.view_as_complex(run.outputs).angle()
    np.testing.assert_allclose(bearings[:2, 2:4], [[0.1, 0.2], [0.3, np.nan]])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: text.replace(" \t ", ";").replace(".", ","),
        lambda text: text.replace(" \t ", ","),
        lambda text: text.replace(" \t ", " "),
        lambda text: text.replace("\n", "\t\n"),
        lambda text: text.replace("9.999", "n/a"),  # the range is never read
        lambda text: "".join(line for line in text.splitlines(True) if line[0] != "#"),
        lambda text: (
            "\n".join(
                "\t".join(line.strip("# ").replace("    ", "\t").split("\t")[::-1])
                for line in text.splitlines()
            )
            + "\n"
        ),
    ],
)
def test_files_saved_another_way_give_the_same_run(tmp_path, resave):
    expected = read_mrclam(mrclam_run(tmp_path, seconds=3))
    for file in expected.sources:
        saved(tmp_path / "again", resave(file.read_text()), file.name.upper())
    run = read_mrclam(*find_mrclam(tmp_path / "again"))
    for name in ("times", "inputs", "outputs", "truth"):
        torch.testing.assert_close(
            getattr(run, name), getattr(expected, name), rtol=0, atol=0, equal_nan=True
        )


def test_rows_out_of_order_are_sorted_with_a_warning(tmp_path):
    path = mrclam_run(tmp_path, seconds=3)
    expected, lines = read_mrclam(path), path.read_text().splitlines(True)
    path.write_text("".join([*lines[:2], *lines[6:], *lines[2:6]]))
    with pytest.warns(RecordingWarning, match="the rows were sorted"):
        torch.testing.assert_close(read_mrclam(path).outputs, expected.outputs, equal_nan=True)


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("Barcodes.dat", None, "Barcodes.dat is missing"),
        ("Barcodes.dat", "38 1\n41 2\n44 3\n", "look swapped"),
        ("Robot1_Odometry.dat", None, "Odometry.dat is missing"),
        ("Robot1_Odometry.dat", "5 0 0\n6 0 0\n", "covers other times"),
        ("Robot1_Odometry.dat", "5,0,0\n6,,0\n", "Odometry.dat, line 2, column 2"),
        ("Robot1_Measurement.dat", "5 38 1 0.1\n6 38 1 25\n", "line 2, column 4 .*radians"),
        ("Robot1_Measurement.dat", "5 38 0.1\n6 38 0.2\n", "found 3 columns where the format has 4"),
        ("Robot1_Measurement.dat", "5 26 1 0.1\n", "no sighting of a landmark"),
    ],
)
def test_damage_is_named(tmp_path, name, content, message):
    path = mrclam_run(tmp_path, seconds=2)
    (tmp_path / name).unlink()
    if content:
        saved(tmp_path, content, name)
    with pytest.raises(RecordingError, match=message):
        read_mrclam(path)


def test_a_rate_that_would_fill_the_memory_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="the limit is"):
        read_mrclam(mrclam_run(tmp_path, seconds=2), rate=1e9)


def test_published_bearings_point_at_the_truth_and_no_motion_is_lost():
    path = find_mrclam(real_data("mrclam"))[0]
    run = read_mrclam(path)
    error = (torch.view_as_complex(run.outputs) / torch.view_as_complex(run.truth)).angle()
    assert error.abs().nanmedian() < 0.02
    times, speed, _ = np.loadtxt(path.with_name(path.name.replace("Measurement", "Odometry"))).T
    assert run.inputs[1:, 0] @ run.times.diff() == pytest.approx(speed[:-1] @ np.diff(times), rel=1e-3)
