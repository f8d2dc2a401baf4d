"""Lists of columns, in one table or several, and the rows that their times make."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqf_torch.recordings import RecordingError, RecordingWarning
from tests.recordings.bags import read, source
from tests.recordings.logs import NAMES, saved, swinging, text, tumbling

pytestmark = pytest.mark.filterwarnings(
    "error::eqf_torch.recordings.RecordingWarning", "error::RuntimeWarning"
)

NAN = np.nan
WHEELS, IMU = source(["v", "w"], "twist", "motion"), source(NAMES[1:7], "imu", "motion")


def test_a_row_for_each_time_within_the_motions_span(tmp_path):
    rows = [
        "0,,,1,1,",
        "9.2,,,2,,",
        "9.5,,,3,,9",
        "10,1,2,,,8",
        "10.5,,,4,,",
        "11,3,4,,,",
        "11,,,5,6,",
        "11.5,,,7,7,7",
    ]
    path = saved(tmp_path, "\n".join(["time,v,w,a,b,c", *rows, ""]))
    recording = read(path, WHEELS, *(source([name], name=name) for name in "abc"))
    assert recording.start_ns == 10**10 and recording.accuracy is None
    assert_allclose(recording.times, [0, 0.5, 1])
    assert_allclose(recording.inputs, [[1, 2], [NAN, NAN], [3, 4]])
    assert_allclose(recording.outputs, [[3, NAN, 8], [4, NAN, NAN], [5, 6, NAN]])
    assert recording.frames["a"] == ("", "", None)
    alone = read(path, None, source("b"))
    assert alone.inputs.shape == (3, 0) and alone.times.tolist() == [0, 11, 11.5]
    assert read(path, WHEELS).outputs.shape == (2, 0)


def test_a_sensor_outside_the_motions_span_is_an_error_with_both_spans(tmp_path):
    path = saved(tmp_path, "time,v,w,a\n0,1,2,\n1,1,2,\n5,,,1\n6,,,1\n")
    with pytest.raises(RecordingError, match=r"^sensors.sensor.from: .* 5.000 to 6.000 s.* 0.000 to 1.000 s"):
        read(path, WHEELS, source(["a"]))


def test_of_two_readings_with_one_stamp_the_last_is_kept(tmp_path):
    path = saved(tmp_path, "time,v,w,a\n0,1,2,5\n0,1,2,6\n1,1,2,7\n")
    with pytest.warns(RecordingWarning, match="sensors.sensor.from: .*line 2: 1 reading") as caught:
        assert read(path, WHEELS, source(["a"])).outputs[:, 0].tolist() == [6, 7]
    assert len(caught) == 1


def test_a_unit_after_a_name_overrules_the_header(tmp_path):
    path = saved(tmp_path, "time,v (m/s),w,a\n0,500,90,7\n1,250,180,7\n")
    wheels = source(["v (0.001)", "-w (deg/s)"], "twist", "motion")
    with pytest.warns(RecordingWarning, match="read as it is written, so the unit 'bar' was ignored"):
        recording = read(path, wheels, source(["a (bar)"]))
    assert_allclose(recording.inputs, [[0.5, -np.pi / 2], [0.25, -np.pi]])


def test_units_signs_numbers_and_accuracies(tmp_path):
    names = "t (ms),speed_kmh,w (deg/s),x (cm),y (cm),z (cm),ow,ox,oy,oz,yaw_deg,sd (mm),la,lo,hi,h,v"
    rows = [
        "0,36,90,100,200,300,0,0,0,0,180,20,49,8,,1,2",
        "100,72,180,100,200,300,0,0,0.6,0.8,90,,49,8,115,1,2",
    ]
    recording = read(
        saved(tmp_path, "\n".join([names, *rows, ""])),
        source([2, "-w"], "twist", "motion"),
        source(["y", -4, "z", "ow", "ox", "oy", "oz"], "pose", "a", accuracy=["h", "h", "h", "v", "v", "v"]),
        source("yaw_deg", "heading", "b"),
        source(["x"], "range", "c", accuracy=["sd"]),
        source(["la", "lo", "hi"], "fix", "d", accuracy=["h", "v"]),
    )
    assert_allclose(np.c_[recording.times, recording.inputs], [[0, 10, -np.pi / 2], [0.1, 20, -np.pi]])
    outputs = [[NAN] * 7 + [np.pi, 1, 49, 8, NAN], [2, -1, 3, 0, 0, 0.6, 0.8, np.pi / 2, 1, 49, 8, 115]]
    assert_allclose(recording.outputs, outputs)
    assert_allclose(
        recording.accuracy, [[NAN] * 8 + [0.02, 1, 1, NAN], [1, 1, 1, NAN, 2, 2, 2, NAN, NAN, 1, 1, 2]]
    )


def test_an_imu_in_other_units_does_not_pass(tmp_path):
    rows = tumbling(8)[:, :7]
    path = saved(tmp_path, text(rows * np.r_[1, [180 / np.pi] * 3, [1 / 9.80665] * 3], NAMES[:7]))
    with pytest.raises(RecordingError, match=r"^sensors.motion.from: .*--acc-unit g.*--gyro-unit deg/s"):
        read(path, IMU)
    assert_allclose(read(path, IMU, gyro_unit="deg/s", acc_unit="g").inputs, rows[:, 1:], atol=1e-5)


def test_a_rate_counts_the_motions_rows(tmp_path):
    recording = read(saved(tmp_path, "1;2;\n;;5,5\n3;4;\n"), source([1, 2], "twist"), source([3]), rate=10)
    assert_allclose(
        np.c_[recording.times, recording.inputs, recording.outputs], [[0, 1, 2, 5.5], [0.1, 3, 4, NAN]]
    )


def test_a_position_that_is_written_again_in_every_row_counts_once(tmp_path):
    rows = [[k / 100, 1, 0, k // 10, 0, 0] for k in range(50)]
    recording = read(saved(tmp_path, text(rows, [*"tvwxyz"])), WHEELS, source([*"xyz"], "position"))
    assert recording.outputs[:, 0].isfinite().nonzero().flatten().tolist() == [0, 10, 20, 30, 40]


def test_a_reading_that_lacks_a_number_is_left_out(tmp_path):
    path = saved(tmp_path, "t,x,y,z\n0,1,2,3\n1,1,,3\n")
    with pytest.warns(RecordingWarning, match="line 3: 1 reading"):
        assert len(read(path, None, source([*"xyz"], "position"))) == 1


@pytest.mark.parametrize("form", ["folder", "zip", "also"])
def test_several_tables(tmp_path, form):
    wheels = saved(tmp_path, "when,v,w,x\n0,1,2,0\n1000,3,4,0\n2000,5,6,0\n", "run/wheels.csv")
    slam = saved(tmp_path, "when,x,y,z\n500,7,8,9\n1500,7,8,10\n", "run/slam.v2.csv")
    path = {"folder": wheels.parent, "also": wheels}.get(form) or shutil.make_archive(
        wheels.parent, "zip", wheels.parent
    )
    options = {"columns": {"time": "when"}, "time_unit": "ms", "also": slam if form == "also" else None}
    sensors = source([*"xyz"], "position", "a"), source(["-slam.v2.4", "wheels.csv.v"], size=2)
    recording = read(path, WHEELS, *sensors, **options)
    assert_allclose(recording.times, [0, 0.5, 1, 1.5, 2])
    assert_allclose(recording.outputs[1::2], [[7, 8, 9, -9, 1], [7, 8, 10, -10, 3]])
    with pytest.raises(
        RecordingError, match=r"^sensors.sensor.from: both .* have a column 'x'; choose one, as in \S+\.x$"
    ):
        read(path, WHEELS, source(["x"]), **options)
    with pytest.raises(
        RecordingError, match=r"^sensors.sensor.from: .* no single column 'q'; .*'when', 'x', 'y'"
    ):
        read(path, WHEELS, source(["q"]), **options)


@pytest.mark.parametrize("imu", ["imu0", [f"imu0.{k}" for k in range(2, 8)]])
def test_a_folder_in_the_asl_layout(tmp_path, imu):
    rows, start = swinging()[0][:, :7], 1_403_636_579_758_555_392
    names = [
        f"{x}_RS_S_{axis} [{unit}]" for x, unit in (("w", "rad s^-1"), ("a", "m s^-2")) for axis in "xyz"
    ]
    stamped = [[str(start + 10**7 * k), *row[1:]] for k, row in enumerate(rows)]
    saved(tmp_path, text(stamped, ["#timestamp [ns]", *names]), "MH/mav0/imu0/data.csv")
    saved(tmp_path, f"#timestamp [ns],filename\n{start},{start}.png\n", "MH/mav0/cam0/data.csv")
    saved(
        tmp_path, f"#timestamp [ns],p_x [m],p_y [m],p_z [m]\n{start + 1},1,2,3\n", "MH/mav0/leica0/data.csv"
    )
    recording = read(tmp_path / "MH", source(imu, "imu"), source(["leica0.p_x", "p_y", "p_z"], "position"))
    assert (recording.name, recording.start_ns, recording.times[1]) == ("MH", start, 1e-9)
    assert_allclose(np.delete(recording.inputs.numpy(), 1, axis=0), rows[:, 1:])
    assert recording.outputs[1].tolist() == [1, 2, 3]


def test_a_role_other_than_time_is_refused(tmp_path):
    with pytest.raises(RecordingError, match=r"^--columns gyro= does not apply"):
        read(saved(tmp_path, "t,v,w\n0,1,2\n"), WHEELS, columns={"gyro": "a,b,c"})
