"""A folder, an archive, a workbook or a file with several kinds of row, merged by time."""

import gzip
import shutil
import sys

import numpy as np
import openpyxl
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning, find_recordings, limits, read_recording
from tests.recordings.logs import NAMES, assert_holds, following, saved, text, tumbling

pytestmark = pytest.mark.filterwarnings("error")

ROWS = tumbling(14)
T, GYRO, ACC, MAG = ROWS[:, :1], ROWS[:, 1:4], ROWS[:, 4:7], ROWS[:, 7:]
FREE = np.random.default_rng(1).normal(0, 0.5, ACC.shape).round(6)
NO_FIELD = np.c_[ROWS[:, :7], np.nan * MAG]


def phyphox(folder, **changes):
    files = {
        "Gyroscope": ("Gyroscope {} (rad/s)", np.c_[T, GYRO]),
        "Accelerometer": ("{} (m/s^2)", np.c_[T, ACC]),
        "Linear Acceleration": ("Linear Acceleration {} (m/s^2)", np.c_[T, FREE]),
        "Magnetometer": ("Magnetic field {} (µT)", np.c_[T, MAG]),
    }
    for name, found in (files | changes).items():
        if found:
            saved(
                folder,
                text(found[1], ['"Time (s)"', *(f'"{found[0].format(x)}"' for x in "xyz")]),
                f"{name}.csv",
            )
    saved(folder, '"property","value"\n"version","1.1"\n', "meta/device.csv")
    return folder


def test_a_folder_and_its_archive(tmp_path):
    folder = phyphox(tmp_path / "walk")
    recording = read_recording(folder)
    assert_holds(recording, ROWS)
    assert recording.name == "walk" and folder / "Gyroscope.csv" in recording.sources
    assert_holds(read_recording(shutil.make_archive(tmp_path / "flat", "zip", folder)), ROWS)
    assert_holds(read_recording(shutil.make_archive(tmp_path / "nested", "zip", tmp_path, "walk")), ROWS)
    saved(
        folder,
        text(
            np.c_[T, ACC, ACC, GYRO],
            ["time", "qw", "qx", "qy", "qz", "bias_x", "a", "acc_x", "acc_y", "acc_z"],
        ),
        "out.csv",
    )
    assert folder / "out.csv" not in read_recording(folder).sources


def test_each_sensor_has_its_own_clock(tmp_path):
    fast = tumbling(14, 400)
    slow, field = np.c_[T, ACC][1::2], np.c_[T - 0.013, MAG][5::5]
    for acc, tolerance in ((slow, 0.12), (fast[:, [0, 4, 5, 6]], 0.12)):
        phyphox(tmp_path, Accelerometer=("{} (m/s^2)", acc), Magnetometer=("{} (µT)", field))
        recording = read_recording(tmp_path)
        assert recording.times.tolist() == T[:, 0].tolist()
        np.testing.assert_allclose(recording.inputs[:-1], ROWS[:-1, 1:7], atol=tolerance)
        assert np.flatnonzero(recording.outputs[:, 0].isfinite()).tolist() == list(range(5, len(T), 5))


def test_sensors_that_share_little_or_no_time(tmp_path):
    with pytest.warns(RecordingWarning, match="only the times that both cover"):
        assert len(read_recording(phyphox(tmp_path, Accelerometer=("{} (m/s^2)", np.c_[T, ACC][:400])))) < 410
    with pytest.raises(RecordingError, match=r"do not overlap.*from 100\.000"):
        read_recording(phyphox(tmp_path, Accelerometer=("{} (m/s^2)", np.c_[T + 100, ACC])))


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(RecordingError, match="gravity-free"):
        read_recording(phyphox(tmp_path / "a", Accelerometer=None))
    with pytest.raises(RecordingError, match="found no gyroscope; it has accelerometer, magnetometer"):
        read_recording(phyphox(tmp_path / "b", Gyroscope=None))
    folder = phyphox(tmp_path / "c")
    with pytest.raises(RecordingError, match=r"no acc columns.*give the folder, or add --also FILE"):
        read_recording(folder / "Gyroscope.csv")
    assert_holds(read_recording(folder / "Gyroscope.csv", also=folder / "Accelerometer.csv"), NO_FIELD)


def test_advice_on_axes_holds_for_a_folder(tmp_path):
    phyphox(tmp_path, Magnetometer=("{} (µT)", np.c_[T, MAG[:, [1, 0, 2]] * [1, 1, -1]]))
    with pytest.warns(RecordingWarning, match="--columns mag=y,x,-z") as caught:
        read_recording(tmp_path)
    assert_holds(read_recording(tmp_path, **following(caught[0].message)), ROWS)
    assert_holds(read_recording(tmp_path, columns={"mag": ""}), NO_FIELD)


