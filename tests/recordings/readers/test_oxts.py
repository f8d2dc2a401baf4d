"""KITTI's raw ``oxts`` folder."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eqf_torch.recordings import RecordingError, find_recordings, read_recording
from tests.recordings.logs import driving, saved

pytestmark = pytest.mark.filterwarnings("error")

IMU, PLACES, VELOCITY = driving(3, rate=10)
ANGLES = np.c_[0 * IMU[:, :2] + [0.01, -0.02], np.arctan2(VELOCITY[:, 1], VELOCITY[:, 0])]


@pytest.fixture
def oxts(tmp_path):
    folder, other = tmp_path / "drive_0001_sync" / "oxts", [9] * 3
    for k, row in enumerate(IMU):
        east, north, up = VELOCITY[k]
        packet = *PLACES[k], *ANGLES[k], north, east, 9, 9, up, *row[4:], *other, *row[1:4], *other, 0.5, 0.1
        saved(folder, " ".join(map(str, [*packet, 4, 9, 5, 5, 6])) + "\n", f"data/{k:010}.txt")
    saved(
        folder,
        "".join(f"2011-09-26 13:02:{time:012.9f}\n" for time in IMU[:, 0] + 25.964389445),
        "timestamps.txt",
    )
    return folder


def test_a_drive_is_read_by_any_of_its_names(oxts):
    assert find_recordings(oxts.parent.parent) == [oxts.parent]
    for path in (oxts, oxts.parent, oxts / "timestamps.txt"):
        recording = read_recording(path, aids=["position"])
        assert (recording.name, recording.start_ns) == ("drive_0001_sync", 1_317_042_145_964_389_445)
        np.testing.assert_allclose(np.c_[recording.times, recording.inputs], IMU, atol=1e-9)
        turns = Rotation.from_euler("ZYX", ANGLES[:, ::-1]).as_quat(scalar_first=True)
        np.testing.assert_allclose(recording.truth, np.c_[PLACES, turns, VELOCITY], atol=1e-12)
        np.testing.assert_array_equal(recording.outputs[::10], PLACES[::10])
        np.testing.assert_array_equal(recording.accuracy[10], [0.5, 0.5, np.nan])


def test_a_missing_packet_is_a_gap_and_other_faults_are_named(oxts):
    (oxts / "data/0000000004.txt").unlink()
    np.testing.assert_allclose(read_recording(oxts).times, np.delete(IMU[:, 0], 4), atol=1e-9)
    saved(oxts, "49.0 8.4 115", "data/0000000004.txt")
    with pytest.raises(RecordingError, match=r"0000000004\.txt does not hold the 30 numbers"):
        read_recording(oxts)
    saved(oxts, (oxts / "timestamps.txt").read_text().partition("\n")[2], "timestamps.txt")
    with pytest.raises(RecordingError, match="has 29 times"):
        read_recording(oxts)
