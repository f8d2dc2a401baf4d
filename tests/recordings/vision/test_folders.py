"""A camera in the ASL layout, for ``read_visual`` and for a model file."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from eqf_torch.cli.run.options import parse
from eqf_torch.recordings import RecordingError, RecordingWarning, read_recording
from eqf_torch.recordings.readers.fields import Source
from eqf_torch.recordings.simulators.images import write_asl
from eqf_torch.recordings.vision.reader import read_visual
from eqf_torch.recordings.vision.tracker import Tracker
from eqf_torch.recordings.vision.tracks import camera_readings
from tests.recordings.bags import read, source
from tests.recordings.vision.scene import CAMERA, errors, few_tracks, film, imu, matrix, stamps

pytestmark = pytest.mark.filterwarnings("error::eqf_torch.recordings.RecordingWarning")
LATE = replace(CAMERA, delay=0.025)


def camera(place):
    return Source("camera", "sensors.camera.from", place, "tracks", 7 + 4 * 3)


@pytest.fixture
def folder(tmp_path):
    poses, images = film()
    write_asl(
        tmp_path / "run", imu(), CAMERA, images=zip(stamps(6), images, strict=True), poses=(stamps(6), poses)
    )
    return tmp_path / "run"


def image_file(folder, frame):
    return folder / f"mav0/cam0/data/{stamps(6)[frame]}.png"


def test_what_was_written_is_read(tmp_path):
    write_asl(tmp_path, imu(), LATE, few_tracks(), poses=(stamps(6), film()[0]))
    recording = read_recording(tmp_path / "mav0", visual=True)
    found = recording[10:20].visual
    np.testing.assert_allclose(found.imu.inputs, imu().inputs, atol=1e-7)
    np.testing.assert_allclose(matrix(found.calibration.pose), matrix(CAMERA.pose), atol=1e-12)
    np.testing.assert_allclose(found.poses[1], film()[0], atol=1e-8)
    assert found.poses[0].tolist() == stamps(6).tolist() and found.calibration.delay == 0.025
    assert found.tracks.stamps.tolist() == stamps(4).tolist() and found.tracks.pixels.equal(
        few_tracks().pixels
    )
    assert {"tracks.csv", "sensor.yaml", "data.csv"} <= {x.name for x in recording.sources}


@pytest.mark.parametrize("form", ["png", "16 bits", "12 bits", "jpg"])
def test_images_are_tracked(folder, form):
    for frame, image in enumerate(film()[1] if form != "png" else ()):
        image = image if form == "jpg" else image.astype(np.uint16) << (int(form[:2]) - 8)
        image_file(folder, frame).write_bytes(cv2.imencode(".jpg" if form == "jpg" else ".png", image)[1])
    missed = errors(read_visual(folder).tracks, film()[0])
    assert len(missed) > 300 and np.median(missed) < 0.1


def test_tracks_are_kept_until_an_image_or_the_lens_changes(folder, cache_folder, monkeypatch, capsys):
    added, add = [], Tracker.add
    monkeypatch.setattr(Tracker, "add", lambda *given: added.append(add(*given)))
    files, first = set(folder.rglob("*")), read_visual(folder).tracks

    def tracks_again(**options):
        added.clear()
        assert len(read_visual(folder, **options).tracks.ids) > 300
        return bool(added)

    assert not tracks_again(calibration=LATE) and read_visual(folder).tracks.pixels.equal(first.pixels)
    (entry,) = cache_folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert tracks_again() and not tracks_again()
    assert tracks_again(calibration=replace(CAMERA, distortion=(0.0,) * 4))
    os.utime(image_file(folder, 2), (0, 0))
    assert tracks_again()
    monkeypatch.setenv("EQF_CACHE_DIR", str(entry / "unwritable"))
    assert tracks_again() and set(folder.rglob("*")) == files and capsys.readouterr() == ("", "")


@pytest.mark.parametrize("damage", ["missing", "cut png", "cut jpg", "text"])
def test_tracks_go_on_across_a_damaged_image(folder, damage):
    file = image_file(folder, 2)
    whole = bytes(cv2.imencode("." + damage[4:], film()[1][2])[1]) if "cut" in damage else b"not an image"
    file.unlink() if damage == "missing" else file.write_bytes(whole[: len(whole) // 2])
    for _ in ("tracked", "cached"):
        with pytest.warns(RecordingWarning, match=f"{file.name} is (missing|damaged).*1 of the 6 images"):
            tracks = read_visual(folder).tracks
    assert tracks.stamps.tolist() == np.delete(stamps(6), 2).tolist()
    assert (np.bincount(tracks.ids) == 5).sum() > 50


def test_each_fault_is_named(folder, monkeypatch):
    def refused(message, **options):
        with pytest.raises(RecordingError, match=message):
            read_visual(folder, **options)

    refused(
        r"\.png is 320 × 240 pixels, but .* is 640 × 480", calibration=replace(CAMERA, resolution=(640, 480))
    )
    refused("pose on the IMU is not known.*--calibration", calibration=replace(CAMERA, pose=None))
    refused("clocks do not overlap: .*cam0.data.csv runs from", calibration=replace(CAMERA, delay=100))
    refused("cam1 is not in .* which has cam0", topic="cam1")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "eqf_torch.recordings.vision.tracker", None)
        refused(r"eqf-torch\[vision\]")
    for frame in range(1, 5):
        image_file(folder, frame).write_bytes(b"")
    refused(f"{image_file(folder, 1).name} is damaged.*only 2 of the 6")
    (folder / "mav0/cam0/sensor.yaml").unlink()
    refused("no calibration: .*sensor.yaml is missing.*--calibration")


def test_a_calibration_is_found_where_tum_vi_has_it_or_given_by_its_flag(tmp_path):
    write_asl(tmp_path, imu(), LATE, few_tracks())
    own, chain = tmp_path / "mav0/cam0/sensor.yaml", tmp_path / "dso/camchain.yaml"
    chain.parent.mkdir()
    chain.write_text("cam0:\n" + "".join(f"  {line}\n" for line in own.read_text().splitlines()))
    own.unlink()
    assert read_visual(tmp_path).calibration.delay == 0.025
    moved = chain.rename(chain.with_name("mine.yaml"))
    options = parse(["vio", str(tmp_path), "-o", "out.csv", "--calibration", str(moved)]).reader
    assert moved in read_visual(tmp_path, **options).imu.sources
    for sources in (None, (source("imu0", "imu"), [])):
        with pytest.raises(RecordingError, match="--calibration does not apply"):
            read_recording(tmp_path, sources=sources, **options)


def test_a_model_reads_each_frame_when_it_was_taken_beside_other_sensors(tmp_path):
    lens = replace(LATE, pose=None)
    write_asl(tmp_path, imu(), lens, few_tracks())
    wheels = tmp_path / "wheels.csv"
    wheels.write_text("time_ns,v\n" + "".join(f"{x},{k}\n" for k, x in enumerate(stamps(5))))
    found = read(
        tmp_path, source("imu0", "imu", "motion"), camera("cam0"), source(["v"], "speed"), also=wheels
    )
    rows = found.inputs[:, 0].isnan()
    np.testing.assert_allclose(found.times[rows], [0.075, 0.175, 0.275, 0.375])
    np.testing.assert_array_equal(found.outputs[rows, :19], camera_readings(few_tracks(), lens, 3))
    assert found.outputs[:, 19].nansum() == 10 and "tracks.csv" in {x.name for x in found.sources}
    with pytest.raises(RecordingError, match=r"sensors.camera.from: cam1 is neither.*is the camera cam0"):
        read(tmp_path, source("imu0", "imu", "motion"), camera("cam1"))


@pytest.mark.skipif("EQF_DATA" not in os.environ, reason="needs the real recordings")
def test_real_tracks_lie_on_the_epipolar_lines_of_the_truth():
    _, tracks, lens, (ticks, poses) = read_visual(Path(os.environ["EQF_DATA"]) / "visual/euroc_V1_01")
    cameras = [
        matrix(poses[np.searchsorted(ticks, tracks.stamps[k])]) @ matrix(lens.pose) for k in (300, 310)
    ]
    _, *shared = np.intersect1d(*(tracks.ids[tracks.frames == k] for k in (300, 310)), return_indices=True)
    rays = (lens.rays(tracks.pixels[tracks.frames == k]).numpy() for k in (300, 310))
    first, second = (x[kept] @ pose[:3, :3].T for x, kept, pose in zip(rays, shared, cameras, strict=True))
    normals = np.cross(first, cameras[1][:3, 3] - cameras[0][:3, 3])
    assert np.median(abs((second * normals).sum(1)) / np.linalg.norm(normals, axis=1)) < 1.5
