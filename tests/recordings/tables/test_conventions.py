"""Clocks, accuracies and marks that only a logger's own source explains, and cells that could mislead."""

import re

import numpy as np
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning, read_recording
from tests.recordings.logs import NAMES, assert_holds, driving, saved, text
from tests.recordings.tables.test_loggers import (
    ACC,
    COUNT,
    DPS,
    GYRO,
    NO_FIELD,
    WITH_FIELD,
    WITHOUT,
    XYZ,
    G,
    T,
    clock,
    table,
    whole,
    xyz,
)

pytestmark = pytest.mark.filterwarnings("error")

IMU, PLACES, _ = driving(6, rate=50)
PLAIN = {"time": T} | xyz("g{}", GYRO) | xyz("a{}", ACC)


def test_gnsslogger_is_merged_by_the_time_since_boot_and_its_accuracy_is_a_radius(tmp_path):
    clocks = "utcTimeMillis,elapsedRealtimeNanos"
    content = (
        f"# Accel,{clocks},AccelXMps2,AccelYMps2,AccelZMps2\n"
        f"# Gyro,{clocks},GyroXRadPerSec,GyroYRadPerSec,GyroZRadPerSec\n"
        f"# UncalGyro,{clocks},UncalGyroXRadPerSec,UncalGyroYRadPerSec,UncalGyroZRadPerSec\n"  # with no rows
        "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,AccuracyMeters,UnixTimeMillis,"
        "elapsedRealtimeNanos,VerticalAccuracyMeters\n"
    )
    for k, row in enumerate(IMU):
        utc, boot = 175 * 10**10 + 20 * k, str(10**12 + 20 * 10**6 * k)
        phone = str(utc + (477 if k < 200 else -300))  # it sets its clock on the way
        rows = [["Accel", phone, boot, *row[4:]], ["Gyro", phone, boot, *row[1:4]]]
        content += text(
            rows + [["Fix", "GPS", *PLACES[k], 3, str(utc), boot, 4]] * (k % 50 == 0), None, form="{}"
        )
    recording = read_recording(saved(tmp_path, content, "gnss_log.txt"), aids=["position"])
    assert recording.start_ns == 175 * 10**16 and not recording.context.any()
    np.testing.assert_allclose(np.c_[recording.times, recording.inputs], IMU, atol=1e-9)
    np.testing.assert_array_equal(recording.outputs[::50], PLACES[::50])
    across, _, vertical = recording.accuracy[50].tolist()
    assert 1 - np.exp(-0.5 * (3 / across) ** 2) == pytest.approx(0.68, abs=1e-3) and vertical == 4


