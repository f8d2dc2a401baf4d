import numpy as np
import pytest
import torch

from eqf_torch.recordings import RecordingError, RecordingWarning
from eqf_torch.recordings.vision.track_files import read_frames, read_tracks, write_tracks
from tests.recordings.vision.scene import CAMERA, few_tracks, stamps

HEADER = "#timestamp [ns],id,u [px],v [px]"


def read(folder, *rows, header=HEADER):
    (folder / "tracks.csv").write_text("\n".join([header, *rows, ""]))
    return read_tracks(folder / "tracks.csv", CAMERA)


def listed(folder, ticks):
    (folder / "data.csv").write_text("#timestamp [ns],filename\n" + "".join(f"{x},{x}.png\n" for x in ticks))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("deviations", [None, torch.tensor([0.5, 1, 2, 0.25]).double()])
def test_tracks_come_back_from_rows_in_any_order_with_their_empty_frames(tmp_path, deviations):
    true, file = few_tracks(deviations), tmp_path / "tracks.csv"
    write_tracks(file, true)
    header, *rows = file.read_text().splitlines()
    assert read_tracks(file).stamps.tolist() == true.stamps[[0, 1, 3]].tolist()
    listed(tmp_path, true.stamps)
    found = read(tmp_path, *(rows[k] for k in (3, 0, 2, 1)), header=header)
    for name, values in vars(true).items():
        np.testing.assert_array_equal(getattr(found, name), values)


def test_columns_go_by_their_names_and_a_score_is_no_deviation(tmp_path):
    with pytest.warns(RecordingWarning, match="'score' was ignored"):
        found = read(tmp_path, "3,0,20,10,0.9", "3,50000000,21,11,0.8", header="id,timestamp,v,u,score")
    assert (found.pixels.tolist(), found.deviations) == ([[10, 20], [11, 21]], None)


def test_images_that_the_tracker_skipped_do_not_end_its_tracks(tmp_path):
    listed(tmp_path, stamps(10))
    assert read(tmp_path, *(f"{x},1,20,30" for x in stamps(10)[::2])).frames.tolist() == [0, 1, 2, 3, 4]


def test_a_list_of_frames_may_come_from_a_spreadsheet_but_may_not_lose_a_row(tmp_path):
    file = tmp_path / "data.csv"
    file.write_text('time;name;remark\r\n"90000000";"b 2.jpg";fine\r\n\r\n10000000; a.png ;\r\n', "utf-16")
    assert list(read_frames(file).items()) == [(10_000_000, "a.png"), (90_000_000, "b 2.jpg")]
    file.write_text("time,name\n#DIV/0!,a.png\n90000000,b.png\n")
    with pytest.raises(RecordingError, match="line 2"):
        read_frames(file)


def test_a_stray_pixel_is_left_out(tmp_path):
    with pytest.warns(RecordingWarning, match=r"line 2: the pixel \(900, 30\)"):
        found = read(tmp_path, "0,0,900,30", *(f"0,{k},20,30" for k in range(1, 200)))
    assert found.ids.tolist() == list(range(1, 200))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["0,1,20,30", "0,2,25,30", "0,1,21,31"], "line 4: the id 1 is at the time 0 on line 2"),
        (["0,1,0.2,-0.3", "0,2,0.5,0.1"], "normalised coordinates"),
        (["0,1,20,30", "0,2,640,470"], "line 3.*far outside the calibration's image of 320 × 240"),
        (["0,1,20,30", "0,2.5,25,30"], "line 3, column 2.*whole number"),
        (["0,1,20,30", "0,2,25,"], "line 3, column 4"),
        (["10.05,1,20,30", "10.10,1,25,30"], "must be in nanoseconds"),
        (["0,1,20,30,1", "0,2,25,30,0"], "line 3, column 5.*above zero"),
    ],
)
def test_tracks_that_cannot_be_right_are_refused(tmp_path, rows, message):
    with pytest.raises(RecordingError, match=message):
        read(tmp_path, *rows)
