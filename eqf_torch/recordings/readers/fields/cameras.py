"""A camera as a source: the readings of its slots, and its folder in the ASL layout."""

from pathlib import Path

from ...streams import Stream
from ...vision.feed import Feed, GivenCalibration
from ...vision.folder import folder_feed
from ...vision.tracks import camera_readings
from .file import File, Later
from .source import Source


class CameraFolder(File):
    """It counts as one topic, which has the name of the folder."""

    def __init__(self, folder: Path, calibration: GivenCalibration) -> None:
        super().__init__(str(folder), {folder.name: ""})
        self._folder, self._calibration = folder, calibration

    def contents(self) -> str:
        return f"{self.source} is the camera {self._folder.name}"

    def quantity(self, topic: str, source: Source) -> Later | None:
        if source.quantity != "tracks":
            return None
        feed = folder_feed(self._folder, self._calibration)
        self.sources += feed.files
        return lambda: camera_streams(feed, self.source, topic, source)


def camera_streams(feed: Feed, file: str, topic: str, source: Source) -> list[Stream]:
    """A row for each frame, at the time when it was taken."""
    tracks = feed.tracks()
    values = camera_readings(tracks, feed.calibration, source.slots).numpy()
    return [Stream("", file, topic, feed.taken(tracks.stamps), values)]
