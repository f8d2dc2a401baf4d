"""CSV for any system, read and written."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import torch

from eqf_torch.recordings import Recording, RecordingError, read_csv, simulate_bearings, write_csv
from eqf_torch.recordings.writer import csv_output
from tests.recordings.logs import saved, swinging


def assert_same(found, expected):
    for name in ("times", "inputs", "outputs", "truth", "scored", "context", "origin"):
        torch.testing.assert_close(
            getattr(found, name), getattr(expected, name), rtol=0, atol=1e-15, equal_nan=True
        )
    assert (found.start_ns, found.labels) == (expected.start_ns, expected.labels)


def test_landmarks_come_back_as_they_were_written(tmp_path):
    (run,) = simulate_bearings(landmarks=3, duration=0.5, bearing_noise=0.01, dropouts=0.3)
    run = replace(
        run, scored=run.outputs[..., 0].isfinite(), labels=(6, 9, 12), start_ns=1709287200_123456789
    )
    write_csv(run, tmp_path / "run.csv")
    assert_same(read_csv(tmp_path / "run.csv"), run)


def test_a_matrix_state_with_context_comes_back(tmp_path):
    values = torch.randn(6, 13, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    inputs, outputs, context, truth = values.split([2, 1, 1, 9], dim=1)
    truth = truth.reshape(6, 3, 3)
    run = Recording(torch.arange(6.0).double(), inputs, outputs, truth, context=context, origin=truth[0])
    write_csv(replace(run, start_ns=-1_500_000_000), tmp_path / "run.csv")
    assert_same(read_csv(tmp_path / "run.csv", truth_shape=(3, 3)), replace(run, start_ns=-1_500_000_000))


def test_an_imu_log_comes_back(tmp_path):
    rows, truth = map(torch.from_numpy, swinging())
    run = Recording(rows[:, 0], rows[:, 1:7], rows[:, 7:], truth, scored=rows[:, 0] > 0.1)
    write_csv(run, tmp_path / "imu.csv", imu=True)
    assert_same(read_csv(tmp_path / "imu.csv"), run)


def test_columns_named_by_the_user_and_empty_cells(tmp_path):
    path = saved(tmp_path, "Range (m);Speed;t\n5;1,5;0\n;;10\n7;2,5;20\n")
    run = read_csv(path, columns={"input": "speed", "output": "range"})
    assert run.times.tolist() == [0, 10, 20] and run.inputs.flatten().tolist() == [1.5, 1.5, 2.5]
    np.testing.assert_array_equal(run.outputs.flatten(), [5, np.nan, 7])
    assert run.truth is None


@pytest.mark.parametrize(
    "header, message",
    [
        ("time,input_0,input_2,output_0", "numbered 0, 2; one is missing"),
        ("time,output_1_0,output_1_1,output_2_0", "output columns do not fit together"),
        ("time,output_1_0,output_2_0,truth_0", "truth columns do not fit together"),
        ("time,a,b,c", "found no gyroscope or output columns among 'time', 'a'"),
    ],
)
def test_columns_that_do_not_fit_are_named(tmp_path, header, message):
    with pytest.raises(RecordingError, match=message):
        read_csv(saved(tmp_path, f"{header}\n0,1,2,3\n1,1,2,3\n"))


def test_text_stays_text(tmp_path):
    with csv_output(tmp_path / "out.csv") as output:
        output.write(np.array([0]), dict.fromkeys(["=1+1", " @a", 'a,"b"', "nan"], np.array([-1.0])))
    with (tmp_path / "out.csv").open() as file:
        assert list(csv.reader(file)) == [["time", "'=1+1", "' @a", 'a,"b"', "nan"], ["0.0", *["-1"] * 4]]


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = saved(tmp_path, "earlier")
    with pytest.raises(OSError, match="disk full"), csv_output(path) as output:
        output.write(np.array([0]), {"x": np.array([1.0])})
        raise OSError("disk full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_each_samples_accuracy_comes_back_and_one_column_may_serve_all(tmp_path):
    (run,) = simulate_bearings(landmarks=2, duration=0.1)
    run = replace(run, accuracy=run.outputs.abs() + 0.1, labels=(0, 1))
    write_csv(run, tmp_path / "run.csv")
    torch.testing.assert_close(read_csv(tmp_path / "run.csv").accuracy, run.accuracy)
    assert run[2:5].joined().accuracy.shape == (3, 4)
    path = saved(tmp_path, "time,x,y,sigma\n0,1,2,0.5\n1,,,0\n2,3,4,\n")
    found = read_csv(path, columns={"output": "x,y", "accuracy": "sigma"})
    np.testing.assert_array_equal(found.accuracy, [[0.5, 0.5], [np.nan] * 2, [np.nan] * 2])
    with pytest.raises(RecordingError, match=r"line 3, column 3.*positive standard deviation"):
        read_csv(saved(tmp_path, "time,output_0,accuracy_0\n0,1,1\n1,1,-1\n"))