@pytest.mark.parametrize(
    "platform, standard, files",
    [
        ("android", "false", {"Accelerometer": FREE, "Gravity": ACC - FREE + 0.1, "TotalAcceleration": ACC}),
        ("ios", "false", {"Accelerometer": -FREE, "Gravity": FREE - ACC}),
        ("ios", "false", {"Accelerometer": -FREE, "AccelerometerUncalibrated": -ACC / 9.80665}),
        ("ios", "true", {"Accelerometer": FREE, "Gravity": ACC - FREE}),
    ],
)
def test_sensor_logger_on_either_platform(tmp_path, platform, standard, files):
    files = files | {"Gyroscope": GYRO, "GyroscopeUncalibrated": GYRO + 0.01}
    for name, values in (files | {"Magnetometer": MAG, "MagnetometerUncalibrated": MAG + 99}).items():
        rows = [[str(17 * 10**17 + 20_000_000 * k), k / 50, *row[::-1]] for k, row in enumerate(values)]
        saved(tmp_path, text(rows, ["time", "seconds_elapsed", *"zyx"], form="{}"), f"{name}.csv")
    about = f"version,device name,platform,sensors,standardisation\n3,A phone,{platform},Gravity|Gyroscope,{standard}"
    saved(tmp_path, about, "Metadata.csv")
    saved(tmp_path, "", "Annotation.csv")
    assert_holds(read_recording(tmp_path), ROWS, 1e-9)


def test_mbientlab_is_merged_by_its_epoch_and_two_sessions_are_not_mixed(tmp_path):
    def session(name):
        for sensor, unit, values, start in (
            ("Gyroscope", "deg/s", np.degrees(GYRO), 0),
            ("Accelerometer", "g", ACC / 9.80665, 3),
        ):
            rows = [
                [str(17 * 10**11 + 20 * k), "2019-01-11T15.41.24.882", (k - start) / 50, *values[k]]
                for k in range(start, len(T))
            ]
            names = ["epoch (ms)", "time (01:00)", "elapsed (s)", *(f"{x}-axis ({unit})" for x in "xyz")]
            saved(tmp_path, text(rows, names, form="{}"), f"{name}_C427_{sensor}_50.000Hz_1.4.4.csv")

    session("A")
    np.testing.assert_allclose(read_recording(tmp_path).inputs[3:], ROWS[3:, 1:7], atol=1e-9)
    session("B")
    with pytest.raises(RecordingError, match=r"more than one gyroscope.*--topic [AB]_C427_Gyroscope"):
        read_recording(tmp_path)


def test_files_with_no_header(tmp_path):
    saved(tmp_path, text(np.c_[T, GYRO], None), "gyro.txt")
    saved(tmp_path, text(np.c_[T, ACC], None), "acc.txt")
    with pytest.raises(RecordingError) as caught:
        read_recording(tmp_path)
    assert_holds(read_recording(tmp_path, **following(caught.value)), NO_FIELD)


def test_androids_gnss_logger(tmp_path):
    content = (
        "# Header Description:\n# Raw,utcTimeMillis,TimeNanos\n"
        "# UncalAccel,utcTimeMillis,elapsedRealtimeNanos,UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2,BiasXMps2\n"
        "# UncalGyro,utcTimeMillis,elapsedRealtimeNanos,UncalGyroXRadPerSec,UncalGyroYRadPerSec,UncalGyroZRadPerSec\n"
        "# UncalMag,utcTimeMillis,UncalMagXMicroT,UncalMagYMicroT,UncalMagZMicroT,BiasXMicroT,BiasYMicroT,BiasZMicroT\n"
        "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,BearingDegrees,"
        "UnixTimeMillis,SpeedAccuracyMps,VerticalAccuracyMeters\n"
    )
    for k, row in enumerate(ROWS):
        now = str(17 * 10**11 + 20 * k)
        rows = [["UncalGyro", now, "5", *row[1:4]], ["UncalAccel", now, "5", *row[4:7], 0], ["Raw", now, "1"]]
        rows += [["UncalMag", now, *(row[7:] + 30), 30, 30, 30]]
        rows += [
            ["Fix", who, lat, 8.4, 115, 2, 3, 90, now, 0.5, 6]
            for who, lat in (("GPS", 49), ("NLP", 48))
            if k % 50 == 0
        ]
        content += text(rows, None)
    path = saved(tmp_path, content, "gnss_log.txt")
    assert_holds(read_recording(path), ROWS, 1e-9)
    recording = read_recording(path, aids=["position", "velocity"])
    np.testing.assert_allclose(recording.outputs[::50], [[49, 8.4, 115, 2, 0, np.nan]] * 14, atol=1e-12)
    np.testing.assert_allclose(recording.accuracy[50], [3 / 1.51, 3 / 1.51, 6, 0.5, 0.5, np.nan])


