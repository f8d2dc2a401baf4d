"""UBX, the order of NMEA's sentences, RTKLIB's files with odd headers or none, and the date of a track."""

import re

import numpy as np
import pytest

from eqf_torch.recordings import RecordingError, RecordingWarning, read_recording
from eqf_torch.recordings.writer import clock_ns
from eqf_torch.reports.reporter import Table
from eqf_torch.reports.track.files import track_output
from tests.recordings import robots
from tests.recordings.bags import read, source
from tests.recordings.logs import NAMES, driving, saved, text

pytestmark = pytest.mark.filterwarnings(
    "error::eqf_torch.recordings.RecordingWarning", "error::RuntimeWarning"
)

DRIVE = IMU, PLACES, VELOCITY = driving(12)
AIDS, FIXED = ("position", "velocity"), slice(20, None, 20)
NOW = 1_750_000_000  # 15 June 2025, a Sunday
SUNDAY = NOW - 54_400 - 18  # when that GPS week began


def imu_file(folder, start=NOW):
    return saved(folder, text(np.c_[IMU[:, 0] + start, IMU[:, 1:]], NAMES[:7], form="{:.3f}"), "imu.csv")


def beside_imu(folder, content, name="gnss.log", start=NOW):
    return read_recording(imu_file(folder, start), also=saved(folder, content, name), aids=AIDS)


@pytest.mark.parametrize("length", [84, 92])
def test_ubx_gives_its_solutions_but_not_dead_reckoning(tmp_path, length):
    content = b"\x07cut" + robots.ubx(NOW, *DRIVE, kinds=(0, 1, 5, 2, 4, 3), length=length)
    recording = beside_imu(tmp_path, content)
    expected = np.c_[PLACES, VELOCITY][::20]
    expected[:3], expected[3, 2:] = np.nan, np.nan
    np.testing.assert_allclose(recording.outputs[::20], expected, rtol=0, atol=1e-9)
    assert recording.accuracy[80].tolist() == [0.5, 0.5, 1, 0.25, 0.25, 0.25]
    assert recording.context[80, 0] == pytest.approx(1e-6)
    model = read(tmp_path, source("imu", "imu", "motion"), source("gnss", "fix"))
    assert model.outputs[:, 0].isfinite().sum() == 9


def test_ubx_takes_the_finer_place_and_falls_back_on_nmea(tmp_path):
    recording = beside_imu(tmp_path, robots.ubx(NOW, *DRIVE, fine=True))
    np.testing.assert_allclose(
        recording.outputs[FIXED, :3], PLACES[FIXED] + [-2e-8, 3e-8, 4e-4], rtol=0, atol=1e-11
    )
    np.testing.assert_allclose(recording.accuracy[20, :3], [0.014, 0.014, 0.01])
    raw = robots.ubx_frame(b"\x02\x15", bytes(16))
    recording = beside_imu(tmp_path, raw + robots.nmea(NOW, *DRIVE).encode(), "gnss.ubx")
    np.testing.assert_allclose(recording.outputs[FIXED, :3], PLACES[FIXED])


def test_ubx_that_cannot_be_used_is_named(tmp_path):
    content = robots.ubx(NOW, *DRIVE)
    for faulty in (content[:-30], content[:150] + b"junk" + content[154:]):
        with pytest.warns(RecordingWarning, match="1 cut or damaged message"):
            assert beside_imu(tmp_path, faulty).outputs[:, 0].isfinite().sum() == 10
    with pytest.raises(RecordingError, match="has RXM-RAWX; of UBX only a sound NAV-PVT"):
        beside_imu(tmp_path, robots.ubx_frame(b"\x02\x15", bytes(16)) * 9)
    with pytest.raises(RecordingError, match="has no position fixes"):
        beside_imu(tmp_path, robots.ubx(NOW, *DRIVE, kinds=(0,)))
    with pytest.raises(RecordingError, match=r"only fixes.*ESF messages is not read"):
        read_recording(saved(tmp_path, content, "gnss.ubx"), aids=AIDS)


