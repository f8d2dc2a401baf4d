"""A mirrored track is named, and a right one is left alone, however the platform moves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, RecordingWarning, read_recording, simulate_journeys
from eqf_torch.recordings.checks.mirror import LIKELY, SURE, mirroring
from eqf_torch.recordings.navigation import write_journey
from eqf_torch.recordings.streams import Stream
from tests.recordings.logs import following

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::eqf_torch.recordings.RecordingWarning"
)

TIMES = np.arange(2000) / 25


def odds(times, imu, stamps, places):
    """That it is mirrored, as it is and swapped."""
    fixes = Stream("position", "log", "log", (stamps * 1e9).astype(np.int64), places)
    swapped = replace(fixes, values=places[:, [1, 0, 2]])
    return [mirroring(x, (times * 1e9).astype(np.int64), imu) for x in (fixes, swapped)]


def journey(platform, **settings):
    (log,) = simulate_journeys(platform=platform, duration=120.0, rate=25.0, lever_arm=0.3, **settings)
    fixed = log.outputs[:, 0].isfinite()
    return [x.numpy() for x in (log.times, log.inputs, log.times[fixed], log.outputs[fixed, :3])]


def on_a_floor(velocity, heading, sd):
    """A level IMU with any heading, and a fix each second."""
    draw, force = np.random.default_rng(0), np.gradient(velocity, TIMES) * np.exp(-1j * heading)
    imu = np.c_[0 * TIMES, 0 * TIMES, np.gradient(heading, TIMES), force.real, force.imag, 0 * TIMES + 9.8]
    imu += (draw.normal(size=imu.shape) + draw.normal(size=6)) * np.repeat([0.003, 0.04], 3)
    path = (np.cumsum(velocity)[::25] / 25 + draw.normal(0, sd, (80, 2)) @ [1, 1j]) / 111_200
    return (
        TIMES,
        imu,
        TIMES[::25],
        np.c_[49 + path.imag, 8 + path.real / np.cos(np.radians(49)), 0 * TIMES[::25]],
    )


@pytest.mark.parametrize("platform", ["car", "robot", "plane", "walk"])
@pytest.mark.parametrize(
    "fix_sd, white, start", [(0.02, 1.0, (49, 8, 0)), (1.5, 1.0, (-34, -58, 0)), (1.5, 0.05, (23, 88, 0))]
)
def test_a_swap_shows_on_any_platform_with_any_fixes(platform, fix_sd, white, start):
    right, swapped = odds(
        *journey(platform, fix_sd=fix_sd, white=white, start=start, seed=round(start[1] % 7))
    )
    assert right < -SURE and swapped > SURE


def test_it_shows_through_jumps_an_outage_and_a_large_bias():
    times, imu, stamps, places = journey("robot", rest=8.0)
    places[[20, 41, 100], :2] += 1e-3
    places[50:58, 0] += 3e-4
    kept = (stamps < 70) | (stamps > 90)
    right, swapped = odds(times, imu + np.r_[0.2, -0.1, 0.15, 0, 0, 0], stamps[kept], places[kept])
    assert right < -SURE and swapped > SURE


def test_a_multicopter_that_yaws_against_its_course_is_judged_by_its_accelerometer():
    course = 2 * np.sin(TIMES / 4) + np.sin(TIMES / 2.3)
    right, swapped = odds(*on_a_floor(4 * np.exp(1j * course), -course, 0.1))
    assert right < -SURE and swapped > SURE


@pytest.mark.parametrize("sd", [0.02, 0.5, 1.5])
def test_turning_left_and_reversing_is_not_turning_right(sd):
    speed = gaussian_filter1d((TIMES < 38) - 1.0 * (TIMES > 42), 10)
    heading = np.interp(TIMES, [38, 42], [0, np.pi / 2])
    assert odds(*on_a_floor(speed * np.exp(1j * heading), heading, sd))[0] < LIKELY


@pytest.mark.parametrize("speed, sd", [(0, 0), (0, 1.5), (20, 0), (20, 1.5)])
def test_rest_and_a_straight_road_say_nothing(speed, sd):
    times, imu, stamps, places = on_a_floor(speed + 0j * TIMES, 0 * TIMES, sd)
    turned = Rotation.from_rotvec([1, 2, 3]).as_matrix()
    assert max(map(abs, odds(times, (imu.reshape(-1, 3) @ turned).reshape(-1, 6), stamps, places))) < LIKELY


@pytest.mark.parametrize("rate", [1.0, 2.0, 2.5, 3.0])
def test_spinning_on_the_spot_says_nothing(rate):
    assert max(map(abs, odds(*on_a_floor(0j * TIMES, rate * TIMES + np.sin(TIMES), 1.5)))) < LIKELY


def test_the_message_names_what_can_be_the_cause(tmp_path):
    def written(start, change):
        (log,) = simulate_journeys(duration=90.0, rate=20.0, fix_sd=1.5, start=start)
        log.outputs[:, :2] = change(log.outputs[:, :2])
        write_journey(log, path := tmp_path / "log.csv")
        return path

    path = written((49, 8, 0), lambda places: places.flip(1))
    with pytest.raises(RecordingError, match="may be swapped") as caught:
        read_recording(path, aids=["position"])
    assert read_recording(path, aids=["position"], **following(caught.value)).outputs[:, 0].nanmean() > 48
    with pytest.warns(RecordingWarning, match="may be swapped"):
        read_recording(path, aids=["position"], acc_unit="m/s2")
    with pytest.raises(RecordingError, match=r"right\. Latitude or longitude may lack its sign"):
        read_recording(written((37, -122, 0), abs), aids=["position"])