def test_rows_that_name_their_sensor_or_their_device(tmp_path):
    rows = [
        [row[0], name, *row[k : k + 3]] for row in ROWS for name, k in (("GYRO", 1), ("ACC", 4), ("MAG", 7))
    ]
    assert_holds(read_recording(saved(tmp_path, text(rows, ["time", "sensor", *"xyz"]))), ROWS)
    rows = [
        [name, row[0], *(row[1:] + change)] for row in ROWS for name, change in (("left", 0.01), ("right", 0))
    ]
    path = saved(tmp_path, text(rows, ["Device name", *NAMES]))
    with pytest.raises(RecordingError, match=r"more than one gyroscope.*--topic left"):
        read_recording(path)
    assert_holds(read_recording(path, topic="right"), ROWS)
    with pytest.raises(RecordingError, match="--topic middle names no sensor"):
        read_recording(path, topic=["right", "middle"])


def workbook(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_one_sheet_or_one_for_each_sensor(tmp_path, monkeypatch):
    rows = ROWS[:100]
    path = workbook(
        tmp_path / "a.xlsx", {"Notes": [["by hand"]], "Run": [["A title"], NAMES, *rows.tolist()]}
    )
    assert_holds(read_recording(path), rows)
    sheets = {
        name: [["Time (s)", *"XYZ"], *rows[:, [0, k, k + 1, k + 2]].tolist()]
        for name, k in (("Gyroscope", 1), ("Accelerometer", 4), ("Magnetometer", 7))
    }
    assert_holds(read_recording(workbook(tmp_path / "b.xlsx", sheets)), rows)
    generic = read_recording(
        workbook(tmp_path / "c.xlsx", {"Run": [["time", "output_0"], [0, 1.5], [1, None]]})
    )
    np.testing.assert_array_equal(generic.outputs, [[1.5], [np.nan]])
    sheets["Gyroscope"][7][2] = "oops"
    with pytest.raises(RecordingError, match=r"d\.xlsx.Gyroscope\.csv, line 8, column 3"):
        read_recording(workbook(tmp_path / "d.xlsx", sheets))
    with pytest.raises(RecordingError, match=r"cut\.xlsx is damaged"):
        read_recording(saved(tmp_path, path.read_bytes()[:-100], "cut.xlsx"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(RecordingError, match=r"openpyxl, which is not installed.*eqf-torch\[robots\]"):
        read_recording(path)


def test_gzip_and_the_limit_on_what_is_unpacked(tmp_path, monkeypatch):
    path = saved(tmp_path, gzip.compress(text(ROWS).encode()), "log.csv.gz")
    assert_holds(read_recording(path), ROWS)
    monkeypatch.setattr(limits, "FILE_BYTES", path.stat().st_size + 1)
    with pytest.raises(RecordingError, match="unpacks to more than the limit"):
        read_recording(path)


def test_a_folder_of_sensors_is_one_recording_and_a_folder_of_logs_is_many(tmp_path):
    logs = [saved(tmp_path, text(ROWS[:50]), f"logs/{name}.csv") for name in "ab"]
    assert find_recordings(tmp_path / "logs") == logs
    walk = phyphox(tmp_path / "walk")
    assert find_recordings(tmp_path) == [*logs, walk]
    with pytest.raises(RecordingError, match="is a folder; give one recording"):
        read_recording(tmp_path / "logs")


def test_a_runners_gravity_free_accelerometer_is_not_taken_for_the_whole(tmp_path):
    stride = 9 * np.sin(T * [17.0, 17.0, 8.5] + [0, 1.5, 0])
    for name, values in (("Gyroscope", GYRO), ("Accelerometer", stride), ("Gravity", ACC)):
        saved(tmp_path, text(np.c_[T, values], ["time", *"xyz"]), f"{name}.csv")
    np.testing.assert_allclose(read_recording(tmp_path).inputs[:, 3:], ACC + stride, atol=1e-5)