@pytest.mark.parametrize("order", [(1, 0, 2), (0, 1, 2), (0, 2, 1), (1, 0), (0, 1)])
@pytest.mark.parametrize("cut", [0, 1, 2])
def test_a_vtg_is_of_its_own_fix_wherever_it_stands_and_the_file_starts(tmp_path, order, cut):
    epochs = np.reshape(robots.nmea(NOW, *DRIVE, dated=False).splitlines(keepends=True), (-1, 3))
    recording = beside_imu(tmp_path, "".join(epochs[:, order].ravel()[cut:]))
    np.testing.assert_allclose(recording.outputs[40::20, 3:5], VELOCITY[40::20, :2], atol=1e-3)


def test_a_sentence_with_no_time_leaves_the_fix_before_it(tmp_path):
    content = re.sub(
        r"(GST.*\n)", r"\1$GPRMC,,,,,,,,,,,,,*67\n$GPGGA,,,,,,,,,,,,,,*56\n", robots.nmea(NOW, *DRIVE)
    )
    np.testing.assert_allclose(beside_imu(tmp_path, content).outputs[FIXED, :3], PLACES[FIXED])


@pytest.mark.parametrize("form", ["GPST", "week", "dms", "ecef"])
def test_rtklib_goes_by_its_columns_and_not_by_a_path_above_them(tmp_path, form):
    content = robots.rtklib(form, NOW, *DRIVE)
    bare = re.sub(r" (\d)\.0+ 8\.0+ ", r" \1 8 ", content.partition("\n")[2])
    files = {"a.pos": "% inp file  : /short_baseline/geodetic/x-ecef.obs\n" + content, "a.LLH": bare}
    for name, saving in (files | ({"a.txt": bare} if form in ("GPST", "ecef") else {})).items():
        recording = beside_imu(tmp_path, saving, name)
        np.testing.assert_allclose(recording.outputs[FIXED, :3], PLACES[FIXED], rtol=0, atol=1e-6)


@pytest.mark.parametrize("header", ["%  GPST  e-baseline(m) n-baseline(m) u-baseline(m) Q ns\n", ""])
def test_baselines_are_not_taken_for_degrees(tmp_path, header):
    rows = "".join(f"2025/06/15 15:06:5{k}.000 12.34{k}1 -3.2101 0.5 1 9{' 0.01' * 8}\n" for k in range(9))
    with pytest.raises(RecordingError, match="holds baselines"):
        beside_imu(tmp_path, header + rows, "a.ENU")


@pytest.mark.parametrize("start", [NOW + 18 - 315_964_800, NOW - SUNDAY, NOW % 86_400])
def test_gpx_has_the_date_of_the_fixes_whatever_the_imus_clock(tmp_path, start):
    with pytest.warns(RecordingWarning, match="its clock was read as"):
        recording = beside_imu(tmp_path, robots.rtklib("GPST", NOW, *DRIVE), "a.pos", start)
        model = read(tmp_path, source("imu", "imu", "motion"), source("a", "fix"))
    assert recording.start_ns == start * 10**9 and model.to_utc_ns == recording.to_utc_ns
    with track_output(tmp_path / "track.gpx", recording.to_utc_ns) as write:
        write(Table(clock_ns(recording), dict(zip(("lat", "lon", "alt"), PLACES.T, strict=True))))
    assert "<time>2025-06-15T15:06:40.000000Z" in (tmp_path / "track.gpx").read_text()


def test_fixes_that_begin_in_the_week_after_the_imus_first(tmp_path):
    start, late = 604_799.5, [x[20:] for x in DRIVE]
    with pytest.warns(RecordingWarning, match="seconds of the GPS week"):
        dated = beside_imu(tmp_path, robots.rtklib("GPST", SUNDAY - 1, *late), "a.pos", start - 0.5)
    table = text(np.c_[IMU[:, 0] - 0.5, PLACES][FIXED], ["time", "lat", "lon", "alt"], form="{}")
    for recording in (dated, beside_imu(tmp_path, table, "gnss.csv", start)):
        np.testing.assert_allclose(recording.outputs[40::20, :3], PLACES[40::20])