@pytest.mark.parametrize(
    "hour", ["15:06:{s:02}.{ms:03} +0000", "17:06:{s:02}.{ms:03} +0200", "20:36:{s:02}.{ms:03}"]
)
def test_sensorlogs_fixes_are_at_their_own_times(tmp_path, hour):
    latest = ((COUNT - 20) // 50 * 50).clip(-1)  # each comes 0.4 s late, and the first is from long before
    columns = {"loggingTime(txt)": clock(f"2025-06-15 {hour}")}
    columns |= {"locationTimestamp_since1970(s)": 1_749_999_960 + np.where(latest < 0, -999, latest / 50)}
    columns |= {"locationLatitude(WGS84)": PLACES[latest, 0], "locationLongitude(WGS84)": PLACES[latest, 1]}
    columns |= XYZ("accelerometerAcceleration{}(G)", -IMU[:, 4:] / 9.80665) | XYZ(
        "gyroRotation{}(rad/s)", IMU[:, 1:4]
    )
    recording = read_recording(saved(tmp_path, table(columns)), aids=["position"])
    assert recording.outputs[:, 0].isfinite().sum() == 6 and not recording.context.any()
    np.testing.assert_array_equal(recording.outputs[::50, :2], PLACES[::50, :2])


def test_raceboxs_heights_are_doubted_unless_they_name_their_unit(tmp_path):
    columns = {"Record": COUNT, "Time": clock("2025-06-15T15:06:{s:02}.{ms:03}Z")}
    columns |= {"Latitude": PLACES[:, 0], "Longitude": PLACES[:, 1], "Altitude": 0 * T + 500 / 0.3048}
    content = table(columns | XYZ("GForce{}", IMU[:, 4:] / 9.80665) | XYZ("Gyro{}", np.degrees(IMU[:, 1:4])))
    with pytest.warns(RecordingWarning, match=r"metres or feet.*Altitude \(ft\)"):
        read_recording(saved(tmp_path, content), aids=["position"])
    with pytest.warns(RecordingWarning, match=r"csv: its heights are above sea level"):
        recording = read_recording(
            saved(tmp_path, content.replace("Altitude", "Altitude (ft)")), aids=["position"]
        )
    assert recording.outputs[0, 2] == pytest.approx(500)


@pytest.mark.parametrize("setting, size", [(0, 1), (1, 10)])
def test_betaflights_high_resolution_is_in_tenths_of_a_degree(tmp_path, setting, size):
    columns = (
        {"time": whole(T * 1e6)}
        | xyz("gyroADC[{}]", size * DPS, "012")
        | xyz("accSmooth[{}]", G * 2048, "012")
    )
    content = table(columns, above=f'"acc_1G",2048\n"blackbox_high_resolution",{setting}\n')
    assert_holds(read_recording(saved(tmp_path, content)), NO_FIELD, 1e-9)


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize("rows", [slice(None), slice(90)], ids=["moving", "at rest"])
def test_openlogs_two_imus_are_told_apart_by_their_numbers(tmp_path, size, rows):
    columns = {"rtcDate": ["01/01/2000"] * len(T), "rtcTime": clock("00:00:{s:02}.{ms:03}")}
    columns |= XYZ("a{}", 1000 * G) | XYZ("g{}", size * DPS) | {"output_Hz": T}
    content = table({name: values[rows] for name, values in columns.items()})
    assert_holds(read_recording(saved(tmp_path, content)), NO_FIELD[rows], 1e-9)


@pytest.mark.parametrize(
    "name, cell, turn",
    [("0", "-1", 0.6), ("_0", "-1.0", 0.6), ("", '"(-1.0, 0.0, 0.0)"', 0.6), ("0", "0", 0.0)],
)
def test_an_orientation_that_ros_marks_as_absent_is_no_truth(tmp_path, name, cell, turn):
    quaternion = xyz("orientation.{}", np.tile([turn, 0, 0, (1 - turn**2) ** 0.5], (len(T), 1)), "xyzw")
    content = table(PLAIN | quaternion | {f"orientation_covariance{name}": [cell] * len(T)})
    assert read_recording(saved(tmp_path, content)).truth is None


def test_an_orientation_is_truth_from_when_it_is_marked_as_there(tmp_path):
    columns = dict(zip(NAMES, IMU.T, strict=False)) | xyz(
        "orientation.{}", 0 * IMU[:, :4] + [0, 0, 0.6, 0.8], "xyzw"
    )
    truth = read_recording(saved(tmp_path, table(columns | {"orientation_covariance0": -1 * (T < 1)}))).truth
    assert truth[:50].isnan().all() and truth[50:].tolist() == [[0.8, 0, 0, 0.6]] * 250


@pytest.mark.parametrize(
    "cell",
    [
        '"$VNYMR,+000.048,-000.029*73\n"',
        '"$GPGGA,150640.00,4800.0,N,01100.0,E,4*69"',
        "1|2|3|" * 9,
        "1;2;3;" * 9,
        "1 2 3 " * 9,
    ],
)
def test_the_header_says_what_a_table_is_whatever_one_cell_holds(tmp_path, cell):
    for columns in (PLAIN | {"raw": [cell] * len(T)}, {"raw": [cell] * len(T)} | PLAIN):
        assert_holds(read_recording(saved(tmp_path, table(columns))), NO_FIELD, 1e-9)


@pytest.mark.parametrize("logger", ["RaceBox", "OpenLog Artemis", "SensorLog with no units"])
def test_a_logger_is_known_with_its_columns_in_another_order_and_its_names_as_words(tmp_path, logger):
    header, *rows = (line.split(",")[::-1] for line in (WITH_FIELD | WITHOUT)[logger].splitlines())
    words = [re.sub("(?<=[a-z])(?=[A-Z])", " ", name) for name in header]
    recording = read_recording(saved(tmp_path, text(rows, words)))
    np.testing.assert_allclose(recording.inputs, NO_FIELD[:, 1:7], atol=1e-9)


@pytest.mark.parametrize(
    "name, times",
    [
        ("time", (T + 604_797) % 604_800),
        ("time_ms", (T + 604_797) % 604_800 * 1000),
        ("time", (T + 86_397) % 86_400),
        ("time", 120_057 + T + 40 * (T >= 3)),
        ("time", np.where(T < 3, 235_957 + T, T - 3)),
    ],
    ids=["week", "week in ms", "day", "hhmmss", "hhmmss at midnight"],
)
def test_a_clock_is_carried_on_past_the_end_of_its_week_day_or_minute(tmp_path, name, times):
    content = table({name: times.round(6)} | xyz("g{}", GYRO) | xyz("a{}", ACC))
    assert_holds(read_recording(saved(tmp_path, content)), NO_FIELD, 1e-6)


@pytest.mark.parametrize(
    "start, name",
    [
        ("File created on 31/07/2006\n[column names]\ntime lat long\n\n[data]\n", "Racelogic VBO"),
        ("H Product:Blackbox flight data recorder by Nicholas Sherlock\n", "Blackbox"),
        ("     3.04           OBSERVATION DATA    M".ljust(60) + "RINEX VERSION / TYPE\n", "RINEX"),
        ('<?xml version="1.0"?>\n<gpx>', "GPX"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_name(tmp_path, start, name):
    with pytest.raises(RecordingError, match=f"{name}.*which is not read"):
        read_recording(saved(tmp_path, start + "120030.00 +01800.00004 +002400.00000\n" * 9))
